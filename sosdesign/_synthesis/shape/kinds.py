"""Regions past the centred ellipsoid. To add a kind of V, give it a start here."""

from dataclasses import replace

import numpy as np

from ..._geometry.rays import sphere
from ..._geometry.sublevel import Sublevel
from ..._poly import monomials, variables
from ..._proof.claim import Claim
from ..._proof.lyapunov import KIND_OF_DEGREE, Lyapunov, lyapunov_of
from ..record import Search, Stage
from ..task import Task
from .climb import starting_point
from .search import note_the_limit, outer_box, polish

# The region holds the ellipsoid shrunk to this share of its radii. Only samples of that are tested,
# so they lie a little further out, and more so with many states.
_CORE = 0.25
_SAMPLED_CORE = {True: 1.01, False: 1.15}
# The share of a first V that is of its highest degree, on the edge, in each of two ways.
_TOP_SHARE, _FOREIGN_SHARE = 0.2, 0.02
_RESOLUTION = 0.01


def degree_of_kind(kind: str) -> int:
    """The degree of V's numerator."""
    return next((degree for degree, name in KIND_OF_DEGREE.items() if name == kind), 2)


def first_of_kind(kind: str, last: Claim) -> tuple[Lyapunov, float]:
    """A V of a kind and its level, with the region of an ellipsoid or of the degree below."""
    n, region, degree = last.plant.n, Sublevel.of(last.V, last.gamma), degree_of_kind(kind)
    if kind == "offset":
        return lyapunov_of(last.V.P, np.zeros(n)), last.gamma
    y, exponents, V = variables(n), monomials(n, 3, degree), region.polynomial
    # A power of V has the same level sets. Other terms of that degree must be small on them.
    if degree % last.V.degree == 0:
        share, top = _TOP_SHARE, V ** (degree // last.V.degree)
    else:
        furthest = np.linalg.norm(region.rim(sphere(n, 256)), axis=1).max()
        share, top = _FOREIGN_SHARE, (y @ y / furthest**2) ** (degree // 2)
    terms = ((1 - share) * V + share * top).coefficients(exponents)
    return Sublevel(
        region.T, lyapunov_of((1 - share) * region.V.P, None, exponents, terms)
    ).in_states()


def with_core(task: Task, ellipsoid: Claim) -> Task:
    """The task of a region that keeps the operating point well inside.

    After a V of higher degree, the task has those points already.
    """
    if not ellipsoid.V.is_quadratic:
        return task
    n = task.plant.n
    core = (
        sphere(n, 256)
        @ Sublevel.of(ellipsoid.V, ellipsoid.gamma).T.T
        * _CORE
        * _SAMPLED_CORE[n <= 3]
    )
    return task.but(points=core if task.points is None else np.vstack([task.points, core]))


def search_kind(task: Task, kind: str, last: Claim, steps: int) -> Search[None]:
    """Climb from the best ellipsoid, or the degree below, to the largest region of another kind."""
    yield Stage(kind)
    task, (V, gamma) = with_core(task, last), first_of_kind(kind, last)
    box = outer_box(task, V, gamma)
    if (first := (yield from starting_point(task, V, 0.95 * gamma))) is not None:
        yield from polish(task, replace(first, trust=0.3), box, steps, _RESOLUTION)
        yield from note_the_limit(task, box)
