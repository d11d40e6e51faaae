"""Inequalities in the states and inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..dynamics.equations import canonical_names
from ..dynamics.expression import Expression, evaluate, parse
from .base import Requirement


@dataclass(frozen=True, eq=False)
class Constraints(Requirement):
    """No formula is positive at `point` + (x, u). A sampled plant keeps them between samples."""

    name = "constraints"
    texts: tuple[str, ...]
    point: Array
    own: int

    @classmethod
    def of(cls, plant: Any) -> "Constraints":
        """Those of a plant."""
        own = plant._own
        return cls(plant.wiring.constraints, np.r_[plant.x_eq[:own], plant.u_eq], own)

    @cached_property
    def trees(self) -> list[Expression]:
        """The formulas, in the plant's own states and its inputs."""
        names = canonical_names(self.own, len(self.point) - self.own)
        return [parse(text, names) for text in self.texts]

    def shares(self, v: Array) -> Array:
        """Each formula at v = (x, u), along the last axis: 0 at rest, and 1 at its bound."""
        values = self._values(v) / self._values(0 * self.point)
        return np.asarray(1 - values)

    def _values(self, v: Array) -> Array:
        at = np.moveaxis(v + self.point, -1, 0)
        with np.errstate(all="ignore"):
            values = [evaluate(tree, at, np.float64) + 0 * at[0] for tree in self.trees]
        return np.stack(values, axis=-1) if values else v[..., :0]
