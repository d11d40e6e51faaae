"""The squares that prove a claim with no input.

With no law to find, each condition is a known polynomial. So the toolbox's exact search applies,
which also settles a degenerate origin, and terms that must cancel on the whole space.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.exact import product, rational_array
from .._gram.exact.search import find_exact
from .._gram.frame import Frame, View, magnitude
from .._gram.layout import plan
from .._gram.system import System
from .._poly import embed, exact_terms, exact_variables
from .._proof.certificate import Certificate
from .._proof.check import Proof
from .._proof.claim import Claim
from .._proof.sos.identity import Identity, Nonnegativity, WeightedSquare
from .._proof.sos.squares import Square


def certificates_for(
    claims: Sequence[Claim], frame: Frame, extra: int, solver: str | None
) -> list[Certificate] | None:
    """A certificate for each of some claims that differ by rounding, if all are found.

    The multipliers have `extra` degrees more than they must.
    """
    empty, y = Certificate(frame.matrix, 1.0, 1.0, {}), exact_variables(len(frame.matrix))
    found: list[dict[str, list[Square]]] = [{} for _ in claims]
    for alike in zip(*(Proof(claim, empty).conditions() for claim in claims)):
        # The conditions of a claim with no input do not hold w.
        polynomials = ([p.compose(*y, *y * 0) for p in (c.form, *c.domain)] for c in alike)
        own = squares_for([Nonnegativity(p, (*ge,)) for p, *ge in polynomials], extra, solver)
        if own is None:
            return None
        for squares, each in zip(found, own):
            squares[alike[0].key] = each
    return [replace(empty, squares=squares) for squares in found]


def squares_for(
    claims: Sequence[Nonnegativity], extra: int, solver: str | None
) -> list[list[Square]] | None:
    """For each reading of a definite form: σ, any multiplier, and a square for strictness."""
    main, choices = claims[0], []
    if main.ge:
        room = main.degree + main.degree % 2 + extra - int(main.ge[0].total_degree())
        choices = [highest_powers(main.ge[0], room)]
    elif all(pure := _pure_powers(main.p)):
        choices = [*dict.fromkeys(tuple(map(pick, pure)) for pick in (min, max))]
    for powers in (each for each in choices if not any(k % 2 for k in each)):
        attempt = Attempt(claims, powers, solver)
        if extra and main.ge and not attempt.system.is_quick:
            raise TooSlow
        if squares := attempt.prove():
            return squares
    return None


class TooSlow(Exception):
    """Multipliers of a higher degree than is needed would take too long."""


def highest_powers(V: fmpq_mpoly, room: int) -> tuple[int, ...]:
    """The highest power of each variable in s·V, for a multiplier s of degree `room`.

    On a bounded set the highest power is the smallest, and so asks the least.
    """
    return tuple(room + max(powers, default=2) for powers in _pure_powers(V))


class Attempt:
    """The program for p − ε·Σ yᵢ^powers[i] ≥ 0 on a set, for each reading of p."""

    def __init__(
        self, claims: Sequence[Nonnegativity], powers: tuple[int, ...], solver: str | None
    ) -> None:
        self._powers, self._solver, y = powers, solver, exact_variables(len(powers))
        self._unit = magnitude(claims[0].p)
        last = {0: -self._unit * sum(y_i**k for y_i, k in zip(y, powers))}
        self._claims = [replace(claim, parts=last) for claim in claims]
        self.view = View(self._claims[0], Frame.unit(len(y)))
        self._sign = Nonnegativity(y[0] * 0, parts={0: y[0] ** 0})
        layouts = [plan(self.view.claim, self.view.claim.degree), plan(self._sign, 0)]
        self.system = System([self.view.claim, self._sign], layouts, 1, solver)

    def prove(self) -> list[list[Square]] | None:
        """The squares of each reading, if all are found."""
        exact = find_exact(self.system).exact
        if exact is None or exact.unknowns[0] <= 0:
            return None
        proofs = []
        for k, claim in enumerate(self._claims):
            found = exact.carried_to([self.view.of(claim), self._sign]) if k else exact.identities
            if found:
                identity = self.view.restore(found[0], claim.resolved(exact.unknowns))
                proofs.append(self._squares(identity, exact.unknowns[0] * self._unit))
            elif own := Attempt([claim], self._powers, self._solver).prove():
                proofs += own
            else:
                return None
        return proofs

    def _squares(self, identity: Identity, epsilon: fmpq) -> list[Square]:
        n = len(self._powers)
        owners = [(), *((k,) for k in range(len(identity.claim.ge)))]
        squares = [_merged((s for s in identity.squares if s.factors == o), n) for o in owners]
        halves = embed(np.diag(self._powers) // 2, 2 * n)
        return [*squares, Square(halves, rational_array(np.eye(n)) * epsilon)]


def _merged(blocks: Iterable[WeightedSquare], n: int) -> Square:
    """Gram matrices on vectors of polynomials, as one on monomials."""
    places: dict[tuple[int, ...], int] = {}
    parts = []
    for block in blocks:
        rows = [dict(b.terms()) for b in block.basis]
        own = [*dict.fromkeys(m for row in rows for m in row)]
        change = rational_array([[row.get(m, 0) for m in own] for row in rows])
        where = [places.setdefault(tuple(map(int, m)), len(places)) for m in own]
        parts.append((where, product(change.T, product(rational_array(block.gram), change))))
    gram = rational_array(np.zeros((len(places), len(places))))
    for where, part in parts:
        gram[np.ix_(where, where)] += part
    return Square(embed(np.array([*places], np.int16).reshape(-1, n), 2 * n), gram)


def _pure_powers(p: fmpq_mpoly) -> list[list[int]]:
    exponents = exact_terms(p)[0]
    pure = exponents[np.count_nonzero(exponents, axis=1) == 1]
    return [column[column > 0].tolist() for column in pure.T]
