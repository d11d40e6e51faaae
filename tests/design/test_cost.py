from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import sosdesign as sd
from sosdesign._geometry.sublevel import Sublevel
from sosdesign._synthesis.shape import rates

MOTOR = sd.load_problem("dc_motor").plant
STARTS = np.array([[2.0, 30.0], [-3.0, 20.0], [1.0, -40.0]])


def cost_of(design, x, law=None, steps=400, push=0.0):
    """Σ x'Qx + u'Ru from each row, for as long as V is above the floor."""
    total, above = np.zeros(len(x)), np.ones(len(x), bool)
    for _ in range(steps):
        u, above = (law or design.controller)(x), above & (design.V(x) > design.floor)
        total += above * (((x @ design.Q) * x).sum(axis=1) + ((u @ design.R) * u).sum(axis=1))
        x = design.plant.step(x, u) + push
    return total


@pytest.mark.parametrize("method", ["auto", "sos", "lmi"])
def test_a_linear_plant_within_its_limits_costs_what_riccati_says(method):
    A, B, Q, x = [[1, 0.5], [0, 1.1]], [[0], [1]], np.diag([2.0, 1.0]), np.eye(2) / 10
    design = sd.minimize_cost(sd.BilinearSystem(A, B, 0, u_max=5), x, Q, 3, method=method)
    least = np.diag(x @ solve_discrete_are(A, B, Q, 3) @ x)
    assert cost_of(design, x) == pytest.approx(least, rel=0.02)
    assert (least <= design.cost_bound(x)).all()
    assert design.cost_bound(x).sum() < 1.2 * least.sum()


@pytest.fixture(scope="module")
def motor():
    return sd.minimize_cost(MOTOR, STARTS)


def test_the_bound_holds_on_the_whole_region_and_under_any_guard(motor, states_in, holds_on):
    x = states_in(motor, 100)
    assert motor.contains(STARTS).all()
    assert holds_on(motor, [MOTOR.step])
    for law in (motor.controller, motor.guard(lambda x: np.full((*x.shape[:-1], 1), 9.0))):
        assert (cost_of(motor, x, law, 100) <= motor.cost_bound(x)).all()
    assert motor.cost_bound([0, 500]) == np.inf


def test_units_do_not_change_the_default_cost(motor):
    S = np.array([1e3, 1e-2])
    other = sd.BilinearSystem(
        MOTOR.A * S[:, None] / S, MOTOR.B * S[:, None] / 7, MOTOR.N * S[:, None] / S / 7,
        u_min=7 * MOTOR.u_min, u_max=7 * MOTOR.u_max, x_min=S * MOTOR.x_min, x_max=S * MOTOR.x_max,
    )  # fmt: skip
    scaled = sd.minimize_cost(other, STARTS * S)
    assert cost_of(scaled, STARTS * S) == pytest.approx(cost_of(motor, STARTS), rel=0.02)


def test_a_saved_design_keeps_its_guard_and_its_bound(motor, tmp_path):
    motor.save(tmp_path / "motor.json")
    loaded = sd.load_design(tmp_path / "motor.json")
    assert (loaded.controller(STARTS) == motor.controller(STARTS)).all()
    assert (loaded.cost_bound(STARTS) == motor.cost_bound(STARTS)).all()


def test_a_step_into_the_floor_pays_its_cost(states_in):
    plant = sd.uncertain(sd.BilinearSystem(0.5, 0.01, 0, u_max=1), disturbance=0.01)
    design = sd.minimize_cost(plant, [0.5], Q=1, R=1)
    x, lavish = states_in(design, 300), design.guard(lambda x: -np.sign(x))
    for push in (-0.01, 0.01):
        assert (cost_of(design, x, lavish, 20, push) <= design.cost_bound(x)).all()
    assert "until V first reaches its floor" in str(design)


def test_an_integrator_removes_an_offset():
    tank = sd.uncertain(sd.BilinearSystem(0.9, 0.2, -0.05, u_max=1), disturbance=0.02)
    design = sd.minimize_cost(sd.with_integrator(tank, [1]), [0.5], method="lmi")
    x = np.zeros(2)
    for _ in range(200):
        x = design.plant.step(x, design.controller(x)) + np.array([0.02, 0])
    assert abs(x[0]) < 1e-6
    assert "mean of each regulated error" in " ".join(str(design).split())


