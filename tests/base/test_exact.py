from fractions import Fraction

import numpy as np
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sosdesign._proof.definite import is_positive_definite


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 5), st.sampled_from([-1, 0, 1]))
def test_definiteness_agrees_with_sympy_at_the_edge(seed, size, rank, side):
    rng = np.random.default_rng(seed)
    root = rng.integers(-3, 4, (size, rank))
    matrix = (root @ root.T).astype(object)
    matrix[(k := rng.integers(size)), k] += Fraction(side, 10**40)
    # A symmetric matrix is semidefinite when its characteristic coefficients alternate in sign.
    signs = [(-1) ** i * c for i, c in enumerate(sp.Matrix(matrix).charpoly().all_coeffs())]
    assert is_positive_definite(matrix) == all(c > 0 for c in signs)
    assert is_positive_definite(matrix, semi=True) == all(c >= 0 for c in signs)


def test_a_large_badly_scaled_matrix():
    rng = np.random.default_rng(0)
    Q, scale = np.linalg.qr(rng.normal(size=(130, 130)))[0], 10 ** rng.uniform(-30, 30, 130)
    for least in (1e-9, -1e-9):
        matrix = (Q * np.linspace(least, 1, 130)) @ Q.T * np.outer(scale, scale)
        assert is_positive_definite(matrix + matrix.T) == (least > 0)


def test_a_matrix_that_is_not_symmetric_is_refused():
    assert not is_positive_definite([[1.0, 1e-300], [0.0, 1.0]])
