"""Solving a `Program`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import mul
from typing import Any, Literal

import numpy as np
from flint import fmpq

from ..._base.errors import InfeasibleError, SolverError
from ..._base.exact import rational_array, to_float
from ..._gram.layout import Layout
from ..._gram.rounding import ExactSolution, identities_at
from ..._gram.scaling import simplest
from ..._gram.search import CLEARLY_NEGATIVE, SearchResult, find_exact, minimize_exact
from ..._poly.parser import brief
from ..._poly.symbolic import exact_number
from ..._proof.identity import Identity, Nonnegativity
from .._bisection import bisect
from .._breakdowns import Breakdowns
from .._certificate import certify, ring_symbols
from .._points import in_set
from .._proving.prover import Prover, emptiness
from .._proving.verdict import ROUNDED
from .._statement import Readings, Statement
from .formulation import Formulation, Requirement
from .scaling import ScaledProgram
from .solution import Solution

# If an optimum is this near a fraction with such a denominator, that fraction itself is tried.
_SNAP = 1e-7
_SNAP_DENOMINATOR = 200
EXTRA_DEGREES = (0, 2, 4)
# With a margin below this in balanced units, the user's own are not tried.
_HOPELESS = -1e-4
# A proof that costs more than this share of the objective is remarked on.
_NOTABLE_LOSS = 1e-5


def solve_model(
    model: Formulation,
    values: Mapping[Any, fmpq],
    solver: str | None,
    *,
    optimize: bool = True,
    extras: Sequence[int] = EXTRA_DEGREES,
) -> Solution:
    """Solve a program at these values of its parameters.

    `extras` are tried in turn, each as a rise of the degrees that were left open.
    """
    if not model.conditions:
        model.add(Requirement(Statement.of(0), True))
    readings = model.read(values)
    claims = [each.claims[0] for each in readings]
    costs: dict[int, fmpq] = {}
    if model.objective and optimize:
        expression, sign = model.objective
        costs = {k: sign * c for k, c in model.affine(expression, values)[1].items()}
    scaled, attempt, weights = _search(model, claims, costs, extras, solver)
    if attempt.proposal.outcome.status == "unbounded":
        raise InfeasibleError(
            "The objective is unbounded. "
            + (empty_sets(model, claims, solver) or "Add a constraint that limits it.")
        )
    if not attempt.exact and _is_infeasible(attempt, bool(costs)):
        raise InfeasibleError(
            "The solver finds the program infeasible: no certificate of these degrees exists. "
            "Raise the degrees, or loosen a constraint."
        )
    sharp = _snapped(attempt, weights) if costs else None
    solution = sharp and _solution(scaled, sharp, readings, values, weights)
    return solution or _solution(scaled, attempt, readings, values, weights)


def bisect_model(
    model: Formulation, start: float, goal: float, tolerance: float, solver: str | None
) -> Solution:
    """The proved solution whose one parameter is nearest to `goal`."""
    (parameter,), breakdowns = model.parameters, Breakdowns()

    def attempt(extra: int, value: fmpq) -> Solution | None:
        with breakdowns.tolerated(), suppress(InfeasibleError):
            return (
                solve_model(model, {parameter: value}, solver, optimize=False, extras=[extra])
                or None
            )
        return None

    for extra in EXTRA_DEGREES if model.has_open_degree else (0,):
        if found := bisect(partial(attempt, extra), start, goal, tolerance):
            value, solution = found
            best = model.objective and solve_model(
                model, {parameter: value}, solver, extras=[extra]
            )
            return best or solution
    breakdowns.reraise()
    raise InfeasibleError(
        f"No value of the parameter from {start:g} to {goal:g} is proved feasible. The feasible "
        "values must reach start. Move start, or raise the degrees."
    )


def _search(
    model: Formulation,
    claims: list[Nonnegativity],
    costs: dict[int, fmpq],
    extras: Sequence[int],
    solver: str | None,
) -> tuple[ScaledProgram, SearchResult, list[fmpq]]:
    """The best attempt, in balanced units or else the user's, with the cost in those units."""
    found = []
    for balance in (True, False):
        scaled = ScaledProgram(model, claims, balance=balance)
        weights = [costs.get(k, 0) * unit for k, unit in enumerate(scaled.units)]
        size = max(map(abs, weights), default=1)
        try:
            for extra in extras if model.has_open_degree else (0,):
                system = scaled.system(extra, solver)
                if extra and not system.is_quick:
                    break
                if costs:
                    cost = np.array([to_float(w / size) for w in weights])
                    attempt = minimize_exact(system, cost)
                else:
                    attempt = find_exact(system)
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
    return max(
        found, key=lambda each: (each[1].is_numerical, not _is_infeasible(each[1], bool(costs)))
    )


