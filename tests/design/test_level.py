import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.optimize import lsq_linear

import sosdesign as sd
from benchmarks.robustness import hard_plant
from sosdesign._ceiling import find_ceiling
from sosdesign._ceiling.best_input import Game
from sosdesign._geometry.sublevel import Sublevel
from sosdesign._proof.claim import Claim
from sosdesign._proof.lyapunov import Quadratic
from tests.design.levels import edge_levels


def riccati(plant):
    return solve_discrete_are(plant.A, plant.B, np.eye(plant.n), np.eye(plant.m))


def least_ratio(plant, P, x):
    """The least V(x⁺)/V(x) over the admissible inputs, by scipy's bounded least squares."""
    R, G = np.linalg.cholesky(P).T, plant.B + (plant.N @ x).T
    fit = lsq_linear(R @ G, -R @ plant.A @ x, (plant.u_min, plant.u_max), method="bvls")
    return 2 * fit.cost / (x @ P @ x)


# Vatani, Hovd and Olaru print 295, 122, 33, 6 and 11.1. Each least level is at or above theirs, and
# least_ratio confirms each ceiling.
@pytest.mark.parametrize(
    ("name", "least", "ceiling"),
    [
        ("vatani1", 296, 297.1),
        ("vatani1_decay", 122.4, 122.8),
        ("vatani2", 33.25, 33.39),
        ("vatani3", 6.01, 6.033),
        ("vatani3_wide", 11.1, 11.138),
    ],
)
def test_the_papers_levels_are_proved(name, least, ceiling, claim_holds):
    problem = sd.load_problem(name)
    design = sd.synthesize(problem.plant, P=problem.P, decay=problem.decay)
    assert least <= design.gamma < design.ceiling == pytest.approx(ceiling, rel=3e-4)
    assert (design.P == problem.P).all()
    assert claim_holds(design)
    assert least_ratio(design.plant, design.P, design.ceiling_state) >= 1 - design.decay


@pytest.mark.parametrize("name", ["boost", "buck_boost", "chen_allgoewer", "dc_motor"])
def test_physical_plants_reach_their_ceiling_in_any_units(name, claim_holds):
    plant = sd.load_problem(name).plant
    design = sd.synthesize(plant, P=riccati(plant))
    assert design.gamma >= 0.99 * design.ceiling
    S, inverse = np.diag([1e3, 1e-3]), np.diag([1e-3, 1e3])
    other = sd.BilinearSystem(
        S @ plant.A @ inverse, S @ plant.B / 50, S @ plant.N @ inverse / 50,
        u_min=50 * plant.u_min, u_max=50 * plant.u_max,
        x_min=np.diag(S) * plant.x_min, x_max=np.diag(S) * plant.x_max,
    )  # fmt: skip
    rescaled = sd.synthesize(other, P=inverse @ design.P @ inverse)
    assert rescaled.gamma == pytest.approx(design.gamma, rel=1e-6)
    assert claim_holds(rescaled)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 2))
def test_random_designs_hold_and_stay_below_a_true_ceiling(random_plant, claim_holds, seed, n, m):
    plant = random_plant(seed, n, m)
    design = sd.synthesize(plant, P=riccati(plant))
    assert claim_holds(design)
    assert sd.validate(design, samples=2000).ok
    if design.ceiling_state is not None:
        assert design.gamma < design.ceiling
        assert least_ratio(plant, design.P, design.ceiling_state) >= 1


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 5))
def test_the_best_input_agrees_with_scipy(random_plant, seed, n, m):
    plant, y = random_plant(seed, n, m), np.random.default_rng(seed).normal(size=(6, n)) * 3
    after = plant.step(y, Game(plant, Sublevel.of(Quadratic(np.eye(n)), 1.0), 0.0).reply(y).u)
    expected = [least_ratio(plant, np.eye(n), x) for x in y]
    assert (after**2).sum(axis=1) / (y**2).sum(axis=1) == pytest.approx(expected, abs=1e-8)


# Two inputs lose rank on a thin sheet in the first three. The next two have a small island.
# In the last two, the nearest state that fails in floats is no witness.
@pytest.mark.parametrize("seed", [51, 201, 321, 139, 395, 199, 234])
def test_the_ceiling_of_a_hard_plant_is_near_its_level(seed):
    plant, P = hard_plant(seed)
    design = sd.synthesize(plant, P=P)
    assert design.gamma >= 0.99 * design.ceiling
    assert least_ratio(plant, design.P, design.ceiling_state) >= 1 - 1e-6


def test_the_ceiling_finds_a_ridge_that_samples_miss():
    plant = sd.load_problem("chen_allgoewer").plant
    design = sd.synthesize(plant, P=[[1.0, 0.999], [0.999, 1.0]])
    assert design.gamma >= 0.99 * design.ceiling


@pytest.mark.parametrize(
    ("options", "decay", "radius"),
    [
        # With x⁺ = 2x + u, the edge is where 2x − limit = √(1 − decay)·x.
        ({"u_max": 3}, 0.0, 3),
        ({"u_max": 3}, 0.75, 2),
        ({"u_min": -1, "u_max": 5}, 0.0, 1),
        ({"u_min": -np.inf, "u_max": 2}, 0.0, 2),
        ({"u_max": 3, "x_min": -0.5, "x_max": 9}, 0.0, 0.5),
        ({"x_max": 7}, 0.0, 7),
        ({"u_max": 1e-9}, 0.0, 1e-9),
        ({"u_max": 1e9}, 0.0, 1e9),
    ],
)
@pytest.mark.parametrize("method", ["auto", "matrix", "vatani"])
def test_one_state_in_closed_form(options, decay, radius, method, claim_holds):
    design = sd.synthesize(sd.BilinearSystem(2, 1, 0, **options), P=1, decay=decay, method=method)
    assert design.ceiling == pytest.approx(radius**2, rel=1e-6)
    assert 0.998 * radius**2 <= design.gamma <= radius**2
    assert claim_holds(design)


