"""Designs for the loop as it is wired, against closed forms and compiled firmware."""

import re
from dataclasses import replace

import control
import numpy as np
import pytest
import sympy

import sosdesign as sd
from benchmarks.wired.bench import fault_of
from benchmarks.wired.claims import outcome
from benchmarks.wired.jobs import Job, car
from sosdesign._proof.cells.intervals import Interval

h, q, a, x, u = sympy.symbols("h q a x u")
UNSTABLE = sd.BilinearSystem(1.2, 1, 0, u_max=1)


def tank(low=3.0, high=5.0):
    """h' = q − a·√h, which rests at q = a·√h."""
    return Job(
        {h: q - a * sympy.sqrt(h)}, [q], 0.2, {h: (1, 9), q: (0, 3.3)}, {h: 4}, {q: 2},
        {a: (1.0, 0.9, 1.1, "steps")}, {h: (low, high)},
    )  # fmt: skip


@pytest.fixture(scope="module")
def governed():
    return sd.minimize_cost(tank().plant())


def test_one_period_of_delay_costs_what_it_must():
    # The first input is 0, so x₁ = 1.2·x₀, and from |x₁| ≥ 5 no input helps.
    design = sd.synthesize(sd.with_delay(UNSTABLE, 1))
    assert 0.75 * 5 / 1.2 < design.size < 5 / 1.2
    assert design.contains([0.999 * design.size]) and not design.contains([1.001 * design.size])
    assert sd.validate(design, samples=2000)


def test_a_rate_limit_is_kept_from_the_first_step():
    design = sd.synthesize(sd.with_rate_limit(UNSTABLE, 0.1), iterations=7)
    # Even under u = −0.1·(k + 1), x stays bounded only below Σ 0.1·(k + 1) / 1.2^(k + 1) = 3.
    assert 0.3 < design.size < 3
    run = sd.simulate(design.plant, design, [design.size], 100)
    assert np.abs(np.diff(run.u.ravel(), prepend=0)).max() <= 0.1 and run.within_limits


def test_an_unseen_unstable_mode_is_named():
    plant = sd.BilinearSystem(np.diag([0.5, 1.25]), [1, 1], 0, state_names=["slow", "wild"])
    with pytest.raises(sd.InfeasibleError, match=r"mode at 1\.25, which moves wild,"):
        sd.synthesize(sd.with_sensors(plant, [1, 0]))


def test_noise_gives_a_bound_that_a_constant_error_cannot_pass():
    # A sum of the reading holds the state at minus its error.
    plant = sd.with_sensors(
        sd.with_integrator(sd.BilinearSystem(0.8, 1, 0, u_max=1), [1]), [1], 0.01
    )
    design = sd.minimize_cost(plant, [0.5])
    assert sd.simulate(plant, design, [0.5], 200, noise=0.01).x[-1, 0] == pytest.approx(-0.01, 1e-3)
    assert 0.01 < design.accuracy[0] < 0.15
    assert (
        float(re.search(r"x1 ± ([\d.]+) of", " ".join(str(design).split()))[1])
        >= design.accuracy[0]
    )


def test_an_observer_costs_about_what_an_lqg_does():
    plant = sd.BilinearSystem([[1, 0.1], [0.1, 1]], [0, 0.1], 0, u_max=5, x_max=3)
    design = sd.minimize_cost(sd.with_sensors(plant, [1, 0]), starts := [[0.2, 0], [0, 0.2]])
    table = design.compare()
    assert table.design < 1.25 * table.saturated_lqg and "LQG" in str(table)
    # No controller beats the LQR that sees the whole state.
    X = control.dlqr(plant.A, plant.B, design.Q, design.R)[1]
    assert 0.02 * np.trace(X) < table.design < design.cost_bound(starts).mean()


def test_a_gain_of_the_users_gets_its_whole_region():
    # u = −0.5·x reaches its limit at |x| = 2.
    design = sd.synthesize(UNSTABLE, controller=0.5)
    assert 1.98 < design.size <= 2 and design.control([1.0]) == -0.5


def test_a_gain_that_the_delay_makes_unstable_gets_the_reason():
    # z² − 1.2·z + 1.21 has its roots on |z| = 1.1.
    with pytest.raises(sd.InfeasibleError, match=r"mode at .*0\.6.*0\.92195.* is not stable"):
        sd.synthesize(sd.with_delay(UNSTABLE), controller=1.21)