def empty_sets(model: Formulation, claims: Sequence[Nonnegativity], solver: str | None) -> str:
    """A sentence that names a constraint whose set is proved empty, if there is one."""
    for condition, claim in zip(model.conditions, claims):
        if claim.constraints and not in_set(claim, [fmpq(0)] * claim.n):
            bare = Nonnegativity(claim.one, claim.ge, claim.eq)
            with suppress(SolverError):
                if not Prover(bare).lows and emptiness(bare, solver):
                    target = brief(condition.statement.target)
                    return f"The set of the constraint on {target} is empty: check its signs."
    return ""


def _is_infeasible(attempt: SearchResult, has_cost: bool) -> bool:
    proposal = attempt.proposal
    if proposal.outcome.status == "infeasible":
        return True
    negative = not has_cost and proposal.value < CLEARLY_NEGATIVE
    return negative and proposal.outcome.status == "solved"


def _snapped(attempt: SearchResult, weights: list[fmpq]) -> SearchResult | None:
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


def _solution(
    scaled: ScaledProgram,
    attempt: SearchResult,
    readings: list[Readings],
    given: Mapping,
    weights: list[fmpq],
) -> Solution:
    model, exact, proposal = scaled.model, attempt.exact, attempt.proposal
    symbols = ring_symbols(model.variables, model.n)
    if exact:
        unknowns, identities = exact.unknowns, exact.identities
    else:
        point = rational_array(proposal.point)
        unknowns = list(point[1 : 1 + len(scaled.units)])
        identities = identities_at(proposal.system, point)
    identities = scaled.restore(identities, [each.claims[0] for each in readings], unknowns)
    others = _other_readings(scaled, exact, readings) if exact else None

    status: Literal["proved", "numerical", "unknown"] = "numerical"
    certificate, size = None, to_float(max(map(abs, weights), default=fmpq(0))) or 1.0
    if others is not None:
        certificate = certify(symbols, identities + others)
        status, reason = "proved", "Every identity was checked in exact arithmetic."
        reason += " The cvxpy constraints hold to the solver's tolerance." * bool(model.extras)
        lost = to_float(sum(map(mul, weights, unknowns), fmpq(0))) - size * proposal.value
        if any(weights) and lost > _NOTABLE_LOSS * size * max(abs(proposal.value), 1):
            reason += f" The solver's unproved optimum is better by {lost:.3g}."
    elif exact:
        reason = ROUNDED
    elif attempt.is_numerical:
        reason = "The solver's residual is tiny, but no exact certificate was found. Add a margin."
    else:
        status, reason = "unknown", "The solver stalled. Add a margin, or try another solver."

    own = list(map(mul, unknowns, scaled.units))
    values = {u: exact_number(own[k]) for u, k in model.unknowns.items()}
    if certificate is None:
        values = {u: value.evalf(17) for u, value in values.items()}
    values |= {symbol: exact_number(value) for symbol, value in given.items()}
    objective = None
    if model.objective:
        constant, factors = model.affine(model.objective[0], given)
        objective = to_float(constant + sum(c * own[k] for k, c in factors.items()))
    private = (values, symbols, identities, scaled, (proposal, size))
    return Solution(status, objective, reason, certificate, *private)


def _other_readings(
    scaled: ScaledProgram, exact: ExactSolution, readings: list[Readings]
) -> list[Identity] | None:
    """Identities for the same unknowns under every further reading, if all are found."""
    if not all(each.complete for each in readings):
        return None
    found = []
    for r in range(1, max(len(each.claims) for each in readings)):
        claims = [each.claims[min(r, len(each.claims) - 1)] for each in readings]
        carried = exact.carried_to([v.of(scaled.in_units(c)) for v, c in zip(scaled.views, claims)])
        if carried is None:
            return None
        restored = zip(scaled.restore(carried, claims, exact.unknowns), readings)
        found += [identity for identity, each in restored if r < len(each.claims)]
    return found
