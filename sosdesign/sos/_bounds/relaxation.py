"""The search behind `lower_bound`: relaxations from below, and local search from above."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from ..._base.arrays import Array
from ..._base.errors import SolverError
from ..._base.exact import rational_array, to_float
from ..._gram.frame import Frame, View
from ..._gram.rounding import ExactSolution
from ..._gram.scaling import balanced, natural_frame, simplest
from ..._gram.search import SearchResult, minimize_exact
from ..._gram.system import Proposal, System
from ..._proof.identity import Identity, Nonnegativity
from .._breakdowns import Breakdowns
from .._proving.local_search import REACH, Landscape
from .._proving.moments import Moments
from .._proving.prover import prove_tight, relaxations
from .._proving.shortcuts import trivial
from .._proving.zeros import exact_minimizer, rational_minimum

# Shares of the minimum's size: the gap at which the search stops, and that within which a point
# counts as attaining the bound.
_CLOSED = 1e-6
_ATTAINED = 1e-4
# Shares of the largest coefficient in a view: a gap that the solver's error may explain, so that
# another frame is tried, and the allowance taken off a bound that has no certificate.
_SOLVER_ERROR = 1e-4
_ALLOWANCE = 1e-6


@dataclass(frozen=True, eq=False)
class ProvedBound:
    """An identity for p − bound, with where it came from if it can be refitted."""

    bound: fmpq
    identity: Identity
    source: tuple[View, ExactSolution] | None = None


class Relaxation:
    """The best proved bound and the lowest points so far, of one claim's polynomial."""

    def __init__(self, claim: Nonnegativity, degree: int | None, solver: str | None) -> None:
        self.claim, self._degree, self._solver = claim, degree, solver
        self._free = replace(claim, parts={0: -claim.one})
        self.view = self._view(natural_frame(self._free))
        self._landscape = Landscape(self.view.claim)
        self.degree = claim.degree
        self.best: ProvedBound | None = None
        self.lows: list[Array] = []
        self.upper, self._estimate = np.inf, -np.inf
        self.point: Array | None = None
        self._explored = False

    def run(self, explain: Callable[[], None] = lambda: None) -> None:
        """Solve ever stronger relaxations until the gap closes.

        `explain` is called once if there is no bound or no point, and may raise an error.
        """
        if self.claim.p.is_constant() and not self.claim.constraints:
            self._add_points([np.zeros(self.claim.n)])
            self.best = ProvedBound(self._offset(self.view), trivial(self.view.original, []))
            return
        explained, answered, breakdowns = False, False, Breakdowns()
        for degree, system in self._programs(self.view):
            solved = None
            # An unbounded problem can break a solver, and then that is the cause to name.
            with breakdowns.tolerated():
                solved, answered = self._solve(self.view, degree, system), True
            if not explained and (self.best is None or self.point is None):
                self._explore()
                explained = True
                explain()
            if not self._is_closed() and self.point is not None and self._needs_frame(solved):
                self._reframe(degree, system)
            if self._is_closed():
                return
            if self.best is None:
                self.degree = degree
        if not (answered or self.best or self.runs_off):
            breakdowns.reraise()

    @property
    def runs_off(self) -> bool:
        """Whether the lowest point found is at the edge of the local search's box."""
        return bool(self.lows) and np.abs(self.lows[0]).max() > REACH / 2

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
            other = Relaxation(claim, self._degree, self._solver)
            other.run()
            if other.best is None:
                return None
            found.append((other.best.bound, other.best.identity))
        return found

    def estimate(self) -> float:
        """A bound that has no certificate, with an allowance for the solver's error."""
        value = min(max(self._estimate, self._value()), self.upper)
        return value - _ALLOWANCE * max(to_float(self.view.size), abs(value))

    def minimizers(self, value: float) -> Array:
        """The points x that attain a bound, in a fixed order."""
        allowed = _ATTAINED * self._scale() + 2 * _ALLOWANCE * self._size() * (self.best is None)
        noise = min(allowed, 1e-9 * self._size())
        found = [self._exact_point(y) for y in self.lows if self.upper - value <= allowed]
        points = sorted({tuple(x) for height, x in found if height <= self.upper + noise})
        return np.array(points).reshape(len(points), self.claim.n)

    def _view(self, frame: Frame) -> View:
        """p less its value at the frame's origin, so that a constant does not set the size."""
        return View(replace(self.claim, p=self.claim.p - self.claim.p(*frame.center)), frame)

    def _offset(self, view: View) -> fmpq:
        return self.claim.p(*view.frame.center)

    def _programs(self, view: View, degree: int | None = None) -> Iterator[tuple[int, System]]:
        free, degree = replace(view.claim, parts={0: -self.claim.one}), degree or self._degree
        return relaxations(free, degree, self._solver, products=degree is None)

    def _solve(self, view: View, degree: int, system: System) -> SearchResult | None:
        """Raise the bound with one relaxation, and lower the points with its moments."""
        cost = np.array([-1.0])
        try:
            optimum = system.cheapest(cost)
        except SolverError:
            # The search for an exact solution has its own way round this, or raises it again.
            optimum = None
        if optimum is not None and optimum.point is not None:
            self._extract(view, optimum)
            if self._prove_minimum(view, degree, system, -optimum.value):
                return None
        attempt = minimize_exact(system, cost, optimum)
        offset = self._offset(view)
        if attempt.exact:
            bound = offset + view.size * attempt.exact.unknowns[0]
            shifted = replace(self.claim, p=self.claim.p - bound)
            identity = view.restore(attempt.exact.identities[0], shifted)
            self._offer(ProvedBound(bound, identity, (view, attempt.exact)), degree)
        elif attempt.is_numerical and attempt.proposal.outcome.status == "solved":
            estimate = to_float(offset) - to_float(view.size) * attempt.proposal.value
            self._estimate = max(self._estimate, estimate)
        if not self._is_closed():
            self._explore()
        return attempt

    def _prove_minimum(self, view: View, degree: int, system: System, estimate: float) -> bool:
        """If the lowest value is rational, try for the minimum itself as the bound."""
        if not self.lows or self.upper > to_float(self._offset(view)) + to_float(view.size) * (
            estimate + _SOLVER_ERROR
        ):
            return False
        if (zeros := rational_minimum(self.view, self.lows)) is None:
            return False
        least = zeros.value + self._offset(self.view)
        zeros = replace(zeros.seen_in(self.view, view), value=least - self._offset(view))
        if identity := prove_tight(view, system, zeros):
            self._offer(ProvedBound(least, identity), degree)
        return identity is not None

    def _offer(self, proof: ProvedBound, degree: int) -> None:
        if self.best is None or proof.bound > self.best.bound:
            self.best, self.degree = proof, degree

    def _needs_frame(self, attempt: SearchResult | None) -> bool:
        """Whether the gap may be the solver's doing, and not the relaxation's."""
        if attempt is None or attempt.proposal.outcome.status == "infeasible":
            return np.abs(self.lows[0]).max() > 8
        if attempt.exact is None or attempt.proposal.outcome.status != "solved":
            return True
        lost = -attempt.proposal.value - to_float(attempt.exact.unknowns[0])
        gap = (self.upper - self._value()) / self._size()
        return gap < _SOLVER_ERROR or lost > gap / 10 or np.abs(self.lows[0]).max() > 8

    def _reframe(self, degree: int, system: System) -> None:
        """Solve again around the lowest point, and then in smaller units."""
        if self.runs_off or not system.is_small:
            return
        center = [simplest(c, 1e-3) for c in self.lows[0]]
        frame = balanced(self._free, self.view.frame.moved(center))
        for unit in (1, fmpq(1, 8), 4):
            view = self._view(frame.scaled([fmpq(1) * unit] * self.claim.n))
            before = self._value()
            with suppress(SolverError):
                self._solve(view, *next(iter(self._programs(view, degree))))
            stuck = self.best and self.upper - self._value() > 0.9 * (self.upper - before)
            if self._is_closed() or (stuck and self.upper - before > _SOLVER_ERROR * self._size()):
                return

    def _extract(self, view: View, optimum: Proposal) -> None:
        points, alone = Moments(optimum).points()
        if points and view is not self.view:
            points = list(self.view.frame.inverse.floats(view.frame.floats(np.array(points))))
        self._add_points([y for y in points if np.isfinite(y).all()])
        if not alone or not self.lows:
            self._explore()

    def _explore(self) -> None:
        if not self._explored:
            self._explored = True
            self._add_points(list(self._landscape.starts()))

    def _add_points(self, starts: list[Array]) -> None:
        self.lows = self._landscape.lows(starts, known=self.lows)
        if self.lows:
            self.upper, self.point = self._exact_point(self.lows[0])

    def _exact_point(self, y: Array) -> tuple[float, Array]:
        """The floats x of a low point, or a simple point that is as good, and the value there."""
        p, x = self.claim.p, self.view.frame.point(y)
        simple = exact_minimizer(self.view, y)
        if simple is not None and p(*simple) <= p(*x) + self.view.size / 10**8:
            x = simple
        floats = np.array([to_float(c) for c in x])
        if not np.isfinite(floats).all():
            return np.inf, floats
        return to_float(p(*rational_array(floats))), floats

    def _value(self) -> float:
        return -np.inf if self.best is None else to_float(self.best.bound)

    def _size(self) -> float:
        return to_float(self.view.size)

    def _scale(self) -> float:
        """The size against which a gap is judged. A minimum of zero has none of its own."""
        own = min(abs(self.upper), abs(self.upper - to_float(self._offset(self.view))))
        return (
            max(own, min(self._size(), 1.0), 1e-4 * self._size(), 1e-9 * abs(self.upper))
            if self.lows
            else 0.0
        )

    def _is_closed(self) -> bool:
        return self.upper - self._value() <= _CLOSED * self._scale()
