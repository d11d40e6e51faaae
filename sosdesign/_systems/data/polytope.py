"""Linear programs over the coefficients that a record allows, in time linear in its length.

Few samples ever bind. So each program is solved on a working set, which takes in the samples that
its answer violates until there are none.
"""

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog

from ..._base.arrays import Array
from ..._base.errors import SolverError

# A sample is violated past this share of its bound, which is above the solver's own tolerance.
TOLERANCE = 1e-6
# A row takes another's place if it raises their determinant by this factor.
_LEAST_GAIN = 1.01


class Polytope:
    """The δ with |y − z·δ| ≤ bound in every row. z has full column rank."""

    def __init__(self, z: Array, y: Array, bound: Array, working: Array) -> None:
        # In units of the typical bound, δ and every row are of order one.
        self.unit, self.bound, self.working = float(np.median(bound)), bound, working
        self.z, self.y = z * (self.unit / bound)[:, None], y / bound

    def minimax(self) -> Array:
        """The δ whose largest residual, as a share of its bound, is least."""
        return self._solve(np.zeros(self.z.shape[1]), True)[0] * self.unit

    def extreme(self, direction: Array) -> tuple[float, Array, Array]:
        """The largest direction·δ, and samples with weights that sum their z to the direction."""
        delta, weights = self._solve(-direction, False)
        # A vertex has as many binding samples as δ has entries.
        binding = np.argsort(-np.abs(weights), kind="stable")[: len(delta)]
        picks = self.working[binding]
        weights = weights[binding] * self.unit / self.bound[picks]
        return float(direction @ delta) * self.unit, picks, weights

    def _solve(self, cost: Array, is_minimax: bool) -> tuple[Array, Array]:
        """δ and the dual weights. A last unknown scales the bounds: it is minimised, or else 1."""
        size = len(cost)
        ranges = [(None, None)] * size + [(0, None) if is_minimax else (1, 1)]
        while True:
            z, y = self.z[self.working], self.y[self.working]
            rows = np.c_[np.vstack([z, -z]), -np.ones(2 * len(z))]
            result = linprog(
                np.append(cost, is_minimax),
                rows,
                np.r_[y, -y],
                bounds=ranges,
                method="highs-ds",
                options={"presolve": False},
            )
            if result.status:
                raise SolverError(f"A linear program on the samples broke down: {result.message}")
            delta, share = result.x[:-1], result.x[-1]
            excess = np.abs(self.y - self.z @ delta) - share * (1 + TOLERANCE)
            excess[self.working] = 0.0
            if not len(violated := np.flatnonzero(excess > 0)):
                upper, lower = np.split(-result.ineqlin.marginals, 2)
                return delta, upper - lower
            if len(violated) > size:
                violated = violated[np.argpartition(-excess[violated], size)[:size]]
            self.working = np.r_[self.working, violated]


def widest_rows(z: Array) -> Array:
    """As many rows as z has columns, whose determinant no single exchange raises by much.

    Every row is a sum of them with weights of about 1 at most, so they keep each program bounded.
    """
    rows = np.array(qr(z.T, mode="r", pivoting=True)[1][: z.shape[1]], int)
    for _ in rows:
        gains = np.abs(z @ np.linalg.inv(z[rows]))
        new, old = np.unravel_index(gains.argmax(), gains.shape)
        if gains[new, old] < _LEAST_GAIN:
            break
        rows[old] = new
    return rows
