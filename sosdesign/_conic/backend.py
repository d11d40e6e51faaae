"""Every call to cvxpy below its public interface.

`Problem.solve` compiles each program afresh, which on small ones takes several times as long as
the solver. It also warns through a filter that belongs to the whole process, and hides SCS's
iterate and its Ctrl-C. tests/conic/test_backend.py fails clearly if cvxpy changes these calls.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._base.clock import timed
from .cones import ConeProgram

DIRECT = ("CLARABEL", "SCS")
_SCS_INTERRUPTED = -5


class Answer(NamedTuple):
    """cvxpy's word for how a solve ended, its iterations, and SCS's last iterate."""

    status: str
    iterations: int
    state: Any


def solve_problem(problem: Any, name: str, options: dict[str, Any], start: Any) -> Answer:
    """Compile and solve a cvxpy problem, and leave the values in its variables."""
    from cvxpy.settings import ERROR

    with timed("cvxpy"):
        data, chain, inverse = problem.get_problem_data(name, solver_opts=options)
    raw = _call(chain.solver, data, options, start)
    with timed("cvxpy"):
        result = chain.invert(raw, inverse)
        if result.status not in ERROR:
            problem.unpack(result)
    return Answer(result.status, result.attr.get("num_iters") or 0, raw if name == "SCS" else None)


def solve_cones(program: ConeProgram, name: str, options: dict[str, Any], start: Any) -> Answer:
    """Hand arrays to cvxpy's interface for Clarabel or SCS."""
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

    solver, data = SOLVER_MAP_CONIC[name], program.arrays(by_columns=name == "CLARABEL")
    cones = {"soc": program.norms, "psd": program.sides, "exp": 0, "p3d": [], "pnd": []}
    data["dims"] = SimpleNamespace(zero=program.zeros, nonneg=program.signs, **cones)
    raw = _call(solver, data, options, start)
    if name == "SCS":
        program.point, program.duals = raw["x"], raw["y"][: program.zeros]
        return Answer(solver.STATUS_MAP[raw["info"]["status_val"]], raw["info"]["iter"], raw)
    program.point, program.duals = np.array(raw.x), np.array(raw.z[: program.zeros])
    statuses = solver.STATUS_MAP | {"InsufficientProgress": "optimal_inaccurate"}
    return Answer(statuses.get(str(raw.status), "solver_error"), raw.iterations, None)


def _call(solver: Any, data: dict[str, Any], options: dict[str, Any], start: Any) -> Any:
    parts = (data[key] for key in ("A", "P", "G") if key in data)
    arrays = [part.data for part in parts if hasattr(part, "nnz")] + [data.get("c", 0)]
    if not all(np.isfinite(each).all() for each in arrays) or np.isnan(data.get("b", 0)).any():
        raise ValueError("the program's numbers are not all finite")
    if start and (len(start["y"]), len(start["x"])) != data["A"].shape:
        start = None
    with timed("solver"):
        cache = {solver.name(): start} if start else {}
        raw = solver.solve_via_data(data, bool(start), False, dict(options), cache)
    if solver.name() == "SCS" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
        # SCS catches Ctrl-C itself.
        raise KeyboardInterrupt
    return raw
