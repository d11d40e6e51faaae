"""The largest values of a function on a ball: the best samples of each part, then a local climb."""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array
from ..ellipsoid import directions, squares

# The ball is cut by this many random planes and into this many shells. The best sample of every
# cell is climbed from, so that one broad peak does not hide a narrow and higher one.
_PLANES = 3
_SHELLS = 6
_ROUNDS = 40
# After these rounds only the best third of the climbers goes on.
_CULLS = (8, 20)
# Each round tries these multiples of a climber's step along each of its directions.
_STRIDES = np.array([0.05, 0.3, 1.0, 3.0])
_RANDOM_TRIES = 4
# The relative step of a forward difference: far above rounding, even on thin ellipsoids.
_DIFFERENCE = 1e-6


class Leaders:
    """The highest-scoring point so far in each cell of the shell least ≤ |y| ≤ most."""

    def __init__(self, rng: np.random.Generator, n: int, least: float, most: float) -> None:
        self._normals = directions(rng, _PLANES, n)
        # The outermost shell is the edge itself.
        self._bounds = np.append(np.geomspace(least, most, _SHELLS)[1:-1], most * 0.999) ** 2
        self._scores = np.full(_SHELLS << _PLANES, -np.inf)
        self._points = np.zeros((len(self._scores), n))

    def offer(self, y: Array, scores: Array) -> None:
        """Keep those of these points that lead their cell."""
        sides = (y @ self._normals.T > 0) @ (1 << np.arange(_PLANES))
        cells = (np.searchsorted(self._bounds, squares(y)) << _PLANES) + sides
        np.maximum.at(self._scores, cells, scores)
        best = scores == self._scores[cells]
        self._points[cells[best]] = y[best]

    @property
    def points(self) -> Array:
        """The leaders, one in each row."""
        return self._points[self._scores > -np.inf]


def climb(
    score: Callable[[Array], Array], y: Array, least: float, most: float, rng: np.random.Generator
) -> Array:
    """Raise `score` from every row of y at once, within least ≤ |y| ≤ most. The best comes first.

    `score` takes rows and returns no NaN. It need not be smooth: beside the gradient, each round
    tries random directions, and the way that the last two rounds went, which follows a ridge.
    """
    y, n = y.copy(), y.shape[1]
    values, step, trail = score(y), np.full(len(y), 0.1), np.stack([y, y])
    active = np.arange(len(y))

    def attempt(points: Array) -> tuple[Array, Array]:
        radii = np.sqrt(squares(points))[..., None]
        points = np.where(radii > 0, points * (np.clip(radii, least, most) / radii), most / n)
        return points, score(points.reshape(-1, n)).reshape(points.shape[:2])

    for turn in range(_ROUNDS if len(y) else 0):
        if turn in _CULLS:
            active = active[np.argsort(-values[active])[: len(active) // 3 + 1]]
        here = y[active, None]
        radius = np.sqrt(squares(here))[..., None]
        with np.errstate(all="ignore"):
            gradient = attempt(here + _DIFFERENCE * radius * np.eye(n))[1] - values[active, None]
            ways = np.stack([gradient, y[active] - trail[turn % 2, active]], axis=1)
            ways = np.nan_to_num(ways / np.sqrt(squares(ways))[..., None], posinf=0, neginf=0)
            moves = (ways[:, :, None] * _STRIDES[:, None]).reshape(len(active), -1, n)
            random = directions(rng, len(active) * _RANDOM_TRIES, n).reshape(len(active), -1, n)
            moves = np.concatenate([moves, random], axis=1)
            points, scores = attempt(here + step[active, None, None] * radius * moves)
        trail[turn % 2, active] = y[active]
        best = np.arange(len(active)), scores.argmax(axis=1)
        better = scores[best] > values[active]
        y[active[better]], values[active[better]] = points[best][better], scores[best][better]
        growth = np.where(better, np.clip(np.sqrt(squares(moves[best])), 0.3, 3), 0.1)
        step[active] = np.clip(step[active] * growth, 1e-9, 1.0)
    return y[np.argsort(-values, kind="stable")]
