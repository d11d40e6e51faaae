"""What _conic/backend.py takes from below cvxpy's public interface."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

import sosdesign as sd
from sosdesign._conic import solve
from sosdesign._gram import Affine, GramProgram

CHANGED = "cvxpy has changed below its public interface: adapt sosdesign/_conic/backend.py"


@pytest.mark.parametrize("name", ["CLARABEL", "SCS"])
def test_the_solvers_interfaces_are_as_we_call_them(name):
    solver = SOLVER_MAP_CONIC[name]
    arguments = ["data", "warm_start", "verbose", "solver_opts", "solver_cache"]
    assert list(inspect.signature(solver.solve_via_data).parameters) == arguments, CHANGED
    assert "optimal" in solver.STATUS_MAP.values(), CHANGED


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize("path", ["arrays", "cvxpy", "another solver"])
def test_every_path_gives_the_same_point_and_duals(solver, path, monkeypatch):
    """The least t + s²/2 with t·I ⪰ M, t ≥ |(s, 1)| and s = 2 is at M's largest eigenvalue."""
    if path == "another solver":
        monkeypatch.setitem(solve.__globals__, "DIRECT", ())
    M, program = np.array([[1.0, 2, 3], [2, -1, 0.5], [3, 0.5, 0]]), GramProgram(1)
    t, s = program.scalar(), program.scalar()
    program.require_semidefinite(3, Affine.of([*(t * np.eye(3) - M)[np.triu_indices(3)]]))
    program.require_norm(Affine.of([t, s, s * 0 + 1]))
    program.require_zero(s - 2)
    program.add_curvature(s.columns, np.eye(1))
    solution = program.solve(t, solver, direct=path != "cvxpy")
    assert solution.number(t) == pytest.approx(np.linalg.eigvalsh(M)[-1], abs=1e-4), CHANGED
    assert solution.moments[0][1] == pytest.approx([2], abs=1e-3), CHANGED


def test_a_number_that_is_not_finite_never_reaches_a_solver():
    x, program = cp.Variable(), GramProgram(1)
    t = program.scalar()
    program.require_nonnegative(t - np.nan)
    for call in (lambda: solve(cp.Problem(cp.Minimize(x), [x >= np.nan])), program.solve):
        with pytest.raises(sd.SolverError, match="not all finite"):
            call()
