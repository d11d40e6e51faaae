"""The characteristic polynomial of two decentralised loops, and Routh's test of it.

A discrete loop is judged through the bilinear transform, which takes the unit disc to Re s < 0.
"""

from collections.abc import Sequence
from typing import Any

from flint import fmpq_poly

from ..._base.arrays import Array
from ..._base.exact import rational, rational_matrix
from .regions import closed_loop

# A numerator and a denominator.
Quotient = tuple[fmpq_poly, fmpq_poly]


def is_hurwitz(p: fmpq_poly) -> bool:
    """Whether every root is in the open left half plane, by Routh's test in exact arithmetic."""
    n = p.degree()
    upper = fmpq_poly([c if (n - k) % 2 == 0 else 0 for k, c in enumerate(p.coeffs())])
    lower = p - upper
    for degree in range(n - 1, -1, -1):
        if lower.degree() != degree or (lower[degree] > 0) != (upper[degree + 1] > 0):
            return False
        upper, lower = lower, upper % lower
    return n >= 0


def to_half_plane(p: fmpq_poly, degree: int, dt: float) -> fmpq_poly:
    """p(z)·(1 − s·dt/2)^degree at z = (1 + s·dt/2)/(1 − s·dt/2): the disc becomes Re s < 0."""
    half = fmpq_poly([0, rational(dt) / 2])
    return substituted(p, degree, 1 + half, 1 - half)


def substituted(p: fmpq_poly, degree: int, top: fmpq_poly, bottom: fmpq_poly) -> fmpq_poly:
    """p(top/bottom)·bottom^degree."""
    terms = (c * top**k * bottom ** (degree - k) for k, c in enumerate(p.coeffs()) if c)
    return sum(terms, fmpq_poly())


def terms_of_states(A: Array, B: Array, C: Array, D: Array, dt: float) -> list[fmpq_poly]:
    """d, d·P₁₁, d·P₂₂ and d·det P for a 2×2 state-space plant P, with d = det(sI − A)."""
    d = rational_matrix(A).charpoly()
    # det(sI − A + b c) = d·(1 + c (sI − A)⁻¹ b).
    n11, n12, n21, n22 = (
        closed_loop(A, B[:, [j]], C[[i]]).charpoly() + d * (rational(D[i, j]) - 1)
        for i in (0, 1)
        for j in (0, 1)
    )
    terms = [d, n11, n22, (n11 * n22 - n12 * n21) // d]
    return [to_half_plane(term, len(A), dt) for term in terms] if dt else terms


def terms_of_entries(entries: Sequence[Quotient]) -> list[fmpq_poly]:
    """The same for a transfer matrix in s, given row by row.

    d is the least common denominator of all minors, which is det(sI − A) of every minimal
    realisation.
    """
    (n11, d11), (n12, d12), (n21, d21), (n22, d22) = entries
    det = n11 * n22 * d12 * d21 - n12 * n21 * d11 * d22, d11 * d12 * d21 * d22
    d = fmpq_poly([1])
    for num, den in (*entries, det):
        lowest = den // den.gcd(num)
        d *= lowest // d.gcd(lowest)
    return [d, *(num * d // den for num, den in (entries[0], entries[3], det))]


def characteristic(terms: list[Any], first: tuple[Any, Any], second: tuple[Any, Any]) -> Any:
    """d·d₁·d₂·det(I + P·diag(n₁/d₁, n₂/d₂)), whose roots are all the closed loop's poles."""
    (d, p11, p22, det), (n1, d1), (n2, d2) = terms, first, second
    return (d * d1 + p11 * n1) * d2 + (p22 * d1 + det * n1) * n2


def stable_polynomial(
    terms: list[fmpq_poly], states: int, controllers: Sequence[Quotient], dt: float
) -> fmpq_poly | None:
    """The characteristic polynomial in s, if the loop is well posed and internally stable.

    The plant has these `terms` and so many `states`. The controllers are in z if `dt` is not 0.
    """
    degrees = [den.degree() for _, den in controllers]
    first, second = (
        (to_half_plane(num, degree, dt), to_half_plane(den, degree, dt)) if dt else (num, den)
        for (num, den), degree in zip(controllers, degrees)
    )
    chi = characteristic(terms, first, second)
    # A lost degree is a pole at infinity, or at z = −1.
    return chi if chi.degree() == states + sum(degrees) and is_hurwitz(chi) else None
