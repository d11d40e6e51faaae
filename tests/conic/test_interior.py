"""Our own interior-point method, on programs whose answers are eigenvalues."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from sosdesign import SolverError
from sosdesign._conic.interior import minimize


def entries(side):
    """The equations that pick each entry of the upper triangle."""
    i, j = np.triu_indices(side)
    picks = np.zeros((len(i), side, side))
    picks[range(len(i)), i, j] = 0.5
    return csr_array((picks + picks.transpose(0, 2, 1)).reshape(len(i), -1)), i, j


def test_the_largest_shift_that_stays_semidefinite_is_the_least_eigenvalue():
    root = np.random.default_rng(0).normal(size=(12, 12))
    M, (A, i, j) = root + root.T, entries(12)
    found = minimize(np.array([-1.0]), csr_array((i == j)[:, None] * 1.0), [A], M[i, j])
    assert found.free[0] == pytest.approx(np.linalg.eigvalsh(M)[0], rel=1e-6)
    assert found.matrices[0] + found.free[0] * np.eye(12) == pytest.approx(M, abs=1e-6)


def test_a_program_with_no_solution_is_a_breakdown():
    A, i, j = entries(3)
    with pytest.raises(SolverError, match="stalled"):
        minimize(np.zeros(0), csr_array((len(i), 0)), [A], -np.eye(3)[i, j])
