"""The last digits of a gain, chosen against the exact characteristic polynomial.

On a stiff plant the coefficients are small differences of huge terms. A search in floats then
ends near the answer but not on it, and even the nearest floats to the true gain can miss.
"""

import numpy as np
from flint import fmpq, fmpz_mat

from ..._base.arrays import Array
from ..._base.exact import rational
from .characteristic import Target, to_floats

# An error this small is rounding in any later use of the gain.
_SETTLED = 1e-14
# Above this error, the choice among neighbouring floats is worth a lattice reduction.
_ROUGH = 1e-11
# A step trades its relative size against the error at these rates, as powers of two. The first
# leaves alone what the gain barely moves, and the second is for when that is not enough.
_DAMPINGS = (20, 60)
_NEWTON_STEPS = 6
# Binary places kept of the Jacobian and of the residual.
_BITS = 160
# In the lattice, one unit in a gain's last place costs as much as an error of 2 to minus this.
_LAST_PLACE_BITS = 60
_LATTICE_COLUMNS = 40


def polish(target: Target, K: Array) -> tuple[Array, float]:
    """A gain near K whose exact polynomial is nearer to the target, and its error."""
    error = target.error(K)
    if not np.isfinite(error) or not K.any():
        return K, error
    for damping, enough in zip(_DAMPINGS, (_SETTLED, _ROUGH**0.5)):
        trial = K
        for _ in range(_NEWTON_STEPS):
            if error <= enough:
                break
            last, trial = trial, trial + _newton_step(target, trial, damping)
            if (reached := target.error(trial)) < error:
                K, error = trial, reached
            if not np.isfinite(reached) or np.allclose(trial, last, rtol=1e-14, atol=0):
                break
        if error > _ROUGH:
            trial = K + _lattice_step(target, K)
            if (reached := target.error(trial)) < error:
                K, error = trial, reached
    return K, error


def _fixed(number: fmpq) -> int:
    return int((number * 2**_BITS).floor())


def _linearised(target: Target, K: Array, steps: Array) -> tuple[fmpz_mat, fmpz_mat]:
    """The Jacobian for steps of these sizes, and the residual, in fixed point."""
    sizes = [rational(step) for step in steps.ravel()]
    J = [[_fixed(entry * size) for entry, size in zip(row, sizes)] for row in target.jacobian(K)]
    return fmpz_mat(J), fmpz_mat([[_fixed(entry)] for entry in target.residual(K)])


def _newton_step(target: Target, K: Array, damping: int) -> Array:
    """The damped Gauss–Newton step, least relative to each entry of K."""
    sizes = np.abs(K) + np.finfo(float).eps * np.abs(K).max()
    J, residual = _linearised(target, K, sizes)
    normal = J * J.transpose()
    for i in range(normal.nrows()):
        normal[i, i] += 4 ** (_BITS - damping)
    return -sizes * to_floats(J.transpose() * normal.solve(residual)).reshape(K.shape)


def _lattice_step(target: Target, K: Array) -> Array:
    """Whole units in the last place whose effects together cancel the residual.

    This is a closest-vector problem, solved roughly by Kannan's embedding and LLL reduction.
    """
    places = np.spacing(np.abs(K)).ravel()
    J, residual = _linearised(target, K, places)
    effects = J.transpose().tolist()
    chosen = sorted(range(K.size), key=lambda i: -max(map(abs, effects[i])))[:_LATTICE_COLUMNS]
    shift = _BITS - _LAST_PLACE_BITS - 20
    anchor = max(1, *(abs(int(entry)) >> shift for entry in residual.entries())) << 8
    rows = []
    for position, row in enumerate([*(effects[i] for i in chosen), residual.entries()]):
        tags = [0] * (len(chosen) + 1)
        tags[position] = anchor if position == len(chosen) else 1 << 20
        rows.append([int(entry) >> shift for entry in row] + tags)
    step = np.zeros(K.size)
    for row in fmpz_mat(rows).lll().tolist():
        if abs(row[-1]) == anchor:
            counts = [float(int(tag) >> 20) for tag in row[len(target.A) : -1]]
            step[chosen] = np.multiply(counts, places[chosen]) * (1 if row[-1] > 0 else -1)
            break
    return step.reshape(K.shape)
