"""Lyapunov matrices in exact numbers, proposed for the check of a pole region."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from flint import acb_mat, fmpq, fmpq_mat

from ..._base.arrays import Array, frozen
from ..._base.exact import rational_matrix
from ..._base.threads import working_precision
from ..._proof.linear.regions import proves_region
from .._placement.characteristic import to_floats
from .region import Region

# Eigenvectors are tried in floats, and then with these many bits.
_PRECISIONS = (128, 384)


def gram(T: Array) -> fmpq_mat:
    """T T', exactly."""
    exact = rational_matrix(T)
    return exact * exact.transpose()


def as_fractions(X: fmpq_mat) -> Array:
    return frozen([[Fraction(int(e.p), int(e.q)) for e in row] for row in X.tolist()])


def certificate(closed: fmpq_mat, region: Region) -> fmpq_mat | None:
    """An X that proves the region for one loop, if there is one to be found with no solver."""
    candidates = _eigenvector_grams(closed)
    return next((X for X in candidates if proves_region(X, [closed], region._blocks)), None)


def _eigenvector_grams(closed: fmpq_mat) -> Iterator[fmpq_mat]:
    """V V* for the eigenvectors V, ever more precisely. In V's basis the inequality is diagonal."""
    floats = to_floats(closed)
    V = np.linalg.eig(floats)[1]
    yield gram(np.hstack([V.real, V.imag]))
    # A Jordan block has too few eigenvectors, but those of a neighbour serve.
    noise = np.random.default_rng(0).uniform(-1, 1, floats.shape) * np.abs(floats).max()
    for bits in _PRECISIONS:
        neighbour = closed + rational_matrix(noise) / 2 ** (2 * bits // 3)
        with working_precision(bits):
            V = acb_mat(neighbour).eig(right=True, algorithm="approx")[1]
            rows = [[z.real for z in row] + [z.imag for z in row] for row in V.tolist()]
            if not all(entry.is_finite() for row in rows for entry in row):
                continue
            T = fmpq_mat([[_fixed(entry, bits) for entry in row] for row in rows])
        yield T * T.transpose()


def _fixed(number: Any, bits: int) -> fmpq:
    mantissa, exponent = map(int, number.mid().man_exp())
    shift = exponent + bits
    return fmpq(mantissa << shift if shift >= 0 else mantissa >> -shift, 1 << bits)
