"""A second reading of a record's enclosure, from its terms' formulas and not from their tables."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import rational_array
from ..._proof.dynamics.equations import canonical_names
from ..._proof.dynamics.expression import evaluate, parse
from .precise import formula_value


class DataErrors:
    """How far the models in the box can move each next state from the plant's own."""

    def __init__(self, plant: Any) -> None:
        self.data, self.own = plant.uncertainty.data, plant._own
        names = canonical_names(self.own, plant.m)
        self.trees = [parse(text, names) for text in self.data.terms]
        self.point = np.r_[plant.x_eq[: self.own], plant.u_eq]

    def __call__(self, x: Array, u: Array) -> Array:
        """For rows of floats, or for one row of rationals."""
        data, count, is_exact = self.data, len(self.trees), x.dtype == object
        number: Any = rational_array if is_exact else np.asarray
        point, radii = number(self.point), number(data.radii)
        rows = point + np.c_[x[:, : self.own], u]

        def value(tree: Any, rows: Array) -> Any:
            return [formula_value(tree, rows[0])] if is_exact else evaluate(tree, rows.T)

        phi = np.array([np.subtract(value(t, rows), value(t, point[None])) for t in self.trees]).T
        found = number(np.zeros(x.shape))
        found[:, : self.own] = abs(phi @ number(data.basis).T) @ radii[:, :count].T
        if data.rough:
            found[:, : self.own] += abs(number(data.centre[:, -1])) + radii[:, -1]
        return np.asarray(found)
