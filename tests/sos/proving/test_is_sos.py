import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Matrix, Rational, expand

import sosdesign as sd
from sosdesign.sos import is_sos

x, y, z, w = sp.symbols("x y z w")
TINY = Rational(1, 10**11)
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
MIXED = sum(a**4 * b**2 for a in (x, y, z) for b in (x, y, z) if a != b)
ROBINSON = x**6 + y**6 + z**6 - MIXED + 3 * x**2 * y**2 * z**2
CHOI_LAM = x**2 * y**2 + y**2 * z**2 + z**2 * x**2 + w**4 - 4 * x * y * z * w
CHOI = Matrix(
    [
        [x**2 + 2 * y**2, -x * y, -x * z],
        [-x * y, y**2 + 2 * z**2, -y * z],
        [-x * z, -y * z, z**2 + 2 * x**2],
    ]
)
LIFTED = MOTZKIN * (x**2 + y**2 + 1)


@pytest.mark.parametrize(
    "p",
    [
        2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4,
        (x - y) ** 2,
        0,
        3,
        LIFTED,
        LIFTED.subs({x: 1000 * x, y: y / 1000}),
        LIFTED.subs({x: x - 30, y: y + 7}),
        ROBINSON * (x**2 + y**2 + z**2),
        (x**3 - 2) ** 2 + (y - x) ** 2,
        (x**2 + y**2 - 1) ** 2 * (1 + x**2),
        (x**2 + y**2 - 1) ** 2 + (z - x * y) ** 2,
        (x * y - 1) ** 2 + x**2,
        (x**2 - 2) ** 2 + TINY,
        (x**2 + y**2 + z**2) ** 2 - 3 * (x**3 * y + y**3 * z + z**3 * x),
        10**12 * x**4 + y**4 / 10**12 - x**2 * y**2,
    ],
)
def test_sums_of_squares_are_proved(p, recheck):
    verdict = is_sos(expand(p))
    assert verdict and verdict.status == "proved"
    assert recheck(verdict.certificate) == [expand(p)]


def test_the_squares_add_up_and_survive_pickling():
    verdict = pickle.loads(pickle.dumps(is_sos(1 - x**3, ge=[1 - x**2])))
    assert verdict.certificate.verify()
    (identity,) = verdict.certificate.decompositions
    assert expand(sum(weight * q**2 for weight, q in identity.squares)) == 1 - x**3


def test_what_is_written_as_squares_needs_no_solver(monkeypatch, recheck):
    monkeypatch.setattr("sosdesign._gram.program.solve", None)
    assert (
        len(recheck(is_sos((x - 0.1) ** 2 * (1 + y**2) + 0.3 * (x * y - 7) ** 4).certificate)) == 2
    )


@pytest.mark.parametrize(
    ("p", "ge", "eq"),
    [
        (x + x * y + x * y**2, [], []),
        (x**3, [], []),
        (sp.S(-1), [], []),
        (expand((x - 1) ** 2) - TINY, [], []),
        (expand((x**2 - 2) ** 2) - TINY, [], []),
        (expand((x - 10**6) ** 2) - TINY, [], []),
        (expand((x - y) ** 2) - TINY * y**2, [], []),
        (expand(LIFTED) - TINY, [], []),
        (x**2 - TINY * x**4, [], []),
        (x**2 - sp.pi * x + 2, [], []),
        (1 - x**2 - TINY, [x + 1, 1 - x], []),
        (x + y + Rational(141421356237, 10**11), [1 - x**2 - y**2], []),
        (x, [], [x**2 - 2]),
        (x + y + z + 1, [], [x**2 + y**2 + z**2 - 1, x - y]),
    ],
)
def test_a_point_refutes(p, ge, eq):
    verdict = is_sos(p, ge, eq)
    assert not verdict and verdict.status == "refuted" and verdict.certificate is None
    point = verdict.witness
    assert p.subs(point) < 0 and all(g.subs(point) >= 0 for g in ge)
    assert all(expand(h.subs(point)) == 0 for h in eq)


@pytest.mark.parametrize(
    ("p", "basis"),
    [
        (MOTZKIN, [1, x * y, x**2 * y, x * y**2]),
        (MOTZKIN.subs(x, 1000 * x) + 50, [1, x * y, x**2 * y, x * y**2]),
        (CHOI_LAM, [x * y, y * z, z * x, w**2]),
        (ROBINSON, sorted(sp.itermonomials([x, y, z], 3, 3), key=str)),
    ],
)
def test_a_functional_refutes(p, basis):
    verdict = is_sos(p)
    assert verdict.status == "refuted" and verdict.point is None
    L = verdict.functional
    assert sum(c * L.get(m, 0) for m, c in p.as_coefficients_dict().items()) < 0
    assert Matrix([[L.get(a * b, 0) for a in basis] for b in basis]).is_positive_semidefinite


