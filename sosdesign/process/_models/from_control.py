"""python-control systems as exact polynomials, each with the doubt that rounding leaves in it.

An integrator that went through a change of basis sits at 1e-17, not at 0. Every coefficient
therefore carries an estimate of its rounding error, and one that is smaller than that is zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq_poly

from ..._base.arrays import Array, as_array, as_number
from ..._base.errors import InputError
from ..._base.exact import log_abs, rational
from ..._proof.linear.stability import to_half_plane
from .polynomials import absolute, coefficients, polynomial
from .transfer_matrix import transfer_polynomials

# A transfer function's coefficients have been through a few roundings.
_COEFFICIENT_DOUBT = 4 * np.finfo(float).eps
# State matrices have often been through a change of basis, which costs a few digits.
_MATRIX_DOUBT = 1e-12
# How many disturbed copies of the state matrices measure the effect of that doubt.
_COPIES = 3
# A pole this much slower than the fastest one is an integrator that rounding has moved.
ORIGIN_TOLERANCE = 1e-14


@dataclass(frozen=True)
class InexactPolynomial:
    """A polynomial, and changes to it of the size that rounding may have made."""

    value: fmpq_poly
    changes: tuple[fmpq_poly, ...]

    def map(self, linear: Callable[[fmpq_poly], fmpq_poly]) -> "InexactPolynomial":
        return InexactPolynomial(linear(self.value), tuple(map(linear, self.changes)))

    @property
    def doubt(self) -> fmpq_poly:
        """A bound on the error of each coefficient."""
        return sum(map(absolute, self.changes), fmpq_poly())

    def cleaned(self) -> fmpq_poly:
        return without_noise(self.value, self.doubt)


Entry = tuple[InexactPolynomial, InexactPolynomial]


def without_noise(p: fmpq_poly, doubt: fmpq_poly) -> fmpq_poly:
    """Set to zero each coefficient that is within its doubt."""
    return fmpq_poly([c if abs(c) > doubt[k] else 0 for k, c in enumerate(p.coeffs())])


def snap_to_origin(p: fmpq_poly, scale: float, tolerance: float) -> fmpq_poly:
    """Move to the origin the cluster of roots that an error of tolerance·scale could put there.

    Such an error splits a k-fold root by its k-th root, but leaves the cluster's own coefficients
    tiny. Slow stable poles are thus told apart: their sum is not tiny.
    """
    if not 0 < scale < np.inf:
        return p
    sizes = [log_abs(c) + k * np.log(scale) for k, c in enumerate(p.coeffs())]
    for k in range(p.degree(), 0, -1):
        if p[k] and max(sizes[:k]) <= sizes[k] + np.log(tolerance):
            return p - p.truncate(k)
    return p


def as_system(value: Any, name: str, *, single: bool = False) -> Any:
    """A finite TransferFunction or StateSpace, from that, a gain or (num, den)."""
    import control

    if isinstance(value, tuple) and len(value) == 2:
        num, den = (np.atleast_1d(as_array(part, name)) for part in value)
        if num.ndim != 1 or den.ndim != 1 or not num.size or not den.any():
            raise InputError(f"{name} must be (num, den): two lists of numbers, with den not zero.")
        value = control.tf(num, den, 0)
    elif isinstance(value, int | float | np.number):
        value = control.tf([as_number(value, name)], [1.0], None)
    if isinstance(value, control.StateSpace):
        for letter in "ABCD":
            as_array(getattr(value, letter), f"{name}.{letter}")
    elif isinstance(value, control.TransferFunction):
        for i, j in np.ndindex(value.noutputs, value.ninputs):
            as_array(value.num[i][j], f"{name}'s numerator")
            as_array(value.den[i][j], f"{name}'s denominator")
    else:
        raise InputError(
            f"{name} must be a python-control TransferFunction or StateSpace, or (num, den), "
            f"but is of type {type(value).__name__}."
        )
    if single and (value.noutputs, value.ninputs) != (1, 1):
        raise InputError(
            f"{name} is {value.noutputs}×{value.ninputs}: it must have one input and one output."
        )
    return value


def sampling_time(system: Any) -> float:
    """Zero in continuous time, and 1 for a discrete system that does not give its own."""
    return float(system.dt or 0)


def read_entries(system: Any) -> list[list[Entry]]:
    """The numerator and denominator of each entry, in s or z, with nothing cancelled."""
    rows, columns = range(system.noutputs), range(system.ninputs)
    if not hasattr(system, "A"):
        return [[(_read(system.num[i][j]), _read(system.den[i][j])) for j in columns] for i in rows]
    matrices = [np.asarray(m, float) for m in (system.A, system.B, system.C, system.D)]
    random = np.random.default_rng(0)
    copies = [
        [m * (1 + _MATRIX_DOUBT * random.uniform(-1, 1, m.shape)) for m in matrices]
        for _ in range(_COPIES)
    ]
    den, *nums = (
        InexactPolynomial(value, tuple(other - value for other in others))
        for value, *others in zip(*(transfer_polynomials(*each) for each in [matrices, *copies]))
    )
    return [[(nums[i * len(columns) + j], den) for j in columns] for i in rows]


def _read(descending: Array) -> InexactPolynomial:
    p = polynomial(as_array(descending, "A coefficient"))
    share = rational(_COEFFICIENT_DOUBT)
    changes = (fmpq_poly([c * share]).left_shift(k) for k, c in enumerate(p.coeffs()) if c)
    return InexactPolynomial(p, tuple(changes))


def in_half_plane(entry: Entry, dt: float) -> Entry:
    """An entry as a function of s: itself, or its bilinear transform if it is discrete."""
    if not dt:
        return entry
    degree = max(part.value.degree() for part in entry)
    num, den = (part.map(lambda p: to_half_plane(p, degree, dt)) for part in entry)
    return num, den


def transfer_function(num: fmpq_poly, den: fmpq_poly, dt: Any = 0) -> Any:
    """The nearest python-control transfer function."""
    import control

    return control.tf(coefficients(num), coefficients(den), dt)
