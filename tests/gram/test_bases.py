import numpy as np

from sosdesign._gram.layout import plan
from sosdesign._gram.sparsity import cliques
from sosdesign._poly import exact_variables
from sosdesign._proof.sos.identity import Nonnegativity

x, y = exact_variables(2)


def blocks(claim, degree):
    return sorted(sorted(map(tuple, cone.basis.tolist())) for cone in plan(claim, degree).cones)


def test_motzkins_basis_is_half_its_newton_polytope_split_by_signs():
    motzkin = Nonnegativity(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1)
    assert blocks(motzkin, 6) == [[(0, 0)], [(1, 1)], [(1, 2)], [(2, 1)]]


def test_a_monomial_inside_the_polytope_goes_if_its_diagonal_must_vanish():
    # xy is in half the polytope, but nothing else gives x²y², which is absent.
    assert blocks(Nonnegativity(x**4 * y**2 + x**2 * y**4 + 1), 6) == [[(0, 0)], [(1, 2)], [(2, 1)]]


def test_equalities_reduce_the_basis():
    assert np.vstack(blocks(Nonnegativity(x + y, eq=(x**2 - 1, y**2 - 1)), 6)).max() == 1


def test_a_cycle_is_made_chordal():
    assert cliques([[0, 1], [1, 2], [2, 3], [3, 0], [4]]) == [[4], [0, 1, 3], [1, 2, 3]]