def test_the_region_ends_where_the_input_loses_its_grip():
    # x⁺ = 2x + (0.3 + 0.7x)u cannot be moved at x = −3/7, and can anywhere else.
    design = sd.synthesize(sd.BilinearSystem(2, 0.3, 0.7), P=1)
    assert design.ceiling_state == pytest.approx([-3 / 7])
    assert 0.99 * 9 / 49 < design.gamma < 9 / 49


@pytest.mark.parametrize("a", [1.0, -1.0])
@pytest.mark.parametrize("weight", [1.0, 2.31, 7.7])
def test_a_plant_that_neither_grows_nor_decays(a, weight):
    # V holds still at x = −3/7, whatever rounding does to its drift of zero.
    design = sd.synthesize(sd.BilinearSystem(a, 0.3, 0.7, u_max=1), P=weight)
    assert design.ceiling == pytest.approx(weight * 9 / 49)
    assert design.gamma > 0.99 * design.ceiling


@pytest.mark.parametrize("options", [{"degree": 4}, {"solver": "scs"}, {"solver": "CLARABEL"}])
def test_other_degrees_and_solvers(options, claim_holds):
    problem = sd.load_problem("vatani3")
    design = sd.synthesize(problem.plant, P=problem.P, method="sos", **options)
    # The paper prints 6.
    assert 5.95 < design.gamma < edge_levels(problem.plant, problem.P).min()
    assert design.controller.degree == options.get("degree", 2)
    assert claim_holds(design)


def test_scalarizing_buys_a_larger_level(claim_holds):
    problem = sd.load_problem("vatani3_wide")
    design = sd.synthesize(problem.plant, P=problem.P, method="matrix")
    # The paper quotes 7.5 for the unscalarized Schur complement, and prints 11.1 for its own.
    assert 7.5 <= design.gamma < 11.12
    assert claim_holds(design)


def test_the_lmi_is_exact_on_a_linear_plant_and_sound_on_a_bilinear_one(random_plant, claim_holds):
    # With |u| ≤ 3, x⁺ = 2x + u is held for x² < 9.
    assert sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=3), P=1, method="lmi").gamma > 8.99
    plant = random_plant(3, 3, 2)
    linear = sd.synthesize(plant, P=riccati(plant), method="lmi")
    assert linear.controller.degree == 1
    assert claim_holds(linear)
    assert sd.synthesize(plant, P=linear.P).gamma >= linear.gamma


def test_an_input_with_a_limit_of_zero_is_left_alone(claim_holds):
    plant = sd.BilinearSystem(2, [[1, 1]], 0, u_min=[0, -1], u_max=1)
    design = sd.synthesize(plant, P=1)
    assert not design.controller.numerators[0].any()
    assert "limit of 0" in design.notes[-1]
    assert claim_holds(design)


PLANT = sd.BilinearSystem([[1.1, 1], [0, 1]], [0, 1], 0, u_max=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"P": [[1, 2], [0, 1]]}, "not symmetric"),
        ({"P": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"P": np.eye(3)}, "2×2"),
        ({"P": [[1, 0], [0, np.nan]]}, "NaN"),
        ({"P": np.eye(2), "start": np.eye(2)}, "not both"),
        ({"degree": 3}, "even"),
        ({"decay": 1}, "decay"),
        ({"method": "vatanni"}, "Did you mean 'vatani'"),
        ({"solver": "clarabell"}, "Did you mean 'CLARABEL'"),
        ({"time_limit": -1}, "positive"),
        ({"contains": [1, 2, 3]}, "2 states"),
        ({"nested": True}, "vatani"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(sd.InputError, match=words):
        sd.synthesize(PLANT, **options)


def test_problems_with_no_answer_are_named():
    with pytest.raises(sd.InfeasibleError, match="no decrease even near the origin"):
        sd.synthesize(PLANT, P=np.eye(2))
    with pytest.raises(sd.InfeasibleError, match="mode at 1.2 is unstable and no input reaches"):
        sd.synthesize(sd.BilinearSystem(np.diag([1.2, 0.5]), [0, 1], 0))
    with pytest.raises(sd.InfeasibleError, match="mode at 0.9 is too slow"):
        sd.synthesize(sd.BilinearSystem(np.diag([0.9, 2]), [0, 1], 0), decay=0.5)


def test_no_controller_is_denied_that_a_constant_input_would_give():
    with pytest.raises(sd.InfeasibleError, match="was found.*another operating point"):
        sd.synthesize(sd.BilinearSystem(1.25, 0, 1, u_max=1))


def test_a_weak_input_with_no_limit_makes_no_ceiling():
    plant = sd.BilinearSystem(2 * np.eye(2), [[1, 1], [0, 2.0**-40]], 0)
    assert find_ceiling(Claim.of(plant, Quadratic(np.eye(2)), 1.0, 0.0, None)).level == np.inf


@pytest.mark.parametrize("options", [{"x_max": 1e-200}, {"u_max": 1e-300}, {"u_max": 1e-170}])
def test_levels_beyond_floats_give_our_own_error(options):
    with pytest.raises(sd.Error):
        sd.synthesize(sd.BilinearSystem(2, 1, 0, **options), P=1)


def test_a_program_that_cannot_fit_is_refused_at_once(random_plant):
    with pytest.raises(sd.InputError, match="GB of memory.*method='lmi'"):
        sd.synthesize(random_plant(0, 20, 2), method="sos", solver="clarabel")
