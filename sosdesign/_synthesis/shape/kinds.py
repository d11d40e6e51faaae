"""Regions past the centred ellipsoid. To add a kind of V, give it a start here."""

from dataclasses import replace

import numpy as np

from ..._geometry.rays import sphere
from ..._geometry.sublevel import Sublevel
from ..._poly import monomials, variables
from ..._proof.claim import Claim
from ..._proof.lyapunov import Lyapunov, lyapunov_of
from ..record import Search, Stage
from ..task import Task
from .climb import starting_point
from .search import note_the_limit, outer_box, polish

# The region holds the ellipsoid shrunk to this share of its radii. Only samples of that are tested,
# so they lie a little further out, and more so with many states.
_CORE = 0.25
_SAMPLED_CORE = {True: 1.01, False: 1.15}
# The share of a first quartic V that is of degree 4, on the edge.
_QUARTIC_SHARE = 0.2
_RESOLUTION = 0.01


def first_of_kind(kind: str, ellipsoid: Claim) -> tuple[Lyapunov, float]:
    """A V of a kind and its level, with the ellipsoid as its region."""
    n, T = ellipsoid.plant.n, Sublevel.of(ellipsoid.V, ellipsoid.gamma).T
    if kind == "offset":
        return lyapunov_of(ellipsoid.V.P, np.zeros(n)), ellipsoid.gamma
    y, exponents = variables(n), monomials(n, 3, 4)
    terms = _QUARTIC_SHARE * ((y @ y) ** 2).coefficients(exponents)
    return Sublevel(
        T, lyapunov_of((1 - _QUARTIC_SHARE) * np.eye(n), None, exponents, terms)
    ).in_states()


def with_core(task: Task, ellipsoid: Claim) -> Task:
    """The task of a region that keeps the operating point well inside."""
    n = task.plant.n
    core = (
        sphere(n, 256)
        @ Sublevel.of(ellipsoid.V, ellipsoid.gamma).T.T
        * _CORE
        * _SAMPLED_CORE[n <= 3]
    )
    return task.but(points=core if task.points is None else np.vstack([task.points, core]))


def search_kind(task: Task, kind: str, ellipsoid: Claim, steps: int) -> Search[None]:
    """Climb from the best ellipsoid to the largest region of another kind."""
    yield Stage(kind)
    task, (V, gamma) = with_core(task, ellipsoid), first_of_kind(kind, ellipsoid)
    box = outer_box(task, V, gamma)
    if (first := (yield from starting_point(task, V, 0.95 * gamma))) is not None:
        yield from polish(task, replace(first, trust=0.3), box, steps, _RESOLUTION)
        yield from note_the_limit(task, box)