def test_the_largest_region_warns_of_a_still_mode():
    plant = sd.with_integrator(sd.BilinearSystem(0.5, 1, 0.1, u_max=1, x_max=1), [1])
    with pytest.warns(sd.AccuracyWarning, match="nearly still.*minimize_cost"):
        sd.synthesize(plant, method="sos", iterations=40)


def test_the_lmi_takes_a_large_plant(random_plant):
    x = 0.02 * np.random.default_rng(0).normal(size=(3, 6))
    design = sd.minimize_cost(random_plant(2, 6, 2), x)
    assert design.method == "lmi"
    assert (cost_of(design, x) <= design.cost_bound(x)).all()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: sd.minimize_cost(MOTOR, STARTS, Q=[1, -1]), sd.InputError, "semidefinite"),
        (lambda: sd.minimize_cost(MOTOR, STARTS, R=np.eye(2)), sd.InputError, "1×1"),
        (lambda: sd.minimize_cost(MOTOR, STARTS, Q=0, R=0), sd.InputError, "both zero"),
        (lambda: sd.minimize_cost(MOTOR, [0, 101]), sd.InfeasibleError, "outside the state box"),
        (
            lambda: sd.minimize_cost(sd.BilinearSystem(2, 1, 0, u_max=1), [1.1]),
            sd.InfeasibleError,
            "holds all of these states",
        ),
        (lambda: sd.with_integrator(MOTOR, np.eye(2)), sd.InputError, "an input of its own"),
        (
            lambda: sd.with_integrator(sd.BilinearSystem(np.eye(2) / 2, [1, 0], 0), [0, 1]),
            sd.InputError,
            "no input moves its steady value",
        ),
        (lambda: sd.with_integrator(MOTOR, [1, 2, 3]), sd.InputError, "a column for each"),
    ],
)
def test_causes_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("aim", [sd.minimize_cost, sd.maximize_decay])
def test_a_climb_whose_last_steps_pass_a_wall_keeps_what_it_gained(aim, monkeypatch):
    plant = sd.BilinearSystem([[1, 0.1], [0.1, 1]], [0, 0.1], 0, u_max=2, x_max=[2, 1])
    expected, climb = aim(plant, [0.9, 0], method="lmi"), rates.climb

    def straying(*arguments):
        path = yield from climb(*arguments)
        # At the level that holds the state, this shape is ninety times as tall as the box.
        astray = replace(path[-1], region=Sublevel.ball(np.diag([1.0, 100.0])), margin=1.0)
        return [*path, astray, astray]

    monkeypatch.setattr(rates, "climb", straying)
    design = aim(plant, [0.9, 0], method="lmi")
    if aim is sd.minimize_cost:
        assert design.cost_bound([0.9, 0]) == pytest.approx(expected.cost_bound([0.9, 0]), rel=0.05)
    assert design.decay == pytest.approx(expected.decay, rel=0.05)


def test_a_linear_law_is_as_fast_as_a_rational_one_on_a_linear_plant():
    plant = sd.BilinearSystem([[1, 0.1], [0.1, 1]], [0, 0.1], 0, u_max=2, x_max=[2, 1])
    decays = [sd.maximize_decay(plant, [0.9, 0], method=method).decay for method in ("sos", "lmi")]
    assert decays[1] == pytest.approx(decays[0], rel=0.02)
    with pytest.raises(sd.InfeasibleError):
        sd.maximize_decay(plant, [1.9, 0.9], method="lmi")


def test_the_print_and_compare_say_where_from_and_who_breaks_a_limit(converter):
    design = converter(1.0, 1.0)
    asked = design.compare([0, -3])
    assert design.compare().design == asked.design
    assert f"this design {asked.design:.4g}" in str(design)
    # A clipped LQR draws 14 A, against a limit of 8.
    assert (asked.breaks_limits["design"], asked.breaks_limits["saturated_lqr"]) == ((), ("i",))
    for shown in (design, asked):
        assert "breaks the limits of i" in " ".join(str(shown).split())
