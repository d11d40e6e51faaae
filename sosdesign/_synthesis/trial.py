"""One attempt to prove one region: a solve, and then the exact check."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.clock import timed
from .._base.errors import InputError, VerificationError
from .._conic import Outcome
from .._geometry.sublevel import Sublevel
from .._proof.check import Proof
from .._proof.lyapunov import Lyapunov
from .methods.method import Domain
from .methods.steepest import mean_ratio
from .record import Offer, Search
from .task import Task

# A solver that reports this margin for what fails the exact check is at fault.
_CLEAR_MARGIN = 1e-3
# A margin that Clarabel's residual of 1e-8 leaves intact, and one that SCS's 1e-4 does.
SAFE_MARGIN = {False: 1e-6, True: 1e-3}
# SCS is asked for no more margin than this, since it finds the largest only slowly.
_ENOUGH_MARGIN = 4e-3
# A steep law need only be near the best, but its conditions must hold as well as ever.
_DESCENT_GAP, _FEASIBILITY = 1e-3, 1e-8
# The law's cost is weighted afresh while that adds this share to the mean fall of V.
_REWEIGHTINGS, _WORTHWHILE = 3, 0.05


@dataclass(frozen=True, eq=False)
class Trial:
    """The margin that a solver found (NaN if it found none), its solution, and any proof."""

    margin: float
    proof: Proof | None = None
    iterate: Any = None
    outcome: Outcome | None = None


def try_region(
    task: Task,
    V: Lyapunov,
    gamma: float,
    previous: Trial | None = None,
    *,
    domain: Domain = "region",
    held: float | None = None,
    smooth: bool = True,
    check: bool = True,
    quick: bool = False,
) -> Search[Trial]:
    """Try to prove V ≤ γ, or the whole space on a scale at which γ is typical.

    The margin is maximised. With `held` it is held there, and the law is instead made to lower
    V well on typical states, with no pole anywhere if it is to be `smooth`. A `quick` trial takes
    less care, so its failure must be followed by another.
    """
    if task.method.has_cells:
        return Trial(np.nan, (yield from task.method.prove(task, V, gamma)))
    with timed("assembly"):
        program = task.method.program(task, Sublevel.of(V, gamma), domain)
        program.require(program.margin if held is None else held)
        cost, gap = -program.margin, None
        if held is None and program.is_first_order:
            program.gram.require_nonnegative(_ENOUGH_MARGIN - program.margin)
        if held is not None:
            gap = _DESCENT_GAP
            program.gram.require_zero(program.margin - held)
            cost = program.descent(previous and previous.iterate, smooth)
    trial = Trial(np.nan, outcome=previous.outcome if previous and held is None else None)
    for accuracy in program.accuracies:
        accuracy = accuracy or (gap and _FEASIBILITY)
        solution, event = program.solve(
            cost, accuracy, trial.outcome, gap, solvable=held is None, quick=quick
        )
        if solution is None:
            yield event
            break
        margin, proof = solution.number(program.margin), None
        if margin > 0 and check:
            with timed("exact check"):
                try:
                    proof = program.proof(solution, V, gamma)
                except (VerificationError, InputError):
                    # A climb may start past a wall, of which the solver knows nothing.
                    is_fault = margin > _CLEAR_MARGIN and gamma < task.room(V, gamma)
                    event = event._replace(refused=is_fault)
        yield event._replace(proof=proof)
        trial = Trial(margin, proof, program.iterate(solution), solution.outcome)
        if proof is not None or not check:
            break
        if margin <= -(accuracy or 0.0):
            break
    return trial


def try_level(
    task: Task,
    V: Lyapunov,
    gamma: float,
    previous: Trial | None = None,
    domain: Domain = "region",
) -> Search[Trial]:
    """One trial. A proof that holds the points is offered, with the way to make its law steep."""
    trial = yield from try_region(task, V, gamma, previous, domain=domain)
    if trial.proof is not None and trial.proof.claim.gamma >= task.level_needed(V):
        yield Offer.of(trial.proof, task, partial(steepen, task, V, gamma, domain, trial))
    return trial


def steepen(task: Task, V: Lyapunov, gamma: float, domain: Domain, trial: Trial) -> Search[None]:
    """Give up most of a trial's margin for a law that lowers V well on the same region."""
    first_order, region = task.is_first_order(V), Sublevel.of(V, gamma)
    assert trial.proof is not None
    if task.method.has_cells:
        return
    if first_order and trial.margin < SAFE_MARGIN[True] / (10 if task.method.is_linear else 1):
        return
    margin = min(max(SAFE_MARGIN[first_order], trial.margin / 50), trial.margin / 2)
    rounds = 1 if first_order or task.method.is_linear or not V.is_ellipsoidal else _REWEIGHTINGS

    def merit(proof: Proof) -> tuple[bool, float]:
        law = proof.claim.law
        return law._has_poles(region.T), mean_ratio(task, region, law, domain == "region")

    least, last = merit(trial.proof), None
    for smooth in (True, False)[: 1 + (least[0] and not first_order)]:
        for _ in range(rounds):
            last = yield from try_region(
                task, V, gamma, last, domain=domain, held=margin, smooth=smooth
            )
            if last.proof is None:
                break
            value, before = merit(last.proof), least
            if value < least:
                least = value
                yield Offer.of(last.proof, task, final=True)
            if value[0] == before[0] and before[1] - value[1] < _WORTHWHILE * abs(1 - before[1]):
                break
        if not least[0]:
            return
        last = None
