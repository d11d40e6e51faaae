"""Polynomials as sympy expressions. parser.py reads them."""

from collections.abc import Sequence
from typing import Any

from flint import fmpq, fmpq_mpoly

from .polynomial import Polynomial
from .sparse import sparse_terms


def to_sympy(p: Polynomial, symbols: Sequence[Any]) -> Any:
    """A polynomial with no unknowns as a sympy expression."""
    import sympy

    p = p.merged()
    return sympy.Add(
        *(
            sympy.Float(value) * sympy.Mul(*(s**e for s, e in zip(symbols, row)))
            for row, value in zip(p.exponents.tolist(), p._known_values().tolist())
        )
    )


def exact_number(number: fmpq) -> Any:
    """One of flint's rationals as one of sympy's."""
    import sympy

    return sympy.Rational(int(number.p), int(number.q))


def exact_to_sympy(p: fmpq_mpoly, symbols: Sequence[Any]) -> Any:
    """An exact polynomial as a sympy expression with rational coefficients."""
    import sympy

    return sympy.Add(
        *(sympy.Mul(exact_number(c), *(symbols[i] ** e for i, e in m)) for m, c in sparse_terms(p))
    )
