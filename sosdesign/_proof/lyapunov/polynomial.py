"""V = x'Px + terms of degree 3 and more."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._poly import vector
from ..dynamics.affine import products
from .base import Lyapunov

# The degrees that a design may have, and their names.
KIND_OF_DEGREE = {2: "quadratic", 4: "quartic", 6: "sextic", 8: "octic"}


@dataclass(frozen=True, eq=False)
class HigherDegree(Lyapunov):
    """The further terms are Σₖ coefficients[k]·x^exponents[k]."""

    is_ellipsoidal = False
    P: Array
    exponents: Array = field()
    coefficients: Array = field()

    @property
    def kind(self) -> str:  # type: ignore[override]
        """Its name, by the even degree that holds it."""
        return KIND_OF_DEGREE.get(self.degree + self.degree % 2, "polynomial")

    @property
    def formula(self) -> str:  # type: ignore[override]
        """The same in a sentence."""
        return f"a{'n' * (self.kind == 'octic')} {self.kind} in {{x}}"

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