@pytest.mark.parametrize(("gain", "is_named"), [(-0.5, True), (3.0, False)])
def test_the_sign_is_named_only_where_it_may_be_the_cause(gain, is_named):
    with pytest.raises(sd.InfeasibleError, match="not stable") as error:
        sd.synthesize(sd.with_delay(UNSTABLE, 1), controller=gain)
    assert ("sign" in str(error.value)) == is_named


def test_the_print_says_whose_equilibrium_it_means():
    job = replace(tank(), rates={h: q - a * sympy.sqrt(h) + x})
    job.parameters[x] = 0, -0.01, 0.01, "always"
    words = " ".join(str(sd.minimize_cost(job.plant())).split())
    assert "true plant, taken at the nominal x." in words and "if the set point stays" in words


def test_a_pi_is_proved_as_it_is():
    plant = sd.with_delay(sd.BilinearSystem(0.9, 0.2, 0.05, u_max=1, x_max=2, dt=0.5))
    design = sd.synthesize(plant, controller=sd.process.PID(kp=1.0, ki=0.4), iterations=7)
    errors, run = np.random.default_rng(0).uniform(-0.1, 0.1, 8) * design.size, design.start()
    # Tustin's rule sums by trapezoids.
    expected = errors + 0.4 * 0.5 * (np.cumsum(errors) - errors / 2)
    assert [run(-e)[0] for e in errors] == pytest.approx(expected) and design.size > 0.4
    for bad, words in (
        (control.tf(1, [1, -1], 0.3), "dt = 0.3"),
        ([1, 2], "1 reading"),
        (abs, "guard"),
    ):
        with pytest.raises(sd.InputError, match=words):
            sd.synthesize(plant, controller=bad)


def test_a_constraint_is_kept_by_the_law_and_by_the_guard():
    plant = sd.from_equations([1.2 * x + u], [x], [u], constraints=[x**2 + 4 * u**2 <= 1])
    design = sd.synthesize(plant)
    # A law must be steeper than u = −0.2·x, which meets the ellipse at 1 / √1.16.
    assert 0.97 / np.sqrt(1.16) < design.size < 1 / np.sqrt(1.16)
    states = np.linspace(-1, 1, 41)[:, None] * design.size
    inputs = design.guard(lambda x: -1.2 * x)(states)
    assert (states**2 + 4 * inputs**2).max() <= 1 and inputs[21] == -1.2 * states[21]
    assert sd.validate(design, samples=500)
    assert not sd.validate(design, lambda x: -1.2 * x, samples=500).constraint


def test_the_pieces_hold_the_equilibria_of_the_closed_form(governed):
    proof = governed._proof.wired
    pieces = proof.pieces("away ")
    boxes, rng = proof.equilibria.rests(pieces).boxes, np.random.default_rng(0)
    leak, r = rng.uniform(pieces.box.low, pieces.box.high).T
    rest = np.c_[r, leak * np.sqrt(4 + r) - 2]
    assert ((boxes.low <= rest) & (rest <= boxes.high)).all()
    assert boxes.low[:, 1].min() == pytest.approx(0.9 * np.sqrt(3) - 2, abs=0.03)


def test_a_narrowed_cell_keeps_its_equilibria_and_ties_them_to_the_leak(governed):
    proof, rng = governed._proof.wired, np.random.default_rng(0)
    rests = proof.equilibria.rests(proof.pieces("away "))
    whole = rests.whole.hull_along(0)
    leak, r = rng.uniform(whole.low[:2], whole.high[:2], (2000, 2)).T
    true = np.c_[leak, r, r, leak * np.sqrt(4 + r) - 2]
    below, above = rng.random((2, *true.shape)) ** 6 * (whole.high - whole.low)
    found = rests.narrowed(Interval(true - below, true + above))
    assert ((found.low <= true) & (true <= found.high)).all()
    # A level and a flow leave one leak, and with a leak that is not theirs there is no rest.
    found = rests.narrowed(Interval(true).where([False, False, True, True], whole))
    assert found.radius[:, 0].max() < whole.radius[0] / 4
    found = rests.narrowed(Interval([[1.1, 0, 0, 0.9 * 2 - 2]]))
    assert (found.low > found.high).all()


