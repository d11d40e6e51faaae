"""The search over V for the fastest decay, or for the lowest bound on a cost."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._geometry.frames import normalised
from ..._geometry.regulator import regulator, starting_shapes
from ..._proof.lyapunov import Lyapunov, Quadratic
from ..convex import convex_start
from ..level import expected_level, has_ceiling
from ..rates import SLOWEST, search_decay, search_price
from ..record import Search, Stage
from ..task import Task
from ..trial import try_level
from .climb import climb, starting_point
from .search import first_level, outer_box, ranked_starts
from .steps import Position


def holds(task: Task, V: Lyapunov, gamma: float) -> Search[bool]:
    """Whether one trial proves a level. None is made past the ceiling or the walls."""
    if gamma >= task.room(V, gamma) or (has_ceiling(task, V) and gamma >= task.ceiling(V).level):
        return False
    return (yield from try_level(task, V, gamma)).proof is not None


def _ends(
    task: Task, path: list[Position], share: float = 1.0
) -> Iterator[tuple[Position, Lyapunov, float]]:
    """From the last back, the sound positions with a level that holds the points within the walls.

    Both are only linearised in a step, so several steps in a row may leave no such level.
    """
    for end in (position for position in reversed(path) if position.margin > 0):
        V, gamma = end.region.in_states()
        gamma = max(min(share * gamma, 0.999 * task.room(V, gamma)), task.level_needed(V))
        if gamma < task.room(V, gamma):
            yield end, V, gamma


def climb_decay(task: Task, V: Lyapunov, gamma: float, decay: float, steps: int) -> Search[None]:
    """Climb the decay rate from a region, and prove the end."""
    if (
        steps
        and (first := (yield from starting_point(task.but(decay=decay), V, gamma))) is not None
    ):
        path = yield from climb(
            task, first, "decay", outer_box(task, V, gamma), task.settings.decay_resolution, steps
        )
        for end, V, gamma in islice(_ends(task, path), 1):
            gamma = gamma if task.floor else task.level_needed(V)
            yield from search_decay(task, V, gamma, max(end.decay, SLOWEST * task.decay_unit))


def search_decay_and_shape(
    task: Task, start: Lyapunov | None, climbs: int, steps: int
) -> Search[None]:
    """Climb from Riccati shapes for ever slower rates, taken where they hold the points."""
    yield Stage("decay")
    starts: list[tuple[Task, Lyapunov]] = []
    for at_rate in (task.but(decay=share * task.decay_unit) for share in task.settings.rates):
        if len(starts) == climbs:
            break
        shapes: list[Lyapunov] = [*map(Quadratic, starting_shapes(task.plant, at_rate.decay, 4))]
        if shapes and (
            best := (yield from convex_start(at_rate, shapes[0], first_level(at_rate, shapes[0])))
        ):
            shapes.insert(0, best[0])
        for V in shapes:
            if (yield from holds(at_rate, V, task.level_needed(V))):
                starts.append((at_rate, V))
                break
    starts = starts or [(task, V) for V in ranked_starts(task)[:climbs]]
    for at_rate, V in ([] if start is None else [(task, start)]) + starts:
        if (needed := task.level_needed(V)) < task.room(V):
            yield from search_decay(task, V, needed, at_rate.decay or None)
        level = needed if task.method.is_linear else min(needed, 0.9 * expected_level(at_rate, V))
        yield from climb_decay(task, V, level, at_rate.decay, steps)


def first_for_cost(task: Task, start: Lyapunov | None) -> Search[None]:
    """Offer a region of an LQR's cost matrix that holds the points, if there is one."""
    assert task.objective is not None
    Q, R = task.objective[:2]
    found = (regulator(task.plant, Q, dearer * R, task.decay) for dearer in task.settings.dearer)
    for V in [start] * (start is not None) + [
        Quadratic(normalised(each[0])) for each in found if each
    ]:
        if V is not None and (
            yield from holds(task, V, task.level_needed(V) * task.settings.room_for_cost)
        ):
            return


def climb_cost(
    task: Task, V: Lyapunov, gamma: float, steps: int, guess: float | None = None
) -> Search[None]:
    """Lower the bound on the cost from a proved region, and prove the end."""
    yield Stage("cost")
    price = guess or (yield from search_price(task, V, gamma))
    while (
        price
        and steps > 3
        and (first := (yield from starting_point(task.but(price=0.9 * price), V, gamma)))
    ):
        before, box = task.record.best, outer_box(task, V, gamma)
        path = yield from climb(
            task, replace(first, trust=0.2), "cost", box, task.settings.cost_resolution, steps
        )
        steps -= len(path)
        for end, V, gamma in islice(_ends(task, path[1:], 0.99), 2):
            if (yield from search_price(task, V, gamma, end.price)):
                break
        best = task.record.best
        if before is None or best is None or not np.log(before.merit[0] / best.merit[0]) > 0.3:
            return
        V, gamma, price = best.proof.claim.V, best.proof.claim.gamma, best.task.price
