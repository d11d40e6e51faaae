"""A loop's equilibria as cells take them: each is tied to the parameters that it belongs to."""

from typing import NamedTuple

import numpy as np

from .intervals import Interval

_SWEEPS = 2


class Rests(NamedTuple):
    """For each piece, boxes of p and of the (x, u) at rest, which is in offsets + slopes·p.

    p lists every parameter and then the references. At rest, the right-hand side is within `push`.
    """

    p: Interval
    boxes: Interval
    offsets: Interval
    slopes: Interval
    push: Interval

    @property
    def whole(self) -> Interval:
        """For each piece, p and (x, u) together."""
        return Interval.joined([self.p, self.boxes])

    def narrowed(self, box: Interval) -> Interval:
        """Smaller boxes of (p, x, u) that hold the same equilibria. An empty one has low > high."""
        whole, count = self.whole, self.p.shape[1]
        is_apart = (box.low[:, None] > whole.high) | (whole.low > box.high[:, None])
        row, piece = np.nonzero(~is_apart.any(axis=2))
        own = box[row].within(whole[piece])
        p, v, is_empty = own[:, :count], own[:, count:], (own.low > own.high).any(axis=1)
        offsets, slopes = box.of(self.offsets[piece]), box.of(self.slopes[piece])
        for _ in range(_SWEEPS):
            # Each row is solved for each entry of p. A slope that may be zero gives NaN.
            solved = ((v - offsets)[..., None] - slopes * p[:, None] @ (1 - np.eye(count))) / slopes
            p = p.within(Interval(np.fmax.reduce(solved.low, 1), np.fmin.reduce(solved.high, 1)))
            v = v.within(offsets + (slopes @ p[..., None])[..., 0])
            own = box.joined([p, v])
            is_empty |= (own.low > own.high).any(axis=1)
        low, high = np.full(box.shape, np.inf), np.full(box.shape, -np.inf)
        np.minimum.at(low, row[~is_empty], own.low[~is_empty])
        np.maximum.at(high, row[~is_empty], own.high[~is_empty])
        return box.of(Interval(low, high))
