"""The polynomial type from which programs are assembled."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

import numpy as np

from .._base.arrays import Array
from .monomials import evaluate_monomials, unique_rows


class Polynomial:
    """Σₖ values[k] · unknown[columns[k]] · x^exponents[k], where unknown 0 is the number 1.

    This is a sparse matrix of coefficients in coordinate form, so a sum is a concatenation and a
    product is a broadcast. Like terms may stand apart until `merged` is called. Vectors and
    matrices of polynomials are numpy arrays of objects, and work with ``@``.
    """

    __slots__ = ("columns", "exponents", "values")

    def __init__(self, exponents: Array, values: Any, columns: Any = None) -> None:
        self.exponents: Array = np.asarray(exponents, dtype=np.int16)
        self.values: Array = np.asarray(values, dtype=float)
        self.columns: Array = (
            np.zeros(len(self.values), np.int64) if columns is None else np.asarray(columns)
        )

    @classmethod
    def constant(cls, value: float, n: int) -> Self:
        """A number, as a polynomial in n variables."""
        return cls(np.zeros((1, n), np.int16), [value])

    @classmethod
    def sum(cls, parts: Sequence["Polynomial"]) -> Self:
        """The sum of one or more polynomials, in a single step."""
        return cls(
            np.concatenate([part.exponents for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.columns for part in parts]),
        )

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.exponents.shape[1]

    @property
    def is_known(self) -> bool:
        """Whether no coefficient holds an unknown."""
        return not self.columns.any()

    def part(self, *, known: bool) -> "Polynomial":
        """The terms with no unknown, or the others."""
        keep = (self.columns == 0) == known
        return Polynomial(self.exponents[keep], self.values[keep], self.columns[keep])

    def merged(self) -> "Polynomial":
        """The same polynomial with like terms added up, and zeros dropped."""
        _, monomial = unique_rows(self.exponents)
        keys = monomial * (self.columns.max(initial=0) + 1) + self.columns
        _, first, term = np.unique(keys, return_index=True, return_inverse=True)
        values = np.bincount(term, self.values, len(first))
        keep = first[values != 0]
        return Polynomial(self.exponents[keep], values[values != 0], self.columns[keep])

    def coefficients(self, exponents: Array) -> Array:
        """The coefficients of these monomials, in a polynomial with no unknowns."""
        first, which = unique_rows(np.vstack([exponents, self.exponents]))
        sums = np.bincount(which[len(exponents) :], self._known_values(), len(first))
        return sums[which[: len(exponents)]]

    def resolved(self, unknowns: Array) -> "Polynomial":
        """The polynomial that these values of the unknowns give. ``unknowns[0]`` is 1."""
        return Polynomial(self.exponents, self.values * unknowns[self.columns]).merged()

    def derivative(self, i: int) -> "Polynomial":
        """The partial derivative by variable i."""
        keep = self.exponents[:, i] > 0
        exponents = self.exponents[keep]
        values = self.values[keep] * exponents[:, i]
        exponents[:, i] -= 1
        return Polynomial(exponents, values, self.columns[keep])

    def compose(self, *images: "Polynomial") -> "Polynomial":
        """Put a polynomial with no unknowns in the place of each variable."""
        one = Polynomial.constant(1.0, images[0].n)
        powers = {(0,) * self.n: one}

        def image(monomial: tuple[int, ...]) -> Polynomial:
            if monomial not in powers:
                i = next(i for i, power in enumerate(monomial) if power)
                lower = (*monomial[:i], monomial[i] - 1, *monomial[i + 1 :])
                powers[monomial] = (image(lower) * images[i]).merged()
            return powers[monomial]

        first, which = unique_rows(self.exponents)
        parts = [one * 0.0]
        for k, monomial in enumerate(self.exponents[first].tolist()):
            values, columns = self.values[which == k], self.columns[which == k]
            factor = Polynomial(np.zeros((len(values), one.n)), values, columns)
            parts.append(factor * image(tuple(monomial)))
        return Polynomial.sum(parts).merged()

    def weighted(self, weights: Array) -> "Polynomial":
        """The constant Σₖ weights[k] · (coefficient of term k): a value or a mean, say."""
        return Polynomial(np.zeros_like(self.exponents), self.values * weights, self.columns)

    def __call__(self, points: Array) -> Array:
        """The values at points, one in each row, of a polynomial with no unknowns."""
        return evaluate_monomials(self.exponents, np.atleast_2d(points)) @ self._known_values()

    def __add__(self, other: Any) -> "Polynomial":
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, Polynomial):
            if other == 0:
                return self
            other = Polynomial.constant(other, self.n)
        return Polynomial.sum([self, other])

    def __mul__(self, other: Any) -> "Polynomial":
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, Polynomial):
            keep = slice(None if other else 0)
            return Polynomial(self.exponents[keep], self.values[keep] * other, self.columns[keep])
        if not (self.is_known or other.is_known):
            if not _FIRST_ORDER.get():
                raise ValueError("a product of two unknown polynomials is not affine")
            return self.part(known=True) * other + self.part(known=False) * other.part(known=True)
        a, b = (p.merged() if len(p.values) > _MERGE_ABOVE else p for p in (self, other))
        values = np.outer(a.values, b.values).ravel()
        return Polynomial(
            (a.exponents[:, None] + b.exponents).reshape(len(values), self.n),
            values,
            (a.columns[:, None] + b.columns).ravel(),
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Polynomial":
        return self * -1.0

    def __sub__(self, other: Any) -> "Polynomial":
        return self + -other

    def __rsub__(self, other: Any) -> "Polynomial":
        return -self + other

    def __truediv__(self, number: float) -> "Polynomial":
        return self * (1.0 / number)

    def __pow__(self, power: int) -> "Polynomial":
        result = Polynomial.constant(1.0, self.n)
        for _ in range(power):
            result = result * self
        return result

    def _known_values(self) -> Array:
        if not self.is_known:
            raise ValueError("the polynomial still holds unknowns")
        return self.values


# Below this many terms, merging a factor costs more than the longer product does.
_MERGE_ABOVE = 64
_FIRST_ORDER = ContextVar("first_order", default=False)


@contextmanager
def first_order() -> Iterator[None]:
    """Take the unknowns to be small changes, so that a product of two of them is dropped."""
    token = _FIRST_ORDER.set(True)
    try:
        yield
    finally:
        _FIRST_ORDER.reset(token)


def vector(entries: Iterable[Any]) -> Array:
    """Polynomials, ours or flint's, as a one-dimensional array of objects."""
    return np.fromiter(entries, dtype=object)


def times(factor: Any, entries: Iterable[Any]) -> Array:
    """A polynomial times a vector. Never write ``p * array``: numpy unpacks a flint polynomial."""
    return vector(factor * entry for entry in entries)


def variables(n: int) -> Array:
    """The n variables, as a vector of polynomials."""
    return vector(Polynomial(row[None], [1.0]) for row in np.eye(n, dtype=np.int16))
