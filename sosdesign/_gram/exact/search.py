"""The search for an exact solution of a system, and for one whose cost is nearly the least."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import SolverError
from ..system import Proposal, System
from .faces import smaller_faces
from .rounding import ExactSolution, make_exact, project

# A margin below this is negative beyond a solver's error, even on a degenerate program.
CLEARLY_NEGATIVE = -1e-6
# A solver's point is "numerical" evidence if no equation or eigenvalue is off by more.
_TINY = 1e-7
# Below this margin, a point is not far enough inside to pull an optimum off the boundary.
_INSIDE = 1e-9
# The most solves spent on faces, for a small system and for a large one.
_SOLVES = (10, 2)
# The room above the least cost within which an inner point is sought.
_SLACKS = (1e-2, 1.0, np.inf)


@dataclass(frozen=True, eq=False)
class SearchResult:
    """A solver's proposal, and the exact solution that came of it, if any."""

    proposal: Proposal
    exact: ExactSolution | None

    @property
    def is_numerical(self) -> bool:
        """Whether the proposal satisfies the system up to a tiny residual."""
        system, point = self.proposal.system, self.proposal.point
        if point is None:
            return False
        residual = np.abs(system.equations[0] @ point).max(initial=0.0)
        return bool(residual < _TINY and system.margin(point) > -_TINY)


def find_exact(
    system: System, *, below: tuple[Array, float] | None = None, inside: bool = False
) -> SearchResult:
    """Look for an exact solution, on ever smaller faces. With `inside`, prefer a definite one.

    The proposal returned is the first, which is about the system as given.
    """
    first, fallback = system.widest(below), None
    for proposal in islice(_descend(first, below), _SOLVES[not system.is_small]):
        if proposal.point is not None and (exact := make_exact(proposal.system, proposal.point)):
            if not inside or exact.system.margin(exact.point) > _INSIDE:
                return SearchResult(first, exact)
            fallback = fallback or exact
    return SearchResult(first, fallback)


def _descend(proposal: Proposal, below: tuple[Array, float] | None) -> Iterator[Proposal]:
    yield proposal
    if proposal.point is not None and proposal.value > CLEARLY_NEGATIVE:
        for smaller in smaller_faces(proposal.system, proposal.point):
            try:
                yield from _descend(smaller.widest(below), below)
            except SolverError:
                # A guessed face may be degenerate. The solve of the system itself has succeeded.
                continue


def minimize_exact(system: System, cost: Array, best: Proposal | None = None) -> SearchResult:
    """Minimise cost·unknowns, and find an exact solution whose cost is only a little more.

    An optimum lies on the boundary of the cones, where rounding would push it out. So it is moved
    towards an inner point, by the least share that gives rounding room. `best` is the optimum, if
    it has been solved for already.
    """
    try:
        best = best or system.cheapest(cost)
    except SolverError:
        # With no interior the optimum may be out of reach, where a smaller face has one.
        inner = find_exact(system, inside=True).exact
        if inner is None or inner.system is system:
            raise
        return minimize_exact(inner.system, cost)
    if best.point is None:
        return SearchResult(best, None)
    for slack in _SLACKS:
        below = (cost, best.value + slack * max(1, abs(best.value))) if slack < np.inf else None
        attempt = find_exact(system, below=below, inside=True)
        if attempt.exact or (attempt.is_numerical and not system.is_quick):
            break
    inner = attempt.exact
    if inner is None:
        return SearchResult(best, None)
    face, edge = inner.system, best.point
    if face is not system:
        # With no interior the solver loses digits, which it regains on the face.
        again = face.cheapest(cost)
        if again.point is None:
            return SearchResult(again if again.outcome.status == "unbounded" else best, inner)
        edge = again.point
    edge, room = project(face, edge), face.margin(inner.point)
    share = (2 * max(-face.margin(edge), 0.0) + 1e-13) / max(room, 1e-300)
    while share < 1:
        if exact := make_exact(face, edge + share * (inner.point - edge), fine=True):
            return SearchResult(best, exact)
        share *= 30
    return SearchResult(best, inner)
