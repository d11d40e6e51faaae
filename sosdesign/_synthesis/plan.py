"""Which searches a request runs, and in what order."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import InputError
from .._geometry.sublevel import Sublevel
from .._proof.claim import Lyapunov
from .effort import check_size, effort_for, has_fuller_law, steps_after_lead
from .enclosure import enclosure_for
from .level import expected_level, highest_level, prove_whole_space, search_level
from .methods import LMI, REGULATOR, SOS, VATANI
from .rates import search_decay, search_floor, search_price
from .record import Note, Offer, Record, Search, Stage, aside
from .shape.alternation import PUBLISHED_ITERATIONS, alternate
from .shape.kinds import search_kind, with_core
from .shape.rates import ROOM, climb_cost, climb_decay, first_for_cost, search_decay_and_shape
from .shape.search import Effort, fills_the_box, ranked_starts, search_shape
from .task import Task
from .trial import try_level

# While the region is sought, the floor is held at the first of these shares of γ that works.
FLOORS = (0.03, 0.25, 0.7, 0.95)
# A higher share is taken if it raises the level by this factor.
_WORTH_A_FLOOR = 1.04
# Functions are enclosed out to this multiple of the starting region, and again if that stops it.
_ENCLOSED_GROWTH, _ENCLOSURES = 6.0, 3
# In log size, how near a rough linear design must come for it to be finished as well.
_NEAR = 0.15
# And how near to the largest ellipsoid in the state box ends a search.
_FULL = 2e-3
_MOST_COST_STEPS = 40
# A level is not raised if it is this near to the highest there can be.
_NEARLY = 0.99


@dataclass(frozen=True, eq=False)
class Request:
    """What a user asked for, beside the task: the aim, and how V is to be chosen."""

    aim: str
    fixed: Lyapunov | None = None
    start: Lyapunov | None = None
    kind: str = "quadratic"
    method: str = "auto"
    iterations: int | None = None
    nested: bool = False
    lead: Offer | None = None


def search(task: Task, request: Request) -> Search[None]:
    """Find the region, then the lowest floor, and then a law that acts."""
    floors = (
        [share * (1 - task.decay) for share in FLOORS] if task.plant._family.is_pushed else [0.0]
    )
    if task.plant.uncertainty and _has_lead(task, request) and np.isinf(task.clock.limit):
        for k, floor in enumerate(floors):
            if lead := (yield from _lead(task.but(floor=floor), request)):
                request, floors = replace(request, lead=lead), floors[k:]
                break
        else:
            floors = floors[:1] + floors[2:][-1:]
    for floor in floors:
        yield from _enclosed(task.but(floor=floor), request)
        if (best := task.record.best) is not None and (request.aim != "cost" or best.task.price):
            break
    if request.aim == "region" and task.record.best is not None:
        yield from _under_higher_floors(task.record.best, floors)
        yield from _with_full_law(task.record.best)
    if (best := task.record.best) is not None and best.task.floor:
        yield Stage("floor")
        yield from search_floor(best)
    if (best := task.record.best) is not None and best.polish is not None:
        yield Stage("controller")
        yield from best.polish()


def _under_higher_floors(best: Offer, floors: list[float]) -> Search[None]:
    """Raise the floor's share for as long as it is what holds the region back."""
    for floor in (floor for floor in floors if floor > best.task.floor):
        task, V = best.task.but(floor=floor), best.proof.claim.V
        if (gamma := _WORTH_A_FLOOR * best.proof.claim.gamma) >= task.room(V, gamma):
            return
        if (yield from try_level(task, V, gamma)).proof is None:
            return
        yield from search_level(task, V, gamma)
        best = task.record.best or best


def _with_full_law(best: Offer) -> Search[None]:
    """Raise the level that a lean law has proved, by a law of the full degree."""
    V, gamma = best.proof.claim.V, best.proof.claim.gamma
    if np.isfinite(gamma) and has_fuller_law(best.task, V):
        task = best.task.but(lean=False)
        if gamma < _NEARLY * highest_level(task, V, gamma):
            yield from search_level(task, V, gamma / _NEARLY, rough=not V.is_quadratic)


def _has_lead(task: Task, request: Request) -> bool:
    is_bilinear = not hasattr(task.plant, "equations")
    return request.method == "auto" and task.method is SOS and is_bilinear and not request.fixed


def _lead(task: Task, request: Request, effort: Effort | None = None) -> Search[Offer | None]:
    """The largest region of a linear law. Its steps cost little, so it leads the SOS program."""
    if request.lead is not None and request.lead.task.floor == task.floor:
        return request.lead
    if not _has_lead(task, request):
        return None
    own = task.but(method=LMI, record=Record())
    return (
        yield from aside(search_shape(own, request.start, effort or effort_for(own)), own.record)
    )


