"""What simulation says of a design: how long it takes, and from where it converges."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._simulation import simulate
from ..._simulation.ellipsoid import Ellipsoid
from ..._systems.bilinear import bilinear_map

# A trajectory has arrived, to the eye, when V is down to this share of its start.
_ARRIVED = 1e-4
_MOST_STEPS = 4000
_STRETCH = 100
# A state this many times above the region's level is taken to be gone.
_GONE = 1e10


def paths(design: Any, ball: Ellipsoid, starts: Array, steps: int | None) -> Array:
    """Trajectories with clipped inputs, for so many steps or until they have all arrived."""
    if steps is not None:
        return simulate(design.plant, design.controller, starts, steps, saturate=True).x
    parts, goal = [starts[:, None]], _ARRIVED * ball.level(starts)
    for _ in range(_MOST_STEPS // _STRETCH):
        last = parts[-1][:, -1]
        going = (ball.level(last) > goal) & np.isfinite(last).all(axis=1)
        if not going.any():
            break
        part = np.full((len(last), _STRETCH, last.shape[1]), np.nan)
        part[going] = paths(design, ball, last[going], _STRETCH)[:, 1:]
        parts.append(part)
    return np.concatenate(parts, axis=1)


def converges(design: Any, ball: Ellipsoid, x: Array, steps: int | None) -> Array:
    """Which rows of x reach the proved region with clipped inputs, without leaving the box.

    From there on, the proof takes over.
    """
    plant = design.plant
    result, index = np.full(len(x), False), np.arange(len(x))
    with np.errstate(all="ignore"):
        for _ in range((_MOST_STEPS // 2 if steps is None else steps) + 1):
            share = ball.level(x) / design.gamma
            result[index[share <= 1]] = True
            going = (share > 1) & (share < _GONE)
            going &= ((x >= plant.x_min) & (x <= plant.x_max)).all(axis=1)
            if not going.all():
                x, index = x[going], index[going]
            if not len(x):
                break
            x = bilinear_map(plant, x, np.clip(design.controller(x), plant.u_min, plant.u_max))
    return result
