"""A conic program as arrays, which needs no compilation on its way to Clarabel or SCS."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._base.arrays import Array


@dataclass(eq=False)
class ConeProgram:
    """Minimise cost'x + x'·curvature·x / 2, with each block of M·(1, x) in its cone.

    M has the entries `values` at `rows` and `columns`, and so does `curvature` as such a triple.
    The blocks are `zeros` rows that vanish, `signs` rows that are nonnegative, second-order cones
    of the lengths in `norms`, and the upper triangles, row by row, of semidefinite matrices with
    the `sides`. A solve fills in `point`, and `duals` for the rows that vanish.
    """

    cost: Array
    rows: Array
    columns: Array
    values: Array
    zeros: int
    signs: int
    norms: list[int]
    sides: list[int]
    curvature: tuple[Array, Array, Array] | None = None
    point: Array | None = None
    duals: Array | None = None

    def arrays(self, by_columns: bool) -> dict[str, Any]:
        """A, b, c and P of the solvers' form b − A·x ∈ K, which scales each triangle by √2."""
        start = self.zeros + self.signs + sum(self.norms)
        places, scales = [np.arange(start)], [np.ones(start)]
        for side in self.sides:
            place, scale = _triangle(side, by_columns)
            places.append(place + start)
            scales.append(scale)
            start += len(place)
        matrix, constant = self._matrix(np.concatenate(places), np.concatenate(scales))
        data = {"A": -matrix, "b": constant, "c": self.cost}
        return data if self.curvature is None else data | {"P": self._curvature()}

    def in_cvxpy(self, x: Any) -> tuple[Any, list[Any]]:
        """The cost and the constraints in a cvxpy vector. The rows that vanish come first."""
        import cvxpy as cp

        start = self.zeros + self.signs
        height = start + sum(self.norms) + sum(side * (side + 1) // 2 for side in self.sides)
        matrix, constant = self._matrix(np.arange(height), np.ones(height))
        matrix = matrix.tocsr()

        def block(rows: Array) -> Any:
            return matrix[rows] @ x + constant[rows]

        constraints = [block(np.arange(self.zeros)) == 0] if self.zeros else []
        constraints += [block(np.arange(self.zeros, start)) >= 0] if self.signs else []
        for length in self.norms:
            cone = block(np.arange(start, start := start + length))
            constraints.append(cp.norm(cone[1:]) <= cone[0])
        for side in self.sides:
            (i, j), rows = np.triu_indices(side), np.zeros((side, side), int)
            rows[i, j] = rows[j, i] = np.arange(start, start := start + len(i))
            constraints.append(block(rows.ravel()).reshape((side, side), order="C") >> 0)
        cost = self.cost @ x
        if self.curvature is not None:
            cost += cp.quad_form(x, self._curvature(), assume_PSD=True) / 2
        return cost, constraints

    def _matrix(self, places: Array, scales: Array) -> tuple[Any, Array]:
        from scipy.sparse import csc_array

        rows, values, free = places[self.rows], self.values * scales[self.rows], self.columns > 0
        entries = values[free], (rows[free], self.columns[free] - 1)
        matrix = csc_array(entries, shape=(len(places), len(self.cost)))
        matrix.eliminate_zeros()
        return matrix, np.bincount(rows[~free], values[~free], len(places)).astype(float)

    def _curvature(self) -> Any:
        from scipy.sparse import csc_array

        assert self.curvature is not None
        rows, columns, values = self.curvature
        return csc_array((values, (rows - 1, columns - 1)), shape=(len(self.cost),) * 2)


@cache
def _triangle(side: int, by_columns: bool) -> tuple[Array, Array]:
    """Where a solver wants each entry of an upper triangle, and its factor."""
    i, j = np.triu_indices(side)
    return j * (j + 1) // 2 + i if by_columns else np.arange(len(i)), np.where(i == j, 1, 2**0.5)
