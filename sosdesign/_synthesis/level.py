"""The largest level of a given V that can be proved."""

import numpy as np

from .._geometry.scaled import NO_DRIFT
from .._geometry.sublevel import log_size
from .._proof.lyapunov import Lyapunov
from .methods import SOS
from .methods.method import Domain
from .methods.sos import takes_any_size
from .record import Offer, Search
from .roots import highest
from .task import Task
from .trial import SAFE_MARGIN, Trial, try_level, try_region

# The first trial is this share below the ceiling, where the margin is still far above a solver's
# residual. At the state box the margin does not vanish, so only rounding needs room.
_BELOW_CEILING, _BELOW_BOX, _BELOW_SAMPLED_BOX = 5e-4, 1e-9, 2e-3
_TOLERANCE, _FIRST_ORDER_TOLERANCE, _ROUGH_TOLERANCE = 1e-3, 5e-3, 3e-2
# The search gives up at this share of the first level tried. A push makes low levels fail anyway.
_LOWEST_SHARE, _LOWEST_PUSHED_SHARE = 1e-14, 1e-3
_THOROUGH, _MOST_CEILINGS = 4, 6
# With no ceiling and no proof for the whole space, the radius stops at this many natural radii.
LARGEST_RADIUS = 1e3


def search_level(
    task: Task,
    V: Lyapunov,
    guess: float | None = None,
    *,
    most: float = np.inf,
    final: bool = False,
    rough: bool = False,
) -> Search[None]:
    """Prove as high a level of V as possible, and offer it.

    Levels above `most`, and those that cannot beat the record, are not tried. With `final`, the
    first trial also asks for a steep law, which saves a solve when it succeeds. A
    `rough` search settles for a few per cent. A V that is
    not quadratic needs a guess.
    """
    ceiled, first_order = has_ceiling(task, V), task.is_first_order(V)
    if ceiled and np.isinf(task.ceiling(V).level) and (yield from prove_whole_space(task, V)):
        return
    tolerance = _ROUGH_TOLERANCE if rough else _FIRST_ORDER_TOLERANCE if first_order else _TOLERANCE
    near = ceiled and not task.plant.uncertainty
    if near and (yield from _try_the_ceiling(task, V, most, final and not first_order)):
        return
    bottom, top = _range(task, V, guess)
    top = min(most, top * (1 - _TOLERANCE) if near else top)
    if bottom > top:
        return
    stride = None if guess or (near and np.isfinite(task.ceiling(V).level)) else 0.3
    guess = guess or expected_level(task, V)

    def attempt(log_gamma: float, previous: Trial | None) -> Search[Trial]:
        gamma = float(np.clip(np.exp(log_gamma), bottom, top))
        if ceiled and gamma >= task.ceiling(V).level:
            return Trial(np.nan)
        return (yield from try_level(task, V, gamma, previous))

    yield from highest(attempt, np.log(guess), np.log(bottom), np.log(top), tolerance, stride)


def has_ceiling(task: Task, V: Lyapunov) -> bool:
    """Whether a ceiling guides the search. A linear law ends far below it."""
    return V.is_quadratic and not task.method.is_linear


def _try_the_ceiling(task: Task, V: Lyapunov, most: float, held: bool) -> Search[bool]:
    """Whether a trial just below the ceiling settles the search.

    The conditions are seldom far from the true limit, so a failure is first blamed on the ceiling,
    which a harder search may lower.
    """
    thorough = not task.is_plain
    for _ in range(_MOST_CEILINGS):
        (bottom, top), ceiling = _range(task, V), task.ceiling(V).level
        if np.isinf(ceiling) or not bottom <= top <= most:
            break
        if held:
            trial = yield from try_region(task, V, top, held=SAFE_MARGIN[False], quick=True)
            if trial.proof is not None:
                yield Offer.of(trial.proof, task)
                return True
        if (yield from try_level(task, V, top)).proof is not None:
            return True
        if task.ceiling(V).level > top and not thorough:
            thorough = True
            task.ceiling(V, _THOROUGH)
        if task.ceiling(V).level > top:
            break
    return False


def highest_level(task: Task, V: Lyapunov, near: float | None = None) -> float:
    """The highest level worth a trial: just below the ceiling and the walls, or else the limit."""
    top = task.room(V, near or 1.0) * (1 - (_BELOW_BOX if V.is_ellipsoidal else _BELOW_SAMPLED_BOX))
    if has_ceiling(task, V) and not (ceiling := task.ceiling(V)).by_box:
        top = min(top, ceiling.level * (1 - _BELOW_CEILING))
    return top if np.isfinite(top) else LARGEST_RADIUS**2 * (near or typical_level(task, V))


def expected_level(task: Task, V: Lyapunov) -> float:
    """A likely level: just below the ceiling, or with none, where the plant is still linear."""
    if has_ceiling(task, V) and np.isfinite(task.ceiling(V).level):
        return highest_level(task, V)
    return min(float(task.scaled(V.P).natural_radii.min() ** 2), highest_level(task, V))


def typical_level(task: Task, V: Lyapunov) -> float:
    """A level around which the plant stops behaving like its linearisation."""
    return task.scaled(V.P).typical_radius ** 2


def _range(task: Task, V: Lyapunov, guess: float | None = None) -> tuple[float, float]:
    """The levels that hold the points, would beat the record, and are below the ceiling."""
    near = None if V.is_quadratic else guess
    top, needed, best = highest_level(task, V, near), task.level_needed(V), task.record.best
    if has_ceiling(task, V) and top < needed < min(task.ceiling(V).level, task.room(V)):
        top = needed
    likely = near or expected_level(task, V)
    bottom = max(needed, likely * (_LOWEST_PUSHED_SHARE if task.floor else _LOWEST_SHARE))
    if best is not None:
        # The volume of other regions grows with the level too, at a rate within these bounds.
        gap = 2 * (best.log_size - log_size(V, likely)) / len(V.P)
        gap *= 1 if V.is_quadratic else 2 if gap < 0 else 0.3
        with np.errstate(over="ignore"):
            bottom = max(bottom, likely * np.exp(gap) * (1 + _BELOW_BOX))
    return bottom, top


def prove_whole_space(task: Task, V: Lyapunov) -> Search[bool]:
    """Try each form of a global law that the plant allows, on the plant's natural scale."""
    plant = task.plant
    if task.record.has_whole_space or task.floor or task.objective or np.isfinite(task.walls).any():
        return False
    domains: list[Domain] = [] if task.method.is_linear else ["whole"]
    if plant._is_bilinear:
        domains.insert(0 if takes_any_size(plant).all() else len(domains), "linear")
    if (
        task.method is SOS
        and task.is_plain
        and task.scaled(V.P).drift < NO_DRIFT
        and not plant._is_flow
        and not plant.N.any()
    ):
        domains.append("fading")
    for domain in domains:
        if (yield from try_level(task, V, typical_level(task, V), domain=domain)).proof is not None:
            return True
    return False
