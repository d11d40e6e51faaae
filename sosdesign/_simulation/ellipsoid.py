"""Random states of a ball, and the radii in it at which a plant changes its character."""

from typing import Any

import numpy as np

from .._base.arrays import Array


def natural_radii(plant: Any, ball: Any) -> Array:
    """The values of |y| at which a plant changes its character, in a frame x = ball.T·y.

    They are where a bilinear term grows as large as its linear one, and where the state grows as
    large as the push of an input at its limit. A linear plant with no limits has none, and gets
    those of the unit states.
    """
    with np.errstate(all="ignore"):
        push = np.linalg.norm(ball.W @ plant.B, axis=0)
        twist = np.linalg.norm(ball.W @ plant._model.N @ ball.T, axis=(1, 2))
        radii = np.concatenate([push / twist, push * plant.u_max, -push * plant.u_min])
    radii = radii[np.isfinite(radii) & (radii > 0)]
    return radii if radii.size else np.linalg.norm(ball.W, axis=0)


def squares(y: Array) -> Array:
    """|y|² along the last axis."""
    return np.einsum("...i,...i->...", y, y)


def directions(rng: np.random.Generator, count: int, n: int) -> Array:
    """Unit vectors, uniform on the sphere, one in each row."""
    y = rng.standard_normal((count, n))
    return y / np.sqrt(squares(y))[:, None]


def sample_ball(
    rng: np.random.Generator, count: int, n: int, least: float, most: float, *, edge: bool = True
) -> Array:
    """Points with least ≤ |y| ≤ most.

    Equal thirds lie on the edge, evenly in the volume, and evenly in log |y|, since volume alone
    never comes near the origin. With no `edge`, all are of the last kind.
    """
    share = rng.random(count)
    radii = np.exp(np.log(least) * share + np.log(most) * (1 - share))
    if edge:
        radii[0::3] = most
        radii[1::3] = np.maximum(most * share[1::3] ** (1 / n), least)
    return directions(rng, count, n) * radii[:, None]
