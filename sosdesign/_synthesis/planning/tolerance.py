"""How much uncertainty a design, or a plant, can bear."""

from collections.abc import Callable

import numpy as np

from ..._geometry.sublevel import Sublevel, log_size
from ..._proof.claim import Claim
from ..._systems.uncertainty import uncertain
from ..enclosure import enclosure_for
from ..level import search_level, typical_level
from ..methods import LMI
from ..methods.method import Domain
from ..record import Offer, Record, Search, aside
from ..roots import highest
from ..shape.search import first_level, ranked_starts, search_shape
from ..smooth.search import search_cells
from ..task import Task
from ..trial import Trial, try_region
from .effort import effort_for
from .stages import first_proof

_LEAST_ERROR, _LARGEST_ERROR, _TOLERANCE = 1e-9, 0.99, 0.02
_LEAST_SHARE, _SHARE_TOLERANCE = 1e-4, 0.15
_STEPS = 15


def search_tolerance(task: Task, claim: Claim, share: float) -> Search[None]:
    """Offer the claim's law and V on a share of its volume, under the largest relative error."""
    V, gamma, domain = claim.V, claim.gamma, "region"
    if np.isinf(gamma):
        gamma, domain = typical_level(task, V), "whole" if claim.law.degree > 1 else "linear"
    else:
        for _ in range(1 if V.is_quadratic else 8):
            gap = log_size(V, gamma) - log_size(V, claim.gamma) - np.log(share)
            gamma = min(
                gamma * np.exp(-gap * (2 if V.is_quadratic else 1.5) / len(V.P)), claim.gamma
            )
    kind: Domain = domain  # type: ignore[assignment]

    def attempt(log_error: float, previous: Trial | None) -> Search[Trial]:
        own = task.but(plant=uncertain(task.plant, relative=float(np.exp(log_error))))
        trial = yield from try_region(own, V, float(gamma), domain=kind)
        if trial.proof is not None:
            yield Offer.of(trial.proof, own, final=True)
        return trial

    # Near the limit, cells take ever longer to decide.
    tolerance = _SHARE_TOLERANCE if task.method.has_cells else _TOLERANCE
    yield from highest(
        attempt, np.log(0.01), np.log(_LEAST_ERROR), np.log(_LARGEST_ERROR), tolerance, 0.7
    )


def quick_search(task: Task, thorough: bool) -> Search[None]:
    """Some region with little effort, under the highest floor. Unless `thorough`, with less."""
    floor = task.settings.floors[-1] * task.landing * task.plant._family.is_pushed
    if task.method.has_cells:
        rough = {"margins": task.settings.margins[1:2], "box_steps": 0, "bisections": 0}
        yield from search_cells(task.but(floor=floor).with_settings(**rough))
        return
    V = task.settings.fixed or ranked_starts(task)[0]
    reach = 2 * Sublevel.of(V, first_level(task, V)).reach
    task = task.but(floor=floor, enclosure=enclosure_for(task.plant, reach))
    if not thorough and LMI.takes(task):
        yield from first_proof(task)
    elif task.settings.fixed or not thorough:
        yield from search_level(task, V, rough=True)
    else:
        effort = effort_for(task, _STEPS)._replace(climbs=1, polish=False)
        yield from search_shape(task, None, effort)


def bearable_share(task: Task, report: Callable[[float], None], thorough: bool) -> Search[None]:
    """Report each share of the plant's uncertainty for which a quick search proves some region."""

    def attempt(log_share: float, previous: Trial | None) -> Search[Trial]:
        plant = task.plant.uncertainty._scaled(task.plant, float(np.exp(log_share)))
        own = task.but(plant=plant, record=Record())
        if found := (yield from aside(quick_search(own, thorough), own.record, until_proved=True)):
            report(float(np.exp(log_share)))
        return Trial(np.nan, found.proof if found else None)

    least = np.log(_LEAST_SHARE)
    yield from highest(attempt, np.log(0.5), least, -_SHARE_TOLERANCE, _SHARE_TOLERANCE, 0.7)
