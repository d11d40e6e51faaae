"""Thousands of small matrix inequalities at once, by a primal-dual interior-point method.

A general solver spends longer on setting up each of these than this spends on solving it. The
direction is that of Helmberg, Kojima and Monteiro, with Mehrotra's corrector.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array

_MOST_STEPS, _TO_THE_EDGE = 30, 0.9
# A margin of this size settles a problem, and so does a gap of this share of a negative one.
_ENOUGH, _HOPELESS = 1e-6, 0.7


def widest(blocks: Sequence[Array], y: Array, most: Array) -> tuple[Array, Array]:
    """For each problem of a stack, a point 0 < y < most, and the margin that it leaves.

    A block is F[0] + Σₖ y[k]·F[1 + k]. The margin is the least eigenvalue of the first block, and
    it is raised until it is positive or cannot become so. The other blocks stay definite, and must
    be so at the start.
    """
    count, size = y.shape
    start = np.linalg.eigvalsh(_at(blocks[0], y))[:, :1]
    # The last unknown is what must be added to the first block's diagonal.
    y, cost = np.hstack([y, 1 + 2 * abs(start)]), np.eye(1, size + 1, size)
    F = [
        np.concatenate([b, np.eye(b.shape[-1]) * (k == 0) + 0 * b[:, :1]], axis=1)
        for k, b in enumerate(blocks)
    ]
    room = np.stack([y[:, :-1], most - y[:, :-1]], axis=1)
    scale = y[:, -1:, None] / blocks[0].shape[-1]
    X, x = [scale * np.linalg.inv(_at(f, y)) for f in F], scale / room
    found, todo, signs = y.copy(), np.arange(count), np.array([[1.0], [-1.0]])
    order, left = sum(b.shape[-1] for b in blocks) + 2 * size, np.ones(count)
    for _ in range(_MOST_STEPS):
        S, room = [_at(f, y) for f in F], np.stack([y[:, :-1], most[todo] - y[:, :-1]], axis=1)
        roots = [[_inverse_root(M) for M in each] for each in (X, S)]
        inverses = [R.swapaxes(1, 2) @ R for R in roots[1]]
        gap: Any = sum((a * b).sum(axis=(1, 2)) for a, b in zip([*X, x], [*S, room]))
        H: Any = sum(_flat(f[:, 1:]) @ _flat(a[:, None] @ f[:, 1:] @ b[:, None]).swapaxes(1, 2)
                for f, a, b in zip(F, X, inverses))  # fmt: skip
        H[:, range(size), range(size)] += (x / room).sum(axis=1)
        unit = abs(np.einsum("kii->ki", H)[..., None]) ** -0.5
        H = np.nan_to_num(H * unit * unit.swapaxes(1, 2)) + 1e-13 * np.eye(size + 1)
        aims, aim = [0 * each for each in X], 0 * x
        for is_last in (False, True):
            pull = sum(_flat(f[:, 1:]) @ a.reshape(len(a), -1, 1) for f, a in zip(F, aims))
            pull = pull - cost.T + np.pad((aim * signs).sum(axis=1), ((0, 0), (0, 1)))[..., None]
            dy = (unit * np.linalg.solve(H, np.nan_to_num(unit * pull)))[..., 0]
            dS, ds = [_at(f, dy) - f[:, 0] for f in F], signs * dy[:, None, :-1]
            dX = [a - M - M @ d @ inverse for a, M, d, inverse in zip(aims, X, dS, inverses)]
            dX, dx = [(d + d.swapaxes(1, 2)) / 2 for d in dX], aim - x - x * ds / room
            primal, dual = _length(roots[0], dX, dx / x), _length(roots[1], dS, ds / room)
            if not is_last:
                mu = gap[:, None, None] / order * (1 - np.minimum(primal, dual)).clip(0.15) ** 2
                aims = [mu * inverse - a @ b @ inverse for inverse, a, b in zip(inverses, dX, dS)]
                aim = (mu - dx * ds) / room
        X, x = [M + primal * d for M, d in zip(X, dX)], x + primal * dx
        y, left = y + dual[:, 0] * dy, left * (1 - primal[:, 0, 0])
        is_sound = np.isfinite(y).all(axis=1) & np.isfinite(gap)
        found[todo[is_sound]] = y[is_sound]
        is_lost = (left < 1e-3) & (gap < _HOPELESS * y[:, -1] + _ENOUGH)
        going = is_sound & (y[:, -1] > -_ENOUGH) & ~is_lost
        if not going.any():
            break
        F, X = ([each[going] for each in group] for group in (F, X))
        x, y, left, todo = x[going], y[going], left[going], todo[going]
    return found[:, :-1], -found[:, -1]


def _at(block: Array, y: Array) -> Array:
    return block[:, 0] + (y[:, None] @ _flat(block[:, 1:])).reshape(block[:, 0].shape)


def _flat(stack: Array) -> Array:
    return stack.reshape(*stack.shape[:2], -1)


def _inverse_root(M: Array) -> Array:
    """An R with R·M·R' = I."""
    try:
        return np.linalg.inv(np.linalg.cholesky(M))
    except np.linalg.LinAlgError:
        values, axes = np.linalg.eigh(np.nan_to_num(M))
        return (axes / np.sqrt(values)[:, None]).swapaxes(1, 2)


def _length(roots: Sequence[Array], moves: Sequence[Array], shares: Array) -> Array:
    """The longest step, up to 1, that keeps every block well inside its cone."""
    least = shares.min(axis=(1, 2))
    for R, move in zip(roots, moves):
        own = np.nan_to_num(R @ move @ R.swapaxes(1, 2), posinf=0, neginf=0)
        least = np.minimum(least, np.linalg.eigvalsh(own)[:, 0])
    return (_TO_THE_EDGE / np.maximum(-least, _TO_THE_EDGE))[:, None, None]
