"""What a search chooses for an enclosure on cells: the order, the substeps and the tubes."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._proof.cells.flow import MOST_HALVINGS
from .._proof.cells.intervals import Estimate, Interval
from .._proof.cells.loop import CellLoop, Enclosure
from .._proof.cells.rests import Rests
from .._proof.certificate import Arrays
from .._proof.claim import Claim

# A substep of the flow has a matrix of about this norm.
_SUBSTEP = 0.15
# A tube is tried so many times, each time wider than the last path by these shares of the way
# that the path left the cell, and of the cell itself.
_TUBES, _WIDER, _LEAST_WIDER = 4, 0.15, 2e-3


def loop_for(
    claim: Claim, T: Array, arrays: Arrays, number: Any = Estimate, rests: Rests | None = None
) -> CellLoop:
    """A claim's loop. The order of the variables and the flow's substeps go into `arrays`."""
    count = claim.plant._own + claim.plant.m
    arrays.update(order=np.arange(count, dtype=float), halvings=np.zeros(1))
    loop = CellLoop(claim, T, arrays, Estimate, rests)
    root, zero = loop.root[None], np.zeros((1, count))
    # A variable that bends the plant by itself comes first, so that later slopes are taken with it.
    alone = root.where(np.eye(count, root.shape[1], dtype=bool), root.mid)
    bends = loop.rates.on(alone, zero.repeat(count, 0), loop.order).radius * loop.units
    bends = np.nan_to_num(bends / loop.units[: loop.own, None], nan=1e100).sum(axis=(1, 2, 3))
    arrays["order"] = np.argsort(
        np.argsort(-bends * (bends > 1e-9 * bends.max()), kind="stable")
    ).astype(float)
    if loop.is_sampled:
        boxes = root * np.where(np.arange(root.shape[1]) < count, [[1.0], [0.5], [0.0]], 1.0)
        rates = loop.rates.on(boxes, zero.repeat(3, 0), loop.order).size * loop.units
        norms = (rates / loop.units[: loop.own, None]).sum(axis=-1).max(
            axis=(1, 2)
        ) * claim.plant.dt
        norm = np.fmin(np.nanmax(np.append(norms, 0.0)), 8 * norms[-1])
        arrays["halvings"][0] = np.clip(np.ceil(np.log2(norm / _SUBSTEP + 1e-9)), 1, MOST_HALVINGS)
    return CellLoop(claim, T, arrays, number, rests)


def tube_for(loop: CellLoop, box: Interval, alone: bool = False) -> tuple[Interval, Enclosure]:
    """Boxes that are meant to hold the paths from each cell, and the enclosure with those."""
    own = box[:, : loop.own]
    if not loop.is_sampled:
        return own, loop.enclosure(box)
    least, tube = _LEAST_WIDER * own.radius + 1e-9 * loop.units[: loop.own], own
    path = loop.enclosure(box, own, alone).path
    for _ in range(_TUBES):
        done = ((tube.low < path.low) & (path.high < tube.high)).all(axis=1, keepdims=True)
        low, high = (
            path.low - _WIDER * (own.low - path.low),
            path.high + _WIDER * (path.high - own.high),
        )
        tube = tube.where(
            done | np.isnan(low + high), Interval(low - least, high + least).hull(own)
        )
        path = (found := loop.enclosure(box, tube, alone)).path
        if (((tube.low < path.low) & (path.high < tube.high)) | np.isnan(path.size)).all():
            break
    return tube, found
