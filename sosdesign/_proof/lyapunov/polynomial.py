"""V = x'Px + terms of degree 3 and more."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._poly import vector
from ..dynamics.affine import products
from .base import Lyapunov


@dataclass(frozen=True, eq=False)
class HigherDegree(Lyapunov):
    """The further terms are Σₖ coefficients[k]·x^exponents[k]."""

    kind, formula, is_ellipsoidal = "quartic", "a quartic in {x}", False
    P: Array
    exponents: Array = field()
    coefficients: Array = field()

    @property
    def degree(self) -> int:
        return int(self.exponents.sum(axis=1).max())

    def numerator(self, x: Array, legendre: bool = False) -> Any:
        factors = self.exponents.sum(axis=1) - 1 if legendre else np.ones(len(self.exponents), int)
        further = (self.coefficients * factors.astype(object)) @ products(self.exponents, x)
        return super().numerator(x) + further

    def gradient(self, x: Array) -> Array:
        lowered = np.maximum(self.exponents - np.eye(len(x), dtype=int)[:, None], 0)
        factors = self.exponents.T.astype(object) * self.coefficients
        further = vector(c @ products(rows, x) for c, rows in zip(factors, lowered))
        return super().gradient(x) + further
