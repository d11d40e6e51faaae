"""The search for the largest region: several starts, a climb from each, and a proof."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._geometry.frames import frame, inverse_of, normalised
from ..._geometry.regulator import plain_regulator, starting_shapes
from ..._geometry.sublevel import Sublevel, log_size
from ..._proof.claim import Claim
from ..._proof.lyapunov import Lyapunov, Quadratic
from ..convex import convex_start
from ..level import expected_level, has_ceiling, prove_whole_space, search_level
from ..record import Note, Offer, Search, Stage
from ..task import Task
from .climb import climb, has_grown, starting_point
from .steps import Position
from .whole_space import may_be_global, prove_without_search, search_whole_space

# A region that has this share of its limit on growth has ended there.
_NEAR_THE_LIMIT = 0.8


class Effort(NamedTuple):
    """The most starts to climb from, the steps of all climbs, and whether to end in short ones.

    `spare` solves are spent on those only while the region keeps growing, as long, thin ones do.
    """

    climbs: int
    steps: int
    polish: bool = True
    spare: int = 0


def search_shape(
    task: Task, start: Lyapunov | None, effort: Effort, seed: Claim | None = None
) -> Search[None]:
    """Offer the largest ellipsoid that this much effort can prove. A `seed` is a proved one."""
    record, is_linear = task.record, task.method.is_linear
    yield Stage("starts")
    given = [] if start is None else [start]
    plain = [
        Quadratic(normalised(found[0]))
        for found in [plain_regulator(task.plant, task.decay)]
        if found
    ]
    own = ranked_starts(task) or plain or given
    if task.plant.uncertainty and any(task.plant.uncertainty.error):
        # An error bound is in the user's own units, so those are the natural ones.
        own = plain + own
    hopeful = may_be_global(task)
    if not own or (hopeful and (yield from prove_without_search(task, given + own))):
        return
    # A step on the whole space takes SCS a fraction of the time of one on a large region.
    if hopeful and not is_linear and task.is_first_order():
        yield Stage("whole space")
        if (yield from search_whole_space(task, own[0])):
            return
    if convex := (yield from convex_start(task, own[0], first_level(task, own[0]))):
        yield from search_level(task, convex[0], convex[1])
        own = [convex[0], *own]
    box, left = outer_box(task, own[0]), effort.steps
    for V in own[1 : effort.climbs] if np.isinf(task.walls).any() else ():
        if np.isfinite(level := task.estimate(V)):
            box = np.maximum(box, outer_box(task, V, level))
    if seed is not None:
        box = np.maximum(box, Sublevel.of(seed.V, seed.gamma).reach)
    for V in given:
        yield from search_level(task, V)
    ends: list[Position] = []
    reserve = effort.steps // 3 if effort.polish else 0
    seeds = [] if seed is None else [seed.V]
    for V in (seeds + own)[:1] + given + (seeds + own)[1 : effort.climbs]:
        most = min(left - reserve, task.settings.longest_climb) if effort.polish else left
        if record.has_whole_space or most < (task.settings.shortest_climb if ends else 1):
            break
        if (
            first := (
                yield from starting_point(task, V, seed.gamma if seed and V is seed.V else None)
            )
        ) is None:
            continue
        yield Stage("shape")
        path = yield from climb(task, first, "volume", box, task.settings.coarse, most)
        left -= len(path)
        ends.append(path[-1])
        if not effort.polish or len(ends) == 1:
            yield from prove_path(task, path, rough=effort.polish or is_linear)
        if len(path) > most and not effort.polish:
            yield Note("shape", f"The shape search stopped after {most} steps. More may give more.")
        if hopeful and len(ends) == 1 and not is_linear and not record.has_whole_space:
            yield Stage("whole space")
            grown = (
                path[-1].region.reach / box
            ).max() * task.settings.largest_growth > task.settings.telling_growth
            for shape in [V, path[-1].region.in_states()[0]][: 1 + grown]:
                if (yield from search_whole_space(task, shape)):
                    return
        # From a linear law's best shape, a climb that ends on the state box has no better rival.
        boxed = (
            seed
            and (path[-1].region.reach > 0.9 * task.walls).reshape(2, -1).any(axis=0).mean() > 0.5
        )
        # Nor has one that ends at the limit on growth.
        endless = path[-1].margin > 0 and has_grown(task, path[-1], _NEAR_THE_LIMIT * box)
        if (
            boxed
            or endless
            or _is_agreed(ends)
            or fills_the_box(task, record.best, 2 * task.settings.coarse)
        ):
            break
    if (
        ends
        and effort.polish
        and not fills_the_box(task, record.best, task.settings.worthwhile / 10)
    ):
        yield Stage("shape")
        end = max(ends, key=lambda end: _promise(task, end))
        yield from polish(task, end, box, left + effort.spare, task.settings.fine)
    for V in (plain if task.is_plain else []) + (own[:1] if record.best else own):
        if record.best is None or not is_linear:
            yield from search_level(task, V)
    if is_linear and not effort.steps and (best := record.best) and best.task.method != task.method:
        claim = best.proof.claim
        yield from search_level(task, claim.V, 1.5 * claim.gamma, rough=True)
    yield from note_the_limit(task, box)


def fills_the_box(task: Task, best: Offer | None, slack: float) -> bool:
    """Whether a region is about as large as any centred ellipsoid in the box (Hadamard)."""
    room = task.walls.reshape(2, -1).min(axis=0)
    return best is not None and bool(best.log_size > np.log(room).sum() - slack)


def _is_agreed(ends: list[Position]) -> bool:
    """Whether two climbs have ended on the largest shape so far."""
    best = max(ends, key=lambda end: end.region.log_size).region
    return sum(np.linalg.cond(best.W @ end.region.T) < 1.25 and end.margin > 0 for end in ends) > 1


def ranked_starts(task: Task) -> list[Lyapunov]:
    """Distinct Riccati shapes, those with the largest region under their ceiling first."""
    if (key := ("starts", task.decay)) not in task.known:
        count = 16 if task.plant.n <= 4 else 6
        task.known[key] = [Quadratic(P) for P in starting_shapes(task.plant, task.decay, count)]
    if task.method.is_linear:
        return list(task.known[key])

    def merit(V: Lyapunov) -> tuple[float, float]:
        top = min(task.estimate(V), task.room(V))
        top = top if np.isfinite(top) else float(task.scaled(V.P).natural_radii.min() ** 2)
        return min(top / max(task.level_needed(V), 1e-300), 1.0), log_size(V, top)

    ranked: list[Lyapunov] = []
    for V in sorted(task.known[key], key=merit, reverse=True):
        # Shapes whose axes differ by less than a third lead to the same place.
        if all(np.linalg.cond(inverse_of(frame(other.P)) @ frame(V.P)) > 4 / 3 for other in ranked):
            ranked.append(V)
    return ranked


def first_level(task: Task, V: Lyapunov) -> float:
    """The level that a search can expect of V, or that holds the points if that is higher."""
    return max(expected_level(task, V), task.level_needed(V))


def outer_box(task: Task, V: Lyapunov, level: float | None = None) -> Array:
    """The walls, or the most that each state may grow from its range on V's region."""
    level = level or first_level(task, V)
    return np.where(
        np.isfinite(task.walls),
        task.walls,
        task.settings.largest_growth * Sublevel.of(V, level).reach,
    )


