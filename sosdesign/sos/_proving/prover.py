"""The search for an exact certificate of one claim that has no unknowns."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import SolverError
from ..._base.exact import log2_abs
from ..._gram.exact.faces import vanishing_at
from ..._gram.exact.multiprecision import HIGH_DEGREE, solve_precisely
from ..._gram.exact.rounding import ExactSolution
from ..._gram.exact.search import CLEARLY_NEGATIVE, SearchResult, find_exact
from ..._gram.frame import Frame, View
from ..._gram.scaling import balanced, natural_frame, simplest
from ..._gram.semidefinite import is_interior
from ..._gram.system import SOLVABLE, System
from ..._poly.sparse import MANY_VARIABLES
from ..._proof.sos.identity import Identity, Nonnegativity
from .._breakdowns import Breakdowns
from .counterexamples import counterexample
from .hierarchy import relaxations
from .local_search import Landscape
from .moments import Moments
from .residual import has_tiny_residual
from .shortcuts import on_empty_set, plus_square, square_factor, times_square, trivial
from .zeros import Zeros, rational_minimum

# A least value below this, in a view, is too small a margin for a solver to see.
_THIN = 1e-6


class Prover:
    """Looks for a certificate, and remembers what it learns when there is none."""

    def __init__(
        self, claim: Nonnegativity, degree: int | None = None, solver: str | None = None
    ) -> None:
        self.claim, self._degree, self._solver = claim, degree, solver
        self.degree = claim.degree
        self.is_numerical = self.is_empty = False
        self._found: tuple[View, ExactSolution] | None = None

    @cached_property
    def view(self) -> View:
        """The claim in its natural frame."""
        return View(self.claim, natural_frame(self.claim))

    @cached_property
    def lows(self) -> list[Array]:
        """Local minimisers in that frame, lowest first."""
        landscape = Landscape(self.view.claim)
        return landscape.lows(landscape.starts(), projective=True)

    def prove(self) -> Identity | None:
        """An identity for the claim, which is yet to be checked."""
        claim = self.claim
        if claim.p == 0:
            return trivial(claim, [])
        if claim.constraints and not self.lows and (empty := emptiness(claim, self._solver)):
            self.is_empty = True
            return on_empty_set(empty, claim)
        if claim.p.is_constant() and claim.p.coeffs()[0] > 0:
            return trivial(claim, [(claim.p.coeffs()[0], claim.one)])
        if counterexample(self.view, self.lows, [claim]):
            return None
        # A square factor makes every Gram matrix singular, on a set of zeros that may be a curve.
        q = square_factor(claim.p) if claim.n <= MANY_VARIABLES else claim.one
        if not q.is_constant():
            z = claim.z if not any(q.degrees()[i] for i in claim.z) else ()
            rest = Prover(replace(claim, p=claim.p / (q * q), z=z), self._degree, self._solver)
            if identity := rest.prove():
                return replace(times_square(identity, q), claim=claim)
        return self.solve()

    def solve(self) -> Identity | None:
        """An identity from semidefinite programs alone."""
        zeros, breakdowns, answered = self._zeros(), Breakdowns(), False
        for k, view in enumerate(self._views()):
            hopeless = True
            for degree, system in relaxations(
                view.claim, self._degree, self._solver, products=True
            ):
                if self.is_numerical and not is_interior(system.sides):
                    return None
                self.degree = degree if k == 0 else self.degree
                if zeros and (
                    identity := prove_tight(view, system, zeros.seen_in(self.view, view))
                ):
                    self.degree = degree
                    return replace(
                        plus_square(identity, zeros.value, self.claim.one), claim=self.claim
                    )
                attempt = None
                with breakdowns.tolerated():
                    attempt, answered = find_exact(system), True
                if not (attempt and attempt.exact) and k == 0 and not (zeros and zeros.value == 0):
                    attempt = _precise(system, attempt) or attempt
                if attempt is None:
                    hopeless = False
                    continue
                if attempt.exact:
                    self._found, self.degree = (view, attempt.exact), degree
                    return view.restore(attempt.exact.identities[0], self.claim)
                self.is_numerical |= has_tiny_residual(attempt, [view])
                hopeless &= attempt.proposal.value < 100 * CLEARLY_NEGATIVE
                if k == 0 and self.claim.n > MANY_VARIABLES:
                    # With many variables, random starts seldom reach the lowest point.
                    starts = Moments(attempt.proposal).points()[0]
                    self.lows = Landscape(view.claim).lows(starts, known=self.lows, projective=True)
                if self.is_numerical and not (system.is_quick or system.is_split):
                    return None
            if hopeless:
                break
        if not answered:
            breakdowns.reraise()
        return None

    def carried_to(self, other: Nonnegativity) -> Identity | None:
        """The certificate found, refitted to a claim that differs by rounding."""
        if self._found is not None:
            view, rounded = self._found
            if identities := rounded.carried_to([view.of(other)]):
                return view.restore(identities[0], other)
        return None

    def _views(self) -> Iterator[View]:
        yield self.view
        frames = [natural_frame(self.claim, move=False)]
        if self.lows and not self.claim.z and np.abs(self.lows[0]).max() < 100:
            center = [simplest(c, 1e-7) for c in self.lows[0]]
            frames.append(balanced(self.claim, self.view.frame.moved(center)))
        # The user's own units often hold the shortest integers, which lattice reduction needs.
        if all(abs(log2_abs(unit)) < 5 for unit in frames[0].units):
            frames.append(Frame.unit(self.claim.n))
        for k, frame in enumerate(frames):
            if all(frame.images != other.images for other in [self.view.frame, *frames[:k]]):
                yield View(self.claim, frame)

    def _zeros(self) -> Zeros | None:
        """The lowest points, if the value there is zero or too small a margin to be seen."""
        if not self.lows or not Landscape(self.view.claim).values(self.lows[0])[0] < _THIN:
            return None
        zeros = rational_minimum(self.view, self.lows)
        return (
            zeros
            if zeros and (zeros.value == 0 or (zeros.value > 0 and not self.claim.z))
            else None
        )


def _precise(system: System, first: SearchResult | None) -> SearchResult | None:
    """A solution in multiple precision, if the margin may have been too thin for the solver."""
    is_high = system.claims[0].degree >= HIGH_DEGREE
    is_open = is_high if first is None else first.proposal.value > CLEARLY_NEGATIVE
    return solve_precisely(system) if is_open and (is_high or system.is_quick) else None


def prove_tight(view: View, system: System, zeros: Zeros) -> Identity | None:
    """A certificate of p less its value at `zeros`, whose kernel is then known."""
    claim = replace(view.original, p=view.original.p - zeros.value)
    system = replace(system, claims=[view.of(claim)], unknowns=0)
    # The face is degenerate if the guess is wrong, and the plain program is still to come.
    with suppress(SolverError):
        face = vanishing_at(system, zeros.exact, zeros.close)
        if face.is_roundable and face.redundancy[1] <= SOLVABLE:
            found: SearchResult | None = find_exact(face)
            if found and not found.exact and claim.degree >= HIGH_DEGREE:
                found = _precise(face, found)
            if found and found.exact:
                return view.restore(found.exact.identities[0], claim)
    return None


def emptiness(claim: Nonnegativity, solver: str | None) -> Identity | None:
    """A certificate that −1 ≥ 0 on a claim's set, which is then empty."""
    prover = Prover(Nonnegativity(-claim.one, claim.ge, claim.eq), None, solver)
    prover.lows = []
    return prover.solve()
