"""Each state of a sampled plant stays between its limits between the samples too."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..cells.flow import bulge_of
from ..cells.intervals import Interval
from ..cells.rates import Rates
from ..certificate import Arrays
from ..conditions.setting import Condition, Setting
from ..model import Model
from .base import Requirement


@dataclass(frozen=True, eq=False)
class PathLimits(Requirement):
    """low ≤ x(t) ≤ high throughout each period.

    A proof by cells follows the paths of its own law. Any other proof shows it `for_any_input` that
    keeps the region, by a box that holds the region with room to spare.
    """

    name = "limits between samples"
    low: Array
    high: Array
    for_any_input: bool = True

    def conditions(self, setting: Setting) -> Iterable[Condition]:
        """None of its own: the certificate's `extent` is among the walls."""
        return ()

    def check_extent(self, plant: Model, arrays: Arrays) -> None:
        """Prove the limits for every path whose two ends are in the certificate's extent."""
        if np.isinf([self.low, self.high]).all():
            return
        own = plant._own
        if not plant._is_bilinear:
            raise VerificationError("Only cells can follow this plant between its samples.")
        box = Interval(*arrays.take("extent", 2, own))
        path = box + box.about(0.0, path_room(plant, box))
        if not ((path.low >= self.low[:own]) & (path.high <= self.high[:own])).all():
            raise VerificationError("Between two samples, a path may leave the state box.")


def path_limits(plant: Any, follows_law: bool) -> PathLimits | None:
    """Those of a plant, if it is sampled."""
    is_sampled = plant.uncertainty and plant.uncertainty.sampled
    return PathLimits(plant.x_min, plant.x_max, not follows_law) if is_sampled else None


def path_room(plant: Model, box: Interval) -> Array:
    """How far a bilinear plant's path from a box can pass its ends, under any held input."""
    with np.errstate(all="ignore"):
        return bulge_of(Rates(plant), box, Interval(plant.u_min, plant.u_max), plant.dt)
