"""Operating points of a model, and the model about one of them."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.report import numbers
from ..._proof.dynamics.equations import canonical_names
from ..._proof.dynamics.expression import derivative, evaluate, parse
from ..._proof.dynamics.rest import BALANCE
from ..shapes import counted

# What is this small beside the rest of a solution, in comparable units, is a zero with rounding.
_NOISE = 1e-12
# Two solutions this near are one. At a double root, Newton's method gets only half the digits.
_SAME = 1e-6
_STARTS = 40
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Terms:
    """f(x, u) = c + A x + Σᵢ (Nᵢ x + B[:, i]) uᵢ, as a function of z = (x, u)."""

    c: Array
    A: Array
    B: Array
    N: Array

    def __call__(self, z: Array) -> Array:
        return self.c + self.about(z)[0] @ z[: len(self.A)] + self.B @ z[len(self.A) :]

    def about(self, z: Array) -> tuple[Array, Array]:
        """A and B in deviations from z, which are also the derivatives there. N is unchanged."""
        x, u = z[: len(self.A)], z[len(self.A) :]
        return self.A + np.tensordot(u, self.N, 1), self.B + (self.N @ x).T

    def imbalance(self, z: Array) -> Array:
        """Each equation's sum as a share of its terms, which no choice of units affects."""
        sizes = Terms(abs(self.c), abs(self.A), abs(self.B), abs(self.N))(abs(z))
        return np.abs(self(z)) / np.where(sizes > 0, sizes, 1)


class Formulas:
    """The same for any right-hand sides, less the states if they give x⁺."""

    def __init__(self, texts: list[str], m: int, discrete: bool) -> None:
        n = len(texts)
        trees = [parse(text, canonical_names(n, m)) for text in texts]
        less = [("product", ("number", -float(discrete)), ("variable", i)) for i in range(n)]
        self._trees = [("sum", tree, x) for tree, x in zip(trees, less)]
        self._slopes = [[derivative(tree, j) for j in range(n + m)] for tree in self._trees]
        with np.errstate(all="ignore"):
            self.c = self(np.zeros(n + m))

    def __call__(self, z: Array) -> Array:
        return np.array([evaluate(tree, z, np.float64) for tree in self._trees])

    def about(self, z: Array) -> tuple[Array, Array]:
        """The derivatives in x and in u."""
        J = np.array([[evaluate(slope, z, np.float64) for slope in row] for row in self._slopes])
        return J[:, : len(J)], J[:, len(J) :]

    def imbalance(self, z: Array) -> Array:
        """Each equation's value as a share of what moving each variable by itself would give."""
        sizes, values = np.abs(np.hstack(self.about(z))) @ np.abs(z), np.abs(self(z))
        # At the origin that is nothing, and constants cancel only to rounding.
        values[(sizes == 0) & (values <= 4 * np.finfo(float).eps * self._sums(z))] = 0.0
        return values / np.where(sizes > 0, sizes, 1e-300)

    def _sums(self, z: Array) -> Array:
        """The sum of the sizes of each equation's terms."""
        sums = [tree[1][1:] if tree[1][0] == "sum" else () for tree in self._trees]
        return np.array([sum(abs(evaluate(t, z, np.float64)) for t in each) for each in sums])

    def swamped(self, z: Array) -> Array:
        """Which variables are lost in the rounding of some sum, as y is in cos 0 − 1 − y."""
        parts = np.abs(np.hstack(self.about(z)) * z)
        return ((parts > 0) & (parts < _NOISE * self._sums(z)[:, None])).any(axis=0)


