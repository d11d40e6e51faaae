"""Coordinates that owe nothing to the user's units, in which matrix equations lose few digits."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from .._arguments import Plants
from .._controllability import lengths, radius
from .._regions.feasibility import balance
from .._regions.lmi import Iterate
from .._regions.region import Region
from .channel import PerformanceChannel
from .system_norms import gramian

# The inputs and outputs are brought to order 1 this many times, with a balancing after each.
_ROUNDS = 3
# A state that drives nothing would shrink without end. This pull to its first size stops it.
_PULL = 1e-5
# Coordinates are good enough once the Gramian's condition number in them is below this.
_WELL_CONDITIONED = 1e4
_CHANGES_OF_BASIS = 4
# Every state is driven by this much, beside the inputs, so that the Gramian is definite.
_DITHER = 1e-4


def state_sizes(plants: Plants, channel: PerformanceChannel, region: Region) -> Array:
    """Each state's natural size, at which it is driven about as hard as it drives.

    This is Osborne's balancing, with one more node for all that lies outside the states.
    """
    sizes, n = balance(plants, region), len(plants.A[0])
    A, B, E, C = (np.abs(stack[0]) for stack in (plants.A, plants.B, channel.E, channel.C))
    speed = radius(plants.A[0] - channel.discrete * np.eye(n)) or 1.0
    for _ in range(_ROUNDS):
        inputs, drive, seen = B / sizes[:, None], E / sizes[:, None], C * sizes
        graph = np.zeros((n + 1, n + 1))
        graph[:n, :n] = (A - np.diag(np.diag(A))) * sizes / sizes[:, None] / speed
        graph[:n, n] = np.hstack([inputs / lengths(inputs), drive / lengths(drive).max()]).max(1)
        graph[n, :n] = seen.max(axis=0) / (seen.max() or 1.0)
        logs = _osborne(graph)
        sizes = sizes * np.exp2(np.round((logs[:n] - logs[n]) / np.log(4)))
    return sizes


def _osborne(graph: Array) -> Array:
    """The x that minimises Σ graph[i, j]² exp(x[j] − x[i]), by Newton's method.

    scipy's `matrix_balance` scales one state at a time, and stalls on a long chain of states.
    """
    from scipy.optimize import minimize

    logs, pull = 2 * np.log(graph), _PULL * np.eye(len(graph))

    def cost(x: Array) -> tuple[float, Array]:
        terms = np.exp(logs + x - x[:, None])
        return terms.sum() + x @ pull @ x / 2, terms.sum(axis=0) - terms.sum(axis=1) + pull @ x

    def hessian(x: Array) -> Array:
        terms = np.minimum(np.exp(logs + x - x[:, None]), 1e100)
        return np.diag((terms + terms.T).sum(axis=0)) - terms - terms.T + pull

    start, options = np.zeros(len(graph)), {"gtol": _PULL}
    return minimize(cost, start, jac=True, hess=hessian, method="trust-exact", options=options).x


def input_normal(iterate: Iterate, channel: PerformanceChannel, sizes: Array) -> Iterate:
    """The same stable loop, in coordinates in which all its inputs have a Gramian of about I.

    There the loop is as near to normal as its poles allow.
    """
    B, E = iterate.plants.B[0] / sizes[:, None], channel.E[0] / sizes[:, None]
    drive = np.hstack([E / lengths(E).max(), B / lengths(B), _DITHER * np.eye(len(B))])
    return whitened(iterate, sizes[:, None] * drive)


def whitened(iterate: Iterate, drive: Array) -> Iterate:
    """The same stable loop, in coordinates in which this drive has a Gramian of about I."""
    for _ in range(_CHANGES_OF_BASIS):
        X = gramian(iterate.closed[0], iterate.into(drive), bool(iterate.plants.discrete))
        scales = np.sqrt(lengths(np.diag(X)[None]))
        values, axes = np.linalg.eigh(X / scales / scales[:, None])
        values = np.maximum(np.abs(values), np.finfo(float).eps * np.abs(values).max())
        iterate = replace(iterate, T=iterate.T @ (scales[:, None] * axes * np.sqrt(values)))
        if values.max() < _WELL_CONDITIONED * values.min():
            break
    return iterate
