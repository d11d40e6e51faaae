"""The closed loop's characteristic polynomial, exactly, and how far it is from the target."""

from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

from ..._base.arrays import Array
from ..._base.exact import rational, rational_matrix, to_float
from ..._proof.linear.regions import closed_loop
from .._controllability import radius

# Beside poles of size r, a pole at zero is judged as if it were this fraction of r.
_SMALLEST_POLE = 1e-6


def to_floats(matrix: fmpq_mat) -> Array:
    entries = [to_float(entry) for entry in matrix.entries()]
    return np.reshape(entries, (matrix.nrows(), matrix.ncols()))


def from_roots(poles: Array) -> fmpq_poly:
    """The monic polynomial with these roots, whose pairs are exactly conjugate."""
    product = fmpq_poly([1])
    for pole in poles[poles.imag >= 0]:
        real, imaginary = rational(pole.real), rational(pole.imag)
        product *= fmpq_poly([real**2 + imaginary**2, -2 * real, 1] if imaginary else [-real, 1])
    return product


def roots(polynomial: fmpq_poly) -> Array:
    """The roots of an exact polynomial, each right to rounding however close they lie."""
    found = [complex(root) for root, count in polynomial.complex_roots() for _ in range(count)]
    return np.sort_complex(np.array(found, dtype=complex))


def matched(wanted: Array, offered: Array) -> Array:
    """For each wanted pole, the index of an offered pole of its own, nearest overall."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(np.abs(wanted[:, None] - offered))[1]


def unit_size(A: Array, poles: Array) -> float:
    """The size below which errors count absolutely: 1, or less if the whole problem is slower."""
    return min(1.0, max(radius(A), np.abs(poles).max(initial=0))) or 1.0


def coefficient_sizes(poles: Array, unit: float) -> list[fmpq]:
    """What each coefficient's error is relative to, from the constant up, less the leading 1.

    That is the coefficient of Π(s + |pole|), in which nothing cancels, with a floor for poles
    at or near zero.
    """
    plain = from_roots(-np.abs(poles) + 0j).coeffs()[::-1]
    smallest = rational(_SMALLEST_POLE * np.abs(poles).max(initial=0))
    sizes = [fmpq(1)]
    for k in range(1, len(plain)):
        sizes.append(max(plain[k], rational(unit) ** k, smallest * sizes[-1]))
    return sizes[:0:-1]


@dataclass(frozen=True)
class Target:
    """The equation det(sI − A + B K C) = Π(s − pole), on the user's own numbers."""

    A: Array
    B: Array
    C: Array
    polynomial: fmpq_poly
    sizes: list[fmpq]

    @classmethod
    def of(cls, A: Array, B: Array, C: Array | None, poles: Array) -> "Target":
        sizes = coefficient_sizes(poles, unit_size(A, poles))
        return cls(A, B, np.eye(len(A)) if C is None else C, from_roots(poles), sizes)

    def reached(self, K: Array) -> fmpq_poly:
        return closed_loop(self.A, self.B, K, self.C).charpoly()

    def residual(self, K: Array) -> list[fmpq]:
        """The relative error of each coefficient."""
        difference = self.reached(K) - self.polynomial
        return [difference[k] / size for k, size in enumerate(self.sizes)]

    def error(self, K: Array) -> float:
        if not np.isfinite(K).all():
            return np.inf
        return to_float(max(map(abs, self.residual(K))))

    def jacobian(self, K: Array) -> list[list[fmpq]]:
        """The residual's derivative in each entry of K: C adj(sI − A + B K C) B, transposed."""
        closed = closed_loop(self.A, self.B, K, self.C)
        coefficients = closed.charpoly()
        B, C = rational_matrix(self.B), rational_matrix(self.C)
        rows, term = [], B
        for k in reversed(range(len(self.A))):
            rows.append(((C * term).transpose() / self.sizes[k]).entries())
            term = closed * term + B * coefficients[k]
        return rows[::-1]
