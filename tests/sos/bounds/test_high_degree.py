import numpy as np
import pytest
import sympy as sp
from sympy import chebyshevt as T
from sympy.abc import x, y

import sosdesign as sd
from sosdesign.sos import is_sos, lower_bound

pytestmark = pytest.mark.filterwarnings("error")


def least(p, ends=()):
    """The minimum, from the exact real roots of the derivative."""
    p = sp.Poly(p, x)
    roots = [a for (a, _), _ in p.diff(x).intervals(eps=1e-15, fast=True)]
    return float(min(p(r) for r in [*roots, *ends] if not ends or ends[0] <= r <= ends[1]))


@pytest.mark.parametrize(
    "p",
    [T(8, x) ** 2 + x, T(15, x) ** 2 + x, T(10, (x - 30) / 7) ** 2 + x, sp.laguerre(16, x)],
    ids=["T8", "T15", "shifted", "Laguerre"],
)
def test_one_variable(p):
    bound = lower_bound(p.expand())
    assert bound and bound.value == pytest.approx(least(p), rel=1e-7)
    assert len(bound.minimizers) == 1


def test_a_minimum_beside_an_end_is_not_taken_for_the_end():
    p = T(26, x) + x / 3
    bound = lower_bound(p, ge=[1 - x**2])
    assert bound.upper == pytest.approx(least(p, (-1, 1)), rel=1e-9) and len(bound.minimizers)


def test_two_variables():
    p = T(5, x) ** 2 + x
    bound = lower_bound((p + p.subs(x, y)).expand())
    assert bound and bound.value == pytest.approx(2 * least(p), rel=1e-7)


def test_the_square_of_a_taylor_polynomial():
    cosine = sum((-1) ** k * x ** (2 * k) / sp.factorial(2 * k) for k in range(11))
    assert -1e-6 < lower_bound((cosine**2).expand()).value <= 0


def test_a_thin_margin_is_proved_and_its_lack_refuted():
    p = (T(12, x) ** 2 + x).expand()
    shift = sp.Rational(-least(p))
    assert is_sos(p + shift + sp.Rational(1, 10**8))
    assert is_sos(p + shift - sp.Rational(1, 10**8)).status == "refuted"


def rounded_square():
    """A square expanded in floats, whose rounding digs a well, and its coefficients as stored."""
    rng = np.random.default_rng(0)
    q = sum(float(rng.normal() * 10 ** rng.uniform(-4, 4)) * x**k for k in range(11))
    p = (q**2).expand()
    return p, p.xreplace({f: sp.Rational(f) for f in p.atoms(sp.Float)})


def test_only_points_that_attain_the_bound_are_minimizers():
    _, p = rounded_square()
    bound = lower_bound(p)
    assert bound and bound.value <= least(p) <= bound.upper
    assert p.subs(x, sp.Rational(bound.point[0])) <= sp.Rational(bound.upper)
    assert len(bound.minimizers)
    for (point,) in bound.minimizers:
        assert p.subs(x, sp.Rational(point)) - bound.value < 1e-4 * max(1, abs(bound.value))


def test_no_point_attains_a_bound_on_which_the_readings_of_floats_disagree():
    p, stored = rounded_square()
    typed = p.xreplace({f: sp.Rational(repr(float(f))) for f in p.atoms(sp.Float)})
    low, high = sorted(map(least, (typed, stored)))
    with pytest.warns(sd.AccuracyWarning, match="rounding of the floats"):
        bound = lower_bound(p)
    assert bound and bound.value <= low < high <= bound.upper and not len(bound.minimizers)


def test_a_loose_bound_warns_and_prints_so():
    # Three signs cannot all differ, which the lowest relaxation does not see.
    v = sp.symbols("v:3")
    p = v[0] * v[1] + v[1] * v[2] + v[2] * v[0]
    with pytest.warns(sd.AccuracyWarning, match="-1.5 is far below the least value found, -1"):
        bound = lower_bound(p, eq=[s**2 - 1 for s in v], degree=2)
    assert "far below" in str(bound) and not len(bound.minimizers)
