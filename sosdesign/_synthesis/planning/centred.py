"""For each aim, the search among centred ellipsoids."""

from dataclasses import replace

import numpy as np

from ..._geometry.frames import normalised
from ..._proof.claim import Lyapunov
from ..level import prove_whole_space, search_level
from ..methods import LMI, SOS, VATANI
from ..rates import search_decay
from ..record import Offer, Record, Search, Stage, aside
from ..shape.alternation import PUBLISHED_ITERATIONS, alternate
from ..shape.rates import ROOM, climb_cost, climb_decay, first_for_cost, search_decay_and_shape
from ..shape.search import Effort, fills_the_box, search_shape
from ..task import Request, Task
from ..trial import try_level
from .effort import effort_for, steps_after_lead

# In log size, how near a rough linear design must come for it to be finished as well.
_NEAR = 0.15
# And how near to the largest ellipsoid in the state box ends a search.
_FULL = 2e-3
MOST_COST_STEPS = 40


def has_lead(task: Task, request: Request) -> bool:
    is_bilinear = not hasattr(task.plant, "equations")
    return request.method == "auto" and task.method is SOS and is_bilinear and not request.fixed


def linear_lead(task: Task, request: Request, effort: Effort | None = None) -> Search[Offer | None]:
    """The largest region of a linear law. Its steps cost little, so it leads the SOS program."""
    if request.lead is not None and request.lead.task.floor == task.floor:
        return request.lead
    if not has_lead(task, request):
        return None
    own = task.but(method=LMI, record=Record())
    return (
        yield from aside(search_shape(own, request.start, effort or effort_for(own)), own.record)
    )


def largest(task: Task, request: Request) -> Search[None]:
    """The largest ellipsoid. "auto" also runs the LMI and, where it is cheap, Algorithm 1."""
    record, V, start = task.record, request.fixed, request.start
    beside = (
        request.method == "auto" and task.method is SOS and not hasattr(task.plant, "equations")
    )
    linear = task.but(method=LMI)
    if V is not None:
        yield Stage("level")
        if task.method.is_linear and (yield from prove_whole_space(task, V)):
            return
        yield from search_level(task, V, final=True)
        if beside and not _is_at_ceiling(task, V):
            yield from search_level(linear, V)
    elif task.method is VATANI:
        count = PUBLISHED_ITERATIONS if request.iterations is None else request.iterations
        yield from alternate(task, start, count, nested=request.nested)
    else:
        is_small = task.is_plain and task.plant.n < 3
        if rough := (
            yield from linear_lead(task, request, Effort(1, 12, False) if is_small else None)
        ):
            yield rough
        seed = None if rough is None or is_small or np.isinf(rough.log_size) else rough.proof.claim
        if fills_the_box(task, rough, _FULL):
            # No centred ellipsoid in the box is larger than the one along its axes.
            room = task.walls.reshape(2, -1).min(axis=0)
            yield from search_level(task, Lyapunov(normalised(np.diag(room**-2))))
        else:
            yield from search_shape(task, start, effort_for(task, request.iterations), seed)
        if (
            beside
            and is_small
            and not record.has_whole_space
            and not fills_the_box(task, record.best, _FULL)
        ):
            if record.best is None or (rough and rough.log_size > record.best.log_size - _NEAR):
                yield from search_shape(linear, None, effort_for(linear))
            yield from alternate(task.but(method=VATANI), start, PUBLISHED_ITERATIONS, rival=True)
    if (
        (best := record.best) is not None
        and best.task.method is not task.method
        and np.isfinite(best.log_size)
    ):
        # The task's own method proves the winning region again, since its law can be made to act.
        yield from try_level(task, best.proof.claim.V, best.proof.claim.gamma)


def _is_at_ceiling(task: Task, V: Lyapunov) -> bool:
    best = task.record.best
    return best is not None and best.proof.claim.gamma >= 0.999 * task.ceiling(V).level


def _holding(task: Task, request: Request) -> Search[Offer | None]:
    """Some region that holds the points, by the search for the largest."""
    own = task.but(record=Record())
    if request.fixed is not None:
        found = yield from aside(search_level(own, request.fixed, rough=True), own.record)
    elif not (found := (yield from linear_lead(task, request))) or np.isinf(found.log_size):
        effort = effort_for(own)._replace(climbs=2)
        found = yield from aside(
            search_shape(own, request.start, effort), own.record, until_proved=True
        )
    if found is not None and np.isfinite(found.log_size):
        yield replace(found, task=found.task.but(record=task.record))
        return found
    return None


def fastest(task: Task, request: Request) -> Search[None]:
    """The fastest rate, on a given V or on any. "auto" tries the LMI first on a large plant."""
    first = (
        request.method == "auto"
        and task.method is SOS
        and task.is_first_order()
        and not hasattr(task.plant, "equations")
    )
    for each in [task.but(method=LMI), task] if first else [task]:
        climbs, steps, *_ = effort_for(each)
        steps = 0 if request.fixed else min(steps // 2, 50)
        if task.floor:
            if (found := (yield from _holding(each, request))) is not None:
                V, gamma = found.proof.claim.V, found.proof.claim.gamma
                yield from search_decay(each, V, max(0.9 * gamma, task.level_needed(V)))
                yield from climb_decay(each, V, gamma, 0.0, steps)
        elif request.fixed is None:
            yield from search_decay_and_shape(each, request.start, min(climbs, 2), steps)
        elif (needed := task.level_needed(request.fixed)) < task.room(request.fixed):
            yield from search_decay(each, request.fixed, needed)


def cheapest(task: Task, request: Request) -> Search[None]:
    """The lowest bound on the cost: first some region that holds the points, and then a climb.

    "auto" climbs by the LMI first, and goes on by the SOS program if that is affordable.
    """
    own, V = task.but(record=Record()), request.fixed
    steps = 0 if V else min(effort_for(task).steps // 2, MOST_COST_STEPS)
    if has_lead(task, request):
        yield from cheapest(task.but(method=LMI), replace(request, method=LMI.name))
        if (best := task.record.best) is not None and best.task.price:
            if steps := min(steps, steps_after_lead(task)):
                claim = best.proof.claim
                yield from climb_cost(task, claim.V, claim.gamma, steps, best.task.price)
            return
    found = None
    if V is not None:
        level = min(task.level_needed(V) * ROOM, task.room(V) * (1 - 1e-9))
        found = yield from aside(try_level(own, V, level), own.record)
    elif not task.floor:
        found = yield from aside(first_for_cost(own, request.start), own.record)
    if found := found or (yield from _holding(task, request)):
        V, gamma = found.proof.claim.V, found.proof.claim.gamma
        gamma = max(0.9 * gamma if task.floor else 0, min(gamma, task.level_needed(V) * ROOM))
        yield from climb_cost(task, V, gamma, steps)
