"""A solver that is missing, crashes, returns NaN or lies never yields a design."""

import cvxpy
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

import sosdesign as sd

PROBLEM = sd.load_problem("vatani3")


def design(**options):
    return sd.synthesize(PROBLEM.plant, P=PROBLEM.P, solver="SCS", **options)


def corrupt(monkeypatch, change):
    honest = SCS.solve_via_data

    def solve(self, data, warm_start, verbose, options, cache):
        result = honest(self, data, False, verbose, options | {"max_iters": 25}, None)
        result["info"]["status_val"] = 1
        change(result)
        return result

    monkeypatch.setattr(SCS, "solve_via_data", solve)


def test_a_missing_solver():
    missing = min({"SDPA", "CVXOPT", "COPT"} - set(cvxpy.installed_solvers()))
    with pytest.raises(sd.SolverError, match=f"{missing} is not installed"):
        sd.synthesize(PROBLEM.plant, solver=missing)


@pytest.mark.parametrize("method", ["sos", "lmi"])
def test_a_crash_is_not_read_as_infeasible(monkeypatch, method):
    class Panic(BaseException):
        pass

    def crash(result):
        raise Panic("out of cheese")

    corrupt(monkeypatch, crash)
    with pytest.raises(sd.SolverError, match="out of cheese"):
        design(method=method)


def test_nan(monkeypatch):
    corrupt(monkeypatch, lambda result: result["x"].fill(np.nan))
    with pytest.raises(sd.SolverError):
        design(method="sos")


@pytest.mark.parametrize("method", ["sos", "lmi"])
def test_a_lie_about_success(monkeypatch, method):
    corrupt(monkeypatch, lambda result: result["x"].fill(1.0))
    with pytest.raises(sd.SolverError, match="exact check"):
        design(method=method)


def test_a_lie_about_infeasibility(monkeypatch):
    """A program that maximises a margin always has a point, so "infeasible" is a breakdown."""
    corrupt(monkeypatch, lambda result: result["info"].update(status_val=-2))
    with pytest.raises(sd.SolverError, match="infeasible"):
        design(method="sos")


def test_ctrl_c_inside_scs(monkeypatch):
    corrupt(monkeypatch, lambda result: result["info"].update(status_val=-5))
    with pytest.raises(KeyboardInterrupt):
        design(method="sos")


def test_a_level_out_of_reach_is_not_blamed_on_the_solver():
    """The matrix condition ends near 9.2 here, and this state needs 10, below the ceiling."""
    problem = sd.load_problem("vatani3_wide")
    with pytest.raises(sd.InfeasibleError, match="holds all of these states"):
        sd.synthesize(problem.plant, P=problem.P, method="matrix", contains=[10**0.5, 0])
