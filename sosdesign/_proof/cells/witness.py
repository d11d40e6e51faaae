"""The check of a ceiling on the true flow, or for inputs that enter nonlinearly."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from .intervals import Interval
from .loop import CellLoop

_MOST_BOXES = 600


def rises_under_every_input(loop: CellLoop, x: Array, bounds: Array, tube_for: Any) -> bool:
    """Prove V(x⁺) ≥ (1 − decay)·V(x) > floor at x, on the loop's first vertex, for all inputs.

    V is convex, so it lies above each tangent. Floats propose the tangents and, by `tube_for`, the
    tubes. The box of inputs is halved until each part is settled. A flow has dV/dt ≥ −decay·V.
    """
    own, y = loop.own, loop.W @ x[:, None]
    level = (height := (y.T @ loop.E @ y)[0, 0]) * loop.contraction
    if not height.low > loop.inner.high:
        return False
    memory = loop.memory @ x[:, None]
    boxes, tried = loop.root.joined([x[:own], Interval(*bounds), loop.root[loop.count :]])[None], 0
    while (tried := tried + boxes.shape[0]) <= _MOST_BOXES:
        tube, found = tube_for(loop, boxes, alone=True)
        zeta = boxes.joined([boxes[:, : loop.count] - found.centre, np.ones(1)])[..., None]
        step = boxes.about(found.step.mid[:, 0], found.radii[:, 0, :own, : loop.count + 1])
        rows = loop.W @ boxes.joined([step, memory * np.eye(1, loop.count + 1, loop.count)], -2)
        if loop.is_flow:
            after = (y.T @ loop.E @ rows @ zeta) * 2.0
        else:
            at = _least(rows.mid, loop.E.mid, zeta)
            pull = at.swapaxes(1, 2) @ loop.E
            after = (pull @ rows @ zeta) * 2.0 - pull @ at
        holds = after.low[:, 0, 0] >= level.high
        if loop.is_sampled:
            holds &= ((tube.low < found.path.low) & (found.path.high < tube.high)).all(axis=1)
        if holds.all():
            return True
        low, high = boxes.low[~holds], boxes.high[~holds]
        shares = (high - low)[:, own : loop.count] / (np.ptp(bounds, axis=0) + 1e-300)
        cut = np.arange(len(low.T)) == own + shares.argmax(axis=1)[:, None]
        middle = low / 2 + high / 2
        boxes = loop.number(
            np.r_[low, np.where(cut, middle, low)], np.r_[np.where(cut, middle, high), high]
        )
    return False


def _least(rows: Array, E: Array, zeta: Interval) -> Array:
    """Nearly the lowest next state from each box, by coordinate descent."""
    at, H = zeta.mid[..., 0], np.nan_to_num(rows.swapaxes(1, 2) @ E @ rows)
    for j in np.flatnonzero((zeta.high > zeta.low).any(axis=(0, 2))).tolist() * 8:
        best = at[:, j] - (H[:, j] * at).sum(axis=1) / (H[:, j, j] + 1e-300)
        at[:, j] = np.clip(best, zeta.low[:, j, 0], zeta.high[:, j, 0])
    return rows @ at[..., None]
