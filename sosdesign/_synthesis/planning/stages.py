"""The stages of a search, in their order. docs/architecture.md says what each does."""

from dataclasses import replace

import numpy as np

from ..._base.errors import InputError
from ..._geometry.sublevel import Sublevel
from ..._proof.claim import Claim
from ..._proof.lyapunov import KIND_OF_DEGREE
from ..._proof.proofs.cells import HANDLED
from ..enclosure import enclosure_for, needs_extent
from ..level import highest_level, search_level
from ..methods import CELLS, LMI, REGULATOR, SOS
from ..rates import search_decay, search_floor, search_price
from ..record import Offer, Record, Search, Stage, aside
from ..shape.kinds import degree_of_kind, search_kind, with_core
from ..shape.rates import climb_cost, climb_decay
from ..shape.search import first_level, ranked_starts, search_shape
from ..smooth.search import estimate, note_the_estimate, search_cells
from ..task import Task
from ..trial import try_level
from .effort import check_size, effort_for, has_fuller_law
from .ellipsoids import cheapest, fastest, has_lead, largest, linear_lead
from .narrowing import search_narrowed

# A level is not raised if it is this near to the highest there can be.
_NEARLY = 0.99
# At this share of it, the enclosure of a sampled plant is not what holds a region back.
_FAIR = 0.7
# Up to this many states, cells are tried on a sampled bilinear plant too. Their enclosure depends
# on the inputs that the law uses, where the other proofs' depends on the limits.
_FEW_STATES = 3


def search(task: Task) -> Search[None]:
    """The stages, and for a sampled bilinear plant the other ways to enclose its flow."""
    plant = task.plant
    yield from _stages(task)
    if plant._is_bilinear and plant._is_sampled and _falls_short(task):
        yield from search_narrowed(task, _stages)
        if plant.n <= _FEW_STATES and _falls_short(task):
            rival = {"bisections": 0, "box_steps": 0, "cell_work": task.settings.cell_work / 8}
            yield from _beside_samples(task.with_settings(**rival))


def _falls_short(task: Task) -> bool:
    """Whether there is no answer yet, or a region well below its shape's ceiling."""
    if (best := task.record.best) is None or task.settings.aim != "region":
        return best is None or bool(task.objective and not best.task.price)
    V, gamma = best.proof.claim.V, best.proof.claim.gamma
    return bool(gamma < _FAIR * min(task.estimate(V), task.room(V, gamma)))


def _stages(task: Task) -> Search[None]:
    """Run each stage. Past degree 4, all of them run for each degree of V in turn.

    So a search holds the whole search of the degree below, and never ends with less.
    """
    degrees, found = range(4, degree_of_kind(task.settings.kind) + 1, 2), None
    for kind in [KIND_OF_DEGREE[degree] for degree in degrees] or [task.settings.kind]:
        own, before = task.with_settings(kind=kind), task.record.best
        if found is None or found.task.method.has_cells:
            yield from _with_room_for_paths(own)
            if not task.plant._is_bilinear:
                yield from _beside_samples(own)
        else:
            yield from _raise_degree(own, found)
        if (best := task.record.best) is None or best is before:
            continue
        found = best
        for name, stage in _LAST_STAGES:
            yield Stage(name)
            yield from stage(task.record.best or best)
        if before is not None and (task.record.best or best).merit < before.merit:
            yield replace(before, final=True)
    if task.record.best is not None and not task.plant._is_bilinear:
        yield from note_the_estimate(task.record.best, task.known.get("estimate", np.nan))


def _raise_degree(task: Task, last: Offer) -> Search[None]:
    """Climb from the region of a lower degree, under its floor and with its enclosures."""
    if np.isfinite(last.log_size):
        kept = {key: getattr(last.task, key) for key in ("floor", "enclosure", "points")}
        yield from _of_kind(task.but(**kept), task.settings.kind, last.proof.claim)


