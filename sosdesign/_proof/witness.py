"""The exact check of a ceiling: a state at which no admissible input lowers V on every plant."""

from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq_mat

from .._base.arrays import Array
from .._base.exact import rational, rational_array, rational_matrix
from .._poly import vector
from .claim import Claim
from .dynamics.affine import products
from .dynamics.family import Family

# An input this near to a limit, as a share of it, is on that limit.
_ON_LIMIT = 1e-12
_MOST_BOXES = 400


class Scenario(NamedTuple):
    """One plant of a family, and its weight in a mean.

    Each entry of the vertex is moved by `shares` of its radius. Each error and each disturbance is
    directions·choice·terms, for its matrix among the `choices`, whose norm is at most 1.
    """

    weight: float = 1.0
    vertex: int = 0
    shares: Array | None = None
    choices: tuple[Array, ...] = ()

    def step(self, family: Family, features: list[Any], slack: bool = True) -> Array:
        """The 1 + m vectors of x⁺ at a state, exactly or as balls."""
        vertex = family.vertices[self.vertex]
        table = rational_array(vertex.step.table)
        if vertex.radii is not None and self.shares is not None:
            table = table + rational_array(np.clip(self.shares, -1, 1)) * vertex.radii
        if vertex.slack is not None and slack:
            table = table + rational_array(vertex.slack) * arb(0, 1)
        parts = table @ products(vertex.step.exponents, features)
        for error, choice in zip(
            family.errors + family.pushes(), map(rational_array, self.choices)
        ):
            choice = choice / max((choice * choice).sum(), 1)
            parts = parts + error.terms.at(features) @ (rational_array(error.directions) @ choice).T
        return parts


def is_witness(
    claim: Claim, x: Array, guess: Array, bounds: Array, scenarios: list[Scenario]
) -> bool:
    """Prove that at x, every admissible input has V(x⁺) ≥ (1 − decay)·V(x) > floor on some plant.

    In a flow it is dV/dt ≥ −decay·V with V above the floor, and the mean is affine in the input.
    That holds if a mean of H(x⁺) = n(x⁺) − level·d(x⁺) over some plants is nonnegative on the box
    of inputs. Floats propose the plants and the best input. `bounds` is that box, with an enormous
    number where there is no limit.
    """
    plant, V, decay, floor = claim.plant, claim.V, claim.decay, claim.floor
    time, flow = claim.loop.time, claim.loop.time.is_flow
    weights = [scenario.weight for scenario in scenarios]
    if not (np.isfinite([guess, *bounds]).all() and np.isfinite([*x, *weights]).all() and x.any()):
        return False
    family, V, state = claim.loop.dynamics, V.exact(), rational_array(x)
    if V.denominator(state) <= 0 or min(weights) < 0 or max(weights) == 0:
        return False
    level = time.landing(rational(decay)) * V.numerator(state) / V.denominator(state)
    if level <= rational(floor):
        return False
    features = family.features(vector(map(arb, x.tolist())), arb) if family.atoms else [*state]
    steps = [(rational(s.weight), s.step(family, features)) for s in scenarios if s.weight]

    def mean(u: Array) -> tuple[Any, Array]:
        """The mean of H(x⁺), and its gradient in u."""
        value, slope = 0, 0
        for weight, parts in steps:
            z = parts[0] + u @ parts[1:]
            at = state if flow else z
            pull = V.gradient(at) - (0 if V.q is None else V.q * level)
            rise = pull @ z + V.numerator(at) * rational(decay) if flow else 0
            value = value + weight * (V.numerator(at) - level * V.denominator(at) + rise)
            slope = slope + parts[1:] @ pull * weight
        return value, np.asarray(slope)

    if not plant.m:
        return bool(mean(guess)[0] >= 0)
    if flow:
        return _on_corner(mean, plant)
    if not V.is_ellipsoidal or any(isinstance(z, arb) for _, p in steps for z in p.ravel()):
        return _by_subdivision(mean, guess, bounds, V.is_ellipsoidal)
    u, (low, high) = rational_array(guess), rational_array(bounds)

    def above_tangent(u: Array) -> bool:
        value, slope = mean(u)
        return bool(value + slope @ (np.where(slope > 0, low, high) - u) >= 0)

    unbounded = np.isinf(plant.u_max - plant.u_min)
    plain = family.is_single and V.is_quadratic and plant._is_bilinear
    plain = plain and not (plant.uncertainty and plant.uncertainty.vertices)
    if plain and plant.n == 1 and _loses_rank(plant, x, np.full(plant.m, True)):
        return bool(rational(plant.A[0, 0]) ** 2 >= 1 - rational(decay))
    if (not unbounded.any() or (plain and _loses_rank(plant, x, unbounded))) and above_tangent(u):
        return True
    # The plane tilts too much, so the inputs that are not on a limit are solved for exactly.
    free = ~np.isclose(guess, [plant.u_min, plant.u_max], rtol=_ON_LIMIT, atol=0).any(axis=0)
    if free.any():
        hessian = sum(p[1:][free] @ V.P @ p[1:][free].T * (2 * w) for w, p in steps)
        u[free] += _a_solution(rational_matrix(np.c_[hessian, -mean(u)[1][free]]))
    slope = mean(u)[1]
    walls = np.where(slope > 0, plant.u_min, plant.u_max)[slope != 0]
    return not np.isinf(walls).any() and above_tangent(u)


