"""A first feasible design for a pole region, from which the LMI steps set out."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InfeasibleError, SolverError
from ..._conic import choose_solver
from ..._proof.linear.regions import closed_loop
from .._arguments import Plants
from .._controllability import Movable, lengths, radius, reach
from .._placement.characteristic import to_floats
from .._placement.multistart import place_near
from .._time_limit import OUT_OF_TIME, time_left
from .geometry import RegionGeometry, movable_into
from .lmi import Iterate, centre
from .region import Region

# The condition number beyond which eigenvectors make a poor first basis.
_SKEWED = 1e3


def check_solver(solver: str | None) -> None:
    """Refuse an unknown or missing solver now, and not as a failed step later."""
    choose_solver([], solver)


def spread_poles(plant: Movable, shape: RegionGeometry) -> Array:
    """The open loop's poles, brought well inside, each to its own depth so that none meet."""
    modes = np.linalg.eigvals(plant.A) + 0j
    upper = modes[modes.imag >= 0]
    depths = np.linspace(0.2, 0.8, len(upper))
    upper = np.array([shape.shrunk(d).nearest(mode[None])[0] for d, mode in zip(depths, upper)])
    return np.concatenate([upper, upper[modes[modes.imag >= 0].imag > 0].conj()])


def movable_parts(plants: Plants, region: Region) -> list[Movable]:
    """What feedback moves at each vertex. A fixed mode outside the region is an error."""
    several = len(plants.A) > 1
    return [
        movable_into(A, B, region, f" of plant {i}" if several else "", plants.C)
        for i, (A, B) in enumerate(zip(plants.A, plants.B))
    ]


def feasible_iterate(
    plants: Plants, region: Region, solver: str | None, seed: Iterate | None = None
) -> Iterate:
    """A gain and one Lyapunov matrix that hold every vertex in the region.

    The search sets out from the seed's gain and coordinates, if there is one.
    """
    several, parts = len(plants.A) > 1, movable_parts(plants, region)
    seeds = [Iterate(plants, region, seed.K, seed.T)] if seed else []
    failure, finished = None, False
    for iterate in chain(seeds, _guesses(plants, region, parts[0])):
        if iterate.depth == -np.inf:
            continue
        try:
            if (iterate := centre(iterate, solver)).is_feasible:
                return iterate
            finished = True
        except SolverError as error:
            failure = error
    if not time_left():
        raise SolverError(OUT_OF_TIME) from failure
    if several and finished:
        raise InfeasibleError(
            f"No gain was found that holds all {len(plants.A)} plants in {region} with one "
            "Lyapunov matrix, though each alone can be placed there. Widen the region, or "
            "narrow the polytope."
        )
    raise SolverError(
        f"A gain with poles in {region} exists, but its LMI is too ill-conditioned to solve. "
        "Choose a region that is wider, or nearer to the open loop's poles."
    ) from failure


def _guesses(plants: Plants, region: Region, first: Movable) -> Iterator[Iterate]:
    """A placement for the first plant in its eigenvectors' basis, and balanced coordinates."""
    A, B = plants.A[0], plants.B[0]
    shape = RegionGeometry.of(region, np.linalg.eigvals(A))
    sizes = balance(plants, region)
    K = zero = np.zeros(B.T.shape)
    if len(first.A):
        K = place_near(first, spread_poles(first, shape), [], 2)[0]
    iterates = [Iterate(plants, region, zero, np.diag(sizes))]
    if np.isfinite(K).all():
        modes, V = np.linalg.eig(to_floats(closed_loop(A, B, K)) * sizes / sizes[:, None])
        V = np.where(modes.imag < 0, V.imag, V.real)
        if (iterate := Iterate(plants, region, K, sizes[:, None] * V)).is_feasible:
            # Nearly dependent eigenvectors are feasible, but many steps from any optimum.
            skewed = np.linalg.cond(V / lengths(V, 1)[:, None]) > _SKEWED
            iterates.insert(int(skewed), iterate)
    yield from iterates
    yield Iterate(plants, region, K, np.diag(sizes))


def balance(plants: Plants, region: Region) -> Array:
    """Each state's natural size. One that no input reaches is sized by what it drives."""
    speed = RegionGeometry.of(region, np.linalg.eigvals(plants.A).ravel()).speed
    A = np.abs(plants.A).max(axis=0)
    sizes = reach(A, np.abs(plants.B).max(axis=0), speed)
    rate = max(radius(A), speed)
    while not sizes.all():
        known = sizes > 0
        drive = (A[known][:, ~known] / sizes[known, None]).max(axis=0, initial=0)
        new = rate / lengths(drive[None]) * (drive > 0)
        sizes[~known] = new if new.any() else np.arange(len(new)) == 0
    return sizes
