import pytest
from flint import fmpq

from sosdesign._gram.exact.multiprecision import solve_precisely
from sosdesign._gram.layout import Layout, plan
from sosdesign._gram.system import System
from sosdesign._poly import exact_variables
from sosdesign._proof.sos.identity import Nonnegativity

x, y = exact_variables(2)
ONE = x**0


def system(claim, unknowns=0):
    return System([claim], [plan(claim, claim.degree)], unknowns)


def test_the_optimum_and_the_moments_on_a_circle():
    claim = Nonnegativity(3 * x + 4 * y, eq=(x**2 + y**2 - 1,), parts={0: -ONE})
    found = solve_precisely(own := system(claim, 1), [fmpq(-1)])
    found.exact.identities[0].check()
    assert -5 - fmpq(1, 10**9) < found.exact.unknowns[0] < -5
    moments = dict(zip(own.equations[1], found.proposal.duals))
    assert [moments[0, ((i, 1),)] for i in (0, 1)] == pytest.approx([-0.6, -0.8])


def test_equations_and_unknowns_may_be_redundant():
    claim = Nonnegativity(x**2 + x, parts={0: ONE, 1: ONE, 2: x})
    zero = Nonnegativity(-ONE, parts={2: ONE})
    own = System([claim, zero, zero], [plan(claim, 2), Layout(), Layout()], 3)
    a, b, c = solve_precisely(own, [fmpq(1), fmpq(1), fmpq(0)]).exact.unknowns
    assert c == 1 and 1 < a + b < 1 + fmpq(1, 10**9)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_margin_far_below_a_floats_reach(sign):
    found = solve_precisely(system(Nonnegativity((3 * x - 1) ** 2 + fmpq(sign, 10**20))))
    assert (found is not None) == (sign > 0)


def test_an_unbounded_cost_gives_nothing():
    assert solve_precisely(system(Nonnegativity(x**2 + x, parts={0: ONE}), 1), [fmpq(-1)]) is None
