"""Roots as time constants, with the repeated ones that rounding has split put together again."""

import numpy as np
from flint import fmpq_poly

from ..._base.arrays import Array
from .polynomials import roots

# Roots are one repeated root if, about their mean, their own polynomial is s^k to this accuracy.
_REPEATED = 1e-9


def merged_roots(p: fmpq_poly) -> Array:
    """The roots, with each cluster replaced by its mean. (1 + 0.1s)³ has no complex roots."""
    left, found = roots(p), []
    while left.size:
        left = left[np.argsort(np.abs(left - left[0]), kind="stable")]
        size = next(k for k in range(len(left), 0, -1) if _is_one_root(left[:k]))
        mean = left[:size].mean()
        found += [mean.real if abs(mean.imag) <= _REPEATED * abs(mean) else mean] * size
        left = left[size:]
    return np.array(found, dtype=complex)


def _is_one_root(cluster: Array) -> bool:
    mean = cluster.mean()
    if (cluster == cluster[0]).all():
        return True
    return bool(mean) and bool(np.abs(np.poly(cluster / mean - 1)[1:]).max() < _REPEATED)


def time_constants_of(den: fmpq_poly) -> Array:
    """−1/Re(pole), slowest first: infinite on the imaginary axis, and negative if unstable."""
    return from_rates(-merged_roots(den).real)


def from_rates(rates: Array) -> Array:
    """The reciprocals of decay rates, slowest first."""
    with np.errstate(divide="ignore"):
        return 1 / (np.sort(rates) + 0.0)
