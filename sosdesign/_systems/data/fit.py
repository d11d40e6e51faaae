"""The model that comes nearest to a record, and how much noise it needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..._base.arrays import Array
from ..._base.errors import InputError
from .excitation import check_rank
from .log import Samples
from .polytope import TOLERANCE, Polytope, widest_rows
from .terms import Terms

# A record in floats is exact only to about this share of its values, even with no noise.
_ROUNDING = 2.0**-42
# With noise on the states, the bounds depend on the coefficients, so the fit is repeated. It then
# ends near the least noise and not on it, and is given this share of room.
_REPEATS, _ROOM = 3, 1e-2


class Fit(NamedTuple):
    """The minimax model. Its residuals and their bounds have a row for each sample."""

    coefficients: Array
    residuals: Array
    bounds: Array
    # Those of least squares, in which an outlier stands out. The minimax model leans towards it.
    plain_residuals: Array
    # The largest share of its bound at which a residual still counts as within it.
    limit: float

    @property
    def misfits(self) -> Array:
        """For each state, whether no model keeps all its samples within their bounds."""
        return self.shares > self.limit

    @property
    def shares(self) -> Array:
        """For each state, the share of its bound that the worst sample needs."""
        return np.asarray((np.abs(self.residuals) / self.bounds).max(axis=0))


@dataclass(frozen=True, eq=False)
class Regression:
    """x⁺ − x_eq = Θ·φ + noise, where φ holds the terms, and then a 1 if the point is `rough`."""

    samples: Samples
    terms: Terms
    noise: Array
    state_noise: Array
    rough: bool

    @cached_property
    def rows(self) -> Array:
        """(x, u) for each sample."""
        return np.c_[self.samples.x, self.samples.u]

    @cached_property
    def phi(self) -> Array:
        return self._finite(self._blurred[0], 1.0)

    @cached_property
    def blur(self) -> Array:
        """How far noise on the states can move each entry of φ."""
        return self._finite(self._blurred[1], 0.0)

    @cached_property
    def y(self) -> Array:
        return np.asarray(self.samples.x_next - self.terms.point[: self.terms.n])

    @cached_property
    def basis(self) -> Array:
        """The lower triangle that makes the terms uncorrelated over the record, and of size one.

        Along one trajectory they move together, and a box around their own coefficients would be
        far wider than the polytope in it. A constant keeps its own axis.
        """
        count = len(self.terms.texts)
        phi = self.phi[:, :count]
        R = check_rank(self.rows, phi, self.terms, self.rough) / np.sqrt(len(phi))
        basis = np.eye(count + self.rough)
        basis[:count, :count] = solve_triangular(R, np.eye(count)).T
        return basis

    @cached_property
    def z(self) -> Array:
        """φ in that basis."""
        return np.asarray(self.phi @ self.basis.T)

    @cached_property
    def least_squares(self) -> Array:
        return np.asarray(np.linalg.lstsq(self.z, self.y)[0].T @ self.basis)

    @cached_property
    def fit(self) -> Fit:
        theta = self.least_squares.copy()
        for i in range(len(theta)):
            for _ in range(_REPEATS if self.state_noise.any() else 1):
                bound = self.bound(i, np.abs(theta[i]))
                # In units of the residuals, the program is of order one under any stated noise.
                scale = (np.abs(self.y[:, i] - self.phi @ theta[i]) / bound).max() or 1.0
                theta[i] += self.polytope(i, theta[i], scale * bound).minimax() @ self.basis
        bounds = np.column_stack([self.bound(i, np.abs(row)) for i, row in enumerate(theta)])
        limit = 1 + (_ROOM if self.state_noise.any() else 3 * TOLERANCE)
        residuals, plain = (self.y - self.phi @ each.T for each in (theta, self.least_squares))
        return Fit(theta, residuals, bounds, plain, limit)

    def bound(self, i: int, sizes: Array) -> Array:
        """The most by which each sample of state i is off, under coefficients of these sizes."""
        rounding = _ROUNDING * (np.abs(self.samples.x_next[:, i]).max() or 1.0)
        return np.asarray(self.noise[i] + self.state_noise[i] + rounding + self.blur @ sizes)

    def polytope(self, i: int, centre: Array, bound: Array) -> Polytope:
        """The δ for which centre + δ·basis keeps each sample of state i within its bound."""
        return Polytope(self.z, self.y[:, i] - self.phi @ centre, bound, self._widest)

    @cached_property
    def _blurred(self) -> tuple[Array, Array]:
        return self.terms.blurred(self.rows, self.state_noise)

    @cached_property
    def _widest(self) -> Array:
        return widest_rows(self.z)

    def _finite(self, values: Array, constant: float) -> Array:
        if (bad := ~(np.abs(values) < 1e150)).any():
            k, j = np.argwhere(bad)[0]
            raise InputError(
                f"The term {self.terms.labels[j]} has a pole, no value or too large a one, at "
                f"{self.samples.place(k)}, within the noise of it, or at the operating point."
            )
        return np.pad(values, ((0, 0), (0, int(self.rough))), constant_values=constant)
