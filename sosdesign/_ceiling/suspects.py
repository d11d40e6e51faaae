"""Where the dual of a failed program says that no controller can lower V."""

import numpy as np

from .._base.arrays import Array
from .._poly import Polynomial

# A direction with less than this share of the second moments' weight holds no suspect.
_FAINT = 1e-4


def suspects(support: Array, moments: Array, n: int) -> Array:
    """The states on which the dual of a failed program puts its weight.

    For a measure on a few states yₖ, the matrices L(y·y'·yᵢ) and L(y·y') share their generalised
    eigenvectors, and the eigenvalues are the coordinates (Henrion and Lasserre, "Detecting global
    optimality and extracting solutions in GloptiPoly").
    """
    unit = np.eye(support.shape[1], dtype=np.int16)[:n]
    pairs = unit[:, None] + unit
    second, third = (
        Polynomial(support, moments).coefficients(rows.reshape(-1, unit.shape[1]))
        for rows in (pairs, pairs + unit[:, None, None])
    )
    if not (np.isfinite(moments).all() and second.any()):
        return np.zeros((0, n))
    weights, axes = np.linalg.eigh(second.reshape(n, n))
    found = [np.zeros((0, n))]
    for rank in range(1, 1 + np.count_nonzero(weights > _FAINT * abs(weights[-1]))):
        basis = axes[:, -rank:] / np.sqrt(weights[-rank:])
        shifts = basis.T @ third.reshape(n, n, n) @ basis
        atoms = np.linalg.eigh(np.tensordot(np.cos(np.arange(n)), shifts, 1))[1]
        found.append(np.einsum("ak,iab,bk->ki", atoms, shifts, atoms))
    return np.vstack(found)[: 2 * n + 2]
