"""Which searches a request runs, and in what order."""

from dataclasses import replace

import numpy as np

from ..._base.errors import InputError
from ..._geometry.sublevel import Sublevel
from ..enclosure import enclosure_for
from ..level import expected_level, highest_level, search_level
from ..methods import REGULATOR, SOS
from ..rates import search_decay, search_floor, search_price
from ..record import Offer, Record, Search, Stage, aside
from ..shape.kinds import search_kind, with_core
from ..shape.rates import ROOM, climb_cost, climb_decay
from ..shape.search import ranked_starts, search_shape
from ..task import Request, Task
from ..trial import try_level
from .centred import MOST_COST_STEPS, cheapest, fastest, has_lead, largest, linear_lead
from .effort import check_size, effort_for, has_fuller_law

# While the region is sought, the floor is held at the first of these shares of γ that works.
FLOORS = (0.03, 0.25, 0.7, 0.95)
# A higher share is taken if it raises the level by this factor.
_WORTH_A_FLOOR = 1.04
# Functions are enclosed out to this multiple of the starting region, and again if that stops it.
_ENCLOSED_GROWTH, _ENCLOSURES = 6.0, 3
# A level is not raised if it is this near to the highest there can be.
_NEARLY = 0.99


def search(task: Task, request: Request) -> Search[None]:
    """Find the region, then the lowest floor, and then a law that acts."""
    floors = (
        [share * (1 - task.decay) for share in FLOORS] if task.plant._family.is_pushed else [0.0]
    )
    if task.plant.uncertainty and has_lead(task, request) and np.isinf(task.clock.limit):
        for k, floor in enumerate(floors):
            if lead := (yield from linear_lead(task.but(floor=floor), request)):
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
    growth = 1.001 if request.fixed else _ENCLOSED_GROWTH
    if request.aim != "region" and not request.fixed:
        growth, level = growth / 2, level if task.floor else task.level_needed(V)
    reach = Sublevel.of(V, level).reach * growth
    for _ in range(_ENCLOSURES):
        task = plain.but(enclosure=enclosure_for(plain.plant, reach))
        yield from _region(task, request)
        if (best := task.record.best) is None:
            reach = reach / _ENCLOSED_GROWTH
            if task.points is not None:
                needed = np.r_[task.points.max(axis=0), -task.points.min(axis=0)]
                if (reach < needed).any():
                    return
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
        yield from {"region": largest, "decay": fastest, "cost": cheapest}[request.aim](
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
                    min(steps, MOST_COST_STEPS),
                )


def _may_offset(task: Task) -> bool:
    try:
        check_size(task, "offset")
    except InputError:
        return False
    return task.method is SOS
