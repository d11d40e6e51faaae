"""The check of constraints on a region, by halving boxes until slopes settle each."""

import numpy as np

from ..._base.errors import VerificationError
from ..dynamics.expression import Expression, variables_of
from ..requirements import Constraints
from .intervals import Interval
from .loop import CellLoop
from .slopes import seeds, sloped

_MOST_BOXES, _MOST_LEVELS = 40_000, 200


def check_constraints(constraints: Constraints, loop: CellLoop, tube: Interval) -> None:
    """Prove them on the unit ball. A sampled plant's paths from there must be in the `tube`."""
    if loop.rates.softening:
        raise VerificationError("Only a linear law is proved to keep constraints.")
    own, count, root = loop.own, loop.count, loop.root[None]
    for k, tree in enumerate(constraints.trees, start=1):
        used = np.array(sorted(variables_of(tree)))
        off, change = Interval(constraints.point), Interval(np.zeros((count, count + 1)))
        if loop.is_sampled and (used < own).any():
            # A path is near its chord, and both ends of that are in the ball.
            bulge = loop.bulge(root, tube[None], np.zeros((1, count)), (used < own).sum() > 1)[0]
            off = off + Interval.about(0.0, np.pad(bulge, (0, count - own)))
            if (used >= own).any():
                # But the held input belongs to the first end alone.
                found = loop.enclosure(root, tube[None])
                step = Interval.about(found.step.mid[0], found.radii[0, :, :own, : count + 1])
                change = change.joined(
                    [step.hull_along(0) - np.eye(own, count + 1), change[own:]], -2
                )
        if not _holds(tree, loop, off, change):
            raise VerificationError(f"Constraint {k} is not proved on the region.")


def _holds(tree: Expression, loop: CellLoop, off: Interval, change: Interval) -> bool:
    """Whether a formula is nowhere positive at v + s·change·(v, 1) + off, for s from 0 to 1."""
    count, tried, order = loop.count, 0, np.arange(loop.count)
    boxes = loop.root.joined([loop.root, Interval([0.0], [1.0 * change.size.any()])])[None]
    for _ in range(_MOST_LEVELS):
        if (tried := tried + boxes.shape[0]) > _MOST_BOXES:
            break
        boxes = boxes.joined([loop.tightened(boxes[:, :-1]), boxes[:, -1:]])
        boxes = boxes[~(boxes.low > boxes.high).any(axis=1)]
        v, moved = boxes[:, :count], boxes[:, -1:, None] * change
        M = moved[..., :-1] + np.eye(count)
        shift = loop.rest_of(boxes[:, :-1]) + off + moved[..., -1]
        whole = (M @ v[..., None])[..., 0] + shift
        (f,) = sloped([tree], seeds(whole, whole.of(whole.mid), order))
        zero = np.zeros(whole.shape)
        slopes, start = zero + (f.slopes or whole.of(0.0)), (f.before + zero)[:, 0]
        # The part that is linear in y is bounded on the ball, and the rest on the box.
        row = (slopes.mid[:, None] @ M)[:, 0]
        most = (
            start + (row.mid[:, None] @ loop.G)[:, 0].norm() + (v.of(v.size) * row.radius).total()
        )
        most = most + ((shift - whole.mid) * slopes.mid).total()
        most = most + (whole.of((whole - whole.mid).size) * slopes.radius).total()
        top = (f.after + zero)[:, -1].high
        if not (fails := ~(np.isfinite(top) & (np.fmin(most.high, top) <= 0))).any():
            return True
        boxes, weights = boxes[fails], np.nan_to_num(slopes.size[fails], nan=1e100)
        blur, worth = np.nan_to_num(slopes.radius[fails], nan=1e100), np.zeros(boxes.shape)
        worth[:, :count] = ((blur + 0.01 * weights)[:, None] @ M.size[fails])[:, 0]
        worth[:, -1] = 0.1 * (weights @ change.size * np.c_[v.size[fails], zero[fails, 0] + 1]).sum(
            1
        )
        if loop.rests:
            worth[:, -count - 1 : -1] = 0.1 * weights + blur
        cut = np.arange(boxes.shape[1]) == (worth * boxes.radius).argmax(axis=1)[:, None]
        low, middle, high = boxes.low, boxes.mid, boxes.high
        boxes = loop.number(
            np.r_[low, np.where(cut, middle, low)], np.r_[np.where(cut, middle, high), high]
        )
    return False
