"""Whether plants agree to rounding: with the hull of some vertices, or with a continuous model.

Each number is judged against the terms that it was summed from, so that no choice of units, limits
or operating point can hide a difference.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._poly import evaluate_monomials
from .._proof.dynamics.affine import InputAffine
from .._proof.dynamics.equations import tables

# Two derivations of one plant differ by less than this share of its terms.
ROUNDING = 1e-11
# A model may be further off, since its operating point need only balance to nine digits.
MODEL_ROUNDING = 1e-8
# A plant that is not bilinear is compared at states of sizes that span this many decades.
_DECADES, _STATES_EACH = 32, 24


def covers(
    vertices: Sequence[tuple[Any, Array]],
    others: Sequence[tuple[Any, Array]],
    *,
    rates: bool,
    share: float = ROUNDING,
    by_term: bool = False,
) -> bool:
    """Whether each of the others lies in the vertices' hull. Each plant comes with its offset.

    With `rates`, the continuous models are compared, if every plant has one. Equations are compared
    at seeded states, which may miss a narrow term, or `by_term`, which knows of no identities.
    """
    from scipy.optimize import nnls

    pairs, count = [*vertices, *others], len(vertices)
    rates = rates and all(plant.continuous for plant, _ in pairs)
    with np.errstate(all="ignore"):
        values, sizes = zip(*(_terms(*pair, rates, pairs[0][0]) for pair in pairs))
        if by_term and not pairs[0][0]._is_bilinear:
            values = tuple(step.floats for step in tables([plant for plant, _ in pairs])[0])
            sizes = tuple(map(np.abs, values))
        size = np.max(sizes, axis=0).ravel()
        points = np.reshape(values, (len(pairs), -1)) / np.where(size > 0, size, 1.0)
    if not (np.isfinite(points).all() and np.isfinite(size).all()):
        return False
    points = points[:, np.ptp(points, axis=0) > share / 100]
    for point in points[count:]:
        gaps = (points[:count] - point).T
        if (np.abs(gaps).max(axis=0, initial=0) <= share).any():
            continue
        system = np.vstack([gaps, np.ones(count)])
        weights = nnls(system, np.eye(1, len(system), len(gaps))[0], maxiter=100 * count)[0]
        if not np.abs(gaps @ weights).max() < share * weights.sum():
            return False
    return True


def is_discretization(plant: Any) -> bool:
    """Whether a bilinear plant's matrices are those that its continuous model gives."""
    from scipy.linalg.lapack import dgebal

    if plant._is_flow:
        # Its constructor has compared them.
        return True
    model, own, dt = plant.continuous, plant._own, plant.dt
    A, B, N = model._discretized(dt)
    with np.errstate(all="ignore"):
        size, spread = np.eye(own) + np.abs(A), np.eye(own)
        if model.discretization == "exact":
            # An exponential's rounding reaches every entry, in the units that balance its matrix.
            block = np.block([[dt * model.A, np.eye(own)], [np.zeros((own, 2 * own))]])
            balanced, _, _, scale, _ = dgebal(block, scale=1, permute=0)
            units = scale[:own, None] / scale
            noise = (size / units[:, :own]).max() * (1 + np.abs(balanced).max()) * units
            size, spread = noise[:, :own], noise[:, :own] + noise[:, own:]
        sizes = InputAffine.bilinear(size, dt * spread @ abs(model.B), dt * spread @ abs(model.N))
        gaps = InputAffine.bilinear(plant.A, plant.B, plant.N).table[:, :own]
        gaps[..., : own + 1] -= InputAffine.bilinear(A, B, N).table
        room = np.pad(ROUNDING * sizes.table, ((0, 0), (0, 0), (0, plant.n - own)))
    return bool(np.isfinite(room).all() and (np.abs(gaps) <= room).all())


def _terms(plant: Any, offset: Array, rates: bool, first: Any) -> tuple[Array, Array]:
    """Numbers that are affine in a plant and that settle it, and the size of each one's terms."""
    own, x_eq = plant._own, np.abs(plant.x_eq)
    offset = offset * ((plant.continuous_time and not rates and plant.dt) or 1.0)
    if not plant._is_bilinear:
        from .terms import features

        (step, atoms), x = plant._table, _states(first)
        u, point = _inputs(first, len(x)), plant._point
        near = np.clip(x + plant.x_eq / 1000, first.x_min, first.x_max)
        plain = tuple(atom._replace(centred=False) for atom in atoms)
        reach = sum(np.abs(features(plain, each, point, u)) for each in (x, near, 0 * x))
        values = step.floats @ evaluate_monomials(step.exponents, features(atoms, x, point, u)).T
        sizes = np.abs(step.floats) @ (
            evaluate_monomials(step.exponents, reach + np.pad(x_eq, (0, len(atoms)))).T
        )
        values[0, :own] += offset[:, None]
        sizes[0, :own] += np.abs(offset)[:, None]
        # Outside the domain of its functions, a plant says nothing.
        values, sizes = (
            np.nan_to_num(a, posinf=0, neginf=0) * np.isfinite(sizes) for a in (values, sizes)
        )
    else:
        model = plant.continuous if rates else plant
        values = InputAffine.bilinear(model.A, model.B, model.N).table
        values[0, :own, 0] = offset
        sizes = np.abs(values)
        sizes[..., 0] += sizes[..., 1:] @ x_eq[: len(model.A)]
    sizes[0] += np.tensordot(np.abs(plant.u_eq), sizes[1:], 1)
    return values, sizes


def _states(plant: Any) -> Array:
    """The origin, and seeded states of the box, of all sizes and with some entries zero."""
    rng, shape = np.random.default_rng(0), (_STATES_EACH * (plant.n + 1), plant.n)
    ends = np.where(rng.random(shape) < 0.5, plant.x_min, plant.x_max)
    decades = rng.uniform(0, _DECADES, shape) * rng.integers(0, 2, (len(ends), 1))
    x = np.clip(ends, -1e16, 1e16) * rng.random(shape) * 10**-decades * (rng.random(shape) < 0.7)
    return np.vstack([np.zeros(plant.n), x])


def _inputs(plant: Any, count: int) -> Array:
    """Zero, and seeded inputs within the limits."""
    ends = np.clip([plant.u_min, plant.u_max], -1e3, 1e3)
    return (
        np.random.default_rng(0).uniform(ends[0], ends[1], (count, plant.m))
        * (np.arange(count) > 0)[:, None]
    )
