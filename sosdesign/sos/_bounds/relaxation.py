"""The search behind `lower_bound`: relaxations from below, and local search from above."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from ..._base.errors import SolverError
from ..._base.exact import to_float
from ..._gram.exact.multiprecision import HIGH_DEGREE, solve_precisely
from ..._gram.exact.rounding import ExactSolution
from ..._gram.exact.search import SearchResult, minimize_exact
from ..._gram.frame import Frame, View
from ..._gram.scaling import balanced, natural_frame, simplest
from ..._gram.system import Proposal, System
from ..._proof.sos.identity import Identity, Nonnegativity
from .._breakdowns import Breakdowns
from .._proving.hierarchy import is_slow, relaxations
from .._proving.moments import Moments
from .._proving.prover import prove_tight
from .._proving.residual import has_tiny_residual
from .._proving.shortcuts import trivial
from .._proving.zeros import rational_minimum
from .minimizers import UpperBound

# Shares of the minimum's size: the gap at which the search stops, that within which a point
# counts as attaining the bound, and the accuracy that is asked of a solve in multiple precision.
_CLOSED = 1e-6
_ATTAINED = 1e-4
_PRECISE = 1e-9
# Shares of the largest coefficient in a view: a gap that the solver's error may explain, so that
# another frame is tried, and the allowance taken off a bound that has no certificate.
_SOLVER_ERROR = 1e-4
_ALLOWANCE = 1e-6
# Each block brings its own error, so past this many variables the tolerances grow with them.
_ERRORS_ADD_UP = 100


@dataclass(frozen=True, eq=False)
class ProvedBound:
    """An identity for p − bound, with where it came from if it can be refitted."""

    bound: fmpq
    identity: Identity
    source: tuple[View, ExactSolution] | None = None


def _without_constants(identity: Identity | None) -> ProvedBound | None:
    """The bound that the constant squares of a certificate add up to."""
    if identity is None:
        return None
    rest = tuple(s for s in identity.squares if not s.basis[0].is_constant())
    bound = sum(replace(identity, squares=rest).residual().coeffs(), fmpq(0))
    claim = replace(identity.claim, p=identity.claim.p - bound)
    return ProvedBound(bound, Identity(claim, rest, identity.multipliers))


class Relaxation:
    """The best proved bound and the lowest points so far, of one claim's polynomial.

    `written` gives a claim's certificate if the user wrote it as a sum of squares.
    """

    def __init__(
        self,
        claim: Nonnegativity,
        degree: int | None,
        solver: str | None,
        written: Callable[[Nonnegativity], Identity | None],
    ) -> None:
        self.claim, self._degree, self._solver = claim, degree, solver
        self._free = replace(claim, parts={0: -claim.one})
        self.view = self._view(natural_frame(self._free))
        self.upper = UpperBound(claim, self.view)
        self.degree = claim.degree
        self._written, self.best = written, _without_constants(written(claim))
        # The highest bound that a solver claimed, and the highest whose residual was tiny.
        self.claimed = self._estimate = -np.inf
        # The last system that was tried in multiple precision, and the last that this solved.
        self._precise: System | None = None
        self._exhausted: System | None = None

    def run(self, explain: Callable[[], None] = lambda: None) -> None:
        """Solve ever stronger relaxations until the gap closes.

        `explain` is called once if there is no bound or no point, and may raise an error.
        """
        if self.claim.p.is_constant() and not self.claim.constraints:
            self.upper.descend_from([np.zeros(self.claim.n)])
            self.best = ProvedBound(self._offset(self.view), trivial(self.view.original, []))
            return
        explained, answered, breakdowns = False, False, Breakdowns()
        for degree, system in self._programs(self.view):
            if self.best and is_slow(system):
                self.upper.explore()
                continue
            solved = None
            # An unbounded problem can break a solver, and then that is the cause to name.
            with breakdowns.tolerated():
                solved, answered = self._solve(self.view, degree, system), True
            if not explained and (self.best is None or not self.upper.points):
                self.upper.explore()
                explained = True
                explain()
            is_open = not self._is_closed() and self.upper.points and system is not self._exhausted
            if (
                is_open
                and self._may_be_inaccurate(solved)
                and not self._solve_precisely(degree, system)
            ):
                self._reframe(degree, system)
            if self._is_closed():
                return
            if self.best is None:
                self.degree = degree
        if not (answered or self.best or self.upper.runs_off):
            breakdowns.reraise()

    def proofs(self, claims: Sequence[Nonnegativity]) -> list[tuple[fmpq, Identity]] | None:
        """A bound and its identity for each reading, of which the first is this search's."""
        if self.best is None:
            return None
        found = [(self.best.bound, self.best.identity)]
        for claim in claims[1:]:
            shifted = replace(claim, p=claim.p - self.best.bound)
            if self.best.source:
                view, rounded = self.best.source
                less = replace(
                    claim, p=claim.p - self._offset(view), parts={0: -claim.one * view.size}
                )
                if carried := rounded.carried_to([view.of(less)]):
                    found.append((self.best.bound, view.restore(carried[0], shifted)))
                    continue
            other = Relaxation(claim, self._degree, self._solver, self._written)
            other.run()
            self.upper.descend_from(other.upper.lows[:1])
            if other.best is None:
                return None
            found.append((other.best.bound, other.best.identity))
        return found

    def estimate(self) -> float:
        """A bound that has no certificate, with an allowance for the solver's error."""
        value = min(max(self._estimate, self._value()), self.upper.value)
        return value - _ALLOWANCE * max(to_float(self.view.size), abs(value))

    def tolerance(self) -> float:
        """How far above the bound a point may be, and still count as attaining it."""
        return _ATTAINED * self._scale() + 2 * _ALLOWANCE * self._floor() * (self.best is None)

    def _view(self, frame: Frame) -> View:
        """p less its value at the frame's origin, so that a constant does not set the size."""
        return View(replace(self.claim, p=self.claim.p - self.claim.p(*frame.center)), frame)

    def _offset(self, view: View) -> fmpq:
        return self.claim.p(*view.frame.center)

    def _programs(self, view: View, degree: int | None = None) -> Iterator[tuple[int, System]]:
        free, degree = replace(view.claim, parts={0: -self.claim.one}), degree or self._degree
        return relaxations(free, degree, self._solver, products=degree is None)

    def _solve(self, view: View, degree: int, system: System) -> SearchResult | None:
        """Raise the bound with one relaxation, and lower the points with its moments.

        None means that the relaxation has nothing more to give.
        """
        cost = np.array([-1.0])
        try:
            optimum = system.cheapest(cost)
        except SolverError:
            # The search for an exact solution has its own way round this, or raises it again.
            optimum = None
        if optimum is not None and optimum.point is not None:
            self._extract(view, optimum)
            if self._is_closed() or self._prove_minimum(view, degree, system, -optimum.value):
                return None
        if (
            self.claim.degree >= HIGH_DEGREE
            and view is self.view
            and self._solve_precisely(degree, system)
        ):
            return None
        result = minimize_exact(system, cost, optimum)
        self._record(view, degree, result)
        if not self._is_closed():
            self.upper.explore()
        return result

    def _solve_precisely(self, degree: int, system: System) -> bool:
        """Solve in multiple precision. True if that reached the relaxation's own optimum."""
        self.upper.explore()
        if system is self._precise or (self.upper.runs_off and self.claim.degree < HIGH_DEGREE):
            return False
        self._precise = system
        tolerance = _PRECISE * self._floor() / self._size()
        if (result := solve_precisely(system, [fmpq(-1)], tolerance)) is None:
            return False
        self._extract(self.view, result.proposal)
        # What a solver claimed on monomials is overruled.
        self.claimed = -np.inf
        self._record(self.view, degree, result)
        self._exhausted = system
        return True

    def _record(self, view: View, degree: int, result: SearchResult) -> None:
        offset, proposal = self._offset(view), result.proposal
        if result.exact:
            bound = offset + view.size * result.exact.unknowns[0]
            shifted = replace(self.claim, p=self.claim.p - bound)
            identity = view.restore(result.exact.identities[0], shifted)
            self._offer(ProvedBound(bound, identity, (view, result.exact)), degree)
        claimed = to_float(offset) - to_float(view.size) * proposal.value
        if proposal.outcome.status == "solved":
            self.claimed = max(self.claimed, claimed)
        if not result.exact and has_tiny_residual(result, [view]):
            self._estimate = max(self._estimate, claimed)

    def _prove_minimum(self, view: View, degree: int, system: System, estimate: float) -> bool:
        """If the lowest value is rational, try for the minimum itself as the bound."""
        reach = to_float(self._offset(view)) + to_float(view.size) * (estimate + _SOLVER_ERROR)
        if not self.upper.value <= reach:
            return False
        if (zeros := rational_minimum(self.view, self.upper.lows)) is None:
            return False
        least = zeros.value + self._offset(self.view)
        zeros = replace(zeros.seen_in(self.view, view), value=least - self._offset(view))
        if identity := prove_tight(view, system, zeros):
            self._offer(ProvedBound(least, identity), degree)
        return identity is not None

    def _offer(self, proof: ProvedBound, degree: int) -> None:
        if self.best is None or proof.bound > self.best.bound:
            self.best, self.degree = proof, degree

    def _may_be_inaccurate(self, attempt: SearchResult | None) -> bool:
        """Whether the gap may be the solver's doing, and not the relaxation's."""
        if attempt is None or attempt.proposal.outcome.status == "infeasible":
            return np.abs(self.upper.lows[0]).max() > 8
        if attempt.exact is None or attempt.proposal.outcome.status != "solved":
            return True
        lost = -attempt.proposal.value - to_float(attempt.exact.unknowns[0])
        gap = (self.upper.value - self._value()) / self._size()
        return gap < _SOLVER_ERROR or lost > gap / 10 or np.abs(self.upper.lows[0]).max() > 8

    def _reframe(self, degree: int, system: System) -> None:
        """Solve again around the lowest point, and then in smaller units."""
        if self.upper.runs_off or not system.is_small:
            return
        center = [simplest(c, 1e-3) for c in self.upper.lows[0]]
        frame = balanced(self._free, self.view.frame.moved(center))
        for unit in (1, fmpq(1, 8), 4) if system.is_quick else (1,):
            view = self._view(frame.scaled([fmpq(1) * unit] * self.claim.n))
            before = self._value()
            with suppress(SolverError):
                self._solve(view, *next(iter(self._programs(view, degree))))
            stuck = self.best and self.upper.value - self._value() > 0.9 * (
                self.upper.value - before
            )
            if self._is_closed() or (
                stuck and self.upper.value - before > _SOLVER_ERROR * self._size()
            ):
                return

    def _extract(self, view: View, optimum: Proposal) -> None:
        points, alone = Moments(optimum).points()
        if points and view is not self.view:
            points = list(self.view.frame.inverse.floats(view.frame.floats(np.array(points))))
        self.upper.descend_from([y for y in points if np.isfinite(y).all()])
        if not alone or not self.upper.lows:
            self.upper.explore()

    def _value(self) -> float:
        return -np.inf if self.best is None else to_float(self.best.bound)

    def _size(self) -> float:
        return to_float(self.view.size)

    def _floor(self) -> float:
        """The size of a minimum of zero. The coefficients may be far larger than any value."""
        relief = self.upper.relief() if self.upper.points else 0.0
        return min(self._size(), 1.0, relief or np.inf) * max(self.claim.n / _ERRORS_ADD_UP, 1)

    def _scale(self) -> float:
        """The size against which a gap is judged."""
        if not self.upper.points:
            return 0.0
        upper = self.upper.value
        own = min(abs(upper), abs(upper - to_float(self._offset(self.view))))
        return max(own, self._floor(), 1e-9 * abs(upper))

    def _is_closed(self) -> bool:
        return self.upper.value - self._value() <= _CLOSED * self._scale()
