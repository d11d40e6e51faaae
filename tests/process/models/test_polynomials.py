import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sosdesign._proof.linear.stability import is_hurwitz, to_half_plane
from sosdesign.process._decentralized.theorem import norm
from sosdesign.process._models.polynomials import S, polynomial, roots, to_disc
from sosdesign.process._models.rational_function import Ratio

small = st.integers(-2, 9)


@given(st.lists(small, max_size=4), st.lists(st.tuples(small, small), max_size=3))
def test_routh_agrees_with_the_factors(real, pairs):
    p = polynomial([-3])
    for a in real:
        p *= S + a
    for a, b in pairs:
        p *= S**2 + a * S + b
    assert is_hurwitz(p) == all(x > 0 for x in [*real, *np.ravel(pairs)])


@given(st.lists(small, min_size=1, max_size=6))
def test_the_bilinear_transform_is_undone(values):
    p, n = polynomial(values), len(values)
    assert to_disc(to_half_plane(p, n, 0.1), n, 0.1) == p * 2**n


def test_roots_over_forty_decades():
    found = roots((S + 10**20) * (S * 10**20 + 1) * (S + 1) ** 2)
    assert found == pytest.approx([-1e20, -1, -1, -1e-20], rel=1e-14, abs=0)


@pytest.mark.parametrize("zeta", [0.5, 1e-2, 1e-6])
def test_the_norm_of_a_resonance(zeta):
    G = Ratio(1, polynomial([1, 2 * zeta, 1]))
    assert norm(G) == pytest.approx(1 / (2 * zeta * np.sqrt(1 - zeta**2)), rel=1e-9)
