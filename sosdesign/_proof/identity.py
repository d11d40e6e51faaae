"""A claim of nonnegativity on a set, and the exact identity that proves it."""

import copyreg
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.arrays import Array
from .._poly import exact_polynomial, exact_terms
from .squares import Square, check_nonnegative

# flint's polynomials cannot be pickled as they come, and results must cross processes.
copyreg.pickle(fmpq_mpoly, lambda p: (exact_polynomial, exact_terms(p)))


@dataclass(frozen=True, eq=False)
class Nonnegativity:
    """p + Σₖ uₖ·parts[k] ≥ 0 wherever every g in `ge` is ≥ 0 and every h in `eq` is 0.

    The uₖ are unknown numbers. A matrix M is claimed through z'Mz, and `z` numbers those variables.
    """

    p: fmpq_mpoly
    ge: tuple[fmpq_mpoly, ...] = ()
    eq: tuple[fmpq_mpoly, ...] = ()
    z: tuple[int, ...] = ()
    parts: Mapping[int, fmpq_mpoly] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """The number of variables of the ring."""
        return self.p.context().nvars()

    @property
    def one(self) -> fmpq_mpoly:
        """The number 1 in the ring."""
        return self.p.context().constant(1)

    @property
    def constraints(self) -> tuple[fmpq_mpoly, ...]:
        """The polynomials that describe the set."""
        return (*self.ge, *self.eq)

    @cached_property
    def support(self) -> Array:
        """The monomials whose coefficients may be other than zero. Some may stand twice."""
        return np.vstack([exact_terms(q)[0] for q in (self.p, *self.parts.values())])

    @cached_property
    def x(self) -> list[int]:
        """The variables that occur, without z."""
        rows = np.vstack([self.support, *(exact_terms(g)[0] for g in self.constraints)])
        return [i for i in np.flatnonzero(rows.any(axis=0)).tolist() if i not in self.z]

    @property
    def degree(self) -> int:
        """The highest total degree in x, of the polynomial and of the constraints."""
        own = self.support[:, self.x].sum(axis=1).max(initial=0)
        return int(max([own, *(g.total_degree() for g in self.constraints)]))

    def weight(self, factors: Sequence[int]) -> fmpq_mpoly:
        """The product of these inequalities, which is nonnegative on the set."""
        return prod((self.ge[i] for i in factors), start=self.one)

    def resolved(self, unknowns: Sequence[fmpq]) -> "Nonnegativity":
        """The claim that these values of the unknowns give."""
        p = sum((q * unknowns[k] for k, q in self.parts.items()), self.p)
        return replace(self, p=p, parts={})


@dataclass(frozen=True, eq=False)
class WeightedSquare(Square):
    """b'·Q·b for a vector b of exact polynomials, to be multiplied by the inequalities `factors`.

    A singular Gram matrix on monomials becomes a definite one on fewer polynomials.
    """

    factors: tuple[int, ...] = ()

    def __reduce__(self) -> Any:
        return WeightedSquare, (self.basis, self.gram, self.factors)

    @cached_property
    def expansion(self) -> fmpq_mpoly:
        """b'·Q·b, exactly."""
        zero = self.basis[0] * 0
        rows = (
            sum((b * q for b, q in zip(self.basis, row, strict=True) if q), zero)
            for row in self.exact_gram.tolist()
        )
        return sum((b * row for b, row in zip(self.basis, rows, strict=True)), zero)


@dataclass(frozen=True, eq=False)
class Identity:
    """p = Σ (product of some gᵢ)·b'Qb + Σ hⱼ·tⱼ, for a claim with no unknowns.

    With every Q positive semidefinite, the right side is nonnegative on the claim's set.
    """

    claim: Nonnegativity
    squares: tuple[WeightedSquare, ...]
    multipliers: tuple[fmpq_mpoly, ...]

    def residual(self) -> fmpq_mpoly:
        """The left side less the right."""
        terms = (self.claim.weight(s.factors) * s.expansion for s in self.squares)
        return self._off_ideal() - sum(terms, self.claim.p * 0)

    def check(self, name: str = "the polynomial") -> None:
        """Raise `VerificationError` unless this proves the claim. Nothing is left to absorb."""
        nothing = Square(np.zeros((0, self.claim.n), np.int16), np.zeros((0, 0)))
        weights = [self.claim.weight(square.factors) for square in self.squares]
        check_nonnegative(self._off_ideal(), [nothing, *self.squares], weights, name=name)

    def _off_ideal(self) -> fmpq_mpoly:
        products = (h * t for h, t in zip(self.claim.eq, self.multipliers, strict=True))
        return self.claim.p - sum(products, self.claim.p * 0)


def single_square(b: fmpq_mpoly, weight: fmpq, factors: tuple[int, ...] = ()) -> WeightedSquare:
    """weight·b²."""
    basis = np.empty(1, object)
    basis[0] = b
    return WeightedSquare(basis, np.array([[weight]], object), factors)
