"""Why there is no design: what can be ruled out at once, and the cause after a search."""

import numpy as np

from ..._base.errors import InfeasibleError, SolverError
from ..._base.report import at_most, numbers
from ..._geometry.regulator import check_stabilisable
from ..record import Display, Record, Search, run
from ..task import Request, Task
from .tolerance import bearable_share

# A decrease near the origin of less than this share of V is rounding.
_NO_DECREASE = 1e-14
# One of this share shows by itself that the plant can be stabilised.
_CLEAR_DECREASE = 1e-6


def check_feasible(task: Task, request: Request) -> None:
    """Raise `InfeasibleError` for what no search could give."""
    plant = task.plant
    if request.fixed is None or task.scaled(request.fixed.P).local_gap[0] < _CLEAR_DECREASE:
        check_stabilisable(plant, task.decay)
    for x in () if task.points is None else task.points:
        if (outside := (x > plant.x_max) | (x < plant.x_min)).any():
            name = plant.state_names[outside.argmax()]
            raise InfeasibleError(
                f"No region can hold the state {numbers(x)}: {name} is outside the state box."
            )
        is_centred = request.fixed or task.method.name != "sos"
        if is_centred and ((-x > plant.x_max) | (-x < plant.x_min)).any():
            raise InfeasibleError(
                f"No region can hold the state {numbers(x)}: with a given P, or with method "
                f"{task.method.name!r}, a region is symmetric, and its mirror image is outside "
                "the state box."
            )
    if request.fixed is not None:
        scaled = task.scaled(request.fixed.P)
        gap, weakest = scaled.local_gap
        if gap <= _NO_DECREASE:
            x = scaled.T @ weakest
            raise InfeasibleError(
                "This P admits no decrease even near the origin: along the direction "
                f"{numbers(x / np.abs(x).max(), 3)}, no input lowers V"
                f"{' at the decay rate asked for' if task.decay else ''}. "
                "Give another P, or leave the shape free."
            )


def no_design(task: Task, request: Request, is_whole: bool) -> Exception:
    """The error for a search that proved nothing, which was not cut short if it `is_whole`."""
    record, V = task.record, request.fixed
    if record.breakdown is not None and not record.answers:
        return record.breakdown
    if not is_whole and task.clock.left(record) <= 0:
        return InfeasibleError(
            f"The time limit of {task.clock.limit:g} s ended before anything that meets the "
            "request was proved. That does not show that nothing can. Allow more time."
        )
    if record.refused:
        return SolverError(
            "The solver reported solutions, but none passed the exact check. Try another solver."
        )
    if V is not None and task.points is not None and task.level_needed(V) >= task.ceiling(V).level:
        return InfeasibleError(
            f"No level of this P that holds these states can be proved: they need the level "
            f"{task.level_needed(V):.5g}, and the ceiling is {task.ceiling(V).level:.5g}."
        )
    if task.plant.uncertainty and (share := _bearable(task, request)):
        held = "" if task.points is None else " that holds these states"
        return InfeasibleError(
            f"No controller was found to bear this uncertainty on a region{held}. About "
            f"{at_most(100 * share, 2)}% of it can be borne. Narrow it, or widen the input limits."
        )
    if task.plant.uncertainty and task.plant.uncertainty.sampled:
        return InfeasibleError(
            "No controller was found for the sampled plant, even with little other uncertainty. "
            "Its enclosure grows with dt and with the input limits, so lower those"
            f"{'' if V is None else ', or leave the shape free'}"
            f"{'' if task.points is None else ', or try nearer states'}."
        )
    if task.points is None:
        return InfeasibleError(
            f"No region could be proved with method {task.method.name!r} and degree {task.degree}"
            f"{', even for a small share of the uncertainty' if task.plant.uncertainty else ''}. "
            "The plant may be too nearly uncontrollable, or the decay too fast"
            f"{'' if V is None else ', for this P'}."
        )
    return InfeasibleError(
        "No region that holds all of these states could be proved. Try nearer states, wider "
        "input limits or a slower decay."
    )


def _bearable(task: Task, request: Request) -> float:
    shares: list[float] = []

    def search() -> Search[None]:
        shares.append((yield from bearable_share(task.but(weights=None, starts=None), request)))

    run(search(), Record(), task.clock, Display())
    return max(shares, default=0.0)
