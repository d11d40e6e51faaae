"""An identity in sympy's terms: its Gram matrices and its squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.report import Report, Rows
from ..._poly.parser import brief
from ..._poly.sparse import from_terms, sparse_terms
from ..._poly.symbolic import exact_number, exact_to_sympy
from ..._proof.sos.identity import Identity, WeightedSquare


@dataclass(frozen=True, repr=False, eq=False)
class GramBlock(Report):
    """The term weight·basis'·gram·basis of a `Decomposition`.

    Attributes
    ----------
    weight : sympy expression
        1, an inequality of the set, or a product of two.
    basis : sympy.Matrix, k×1
        Polynomials: monomials in scaled variables, or combinations of them.
    gram : sympy.Matrix, k×k
        Rational and positive semidefinite.
    """

    weight: Any
    basis: Any
    gram: Any

    def _rows(self) -> Rows:
        return [(name, brief(getattr(self, name))) for name in ("weight", "basis", "gram")]


@dataclass(frozen=True, repr=False, eq=False)
class Decomposition(Report):
    """The identity polynomial = Σ weight·basis'·gram·basis + Σ eq[j]·multipliers[j].

    It shows that the polynomial is nonnegative wherever each of `ge` is ≥ 0 and each of `eq` is 0.
    For a matrix M, the polynomial is z'Mz.
    """

    _identity: Identity
    _symbols: Sequence[Any]

    @property
    def polynomial(self) -> Any:
        """The left side, with rational coefficients."""
        return exact_to_sympy(self._identity.claim.p, self._symbols)

    @property
    def ge(self) -> tuple[Any, ...]:
        """The set's inequalities."""
        return self._convert(self._identity.claim.ge)

    @property
    def eq(self) -> tuple[Any, ...]:
        """The set's equalities."""
        return self._convert(self._identity.claim.eq)

    @property
    def multipliers(self) -> tuple[Any, ...]:
        """The polynomial that multiplies each equality."""
        return self._convert(self._identity.multipliers)

    @property
    def blocks(self) -> tuple[GramBlock, ...]:
        """The Gram matrices, with their bases and weights."""
        from sympy import ImmutableMatrix

        return tuple(
            GramBlock(
                self._weight(square),
                ImmutableMatrix(self._convert(square.basis)),
                ImmutableMatrix([list(map(exact_number, row)) for row in square.gram]),
            )
            for square in self._identity.squares
        )

    @property
    def squares(self) -> list[tuple[Any, Any]]:
        """Pairs (w, q) whose sum Σ w·q² is that of the blocks, from an exact LDL' factorisation.

        Each w is a positive rational times a block's weight.
        """
        pairs = []
        for square in self._identity.squares:
            rest, weight = np.array(square.gram), self._weight(square)
            for i in range(len(rest)):
                if (pivot := rest[i, i]) > 0:
                    row = rest[i] / pivot
                    q = sum(b * c for b, c in zip(square.basis, row))
                    pairs.append((exact_number(pivot) * weight, exact_to_sympy(q, self._symbols)))
                    rest = rest - np.outer(row, row) * pivot
        return pairs

    def _convert(self, polynomials: Any) -> tuple[Any, ...]:
        return tuple(exact_to_sympy(p, self._symbols) for p in polynomials)

    def _weight(self, square: WeightedSquare) -> Any:
        return exact_to_sympy(self._identity.claim.weight(square.factors), self._symbols)

    def _rows(self) -> Rows:
        claim = self._identity.claim

        def short(p: Any) -> str:
            # Converting a long polynomial takes sympy seconds, for a line that is cut anyway.
            head = from_terms(sparse_terms(p)[:12], p.context())
            text = brief(exact_to_sympy(head, self._symbols))
            return text if len(p) <= 12 or text.endswith("...") else f"{text} + ..."

        rows = [("claim", f"{short(claim.p)} ≥ 0")]
        conditions = [f"{short(g)} ≥ 0" for g in claim.ge] + [f"{short(h)} = 0" for h in claim.eq]
        rows += [("where", "\n".join(conditions))] if conditions else []
        sides = ", ".join(str(len(square.basis)) for square in self._identity.squares)
        return [*rows, ("Gram sides", brief(sides or "none"))]
