"""Small gains for one plant and a region, made sturdy against rounding."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..._base.arrays import Array
from .._arguments import Plants
from .._controllability import Movable
from .._placement.characteristic import Target
from .._placement.gain_norms import size_of
from .._placement.last_digits import polish
from .._placement.multistart import Candidate, is_large, place_near
from .._time_limit import time_left
from .barrier import central_path
from .feasibility import spread_poles
from .geometry import RegionGeometry
from .lmi import Iterate
from .pole_search import refine
from .region import Region

# The poles should stay inside when each entry of K is off by this much, some tens of roundings,
# so that whoever computes them in floats finds them there too.
JITTER = 1e-14
_JITTER_TRIALS = 8
# The poles' distance from the edge and from each other, as fractions of the region's scale. The
# first pair is tried first, and the rest until the poles stay inside.
MARGINS = (1e-4, 1e-4, 2e-4, 4e-4, 1e-3, 2e-3, 5e-3, 0.015, 0.04, 0.1, 0.2, 0.4, 0.7)
_GAPS = (0, 2e-3, 6e-3, 0.015, 0.03, 0.045, 0.06, 0.08, 0.1, 0.1, 0.15, 0.15, 0.1)
# A start with this many times the best norm so far is not worth refining.
_HOPELESS = 5.0
# Another minimum is worth a try only if making the best one sturdy has cost this factor.
_COSTLY = 1.25
# Margins stop growing after this many have cost more than the best sturdy gain.
_MISSES = 3


def stays_inside(plants: Plants, K: Array, region: Region) -> bool:
    """Whether the poles that floats compute are inside, for K and for its neighbours."""
    jitter = np.random.default_rng(0).uniform(-JITTER, JITTER, (_JITTER_TRIALS, *K.shape))
    (A, B), gains = plants.single(), np.array([K, *(K * (1 + jitter))])
    closed = A - B @ (gains if plants.C is None else gains @ plants.C)
    return bool(np.isfinite(closed).all() and (region._depth(np.linalg.eigvals(closed)) > 0).all())


def refinements(
    plants: Plants, plant: Movable, region: Region, iterate: Iterate | None
) -> Iterator[Array]:
    """Gains from local searches, each with its poles as near to the edge as rounding allows."""
    A, B = plants.single()
    if not len(plant.A):
        yield np.zeros(B.T.shape)
        return
    modes = np.linalg.eigvals(plant.A)
    shape = RegionGeometry.of(region, modes)

    def finished(candidate: Candidate) -> Array:
        K, poles = candidate
        return polish(Target.of(A, B, None, np.concatenate([poles, plant.uncontrollable])), K)[0]

    edge = shape.shrunk(MARGINS[0])
    spread = place_near(plant, spread_poles(plant, shape), [])
    least = np.inf
    # These come first since they are quick and keep the poles apart, so that some gain is sturdy.
    ring = place_near(plant, shape.ring(len(modes)), [], 2)
    for K in chain(map(finished, [spread, ring]), central_path([plant], edge, spread[0])):
        yield K
        if stays_inside(plants, K, region):
            least = min(least, size_of(K))
    starts = [place_near(plant, edge.nearest(modes), []), spread]
    large = is_large(plant)
    if iterate and not large and np.isfinite(closed := plant.closed(iterate.K)).all():
        starts.append(place_near(plant, edge.nearest(np.linalg.eigvals(closed)), [iterate.K], 1))
    minima: list[Candidate] = []
    for start in sorted(starts, key=lambda start: size_of(start[0]))[: 1 if large else None]:
        norms = [size_of(K) for K, _ in minima]
        agreed = len(norms) > 1 and max(norms) < 1.001 * min(norms)
        if agreed or size_of(start[0]) > _HOPELESS * min(norms, default=np.inf):
            break
        minima.append(refine(plant, shape, MARGINS[0], start))
    ranked = sorted([*minima, starts[0]], key=lambda minimum: size_of(minimum[0]))
    for place, (best, poles) in enumerate(ranked):
        if place and (_COSTLY * size_of(best) >= least or not time_left()):
            break
        # The many poles that a large plant has at the edge are never sturdy at the first margins.
        misses = 0
        for margin, gap in list(zip(MARGINS, _GAPS))[4 * large :]:
            if misses == _MISSES or (not time_left() and _COSTLY * size_of(best) > least):
                break
            moved = shape.shrunk(margin).separated(poles, gap * shape.size) if gap else poles
            K, _ = place_near(plant, moved, [best], 1)
            if not size_of(K) < least:
                misses += 1
                continue
            best = K
            yield (K := finished((best, moved)))
            if stays_inside(plants, K, region):
                least = size_of(K)
                break
