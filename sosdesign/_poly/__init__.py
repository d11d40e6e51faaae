"""Polynomials whose coefficients are affine in the unknowns of a program."""

from .exact import exact_polynomial, exact_terms, exact_variables, to_exact, to_floats
from .monomials import count_monomials, embed, evaluate_monomials, monomials, unique_rows
from .polynomial import Polynomial, first_order, times, variables, vector
from .symbolic import to_sympy

__all__ = [
    "Polynomial",
    "count_monomials",
    "embed",
    "evaluate_monomials",
    "exact_polynomial",
    "exact_terms",
    "exact_variables",
    "first_order",
    "monomials",
    "times",
    "to_exact",
    "to_floats",
    "to_sympy",
    "unique_rows",
    "variables",
    "vector",
]
