"""Limits on a certificate file, so that none can cost more than seconds or a gigabyte.

A short file can ask for a long computation: many denominators, or products of long polynomials.
So the cost of the exact check is bounded from above before any of it is done.
"""

from collections.abc import Collection
from math import comb, prod

import numpy as np
from flint import fmpq, fmpz

from ..._base.errors import InputError
from ..._base.exact import to_float
from ..._poly.sparse import Monomial, sparse_terms
from ..._proof.sos.identity import Identity, WeightedSquare

# By the file's version.
MAX_VARIABLES = {1: 200, 2: 5000}
MAX_DEGREE = 1000
MAX_SIDE = 500
MAX_FACTORS = 4
MAX_DIGITS = 40_000

# Costs are in about nanoseconds: in all, and for each step that is taken in Python.
_MAX_COST = 6e9
_OBJECT_COST = 25_000
_NUMBER_COST = 6_000
_ENTRY_COST = 4_000
# The most bytes that the file's polynomials may take, and so the products of one identity.
_MAX_BYTES = 2e8
# A Gram matrix with a unit diagonal and no eigenvalue below this needs no elimination.
_CLEARLY_DEFINITE = 1e-11


class Budget:
    """Adds up what a file costs, and refuses it as soon as that is too much."""

    def __init__(self, n: int) -> None:
        self._n, self._cost, self._held = n, 0.0, 0.0
        self.start_identity()

    def start_identity(self) -> None:
        """Forget the sizes of the last identity's numbers."""
        self._denominator, self._top = fmpz(1), 0
        self._spend(4 * _OBJECT_COST)

    def charge_object(self) -> None:
        """Count a polynomial."""
        self._spend(_OBJECT_COST)

    def charge_number(self, number: fmpq) -> None:
        """Count a number, and note how long it makes those of its identity."""
        self._denominator = self._denominator.lcm(number.q)
        self._top = max(self._top, number.p.bit_length() - number.q.bit_length())
        own = 1 + (number.p.bit_length() + number.q.bit_length()) / 64
        self._spend(_NUMBER_COST + 10 * own * self._words() + 100 * own**1.5)

    def charge_terms(self, monomials: Collection[Monomial]) -> None:
        """Count building a polynomial, with its terms over one denominator."""
        count, words = len(monomials), self._words()
        self._spend(sum(map(len, monomials)) * (_ENTRY_COST + 20 * self._n))
        self._spend(count * ((100 * words + self._n) * count.bit_length() + words**2 / 10))
        self._held += count * (24 * words + 2 * self._n)
        if self._held > _MAX_BYTES:
            self._spend(np.inf)

    def charge_check(self, identity: Identity) -> None:
        """Count the exact check of an identity."""
        claim, words = identity.claim, self._words()
        sizes = [len(h) * len(t) for h, t in zip(claim.eq, identity.multipliers)]
        products, degree = sum(sizes), 0
        for square in identity.squares:
            side = len(square.basis)
            union = {m for b in square.basis for m, _ in sparse_terms(b)}
            used = len({i for m in union for i, _ in m})
            degree = int(max((b.total_degree() for b in square.basis), default=0))
            own = min(len(union) ** 2, comb(used + 2 * max(degree, 0), used))
            weight = prod(len(claim.ge[i]) + 1 for i in square.factors)
            sizes.append((own + 1) * weight)
            products += sum(map(len, square.basis)) * (side + len(union)) + sizes[-1]
            additions = side * (side * len(union) + own)
            self._spend(4 * _OBJECT_COST + side**2 * (_ENTRY_COST + 20 * words**1.6) + side**3)
            self._spend(additions * (5 + self._n / 8 + 2 * words))
            self._spend(_elimination(square))
        terms = len(claim.p) + sum(sizes)
        # A term of the identity is a product of up to seven numbers of the file.
        longest = words * (3 + max((len(s.factors) for s in identity.squares), default=0))
        self._spend(products * (50 + self._n / 2 + 2 * longest**1.6))
        self._spend(len(sizes).bit_length() * terms * (4 + self._n / 8 + longest))
        if terms * (100 + 2 * self._n + 8 * longest) > _MAX_BYTES:
            self._spend(np.inf)

    def _words(self) -> float:
        return 1 + (self._denominator.bit_length() + self._top) / 64

    def _spend(self, cost: float) -> None:
        self._cost += cost
        if self._cost > _MAX_COST:
            raise InputError(
                "Checking it would take more than the limit of a few seconds or a gigabyte: its "
                "numbers, polynomials or Gram matrices are too long or too many."
            )


def _elimination(square: WeightedSquare) -> float:
    """The cost of exact elimination, which only a nearly singular Gram matrix needs."""
    side = len(square.gram)
    if side < 3:
        return 0.0
    with np.errstate(all="ignore"):
        gram = np.array([[to_float(entry) for entry in row] for row in square.gram])
        unit = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        if np.isfinite(unit).all() and np.linalg.eigvalsh(unit)[0] > _CLEARLY_DEFINITE:
            return 0.0
    denominator = fmpz(1)
    for entry in square.gram.flat:
        denominator = denominator.lcm(entry.q)
    bits = denominator.bit_length() + max(entry.p.bit_length() for entry in square.gram.flat)
    # The definiteness test gives up by itself on a matrix that would take more than two seconds.
    return min(side**3 * (150 + 3 * (side * bits / 128) ** 1.6), 2e9)
