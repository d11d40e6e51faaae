"""The best region that a single cell proves.

For a given box, that is convex. The box itself moves by the signs of the Lagrangian's gradient. It
is the answer where so many variables bend the plant that cutting cannot finish.
"""

import numpy as np

from ..._base.arrays import Array
from ..._geometry.cells import tube_for
from ..._proof.cells.loop import CellLoop
from ..convex import Convex, Inclusion
from ..record import Search
from ..task import Task
from .proposal import Proposal
from .room import loop_of

# The first, the longest and the last step on the logarithm of the box.
_FIRST_STEP, _LONGEST_STEP, _LAST_STEP = 0.4, 0.7, 0.02
_DIFFERENCE = 1e-3
# The box is enclosed this much wider than the region may go, and than its paths went before.
_WIDER, _LONGER_PATHS = 1.001, 1.1


def one_cell(task: Task, start: Proposal, room: Array, steps: int) -> Search[Proposal | None]:
    """The best that was found in so many steps."""
    plant, here, best, least = task.plant, start, None, np.inf
    own = np.r_[: plant._own, plant.n : plant.n + plant.m]
    box = np.minimum(start.extents + 1e-300, room)
    step, last = np.full(len(box), _FIRST_STEP), np.zeros(len(box))
    for _ in range(steps):
        loop = loop_of(task, here)
        root, tube = loop.root.high[: loop.own], tube_for(loop, loop.root[None])[0].size[0]
        paths = 1 + _LONGER_PATHS * np.nan_to_num(tube / root - 1).clip(0, 1)
        boxes = box * (1 + _DIFFERENCE * np.eye(len(box) + 1, len(box), -1))
        vertices = _inclusions(loop, boxes[:, own], paths)
        bends = np.array([_differs(vertices[0], other) for other in vertices[1:]])
        rows = [
            np.diag(1 / np.where(room > 0, np.where(bends, each, room), np.inf)) for each in boxes
        ]
        program = Convex(
            task.but(price=here.price), here.T, task.settings.paces[1] * bool(task.floor)
        )
        if (found := (yield from program.solve(vertices[0], rows[0]))) is None:
            if best is not None and (step[bends] < _LAST_STEP).all():
                break
            box, step = box * np.exp(-step * bends), step * (0.5 if best else 1.0)
            continue
        here = Proposal(*found, task.decay, program.price)
        if program.value < least:
            best, least = here, program.value
        now = program.lagrangian(vertices[0], rows[0])
        signs = np.zeros(len(box))
        for j in np.flatnonzero(bends):
            signs[j] = np.sign(now - program.lagrangian(vertices[1 + j], rows[1 + j]))
        signs[(signs > 0) & (box >= room)] = 0.0
        step = np.minimum(
            step * np.select([signs * last > 0, signs * last < 0], [1.15, 0.5], 1.0), _LONGEST_STEP
        )
        reached = here.extents + 1e-300
        box, last = np.minimum(np.where(bends, box * np.exp(signs * step), reached), room), signs
        if (step[signs != 0] < _LAST_STEP).all():
            break
    return best


def _inclusions(loop: CellLoop, boxes: Array, paths: Array) -> list[list[Inclusion]]:
    """For each box of v about the origin, the vertices as the convex program takes them."""
    plant, own, root = loop.claim.plant, loop.own, loop.root
    box = root.joined([root.about(0.0, boxes * _WIDER), root[loop.count :]])
    found = loop.enclosure(box, box[:, :own] * paths, alone=True)
    widen = np.delete(np.eye(plant.n + plant.m + 1), range(own, plant.n), axis=0)
    memory = np.pad(plant._memory, ((0, 0), (0, plant.m + 1)))
    ways = [
        loop.directions.mid[:, loop.direction_groups == i] for i in np.unique(loop.direction_groups)
    ]
    radii = np.nan_to_num(found.radii, nan=np.inf)
    return [
        [
            Inclusion(
                np.vstack([step @ widen, memory]),
                ways,
                [terms[loop.term_groups == j] @ widen for j in np.unique(loop.term_groups)],
                each,
            )
            for step, each in zip(steps, spread)
        ]
        for steps, terms, spread in zip(found.step.mid, found.terms, radii)
    ]


def _differs(first: list[Inclusion], second: list[Inclusion]) -> bool:
    """Whether a box's width changes the enclosure by more than rounding does."""
    a, b = (np.array([vertex.radii for vertex in each]) for each in (first, second))
    return not (np.abs(a - b) <= 1e-6 * a + 1e-12 * np.abs(first[0].step).max()).all()
