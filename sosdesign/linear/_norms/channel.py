"""The channel from a disturbance w to an output z, and the LMIs that bound its norms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_array, shape_text
from ..._base.errors import InputError
from ..._proof.linear.regions import region_matrix
from .._arguments import as_columns, as_rows
from .._placement.gain_norms import size_of
from .._regions.lmi import MARGIN, Iterate, negative, weighted_square
from .._regions.region import stability


@dataclass(frozen=True)
class PerformanceChannel:
    """The plant is driven by E w, and z = C x + D u + F w. `kind` is the norm, H₂ or H∞."""

    kind: str
    E: Array
    C: Array
    D: Array
    F: Array
    discrete: bool

    @classmethod
    def read(
        cls, kind: str, n: int, m: int, E: Any, C: Any, D: Any, F: Any, discrete: bool
    ) -> "PerformanceChannel":
        E = np.eye(n) if E is None else as_columns(E, "E", n)
        if C is None and D is None:
            C, D = np.eye(n + m, n), np.eye(n + m, m, -n)
        elif C is None or D is None:
            raise InputError("Give both C and D of z = C x + D u, or neither for z = (x, u).")
        C = as_rows(C, "C", n)
        if not E.any():
            raise InputError("E is zero: the disturbance must drive some state.")
        F = _shaped(0 if F is None else F, "F", len(C), E.shape[1], "disturbance")
        return cls(kind, E, C, _shaped(D, "D", len(C), m, "input"), F, discrete)

    def output(self, iterate: Iterate) -> Array:
        """The closed loop's C, in the iterate's coordinates."""
        return (self.C - self.D @ iterate.K) @ iterate.T

    def _dissipation(
        self, iterate: Iterate, X: Any, Y: Any, block: Callable[..., Any]
    ) -> list[tuple[Any, Any]]:
        """(N, G) at each vertex. N ≺ 0 says that X exceeds the Gramian of the disturbance, and
        [[N, G'], [G, F F' − γ² I]] ≺ 0 is the bounded real lemma."""
        E, ((L, M),) = iterate.into(self.E), stability(self.discrete)._blocks
        CX = self.C @ iterate.T @ X - self.D @ iterate.effort(X, Y)
        if self.discrete:
            drive, G = np.vstack([E, 0 * E]), block([[self.F @ E.T, CX]])
        else:
            # The half-plane's inequality is half of A X + X A'.
            drive, G, M = E, CX + self.F @ E.T, 2 * M
        pairs = []
        for closed, AX in zip(iterate.closed, iterate.products(X, Y)):
            S = iterate.weight(L, M, closed)
            pairs.append((S @ (region_matrix(L, M, X, AX, block) + drive @ drive.T) @ S, G @ S))
        return pairs

    def _at(self, iterate: Iterate) -> list[tuple[Array, Array]] | None:
        """(N, G) for the iterate's own design, or None if an N is not negative definite."""
        pairs = self._dissipation(
            iterate, np.eye(len(iterate.T)), np.zeros(iterate.K.shape), np.block
        )
        return pairs if all(np.linalg.eigvalsh(N)[-1] < 0 for N, _ in pairs) else None

    def dominating(self, iterate: Iterate) -> Iterate:
        """The iterate, with X scaled until it just exceeds the Gramian."""
        while self._at(iterate) and self._at(smaller := iterate.scaled(1 / 16)):
            iterate = smaller
        while not self._at(iterate):
            iterate = iterate.scaled(4)
        return iterate.scaled(2)

    def bound(self, iterate: Iterate) -> float:
        """The norm that the iterate's X proves, or infinity."""
        if not (pairs := self._at(iterate)):
            return np.inf
        if self.kind == "H₂":
            return size_of(self.output(iterate))
        levels = [self.F @ self.F.T - G @ np.linalg.solve(N, G.T) for N, G in pairs]
        return float(np.sqrt(max(0, np.linalg.eigvalsh(levels).max())))

    def step(self, iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
        """Minimise the bound."""
        import cvxpy as cp

        level = cp.Variable()
        return level, self.below(iterate, X, Y, self.bound(iterate), level)

    def below(self, iterate: Iterate, X: Any, Y: Any, unit: float, level: Any) -> list[Any]:
        """The constraints that the norm is below unit·√level."""
        import cvxpy as cp

        pairs = self._dissipation(iterate, X, Y, cp.bmat)
        if self.kind == "H₂":
            CX = self.C @ iterate.T @ X - self.D @ iterate.effort(X, Y)
            square, schur = weighted_square(CX / unit, X)
            return [square <= level, schur, *(negative(N, MARGIN) for N, _ in pairs)]
        corner = self.F @ self.F.T / unit**2 - level * np.eye(len(self.C))
        matrices = [cp.bmat([[N, G.T / unit], [G / unit, corner]]) for N, G in pairs]
        return [negative(matrix, MARGIN / 10) for matrix in matrices]


def _shaped(value: Any, name: str, rows: int, columns: int, what: str) -> Array:
    """A matrix of this shape. A flat list serves for one row or column, and 0 for zeros."""
    matrix = as_array(value, name)
    if matrix.ndim == 0 and not matrix:
        return np.zeros((rows, columns))
    flat = matrix.ndim < 2 and 1 in (rows, columns) and matrix.size == rows * columns
    if not flat and matrix.shape != (rows, columns):
        raise InputError(
            f"{name} is {shape_text(matrix)}: it must be {rows}×{columns}, with a row for each "
            f"row of C and a column for each {what}."
        )
    return matrix.reshape(rows, columns)