def first_proof(task: Task, request: Request) -> Search[None]:
    """A region of a regulator, with no solver. It is quick at any size."""
    own = task.but(method=REGULATOR)
    for V in [request.fixed] if request.fixed else ranked_starts(own)[:4]:
        yield from search_level(own, V, rough=True)
        if task.record.best is not None and task.clock.left(task.record) < task.clock.limit / 2:
            break
    if request.aim != "region" and (best := task.record.best) is not None:
        V, gamma = best.proof.claim.V, best.proof.claim.gamma
        gamma = gamma if task.floor else min(gamma, task.level_needed(V) * ROOM)
        yield from (search_price if request.aim == "cost" else search_decay)(own, V, gamma)


def _enclosed(task: Task, request: Request) -> Search[None]:
    """The search, with sines and quotients enclosed on a box that fits the region."""
    if not task.plant._family.atoms:
        yield from _region(task, request)
        return
    plain, V = task, request.fixed or request.start or ranked_starts(task)[0]
    level = max(expected_level(task, V), task.level_needed(V))
    reach = Sublevel.of(V, level).reach * (1.001 if request.fixed else _ENCLOSED_GROWTH)
    for _ in range(_ENCLOSURES):
        task = plain.but(enclosure=enclosure_for(plain.plant, reach))
        yield from _region(task, request)
        if (best := task.record.best) is None:
            reach = reach / _ENCLOSED_GROWTH
            continue
        own = Sublevel.of(best.proof.claim.V, best.proof.claim.gamma).reach
        if (
            request.fixed
            or request.aim != "region"
            or (own < 0.98 * task.walls)[task.walls < plain.walls].all()
        ):
            return
        reach = own * _ENCLOSED_GROWTH
        request = (
            replace(request, start=best.proof.claim.V)
            if best.proof.claim.V.is_quadratic
            else request
        )


def _region(task: Task, request: Request) -> Search[None]:
    """A centred ellipsoid, and from there another kind, if it is asked for or needed."""
    record, kind = task.record, request.kind
    is_large = task.method.is_linear and task.but(solver=None).is_first_order()
    if not hasattr(task.plant, "equations") and (is_large or np.isfinite(task.clock.limit)):
        yield from first_proof(task, request)
    if task.points is None or (np.abs(task.points) <= task.walls.reshape(2, -1).min(axis=0)).all():
        yield from {"region": _largest, "decay": _fastest, "cost": _cheapest}[request.aim](
            task, request
        )
    best = record.best
    if kind == "quadratic":
        if best is not None or task.points is None or request.fixed or not _may_offset(task):
            return
        kind = "offset"
    if best is None or request.aim != "region":
        own = task.but(points=None, starts=None, weights=None, record=Record())
        best = yield from aside(
            search_shape(own, None, effort_for(own)._replace(climbs=1, spare=0)), own.record
        )
    if best is None or np.isinf(best.log_size):
        return
    steps, ellipsoid = effort_for(task, request.iterations, kind).steps, best.proof.claim
    if request.aim == "region":
        yield from search_kind(task, kind, ellipsoid, steps)
    else:
        own = task.but(record=Record())
        found = yield from aside(search_kind(own, kind, ellipsoid, steps), own.record)
        if found is not None:
            claim, task = found.proof.claim, with_core(task, ellipsoid)
            yield found
            if request.aim == "decay":
                yield from search_decay(task, claim.V, claim.gamma)
                yield from climb_decay(task, claim.V, claim.gamma, task.decay, min(steps, 50))
            else:
                yield from climb_cost(
                    task,
                    claim.V,
                    max(0.97 * claim.gamma, task.level_needed(claim.V)),
                    min(steps, _MOST_COST_STEPS),
                )
    if record.best is not None and record.best.proof.claim.V.is_quadratic:
        yield Note("kind", f"No {kind} V was found that does better than this centred ellipsoid.")
    elif kind != request.kind:
        yield Note(
            "kind",
            "No centred ellipsoid was found to hold the states, so the region is an offset one.",
        )


def _may_offset(task: Task) -> bool:
    try:
        check_size(task, "offset")
    except InputError:
        return False
    return task.method is SOS


def _largest(task: Task, request: Request) -> Search[None]:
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
        if rough := (yield from _lead(task, request, Effort(1, 12, False) if is_small else None)):
            yield rough
        seed = None if rough is None or is_small or np.isinf(rough.log_size) else rough.proof.claim
        if not fills_the_box(task, rough, _FULL):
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
    elif not (found := (yield from _lead(task, request))) or np.isinf(found.log_size):
        effort = effort_for(own)._replace(climbs=2)
        found = yield from aside(
            search_shape(own, request.start, effort), own.record, until_proved=True
        )
    if found is not None and np.isfinite(found.log_size):
        yield replace(found, task=found.task.but(record=task.record))
        return found
    return None


def _fastest(task: Task, request: Request) -> Search[None]:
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


def _cheapest(task: Task, request: Request) -> Search[None]:
    """The lowest bound on the cost: first some region that holds the points, and then a climb.

    "auto" climbs by the LMI first, and goes on by the SOS program if that is affordable.
    """
    own, V = task.but(record=Record()), request.fixed
    steps = 0 if V else min(effort_for(task).steps // 2, _MOST_COST_STEPS)
    if _has_lead(task, request):
        yield from _cheapest(task.but(method=LMI), replace(request, method=LMI.name))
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
