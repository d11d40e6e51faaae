import cvxpy as cp
import numpy as np
import pytest
import sympy as sp
from scipy.linalg import solve_continuous_lyapunov
from sympy import Matrix, Rational

import sosdesign as sd
from sosdesign.sos import Program, schur_form

x, y, z = sp.symbols("x y z")


def test_the_cubic_that_is_convex_then_concave():
    program = Program()
    p = program.polynomial(x, 3)
    for a in (-2, -1, 1, 2):
        program.require_equal(p.subs(x, a), a**3)
    program.require_sos(Matrix([[p.diff(x, 2)]]), ge=[x])
    program.require_sos(-Matrix([[p.diff(x, 2)]]), ge=[-x])
    solution = program.solve()
    assert solution.status == "proved" and solution[p] == x**3


def test_a_lyapunov_function_for_a_badly_scaled_system(recheck):
    f = [-y / 10**6 - 1500 * x**2 - 500000 * x**3, 3 * 10**6 * x - y]
    program = Program()
    V = program.polynomial([x, y], 4, lowest=2)
    conditions = [V - x**2 - y**2, -V.diff(x) * f[0] - V.diff(y) * f[1] - x**2 - y**2]
    for condition in conditions:
        program.require_sos(condition)
    solution = program.solve()
    assert recheck(solution.certificate) == [sp.expand(solution[c]) for c in conditions]


def test_a_bound_with_its_moments_and_squares():
    program = Program(x)
    bound = program.scalar()
    constraint = program.require_sos(1000 * (x - 50) ** 2 * (1 + (x - 50) ** 2) + 7 - bound)
    program.maximize(bound)
    solution = program.solve()
    assert solution[bound] == 7 and solution.objective == 7
    moments = solution.moments(constraint)
    assert [moments[m] for m in (1, x, x**2)] == pytest.approx([1, 50, 2500], rel=1e-4)
    identity = solution.decomposition(constraint)
    assert sp.expand(sum(w * q**2 for w, q in identity.squares)) == identity.polynomial
    with pytest.raises(sd.InputError, match="same program"):
        solution.moments(Program().require_sos(1))


def test_an_lmi_in_floats_is_proved_for_both_readings():
    A = Matrix([[-0.3, 1.7], [-0.1, -0.9]])
    program = Program()
    P = program.sos_matrix(2)
    program.require_sos(-(A.T * P + P * A) - sp.eye(2))
    program.minimize(P.trace())
    solution = program.solve()
    least = np.trace(solve_continuous_lyapunov(np.array(A, float).T, -np.eye(2)))
    assert solution and least <= solution.objective < least + 1e-6
    for exact in (A.applyfunc(Rational), A.applyfunc(lambda a: Rational(repr(float(a))))):
        assert (-(exact.T * solution[P] + solution[P] * exact) - sp.eye(2)).is_positive_semidefinite


def test_equalities_that_force_a_singular_gram_matrix():
    program = Program()
    p = program.sos_polynomial([x, y], 4)
    program.require(sp.Eq(p.subs({x: 1, y: 2}), 0), sp.Eq(p.subs({x: 0, y: 0}), 1))
    solution = program.solve()
    assert solution and solution[p].subs({x: 1, y: 2}) == 0


def test_a_loose_bound_does_not_spoil_the_optimum():
    program = Program(x)
    a = program.scalar()
    program.require(10**9 * x**4 - 300000 * x**2 + a / 1000 >= 0, a <= 10**12)
    program.minimize(a)
    assert 22500 <= program.solve().objective < 22500.01


def test_cvxpy_constraints():
    program = Program(x, y)
    Q, size = program.matrix(2, 2, symmetric=True), program.scalar()
    program.require_sos(1 - (Matrix([[x, y]]) * Q * Matrix([x, y]))[0], ge=[1 - x**2, 4 - y**2])
    program.require(cp.log_det(program.cvxpy(Q)) >= program.cvxpy(size))
    program.maximize(size)
    solution = program.solve()
    # The least ellipse round a box is the box's own, widened by √2.
    assert solution and np.allclose(
        np.array(solution[Q], float), np.diag([1 / 2, 1 / 8]), atol=1e-4
    )


