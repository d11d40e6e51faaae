"""Exact polynomials term by term, at a cost that hardly grows with the variables that they lack.

flint hands out and takes in one exponent for every variable of the ring, and adds two polynomials
by copying both. With a thousand variables, either makes a sparse problem's time quadratic.
"""

import re
from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from .._base.arrays import Array

# Pairs of a variable's number and its power, in the order of the variables. The number 1 is ().
Monomial = tuple[tuple[int, int], ...]
Terms = list[tuple[Monomial, fmpq]]

# With more variables than this, work that is dense in the variables is avoided.
MANY_VARIABLES = 40
_POWER = re.compile(r"x([0-9]+)(?:\^([0-9]+))?")
_SIGN = re.compile(" [+-] ")


def sparse_terms(p: fmpq_mpoly) -> Terms:
    """The monomials and the coefficients. flint's text is its only sparse output."""
    texts = _SIGN.split(p.str()) if p != 0 else []
    monomials = (tuple((int(i), int(e or 1)) for i, e in _POWER.findall(text)) for text in texts)
    return list(zip(monomials, p.coeffs(), strict=True))


def from_terms(terms: Iterable[tuple[Monomial, Any]], ring: fmpq_mpoly_ctx) -> fmpq_mpoly:
    """The polynomial with these terms."""
    one = ring.constant(1)
    products = (prod((ring.gen(i) ** e for i, e in m), start=one) * c for m, c in terms)
    return total(products, one * 0)


def total(summands: Iterable[Any], zero: Any) -> Any:
    """A sum, taken pair by pair, so that no term is copied more than a few times."""
    stack = [zero]
    for count, summand in enumerate(summands, start=1):
        while count % 2 == 0:
            summand, count = summand + stack.pop(), count // 2
        stack.append(summand)
    return sum(reversed(stack[:-1]), stack[-1])


def substitute(terms: Terms, values: Any, zero: Any) -> Any:
    """A polynomial with a number, or a polynomial, in the place of each variable."""
    return total((prod(values[i] ** e for i, e in m) * c for m, c in terms), zero)


def value_at(p: fmpq_mpoly, x: Sequence[fmpq] | Array) -> fmpq:
    """The exact value at a rational point."""
    if len(x) > max(MANY_VARIABLES, 10 * len(p)):
        return substitute(sparse_terms(p), x, fmpq(0))
    return p(*x)


def variables_of(p: fmpq_mpoly) -> list[int]:
    """The variables that occur."""
    return sorted({i for m, _ in sparse_terms(p) for i, _ in m})


def multiply(a: Monomial, b: Monomial) -> Monomial:
    """The product of two monomials."""
    powers = dict(a)
    for i, e in b:
        powers[i] = powers.get(i, 0) + e
    return tuple(sorted(powers.items()))


def lowered(monomial: Monomial, i: int) -> Monomial:
    """A monomial divided by one of its variables."""
    return tuple((j, e - (j == i)) for j, e in monomial if (j, e) != (i, 1))


def to_rows(monomials: Sequence[Monomial], n: int) -> Array:
    """Monomials as rows of n exponents."""
    rows = np.zeros((len(monomials), n), np.int16)
    entries = np.array([(k, i, e) for k, m in enumerate(monomials) for i, e in m], int)
    k, i, e = entries.reshape(-1, 3).T
    rows[k, i] = e
    return rows


def from_rows(rows: Array, variables: Array | None = None) -> list[Monomial]:
    """Rows of exponents as monomials. `variables` numbers the columns, if some were left out."""
    k, i = np.divmod(np.flatnonzero(rows != 0), max(rows.shape[1], 1))
    pairs = list(zip((i if variables is None else variables[i]).tolist(), rows[k, i].tolist()))
    ends = np.cumsum(np.bincount(k, minlength=len(rows))).tolist()
    return [tuple(pairs[start:end]) for start, end in zip([0, *ends], ends)]


def support_of(p: fmpq_mpoly) -> Array:
    """A polynomial's monomials, as rows of exponents."""
    return to_rows([m for m, _ in sparse_terms(p)], p.context().nvars())
