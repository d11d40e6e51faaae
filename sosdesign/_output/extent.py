"""The part of a design's region that figures show and that exported code is tried on."""

from typing import Any

import numpy as np


def shown_level(region: Any, plant: Any) -> float:
    """The level in the region's own frame: 1, or for the whole space one at which all terms act.

    That is where a bilinear term grows as large as its linear one, and where the state grows as
    large as the push of an input at its limit. A linear plant with no limits gets the unit states.
    """
    if np.isfinite(region.gamma):
        return 1.0
    frame, (_, B, N) = region._sublevel, plant._model
    with np.errstate(all="ignore"):
        push = np.linalg.norm(frame.W @ B, axis=0)
        twist = np.linalg.norm(frame.W @ N @ frame.T, axis=(1, 2))
        radii = np.concatenate([push / twist, push * plant.u_max, -push * plant.u_min])
    radii = radii[np.isfinite(radii) & (radii > 0)]
    return float((radii if radii.size else np.linalg.norm(frame.W, axis=0)).max() ** 2)
