"""Smooth plants on their true flows, each claim judged by an independent integrator."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import solve_discrete_are

import sosdesign as sd
from benchmarks.smooth import plants
from benchmarks.smooth.claims import fault_of, seeded_plant

x, y, u, k = sp.symbols("x y u k")
QUICK = {"iterations": 3}


def flowing(rates, states=(x,), **options):
    """A sampled plant at rest at zero, and its rates for `fault_of`."""
    formula, own = sp.lambdify([*states, u, k], rates), {"dt": 0.1, "u_max": 1} | options
    own |= {"parameters": {k: 1}} if any(sp.sympify(rate).has(k) for rate in rates) else {}
    at_rest = {"x_eq": [0] * len(states), "u_eq": 0}
    plant = sd.from_equations(rates, states, [u], continuous=True, sampled=True, **at_rest, **own)
    return plant, lambda x, u, k: np.array(np.broadcast_arrays(*formula(*x.T, *u.T, k))).T


def radius(design):
    return np.sqrt(design.gamma / design.P[0, 0])


@pytest.mark.parametrize(
    "rate, edge",
    [
        # Past each edge, the full input cannot hold the state back.
        (sp.exp(x) - 1 + u, np.log(2)),
        (x * sp.Abs(x) + x / 2 + u, (np.sqrt(17) - 1) / 4),
        (10 * sp.atan(x) + 2 * u, np.tan(0.2)),
        (x + sp.tanh(u), np.tanh(1)),
        (x + sp.Min(sp.Max(u, -0.5), 0.5), 0.5),
        (2 * sp.log(1 + x) + u, 1 - np.exp(-0.5)),
        (x / (1 - x) + u, 0.5),
    ],
    ids=str,
)
def test_one_state_comes_near_to_the_edge_in_closed_form(rate, edge):
    plant, rates = flowing([rate])
    design = sd.synthesize(plant, method="lmi")
    assert 0.95 * edge < radius(design) < edge
    assert design.P[0, 0] * (0.99 * edge) ** 2 < design.ceiling
    assert not fault_of(design, rates)


@pytest.mark.parametrize("rate", [1 - sp.sqrt(1 + x) + u, -x / (1 + x) + u], ids=str)
def test_the_region_keeps_away_from_the_edge_of_a_domain_in_the_box(rate):
    plant, rates = flowing([rate], x_max=5)
    design = sd.synthesize(plant, **QUICK)
    assert 0.6 < radius(design) < 1
    assert not fault_of(design, rates)


@pytest.mark.filterwarnings("error::sosdesign.AccuracyWarning")
def test_a_stiff_plant_is_designed_on_its_flow_and_not_on_eulers_step():
    plant, rates = flowing([sp.sin(x) + y, 60 * (u - y) - y**3], (x, y), x_max=[1, 1.5])
    design = sd.synthesize(plant, decay=0.02, method="lmi", **QUICK)
    assert design.contains([0.5, -0.5]) and not fault_of(design, rates)


def test_a_limit_holds_between_the_samples():
    # In one period this oscillator turns by a radian, so its speed may peak between two samples.
    plant, rates = flowing([y, u - sp.sin(x) - 0.1 * y], (x, y), dt=1.0, x_max=[np.inf, 0.2])
    design = sd.synthesize(plant, method="lmi", iterations=2)
    assert design.volume > 0.05 and not fault_of(design, rates)


@pytest.mark.parametrize("seed", [1, 3])
def test_seeded_plants(seed):
    plant, rates = seeded_plant(seed)
    design = sd.synthesize(plant, iterations=2)
    assert not fault_of(design, rates)


def test_a_law_that_levels_off_beats_every_linear_one():
    plant, rates = flowing([y, 20 * sp.sin(x) - 3 * y + 13 * u], (x, y), dt=0.02, x_max=[3, 8])
    soft, linear = sd.synthesize(plant, iterations=8), sd.synthesize(plant, method="lmi", **QUICK)
    assert (soft.controller.degree, linear.controller.degree) == (2, 1)
    assert soft.volume > 1.05 * linear.volume
    assert "That is an estimate" in " ".join(str(soft).split())
    assert not fault_of(soft, rates)


def test_wider_input_limits_do_not_lose_a_sampled_design():
    A, N = [[1.78, -2.55], [-0.14, 1.01]], [[[0.45, 0.09], [0.17, 0.05]]]
    narrow, wide = (
        sd.synthesize(
            sd.from_continuous(A, [1.35, 0.65], N, dt=0.1, x_max=3, u_max=most, sampled=True),
            method="lmi",
        )
        for most in (0.4, 1.74)
    )
    assert wide.volume > narrow.volume and wide.verify()
    assert not fault_of(
        wide,
        lambda x, u, _: x @ wide.plant.continuous.A.T + u * (x @ np.transpose(N[0]) + [1.35, 0.65]),
    )


@pytest.fixture(scope="module")
def swing():
    return flowing([y, sp.sin(x) - 0.2 * y * sp.Abs(y) + u], (x, y), x_max=[1, 2])


def test_a_range_inside_a_function():
    plant, rates = flowing([y, sp.sin(k * x) + u], (x, y), x_max=[1, 2], ranges={k: (0.9, 1.1)})
    design = sd.synthesize(plant, method="lmi", **QUICK)
    assert not fault_of(design, rates)
    assert sd.validate(design, samples=500)


@pytest.mark.parametrize(
    "doubt", [{"relative": 0.002}, {"error": (0.005, 0.005)}, {"disturbance": [0, 0.002]}], ids=str
)
def test_every_other_kind_of_uncertainty(swing, doubt):
    design = sd.synthesize(sd.uncertain(swing[0], **doubt), method="lmi", iterations=2)
    assert (design.floor > 0) == ("disturbance" in doubt)
    assert sd.validate(design, samples=500)


def test_an_integrator():
    plant = sd.with_integrator(flowing([sp.sin(x) + u], x_max=1)[0], [1])
    design = sd.synthesize(plant, method="lmi", **QUICK)
    assert plant.uncertainty.sampled and sd.validate(design, samples=500)


def test_the_least_cost_near_rest_is_riccatis():
    plant = flowing([sp.sin(x) + u], x_max=1)[0]
    design, a = sd.minimize_cost(plant, [0.02], 1, 1), np.exp(0.1)
    least = solve_discrete_are([[a]], [[a - 1]], [[1]], [[1]])[0, 0] * 0.02**2
    assert least < design.cost_bound([0.02]) < 1.15 * least


def test_the_fastest_decay_is_near_what_the_limit_allows():
    plant, rates = flowing([sp.tanh(x) + u], x_max=1)
    design = sd.maximize_decay(plant, [0.1])
    # At the start, the full input moves the state to this.
    best = 1 - ((0.1 * np.exp(0.1) - (np.exp(0.1) - 1)) / 0.1) ** 2
    assert 0.9 * best < design.decay < best
    assert not fault_of(design, rates)


@pytest.fixture(scope="module")
def cart():
    return sd.synthesize(plants.cart_and_pole(sampled=True), iterations=2)


def test_four_states_come_near_to_the_estimate_and_run_on_the_flow(cart, tmp_path):
    assert np.linalg.det(cart.P / cart.gamma) ** -0.5 > 0.1
    start = np.linalg.inv(cart.P)[1] * np.sqrt(0.99 * cart.gamma / np.linalg.inv(cart.P)[1, 1])
    run = sd.simulate(cart.plant, cart.controller, start, 50)
    assert (np.diff(cart.V(run.x)) < 0).all()
    assert not np.allclose(run.x[1], cart.plant.step(run.x[0], run.u[0]), rtol=1e-5)
    assert "other plants" not in str(sd.plot_trajectory(run, cart)[-1].get_legend_handles_labels())
    sd.plot_region(cart).figure.savefig(tmp_path / "region.png")
    assert "true flow" in " ".join(sd.export(cart, "c").replace("*", "").split())


def test_the_guard_lets_no_proposal_raise_v(swing):
    design = sd.synthesize(swing[0], method="lmi", **QUICK)
    guarded = design.guard(lambda x: np.ones((*np.shape(x)[:-1], 1)))
    assert sd.validate(design.plant, guarded, design.P, design.gamma, samples=50)
    assert design.tolerance().relative > 1e-4


def test_a_design_for_eulers_model_warns_where_the_true_flow_fails():
    def design(dt):
        rates = [y, 8 * sp.sin(x) + u]
        options = {"continuous": True, "dt": dt, "x_eq": [0, 0], "x_max": [1, 9], "u_max": 40}
        return sd.maximize_decay(
            sd.from_equations(rates, [x, y], [u], **options), [0.05, 0], method="lmi"
        )

    with pytest.warns(sd.AccuracyWarning, match="fails on the true flow"):
        design(0.4)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sd.AccuracyWarning)
        sd.synthesize(plants.pendulum(), method="lmi", iterations=0)


def test_a_problem_file_takes_the_functions_and_the_flag(tmp_path):
    problem = {"equations": ["0.5*v - sqrt(h) + 0.1*tanh(max(h - 1, 0))"], "continuous": True}
    problem |= {"state_names": ["h"], "input_names": ["v"], "dt": 0.2, "sampled": True}
    problem |= {"x_eq": [0.25], "u_min": 0, "u_max": 2}
    (tmp_path / "tank.json").write_text(json.dumps(problem))
    design = sd.synthesize(sd.load_problem(tmp_path / "tank.json").plant, **QUICK)
    assert 0.15 < radius(design) < 0.25
    assert design.plant.uncertainty.sampled


def test_a_relative_error_beside_a_range_inside_a_function_is_refused():
    with pytest.raises(sd.InputError, match="inside a function"):
        sd.uncertain(flowing([sp.sin(k * x) + u], ranges={k: (0.9, 1.1)})[0], relative=0.1)


def test_a_push_far_from_zero_is_not_taken_for_rounding():
    f, limits = (
        x - 10**6 + sp.sin(x - 10**6) / 10 + u + k,
        {"x_min": 1e6 - 0.01, "x_max": 1e6 + 0.01},
    )
    plant = sd.from_equations(
        [f], [x], [u], continuous=True, dt=0.1, sampled=True, x_eq=1e6, u_eq=0, u_max=0.02,
        ranges={k: (-2e-3, 2e-3)}, **limits,
    )  # fmt: skip
    design = sd.synthesize(plant, method="lmi", iterations=2)
    assert not fault_of(design, lambda x, u, k: x + np.sin(x) / 10 + u + (k[:, None] - 1) / 50)
    with pytest.raises(sd.VerificationError):
        replace(design, floor=0.0).verify()


def test_a_sampled_bilinear_plant_whose_parameter_is_squared():
    plant, rates = flowing([k * (k + 1) * x + u], dt=0.05, x_max=1, ranges={k: (0.9, 1.1)})
    assert not fault_of(sd.synthesize(plant, P=1), rates)


def test_constants_that_cancel_only_to_rounding_rest_and_reopen(tmp_path):
    f = 0.94 * (1 - sp.cos(2 * u)) - 0.23 * (1 - sp.cos(k * x + x)) + x / 7 - u
    plant, rates = flowing([f], x_max=1, ranges={k: (0.9, 1.1)})
    sd.synthesize(plant, iterations=0).save(tmp_path / "design.json")
    design = sd.load_design(tmp_path / "design.json")
    assert design.floor == 0 and not fault_of(design, rates)
