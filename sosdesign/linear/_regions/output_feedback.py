"""Static output feedback into a region. The problem is not convex, so these are local searches."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InfeasibleError, SolverError
from .._arguments import Plants
from .._controllability import Movable, rank
from .._placement.gain_norms import size_of
from .._placement.manifold import Manifold
from .._placement.multistart import default_starts, random_gains
from .._time_limit import OUT_OF_TIME, time_left
from .barrier import central_path, into_region
from .feasibility import balance, movable_parts, spread_poles
from .geometry import RegionGeometry
from .lmi import Iterate, centre
from .region import Region

# So many of the starts that reach the region are followed further.
_FOLLOWED = 4


def small_gains(plants: Plants, region: Region, margin: float) -> Iterator[Array]:
    """Gains on the way to local minima of the norm, with the poles of each vertex inside."""
    parts = movable_parts(plants, region)
    shape = RegionGeometry.of(region, np.linalg.eigvals(plants.A).ravel()).shrunk(margin)
    for K in _entries(parts, shape):
        yield K
        if not K.any():
            return
        yield from central_path([part for part in parts if len(part.A)], shape, K)


def common_lyapunov(plants: Plants, region: Region, margin: float, solver: str | None) -> Iterate:
    """For a polytope: a gain, and one Lyapunov matrix for all the vertices."""
    gains, T = sorted(small_gains(plants, region, margin), key=size_of), balance(plants, region)
    # The least gain leaves the least room for one matrix, so larger ones are tried after it. Only
    # if none has such a matrix does the gain move as well.
    for keep_gain, count in (True, 2 * _FOLLOWED), (False, _FOLLOWED):
        for index in np.unique(np.linspace(0, len(gains) - 1, count).astype(int)):
            start = Iterate(plants, region, gains[index], np.diag(T))
            if (iterate := centre(start, solver, keep_gain=keep_gain)).is_feasible:
                return iterate
    raise _not_found(region, " with one Lyapunov matrix for the polytope")


def _entries(parts: list[Movable], shape: RegionGeometry) -> Iterator[Array]:
    """A few gains that put the poles of every plant in the region, or else an error."""
    plant, found = max(parts, key=lambda part: len(part.A)), 0
    zero = np.zeros((plant.B.shape[1], len(plant.C)))
    if not len(plant.A):
        yield zero
        return
    parts = [part for part in parts if len(part.A)]
    manifold = Manifold(plant, spread_poles(plant, shape))
    # With as many entries as poles, the poles can most often be placed outright.
    placeable = rank(plant.B) * rank(plant.C.T) >= len(plant.A)
    for index, K in enumerate(islice(random_gains(manifold), 2 * default_starts(plant))):
        if placeable and index % 2 and (point := manifold.find(K)):
            K = point.K
        K = into_region(parts, shape, K)
        loops = [part.closed(K) for part in parts]
        if all(np.isfinite(A).all() and np.linalg.eigvals(A) in shape.region for A in loops):
            yield K
            found += 1
        if found == _FOLLOWED or not time_left():
            break
    if not found:
        raise _not_found(shape.region)


def _not_found(region: Region, how: str = "") -> Exception:
    if not time_left():
        return SolverError(OUT_OF_TIME)
    return InfeasibleError(
        f"No gain u = −K y was found that puts the poles in {region}{how}. The search is local, "
        "so one may exist. Measure more outputs, or widen the region."
    )
