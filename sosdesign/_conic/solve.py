"""One solve of a cvxpy problem, with its outcome read honestly."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._base.clock import timed
from .._base.errors import SolverError
from .choice import choose_solver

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
_SCS_INTERRUPTED = -5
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
) -> Outcome:
    """Solve a cvxpy problem, and leave the values in its variables.

    `accuracy`, `time_limit` and `iterations` reach Clarabel and SCS; other solvers keep their
    defaults. `gap` lets Clarabel stop that far from the optimum, at a point that is still nearly
    feasible. `warm` is the outcome of a problem of the same shape, from which SCS starts.
    A breakdown raises `SolverError`, and is never reported as infeasible.
    """
    import cvxpy as cp

    sides = [c.shape[0] for c in problem.constraints if isinstance(c, cp.constraints.PSD)]
    sides += [v.shape[0] for v in problem.variables() if v.attributes["PSD"]]
    name = choose_solver(sides, solver)
    options = _options(name, accuracy, time_limit, iterations)
    if gap is not None and name == "CLARABEL":
        options |= {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": _LOOSE_FEASIBILITY}
    try:
        with timed("cvxpy"):
            data, chain, inverse = problem.get_problem_data(name, solver_opts=options)
        start = warm.state if warm is not None and warm.solver == name == "SCS" else None
        if start and (len(start["y"]), len(start["x"])) != data["A"].shape:
            start = None
        with timed("solver"):
            raw = chain.solver.solve_via_data(
                data, bool(start), False, dict(options), {name: start} if start else {}
            )
        if name == "SCS" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
            # SCS catches Ctrl-C itself.
            raise KeyboardInterrupt
        with timed("cvxpy"):
            # `unpack_results` would warn of what the outcome reports.
            answer = chain.invert(raw, inverse)
            if answer.status in _STATUSES:
                problem.unpack(answer)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Clarabel's Rust is no Exception.
        raise SolverError(f"The solver {name} broke down: {error}") from error
    # When SCS runs out of steps, "infeasible" and "unbounded" are only its best guesses.
    guessed = name == "SCS" and answer.status in ("infeasible_inaccurate", "unbounded_inaccurate")
    if guessed or answer.status not in _STATUSES:
        raise SolverError(f"The solver {name} ended with the status {answer.status!r}.")
    steps = answer.attr.get("num_iters") or 0
    outcome = Outcome(_STATUSES[answer.status], name, steps, raw if name == "SCS" else None)
    if outcome.has_point and not all(
        v.value is not None and np.isfinite(v.value).all() for v in problem.variables()
    ):
        raise SolverError(f"The solver {name} returned values that are not finite numbers.")
    return outcome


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
