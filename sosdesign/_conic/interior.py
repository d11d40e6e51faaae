"""An interior-point method for large Gram matrices that few equations tie together.

A Gram matrix of side s has s²/2 entries, and far fewer equations: one for each monomial. Clarabel
factors a matrix with a row for each entry. This one eliminates the entries first, as the solvers
made for SDP do, which are under the GPL or need a licence. At a side of 70 it is some thirty times
faster. Its direction is that of Helmberg, Kojima and Monteiro, with Mehrotra's corrector. It cannot
show a program infeasible, so it is for those that are known to have a solution.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolverError
from .solve import Outcome

INTERIOR = "interior"
# The steps end at this residual and gap, or once so many in a row have come no nearer.
_ACCURACY, _MOST_STEPS, _PATIENCE = 1e-9, 80, 6
# A last iterate that is further than this from a solution is of no use even as a proposal.
_USABLE = 1e-3
# The matrices start at this multiple of the identity, which suits equations of order one.
_START = 10.0
# This share of the diagonal lets equations and free numbers be redundant.
_RIDGE = 1e-14
# The numbers in one batch of products, which fit the processor's cache.
_BATCH = 100_000


class Solved(NamedTuple):
    """The free numbers, the matrices, and the equations' duals."""

    outcome: Outcome
    free: Array
    matrices: list[Array]
    duals: Array


class _Block:
    """A matrix X and its dual Z. Row i of `A` holds the symmetric Aᵢ of the term tr(Aᵢ·X)."""

    def __init__(self, A: Any) -> None:
        self.A, self.side = A.tocsr(), round(A.shape[1] ** 0.5)
        self.X = self.Z = _START * np.eye(self.side)
        self.used = np.flatnonzero(np.diff(self.A.indptr))
        self._own, self._transposed = self.A[self.used], self.A.T.tocsr()
        # Only the rows of each Aᵢ that are not zero are multiplied. Those with about as many of
        # them go together, filled up with rows that are.
        stacked = self._own.reshape((-1, self.side)).tocsr()
        is_zero = np.diff(stacked.indptr).reshape(-1, self.side) == 0
        places, counts = np.argsort(is_zero, axis=1, kind="stable"), (~is_zero).sum(axis=1)
        self._batches = []
        for own in np.array_split(np.argsort(counts), 1 + is_zero.size * self.side // _BATCH):
            rows = places[own, : counts[own].max(initial=0)]
            self._batches.append((own, rows, stacked[(own[:, None] * self.side + rows).ravel()]))

    def adjoint(self, y: Array) -> Array:
        return np.asarray((self._transposed @ y).reshape(self.side, self.side))

    def normal(self, inverse: Array) -> Array:
        """tr(Aᵢ·X·Aⱼ·Z⁻¹), for the equations that it is in."""
        found = np.empty((len(self.used),) * 2)
        for own, rows, A in self._batches:
            products = self.X[rows].swapaxes(1, 2) @ (A @ inverse).reshape(*rows.shape, self.side)
            found[own] = (self._own @ products.reshape(len(own), self.side**2).T).T
        return found


def minimize(cost: Array, B: Any, blocks: Sequence[Any], b: Array) -> Solved:
    """The least cost'u with B·u + Σ blocks[k]·vec(Xₖ) = b, for semidefinite Xₖ and free u."""
    own, B = [*map(_Block, blocks)], B.toarray()
    u, y, best, least, last = np.zeros(len(cost)), np.zeros(len(b)), None, np.inf, 0
    # Rounding ends the steps with a matrix that is no longer definite.
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for count in range(_MOST_STEPS):
            primal, dual = b - B @ u - sum(k.A @ k.X.ravel() for k in own), cost - y @ B
            slacks = [-k.adjoint(y) - k.Z for k in own]
            gap = sum(np.vdot(k.X, k.Z) for k in own) / (1 + abs(cost @ u))
            miss = float(max(np.abs(r).max(initial=0) for r in (gap, primal, dual, *slacks)))
            if miss < least:
                best, least, last = (u, [k.X for k in own], y), miss, count
            if not miss > _ACCURACY or count > last + _PATIENCE * (1 if least < _USABLE else 3):
                break
            du, dy = _step(own, B, primal, dual, slacks)
            u, y = u + du, y + dy
    if best is None or least > _USABLE:
        raise SolverError("The interior-point method stalled far from a solution.")
    return Solved(Outcome("solved" if least <= _ACCURACY else "inaccurate", INTERIOR, last), *best)


def _step(
    own: list[_Block], B: Array, primal: Array, dual: Array, slacks: list[Array]
) -> tuple[Array, Array]:
    """Move the matrices, and return the changes of the free numbers and of the duals."""
    from scipy.linalg.lapack import dgetrf, dgetrs

    roots = [[np.linalg.inv(np.linalg.cholesky(M)) for M in (k.X, k.Z)] for k in own]
    inverses, m = [root.T @ root for _, root in roots], len(B)
    newton = np.block([[np.zeros((m, m)), B], [B.T, np.zeros((B.shape[1],) * 2)]])
    for k, inverse in zip(own, inverses):
        newton[np.ix_(k.used, k.used)] += k.normal(inverse)
    ridge = _RIDGE * np.r_[np.diag(newton)[:m] + _RIDGE, -np.ones(B.shape[1])]
    factors = dgetrf(newton + np.diag(ridge))[:2]

    def direction(targets: list[Array]) -> tuple[Array, list[tuple[Array, Array]], Array]:
        """The step with dX + X·dZ·Z⁻¹ = target, and how much of it keeps X and Z definite."""
        solved, rest = np.zeros(len(newton)), np.r_[primal, dual]
        # Each further pass takes off what rounding left of the equations.
        for count in range(3):
            solved = solved + dgetrs(*factors, rest)[0] if count else solved
            steps = []
            for k, inverse, slack, target in zip(own, inverses, slacks, targets):
                dX = target - k.X @ (dZ := slack - k.adjoint(solved[:m])) @ inverse
                steps.append(((dX + dX.T) / 2, dZ))
            moved = sum(k.A @ dX.ravel() for k, (dX, _) in zip(own, steps))
            rest = np.r_[primal - moved - B @ solved[m:], dual - solved[:m] @ B]
        falls = [
            [-np.linalg.eigvalsh(root @ move @ root.T)[0] for root, move in zip(*pair)]
            for pair in zip(roots, steps)
        ]
        return solved, steps, 1 / np.maximum(np.max(falls, axis=0), 1e-9)

    _, steps, room = direction([-k.X for k in own])
    p, d = np.minimum(room, 1.0)
    gap = sum(np.vdot(k.X, k.Z) for k in own)
    left = sum(np.vdot(k.X + p * dX, k.Z + d * dZ) for k, (dX, dZ) in zip(own, steps))
    mu = min(1.0, max(left / gap, 0.0) ** max(1, 3 * min(p, d) ** 2)) * gap
    mu /= sum(k.side for k in own)
    solved, steps, room = direction(
        [mu * W - k.X - dX @ dZ @ W for k, W, (dX, dZ) in zip(own, inverses, steps)]
    )
    p, d = np.minimum((0.9 + 0.08 * min(p, d)) * room, 1.0)
    for k, (dX, dZ) in zip(own, steps):
        k.X, k.Z = k.X + p * dX, k.Z + d * dZ
    return p * solved[m:], d * solved[:m]
