"""For each aim, the search among centred ellipsoids."""

from dataclasses import replace

import numpy as np

from ..._geometry.frames import normalised
from ..._proof.lyapunov import Lyapunov, Quadratic
from ..level import prove_whole_space, search_level
from ..methods import LMI, SOS, VATANI
from ..rates import search_decay
from ..record import Offer, Record, Search, Stage, aside
from ..shape.alternation import PUBLISHED_ITERATIONS, alternate
from ..shape.rates import climb_cost, climb_decay, first_for_cost, search_decay_and_shape
from ..shape.search import Effort, fills_the_box, search_shape
from ..task import Task
from ..trial import try_level
from .effort import effort_for, steps_after_lead


def has_lead(task: Task) -> bool:
    """Whether the LMI searches for a shape before the SOS program does."""
    return _has_rival(task) and not task.settings.fixed


def _has_rival(task: Task) -> bool:
    return task.settings.method == "auto" and task.method is SOS and LMI.takes(task)


def linear_lead(task: Task, effort: Effort | None = None) -> Search[Offer | None]:
    """The largest region of a linear law. Its steps cost little, so it leads the SOS program."""
    if has_lead(task) and ("lead", task.floor) not in task.known:
        own = task.but(method=LMI, record=Record())
        search = search_shape(own, task.settings.start, effort or effort_for(own))
        task.known["lead", task.floor] = yield from aside(search, own.record)
    return task.known.get(("lead", task.floor))


def largest(task: Task) -> Search[None]:
    """The largest ellipsoid. "auto" also runs the LMI."""
    record, V, start = task.record, task.settings.fixed, task.settings.start
    if V is not None:
        yield Stage("level")
        if task.method.is_linear and (yield from prove_whole_space(task, V)):
            return
        yield from search_level(task, V, final=True)
        if _has_rival(task) and not _is_at_ceiling(task, V):
            yield from search_level(task.but(method=LMI), V)
    elif task.method is VATANI:
        count = (
            PUBLISHED_ITERATIONS if task.settings.iterations is None else task.settings.iterations
        )
        yield from alternate(task, start, count, nested=task.settings.nested)
    else:
        is_small = task.is_plain and task.plant.n < 3
        if rough := (yield from linear_lead(task, Effort(1, 12, False) if is_small else None)):
            yield rough
        seed = None if rough is None or is_small or np.isinf(rough.log_size) else rough.proof.claim
        if fills_the_box(task, rough, task.settings.full):
            # No centred ellipsoid in the box is larger than the one along its axes.
            room = task.walls.reshape(2, -1).min(axis=0)
            yield from search_level(task, Quadratic(normalised(np.diag(room**-2))))
        else:
            yield from search_shape(task, start, effort_for(task, task.settings.iterations), seed)
    if (
        (best := record.best) is not None
        and best.task.method is not task.method
        and np.isfinite(best.log_size)
    ):
        # The task's own method proves the winning region again, since its law can be made steep.
        yield from try_level(task, best.proof.claim.V, best.proof.claim.gamma)


def _is_at_ceiling(task: Task, V: Lyapunov) -> bool:
    best = task.record.best
    return best is not None and best.proof.claim.gamma >= 0.999 * task.ceiling(V).level


def _holding(task: Task) -> Search[Offer | None]:
    """Some region that holds the points, by the search for the largest."""
    own = task.but(record=Record())
    if task.settings.fixed is not None:
        found = yield from aside(search_level(own, task.settings.fixed, rough=True), own.record)
    elif not (found := (yield from linear_lead(task))) or np.isinf(found.log_size):
        effort = effort_for(own)._replace(climbs=2)
        found = yield from aside(
            search_shape(own, task.settings.start, effort), own.record, until_proved=True
        )
    if found is not None and np.isfinite(found.log_size):
        yield replace(found, task=found.task.but(record=task.record))
        return found
    return None


def fastest(task: Task) -> Search[None]:
    """The fastest rate, on a given V or on any. "auto" tries the LMI first on a large plant."""
    first = _has_rival(task) and task.is_first_order()
    for each in [task.but(method=LMI), task] if first else [task]:
        climbs, steps, *_ = effort_for(each)
        steps = 0 if task.settings.fixed else min(steps // 2, 50)
        if task.floor:
            if (found := (yield from _holding(each))) is not None:
                V, gamma = found.proof.claim.V, found.proof.claim.gamma
                yield from search_decay(each, V, max(0.9 * gamma, task.level_needed(V)))
                yield from climb_decay(each, V, gamma, 0.0, steps)
        elif task.settings.fixed is None:
            yield from search_decay_and_shape(each, task.settings.start, min(climbs, 2), steps)
        elif (needed := task.level_needed(task.settings.fixed)) < task.room(task.settings.fixed):
            yield from search_decay(each, task.settings.fixed, needed)


def cheapest(task: Task) -> Search[None]:
    """The lowest bound on the cost: first some region that holds the points, and then a climb.

    "auto" climbs by the LMI first, and goes on by the SOS program if that is affordable.
    """
    own, V = task.but(record=Record()), task.settings.fixed
    steps = 0 if V else min(effort_for(task).steps // 2, task.settings.longest_cost_climb)
    if has_lead(task):
        yield from cheapest(task.but(method=LMI))
        if (best := task.record.best) is not None and best.task.price:
            if steps := min(steps, steps_after_lead(task)):
                claim = best.proof.claim
                yield from climb_cost(task, claim.V, claim.gamma, steps, best.task.price)
            return
    found = None
    if V is not None:
        level = min(task.level_needed(V) * task.settings.room_for_cost, task.room(V) * (1 - 1e-9))
        found = yield from aside(try_level(own, V, level), own.record)
    elif not task.floor:
        found = yield from aside(first_for_cost(own, task.settings.start), own.record)
    if found := found or (yield from _holding(task)):
        V, gamma = found.proof.claim.V, found.proof.claim.gamma
        gamma = max(
            0.9 * gamma if task.floor else 0,
            min(gamma, task.level_needed(V) * task.settings.room_for_cost),
        )
        yield from climb_cost(task, V, gamma, steps)
