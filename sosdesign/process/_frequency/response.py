"""Frequency responses from poles and zeros, which stay accurate at any order and time scale."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import fmpq_poly

from ..._base.arrays import Array
from ..._base.exact import log_abs
from .._models.polynomials import roots, valuation

_POINTS_PER_DECADE = 30
# A resonance is sampled at these multiples of its half width, on both sides.
_AROUND_RESONANCE = np.array([0.0, 0.3, 0.6, 1.0, 1.7, 3.0, 6.0, 15.0, 50.0])
# Each zoom narrows a peak's bracket eightfold; this many leave its height exact to rounding.
_ZOOMS = 9
_PEAKS_REFINED = 12
# These 65 bits reach the last one from any bracket that floats can hold.
_SECTIONS, _SECTIONINGS = 32, 13


@dataclass(frozen=True)
class Factored:
    """±exp(log_gain)·s^(−integrators)·Π(1 − s/zero)/Π(1 − s/pole), over the roots other than 0."""

    log_gain: float
    negative: bool
    integrators: int
    zeros: Array
    poles: Array

    @classmethod
    def of(cls, num: fmpq_poly, den: fmpq_poly) -> "Factored":
        a, b = valuation(num), valuation(den)
        gain = num[a] / den[b]
        zeros, poles = roots(num.right_shift(a)), roots(den.right_shift(b))
        return cls(log_abs(gain), bool(gain < 0), b - a, zeros, poles)

    @property
    def corners(self) -> Array:
        return np.concatenate([self.zeros, self.poles])

    def log_magnitude(self, omega: Array | float) -> Array:
        """ln|G(jω)| for finite ω ≥ 0."""
        s = 1j * np.asarray(omega)[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            zeros, poles = (np.log(np.abs(1 - s / r)).sum(-1) for r in (self.zeros, self.poles))
            slope = self.integrators * np.log(omega) if self.integrators else 0.0
            return np.asarray(self.log_gain + zeros - poles - slope)

    def phase(self, omega: Array | float) -> Array:
        """The phase in radians, unwrapped from ω = 0. Roots on the axis are passed on the right."""
        start = -np.pi * self.negative - np.pi / 2 * self.integrators
        return np.asarray(start + _turn(self.zeros, omega) - _turn(self.poles, omega))

    @property
    def final_quarter_turns(self) -> int:
        """The limit of the phase at infinite frequency, in units of 90°."""
        zeros, poles = (np.where(r.real > 0, -1, 1).sum() for r in (self.zeros, self.poles))
        return int(zeros - poles - 2 * self.negative - self.integrators)

    def __call__(self, omega: Array | float) -> Array:
        """G(jω), with sizes kept within what products of floats can hold."""
        size = np.clip(np.nan_to_num(self.log_magnitude(omega)), -300, 300)
        return np.asarray(np.exp(size + 1j * self.phase(omega)))


def _turn(points: Array, omega: Array | float) -> Array:
    """How far the vectors from these points to jω have turned since ω = 0, in sum."""
    across = np.abs(points.real)
    angles = np.arctan2(np.asarray(omega)[..., None] - points.imag, across)
    angles = angles - np.arctan2(-points.imag, across)
    return np.asarray((np.where(points.real > 0, -1, 1) * angles).sum(-1))


def frequency_grid(corners: Array, decades: float = 4) -> Array:
    """Frequencies from well below to well above these roots, and closely around resonances."""
    corners = corners[np.isfinite(corners) & (corners != 0)]
    sizes = np.log10(np.abs(corners)) if corners.size else np.zeros(1)
    low, high = sizes.min() - decades, sizes.max() + decades
    sharp = corners[corners.imag > 2 * np.abs(corners.real)]
    widths = np.maximum(np.abs(sharp.real), 1e-9 * sharp.imag)
    offsets = np.outer(widths, np.concatenate([_AROUND_RESONANCE, -_AROUND_RESONANCE]))
    near = (sharp.imag[:, None] + offsets).ravel()
    sweep = np.logspace(low, high, int((high - low) * _POINTS_PER_DECADE) + 1)
    return np.unique(np.concatenate([sweep, near[near > 0]]))


def subdivided(points: Array, parts: int) -> Array:
    """Ascending points, with each gap cut into equal parts."""
    return np.concatenate(
        [points[:1], *(np.linspace(*gap, parts + 1)[1:] for gap in pairwise(points))]
    )


def supremum(size: Callable[[Array], Array], grid: Array) -> tuple[float, float]:
    """The largest value of a function, and where: the grid's highest peaks are zoomed in on."""
    grid = grid[np.append(True, np.diff(grid) > 1e-13 * grid[1:])]
    values = size(grid)
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    peaks = peaks[np.argsort(-values[peaks], kind="stable")[:_PEAKS_REFINED]]
    best = (float(values[peaks[0]]), float(grid[peaks[0]]))
    low, high = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    rows = np.arange(len(peaks))
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, 17, axis=1)
        values = size(points)
        top = values.argmax(axis=1)
        low, high = points[rows, np.maximum(top - 1, 0)], points[rows, np.minimum(top + 1, 16)]
        best = max(best, (float(values.max()), float(points.flat[values.argmax()])))
    return best


def bisect(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each of several rising functions passes zero, between positive bounds.

    `rising` gets several points for each function, along a new first axis.
    """
    shares = np.arange(1, _SECTIONS).reshape(-1, *[1] * np.ndim(low)) / _SECTIONS
    for _ in range(_SECTIONINGS):
        # Far apart, the bounds are cut on a logarithmic scale, and close by to the last bit.
        wide = low ** (1 - shares) * high**shares
        points = np.where(high / 2 > low, wide, low + shares * (high - low))
        below = np.logical_and.accumulate(rising(points) < 0)
        low, high = np.where(below, points, low).max(0), np.where(below, high, points).min(0)
    return high
