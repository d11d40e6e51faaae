"""The part of a design's region that figures show and that exported code is tried on."""

from typing import Any

import numpy as np

from .._simulation.ellipsoid import natural_radii


def shown_level(region: Any, plant: Any) -> float:
    """The level in the region's own frame: 1, or for the whole space one at which all terms act."""
    is_bounded = np.isfinite(region.gamma)
    return 1.0 if is_bounded else float(natural_radii(plant, region._sublevel).max() ** 2)
