"""Why there is no design: what can be ruled out at once, and the cause after a search."""

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InfeasibleError, SolverError, TimeLimitError
from ..._base.report import at_most, numbers
from ..._geometry.regulator import check_stabilisable
from ..._geometry.sublevel import Sublevel
from ..._proof.check import Proof
from ..._proof.claim import Claim
from ..record import Clock, Display, Offer, Record, Search, aside, run
from ..task import Task
from .tolerance import bearable_share, quick_search

# A decrease near the origin of less than this share of V is rounding.
_NO_DECREASE = 1e-14
# One of this share shows by itself that the plant can be stabilised.
_CLEAR_DECREASE = 1e-6


def check_feasible(task: Task) -> None:
    """Raise `InfeasibleError` for what no search could give."""
    plant = task.plant
    if (
        task.settings.fixed is None
        or task.scaled(task.settings.fixed.P).local_gap[0] < _CLEAR_DECREASE
    ):
        check_stabilisable(plant, task.decay)
    for x in () if task.points is None else task.points:
        if (outside := (x > plant.x_max) | (x < plant.x_min)).any():
            name = plant.state_names[outside.argmax()]
            raise InfeasibleError(
                f"No region can hold the state {numbers(x)}: {name} is outside the state box."
            )
        is_centred = task.settings.fixed or task.method.name != "sos"
        if is_centred and ((-x > plant.x_max) | (-x < plant.x_min)).any():
            raise InfeasibleError(
                f"No region can hold the state {numbers(x)}: with a given P, or with method "
                f"{task.method.name!r}, a region is symmetric, and its mirror image is outside "
                "the state box."
            )
    if task.settings.fixed is not None:
        scaled = task.scaled(task.settings.fixed.P)
        gap, weakest = scaled.local_gap
        if gap <= _NO_DECREASE:
            x = scaled.T @ weakest
            raise InfeasibleError(
                "This P admits no decrease even near the origin: along the direction "
                f"{numbers(x / np.abs(x).max(), 3)}, no input lowers V"
                f"{' at the decay rate asked for' if task.decay else ''}. "
                "Give another P, or leave the shape free."
            )


def salvaged(task: Task) -> Offer | None:
    """The largest region that answers the task, among those that a stage proved for its own use."""
    offers = (Offer.of(proof, task) for proof in _own_proofs(task, task.record))
    held = (o for o in offers if o.proof.claim.gamma >= task.level_needed(o.proof.claim.V))
    return max(held, key=lambda offer: offer.merit, default=None)


def no_design(task: Task, is_whole: bool) -> Exception:
    """The error for a search that proved nothing, which was not cut short if it `is_whole`."""
    record, V, held = task.record, task.settings.fixed, task.points is not None
    if not is_whole and task.clock.left(record) <= 0:
        return TimeLimitError(
            f"The time limit of {task.clock.limit:g} s ended before anything that meets the "
            f"request was proved. That does not show that nothing can. {_nearest(task, False)}"
            "Allow more time."
        )
    if record.breakdown is not None and not record.answers:
        return record.breakdown
    if record.refused:
        return SolverError(
            "The solver reported solutions, but none passed the exact check. Try another solver."
        )
    if record.best is not None:
        return InfeasibleError(
            "A region that holds the states was proved, but no bound on the cost there. Try nearer "
            "states, or maximize_decay."
        )
    if V is not None and held and task.level_needed(V) >= task.ceiling(V).level:
        return InfeasibleError(
            f"No level of this P that holds these states can be proved: they need the level "
            f"{task.level_needed(V):.5g}, and the ceiling is {task.ceiling(V).level:.5g}."
        )
    near, spec = _nearest(task, True), task.plant.uncertainty
    advice = f" {spec.data.advice}".rstrip() if spec and spec.data else ""
    if "borne" in near:
        return InfeasibleError(
            f"No controller was found to bear this uncertainty on a region"
            f"{' that holds these states' * held}. {near}Narrow it, or widen the input limits."
            + advice
        )
    if held and near:
        return InfeasibleError(
            f"No region that holds all of these states could be proved. {near}Try nearer states, "
            "wider input limits or a slower decay."
        )
    if spec and spec.sampled:
        return InfeasibleError(
            "No controller was found for the sampled plant. Its enclosure grows with dt, so lower "
            f"that{'' if V is None else ', or leave the shape free'}."
        )
    return InfeasibleError(
        f"No region could be proved with method {task.method.name!r} and degree "
        f"{task.settings.degree}. The plant may be too nearly uncontrollable"
        f"{', its uncertainty too large' * bool(spec)}, or the decay too fast"
        f"{'' if V is None else ', for this P'}.{advice}"
    )


def _nearest(task: Task, has_time: bool) -> str:
    """How near the search came, from its own proofs and from a quick search for less."""
    record, shares = Record(), [0.0]
    clock = task.clock if has_time and np.isinf(task.clock.limit) else Clock(0.0)
    easy = task.but(objective=None, clock=clock).with_settings(aim="region")

    def search() -> Search[None]:
        if task.points is not None:
            own = easy.but(points=None, record=Record())
            yield from aside(quick_search(own, has_time), own.record)
        if task.plant.uncertainty:
            yield from bearable_share(easy, shares.append, has_time)

    run(search(), record, clock, Display())
    what = "it" if has_time else "the uncertainty"
    words = f"About {at_most(100 * max(shares), 2)}% of {what} can be borne. "
    words *= bool(max(shares))
    proofs = [*_own_proofs(task, task.record), *_own_proofs(task, record)]
    if task.points is not None and proofs:
        share = at_most(100 * max(_share_held(task.points, proof.claim) for proof in proofs), 2)
        words += f"The best region that was proved holds the states at {share}% of their distance"
        words += ", under all of the uncertainty. " if task.plant.uncertainty else ". "
    return words


def _own_proofs(task: Task, record: Record) -> Iterator[Proof]:
    """A record's proofs about the task's own plant, at its decay or faster."""
    claims = ((proof, proof.claim) for proof in record.proofs)
    return (proof for proof, c in claims if c.plant is task.plant and c.decay >= task.decay)


def _share_held(points: Array, claim: Claim) -> float:
    if np.isinf(claim.gamma):
        return 1.0
    region = Sublevel.of(claim.V, claim.gamma)
    y = points @ region.W.T
    return float(min(1, *np.linalg.norm(region.rim(y), axis=1) / np.linalg.norm(y, axis=1)))
