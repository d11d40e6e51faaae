"""Functions that have no rational value, to far more digits than any verdict needs.

They avoid the ball arithmetic that the proof relies on.
"""

from functools import cache
from math import prod
from typing import Any

import numpy as np
from flint import fmpq, fmpz, fmpz_mat

from ..._base.arrays import Array
from ..._base.exact import as_floats, rational

_BITS = 512
# A series of this many terms is summed for a matrix that is halved to below 2^-_SMALL.
_TERMS, _SMALL = 16, 16
_FLOAT_TERMS, _FLOAT_SMALL = 9, 3


def formula_value(tree: tuple[Any, ...], point: Any) -> fmpq:
    """The value of a term of a plant's equations. It is exact where that is rational."""
    kind, first = tree[:2]
    if kind in ("number", "variable"):
        return rational(first) if kind == "number" else point[first]
    if kind == "power":
        return formula_value(first, point) ** tree[2]
    parts = [formula_value(part, point) for part in tree[1:] if isinstance(part, tuple)]
    if kind in ("min", "max", "abs"):
        return abs(parts[0]) if kind == "abs" else (min if kind == "min" else max)(parts)
    if kind in ("sum", "product"):
        return sum(parts, fmpq(0)) if kind == "sum" else prod(parts, start=fmpq(1))
    context = _context()
    argument = context.mpf(int(parts[0].p)) / int(parts[0].q)
    value = argument ** tree[2] if kind == "root" else getattr(context, kind)(argument)
    if (
        not (isinstance(value, context.mpf) and context.isfinite(value))
        or abs(value.exp) > 100 * _BITS
    ):
        raise OverflowError
    return fmpq(int(value.man)) * fmpq(2) ** int(value.exp) * int(context.sign(value))


def mean_exponential(M: Array) -> Array:
    """∫₀¹ exp(M·s) ds for a stack of matrices of floats, or for a stack of one of rationals.

    It is a series for M / 2ᵏ, doubled k times by φ(2M) = φ(M) + φ(M)·M·φ(M) / 2.
    """
    if M.dtype == object:
        return _precise_mean_exponential(M[0])[None]
    # The spectral radius of |M|, unlike a norm, does not depend on the states' units.
    largest = np.where(np.isfinite(M), np.abs(M), 0.0).max(axis=0)
    halvings = _halvings(np.abs(np.linalg.eigvals(largest)).max(), _FLOAT_SMALL)
    M, one = M / 2.0**halvings, np.eye(M.shape[-1])
    mean = one
    for k in range(_FLOAT_TERMS, 1, -1):
        mean = one + M @ mean / k
    for _ in range(halvings):
        mean, M = mean + mean @ M @ mean / 2, 2 * M
    return mean


def _precise_mean_exponential(M: Array) -> Array:
    """The same in fixed point."""

    def times(left: Array, right: Array) -> Array:
        whole = fmpz_mat(left.tolist()) * fmpz_mat(right.tolist())
        return np.array(whole.tolist(), object) >> _BITS

    halvings, unit = _halvings(np.abs(as_floats(M)).sum(), _SMALL), fmpz(2) ** _BITS
    M = np.frompyfunc(lambda entry: (entry * unit / 2**halvings).floor(), 1, 1)(M)
    mean = one = np.eye(len(M), dtype=int).astype(object) * int(unit)
    for k in range(_TERMS, 1, -1):
        mean = one + times(M, mean) // k
    for _ in range(halvings):
        mean, M = mean + times(times(mean, M), mean) // 2, 2 * M
    return np.frompyfunc(lambda entry: fmpq(entry, unit), 1, 1)(mean)


def _halvings(size: float, small: int) -> int:
    return int(np.clip(np.ceil(np.log2(size + 1e-300)) + small, 0, _BITS // 4))


@cache
def _context() -> Any:
    """A context of our own, so that the precision of the user's mpmath stays as it is."""
    from mpmath import MPContext

    context = MPContext()
    context.prec = _BITS
    return context
