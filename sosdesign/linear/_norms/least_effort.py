"""The least control effort that keeps one loop's H∞ norm below a level.

The effort is tr(K X K'), where X solves the bounded real lemma's Riccati equation. It bounds the
variance of u (Bernstein and Haddad, "LQG control with an H∞ performance bound: a Riccati equation
approach"). Its gradient takes one Lyapunov equation more, so a step costs far less than an LMI.
"""

import numpy as np

from ..._base.arrays import Array
from ..._base.quasi_newton import descend
from .._controllability import lengths
from .._time_limit import time_left
from .lyapunov import bounded_real
from .riccati import RiccatiProblem
from .system_norms import decay, gramian

_STEPS, _RESTARTS = 60, 4
# Gain on a state that w hardly moves would be free. This share of X is added to every state.
_FLOOR = 1e-3
# The descent ends when its last steps have saved less than this share of the effort.
_WORTHWHILE = 0.02
# A mode that z does not show costs least at the boundary of stability. It must keep this share of
# the decay that the slowest mode had at the start.
_KEPT_DECAY = 0.01
# The descent keeps this share below the level, as room for the proof.
_ROOM = 1e-4
# A residual of this share of its terms means that the Riccati equation had no solution.
_UNSOLVED = 1e-7


def least_effort(problem: RiccatiProblem, change: Array, level: float) -> Array:
    """From a change of gain whose norm is below the level, one with less effort."""
    iterate, discrete = problem.iterate, problem.channel.discrete
    level = max(level * (1 - _ROOM), (level + problem.norm(change)) / 2)
    # Each input is measured by its effect, so that their units do not matter.
    weights, base = lengths(problem.B)[:, None], iterate.K @ iterate.T
    slowest = _KEPT_DECAY * decay(problem.closed(change).A, discrete)

    def cost(change: Array) -> tuple[float, Array]:
        """The logarithm of the effort, and its gradient."""
        loop, U = problem.closed(change), weights * (base + change)
        A, E, C, F, _ = loop
        try:
            if (
                decay(A, discrete) < slowest
                or not iterate.region.contains(np.linalg.eigvals(A)).all()
            ):
                return np.inf, change
            X = bounded_real(loop, level)
            # X is the Gramian of the loop with the worst output injection L.
            corner, G = level**2 * np.eye(len(C)) - F @ F.T, C @ X + F @ E.T
            if discrete:
                corner, G = corner - C @ X @ C.T, C @ X @ A.T + F @ E.T
            L = np.linalg.solve(corner, G).T
            terms = [*([A @ X @ A.T, -X] if discrete else [A @ X, X @ A.T]), E @ E.T, L @ G]
            A, B = A + L @ C, problem.B + L @ problem.channel.D[0]
            solved = np.abs(sum(terms)).max() < _UNSOLVED * np.abs(terms).max()
            if not (solved and np.linalg.eigvalsh(corner)[0] > 0 and decay(A, discrete) > 0):
                return np.inf, change
            pull = B.T @ gramian(A.T, U.T, discrete)
        except np.linalg.LinAlgError:
            return np.inf, change
        effort = np.trace(U @ X @ U.T) + floor * (U**2).sum()
        slope = (weights * U - (pull @ A if discrete else pull)) @ X + floor * weights * U
        gradient = 2 * slope / effort
        return (np.log(effort) if effort > 0 else np.inf), gradient

    floor = 0.0
    if cost(change)[0] == np.inf:
        return change
    floor = _FLOOR * np.trace(bounded_real(problem.closed(change), level)) / len(base.T)
    # The effort can fall by orders of magnitude, and the metric must keep pace.
    for _ in range(_RESTARTS):
        X, start = bounded_real(problem.closed(change), level), cost(change)[0]
        inverse = np.linalg.inv(X + floor * np.eye(len(X)))
        metric = np.exp(start) / 2 * np.kron(np.diag(weights.ravel() ** -2.0), inverse)
        change = descend(cost, change, metric, _STEPS, _WORTHWHILE, time_left=time_left)[0]
        if not cost(change)[0] < start - _WORTHWHILE:
            break
    return change