def polish(task: Task, start: Position, box: Array, steps: int, resolution: float) -> Search[None]:
    """End in short steps, and start afresh from what was proved for as long as that pays."""
    record, first = task.record, replace(start, trust=start.trust or 2 * task.settings.coarse)
    while steps > 0 and not record.has_whole_space:
        before = record.solves
        path = yield from climb(
            task, first, "volume", box, resolution, min(steps, task.settings.longest_climb)
        )
        yield from prove_path(task, path)
        steps, best = steps - (record.solves - before), record.best
        if best is None or np.isinf(best.log_size):
            return
        # Either the climb was still gaining, or it promised more than could be proved.
        promised, claim = path[-1].region.log_size, best.proof.claim
        bar = min(path[0].region.log_size + 0.1, best.log_size + task.settings.worthwhile)
        if max(promised, best.log_size) < bar:
            return
        if steps < task.settings.shortest_climb:
            yield Note("shape", "The shape search ran out of steps. More iterations may give more.")
            return
        if claim.V.is_quadratic != start.region.V.is_quadratic:
            fresh = yield from starting_point(task, *path[-1].region.in_states())
        else:
            fresh = yield from starting_point(task, claim.V, claim.gamma)
        if fresh is None or (
            first.move is None
            and best.log_size < first.region.log_size + task.settings.worthwhile / 3
        ):
            return
        first = replace(fresh, trust=3 * task.settings.coarse, barred=path[-1].barred)


def _promise(task: Task, position: Position) -> tuple[float, float]:
    """How nearly a position holds the points, and the size that can be expected of it."""
    V, gamma = position.region.in_states()
    if has_ceiling(task, V):
        gamma = min(gamma, task.ceiling(V).level)
    size = log_size(V, gamma) if position.margin > 0 or task.is_plain else -np.inf
    return min(1.1 * gamma / max(task.level_needed(V), 1e-300), 1.0), size


def prove_path(task: Task, path: list[Position], rough: bool = False) -> Search[None]:
    """Search the level of a path's last sound shape, and if that falls short, of others near it."""
    sound = [position for position in path if position.margin > 0][-1:]
    for tried, hopefuls in enumerate(
        [sound, path[-6::2] + path[-1:] if not rough or not sound else []]
    ):
        best = task.record.best
        if (
            tried
            and best
            and sound
            and best.log_size > sound[0].region.log_size - task.settings.worthwhile / 2
        ):
            return
        if hopefuls:
            position = max(hopefuls, key=lambda each: _promise(task, each))
            V, gamma = position.region.in_states()
            if tried and position in sound:
                return
            if position.barred:
                task.ceiling(V, hints=np.array(position.barred))
            if (
                has_ceiling(task, V)
                and np.isinf(task.ceiling(V).level)
                and (yield from prove_whole_space(task, V))
            ):
                return
            yield from search_level(task, V, 0.998 * gamma, most=1.1 * gamma, rough=rough)


def note_the_limit(task: Task, box: Array) -> Search[None]:
    """Say so if the best region ends at the limit on its growth."""
    best, names = task.record.best, task.plant.state_names
    if best is None or np.isinf(best.log_size):
        return
    reach = Sublevel.of(best.proof.claim.V, best.proof.claim.gamma).reach
    stopped = np.logical_or(*np.split(np.isinf(task.walls) & (reach > box / 2), 2))
    note = (
        "The volume was still growing along {}. The search stopped at its limit on the shape: "
        f"no state may range over more than {task.settings.largest_growth:g} times its range on "
        "the starting regions. A state box sets another limit."
    ).format(", ".join(name for name, hit in zip(names, stopped) if hit))
    if stopped.any():
        yield Note("shape", note)
