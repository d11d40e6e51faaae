"""The least gain that puts the poles in a region."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import Array, as_number
from ..._base.errors import AccuracyWarning, InputError, SolverError
from ..._base.report import Rows
from .._arguments import Plants, as_rows, guarded, read_problem
from .._controllability import movable
from .._placement.gain_norms import size_of
from .._time_limit import limited_to, time_left
from .candidates import JITTER, MARGINS, refinements, stays_inside
from .certificate import certificate, gram
from .certified_gain import CertifiedGain, certified_fields
from .feasibility import check_solver, feasible_iterate
from .geometry import RegionGeometry, movable_into, real_points
from .lmi import Iterate, improve, negative, weighted_square
from .output_feedback import common_lyapunov, small_gains
from .region import Region, as_region, stability

# A solve's work grows as the sixth power of each inequality's side, and of the number of states.
# Past the work of one of this side, or past so many states, the convex stage would take longer than
# the search that it starts, and takes no step.
_LARGEST_SIDE, _MOST_STATES = 30, 15
# The convex stage's share of a time limit.
_CONVEX_SHARE = 0.4


@dataclass(frozen=True, repr=False, eq=False)
class RegionPlacement(CertifiedGain):
    """A small gain whose poles are proved to lie in a region.

    It has the attributes and methods of `CertifiedGain`, and these.

    Attributes
    ----------
    norm : float
        The Frobenius norm of K. Unless it is 0, it comes from a local search, and a smaller gain
        may exist.
    bound : float
        The convex stage's upper bound on the norm. It is infinite if that LMI was too
        ill-conditioned, and for output feedback, which has no convex stage. On a large plant it
        is minimised only with ``refine=False``.
    convex_norm : float
        The true norm of the convex stage's gain: norm ≤ convex_norm ≤ bound.
    """

    norm: float
    bound: float
    convex_norm: float

    def _title(self) -> str:
        return "Pole placement in a region"

    def _figures(self) -> Rows:
        convex = f"{self.bound:.6g}, for a gain of norm {self.convex_norm:.6g}"
        kind = "a local minimum at best" if self.norm < self.convex_norm else "not refined"
        norm = f"{self.norm:.6g} ({kind if self.norm else 'the global minimum'})"
        if self._plants.C is not None:
            return [("norm", norm), ("feedback", "u = −K y, from a local search")]
        found = np.isfinite(self.bound)
        return [
            ("norm", norm),
            ("convex bound", convex if found else "none: the LMI was not solved"),
        ]


def place_in_region(
    A: Any,
    B: Any = None,
    region: Any = None,
    *,
    C: Any = None,
    refine: bool = True,
    solver: str | None = None,
    time_limit: float | None = None,
) -> RegionPlacement:
    """Put the poles of A − B K, or A − B K C, in a region, with as small a gain as can be found.

    An LMI first minimises a convex bound on the Frobenius norm. That bound is loose, so a local
    search then lowers the norm itself. The least gain puts poles just inside the region's edge:
    any margin that the design needs belongs in the region.

    Parameters
    ----------
    A, B : array_like
        The plant, n×n and n×m. Lists of matrices are the vertices of a polytope, for which one
        Lyapunov matrix proves the region. ``place_in_region(system, region)`` takes a
        python-control state-space system, or a list of them.
    region : Region
        Such as ``HalfPlane(-1) & Sector(0.7)``, or ``Disk(0.8)`` in discrete time. `Settling`
        takes a system's sampling time, and a region for another time base is refused.
    C : array_like, optional
        p×n, for static output feedback u = −K y with y = C x. That problem is not convex, so the
        whole search is local, and may miss a gain that exists.
    refine : bool
        False returns the gain of the convex stage, or with `C` the first gain that is found.
    solver : str, optional
        The name of a solver that cvxpy has.
    time_limit : float, optional
        Seconds, after which the search stops and the best gain so far is checked and returned.

    Returns
    -------
    RegionPlacement
        ``.K`` for u = −K x, its norm, the convex bound, and a certificate checked exactly.

    Raises
    ------
    InfeasibleError
        If the region is empty, an uncontrollable mode is outside it, or no common Lyapunov
        matrix was found for a polytope, or no output feedback. Never for state feedback on one
        controllable plant and an open region.
    SolverError
        If a gain exists, but its poles are too sensitive for floats to hold them in the region,
        or if the time ran out before any gain was found.

    Notes
    -----
    The LMI's work grows as n⁶. Past about 15 states, it is solved only for ``refine=False`` or a
    polytope, and ``.bound`` is otherwise that of a first guess. If only the LMI breaks down, the
    search still runs, and ``.bound`` is infinite. It is infinite with `C` too: that search pushes
    the worst pole into the region from several starts, and then lowers the norm behind a barrier.
    States whose units differ by many powers of ten slow the search. Poles that floats can barely
    keep in the region give an `AccuracyWarning`.

    ``Settling(time)`` is a half-plane for a continuous plant and a disk for a discrete one, whose
    `dt` must be known. ``Settling(time, dt)`` is refused for a continuous system, and for one with
    another `dt`. Given a system, a region with no stable point is refused, and unstable poles give
    a warning. Given matrices, the time base is the region's, whose parts must agree. The systems of
    a polytope must share one sampling time.

    Examples
    --------
    >>> import sosdesign as sd
    >>> region = sd.linear.HalfPlane(-1) & sd.linear.Sector(0.7)
    >>> result = sd.linear.place_in_region([[0, 1], [0, 0]], [[0], [1]], region)
    >>> result.K.round(2)
    array([[1., 2.]])
    """
    plants, region = read_problem(A, B, region, "region")
    region = as_region(region, plants)
    if not isinstance(refine, bool | np.bool_):
        raise InputError(f"refine must be True or False, but is {repr(refine)[:40]}.")
    check_solver(solver)
    if C is not None:
        plants = replace(plants, C=as_rows(C, "C", len(plants.A[0])))
    limit = np.inf if time_limit is None else time_limit
    with guarded(), limited_to(as_number(limit, "time_limit", positive=True, infinite=True)):
        real_points(region)
        stable = None if plants.discrete is None else stability(plants.discrete)
        time = "discrete" if plants.discrete else "continuous"
        if stable and not (region & stable)._interval():
            raise InputError(
                f"The system is {time}, and no pole in {region} is stable in {time} time. Choose "
                f"a region within {stable}, or give the matrices A and B if that is what you want."
            )
        search = _polytope if len(plants.A) > 1 else _single
        K, X, iterate = search(plants, region, refine, solver)
        unknown = np.inf if K.any() else 0.0
        result = RegionPlacement(
            **certified_fields(plants, region, K, X),
            norm=size_of(K),
            bound=_bound(iterate) if iterate else unknown,
            convex_norm=size_of(iterate.K) if iterate else unknown,
        )
    if stable and result.poles not in stable:
        warnings.warn(
            f"The poles lie in {region}, but the loop is not stable in the system's {time} time. "
            f"Ask for {region & stable}.",
            AccuracyWarning,
            stacklevel=2,
        )
    return result


def _bound(iterate: Iterate) -> float:
    """‖K‖ ≤ ‖K T‖·‖T⁻¹‖₂, which is √tr(K X K') when X ⪰ I is tight."""
    inverse = size_of(iterate.into(np.eye(len(iterate.T))), "spectral")
    return max(size_of(iterate.K @ iterate.T) * inverse, size_of(iterate.K))


def _bound_step(iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
    """Minimise tr(Y X⁻¹ Y') over X ⪰ I, in the user's units."""
    W = iterate.into(np.eye(len(iterate.T)))
    W = W / size_of(W, "spectral")
    cost, schur = weighted_square(iterate.effort(X, Y) / size_of(iterate.K @ iterate.T), X)
    return cost, [schur, negative(W @ W.T - X)]


def _norm_step(iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
    """Minimise the true norm, with K = Y X⁻¹ linearised at the present design."""
    import cvxpy as cp

    return cp.norm((iterate.K + iterate.gain_change(Y)) / size_of(iterate.K), "fro"), []


def _convex(plants: Plants, region: Region, solver: str | None) -> Iterate:
    inner = RegionGeometry.of(region, np.linalg.eigvals(plants.A).ravel()).shrunk(MARGINS[0]).region
    fixed = [movable(A, B, None, 0.0).uncontrollable for A, B in zip(plants.A, plants.B)]
    # A mode that cannot move may be nearer to the edge than the margin.
    roomy = (inner._depth(np.concatenate(fixed)) > 0).all()
    iterate = feasible_iterate(plants, inner if roomy else region, solver)
    return improve(iterate, _bound_step, _bound, solver, rounds=16, tolerance=0.01)[0]


Found = tuple[Array, fmpq_mat, Iterate | None]


def _polytope(plants: Plants, region: Region, refine: bool, solver: str | None) -> Found:
    iterate = _convex(plants, region, solver) if plants.C is None else None
    best = iterate or common_lyapunov(plants, region, MARGINS[0], solver)
    # Output feedback linearises the inequalities too, so its steps must be shorter.
    spans = (4.0, 1.5) if iterate else (1.5, 1.1, 1.01)
    for span in spans if refine else ():
        best, _ = improve(
            best, _norm_step, lambda f: size_of(f.K), solver, rounds=15, tolerance=1e-3, span=span
        )
    # The steps only approach a gain of zero.
    if refine and (idle := Iterate(plants, region, 0 * best.K, best.T)).is_feasible:
        best = idle
    return best.K, gram(best.T), iterate


def _single(plants: Plants, region: Region, refine: bool, solver: str | None) -> Found:
    A, B = plants.single()
    zero = np.zeros((B.shape[1], len(A if plants.C is None else plants.C)))
    inside = stays_inside(plants, zero, region)
    if inside and (X := certificate(plants.loops(zero)[0], region)) is not None:
        return zero, X, None
    iterate = None
    if plants.C is not None:
        gains = list(islice(small_gains(plants, region, MARGINS[0]), None if refine else 1))
    elif refine:
        plant = movable_into(A, B, region)
        work = sum((len(L) * len(A)) ** 6 for L, _ in region._blocks)
        cheap = work <= _LARGEST_SIDE**6 and len(A) <= _MOST_STATES
        with suppress(SolverError), limited_to(_CONVEX_SHARE * time_left() if cheap else 0):
            iterate = _convex(plants, region, solver)
        gains = [*refinements(plants, plant, region, iterate), *([iterate.K] if iterate else [])]
    else:
        iterate = _convex(plants, region, solver)
        return iterate.K, gram(iterate.T), iterate
    largest = size_of(iterate.K) if iterate else np.finfo(float).max
    gains = [K for K in gains if size_of(K) <= largest]
    for fragile, _, i in sorted(
        (not stays_inside(plants, K, region), size_of(K), i) for i, K in enumerate(gains)
    ):
        K = gains[i]
        X = (
            gram(iterate.T)
            if iterate and K is iterate.K
            else certificate(plants.loops(K)[0], region)
        )
        if X is None:
            continue
        if fragile:
            warnings.warn(
                f"The poles are proved to lie in {region}, but a relative change of {JITTER:g} "
                "in K, or computing them in floats, can move them out. Choose a region that is "
                "wider, or nearer to the open loop's poles.",
                AccuracyWarning,
                stacklevel=3,
            )
        return K, X, iterate
    raise SolverError(
        f"A gain with poles in {region} exists, but the poles are so sensitive that rounding it "
        "to floats moves them out. Choose a region that is wider, or nearer to the open loop's."
    )
