"""Small gains for one plant and a region, made sturdy against rounding."""

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array
from .._controllability import Movable
from .._placement.characteristic import Target
from .._placement.gain_norms import size_of
from .._placement.last_digits import polish
from .._placement.multistart import Candidate, place_near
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


def stays_inside(A: Array, B: Array, K: Array, region: Region) -> bool:
    """Whether the poles that floats compute are inside, for K and for its neighbours."""
    jitter = np.random.default_rng(0).uniform(-JITTER, JITTER, (_JITTER_TRIALS, *K.shape))
    closed = A - B @ np.array([K, *(K * (1 + jitter))])
    return bool(np.isfinite(closed).all() and (region._depth(np.linalg.eigvals(closed)) > 0).all())


def refinements(
    A: Array, B: Array, plant: Movable, region: Region, iterate: Iterate | None
) -> Iterator[Array]:
    """Gains from local searches, each with its poles as near to the edge as rounding allows."""
    if not len(plant.A):
        yield np.zeros(B.T.shape)
        return
    modes = np.linalg.eigvals(plant.A)
    shape = RegionGeometry.of(region, modes)

    def finished(candidate: Candidate) -> Array:
        K, poles = candidate
        return polish(Target.of(A, B, None, np.concatenate([poles, plant.uncontrollable])), K)[0]

    edge = shape.shrunk(MARGINS[0])
    starts = [place_near(plant, edge.nearest(modes), [])]
    if iterate and np.isfinite(closed := plant.closed(iterate.K)).all():
        starts.append(place_near(plant, edge.nearest(np.linalg.eigvals(closed)), [iterate.K], 1))
    starts.append(place_near(plant, spread_poles(plant, shape), []))
    least = np.inf
    for K in map(finished, [starts[-1], place_near(plant, shape.ring(len(modes)), [], 2)]):
        yield K
        if stays_inside(A, B, K, region):
            least = min(least, size_of(K))
    minima: list[Candidate] = []
    for start in sorted(starts, key=lambda start: size_of(start[0])):
        norms = [size_of(K) for K, _ in minima]
        agreed = len(norms) > 1 and max(norms) < 1.001 * min(norms)
        if agreed or size_of(start[0]) > _HOPELESS * min(norms, default=np.inf):
            break
        minima.append(refine(plant, shape, MARGINS[0], start))
    ranked = sorted([*minima, starts[0]], key=lambda minimum: size_of(minimum[0]))
    for place, (best, poles) in enumerate(ranked):
        if place and _COSTLY * size_of(best) >= least:
            break
        for margin, gap in zip(MARGINS, _GAPS):
            moved = shape.shrunk(margin).separated(poles, gap * shape.size) if gap else poles
            best, _ = place_near(plant, moved, [best], 1)
            if not size_of(best) < least:
                break
            yield (K := finished((best, moved)))
            if stays_inside(A, B, K, region):
                least = size_of(K)
                break
