"""The check that equations rest at their operating point, but for rounding.

An operating point in floats balances its equations only to rounding, so every proof is about
F(x_eq + x, u_eq + u) − F(x_eq, u_eq). What is taken off is bounded here, in ball arithmetic.
"""

from functools import lru_cache

import numpy as np
from flint import arb

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..lyapunov import Lyapunov
from ..model import Model
from .equations import canonical_names
from .expression import Expression, derivative, evaluate, parse

# The most that is taken off: what moving each variable by this share of itself would change,
# and this multiple of the rounding of the sum itself.
BALANCE, _ROUNDINGS = 1e-9, 64
# In one step it may also move the state by no more than this share of the region's radius.
_DRIFT = 1e-6
# Interval arithmetic makes no more than this of a zero.
_UNDERFLOW = 1e-100


def imbalance(plant: Model, offset: Array | None = None) -> Array:
    """For each equation, a bound on what is taken off, beside a vertex's own `offset`.

    It raises `VerificationError` if that is more than rounding.
    """
    bounds, offsets = [], [0.0] * plant._own if offset is None else offset.tolist()
    for name, (value, allowed), c in zip(plant.state_names, _values(plant), offsets):
        bounds.append(float(abs(value - c).abs_upper()))
        if not bounds[-1] <= allowed + 2 * BALANCE * abs(c):
            raise VerificationError(
                f"The plant does not rest at its operating point: the equation of {name} is off "
                f"by {float(value - c):.3g}. Correct x_eq or u_eq, or let from_equations find them."
            )
    return np.array(bounds)


def check_drift(plant: Model, V: Lyapunov, gamma: float) -> None:
    """Prove that all of a plant's equations rest, and that the region dwarfs what is taken off."""
    if plant._is_bilinear or not plant.equations:
        return
    spec = plant.uncertainty
    members = [(plant, None), *(zip(spec.vertices, spec.offsets) if spec else ())]
    check_dwarfed(plant, np.max([imbalance(*member) for member in members], axis=0), V, gamma)


def check_dwarfed(plant: Model, drift: Array, V: Lyapunov, gamma: float) -> None:
    """Prove that the region dwarfs a change of this size in each equation."""
    own, drift = plant._own, drift * (_period(plant) if plant.continuous_time else 1.0)
    if not drift @ np.abs(V.P[:own, :own].astype(float)) @ drift <= _DRIFT**2 * gamma:
        raise VerificationError(
            "The region is too small beside the rounding of the operating point."
        )


def _period(plant: Model) -> float:
    """dt. A flow has none, and takes the time in which its fastest mode moves, if one does."""
    return float(plant.dt or 1 / (np.abs(np.linalg.eigvals(plant.A)).max() or 1.0))


def offset_of(plant: Model) -> Array:
    """Each equation's value at the operating point, or 0 where that is rounding."""
    return np.array([float(value) * (not abs(value) <= most) for value, most in _values(plant)])


def _values(plant: Model) -> list[tuple[arb, float]]:
    point = (*plant.x_eq[: plant._own].tolist(), *plant.u_eq.tolist())
    return _at_rest((*plant.equations,), point, plant.continuous_time)


@lru_cache(maxsize=256)
def _at_rest(
    equations: tuple[str, ...], point: tuple[float, ...], is_rate: bool
) -> list[tuple[arb, float]]:
    """A ball around each equation's value, less the state if it gives x⁺, and what is rounding."""
    names, found = canonical_names(len(equations), len(point) - len(equations)), []
    for i, text in enumerate(equations):
        tree = parse(text, names)
        if not is_rate:
            tree = ("sum", tree, ("product", ("number", -1.0), ("variable", i)))
        value = evaluate(tree, [*map(arb, point)], arb)
        found.append((value, rounding_of(tree, point, len(point))))
    return found


def rounding_of(tree: Expression, point: tuple[float, ...], count: int) -> float:
    """How far from zero rounding may leave a formula. Its first variables are states and inputs."""
    with np.errstate(all="ignore"):
        at = np.array(point)
        slopes = [
            evaluate(derivative(tree, j), at, np.float64) * at[j]
            for j in np.flatnonzero(at[:count])
        ]
    # The same sum with each constant off by one rounding shows how much rounding can do.
    blurred = evaluate(tree, [*map(arb, point)], lambda c: arb(c, abs(c) * 2.0**-52))
    allowed = 2 * BALANCE * np.abs(slopes).sum() + _ROUNDINGS * float(blurred.rad())
    return float(np.nan_to_num(allowed, posinf=0)) + _UNDERFLOW
