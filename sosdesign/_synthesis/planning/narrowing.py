"""A sampled bilinear plant under tighter input limits than its own.

Its flow is enclosed for every input within the limits, so wide limits can cost the whole region.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._geometry.frames import extents
from ..._geometry.sublevel import Sublevel
from ..._proof.certificate import Arrays
from ..._proof.check import Proof
from ..._proof.claim import Claim
from ..._proof.loop import gain_of
from ..._proof.requirements.path_limits import path_limits
from ..record import Offer, Record, Search, aside
from ..task import Task

# The limits are tried so many times, and not at all if the law uses this share of each.
_TRIES, _WELL_USED = 4, 0.7
_WIDER = (2.0, 2.0**0.5, 2.0**0.25)

Stages = Callable[[Task], Search[None]]


def search_narrowed(task: Task, search: Stages) -> Search[None]:
    """Run a search under ever tighter limits while that gains, and then under wider ones."""
    own = limits = np.array([task.plant.u_min, task.plant.u_max])
    for _ in range(_TRIES):
        if (best := task.record.best) is None:
            tried = limits = limits / 4
        else:
            claim = best.proof.claim
            used = extents(gain_of(claim.law) @ Sublevel.of(claim.V, claim.gamma).T)
            if not (spare := used < _WELL_USED * np.abs(limits).min(axis=0)).any():
                break
            tried = np.where(spare, limits / 2, limits)
        if (yield from _gains(task, search, tried)):
            limits = tried
        elif best is not None:
            break
    if task.record.best is not None and task.method.is_linear and limits is not own:
        for factor in _WIDER:
            if (yield from _gains(task, search, tried := np.clip(limits * factor, *own))):
                limits = tried


def _gains(task: Task, search: Stages, limits: Array) -> Search[bool]:
    """Offer what is proved under these limits, if it is better."""
    plant, best = task.plant, task.record.best
    own = task.but(plant=replace(plant, u_min=limits[0], u_max=limits[1]), record=Record())
    found = yield from aside(search(own), own.record)
    if found is None or (best is not None and found.merit <= best.merit):
        return False
    c, certificate = found.proof.claim, found.proof.certificate
    claim = Claim.of(plant, c.V, c.gamma, c.decay, c.law, c.floor, c.cost, path_limits(plant, True))
    proof = Proof(claim, replace(certificate, arrays=Arrays(certificate.arrays, inputs=limits)))
    proof.check()
    yield Offer.of(proof, found.task.but(plant=plant, record=task.record))
    return True
