from itertools import pairwise

import numpy as np
import pytest
import sympy as sp

import sosdesign as sd
from benchmarks.toolbox import all_coupled, rosenbrock
from sosdesign.sos import Program, is_sos, lower_bound


def largest_side(result):
    return max(block.gram.rows for block in result.certificate.decompositions[0].blocks)


def test_a_chain_of_many_variables():
    bound = lower_bound(rosenbrock(45))
    assert bound and -1e-4 < bound.value <= 0 and largest_side(bound) <= 6
    assert np.abs(np.abs(bound.minimizers) - 1).max() < 1e-6


def test_a_chain_with_equalities():
    v = sp.symbols("v:50")
    bound = lower_bound(sum(a * b for a, b in pairwise(v)), eq=[s**2 - 1 for s in v])
    assert bound and bound.value == pytest.approx(-49) and bound.upper == -49


def test_a_chain_is_refuted_at_a_point():
    p = rosenbrock(45) - sp.Rational(1, 10)
    assert p.xreplace(is_sos(p).point) < 0


def test_squares_as_written_give_their_constant():
    v = sp.symbols("v:44")
    p = 2 + sum((a - 2 * b) ** 4 + (a + 10 * b) ** 2 for a, b in pairwise(v))
    assert lower_bound(p).value == 2


def test_term_sparsity_is_tried_unasked():
    # The dense Gram matrix has side 91.
    p = all_coupled(12)
    bound = lower_bound(p)
    assert bound and largest_side(bound) < 30
    attained = p.xreplace(dict(zip(bound.variables, bound.minimizers[0])))
    assert float(attained) == pytest.approx(bound.value, abs=1e-5)
    assert largest_side(is_sos(p + 10)) < 30


def test_a_large_program_is_split_and_says_so():
    p = rosenbrock(30)
    program = Program(p.free_symbols)
    level = program.scalar()
    program.require_sos(p - level)
    program.maximize(level)
    with pytest.warns(sd.AccuracyWarning, match="split by sparsity"):
        solution = program.solve()
    assert solution and -1e-2 < solution.objective <= 0
