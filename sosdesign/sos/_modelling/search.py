"""The search for an exact solution of a `Program`, over units, degrees and bases."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from operator import mul

import numpy as np
from flint import fmpq

from ..._base.errors import InfeasibleError, SolverError
from ..._base.exact import to_float
from ..._gram.exact.multiprecision import is_high_degree, solve_precisely
from ..._gram.exact.rounding import ExactSolution
from ..._gram.exact.search import CLEARLY_NEGATIVE, SearchResult, find_exact, minimize_exact
from ..._gram.layout import Layout
from ..._gram.scaling import simplest
from ..._gram.system import System
from ..._proof.sos.identity import Nonnegativity
from .._proving.residual import has_tiny_residual
from .formulation import Formulation, Requirement
from .scaling import ScaledProgram

# If an optimum is this near a fraction with such a denominator, that fraction itself is tried.
_SNAP = 1e-7
_SNAP_DENOMINATOR = 200
# With a margin below this in balanced units, the user's own are not tried.
_HOPELESS = -1e-4
# A proof that costs more than this share of the objective is sought again in multiple precision.
_AVOIDABLE_LOSS = 1e-6
# Shares of an unknown's unit, below which an objective counts as zero: on monomials, and in
# adapted bases.
_ZERO, _PRECISE_ZERO = 1e-3, 1e-20


def search(
    model: Formulation,
    conditions: Sequence[Requirement],
    claims: list[Nonnegativity],
    costs: dict[int, fmpq],
    extras: Sequence[int],
    solver: str | None,
    floats_suffice: bool,
) -> tuple[ScaledProgram, SearchResult, list[fmpq]]:
    """The best attempt, in balanced units or else the user's, with the cost in those units."""
    found = []
    for balance in (True, False):
        scaled = ScaledProgram(model, conditions, claims, balance=balance)
        weights = [costs.get(k, 0) * unit for k, unit in enumerate(scaled.units)]
        try:
            for extra in extras if model.has_open_degree else (0,):
                for system in scaled.systems(extra, solver, optimize=bool(costs)):
                    if not system.is_split:
                        break
                    with suppress(SolverError):
                        if (attempt := _attempt(system, weights, may_refine=False)).exact:
                            return scaled, attempt, weights
                if extra and not system.is_quick:
                    break
                may_refine = balance and (is_high_degree(system) or not floats_suffice)
                attempt = _attempt(system, weights, may_refine=may_refine)
                found.append((scaled, attempt, weights))
                if attempt.exact or attempt.proposal.outcome.status == "unbounded":
                    return found[-1]
        except SolverError:
            if not found and (scaled.is_plain or not balance):
                raise
        last = found[-1][1].proposal if found else None
        hopeless = last and not costs and -np.inf < last.value < _HOPELESS
        if scaled.is_plain or hopeless or (last and not last.system.is_quick):
            break
    if not found:
        raise InfeasibleError("The program is too slow at higher degrees. Give them with degree.")

    def rank(each: tuple[ScaledProgram, SearchResult, list[fmpq]]) -> int:
        # A residual that is tiny only in the solver's units is worth less than any other answer.
        if each[1].is_numerical:
            return 3 if has_tiny_residual(each[1], each[0].views) else 0
        if is_infeasible(each[1], bool(costs)):
            return 1
        # A margin that is negative, but too thin to be sure of, does not contradict infeasibility.
        return 0 if not costs and each[1].proposal.value < 0 else 2

    return max(found, key=rank)


def loss(attempt: SearchResult, weights: Sequence[fmpq]) -> tuple[float, float]:
    """What the proof costs of the objective, and the size against which that is judged."""
    size = to_float(max(map(abs, weights), default=fmpq(0)))
    if attempt.exact is None or not size:
        return 0.0, 1.0
    cost, best = to_float(sum(map(mul, weights, attempt.exact.unknowns))), attempt.proposal.value
    return cost - size * best, max(abs(cost), size * abs(best), _ZERO * min(size, 1.0))


def _attempt(system: System, weights: list[fmpq], *, may_refine: bool) -> SearchResult:
    """One system's solution on its own bases, or in adapted ones where those lose digits."""
    size = max(map(abs, weights), default=0)
    cost = [w / size for w in weights] if size else None
    is_high = is_high_degree(system)

    def precisely(own: System) -> SearchResult | None:
        return solve_precisely(own, cost or (), _PRECISE_ZERO) if may_refine else None

    if cost and is_high and (precise := precisely(system)):
        return precise
    try:
        plain = (
            minimize_exact(system, np.array(list(map(to_float, cost))))
            if cost
            else find_exact(system)
        )
    except SolverError:
        if is_high and not cost and (precise := precisely(system)):
            return precise
        raise
    if plain.exact is None:
        is_open = plain.is_numerical or not is_infeasible(plain, bool(cost))
        is_new = plain.proposal.point is not None and not (cost and is_high)
        return (is_open and is_new and (is_high or system.is_quick) and precisely(system)) or plain
    lost, scale = loss(plain, weights)
    face = plain.exact.system
    is_new = face is not system or not is_high
    if cost and is_new and (is_high or (lost > _AVOIDABLE_LOSS * scale and system.is_quick)):
        precise = precisely(face)
        if precise and precise.proposal.value <= plain.proposal.value + lost / to_float(size):
            # The duals of a face lack some monomials, and the solver's claim may be the better.
            return precise if face is system else replace(precise, proposal=plain.proposal)
    return plain


def is_infeasible(attempt: SearchResult, has_cost: bool) -> bool:
    proposal = attempt.proposal
    if proposal.outcome.status == "infeasible":
        return True
    negative = not has_cost and proposal.value < CLEARLY_NEGATIVE
    return negative and proposal.outcome.status == "solved"


def snapped_optimum(attempt: SearchResult, weights: list[fmpq]) -> SearchResult | None:
    """The optimum itself, if it is a short fraction that can be proved."""
    system = attempt.proposal.system
    if attempt.proposal.point is None or not system.is_quick or system.extension:
        return None
    size = max(map(abs, weights))
    best = attempt.proposal.value * to_float(size)
    if attempt.exact:
        best = to_float(sum(w * u for w, u in zip(weights, attempt.exact.unknowns)))
    value = simplest(best, _SNAP * max(abs(best), min(to_float(size), 1.0)))
    if value.q > _SNAP_DENOMINATOR or (attempt.exact and to_float(value) >= best):
        return None
    one = system.claims[0].one
    fixed = Nonnegativity(
        -one * value / size, parts={k: one * w / size for k, w in enumerate(weights) if w}
    )
    pinned = replace(system, claims=[*system.claims, fixed], layouts=[*system.layouts, Layout()])
    try:
        exact = find_exact(pinned).exact
    except SolverError:
        return None
    if exact is None:
        return None
    face = replace(exact.system, claims=system.claims, layouts=exact.system.layouts[:-1])
    return SearchResult(
        attempt.proposal, ExactSolution(face, exact.point, exact.unknowns, exact.identities[:-1])
    )
