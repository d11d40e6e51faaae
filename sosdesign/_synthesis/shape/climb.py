"""A sequence of steps on V, with a trust region that follows their progress."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._ceiling.search import worst_excess
from ..._geometry.sublevel import Sublevel
from ..._proof.lyapunov import Lyapunov
from ..level import expected_level, has_ceiling
from ..record import Search
from ..task import Task
from ..trial import try_level
from .steps import MARGIN, Aim, Position, take_step

_PAST_ALL_WITNESSES = 100.0
_CHECKPOINT = 4
_WELL_INSIDE = 0.7
# Once a region has this share of its limit on growth, the last few witnesses below this share of
# its level are kept out of it.
_GROWN, _MOST_BARRED, _INSIDE = 0.01, 4, 0.8
# The share of the expected level at which a climb starts. A linear law ends far below it.
_FIRST_SHARE = {False: 0.9, True: 0.3}


def starting_point(task: Task, V: Lyapunov, level: float | None = None) -> Search[Position | None]:
    """A position at `level` of V, or not far below the highest, from which to climb.

    An uncertain plant may need another shape before any level holds, so its climb can start from
    the level that fails least.
    """
    gamma, best = level or _FIRST_SHARE[task.method.is_linear] * expected_level(task, V), None
    retreats: tuple[int, ...] = (3, 4, 10, 100, 1000, 1)
    if task.plant.uncertainty:
        retreats = (3,) * 12 if task.method.is_linear else (2, 4, 10, 1)
    for retreat in retreats:
        trial = yield from try_level(task, V, gamma)
        here = Position(Sublevel.of(V, gamma), trial.iterate, task.decay, task.price, trial.margin)
        if trial.margin > 0:
            return here
        if trial.margin > (-np.inf if best is None else 0.95 * best.margin):
            best = here
        gamma /= retreat
    return best if task.plant.uncertainty else None


def climb(
    task: Task, start: Position, aim: Aim, box: Array, resolution: float, most: int
) -> Search[list[Position]]:
    """Step until the steps are shorter than `resolution`, and return the whole path.

    Steps that keep their direction widen the trust region, and a step back narrows it. The error
    of the linearisation is of second order, so short steps end on a shape that can be proved.
    """
    path, heights = [start], [height(task, start, aim)]
    # Linear laws are for many states, and a step's length is shared among all of them.
    width = np.sqrt(task.plant.n) / 1.5 if task.method.is_linear else 1.0
    trust, largest = start.trust or task.settings.first_trust, task.settings.largest_trust
    for count in range(most):
        here = path[-1]
        there = yield from take_step(task, here, aim, trust * width, box)
        if there is None or there.move is None:
            trust /= 4
        elif aim == "volume" and (state := _unseen_witness(task, there, box)) is not None:
            trust /= 2 if here.barred else 1
            path[-1] = replace(here, barred=(*here.barred, state)[-_MOST_BARRED:])
        elif aim == "volume" and _has_strayed(task, there):
            # Back to the last position that no witness refutes, with shorter steps from now on.
            while len(path) > 1 and _has_strayed(task, path[-1], surely=True):
                del path[-1], heights[-1]
            trust = largest = min(trust, largest) / 3
        else:
            path.append(there)
            heights.append(height(task, there, aim))
            if aim == "volume" and count % _CHECKPOINT == _CHECKPOINT - 1:
                yield from _checkpoint(task, there)
            length = float(np.linalg.norm(there.move))
            gain = (
                heights[-1] - heights[-1 - task.settings.patience]
                if len(path) > task.settings.patience
                else np.inf
            )
            if aim == "whole space" and (
                min(there.margin, here.margin) > 0 or gain < task.settings.least_gain
            ):
                break
            if aim != "whole space" and _is_stuck(task, path):
                break
            settled = abs(heights[-1] - heights[-2]) <= resolution or aim == "volume"
            if length < resolution / 4 and settled:
                break
            turn = 0.0 if here.move is None else np.vdot(there.move, here.move)
            if aim != "whole space" and there.margin < 0 and trust < task.settings.first_trust / 2:
                # The trust region is too small to get back to what can be proved.
                trust *= 1.5
            elif turn < 0 or gain < resolution:
                trust /= 2
            elif here.move is not None and turn > length * np.linalg.norm(here.move) / 2:
                trust = min(1.5 * trust, largest)
            # The last few steps must be short, however the climb is going.
            trust = min(trust, resolution * 2.0 ** (most - count - 2))
        if trust < resolution:
            break
    return path


def has_grown(task: Task, position: Position, box: Array) -> bool:
    """Whether a region reaches past this box on a side that has no wall."""
    return bool((position.region.reach > box)[np.isinf(task.walls)].any())


def _heeds_witnesses(task: Task, position: Position) -> bool:
    return task.is_plain and has_ceiling(task, position.region.V) and not task.is_first_order()


def _unseen_witness(task: Task, position: Position, box: Array) -> Array | None:
    """A witness inside a long, thin region whose margin does not show it.

    With as many inputs as states it lies where they lose rank, so it hardly moves with the shape.
    With fewer it does move, and barring it would stall the climb.
    """
    is_suspect = position.margin > 0 and has_grown(task, position, _GROWN * box)
    if not (is_suspect and task.plant.m >= task.plant.n and _heeds_witnesses(task, position)):
        return None
    V, gamma = position.region.in_states()
    ceiling = task.ceiling(V)
    return ceiling.state if ceiling.level < _INSIDE * gamma and not ceiling.by_box else None


def _has_strayed(task: Task, position: Position, surely: bool = False) -> bool:
    """Whether a witness lies well inside a position's region.

    On a long, thin region c₀ can sink to zero at a witness, which leaves a margin of nearly zero
    however far the region has gone past it. So any margin that falls short is suspect.
    """
    if not _heeds_witnesses(task, position):
        return False
    is_suspect = surely or position.margin < 0.9 * MARGIN[False]
    return is_suspect and worst_excess(task.plant, position.region.T, task.decay, _WELL_INSIDE) > 0


def _is_stuck(task: Task, path: list[Position]) -> bool:
    """Whether the margin has been negative for long, and comes no nearer to zero."""
    margins = [position.margin for position in path[-2 * task.settings.patience :]]
    if len(margins) < 2 * task.settings.patience or max(margins) > 0:
        return False
    return max(margins[task.settings.patience :]) < (1 - task.settings.least_gain) * max(
        margins[: task.settings.patience]
    )


def _checkpoint(task: Task, position: Position) -> Search[None]:
    """Under a time limit, prove most of what a climb has gained, in case it is cut short."""
    if np.isfinite(task.clock.limit):
        V, gamma = position.region.in_states()
        top = min(task.ceiling(V).level if has_ceiling(task, V) else gamma, task.room(V, gamma))
        if top > gamma / 4:
            yield from try_level(task, V, 0.9 * min(gamma, top))


def height(task: Task, position: Position, aim: Aim) -> float:
    """What a climb is raising, on a logarithmic scale."""
    region = position.region
    if aim == "volume":
        return region.log_size
    if aim == "decay":
        return float(np.log(max(position.decay, 1e-12)))
    if aim == "cost" and task.objective is not None:
        return float(
            np.log(
                position.price
                / np.minimum(region.value(task.objective.starts @ region.W.T), 1e9).mean()
            )
        )
    # A margin can creep up to zero as c₀ sinks at a witness, so a witness speaks first.
    miss = worst_excess(task.plant, region.T, task.decay)
    return float(
        -np.log(miss) if miss > 0 else _PAST_ALL_WITNESSES - np.log(max(-position.margin, 1e-12))
    )
