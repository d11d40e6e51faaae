"""The relative gain array, and the pairing of inputs with outputs that it suggests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from ..._base.arrays import Array, as_number, as_square, frozen
from ..._base.errors import InputError
from ..._base.exact import rational_matrix, to_float
from ..._base.report import Report, Rows, numbers
from .._models.from_control import (
    ORIGIN_TOLERANCE,
    as_system,
    in_half_plane,
    read_entries,
    sampling_time,
    snap_to_origin,
)
from .._models.polynomials import root_radius

# A relative gain this large means that rounding alone separates the matrix from a singular one.
_SINGULAR = 1e12
# The limit at zero frequency is taken here, in exact arithmetic, so that integrators are allowed.
_NEARLY_ZERO = fmpq(1, 2**300)
_NEGLIGIBLE = 1e-60


@dataclass(frozen=True, repr=False, eq=False)
class RelativeGain(Report):
    """The relative gains Λ = H ∘ (H⁻¹)ᵀ, with a row for each output and a column for each input.

    Attributes
    ----------
    matrix : ndarray
        Complex away from zero frequency.
    pairing : tuple of int, or None
        ``pairing[i]`` is the input, counted from 0, for output i. Of the pairings whose relative
        gains all have a positive real part, it has the least Σ|λ − 1|. None if there is none.
    interaction : ndarray
        Balchen's interaction indices, Δ = 1 − 1/λ. A pairing with |Δ| above 0.8 interacts strongly.
    """

    matrix: Array
    pairing: tuple[int, ...] | None
    interaction: Array

    def _title(self) -> str:
        return "Relative gain array"

    def _rows(self) -> Rows:
        pairs = ", ".join(f"u{j + 1} → y{i + 1}" for i, j in enumerate(self.pairing or ()))
        return [
            ["Λ", numbers(self.matrix)],
            ["pairing", pairs or "none has positive relative gains"],
        ]


def relative_gain_array(plant: Any, frequency: float = 0.0) -> RelativeGain:
    """The relative gain array of a square gain matrix, or of a system at one frequency.

    Parameters
    ----------
    plant : array_like, TransferFunction or StateSpace
        A system may have integrators: at zero frequency the limit is taken.
    frequency : float
        In radians per unit of time.

    Examples
    --------
    >>> result = relative_gain_array([[0.9033, -0.9137], [0.9366, -0.9262]])
    >>> result.matrix[0].round(2).tolist(), result.pairing
    ([-43.72, 44.72], (1, 0))
    """
    from scipy.optimize import linear_sum_assignment

    frequency = as_number(frequency, "frequency")
    if hasattr(plant, "ninputs"):
        real, imaginary = _gains(as_system(plant, "plant"), frequency)
    else:
        real = rational_matrix(as_square(plant, "The gain matrix"))
        imaginary = real * 0
    n, X, Y = real.nrows(), np.array(real.tolist()), np.array(imaginary.tolist())
    whole = fmpq_mat(np.block([[X, -Y], [Y, X]]).tolist())
    matrix = np.full((n, n), np.inf)
    if whole.det():
        inverse = np.array(whole.inv().tolist())
        U, V, floats = inverse[:n, :n].T, inverse[n:, :n].T, np.vectorize(to_float)
        matrix = floats(X * U - Y * V)
        matrix[np.abs(matrix) < _NEGLIGIBLE] = 0
        if frequency and hasattr(plant, "ninputs"):
            matrix = matrix + 1j * floats(X * V + Y * U)
    if np.abs(matrix).max() > _SINGULAR:
        raise InputError(
            "The gain matrix is singular: the outputs cannot be set independently, so it has no "
            "relative gains."
        )
    try:
        cost = np.where(matrix.real > 0, np.abs(matrix - 1), np.inf)
        pairing = tuple(linear_sum_assignment(cost)[1].tolist())
    except ValueError:
        pairing = None
    with np.errstate(divide="ignore", invalid="ignore"):
        return RelativeGain(frozen(matrix), pairing, frozen(1 - 1 / matrix))


def _gains(system: Any, frequency: float) -> tuple[fmpq_mat, fmpq_mat]:
    """The real and imaginary parts of the frequency response."""
    if system.ninputs != system.noutputs:
        raise InputError(f"The plant is {system.noutputs}×{system.ninputs}: it must be square.")
    dt = sampling_time(system)
    if frequency:
        point = np.exp(1j * frequency * dt) if dt else 1j * frequency
        with np.errstate(all="ignore"):
            H = np.asarray(system(point, squeeze=False, warn_infinite=False))
        if not np.isfinite(H).all():
            raise InputError("The plant has a pole at this frequency.")
        return rational_matrix(H.real), rational_matrix(H.imag)

    def steady(entry: Any) -> fmpq:
        num, den = (part.cleaned() for part in in_half_plane(entry, dt))
        num, den = (snap_to_origin(p, root_radius(den), ORIGIN_TOLERANCE) for p in (num, den))
        return num(_NEARLY_ZERO) / den(_NEARLY_ZERO)

    real = fmpq_mat([[steady(entry) for entry in row] for row in read_entries(system)])
    return real, real * 0
