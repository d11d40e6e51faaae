"""One solve of a conic program, with its outcome read honestly."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._base.errors import SolverError
from .backend import DIRECT, Answer, solve_cones, solve_problem
from .choice import choose_solver
from .cones import ConeProgram

Status = Literal["solved", "inaccurate", "infeasible", "unbounded"]

_STATUSES: dict[str, Status] = {
    "optimal": "solved",
    "optimal_inaccurate": "inaccurate",
    "user_limit": "inaccurate",
    "infeasible": "infeasible",
    "infeasible_inaccurate": "infeasible",
    "unbounded": "unbounded",
    "unbounded_inaccurate": "unbounded",
}
# SCS gains a digit only slowly, so it is asked for fewer than Clarabel's default of eight.
_SCS_ACCURACY = 1e-6
_SCS_ITERATIONS = 20_000
_LOOSE_FEASIBILITY = 1e-6


@dataclass(frozen=True)
class Outcome:
    """What a solver said. It is a proposal: nothing is proved until it is checked.

    "inaccurate" is a last iterate: the solver came near, stalled, or ran out of time or steps.
    """

    status: Status
    solver: str
    iterations: int
    state: Any = field(default=None, repr=False)

    @property
    def has_point(self) -> bool:
        """Whether the problem's variables now hold finite values."""
        return self.status in ("solved", "inaccurate")


def solve(
    problem: Any,
    solver: str | None = None,
    *,
    accuracy: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    warm: Outcome | None = None,
    quick: bool = False,
) -> Outcome:
    """Solve a cvxpy problem or a `ConeProgram`, and leave the values in it.

    `accuracy`, `time_limit` and `iterations` reach Clarabel and SCS; other solvers keep their
    defaults. `gap` lets Clarabel stop that far from the optimum, at a point that is feasible to the
    accuracy, or nearly so. `warm` is the outcome of a problem of the same shape, from which SCS
    starts. `quick` is for a well-scaled program that has a fallback: Clarabel then neither rescales
    it nor refines its linear solves, which saves a third of the time.
    A breakdown raises `SolverError`, and is never reported as infeasible.
    """
    import cvxpy as cp

    if arrays := isinstance(problem, ConeProgram):
        sides = problem.sides
    else:
        sides = [c.shape[0] for c in problem.constraints if isinstance(c, cp.constraints.PSD)]
        sides += [v.shape[0] for v in problem.variables() if v.attributes["PSD"]]
    name = choose_solver(sides, solver)
    options = _options(name, accuracy, time_limit, iterations)
    if gap is not None and name == "CLARABEL":
        accuracy = accuracy or _LOOSE_FEASIBILITY
        options |= {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": accuracy}
        # Refining each linear solve to twelve digits would take a third of the time.
        for kind in ("rel", "abs"):
            options[f"iterative_refinement_{kind}tol"] = accuracy / 100
    if quick and name == "CLARABEL":
        options |= {"equilibrate_enable": False, "iterative_refinement_enable": False}
    start = warm.state if warm is not None and warm.solver == name == "SCS" else None
    call = (solve_cones if name in DIRECT else _through_cvxpy) if arrays else solve_problem
    try:
        answer = call(problem, name, options, start)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Clarabel's Rust is no Exception.
        raise SolverError(f"The solver {name} broke down: {error}") from error
    # When SCS runs out of steps, "infeasible" and "unbounded" are only its best guesses.
    guessed = name == "SCS" and answer.status in ("infeasible_inaccurate", "unbounded_inaccurate")
    if guessed or answer.status not in _STATUSES:
        raise SolverError(f"The solver {name} ended with the status {answer.status!r}.")
    outcome = Outcome(_STATUSES[answer.status], name, answer.iterations, answer.state)
    values = [problem.point] if arrays else [v.value for v in problem.variables()]
    if outcome.has_point and not all(v is not None and np.isfinite(v).all() for v in values):
        raise SolverError(f"The solver {name} returned values that are not finite numbers.")
    return outcome


def _through_cvxpy(program: ConeProgram, name: str, options: dict[str, Any], start: Any) -> Answer:
    import cvxpy as cp

    x = cp.Variable(len(program.cost))
    cost, constraints = program.in_cvxpy(x)
    answer = solve_problem(cp.Problem(cp.Minimize(cost), constraints), name, options, start)
    program.point, duals = x.value, constraints[0].dual_value if program.zeros else None
    # cvxpy's multiplier of an equality has the opposite sign to the solvers'.
    program.duals = None if duals is None else -duals
    return answer


def _options(
    name: str, accuracy: float | None, time_limit: float | None, iterations: int | None
) -> dict[str, Any]:
    # To SCS a limit of zero means none.
    seconds = None if time_limit is None or np.isinf(time_limit) else max(time_limit, 1e-3)
    options: dict[str, Any] = {}
    if name == "CLARABEL":
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        # More threads slow programs of our size, and make the last digits depend on the machine.
        options["max_threads"] = 1
        # A stalled iterate is often good enough for the exact check, so keep it.
        options |= {"accept_unknown": True, "time_limit": seconds, "max_iter": iterations}
    elif name == "SCS":
        options = dict.fromkeys(("eps_abs", "eps_rel"), accuracy or _SCS_ACCURACY)
        options |= {"time_limit_secs": seconds, "max_iters": iterations or _SCS_ITERATIONS}
    return {key: value for key, value in options.items() if value is not None}
