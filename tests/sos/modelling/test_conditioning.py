import numpy as np
import pytest
import sympy as sp
from sympy.abc import x, y, z

import sosdesign as sd
from sosdesign._gram.exact.rounding import make_exact
from sosdesign.sos import Program


def chebyshev(degree, start=-1, end=1):
    program = Program()
    p = program.polynomial(x, degree)
    for sign in (1, -1):
        program.require_sos(1 + sign * p, ge=[(x - start) * (end - x)])
    program.maximize(p.coeff(x, degree))
    return program


@pytest.mark.parametrize(("degree", "start", "end"), [(20, -1, 1), (13, 0, 10)])
def test_chebyshevs_leading_coefficient(degree, start, end):
    solution = chebyshev(degree, start, end).solve()
    assert solution and solution.warning is None
    assert solution.objective == pytest.approx((4 / (end - start)) ** degree / 2, rel=1e-7, abs=0)


def test_bisection_leaves_multiple_precision_alone_once_floats_succeed(monkeypatch):
    program = Program(x)
    t = program.parameter()
    program.require_sos(x**4 + t * x**2 + 2)
    monkeypatch.setattr("sosdesign._gram.exact.multiprecision._solve", lambda *_: pytest.fail())
    assert float(program.bisect(t, 0, -4, tolerance=1e-8)[t]) == pytest.approx(-(8**0.5), rel=1e-5)


def test_a_costly_proof_warns_and_prints_so(monkeypatch):
    def only_far_inside(system, point, fine=False):
        return None if fine else make_exact(system, point)

    monkeypatch.setattr("sosdesign._gram.exact.search.make_exact", only_far_inside)
    monkeypatch.setattr("sosdesign._gram.exact.multiprecision._MOST_ROWS", 0)
    with pytest.warns(sd.AccuracyWarning, match="worse than the solver's"):
        solution = chebyshev(4).solve()
    assert solution and solution.objective < 8 and solution.warning in str(solution)


@pytest.mark.parametrize("dust", [0, 1e-30, 1e-17, 1e-14, 1e-12, 1e-11, 1e-9])
def test_dust_leaves_a_program_infeasible(dust):
    program, q = Program(x, y, z), x**2 + y**2 + z**2
    s = program.scalar()
    program.require(s >= 0)
    program.require_sos(-s * (q + dust * (x * y + y * z + x * z)) - q)
    with pytest.raises(sd.InfeasibleError):
        program.solve()

    saddle = Program()
    V = saddle.polynomial([x, y], 2, lowest=2)
    saddle.require_sos(V - x**2 - y**2)
    saddle.require_sos(-V.diff(x) * (x + dust * y) - V.diff(y) * (dust * x - y) - x**2 - y**2)
    with pytest.raises(sd.InfeasibleError):
        saddle.solve()


def test_a_long_polynomial_needs_no_gram_matrix():
    assert len(Program().polynomial(sp.symbols("x:14"), 4).args) == 3060


def test_a_constant_matrix_finds_the_least_eigenvalue():
    W, program = np.random.default_rng(0).integers(-5, 6, (27, 27)), Program()
    X = program.sos_matrix(27)
    program.require_equal(X.trace(), 1)
    program.minimize(sp.Add(*(int(w) * entry for w, entry in zip(W.flat, X))))
    solution = program.solve()
    assert solution and solution.objective == pytest.approx(np.linalg.eigvalsh(W + W.T)[0] / 2)
