"""On a given region: the fastest decay, the lowest bound on the cost, and the lowest floor."""

from collections.abc import Callable

import numpy as np

from .._proof.lyapunov import Lyapunov
from .record import Offer, Search
from .roots import highest
from .task import Task, values_of
from .trial import Trial, try_level, try_region

SLOWEST = 1e-9
_DECAY_TOLERANCE, _TOLERANCE = 2e-3, 3e-2
_LOWEST_FLOOR = 1e-12
# Cells grow fast in number as the floor nears its least, so they stop this far from it.
_COARSE = 0.25
# A floor needs room. The level and the price of a cost give up these shares for it.
_ROOM_IN_LEVEL, _ROOM_IN_PRICE = 0.01, 0.5


def search_decay(task: Task, V: Lyapunov, gamma: float, guess: float | None = None) -> Search[None]:
    """Offer the fastest rate that can be proved on a region."""
    best = task.record.best
    if best is None and (yield from try_level(task, V, gamma)).proof is None:
        return
    unit = task.decay_unit
    bottom = np.log(max(SLOWEST * unit, best.proof.claim.decay if best else 0.0))
    top = np.log(min(task.fastest_decay, np.inf if task.plant._is_flow else 1 - task.floor / 0.999))
    attempt = _varying(lambda decay: task.but(decay=decay), V, gamma)
    yield from highest(
        attempt, np.log(guess or 0.1 * unit), bottom, top, _DECAY_TOLERANCE, None if guess else 0.3
    )


def search_price(
    task: Task, V: Lyapunov, gamma: float, guess: float | None = None
) -> Search[float]:
    """Offer the lowest bound on the cost that can be proved on a region, and return its price."""
    assert task.objective is not None
    # V falls by less than all of itself, so the first step's cost limits the price.
    first = ((task.objective.starts @ task.objective.Q) * task.objective.starts).sum(
        axis=1
    ) / values_of(V, task.objective.starts)
    likely = task.scaled(V.P).rate / gamma / (first.max() or 1.0) / 10
    attempt = _varying(lambda price: task.but(price=price), V, gamma)
    start = np.log(guess or likely)
    found = yield from highest(
        attempt, start, start - 25, start + 25, _TOLERANCE, None if guess else 1.0
    )
    return 0.0 if found is None else float(np.exp(found[0]))


def search_floor(best: Offer) -> Search[None]:
    """Replace a proof by one with the lowest floor that its region allows."""
    task, claim = best.task, best.proof.claim
    gamma = max(claim.gamma * (1 - _ROOM_IN_LEVEL), min(task.level_needed(claim.V), claim.gamma))
    task = task.but(price=task.price * _ROOM_IN_PRICE)

    def attempt(depth: float, previous: Trial | None) -> Search[Trial]:
        own = task.but(floor=float(np.exp(-depth)))
        trial = yield from try_region(own, claim.V, gamma)
        if trial.proof is not None:
            yield Offer.of(trial.proof, own, final=True)
        return trial

    tolerance = _COARSE if task.method.has_cells else _TOLERANCE
    least = -np.log(task.floor) + 2 * tolerance
    yield from highest(attempt, least + 1, least, -np.log(_LOWEST_FLOOR), tolerance, 1.0)


def _varying(
    change: Callable[[float], Task], V: Lyapunov, gamma: float
) -> Callable[[float, Trial | None], Search[Trial]]:
    return lambda log, previous: try_level(change(float(np.exp(log))), V, gamma, previous)
