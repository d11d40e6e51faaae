"""A claim of nonnegativity on a set, and the exact identity that proves it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np
from flint import fmpq, fmpq_mpoly

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import rational_matrix
from ..._poly.pickling import Picklable
from ..._poly.sparse import Monomial, sparse_terms, to_rows, total, variables_of
from ..definite import is_positive_definite


@dataclass(frozen=True, eq=False)
class Nonnegativity(Picklable):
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
    def monomials(self) -> list[Monomial]:
        """The monomials whose coefficients may be other than zero."""
        polynomials = (self.p, *self.parts.values())
        return list(dict.fromkeys(m for q in polynomials for m, _ in sparse_terms(q)))

    @property
    def support(self) -> Array:
        """The same, as rows of exponents."""
        return to_rows(self.monomials, self.n)

    @cached_property
    def x(self) -> list[int]:
        """The variables that occur, without z."""
        own = {i for m in self.monomials for i, _ in m}
        return sorted(own.union(*map(variables_of, self.constraints)) - set(self.z))

    @cached_property
    def degree(self) -> int:
        """The highest total degree in x, of the polynomial and of the constraints."""
        own = (sum(e for i, e in m if i not in self.z) for m in self.monomials)
        return int(max([0, *own, *(g.total_degree() for g in self.constraints)]))

    def weight(self, factors: Sequence[int]) -> fmpq_mpoly:
        """The product of these inequalities, which is nonnegative on the set."""
        return prod((self.ge[i] for i in factors), start=self.one)

    def resolved(self, unknowns: Sequence[fmpq]) -> "Nonnegativity":
        """The claim that these values of the unknowns give."""
        p = total((q * unknowns[k] for k, q in self.parts.items()), self.p)
        return replace(self, p=p, parts={})


@dataclass(frozen=True, eq=False)
class WeightedSquare(Picklable):
    """b'·Q·b for a vector b of exact polynomials, to be multiplied by the inequalities `factors`.

    A singular Gram matrix on monomials becomes a definite one on fewer polynomials.
    """

    basis: Array
    gram: Array
    factors: tuple[int, ...] = ()

    @property
    def expansion(self) -> fmpq_mpoly:
        """b'·Q·b, exactly."""
        zero = self.basis[0] * 0
        rows = (
            sum((b * q for b, q in zip(self.basis, row, strict=True) if q), zero)
            for row in rational_matrix(self.gram).tolist()
        )
        return sum((b * row for b, row in zip(self.basis, rows, strict=True)), zero)


@dataclass(frozen=True, eq=False)
class Identity(Picklable):
    """p = Σ (product of some gᵢ)·b'Qb + Σ hⱼ·tⱼ, for a claim with no unknowns.

    With every Q positive semidefinite, the right side is nonnegative on the claim's set.
    """

    claim: Nonnegativity
    squares: tuple[WeightedSquare, ...]
    multipliers: tuple[fmpq_mpoly, ...]

    def residual(self) -> fmpq_mpoly:
        """The left side less the right."""
        claim = self.claim
        terms = [claim.weight(s.factors) * s.expansion for s in self.squares]
        terms += [h * t for h, t in zip(claim.eq, self.multipliers, strict=True)]
        return claim.p - total(terms, claim.one * 0)

    def check(self, name: str = "the polynomial") -> None:
        """Raise `VerificationError` unless this proves the claim. Nothing is left to absorb."""
        if self.claim.parts:
            raise VerificationError(f"The unknowns of {name} have no values.")
        for square in self.squares:
            if square.gram.shape != (len(square.basis),) * 2:
                raise VerificationError(f"A Gram matrix of {name} does not match its basis.")
            if not is_positive_definite(square.gram, semi=True):
                raise VerificationError(
                    f"A Gram matrix of {name} is not symmetric positive semidefinite."
                )
        if self.residual() != 0:
            raise VerificationError(f"The identity of {name} fails: its two sides differ.")


def single_square(b: fmpq_mpoly, weight: fmpq, factors: tuple[int, ...] = ()) -> WeightedSquare:
    """weight·b²."""
    basis = np.empty(1, object)
    basis[0] = b
    return WeightedSquare(basis, np.array([[weight]], object), factors)
