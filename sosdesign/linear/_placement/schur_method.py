"""Gains that place poles exactly, one Schur vector at a time.

Each step picks x and w with (A − λI) x = B w, sets K x = w, and goes on in the complement of x.
Every gain that places the poles arises this way, so repeated poles, poles shared with A and
dependent inputs need no special case. The vectors are orthonormal, so ‖K‖² is the sum of the
steps' ‖w‖², and a greedy choice gives a small gain (compare Varga, "A Schur method for pole
assignment").
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..._base.arrays import Array
from .._controllability import Movable, lengths, thin_svd

# How many random directions each step chooses among, in turn. Few give variety, many a small gain.
_CHOICES = (8, 1, 3)


def placements(plant: Movable, poles: Array) -> Iterator[Array]:
    """An endless, repeatable series of state-feedback gains with these poles, or with NaN."""
    rng = np.random.default_rng(0)
    upper = poles[poles.imag >= 0]
    A, B, Q = plant.in_user_metric()
    inputs = lengths(plant.B)
    # Poles that A has already cost nothing if they come first.
    shared = np.abs(upper[:, None] - np.linalg.eigvals(plant.A)).min(axis=1)
    for index in count():
        order = np.argsort(shared, kind="stable") if index < 2 else rng.permutation(len(upper))
        choices = _CHOICES[index // 2 % len(_CHOICES)]
        try:
            # The user's lengths make the greedy choice right, and balanced ones make it accurate.
            if index % 2:
                F = _assign(plant.A, plant.B / inputs, upper[order], rng, choices)
                yield plant.gain(F / inputs[:, None])
            else:
                yield _assign(A, B, upper[order], rng, choices) @ Q.T
        except np.linalg.LinAlgError:
            yield np.full((B.shape[1], len(Q)), np.nan)


def _assign(A: Array, B: Array, poles: Array, rng: np.random.Generator, choices: int) -> Array:
    K, basis = np.zeros(B.T.shape), np.eye(len(A))
    for pole in poles:
        n = len(A)
        shifted = A - (pole if pole.imag else pole.real) * np.eye(n)
        weight = (np.abs(shifted).max() or 1.0) / np.abs(B).max()
        null = np.linalg.qr(np.hstack([shifted, -weight * B]).conj().T, mode="complete")[0][:, n:]
        _, values, Vh = thin_svd(null[:n])
        mix = rng.standard_normal((len(values), choices))
        if pole.imag:
            mix = mix + 1j * rng.standard_normal(mix.shape)
        mix *= (values > np.finfo(float).eps ** 0.75 * values[0])[:, None]
        if choices == max(_CHOICES) and not pole.imag:
            mix = np.eye(len(values), 1)
        pairs = (null @ Vh.conj().T @ mix).T
        pairs = np.stack([pairs.real, pairs.imag], axis=2) if pole.imag else pairs[:, :, None]
        Q, R = np.linalg.qr(pairs[:, :n], mode="complete")
        width = pairs.shape[2]
        W = weight * pairs[:, n:] @ np.linalg.inv(R[:, :width])
        best = int(np.argmin((W**2).sum(axis=(1, 2))))
        K += W[best] @ (basis @ Q[best, :, :width]).T
        rest = Q[best, :, width:]
        A, B, basis = rest.T @ A @ rest, rest.T @ B, basis @ rest
    return K