def _on_corner(mean: Any, plant: Any) -> bool:
    """Whether a mean that is affine in u is nonnegative for all the inputs within their limits."""
    value, slope = mean(rational_array(np.zeros(plant.m)))
    for s, *limits in zip(slope, plant.u_min.tolist(), plant.u_max.tolist()):
        # The end that is least is the one against the slope, whose sign a ball may leave open.
        ends = [end for end, is_out in zip(limits, (s <= 0, s >= 0)) if not is_out]
        if np.isinf(ends).any():
            return False
        value = value + sum(-abs(s) * abs(rational(end)) for end in ends)
    return bool(value >= 0)


def _by_subdivision(mean: Any, guess: Array, bounds: Array, convex: bool) -> bool:
    """Halve the box of inputs until a tangent or the mean value theorem settles each part."""
    todo = [bounds]
    for _ in range(_MOST_BOXES):
        if not todo:
            return True
        low, high = todo.pop()
        box = vector(arb(a).union(b) for a, b in zip(low.tolist(), high.tolist()))
        at = vector(
            map(arb, (np.clip(guess, low, high) if convex else low / 2 + high / 2).tolist())
        )
        value, slope = mean(at)
        if not value > 0:
            return False
        slope = slope if convex else mean(box)[1]
        drops = [
            (s * (a - c)).min(s * (b - c))
            for s, a, b, c in zip(slope, low.tolist(), high.tolist(), at)
        ]
        if not value + sum(drops) >= 0:
            i = int(np.argmin([float(drop.lower()) for drop in drops]))
            halves = np.array([[low, high], [low, high]])
            halves[0, 1, i] = halves[1, 0, i] = low[i] / 2 + high[i] / 2
            todo += [*halves]
    return False


def _loses_rank(plant: Any, x: Array, inputs: Array) -> bool:
    """Whether n inputs lose rank at a state within rounding of x, by a change of sign.

    With no limits they can undo every other state, so that one is a witness that no float hits.
    """
    if inputs.sum() != plant.n:
        return False
    B, N, x = map(rational_array, (plant.B[:, inputs], plant.N[inputs], x))
    ends = (rational_matrix((N @ (x * rational(1 + side))).T + B).det() for side in (-1e-9, 1e-9))
    return bool(next(ends) * next(ends) < 0)


def _a_solution(system: fmpq_mat) -> list[object]:
    """One solution of the consistent equations [M | b]."""
    reduced, rank = system.rref()
    solution: list[object] = [rational(0)] * (system.ncols() - 1)
    for row in reduced.tolist()[:rank]:
        solution[next(j for j, entry in enumerate(row) if entry != 0)] = row[-1]
    return solution
