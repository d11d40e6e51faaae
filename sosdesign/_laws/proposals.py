"""Laws with no proof of their own, which a guard can keep in a file and in exported code."""

from dataclasses import dataclass
from operator import mul
from typing import Any

import numpy as np

from .._base.arrays import Array

# Sweeps over the inputs, each of which is set to its best value with the others held.
SWEEPS = 6


@dataclass(frozen=True, eq=False)
class Gain:
    """u = −K·x."""

    K: Array

    def __call__(self, x: Array) -> Array:
        return -x @ self.K.T

    _one = __call__


@dataclass(frozen=True, eq=False)
class Lookahead:
    """The admissible input that makes u'Ru + x⁺'X·x⁺ least, with the plant's true G(x).

    It is found by coordinate descent from the clipped gain. Where X is Riccati's and K the LQR's,
    it is the LQR near the operating point.
    """

    plant: Any
    K: Array
    X: Array
    R: Array

    def __call__(self, x: Array) -> Array:
        plant = self.plant
        free, G = plant._parts(x)
        pull = G.transpose(0, 2, 1) @ self.X
        H, slope = pull @ G + self.R, np.einsum("kij,kj->ki", pull, free)
        u = np.minimum(np.maximum(-x @ self.K.T, plant.u_min), plant.u_max)
        for i in list(range(plant.m)) * (SWEEPS if plant.m > 1 else 1):
            best = u[:, i] - (slope[:, i] + (H[:, i] * u).sum(axis=1)) / H[:, i, i]
            u[:, i] = np.minimum(np.maximum(best, plant.u_min[i]), plant.u_max[i])
        return u

    def _one(self, x: Array) -> Array:
        """The same at one state, where Python's floats are quicker than numpy's calls."""
        plant = self.plant
        if hasattr(plant, "equations"):
            return self(x[None])[0]
        pull = (G := plant.N.dot(x) + plant.B.T).dot(self.X)
        H, slope = (pull.dot(G.T) + self.R).tolist(), pull.dot(plant.A.dot(x)).tolist()
        low, high = plant.u_min.tolist(), plant.u_max.tolist()
        u = [min(max(-v, a), b) for v, a, b in zip(self.K.dot(x).tolist(), low, high)]
        for i in list(range(len(u))) * (SWEEPS if len(u) > 1 else 1):
            best = u[i] - (slope[i] + sum(map(mul, H[i], u))) / (H[i][i] or np.nan)
            u[i] = min(max(best, low[i]), high[i])
        return np.array(u)