def operating_point(
    rate: Terms | Formulas,
    given: Array,
    low: Array,
    high: Array,
    near: Array,
    names: tuple[str, ...],
) -> Array:
    """The z = (x, u) within the limits with rate(z) = 0 that agrees with `given`.

    NaN in `given` or `near` is an entry left open. Among several solutions `near` chooses.
    """
    n, free = len(rate.c), np.isnan(given)
    if free.all():
        given = np.where(np.arange(len(given)) < n, np.nan if rate.c.any() else 0.0, 0.0)
        if isinstance(rate, Formulas) and rate.c.any() and np.isnan(near).all():
            # Equations are most often written about x = 0, where they may need an input.
            with np.errstate(all="ignore"):
                origin = np.where(np.isnan(given), 0.0, np.nan)
                given = origin if _solutions(rate, origin, low, high, near) else given
        free = np.isnan(given)
    with np.errstate(all="ignore"):
        if not free.any() and not (rate.imbalance(given) <= BALANCE).all():
            row = int(rate.imbalance(given).argmax())
            raise InputError(
                f"{_text(given, names)} is not an equilibrium: the equation of {names[row]} is "
                f"off by {rate(given)[row]:.3g}. Give only {counted(len(given) - n, 'value')}, "
                "with None for the others, and the rest will be found."
            )
        found = _solutions(rate, given, low, high, near) if free.any() else [given]
        fixed = _text(given, names)
        if not found:
            raise InputError(
                f"No equilibrium was found with {fixed}. Give other values in x_eq or u_eq."
            )
        if free.any() and all((loose := _undetermined(rate, z, free)).any() for z in found):
            open_names = ", ".join(np.array(names)[free][loose])
            raise InputError(
                f"{fixed} does not settle the operating point. Also give one of {open_names}, "
                "in x_eq or u_eq."
            )
    allowed = [z for z in found if (np.abs(np.clip(z, low, high) - z) <= _NOISE * abs(z)).all()]
    if not allowed:
        z = min(found, key=lambda z: ((z < low) | (z > high)).sum())
        i = int(((z < low) | (z > high)).argmax())
        raise InputError(
            f"The operating point {_text(z, names)} is outside the limits: {names[i]} must be in "
            f"{numbers([low[i], high[i]], 6)}."
        )
    if len(allowed) > 1 and np.isnan(near).all():
        listed = "; ".join(_text(z, names) for z in sorted(allowed, key=tuple)[:4])
        raise InputError(
            f"There are {len(allowed)} operating points with {fixed}: {listed}. "
            "Choose one with near={name: value}, or with tighter limits."
        )
    spread = np.ptp(allowed, axis=0)
    best = min(allowed, key=lambda z: np.nansum(((z - near) / np.where(spread, spread, 1)) ** 2))
    return np.clip(best, low, high) + 0.0


def _solutions(
    rate: Terms | Formulas, given: Array, low: Array, high: Array, near: Array
) -> list[Array]:
    """The distinct roots that Newton's method reaches from seeded starts."""
    rng, n, free = np.random.default_rng(0), len(rate.c), np.isnan(given)
    states = free & (np.arange(len(given)) < n)
    # With only states or only inputs unknown, the equations are linear.
    linear = not states.any() or (isinstance(rate, Terms) and not free[n:].any())
    found: list[Array] = []
    for attempt in range(1 if linear else _STARTS):
        z = rng.standard_normal(len(given)) * 10 ** rng.uniform(-3, 3, len(given))
        if attempt % 2 == 0:
            z = np.where(np.isfinite(high - low), low + rng.random(len(z)) * (high - low), z)
        if attempt == 0:
            z = np.where(np.isnan(near), 0.0 if linear else z, near)
        z = np.where(free, z, given)
        for step in range(_NEWTON_STEPS):
            # The first step fits the states to the start's inputs.
            unknown = states if step == 0 and states.any() else free
            J, rows, columns = _scaled_jacobian(rate, z, unknown)
            if not np.isfinite(J).all() or not np.isfinite(residual := rate(z) / rows).all():
                break
            move = np.linalg.lstsq(J, residual, rcond=_NOISE)[0]
            z[unknown] -= move / columns
            if step and np.abs(move).max() <= _NOISE * np.abs(z[unknown] * columns).max():
                break
        if not np.isfinite(np.hstack(rate.about(z))).all():
            continue
        weights = np.abs(z) * _scaled_jacobian(rate, z, np.full(len(z), True))[2]
        small = weights < _NOISE * weights.max()
        lost = rate.swamped(z) if isinstance(rate, Formulas) else small
        for root in (*(np.where(free & zero, 0.0, z) for zero in (small | lost, small)), z):
            if (rate.imbalance(root) <= BALANCE).all():
                if not any(np.allclose(root, other, _SAME, 0) for other in found):
                    found.append(root)
                break
    return found


def _scaled_jacobian(
    rate: Terms | Formulas, z: Array, unknown: Array
) -> tuple[Array, Array, Array]:
    """The derivative in the unknowns, with its rows and columns divided to a size near 1."""
    J = np.hstack(rate.about(z))[:, unknown]
    rows, columns = np.ones(len(J)), np.ones(J.shape[1])
    for _ in range(6):
        r, c = (np.sqrt(np.where(s > 0, s, 1)) for s in (abs(J).max(axis=1), abs(J).max(axis=0)))
        J, rows, columns = J / r[:, None] / c, rows * r, columns * c
    return J, rows, columns


def _undetermined(rate: Terms | Formulas, z: Array, free: Array) -> Array:
    """Which of the unknowns can move, to first order, with the equations still balanced."""
    _, values, vectors = np.linalg.svd(_scaled_jacobian(rate, z, free)[0])
    return (np.abs(vectors[(values > _NOISE).sum() :]) > _SAME).any(axis=0)


def _text(z: Array, names: tuple[str, ...]) -> str:
    pairs = ((name, value) for name, value in zip(names, z) if not np.isnan(value))
    return ", ".join(f"{name} = {numbers(value, 6)}" for name, value in pairs)
