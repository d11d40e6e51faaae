"""Functions that are affine in the inputs, as tables of coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import as_floats, rational, rational_array, to_float
from ..._poly import exact_polynomial, exact_terms, monomials, vector


@dataclass(frozen=True, eq=False)
class InputAffine:
    """The vector (table[0] + Σᵢ uᵢ·table[1 + i])·(the monomials of `exponents`).

    The monomials are in the states, and then in any functions of them that are not polynomials.
    The table holds floats or rationals. Either way it stands for its exact value.
    """

    exponents: Array
    table: Array

    @classmethod
    def bilinear(cls, A: Array, B: Array, N: Any = 0.0, offset: Any = 0.0) -> "InputAffine":
        """offset + A x + Σᵢ (Nᵢ x + B[:, i]) uᵢ."""
        table = np.zeros((1 + B.shape[1], len(A), 1 + A.shape[1]), np.result_type(A, B))
        table[0, :, 0], table[0, :, 1:], table[1:, :, 0], table[1:, :, 1:] = offset, A, B.T, N
        return cls(monomials(A.shape[1], 0, 1), table)

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]], n: int) -> "InputAffine":
        """Exact polynomials, as (1 + m) lists. The first monomials are 1 and the n states."""
        width = rows[0][0].context().nvars()
        places = {tuple(row): k for k, row in enumerate(monomials(width, 0, 1)[: n + 1].tolist())}
        entries = {
            (i, j, places.setdefault(tuple(monomial), len(places))): coefficient
            for i, row in enumerate(rows)
            for j, (exponents, values) in enumerate(map(exact_terms, row))
            for monomial, coefficient in zip(exponents.tolist(), values)
        }
        table = np.full((len(rows), len(rows[0]), len(places)), rational(0), object)
        for place, coefficient in entries.items():
            table[place] = coefficient
        return cls(np.array(list(places), np.int16), table)

    @cached_property
    def floats(self) -> Array:
        """The table, rounded."""
        return as_floats(self.table)

    @property
    def degree(self) -> int:
        """The highest degree of a monomial that is used."""
        return int(self.exponents[self.floats.any(axis=(0, 1))].sum(axis=1).max(initial=0))

    def at(self, point: Sequence[Any] | Array) -> Array:
        """The 1 + m vectors at a point of rationals, balls or exact polynomials."""
        return rational_array(self.table) @ products(self.exponents, point)

    def polynomials(self) -> list[list[Any]]:
        """The inverse of `of`."""
        return [[exact_polynomial(self.exponents, row) for row in rows] for rows in self.table]


class Perturbation(NamedTuple):
    """An error r in x⁺ with s'r ≤ √(Σₖ weights[k]·(s'directions[:, k])²)·|terms|, for every s.

    With weights of 1, these are all the r = directions·δ with |δ| ≤ |terms|.
    """

    terms: InputAffine
    directions: Array
    weights: Array


def products(exponents: Array, point: Sequence[Any] | Array) -> Array:
    """Each monomial at a point whose entries are of any kind that can be multiplied."""
    one = point[0] * 0 + 1
    factors = (
        [x for x, power in zip(point, row) for _ in range(power)] for row in exponents.tolist()
    )
    return vector(reduce(mul, each) if each else one for each in factors)


def interval_perturbations(radii: InputAffine, sizes: Array, apart: bool) -> list[Perturbation]:
    """Perturbations that cover an error of at most `radii` in each entry of a table.

    There is one for each entry if they are kept `apart`, and otherwise one for each column, by
    (Σ ρᵢ·|sᵢ|)² ≤ (Σ ρᵢ·aᵢ)·(Σ ρᵢ·sᵢ² / aᵢ). That holds for any positive `sizes` a, and is tight
    where the |sᵢ| are in proportion to them.
    """
    found, axes = [], np.eye(radii.table.shape[1])
    for i, k in np.argwhere((radii.table != 0).any(axis=1)).tolist():
        table = np.zeros((len(radii.table), 1, 1))
        table[i] = 1.0
        rows = np.flatnonzero(radii.table[i, :, k] != 0)
        for group in rows[:, None] if apart else [rows]:
            radius, size = rational_array(radii.table[i, group, k]), rational_array(sizes[group])
            weights = np.array([rounded_up(w) for w in (radius @ size) * radius / size])
            found.append(
                Perturbation(InputAffine(radii.exponents[[k]], table), axes[:, group], weights)
            )
    return found


def rounded_up(number: Any) -> float:
    """A float that is no less than a rational."""
    return float(np.nextafter(to_float(number), np.inf))