@pytest.mark.parametrize(
    ("p", "ge", "eq"),
    [
        (expand((x**2 - 1) ** 2), [], [x**3 - x]),
        (1.1 - x**2, [x + 1, 1 - x], []),
        (1 - x**2, [x >= -1, x <= 1], []),
        (x * y, [x, y], []),
        (MOTZKIN, 4 - x**2 - y**2, []),
        (x + 1, [], [sp.Eq(x**2 + y**2, 1)]),
        (expand((x - 1000) * (1002 - x)), [x - 1000, 1002 - x], []),
        (Matrix([[1, x], [x, 1]]), [1 - x**2], []),
    ],
)
def test_claims_on_sets(p, ge, eq, recheck):
    assert recheck(is_sos(p, ge, eq).certificate)


def test_an_empty_set_is_named_and_a_cusp_is_left_open(recheck):
    verdict = is_sos(x, ge=[x - 1, -x])
    assert "empty" in verdict.reason and recheck(verdict.certificate) == [x]
    # Stengle's example is true, but has no certificate of any degree.
    assert is_sos(1 - x**2, ge=[(1 - x**2) ** 3]).status in ("unknown", "numerical")


def test_matrices(recheck):
    assert recheck(is_sos([[x**2 - 2 * x + 2, x], [x, x**2]]).certificate)
    assert is_sos(np.array([[2, 1], [1, 2]])) and is_sos(CHOI * (x**2 + y**2 + z**2))
    assert is_sos(CHOI).status == "refuted"
    M = Matrix([[1, x], [x, 1]])
    verdict = is_sos(M, ge=[2 - x**2])
    assert (verdict.direction.T * M.subs(verdict.point) * verdict.direction)[0] < 0


def test_a_float_is_proved_under_both_readings(recheck):
    readings = recheck(is_sos(x**2 - x + 1.1).certificate)
    assert readings == [x**2 - x + Rational(11, 10), x**2 - x + Rational(1.1)]
    # The first is a square as typed and negative as stored, and the second the other way round.
    assert Rational(0.2) ** 2 > 4 * Rational(0.01)
    assert is_sos(x**2 - 0.2 * x + 0.01).status == "numerical"
    assert is_sos(x**2 * 0.1 - x**2 * Rational(0.1) * y**2, eq=[y - 1]).status != "proved"


def test_irrational_coefficients():
    assert is_sos(x**2 - sp.sqrt(2) * x + sp.pi)
    assert not is_sos(x**2 - 2 * sp.sqrt(2) * x + 2 - Rational(1, 10**40))
    assert not is_sos(x - Rational(sp.sqrt(2).evalf(60)) - Rational(1, 10**50), eq=[x - sp.sqrt(2)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sp.sin(x) + 1,), r"sin\(x\)"),
        ((1 / x + x**2,), "1/x"),
        ((sp.sqrt(x),), r"sqrt\(x\)"),
        ((sp.I * x,), "I is not a finite real"),
        ((x + sp.oo,), "oo is not a finite real"),
        ((float("nan"),), "nan"),
        (("__import__('os')",), "never evaluated"),
        ((None,), "sympy expression"),
        ((Matrix([[1, x], [y, 1]]),), r"not symmetric: entry \(0, 1\) is x"),
        ((Matrix([[1, x], [0, 1]]),), "not symmetric"),
        ((Matrix([x, y]),), "square"),
        ((x, [x > 0]), ">= or <="),
        ((x + sp.Symbol("x", real=True),), "Two symbols are named x"),
        ((x**10**9,), "too large"),
        (((1 + sum(sp.symbols("v:40"))) ** 40,), "too large"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        is_sos(*arguments)


@pytest.mark.parametrize("lie", [0.0, 1.0, -1.0])
@pytest.mark.filterwarnings("ignore::sosdesign.AccuracyWarning")
def test_a_lying_solver_proves_nothing(monkeypatch, lie):
    from sosdesign._conic import Outcome

    def solve(problem, *_, **__):
        problem.point = np.full(len(problem.cost), lie)
        return Outcome("solved", "CLARABEL", 1)

    monkeypatch.setattr("sosdesign._gram.program.solve", solve)
    assert not is_sos(MOTZKIN) and not sd.sos.lower_bound(MOTZKIN)
    # The polynomial is −3.5139 at x = −1.3, so no true bound is higher.
    assert sd.sos.lower_bound(x**4 - 3 * x**2 + x).value < -3.5139


quadratics = st.lists(st.integers(-4, 4), min_size=6, max_size=6).map(
    lambda c: sum(a * m for a, m in zip(c, [1, x, y, x * x, x * y, y * y]))
)


@settings(max_examples=12)
@given(quadratics, quadratics, st.integers(-3, 3), st.integers(-3, 3))
def test_squares_are_proved_and_a_dent_in_them_is_not(p, q, a, b):
    assert is_sos(expand(p**2 + q**2))
    dented = sum((f - f.subs({x: a, y: b})) ** 2 for f in map(sp.S, (p, q))) - TINY
    assert not is_sos(expand(dented))
