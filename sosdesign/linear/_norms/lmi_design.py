"""H₂, H∞ and mixed designs by LMIs, with one Lyapunov matrix for the norms and the region."""

from typing import Any

import numpy as np

from ..._base.errors import InfeasibleError, SolverError
from .._arguments import Plants
from .._controllability import lengths
from .._placement.gain_norms import size_of
from .._regions.certificate import gram
from .._regions.feasibility import feasible_iterate
from .._regions.lmi import Iterate, improve, weighted_square
from .._regions.region import Region
from .channel import PerformanceChannel
from .lyapunov import NormProof

_ROUNDS = 14
# A bound has converged when a step lowers it by less than this fraction.
_CONVERGED = 1e-4
# The bound from floats is raised by these shares in turn, until the exact check passes.
_ROOMS = (1e-12, 1e-9, 1e-7, 1e-5, 1e-3)
# A design aims this share below a goal, so that the room does not carry it past.
_BELOW_GOAL = 1 - 2e-7


def least_bound(
    plants: Plants,
    channel: PerformanceChannel,
    region: Region,
    seed: Iterate | None,
    goal: float,
    solver: str | None,
) -> tuple[list[tuple[Iterate, float]], bool]:
    """The designs that were tried, each with its bound, and whether the bound stopped falling."""
    seen: list[tuple[Iterate, float]] = []

    def bound(iterate: Iterate) -> float:
        seen.append((iterate, channel.bound(iterate)))
        return seen[-1][1]

    start = channel.dominating(feasible_iterate(plants, region, solver, seed))
    _, converged = improve(
        start,
        channel.step,
        bound,
        solver,
        rounds=_ROUNDS,
        tolerance=_CONVERGED,
        enough=_BELOW_GOAL * goal,
    )
    least = min(value for _, value in seen)
    if goal and least > _BELOW_GOAL * goal:
        raise not_reached(goal, least, common=True)
    return seen, converged


def not_reached(goal: float, least: float, *, common: bool = False) -> InfeasibleError:
    caveat = " That bound uses one Lyapunov matrix for everything, so a gain may still exist."
    return InfeasibleError(
        f"No gain was found with a bound below gamma={goal:g}: the least is {least:.6g}."
        + caveat * common
    )


def gentlest(
    seen: list[tuple[Iterate, float]],
    channel: PerformanceChannel,
    goal: float,
    slack: float,
    solver: str | None,
) -> Iterate:
    """The design with the least effort whose bound is within the goal, or else the slack."""
    least = min(value for _, value in seen)
    level = _BELOW_GOAL * goal or least * (1 + slack)
    # The first design that was good enough has not yet chased the last digits with gain.
    first = next(iterate for iterate, value in seen if value <= level)
    if not goal and level == least:
        return first
    # Each input is measured by its effect, so that their units do not matter.
    weights = np.diag(lengths(np.vstack([first.into(B) for B in first.plants.B])))

    def effort(iterate: Iterate) -> float:
        within = channel.bound(iterate) <= level
        return size_of(weights @ iterate.K @ iterate.T) if within else np.inf

    def step(iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
        cost, schur = weighted_square(weights @ iterate.effort(X, Y) / effort(iterate), X)
        return cost, [schur, *channel.below(iterate, X, Y, level, 1.0)]

    return improve(first, step, effort, solver, rounds=_ROUNDS, tolerance=0.01)[0]


def least_h2_within(
    start: Iterate,
    h2: PerformanceChannel,
    hinf: PerformanceChannel,
    goal: float,
    solver: str | None,
) -> tuple[Iterate, bool]:
    """From a design whose H∞ bound is within the goal, the least H₂ bound that keeps it there."""
    level = _BELOW_GOAL * goal

    def bound(iterate: Iterate) -> float:
        return h2.bound(iterate) if hinf.bound(iterate) <= level else np.inf

    def step(iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
        cost, constraints = h2.step(iterate, X, Y)
        return cost, [*constraints, *hinf.below(iterate, X, Y, level, 1.0)]

    return improve(start, step, bound, solver, rounds=_ROUNDS, tolerance=_CONVERGED)


def prove_bound(iterate: Iterate, channel: PerformanceChannel, goal: float = 0.0) -> NormProof:
    """The exact check of the bound that the iterate's own X gives."""
    X, estimate = gram(iterate.T), channel.bound(iterate)
    for room in _ROOMS:
        bound = min(estimate * (1 + room), goal or np.inf)
        if channel.proves(X, iterate.plants, iterate.K, bound):
            return NormProof(X, bound, channel.norm(iterate))
    raise SolverError(
        f"The {channel.kind} bound that was found, {estimate:.6g}, failed the exact check: the "
        "problem is too ill-conditioned. Weigh every input in D, or give a bounded region."
    )
