"""Solving a `Program`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import mul
from typing import Any, Literal

from flint import fmpq

from ..._base.errors import InfeasibleError, SolverError
from ..._base.exact import rational_array, to_float
from ..._base.report import numbers
from ..._gram.exact.multiprecision import SOLVER_NAME, is_high_degree
from ..._gram.exact.rounding import ExactSolution, identities_at
from ..._gram.exact.search import SearchResult
from ..._poly.parser import brief
from ..._poly.symbolic import exact_number
from ..._proof.sos.identity import Identity, Nonnegativity
from ..._proof.sos.statement import Readings
from .._bisection import bisect
from .._breakdowns import Breakdowns
from .._certificate import Certificate, ring_symbols
from .._points import in_set
from .._proving.prover import Prover, emptiness
from .._proving.residual import has_tiny_residual
from .._proving.verdict import ROUNDED
from .._statement import as_statement
from .formulation import Formulation, Requirement
from .scaling import ScaledProgram
from .search import is_infeasible, loss, search, snapped_optimum
from .solution import Solution

EXTRA_DEGREES = (0, 2, 4)
# A proof that costs more than this share of the objective is worth a warning.
_NOTABLE_LOSS = 1e-3


def solve_model(
    model: Formulation,
    values: Mapping[Any, fmpq],
    solver: str | None,
    *,
    optimize: bool = True,
    extras: Sequence[int] = EXTRA_DEGREES,
    floats_suffice: bool = False,
) -> Solution:
    """Solve a program at these values of its parameters.

    `extras` are tried in turn, each as a rise of the degrees that were left open. With
    `floats_suffice`, multiple precision is kept to high degrees.
    """
    if not model.conditions:
        model.add(Requirement(replace(as_statement(0), is_equality=True)))
    readings = model.read(values)
    costs: dict[int, fmpq] = {}
    if model.objective and optimize:
        expression, sign = model.objective
        costs = {k: sign * c for k, c in model.affine(expression, values)[1].items()}
    solve = partial(_solve, model, readings, values, costs, extras, solver, floats_suffice)
    solution = solve(jointly=False)
    # The certificate of one reading of the floats may be too tight to be refitted to the other.
    is_pair = all(each.complete and len(each.claims) <= 2 for each in readings)
    if solution.reason == ROUNDED and is_pair and solution._dual[0].system.is_small:
        with suppress(InfeasibleError, SolverError):
            return solve(jointly=True) or solution
    return solution


def _solve(
    model: Formulation,
    readings: list[Readings],
    values: Mapping[Any, fmpq],
    costs: dict[int, fmpq],
    extras: Sequence[int],
    solver: str | None,
    floats_suffice: bool,
    *,
    jointly: bool,
) -> Solution:
    """Solve for the first reading of each condition, or with `jointly` for all of them at once."""
    conditions, claims = list(model.conditions), [each.claims[0] for each in readings]
    for condition, each in zip(model.conditions, readings) if jointly else ():
        conditions += [condition] * len(each.claims[1:])
        claims += each.claims[1:]
    scaled, attempt, weights = search(
        model, conditions, claims, costs, extras, solver, floats_suffice
    )
    if attempt.proposal.outcome.status == "unbounded":
        raise InfeasibleError(
            "The objective is unbounded. "
            + (empty_sets(model, claims, solver) or "Add a constraint that limits it.")
        )
    if not attempt.exact and is_infeasible(attempt, bool(costs)):
        raise InfeasibleError(
            "The solver finds the program infeasible: no certificate of these degrees exists. "
            "Raise the degrees, or loosen a constraint."
        )
    sharp = snapped_optimum(attempt, weights) if costs else None
    solution = sharp and _solution(scaled, sharp, readings, values, weights)
    return solution or _solution(scaled, attempt, readings, values, weights)


def bisect_model(
    model: Formulation, start: float, goal: float, tolerance: float, solver: str | None
) -> Solution:
    """The proved solution whose one parameter is nearest to `goal`."""
    (parameter,), breakdowns = model.parameters, Breakdowns()
    # Once floats have proved a value, what they fail on is nearly always past the end, which
    # multiple precision is slow to find out.
    floats_suffice = False

    def attempt(extra: int, value: fmpq) -> Solution | None:
        nonlocal floats_suffice
        with breakdowns.tolerated(), suppress(InfeasibleError):
            solution = solve_model(
                model,
                {parameter: value},
                solver,
                optimize=False,
                extras=[extra],
                floats_suffice=floats_suffice,
            )
            if solution:
                floats_suffice |= solution._dual[0].outcome.solver != SOLVER_NAME
                return solution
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
    own = list(map(mul, unknowns, scaled.units))
    identities = scaled.restore(identities, unknowns)
    others = _other_readings(scaled, exact, readings, identities) if exact else None

    status: Literal["proved", "numerical", "unknown"] = "numerical"
    certificate, size = None, to_float(max(map(abs, weights), default=fmpq(0))) or 1.0
    if others is not None:
        triples = zip(readings, identities, others)
        checked = [each.check([first, *rest], own) for each, first, rest in triples]
        ordered = [each[0] for each in checked] + [i for each in checked for i in each[1:]]
        certificate = Certificate(tuple(symbols), tuple(ordered))
        status, reason = "proved", "Every identity was checked in exact arithmetic."
        reason += " The cvxpy constraints hold to the solver's tolerance." * bool(model.extras)
    elif exact:
        reason = ROUNDED
    elif has_tiny_residual(attempt, scaled.views):
        reason = "The solver's residual is tiny, but no exact certificate was found. Add a margin."
    else:
        status, reason = "unknown", "The solver stalled. Add a margin, or try another solver."

    values = {u: exact_number(own[k]) for u, k in model.unknowns.items()}
    if certificate is None:
        values = {u: value.evalf(17) for u, value in values.items()}
    values |= {symbol: exact_number(value) for symbol, value in given.items()}
    objective = None
    if model.objective:
        constant, factors = model.affine(model.objective[0], given)
        objective = to_float(constant + sum(c * own[k] for k, c in factors.items()))
    private = (values, symbols, identities[: len(readings)], scaled, (proposal, size))
    return Solution(status, objective, reason, certificate, _shortfall(attempt, weights), *private)


def _shortfall(attempt: SearchResult, weights: list[fmpq]) -> str | None:
    """A warning on an objective that is much worse than the solver's own, or may be poor."""
    if attempt.exact is None or not any(weights):
        return None
    lost, scale = loss(attempt, weights)
    sentences = []
    if attempt.exact.system.is_split:
        sentences.append(
            "The Gram matrices were too large, and were split by sparsity. The objective may "
            "fall short of the optimum."
        )
    if lost > _NOTABLE_LOSS * scale:
        sentences.append(
            f"The proved objective is worse than the solver's unproved one by {numbers(lost, 3)}. "
            "The program is badly conditioned or has no interior: scale it, or add a margin."
        )
    if sentences:
        return " ".join(sentences)
    if is_high_degree(attempt.exact.system) and attempt.proposal.outcome.status != "solved":
        return "The solver stalled, so the objective may be far from the optimum. Lower the degree."
    return None


def _other_readings(
    scaled: ScaledProgram, exact: ExactSolution, readings: list[Readings], solved: list[Identity]
) -> list[list[Identity]] | None:
    """Each condition's identities under its further readings, if all are found."""
    if not all(each.complete for each in readings):
        return None
    if len(solved) > len(readings):
        further = iter(solved[len(readings) :])
        return [[next(further) for _ in each.claims[1:]] for each in readings]
    found: list[list[Identity]] = [[] for _ in readings]
    for r in range(1, max(len(each.claims) for each in readings)):
        claims = [each.claims[min(r, len(each.claims) - 1)] for each in readings]
        carried = exact.carried_to([v.of(scaled.in_units(c)) for v, c in zip(scaled.views, claims)])
        if carried is None:
            return None
        for own, each, identity in zip(found, readings, scaled.restore(carried, exact.unknowns)):
            own += [identity] * (r < len(each.claims))
    return found
