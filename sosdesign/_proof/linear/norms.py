"""Bounds on the H₂ and H∞ norms of a closed loop, from a Lyapunov matrix X.

Each inequality is convex in the loop's matrices. So it holds for a whole polytope if it holds at
the vertices, with one X.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import Array
from ..._base.exact import rational, rational_matrix
from .regions import closed_loop, entries, is_positive


class DrivenLoop(NamedTuple):
    """ẋ = A x + E w, or x⁺ in place of ẋ, with the output z = C x + F w."""

    A: fmpq_mat
    E: fmpq_mat
    C: fmpq_mat
    F: fmpq_mat

    @classmethod
    def of(cls, A: Array, B: Array, E: Array, C: Array, D: Array, F: Array, K: Array) -> Any:
        """The loop that u = −K x closes round a plant with the output z = C x + D u + F w."""
        return cls(
            closed_loop(A, B, K), rational_matrix(E), closed_loop(C, D, K), rational_matrix(F)
        )


def dissipation(
    X: Any, AX: Any, CX: Any, EE: Any, FE: Any, discrete: bool, block: Callable[..., Any] = np.block
) -> tuple[Any, Any]:
    """The matrices N and G, given A X, C X, E E' and F E' as floats, fractions or variables.

    With X ≻ 0, N ≺ 0 says that the loop is stable and that X exceeds its controllability Gramian.
    [[N, G'], [G, F F' − γ² I]] ≺ 0 is the bounded real lemma: the H∞ norm is below γ.
    """
    if discrete:
        return block([[EE - X, AX], [AX.T, -X]]), block([[FE, CX]])
    return AX + AX.T + EE, CX + FE


def proves_h2(X: Any, loops: Sequence[DrivenLoop], bound: float, discrete: bool) -> bool:
    """Whether X proves an H₂ norm of at most `bound`, for loops with F = 0."""
    X = rational_matrix(X)
    if not (0 <= bound < np.inf and is_positive(X)):
        return False
    return all(
        not any(loop.F.entries())
        and entries(loop.C * X * loop.C.transpose()).trace() <= rational(bound) ** 2
        and is_positive(-_exact_dissipation(X, loop, discrete)[0])
        for loop in loops
    )


def proves_hinf(X: Any, loops: Sequence[DrivenLoop], bound: float, discrete: bool) -> bool:
    """Whether X proves an H∞ norm of at most `bound`."""
    X = rational_matrix(X)
    if not (0 <= bound < np.inf and is_positive(X)):
        return False

    def holds(loop: DrivenLoop) -> bool:
        N, G = _exact_dissipation(X, loop, discrete)
        if not any(loop.C.entries()) and not any(loop.F.entries()):
            # The output is zero, so even a bound of zero holds once the loop is stable.
            return is_positive(-N)
        corner = entries(loop.F * loop.F.transpose())
        corner[np.diag_indices(len(corner))] -= rational(bound) ** 2
        return is_positive(-np.block([[N, G.T], [G, corner]]))

    return all(map(holds, loops))


def _exact_dissipation(X: fmpq_mat, loop: DrivenLoop, discrete: bool) -> tuple[Array, Array]:
    A, E, C, F = loop
    products = X, A * X, C * X, E * E.transpose(), F * E.transpose()
    X, AX, CX, EE, FE = map(entries, products)
    return dissipation(X, AX, CX, EE, FE, discrete)