def test_with_no_noise_the_error_itself_tends_to_zero(governed):
    steps = int(3 * governed.move_periods)
    run = sd.simulate(governed.plant, governed, [0], steps, setpoint=5, parameters={"a": 1.1})
    assert governed.floor == 0 and run.within_limits and set(run.status) == {"running"}
    assert (run.x[-1, 0], run.u[-1, 0]) == pytest.approx((1, 1.1 * np.sqrt(5) - 2), abs=1e-4)
    assert (np.diff(run.reference.ravel()) >= 0).all() and run.reference[0] < 5 == run.reference[-1]
    assert fault_of(governed, tank(), steps=steps // 2, count=20) == ""


@pytest.mark.parametrize("named", [3, None])
def test_a_soft_start(governed, named):
    assert governed.contains([-1], setpoint=3) and not governed.contains([4], setpoint=3)
    run = sd.simulate(governed.plant, governed.start(named), [-1], 150, setpoint=4)
    assert run.within_limits and set(run.status) == {"running"} and abs(run.x[-1, 0]) < 0.02


def test_a_set_point_out_of_range_is_clipped_and_says_so(governed):
    run = governed.start()
    for setpoint, status in ((7, "set point clipped"), (None, "set point clipped"), (5, "running")):
        run([4], setpoint)
        assert run.status == status and run.reference <= 5


def test_set_points_past_a_limit_are_refused_with_the_part_that_holds():
    # With a = 1.1, q = 3.3 holds h = 9, which is also its limit. With a limit of 2.75 it is 6.25.
    job = tank(0.5, 8)
    job.limits[q] = 0, 2.75
    with pytest.raises(sd.InfeasibleError, match="no admissible equilibrium") as caught:
        sd.minimize_cost(job.plant())
    ends = re.search(r"h can be held from ([\d.]+) to ([\d.]+)", str(caught.value)).groups()
    assert 1 <= float(ends[0]) < 1.05 and 6.2 < float(ends[1]) <= 6.25


@pytest.mark.parametrize("how", ["steps", "always"])
def test_a_car_holds_its_speed_on_a_slope(how):
    # A step of the slope moves the throttle by more than its room, so the law must clip.
    design = sd.minimize_cost((job := car(how)).plant(), job.starts)
    assert fault_of(design, job, steps=350, count=20) == ""
    assert getattr(design.controller, "clips", False) == (design.floor == 0) == (how == "steps")


@pytest.mark.parametrize("seed", [3, 6])
def test_a_seeded_loop(seed, tmp_path):
    assert outcome(seed, tmp_path) == "proved"


def test_a_held_input_keeps_a_constraint_while_the_state_moves_on():
    job = Job({x: x + u}, [u], 0.2, {u: (-2, 2)}, {x: 0}, delay=0, constraints=[u + 3 * x <= 0.3])
    assert fault_of(sd.synthesize(job.plant(), iterations=7), job, steps=20, count=4) == ""


def test_a_fast_and_a_slow_state_keep_their_constraint_between_samples():
    rates, gap = {x: 6 * (u - x), h: 2 * (u - h)}, [x - h <= 0.2, h - x <= 0.2]
    job = Job(rates, [u], 0.5, {u: (-9, 9), x: (-9, 9)}, {u: 0}, delay=0, constraints=gap)
    design = sd.synthesize(job.plant(), controller=[0.3, 0.3], iterations=7)
    assert fault_of(design, job, steps=10, count=40) == ""


def test_a_step_within_a_period_is_claimed_only_where_it_is_proved(governed):
    # This state forgets within a period, so at the samples it never shows the step's peak.
    rates = {x: 30 * (a - x), h: 30 * (a - x - h) + u}
    job = Job(rates, [u], 1.0, {x: (-9, 9), h: (-2, 2), u: (-1, 1)}, {u: 0}, delay=0)
    job.parameters = {a: (0.0, -0.02, 0.02, "steps")}
    stiff = sd.minimize_cost(job.plant(), controller=[0, 0.1])
    words = [" ".join(str(design).split()) for design in (stiff, governed)]
    assert ["in range, at a sampling instant" in text for text in words] == [True, False]
    assert "That is at the set point itself" in words[1]


def test_a_gain_with_no_sum_is_said_to_miss_its_set_point():
    # x⁺ = x/2 + (r − x)/5 rests at 2r/7.
    plant = sd.from_equations([x / 2 + u], [x], [u], x_eq=[0], u_max=2, setpoints={x: (0, 1)})
    text = " ".join(str(sd.minimize_cost(plant, [0.1], controller=0.2)).split())
    assert "off the set point by up to x ± 0.72" in text


def test_a_law_that_clips_has_a_bound_on_its_cost():
    plant = sd.with_delay(sd.BilinearSystem(0.5, [[1, 1]], 0, u_max=[0.1, 5], x_max=3))
    R = np.array([[1, -0.999], [-0.999, 1]])
    design = sd.minimize_cost(plant, [1.0], 1e-3, R, controller=[[0.3], [0.3]])
    assert design.controller.clips and design.compare([1.0], 200).design < design.cost_bound([1.0])
