"""Descent on a cost that is infinite wherever a point is not admissible.

scipy's BFGS needs a finite, smooth cost for its line search. This one asks only for the weak Wolfe
conditions, with which it also gets past corners (Lewis and Overton, "Nonsmooth optimization via
quasi-Newton methods").
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array

# The usual constants of the Wolfe conditions, for the fall in value and the rise in slope.
_FALL, _RISE = 1e-4, 0.9
_TRIALS = 30
# Progress is judged over this many steps, since single ones can be short.
_WINDOW = 15

# A cost and its gradient. The gradient of an infinite cost is not used.
Objective = Callable[[Array], tuple[float, Array]]


def descend(
    cost: Objective,
    K: Array,
    metric: Array,
    steps: int,
    tolerance: float,
    enough: float = -np.inf,
    time_left: Callable[[], Any] = lambda: True,
) -> tuple[Array, Array]:
    """A point of lower cost, by BFGS steps, and the next guess of the inverse Hessian `metric`.

    It stops at a cost below `enough`, or when the last steps have gained less than `tolerance`.
    """
    value, gradient = cost(K)
    values = [value]
    for _ in range(steps):
        stalled = len(values) > _WINDOW and values[-_WINDOW - 1] - value < tolerance
        if stalled or not enough < value < np.inf or not time_left():
            break
        direction = -(metric @ gradient.ravel()).reshape(K.shape)
        slope = float(np.vdot(gradient, direction))
        low, high, length, found = 0.0, np.inf, 1.0, None
        for _ in range(_TRIALS if slope < 0 else 0):
            reached, new = cost(K + length * direction)
            if not reached < value + _FALL * length * slope:
                high = length
            else:
                low, found = length, (reached, new)
                if reached <= enough or np.vdot(new, direction) > _RISE * slope:
                    break
            length = 2 * low if high == np.inf else (low + high) / 2 if low else high / 4
        if found is None:
            break
        step, change = low * direction.ravel(), (found[1] - gradient).ravel()
        K, (value, gradient) = K + low * direction, found
        values.append(value)
        if (curvature := step @ change) > 0:
            image = metric @ change / curvature
            cross = np.outer(step, (1 + change @ image) / (2 * curvature) * step - image)
            metric = metric + cross + cross.T
    return K, metric
