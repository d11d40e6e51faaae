import control
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import sosdesign as sd
from sosdesign.linear import mobius_family, mobius_map

A, B = [[0, 10], [-0.05, 1]], [[0], [0.1]]


def mapped(poles, xi):
    return (np.array(poles) - xi) / (1 - xi * np.array(poles))


def test_the_papers_example():
    family, xi = mobius_family(A, B, [0, 0]), sympy.Symbol("xi")
    for found, printed in zip(family.formula(), [0.5 - xi**2, -10 - 20 * xi]):
        assert np.abs(np.array(sympy.Poly(found + printed, xi).coeffs(), float)).max() < 1e-14
    assert family.gain(0)[0] == pytest.approx([-0.5, 10])
    best = family.best(0.9)
    # The printed gain's norm is least at the real root of ξ³ + 199.5 ξ + 100.
    assert (best.xi, np.linalg.norm(best.K)) == pytest.approx((-0.500624, 0.249688), abs=1e-6)
    assert best.is_global
    assert family.best(0.3).xi == -0.3
    assert family.best(0).xi == 0


@given(st.lists(st.floats(-0.9, 0.9), max_size=4), st.floats(-0.9, 0.9))
def test_map_moves_each_root(real, xi):
    poles = [*real, 0.3 + 0.6j, 0.3 - 0.6j]
    assert mobius_map(3 * np.poly(poles), xi) == pytest.approx(np.poly(mapped(poles, xi)), abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_best_beats_a_grid_of_ackermann_gains(seed):
    rng = np.random.default_rng(seed)
    A, B, poles = rng.normal(size=(4, 4)) / 2, rng.normal(size=(4, 1)), [0.5j, -0.5j, 0.6, -0.2]
    family = mobius_family(A, B, poles)

    def ackermann(xi):
        return np.ravel(control.place_acker(A, B, mapped(poles, xi)))

    best = family.best(0.8)
    assert best.K[0] == pytest.approx(ackermann(best.xi))
    assert (
        best.norm <= min(np.linalg.norm(ackermann(xi)) for xi in np.linspace(-0.8, 0.8, 81)) + 1e-9
    )
    assert [float(k) for k in family.formula().subs("xi", 0.4)] == pytest.approx(ackermann(0.4))
    assert family.polynomial(0.4) == pytest.approx(np.poly(mapped(poles, 0.4)))


def test_several_inputs():
    # With A = 0.3·I and B = I the least norm is the poles' distance from 0.3.
    family, grid = (
        mobius_family(0.3 * np.eye(2), np.eye(2), [0.1, -0.4]),
        np.linspace(-0.9, 0.9, 9001),
    )
    norms = [np.linalg.norm(mapped([0.1, -0.4], xi) - 0.3) for xi in grid]
    best = family.best(0.9)
    assert (best.xi, best.norm) == pytest.approx((grid[np.argmin(norms)], min(norms)), abs=2e-4)
    assert not best.is_global
    assert np.linalg.norm(family.gain(0)) == pytest.approx(np.hypot(0.2, 0.7))
    with pytest.raises(sd.InputError, match="one input"):
        family.formula()


def test_dependent_inputs_have_the_same_minimiser():
    best = mobius_family(A, [[0, 0], [0.3, 0.4]], [0, 0]).best(0.9)
    assert (best.xi, 5 * best.norm) == pytest.approx((-0.500624, 0.249688), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: mobius_family(A, B, [1, 0]), sd.InputError, "not stable"),
        (lambda: mobius_family(control.ss(A, B, [1, 0], 0), [0, 0]), sd.InputError, "discrete"),
        (lambda: mobius_family(A, B, [0, 0]).gain(-1), sd.InputError, "less than 1"),
        (lambda: mobius_family(A, B, [0, 0]).best(-0.1), sd.InputError, "at least 0"),
        (lambda: mobius_family(np.eye(2), B, [0, 0]), sd.InfeasibleError, "uncontrollable"),
        (lambda: mobius_map([0, 1], 0.5), sd.InputError, "first entry"),
        (lambda: mobius_map([1, -2], 0.5), sd.InputError, "infinity"),
    ],
)
def test_named_causes(call, error, message):
    with pytest.raises(error, match=message):
        call()
