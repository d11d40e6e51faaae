"""What a proof by cells rests on, against mpmath, fractions and scipy's integrator."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sosdesign as sd
from benchmarks.smooth.claims import seeded_plant
from sosdesign._conic.batch import widest
from sosdesign._geometry.cells import loop_for, tube_for
from sosdesign._laws.rational import soft_law
from sosdesign._proof.cells.intervals import Interval, is_definite
from sosdesign._proof.certificate import Arrays
from sosdesign._proof.claim import Claim
from sosdesign._proof.lyapunov import Quadratic

x, u, k = sp.symbols("x u k")
AT_REST = {"x_eq": 0, "u_eq": 0, "u_max": 1, "x_max": 1}
NUMBERS = st.floats(-30, 30) | st.sampled_from([0.0, 1e-300, np.pi / 2, np.pi, -np.pi])
FUNCTIONS = {
    **{name: (getattr(Interval, name), getattr(mpmath, name)) for name in ("exp", "log", "tanh")},
    **{name: (getattr(Interval, name), getattr(mpmath, name)) for name in ("atan", "sin", "cos")},
    "root": (lambda x: x**0.3, lambda x: x ** mpmath.mpf(0.3)),
    "cube": (lambda x: x.power(3), lambda x: x**3),
    "inverse square": (lambda x: x.power(-2), lambda x: x**-2),
    "arithmetic": (
        lambda x: (x * 0.1 - 3) / (abs(x) + 0.7),
        lambda x: (x * 0.1 - 3) / (abs(x) + 0.7),
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@settings(max_examples=60)
@given(st.lists(NUMBERS, min_size=3, max_size=3))
def test_a_function_of_an_interval_holds_its_values(name, numbers):
    (low, middle, high), (own, true) = sorted(numbers), FUNCTIONS[name]
    with np.errstate(all="ignore"), mpmath.workdps(60):
        found = own(Interval([low], [high]))
        if np.isfinite(found.size[0]):
            for x in (low, middle, high):
                assert float(found.low[0]) <= true(mpmath.mpf(x)) <= float(found.high[0])
        else:
            assert name in ("log", "root", "inverse square") and low < 1e-70


@given(st.integers(0, 10**6))
def test_a_product_of_matrices_holds_the_exact_one(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, 3, 3)) * 10.0 ** rng.integers(-12, 12, (2, 3, 3))
    found, exact = Interval(A) @ B, np.vectorize(Fraction)(A) @ np.vectorize(Fraction)(B)
    assert (found.low <= exact).all() and (exact <= found.high).all()


@pytest.mark.parametrize(
    "least, radius, holds", [(1e-9, 0, True), (0, 0, False), (1e-3, 1e-3, False)]
)
def test_only_matrices_that_are_all_definite_pass(least, radius, holds):
    M = np.ones((3, 3)) + least * np.eye(3)
    with np.errstate(all="ignore"):
        assert is_definite(Interval(M - radius, M + radius)[None]).all() == holds


def test_the_small_programs_are_decided_as_their_closed_form_says():
    # diag(y − a, 3 − y) can be definite exactly when a < 3.
    a = np.array([0.5, 2.9, 3.1, 8.0])
    blocks = np.array([[np.diag([-each, 3.0]), np.diag([1.0, -1.0])] for each in a])
    y, margins = widest([blocks], np.ones((4, 1)), np.full((4, 1), 100.0))
    assert ((margins > 0) == (a < 3)).all()
    assert (a[:2] < y[:2, 0]).all() and (y[:2, 0] < 3).all()


@pytest.mark.parametrize("seed", range(24))
@np.errstate(all="ignore")
def test_a_cell_holds_the_true_path_and_step(seed):
    (plant, rates), rng = seeded_plant(seed, 1 + seed % 3), np.random.default_rng(seed)
    n, T = plant.n, 0.2 * np.eye(plant.n)
    K, softness = rng.normal(size=(plant.m, n)), np.full(plant.m, 3.0 * (seed % 2))
    law = soft_law(K, softness, T, plant)
    loop = loop_for(Claim.of(plant, Quadratic(np.eye(n)), 0.04, 0.0, law), T, Arrays(), Interval)
    # Some cells hold the origin, where the enclosure has no constant.
    x = rng.uniform(-0.05, 0.05, n) * bool(seed % 4) + rng.uniform(-0.04, 0.04, (30, n))
    v = np.hstack([x, x @ K.T])
    box = Interval.joined([Interval(v.min(axis=0), v.max(axis=0)), loop.root[loop.count :]])[None]
    tube, found = tube_for(loop, box)
    assert (tube.low < found.path.low).all() and (found.path.high < tube.high).all()

    u, k = law(x), rng.choice([0.9, 1.0, 1.1], len(x))
    path = solve_ivp(
        lambda _, y: rates(y.reshape(-1, n), u, k).ravel(), (0, plant.dt), x.ravel(),
        t_eval=np.linspace(0, plant.dt, 15), rtol=1e-12, atol=1e-14,
    ).y.T.reshape(15, -1, n)  # fmt: skip
    assert (found.path.low - 1e-11 <= path).all() and (path <= found.path.high + 1e-11).all()
    past = np.maximum(path - path[[0, -1]].max(axis=0), path[[0, -1]].min(axis=0) - path)
    assert (past <= loop.bulge(box, tube, found.centre) + 1e-11).all()
    zeta = np.c_[v - found.centre, np.ones(len(x))].T
    middle, radius = found.step.mid[0] @ zeta, found.radii[0] @ abs(zeta) + 1e-11
    assert ((middle - radius).min(axis=0) <= path[-1].T).all()
    assert ((middle + radius).max(axis=0) >= path[-1].T).all()
    assert radius.max() < 0.02


@np.errstate(all="ignore")
def slopes_at_rest(plant):
    """The least and the most that a step of a plant with one state makes of x, and of u."""
    T = 1e-4 * np.eye(1)
    claim = Claim.of(plant, Quadratic(np.eye(1)), 1e-8, 0.0, soft_law(np.eye(1), 0, T, plant))
    loop = loop_for(claim, T, Arrays(), Interval)
    found = tube_for(loop, loop.root[None])[1]
    middle, radius = found.step.mid[0, :, 0, :2], found.radii[0, :, 0, :2]
    return (middle - radius).min(axis=0), (middle + radius).max(axis=0)


def test_a_parameter_inside_another_factor_takes_all_its_values():
    f = 1.2 * x + sp.tanh(3 * sp.sin(8 * k) * x) + u + k * x / 100
    low, high = slopes_at_rest(sd.from_equations([f], [x], [u], ranges={k: (0, 3.14)}, **AT_REST))
    # At both ends of the range, the sine is all but zero.
    assert low[0] < 1.2 - 2.99 and high[0] > 1.2 + 2.99


def test_a_relative_error_is_one_in_the_coefficients_of_the_flow():
    options = {"continuous": True, "dt": 0.1, "sampled": True, **AT_REST}
    plant = sd.from_equations([20 * sp.sin(x) + u], [x], [u], **options)
    low, high = slopes_at_rest(sd.uncertain(plant, relative=0.12))
    assert low[0] < np.exp(2 * 0.88) and np.exp(2 * 1.12) < high[0] < 10
    assert high[1] > 1.12 * np.expm1(2 * 1.12) / (20 * 1.12)
