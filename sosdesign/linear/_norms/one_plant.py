"""The H₂ or H∞ design for one plant whose poles the region does not hold back."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import rational_matrix, to_float
from ..._proof.linear.regions import closed_loop, entries
from .._arguments import Plants
from .._controllability import lengths, rank
from .._placement.characteristic import to_floats
from .._placement.gain_norms import size_of
from .._regions.lmi import Iterate
from .._regions.region import Region, stability
from .balancing import input_normal, state_sizes
from .channel import H2, PerformanceChannel
from .least_effort import least_effort
from .lyapunov import NormProof, precise_gramian, prove_norm
from .riccati import BRACKET, RiccatiProblem, Rung
from .system_norms import decay, gramian

# What is left of C − D K is rounding if it is below this share of the terms.
_CANCELLED = 1e-13
# A norm or a gain has settled if the last fall of the added weight changed it by less than this.
_SETTLED = 1e-3
# A gain that beats the level by this factor gets a bound of its own.
_CLEARLY = 1.01
_PROOFS_TRIED = 3
# Newton's method stops when a step would save less than this share of the squared norm.
_WORTHWHILE = 4e-6
_NEWTON_STEPS = 30


class Optimum(NamedTuple):
    """A gain in good coordinates, its proof, and whether a smaller norm is ruled out."""

    iterate: Iterate
    proof: NormProof
    settled: bool


def optimum(
    plants: Plants, channel: PerformanceChannel, region: Region, goal: float, slack: float
) -> Optimum | None:
    """The Riccati design, or None if floats cannot find and prove one.

    Its poles are stable, but may lie outside the region, and its bound may be above the goal.
    """
    sizes = state_sizes(plants, channel, region)
    balanced = Iterate(plants, region, np.zeros(plants.B[0].T.shape), np.diag(sizes))
    for K, level, settled in _proposals(balanced, channel, goal, slack):
        with suppress(np.linalg.LinAlgError, ZeroDivisionError, OverflowError):
            iterate = input_normal(replace(balanced, K=K), channel, sizes)
            if decay(iterate.closed[0], channel.discrete) <= 0:
                continue
            if channel.kind == H2 and rank(channel.D[0]) == len(K):
                iterate = _newton(iterate, channel, sizes)
            tight = channel.kind == H2 or not level or _CLEARLY * channel.norm(iterate) < level
            proof = prove_norm(iterate, channel) if tight else None
            if channel.kind != H2 and level and (proof is None or proof.bound > level):
                proof = prove_norm(iterate, channel, level)
            if proof:
                return Optimum(iterate, proof, settled)
    return None


def _newton(iterate: Iterate, channel: PerformanceChannel, sizes: Array) -> Iterate:
    """Kleinman's steps toward the H₂ optimum, with precise Gramians.

    They mend the digits that the Riccati solver loses when a pole ends near the boundary.
    """
    B, E, D = (rational_matrix(stack[0]) for stack in (iterate.plants.B, channel.E, channel.D))
    best = iterate
    with suppress(np.linalg.LinAlgError, ZeroDivisionError):
        for _ in range(_NEWTON_STEPS):
            C = closed_loop(channel.C[0], channel.D[0], iterate.K)
            P, _ = precise_gramian(iterate, C.transpose(), channel.discrete, dual=True)
            best, weight, slope = iterate, D.transpose() * D, B.transpose() * P
            if channel.discrete:
                weight, slope = weight + slope * B, slope * iterate.plants.loops(iterate.K)[0]
            step = weight.solve(slope + D.transpose() * C)
            local = to_floats(step * rational_matrix(iterate.T))
            X = gramian(iterate.closed[0], iterate.into(channel.E[0]), channel.discrete)
            saving = np.trace(local.T @ to_floats(weight) @ local @ X)
            if not saving > _WORTHWHILE * to_float(entries(E.transpose() * P * E).trace()):
                break
            iterate = input_normal(replace(iterate, K=iterate.K + to_floats(step)), channel, sizes)
            if decay(iterate.closed[0], channel.discrete) <= 0:
                break
    return best


def _proposals(
    balanced: Iterate, channel: PerformanceChannel, goal: float, slack: float
) -> Iterator[tuple[Array, float, bool]]:
    """Gains, best first, each with the H∞ level to prove, or 0 for its own norm."""
    if not goal and (K := _cancelling(balanced, channel)) is not None:
        yield K, 0.0, True
    sizes = np.diag(balanced.T)
    problems = [RiccatiProblem(balanced, channel, sizes)]
    with suppress(np.linalg.LinAlgError, ZeroDivisionError, OverflowError):
        if stable := problems[0].stabilising():
            problems.insert(0, RiccatiProblem(input_normal(stable, channel, sizes), channel, sizes))
    idle = goal and balanced.region.contains(np.linalg.eigvals(balanced.closed[0])).all()
    if idle and problems[-1].norm(balanced.K) < goal:
        yield balanced.K, goal, True
    for problem in problems:
        rungs = problem.ladder(goal)
        # The smallest weights may give gains too large for floats, so they are dropped in turn.
        while rungs:
            least = min(rung.norm for rung in rungs)
            settled = least < goal or _has_settled(problem, rungs)
            # A goal that is out of reach is reported with the least norm, so no slack is taken.
            room = max(0 if goal else slack - BRACKET, BRACKET / 10)
            level = goal if least < goal else least * (1 + room)
            for change in islice(problem.meeting(rungs, level), _PROOFS_TRIED):
                if channel.kind != H2 and (least < goal or (slack and not goal)):
                    gentler = least_effort(problem, change, level)
                    yield problem.iterate.changed(gentler).K, level, settled
                yield problem.iterate.changed(change).K, level, settled
            rungs = rungs[: [rung.norm for rung in rungs].index(least)]


def _has_settled(problem: RiccatiProblem, rungs: list[Rung]) -> bool:
    """Whether the norm has stopped falling, or falls to zero with a gain that stays finite."""
    last = rungs[-1]
    if not last.weight or len(rungs) < 2:
        return not last.weight
    if last.norm >= (1 - _SETTLED) * min(rung.norm for rung in rungs[:-1]):
        return True
    base = problem.iterate.K @ problem.iterate.T
    before, after = (problem.central(rung.weight) for rung in rungs[-2:])
    if before is None or after is None:
        return False
    return size_of(after - before) <= _SETTLED * size_of(base + after)


def _cancelling(balanced: Iterate, channel: PerformanceChannel) -> Array | None:
    """A gain with D K = C and a stable loop, if there is one. No norm can be smaller."""
    (A,), (B,), (C,), (D,) = balanced.plants.A, balanced.plants.B, channel.C, channel.D
    sizes = np.diag(balanced.T)
    # Powers of two scale without rounding, so that a gain that floats can hold comes out exactly.
    inputs = np.ldexp(1.0, np.frexp(lengths(B / sizes[:, None]))[1])
    outputs = np.ldexp(1.0, np.frexp(lengths(D / inputs, 1))[1])[:, None]
    scaled = D / inputs / outputs
    _, values, Vt = np.linalg.svd(scaled)
    inverse = np.linalg.pinv(scaled, _CANCELLED) / inputs[:, None]
    K = inverse @ (C / outputs)
    K = K + inverse @ ((C - D @ K) / outputs)
    if (np.abs(C - D @ K) / outputs > _CANCELLED * lengths(C / outputs)).any():
        return None
    free = Vt[(values > _CANCELLED * values[0]).sum() :].T / inputs[:, None]
    loop = replace(balanced, K=K).closed[0]
    if balanced.region.contains(np.linalg.eigvals(loop)).all():
        return K
    if not free.size:
        return None
    # The inputs that z does not show are left to stabilise the loop.
    rest = Plants(loop[None], (B @ free / sizes[:, None])[None], channel.discrete)
    plain = PerformanceChannel.read(H2, rest, None, None, None, None)
    start = Iterate(rest, stability(channel.discrete), 0 * rest.B[0].T, np.eye(len(A)))
    plain = replace(
        plain, D=plain.D * lengths(rest.B[0]) / lengths(loop).max() ** (not channel.discrete)
    )
    stable = RiccatiProblem(start, plain, np.ones(len(A))).stabilising()
    return None if stable is None else K + free @ stable.K / sizes
