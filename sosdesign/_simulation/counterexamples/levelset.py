"""The region V ≤ γ as `validate` needs it: searched in floats, and judged in rationals."""

from typing import Any

import numpy as np

from ..._base.arrays import Array, frozen
from ..._base.errors import InputError
from ..._base.exact import rational, rational_array, rational_matrix
from ..._geometry.rays import edge
from ..._geometry.sublevel import Sublevel
from ..ellipsoid import squares
from .allowed import monomials_at

# A state that rounding put outside the region is pulled in by this share, doubled until it is in.
_FIRST_PULL = 1e-15


class LevelSet:
    """The search runs on points z, whose unit ball is stretched along each ray onto the region.

    Floats give V in units of `unit`. They only steer the search: `exact` has no part in them.
    """

    def __init__(self, V: Any, gamma: float, shape: Sublevel | None = None) -> None:
        self.V, self.gamma, self.bounded = V, gamma, bool(np.isfinite(gamma))
        self.unit = gamma if self.bounded else 1.0
        try:
            self.shape = shape or Sublevel.of(V, self.unit, precise=True)
        except np.linalg.LinAlgError:
            raise InputError("P is not positive definite: it is singular to rounding.") from None
        self._P = rational_matrix(V.P)

    def states(self, z: Array) -> Array:
        """The states at rows of z."""
        return (z * self._reach(z)) @ self.shape.T.T

    def points(self, x: Array) -> Array:
        """The z of rows of states."""
        y = x @ self.shape.W.T
        return y / self._reach(y)

    def height(self, x: Array) -> Array:
        """V / unit at rows of states."""
        y = x @ self.shape.W.T
        return squares(y) if self.V.is_quadratic else self.shape.value(y)

    def slope(self, x: Array) -> Array:
        """The gradient of `height`, or for an offset V, a positive multiple of it."""
        y = x @ self.shape.W.T
        level = np.zeros(len(y)) if self.V.q is None else np.minimum(self.shape.value(y), 1e100)
        return self.shape.gradient(y, level) @ self.shape.W

    def exact(self, x: Array) -> Any:
        """V at one state of rationals, or None where its denominator is not positive."""
        V, column = self.V, rational_matrix(x[:, None])
        value = (column.transpose() * self._P * column)[0, 0]
        if V.exponents is not None:
            value += rational_array(V.coefficients) @ monomials_at(V.exponents, x)
        depth = 1 if V.q is None else 1 + rational_array(V.q) @ x
        return value / depth if depth > 0 else None

    def exact_rate(self, x: Array, way: Array) -> Any:
        """∇V(x)'·way in rationals."""
        V = self.V
        rate = 2 * x @ rational_array(V.P) @ way
        for i in range(0 if V.exponents is None else len(x)):
            lowered = np.maximum(V.exponents - np.eye(len(x), dtype=int)[i], 0)
            factors = rational_array(V.coefficients) * V.exponents[:, i].astype(object)
            rate += factors @ monomials_at(lowered, x) * way[i]
        if V.q is None:
            return rate
        q = rational_array(V.q)
        return (rate - self.exact(x) * (q @ way)) / (1 + q @ x)

    def inside(self, x: Array) -> Array:
        """The state, or the nearest on its way to the origin that is exactly in the region."""
        pull = _FIRST_PULL
        while (V := self.exact(rational_array(x))) is None or (
            self.bounded and rational(self.gamma) < V
        ):
            x, pull = x * (1 - pull), min(2 * pull, 0.5)
        return frozen(x)

    def _reach(self, rays: Array) -> Any:
        """How far the region goes along each ray, in the frame of `shape`."""
        if self.V.is_quadratic or not self.bounded:
            return 1.0
        rays = np.nan_to_num(rays / np.sqrt(squares(rays))[:, None], posinf=0.0, neginf=0.0)
        if self.V.is_ellipsoidal:
            return np.sqrt(squares(self.shape.rim(rays)))[:, None]
        # A ray may leave the set and enter it again, and the claim covers every piece.
        radii = edge(self.shape.polynomial, rays)
        return np.where(np.isfinite(radii), radii, 0.0).max(axis=1, keepdims=True)
