"""The exact check of a sum-of-squares identity. It needs no solver, and trusts none."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq_mat, fmpq_mpoly

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import rational_matrix
from ..._poly import Polynomial, exact_polynomial, exact_terms, unique_rows
from ..definite import is_positive_definite


@dataclass(frozen=True, eq=False)
class Square:
    """The polynomial m'·Q·m, where m holds the monomials of `basis`, and Q is `gram`.

    Q holds floats or flint's rationals. Either way it stands for its exact value.
    """

    basis: Array
    gram: Array

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        # flint's matrices cannot be pickled, and the cached ones need not be.
        return Square, (self.basis, self.gram)

    @cached_property
    def exact_gram(self) -> fmpq_mat:
        """Q as a rational matrix."""
        return rational_matrix(self.gram)

    @cached_property
    def products(self) -> tuple[Array, Array, Array]:
        """The distinct monomials mᵢ·mⱼ, a flat position of each, and the monomial of each entry."""
        side, n = self.basis.shape
        sums = (self.basis[:, None] + self.basis).reshape(side * side, n)
        first, which = unique_rows(sums)
        return sums[first], first, which

    @cached_property
    def expansion(self) -> fmpq_mpoly:
        """m'·Q·m, exactly."""
        support, _, which = self.products
        sums = [0] * len(support)
        for k, entry in zip(which.tolist(), self.exact_gram.entries(), strict=True):
            sums[k] += entry
        return exact_polynomial(support, sums)

    def polynomial(self) -> Polynomial:
        """m'·Q·m, in floats."""
        support, _, which = self.products
        return Polynomial(support, np.bincount(which, self.gram.ravel(), len(support)))


def check_nonnegative(
    p: fmpq_mpoly,
    squares: Sequence[Square],
    constraints: Sequence[fmpq_mpoly] = (),
    *,
    strict: bool = False,
    clear: bool = False,
    name: str = "the polynomial",
) -> Square:
    """Prove p = σ + Σ gᵢ·sᵢ with σ and every sᵢ a sum of squares, or raise `VerificationError`.

    `squares` holds σ and then the sᵢ, and `constraints` holds the gᵢ. What rounding left over of
    the identity is added to σ's Gram matrix, which makes the identity exact by construction, and
    that matrix is what is tested and returned. So p ≥ 0 wherever every gᵢ ≥ 0. With `strict` the
    matrix is definite, so p > 0 there too, unless every monomial of σ's basis vanishes. With
    `clear`, a matrix within rounding of singular fails, which keeps the check short.
    """
    if len(squares) != len(constraints) + 1:
        raise VerificationError(
            f"The certificate of {name} needs {len(constraints) + 1} Gram matrices, "
            f"but has {len(squares)}."
        )
    for k, square in enumerate(squares):
        if square.gram.shape != (len(square.basis),) * 2:
            raise VerificationError(f"A Gram matrix of {name} does not match its basis.")
        if not is_positive_definite(square.exact_gram, semi=k > 0 or not strict, clear=clear):
            kind = "definite" if strict and k == 0 else "semidefinite"
            raise VerificationError(f"A Gram matrix of {name} is not symmetric positive {kind}.")
    main = squares[0]
    rest = without_multipliers(p, squares, constraints) - main.expansion
    if rest == 0:
        return main
    support, position, _ = main.products
    stray = f"The identity of {name} fails: it has a term that its basis cannot produce."
    if len(rest) > len(support):
        raise VerificationError(stray)
    exponents, coefficients = exact_terms(rest)
    first, which = unique_rows(np.vstack([support, exponents]))
    if len(first) > len(support):
        raise VerificationError(stray)
    gram = fmpq_mat(main.exact_gram)
    for k, coefficient in zip(position[first[which[len(support) :]]].tolist(), coefficients):
        i, j = divmod(k, len(main.basis))
        gram[i, j] += coefficient / 2
        gram[j, i] += coefficient / 2
    if not is_positive_definite(gram, semi=not strict, clear=clear):
        raise VerificationError(
            f"The identity of {name} fails: its two sides differ by more than its Gram matrix "
            "can absorb."
        )
    return Square(main.basis, np.array(gram.tolist(), dtype=object))


def without_multipliers(
    p: fmpq_mpoly, squares: Sequence[Square], constraints: Sequence[fmpq_mpoly]
) -> fmpq_mpoly:
    """p − Σ gᵢ·sᵢ, which is what σ has to equal."""
    for g, square in zip(constraints, squares[1:], strict=True):
        p = p - g * square.expansion
    return p
