"""V = x'Px / (1 + q'x)."""

from dataclasses import dataclass, field
from typing import Any

from ..._base.arrays import Array
from .base import Lyapunov


@dataclass(frozen=True, eq=False)
class Offset(Lyapunov):
    """Its regions are ellipsoids with other centres than the origin."""

    kind, formula = "offset", "{x}'P{x} / (1 + q'{x})"
    P: Array
    q: Array = field()

    def denominator(self, x: Array) -> Any:
        return 1 + self.q @ x
