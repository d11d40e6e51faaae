"""The search for the least gain: many starts, each taken to a local minimum."""

from collections.abc import Iterator, Sequence
from itertools import chain, count, islice

import numpy as np

from ..._base.arrays import Array
from .._controllability import Movable, lengths, rank
from .gain_norms import SCHATTEN_ORDERS, frobenius, schatten, size_of
from .manifold import Manifold, Point
from .schur_method import placements

# Local minima whose norms agree to this are taken to be the same.
_SAME = 1e-6
# Every start gets a few steps, and only the best go on to converge.
_SCOUTING_STEPS = 25
_FINAL_STEPS = 150
_FINALISTS = 4
_ROUGH_STEPS = 8
# Past this many states, a search that only prepares another one is a rough one.
_SMALL = 12
# Output feedback may try this many times more starts, since most of them reach no solution.
_PERSISTENCE = 6

# A gain and its poles.
Candidate = tuple[Array, Array]


def is_affine(plant: Movable) -> bool:
    """Whether the polynomial is affine in K, so that the least norm is a convex problem."""
    return rank(plant.B) <= 1 or rank(plant.C.T) <= 1


def is_large(plant: Movable) -> bool:
    return len(plant.A) > _SMALL


def default_starts(plant: Movable) -> int:
    """Fewer for large plants, on which each costs more."""
    return int(np.clip(3000 // len(plant.A) ** 2, 4, 40))


def local_minima(
    plant: Movable,
    poles: Array,
    starts: int,
    *,
    norm: str = "frobenius",
    seeds: Sequence[Array] = (),
    rough: bool = False,
) -> list[Array]:
    """Gains that place the poles as far as floats can tell, least first.

    A `rough` search takes few steps from each start, and so ends short of the minima.
    """
    manifold = Manifold(plant, poles, rough=rough)
    steps = _ROUGH_STEPS if rough else _SCOUTING_STEPS
    full_state = rank(plant.C.T) == len(plant.A)
    guesses = placements(plant, poles) if full_state else random_gains(manifold)
    if is_affine(plant):
        starts = min(starts, 2)
    points: list[Point] = []
    unrefined = []
    tries = len(seeds) + starts * (1 if full_state else _PERSISTENCE)
    for K in islice(chain(seeds, guesses), tries):
        if point := manifold.find(K):
            points.append(manifold.descend(point, frobenius, steps))
            if norm == "spectral":
                cost = schatten(SCHATTEN_ORDERS[0])
                points.append(manifold.descend(point, cost, steps))
        if (full_state or is_affine(plant)) and np.isfinite(K).all():
            unrefined.append(K)
        if len(points) >= (len(seeds) + starts) * (2 if norm == "spectral" else 1):
            break
    if points and not is_affine(plant):
        # Any smaller gain lies in the ball that the best one spans, so look there too: by turns
        # anywhere in it, and near the best.
        rng = np.random.default_rng(1)
        for hop in range(starts - 1):
            best = min((point.K for point in points), key=size_of)
            move = rng.standard_normal(best.shape)
            guess = hop % 2 * best / 2 + move * size_of(best) / size_of(move) * rng.uniform(0.3, 1)
            if point := manifold.find(guess, steps):
                points.append(manifold.descend(point, frobenius, steps))
    points = _distinct(points, norm)
    costs = [schatten(order) for order in SCHATTEN_ORDERS] if norm == "spectral" else [frobenius]
    finalists = points[: min(_FINALISTS, 1 + starts // 4)]
    for cost in costs:
        finalists = [
            manifold.descend(point, cost, steps if rough else _FINAL_STEPS) for point in finalists
        ]
    # Where floats cannot follow the manifold, the exact polish may still mend a start.
    return [point.K for point in _distinct(finalists + points, norm)] + unrefined[:2]


def place_near(plant: Movable, poles: Array, seeds: Sequence[Array], starts: int = 0) -> Candidate:
    """A small gain for these poles, from the seeds and a few new starts, and the poles."""
    starts = starts or max(2, default_starts(plant) // 6)
    found = local_minima(plant, poles, starts, seeds=seeds, rough=is_large(plant))
    return (found[0] if found else next(placements(plant, poles))), poles


def _distinct(points: list[Point], norm: str) -> list[Point]:
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: size_of(point.K, norm)):
        if not kept or size_of(point.K, norm) > (1 + _SAME) * size_of(kept[-1].K, norm):
            kept.append(point)
    return kept


def random_gains(manifold: Manifold) -> Iterator[Array]:
    """Zero, then gains of sizes around that at which the loop gain is 1 near the poles."""
    rng, plant = np.random.default_rng(0), manifold.plant
    zero = np.zeros((plant.B.shape[1], len(plant.C)))
    yield zero
    origin = manifold.at(zero)
    transfer = np.median(np.abs(origin.transfer), axis=0) if origin else zero
    inputs = lengths(transfer, 1)[:, None]
    units = inputs * lengths(transfer / inputs)
    for _ in count():
        yield rng.standard_normal(zero.shape) * 10 ** rng.uniform(-1, 2) / units