def _with_room_for_paths(task: Task) -> Search[None]:
    """The region. That of a sampled bilinear plant lies in a box with room between samples."""
    if task.method.has_cells or not needs_extent(task.plant):
        yield from _find_region(task)
        return
    V = task.settings.fixed or task.settings.start or ranked_starts(task)[0]
    reach = Sublevel.of(V, first_level(task, V)).reach
    for _ in range(task.settings.enclosures):
        own = task.but(
            plant=task.plant,
            enclosure=enclosure_for(task.plant, reach * task.settings.enclosed_growth),
        )
        yield from _find_region(own)
        if (best := task.record.best) is None:
            return
        reach = Sublevel.of(best.proof.claim.V, best.proof.claim.gamma).reach
        if (reach < _NEARLY * own.walls)[np.isinf(task.walls)].all():
            return


def _beside_samples(task: Task) -> Search[None]:
    """Set the region beside what samples suggest, and let cells try if they may do better."""
    plant, best, settings = task.plant, task.record.best, task.settings
    may_try = settings.method in ("auto", LMI.name) and not task.method.has_cells
    may_try &= all(type(each) in HANDLED for each in plant._requirements)
    if best is None or settings.aim != "region":
        if may_try and (best is None or (task.objective and not best.task.price)):
            yield from _find_region(task.but(method=CELLS))
        return
    yield Stage("estimate")
    suggested = yield from estimate(task.but(floor=best.task.floor), best)
    # Another kind of V must not end below what cells would have given for a quadratic one.
    if may_try and suggested > best.log_size + settings.coarse * (settings.kind == "quadratic"):
        yield from search_cells(task.but(floor=best.task.floor))
    task.known["estimate"] = suggested


def _find_region(task: Task) -> Search[None]:
    """The region for the aim, under the lowest floor that gives one."""
    floors = _floors(task)
    if task.plant.uncertainty and has_lead(task) and np.isinf(task.clock.limit):
        # The LMI is quick to tell which floors are worth the SOS program's time.
        for k, floor in enumerate(floors):
            if (yield from linear_lead(task.but(floor=floor))):
                floors = floors[k:]
                break
        else:
            floors = floors[:1] + floors[2:][-1:]
    for floor in floors:
        yield from (search_cells if task.method.has_cells else _enclosed)(task.but(floor=floor))
        if (best := task.record.best) is not None and (not task.objective or best.task.price):
            break


def _floors(task: Task) -> list[float]:
    shares = task.settings.floors if task.plant._family.is_pushed else [0.0]
    return [share * task.landing for share in shares]


def _raise_level(best: Offer) -> Search[None]:
    """Take back what the search for the shape gave up to be quick."""
    if best.task.settings.aim == "region":
        best = yield from _under_higher_floors(best)
        yield from _with_full_law(best)


def _lower_floor(best: Offer) -> Search[None]:
    if best.task.floor:
        yield from search_floor(best)


def _steepen(best: Offer) -> Search[None]:
    """Among the laws that prove the region, find the one that lowers V fastest."""
    if best.polish is not None:
        yield from best.polish()


_LAST_STAGES = (("level", _raise_level), ("floor", _lower_floor), ("controller", _steepen))


def _under_higher_floors(best: Offer) -> Search[Offer]:
    """Raise the floor's share for as long as it is what holds the region back."""
    for floor in (floor for floor in _floors(best.task) if floor > best.task.floor):
        task, V = best.task.but(floor=floor), best.proof.claim.V
        gamma = task.settings.floor_gain * best.proof.claim.gamma
        if gamma >= task.room(V, gamma) or (yield from try_level(task, V, gamma)).proof is None:
            break
        yield from search_level(task, V, gamma)
        best = task.record.best or best
    return best


def _with_full_law(best: Offer) -> Search[None]:
    """Raise the level that a law of reduced degree has proved, by a law of the full degree."""
    V, gamma = best.proof.claim.V, best.proof.claim.gamma
    if np.isfinite(gamma) and not best.task.method.is_linear and has_fuller_law(best.task, V):
        task = best.task.but(reduced_degree=False)
        if gamma < _NEARLY * highest_level(task, V, gamma):
            yield from search_level(task, V, gamma / _NEARLY, rough=not V.is_quadratic)


