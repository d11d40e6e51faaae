"""The channel from a disturbance w to an output z, and the LMIs that bound its norms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.arrays import Array, shape_text
from ..._base.errors import InputError
from ..._base.exact import rational_matrix
from ..._proof.linear.norms import DrivenLoop, dissipation, proves_h2, proves_hinf
from ..._proof.linear.regions import closed_loop
from .._arguments import Plants, as_columns, as_rows, vertices
from .._placement.characteristic import to_floats
from .._placement.gain_norms import size_of
from .._regions.lmi import MARGIN, Iterate, negative, weighted_square
from .._regions.region import stability
from .system_norms import DrivenSystem, h2_norm, hinf_norm

H2, HINF = "H₂", "H∞"
# An inequality of order 1 that holds by less than this in floats may fail the exact check.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class PerformanceChannel:
    """The plant is driven by E w, and z = C x + D u + F w. `kind` is the norm, H₂ or H∞.

    Each matrix is a stack, with one for each vertex of the polytope.
    """

    kind: str
    E: Array
    C: Array
    D: Array
    F: Array
    discrete: bool

    @classmethod
    def read(
        cls, kind: str, plants: Plants, E: Any, C: Any, D: Any, F: Any, suffix: str = ""
    ) -> "PerformanceChannel":
        """The stacks may still differ in length. `suffix` ends the names of C, D and F."""
        n, m = plants.B.shape[1:]
        c, d, f = (letter + suffix for letter in "CDF")
        if C is None and D is None:
            C, D = np.eye(n + m, n), np.eye(n + m, m, -n)
        elif C is None or D is None:
            raise InputError(
                f"Give both {c} and {d} of z = {c} x + {d} u, or neither for z = (x, u)."
            )
        E = np.array([as_columns(M, "E", n) for M in vertices(np.eye(n) if E is None else E, "E")])
        if not E.any():
            raise InputError("E is zero: the disturbance must drive some state.")
        C = np.array([as_rows(M, c, n) for M in vertices(C, c)])
        p, q = C.shape[1], E.shape[2]
        D = [_shaped(M, d, (p, m), c, "input") for M in vertices(D, d)]
        F = [_shaped(M, f, (p, q), c, "disturbance") for M in vertices(0 if F is None else F, f)]
        return cls(kind, E, C, np.array(D), np.array(F), bool(plants.discrete))

    def matrices(self) -> dict[str, Array]:
        return {"E": self.E, "C": self.C, "D": self.D, "F": self.F}

    def mapped(self, change: Any) -> "PerformanceChannel":
        return replace(self, **{name: change(M) for name, M in self.matrices().items()})

    def proves(self, X: Any, plants: Plants, K: Array, bound: float) -> bool:
        """Whether X proves this bound for the gain K, in rational arithmetic."""
        stacks = plants.A, plants.B, self.E, self.C, self.D, self.F
        loops = [
            DrivenLoop.of(A, B, E, C, D, F, K) for A, B, E, C, D, F in zip(*stacks, strict=True)
        ]
        return (proves_h2 if self.kind == H2 else proves_hinf)(X, loops, bound, self.discrete)

    def systems(self, iterate: Iterate) -> list[DrivenSystem]:
        """The closed loop at each vertex, in the iterate's coordinates."""
        T = rational_matrix(iterate.T)
        return [
            # A good gain all but cancels C, so C − D K is formed exactly.
            DrivenSystem(
                A, iterate.into(E), to_floats(closed_loop(C, D, iterate.K) * T), F, self.discrete
            )
            for A, E, C, D, F in zip(iterate.closed, self.E, self.C, self.D, self.F)
        ]

    def measure(self, system: DrivenSystem) -> float:
        return (h2_norm if self.kind == H2 else hinf_norm)(system)

    def norm(self, iterate: Iterate) -> float:
        """The norm in floats, at the worst vertex."""
        return max(map(self.measure, self.systems(iterate)))

    def _dissipation(
        self, iterate: Iterate, X: Any, Y: Any, block: Any
    ) -> list[tuple[Any, Any, Any, Array]]:
        """N, G, C X and F F' at each vertex, with N brought to order 1."""
        ((L, M),) = stability(self.discrete)._blocks
        parts = []
        for (A, E, C, F, _), D, AX in zip(self.systems(iterate), self.D, iterate.products(X, Y)):
            CX = C @ X - (D * iterate.inputs[1]) @ Y
            N, G = dissipation(X, AX, CX, E @ E.T, F @ E.T, self.discrete, block)
            S = iterate.weight(L, M, A)
            parts.append((S @ N @ S, G @ S, CX, F @ F.T))
        return parts

    def bound(self, iterate: Iterate) -> float:
        """The norm that the iterate's X proves as far as floats can tell, or infinity."""
        X, Y = np.eye(len(iterate.T)), np.zeros(iterate.K.shape)
        parts = self._dissipation(iterate, X, Y, np.block)
        if not all(np.linalg.eigvalsh(N)[-1] < -_ROUNDING for N, *_ in parts):
            return np.inf
        if self.kind == H2:
            return max(size_of(C) for _, _, C, _ in parts)
        levels = [FF - G @ np.linalg.solve(N, G.T) for N, G, _, FF in parts]
        return float(np.sqrt(np.abs(np.linalg.eigvalsh(levels)).max()))

    def dominating(self, iterate: Iterate) -> Iterate:
        """The iterate, with X scaled to exceed the Gramian and give about the least bound."""
        while (bound := self.bound(iterate)) == np.inf:
            iterate = iterate.scaled(4)
        for factor in (1 / 16, 1 / 2, 2):
            while (lower := self.bound(scaled := iterate.scaled(factor))) < 0.99 * bound:
                iterate, bound = scaled, lower
        return iterate

    def step(self, iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
        """Minimise the bound."""
        import cvxpy as cp

        level = cp.Variable()
        return level, self.below(iterate, X, Y, self.bound(iterate), level)

    def below(self, iterate: Iterate, X: Any, Y: Any, unit: float, level: Any) -> list[Any]:
        """The constraints that the norm is below unit·√level."""
        import cvxpy as cp

        constraints = []
        for N, G, CX, FF in self._dissipation(iterate, X, Y, cp.bmat):
            if self.kind == H2:
                square, schur = weighted_square(CX / unit, X)
                constraints += [square <= level, schur, negative(N, MARGIN)]
            else:
                corner = FF / unit**2 - level * np.eye(len(FF))
                matrix = cp.bmat([[N, G.T / unit], [G / unit, corner]])
                constraints.append(negative(matrix, MARGIN / 10))
        return constraints


def _shaped(matrix: Array, name: str, shape: tuple[int, int], rows_of: str, what: str) -> Array:
    """A matrix of this shape. A flat list serves for one row or column, and 0 for zeros."""
    rows, columns = shape
    if matrix.ndim == 0 and not matrix:
        return np.zeros(shape)
    flat = matrix.ndim < 2 and 1 in shape and matrix.size == rows * columns
    if not flat and matrix.shape != shape:
        raise InputError(
            f"{name} is {shape_text(matrix)}: it must be {rows}×{columns}, with a row for each "
            f"row of {rows_of} and a column for each {what}."
        )
    return matrix.reshape(shape)