def test_bisection_in_both_directions():
    program = Program(x)
    level = program.parameter()
    s = program.sos_polynomial(x, 2)
    program.require_sos(2 * x**2 - x**4 - s * (level - x**2))
    assert 1.999 < program.bisect(level, 0, 7)[level] <= 2
    with pytest.raises(sd.InfeasibleError, match="from 3 to 7"):
        program.bisect(level, 3, 7, tolerance=0.1)
    with pytest.raises(sd.InputError, match="use bisect"):
        program.solve()
    program = Program(x)
    t = program.parameter()
    program.require_sos(t**2 - x**2, ge=[3 - x**2])
    assert 3 <= program.bisect(t, 100, 0)[t] ** 2 < 3.001


def test_the_degree_rises_by_itself_unless_given():
    program = Program(x)
    program.require_sos(1.1 - x**2, ge=[x + 1, 1 - x])
    assert program.solve()
    program.require_sos(1.1 - x**2, ge=[x + 1, 1 - x], degree=2)
    with pytest.raises(sd.InfeasibleError, match="infeasible"):
        program.solve()


def test_a_hair_below_zero_is_not_proved():
    program = Program(x)
    a = program.scalar()
    program.require(x**2 - 2 * x + a >= 0, a <= 1 - Rational(1, 10**11))
    solution = program.solve()
    assert not solution and solution.certificate is None


def test_unbounded_objectives_and_empty_sets_are_named():
    for ge, message in [([], "unbounded"), ([-1 - x**2], "is empty")]:
        program = Program(x)
        a = program.scalar()
        program.require_sos(x**2 + (-a if ge else a), ge)
        program.maximize(a)
        with pytest.raises(sd.InfeasibleError, match=message):
            program.solve()
    program = Program(x)
    program.require_sos(x, ge=[x - 1, -x])
    assert "is empty" in program.solve().reason


def test_mistakes_are_named_where_they_are_made():
    program = Program(x)
    a = program.scalar("a")
    for mistake, message in [
        (lambda: program.require_sos((a + x**2) ** 2), r"\(_a \+ x\*\*2\)\*\*2 is not linear"),
        (lambda: program.require_sos(sp.sin(x)), r"sin\(x\)"),
        (lambda: program.require_sos(x**2 / a), "1/_a"),
        (lambda: program.require_sos(x + y), "y was never declared"),
        (lambda: program.require_sos(Matrix([[1, a], [x, 1]])), "not symmetric"),
        (lambda: program.require_sos(x, ge=[a - x]), "holds an unknown"),
        (lambda: program.require_sos(Program().scalar("b")), "_b was never declared"),
        (lambda: program.require(a == 1), "truth value"),
        (lambda: program.require(cp.square(program.cvxpy(a)) >= 1), "not convex"),
        (lambda: program.minimize(a * x), "holds the variable x"),
        (lambda: program.polynomial("x", 2), "sympy symbols"),
        (lambda: program.polynomial(sp.symbols("v:30"), 12), "too large"),
        (lambda: schur_form(x, [x, y], 1, [z]), "vector of 1"),
        (lambda: schur_form(z, [x], 1, [z]), "new symbols"),
    ]:
        with pytest.raises(sd.InputError, match=message):
            mistake()


def test_the_schur_form_has_the_complement_as_its_minimum():
    zs, W, c = sp.symbols("z:2"), Matrix([[2, 1], [1, 3]]), Matrix([x, y**2])
    form = schur_form(x * y, c, W, zs)
    lowest = form.subs(sp.solve([form.diff(each) for each in zs], zs))
    assert sp.expand(lowest - x * y + (c.T * W.inv() * c)[0]) == 0