def first_proof(task: Task) -> Search[None]:
    """A region of a regulator, with no solver. It is quick at any size."""
    own = task.but(method=REGULATOR)
    for V in [task.settings.fixed] if task.settings.fixed else ranked_starts(own)[:4]:
        yield from search_level(own, V, rough=True)
        if task.record.best is not None and task.clock.left(task.record) < task.clock.limit / 2:
            break
    if task.settings.aim != "region" and (best := task.record.best) is not None:
        V, gamma = best.proof.claim.V, best.proof.claim.gamma
        gamma = (
            gamma if task.floor else min(gamma, task.level_needed(V) * task.settings.room_for_cost)
        )
        yield from (search_price if task.settings.aim == "cost" else search_decay)(own, V, gamma)


def _enclosed(task: Task) -> Search[None]:
    """The search, with sines and quotients enclosed on a box that fits the region."""
    if not task.plant._family.atoms:
        yield from _region(task)
        return
    plain, V = task, task.settings.fixed or task.settings.start or ranked_starts(task)[0]
    level = first_level(task, V)
    growth = 1.001 if task.settings.fixed else task.settings.enclosed_growth
    if task.settings.aim != "region" and not task.settings.fixed:
        growth, level = growth / 2, level if task.floor else task.level_needed(V)
    reach = Sublevel.of(V, level).reach * growth
    for _ in range(task.settings.enclosures):
        task = plain.but(enclosure=enclosure_for(plain.plant, reach))
        yield from _region(task)
        if (best := task.record.best) is None:
            reach = reach / task.settings.enclosed_growth
            if task.points is not None:
                needed = np.r_[task.points.max(axis=0), -task.points.min(axis=0)]
                if (reach < needed).any():
                    return
            continue
        own = Sublevel.of(best.proof.claim.V, best.proof.claim.gamma).reach
        if (
            task.settings.fixed
            or task.settings.aim != "region"
            or (own < 0.98 * task.walls)[task.walls < plain.walls].all()
        ):
            return
        reach = own * task.settings.enclosed_growth
        if best.proof.claim.V.is_quadratic:
            plain = plain.with_settings(start=best.proof.claim.V)


def _region(task: Task) -> Search[None]:
    """A centred ellipsoid, and from there another kind, if it is asked for or needed."""
    record, kind = task.record, task.settings.kind
    is_large = task.method.is_linear and task.with_settings(solver=None).is_first_order()
    if LMI.takes(task) and (is_large or np.isfinite(task.clock.limit)):
        yield from first_proof(task)
    if task.points is None or (np.abs(task.points) <= task.walls.reshape(2, -1).min(axis=0)).all():
        yield from {"region": largest, "decay": fastest, "cost": cheapest}[task.settings.aim](task)
    best = record.best
    if kind == "quadratic":
        if best is not None or task.points is None or task.settings.fixed or not _may_offset(task):
            return
        kind = "offset"
    if best is None or task.settings.aim != "region":
        own = task.but(points=None, objective=None, record=Record())
        best = yield from aside(
            search_shape(own, None, effort_for(own)._replace(climbs=1, spare=0)), own.record
        )
    if best is not None and np.isfinite(best.log_size):
        yield from _of_kind(task, kind, best.proof.claim)


def _of_kind(task: Task, kind: str, last: Claim) -> Search[None]:
    """The task's aim with a V of this kind, from the region of a simpler one."""
    steps = effort_for(task, task.settings.iterations, kind).steps
    if task.settings.aim == "region":
        yield from search_kind(task, kind, last, steps)
    else:
        own = task.but(record=Record())
        found = yield from aside(search_kind(own, kind, last, steps), own.record)
        if found is not None:
            claim, task = found.proof.claim, with_core(task, last)
            yield found
            if task.settings.aim == "decay":
                yield from search_decay(task, claim.V, claim.gamma)
                yield from climb_decay(task, claim.V, claim.gamma, task.decay, min(steps, 50))
            else:
                yield from climb_cost(
                    task,
                    claim.V,
                    max(0.97 * claim.gamma, task.level_needed(claim.V)),
                    min(steps, task.settings.longest_cost_climb),
                )


def _may_offset(task: Task) -> bool:
    try:
        check_size(task, "offset")
    except InputError:
        return False
    return task.method is SOS
