"""V = x'Px."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base.arrays import Array
from .base import Lyapunov


@dataclass(frozen=True, eq=False)
class Quadratic(Lyapunov):
    """Its regions are centred ellipsoids. In its own frame it is |y|², with no parameters."""

    kind, formula, is_quadratic = "quadratic", "{x}'P{x}", True
    P: Array

    @property
    def parameters(self) -> Array:
        return np.zeros(0)

    def with_parameters(self, values: Array) -> Self:
        return self
