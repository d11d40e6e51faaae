from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, expand

import sosdesign as sd
from sosdesign.sos import lower_bound

x, y, z = sp.symbols("x y z")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
CAMEL = 4 * x**2 - Rational(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
CAMEL_LEAST = -1.0316284534898774
GOLDSTEIN_PRICE = (
    1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
) * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2))
HIMMELBLAU = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
ROOT = 0.5**0.5


@pytest.mark.parametrize(
    ("p", "ge", "eq", "least", "points"),
    [
        (-1 - x, [], [x**2 - 1], -2, [[1]]),
        (GOLDSTEIN_PRICE, [], [], 3, [[0, -1]]),
        (CAMEL, [], [], CAMEL_LEAST, [[-0.089842, 0.712656], [0.089842, -0.712656]]),
        (expand((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2), [], [], 0, HIMMELBLAU),
        (MOTZKIN, [4 - x**2 - y**2], [], 0, [[-1, -1], [-1, 1], [1, -1], [1, 1]]),
        (x + y, [], [x**2 + y**2 - 1], -2 * ROOT, [[-ROOT, -ROOT]]),
        (x * y, [x - 1000, 1001 - x, y - 2000, 2001 - y], [], 2e6, [[1000, 2000]]),
        (
            -((x - 1) ** 2) - (x - y) ** 2 - (y - 3) ** 2,
            [1 - (x - 1) ** 2, 1 - (x - y) ** 2, 1 - (y - 3) ** 2],
            [],
            -2,
            [[1, 2], [2, 2], [2, 3]],
        ),
        (x * y + (x - y) ** 2, [x, y], [], 0, [[0, 0]]),
        (sp.S(3), [], [], 3, [[]]),
    ],
)
def test_known_minima(p, ge, eq, least, points, recheck):
    bound = lower_bound(p, ge, eq)
    assert bound.status == "proved" and least - 1e-7 <= bound.value <= least
    assert bound.minimizers == pytest.approx(np.array(points), abs=2e-6)
    assert recheck(bound.certificate) == [expand(p - Rational(bound.value))]


@pytest.mark.filterwarnings("ignore::sosdesign.AccuracyWarning")
def test_the_hierarchy_of_gloptipolys_example():
    quadric = 24 - 20 * x + 9 * y - 13 * z + 4 * x**2 - 4 * x * y + 4 * x * z
    ge = [quadric + 2 * y**2 - 2 * y * z + 2 * z**2, 4 - x - y - z, 6 - 3 * y - z]
    ge += [x, 2 - x, y, z, 3 - z]
    for degree, printed in [(2, -6.0), (4, -5.6923), (6, -4.0685)]:
        bound = lower_bound(-2 * x + y - z, ge, degree=degree)
        assert bound and bound.value == pytest.approx(printed, abs=1e-4)
        assert len(bound.minimizers) == 0 and bound.upper == -4


def test_rosenbrock_uses_correlative_sparsity():
    v = sp.symbols("x1:11")
    bound = lower_bound(
        expand(1 + sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(v)))
    )
    assert bound and 0.999 <= bound.value <= 1 and bound.variables == v
    assert bound.minimizers.tolist() == [[1] * 10]
    assert max(len(block.basis) for block in bound.certificate.decompositions[0].blocks) <= 6


@pytest.mark.parametrize(
    ("scale", "shift", "factor"), [(1000, 0, 1e-9), (1, 700, 1), (1e-3, 50, 1e9)]
)
def test_units_and_origin_do_not_matter(scale, shift, factor):
    scale, factor = sp.nsimplify(scale), sp.nsimplify(factor, rational=True)
    bound = lower_bound(expand(factor * CAMEL.subs({x: scale * x - shift, y: y / scale})))
    assert CAMEL_LEAST - 1e-6 < bound.value / factor <= CAMEL_LEAST
    assert bound.minimizers[:, 0] * float(scale) - shift == pytest.approx(
        [-0.089842, 0.089842], 1e-4
    )


def test_floats_and_the_order_of_variables():
    bound = lower_bound(x**2 - 0.2 * x + (y - 2) ** 2 + 0.01, variables=[y, x])
    assert -1e-9 < bound.value <= Rational(0.01) - Rational(0.2) ** 2 / 4 < 0
    assert bound.minimizers == pytest.approx(np.array([[2, 0.1]]))
    assert lower_bound(x**2 - sp.pi * x).minimizers == pytest.approx(np.pi / 2)


def test_rounding_does_not_cost_digits_at_a_high_degree():
    root = 30 ** (-1 / 29)
    assert 0 <= root**30 - root - lower_bound(x**30 - x).value < 1e-5


def test_motzkin_has_no_bound():
    bound = lower_bound(MOTZKIN)
    assert (bound.value, bound.status, bound.upper) == (-np.inf, "unknown", 0)
    assert not bound and not len(bound.minimizers) and "no finite bound" in repr(bound)


@pytest.mark.parametrize(
    ("p", "ge", "eq", "word"),
    [
        (x, [-1 - x**2], [], "empty"),
        (x + y, [1 - x**2 - y**2, x - 2], [], "empty"),
        (x, [], [x - 1, x - 2], "empty"),
        (x**3 + y**2, [], [], "unbounded"),
        (-x * y, [x, y], [], "unbounded"),
        (-x, [], [y - x**2], "unbounded"),
        (x, [], [x * y - 1], "unbounded"),
    ],
)
def test_no_answer_is_named(p, ge, eq, word):
    with pytest.raises(sd.InfeasibleError, match=word):
        lower_bound(p, ge, eq)


def test_degrees_that_cannot_work_are_refused():
    with pytest.raises(sd.InputError, match="has degree 4"):
        lower_bound(x**4, [1 - x**2], degree=2)
    v = sp.symbols("x:30")
    with pytest.raises(sd.InputError, match=r"324632×324632.*GB.*Lower the degree"):
        lower_bound(sum(v), [1 - sum(a**2 for a in v)], degree=10)


@settings(max_examples=12)
@given(st.lists(st.integers(-9, 9), min_size=6, max_size=6))
def test_one_variable_agrees_with_the_roots_of_the_derivative(c):
    p = np.poly1d([1, *c])
    least = min(p(root.real) for root in p.deriv().roots)
    bound = lower_bound(sp.Poly([1, *c], x))
    assert bound and -1e-12 <= (least - bound.value) / max(abs(least), 1) < 1e-5
