"""The check of constraints on a region, by halving boxes until slopes settle each."""

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..dynamics.expression import Expression
from ..requirements import Constraints
from .intervals import Interval
from .loop import CellLoop
from .slopes import seeds, sloped

_MOST_BOXES, _MOST_LEVELS = 40_000, 200


def check_constraints(constraints: Constraints, loop: CellLoop, bulge: Array) -> None:
    """Prove them on the unit ball, and for states up to `bulge` off it."""
    off = Interval.about(0.0, np.pad(bulge, (0, loop.count - loop.own))) + constraints.point
    for k, tree in enumerate(constraints.trees, start=1):
        if not _holds(tree, loop, off):
            raise VerificationError(f"Constraint {k} is not proved on the region.")


def _holds(tree: Expression, loop: CellLoop, off: Interval) -> bool:
    boxes, count, tried = loop.root[None], loop.count, 0
    for _ in range(_MOST_LEVELS):
        if (tried := tried + boxes.shape[0]) > _MOST_BOXES:
            break
        boxes = loop.tightened(boxes)
        boxes = boxes[~(boxes.low > boxes.high).any(axis=1)]
        way, shift = boxes[:, :count], loop.rest_of(boxes) + off
        whole = way + shift
        (f,) = sloped([tree], seeds(whole, whole.of(whole.mid), np.arange(count)))
        zero = np.zeros(whole.shape)
        slopes, start = zero + (f.slopes or whole.of(0.0)), (f.before + zero)[:, 0]
        # The part that is linear in y is bounded on the ball, and the rest on the box.
        most = start + (slopes.mid[:, None] @ loop.G)[:, 0].norm()
        most = most + ((shift - whole.mid) * slopes.mid).total()
        most = most + (whole.of((whole - whole.mid).size) * slopes.radius).total()
        top = (f.after + zero)[:, -1].high
        if not (fails := ~(np.isfinite(top) & (np.fmin(most.high, top) <= 0))).any():
            return True
        boxes, weights = boxes[fails], np.nan_to_num(slopes.size[fails], nan=1e100)
        blur = np.nan_to_num(slopes.radius[fails], nan=1e100)
        worth = np.zeros(boxes.shape)
        worth[:, :count] = blur + 0.01 * weights
        if loop.rests:
            worth[:, -count:] = 0.1 * weights + blur
        cut = np.arange(boxes.shape[1]) == (worth * boxes.radius).argmax(axis=1)[:, None]
        low, middle, high = boxes.low, boxes.mid, boxes.high
        boxes = loop.number(
            np.r_[low, np.where(cut, middle, low)], np.r_[np.where(cut, middle, high), high]
        )
    return False
