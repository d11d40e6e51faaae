import control as ct
import numpy as np
import pytest

import sosdesign as sd
from sosdesign import process as pc

pytestmark = pytest.mark.filterwarnings("error")
s = ct.tf("s")
lags = pc.Process.from_lags
TANK = pc.Process(-2 / s, 5)


@pytest.mark.parametrize("limit", [None, 1.2])
def test_a_perfect_smith_predictor_shifts_the_delay_free_response(limit):
    process, pid = lags(1, [4, 1], delay=7), pc.PID.ideal(3, 4, 0.5, filter_time=0.1)
    free = pc.simulate_loop(process.system, pid, 30, dt=0.05, u_max=limit)
    smith = pc.simulate_loop(process, pc.SmithPredictor(process, pid), 30, dt=0.05, u_max=limit)
    assert smith.y == pytest.approx(np.r_[np.zeros(140), free.y[:-140]], abs=1e-11)


def test_only_the_modified_predictors_reject_a_load_on_an_integrator():
    pid = pc.PID.ideal(-0.5, 4)
    for controller, offset in [
        (pc.SmithPredictor(TANK, pid), -2 * 5 * 0.1),
        (pc.SmithPredictor.modified(TANK, pid), 0),
        (pc.AstromPredictor(TANK, 1, 3), 0),
    ]:
        run = pc.simulate_loop(TANK, controller, 200, disturbance={20: 0.1}, dt=0.1)
        assert run.y[-1] - 1 == pytest.approx(offset, abs=1e-6)


def test_predictors_leave_a_perfect_feedforward_alone():
    for controller in (pc.SmithPredictor(TANK, pc.PID(kp=-1)), pc.AstromPredictor(TANK, 1, 3)):
        scenario = {"reference": 0, "disturbance": 1, "disturbance_feedforward": -1, "dt": 0.1}
        assert pc.simulate_loop(TANK, controller, 30, **scenario).iae < 1e-12


def test_astrom_responses_are_equations_13_21_and_13_26():
    controller = pc.AstromPredictor(TANK, Tc=2, load_time=3)
    run = pc.simulate_loop(TANK, controller, 30, dt=0.01)
    assert run.y == pytest.approx(1 - np.exp(-np.maximum(run.t - 5, 0) / 2), abs=1e-10)
    run = pc.simulate_loop(TANK, controller, 30, reference=0, disturbance=1, dt=0.01)
    echo = pc.Process((11 * s + 1) / (3 * s + 1) ** 2, 5) * TANK
    t = run.t[::100]
    assert run.y[::100] == pytest.approx(TANK.step_response(t) - echo.step_response(t), abs=0.03)


def test_astrom_with_a_wrong_model_and_limits():
    controller = pc.AstromPredictor(pc.Process(-2.2 / s, 4.73), 1, 10)
    run = pc.simulate_loop(TANK, controller, 400, disturbance={30: 0.02}, u_min=-0.1, dt=0.1)
    assert run.u.min() == -0.1 and run.y[-1] == pytest.approx(1, abs=1e-6)


def test_the_simulation_is_exact_for_a_fractional_delay():
    process, pid = lags(2, [3, 1], delay=0.87), pc.PID.ideal(0.6, 3)
    run = pc.simulate_loop(process, pid, 20, disturbance={10: 0.5}, dt=0.25)
    moves = np.diff(run.u + 0.5 * (run.t >= 10), prepend=0)
    age = np.maximum(run.t[:, None] - run.t - 0.87, 0)
    assert run.y == pytest.approx((2 - 3 * np.exp(-age / 3) + np.exp(-age)) @ moves, abs=1e-12)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
def test_the_default_step_acts_as_continuous(scale):
    # With no overshoot, the integral of the error after a step is Ti/(k·Kp).
    process, pid = lags(2, [4 * scale], delay=scale), pc.PID.ideal(0.5, 4 * scale)
    for controller in (pid, pid.tf(), ct.ss(pid.tf())):
        run = pc.simulate_loop(process, controller, 60 * scale)
        assert run.iae == pytest.approx(4 * scale, rel=1e-2) and run.overshoot < 0.01


def test_overshoot_of_a_second_order_loop_ignores_a_later_load():
    run = pc.simulate_loop(
        1 / (s * (s + 1)), 1, 30, reference={2: -3}, disturbance={20: -9}, dt=0.004
    )
    assert run.overshoot == pytest.approx(100 * np.exp(-np.pi / np.sqrt(3)), abs=0.15)


def test_an_unstable_process_is_held_and_a_diverging_loop_is_reported():
    process = pc.Process(1 / (s - 1), 0.1)
    held = pc.simulate_loop(process, pc.PID.ideal(3, 3), 100, disturbance=1, dt=0.02)
    assert held.y[-1] == pytest.approx(1)
    assert pc.simulate_loop(process, pc.PID(kp=0.1), 1000, dt=0.1).iae == np.inf


def test_noise_and_signals_of_every_kind():
    process, pid = lags(1, [1]), pc.PID.ideal(1, 1)
    runs = [
        pc.simulate_loop(process, pid, 20, reference=r, noise=0.25, dt=0.5)
        for r in ({1: 2}, lambda t: 2.0 * (t >= 1), 2.0 * (np.arange(41) >= 2))
    ]
    assert runs[0].y.tolist() == runs[1].y.tolist() == runs[2].y.tolist()
    assert runs[0].y[-1] == pytest.approx(1.75, abs=1e-3)


def test_feedforward():
    process, path = lags(2, [4], delay=1), lags(3, [6], delay=2.5)
    block = pc.disturbance_feedforward(process, path)
    assert block(1j) == pytest.approx(-path(1j) / process(1j))
    scenario = {"reference": 0, "disturbance": {1: 1}, "disturbance_model": path}
    pid = pc.simc(process)
    without = pc.simulate_loop(process, pid, 40, **scenario)
    assert pc.simulate_loop(process, pid, 40, disturbance_feedforward=block, **scenario).iae < (
        without.iae / 200
    )
    forward = pc.reference_feedforward(process, 0.5)
    assert forward(1j) == pytest.approx((1 + 4j) / (2 * (1 + 0.5j)))
    run = pc.simulate_loop(process, pc.PID(), 10, reference_feedforward=forward)
    assert run.y == pytest.approx(lags(1, [0.5], delay=1).step_response(run.t), abs=5e-3)
    mirrored = pc.reference_feedforward(lags(1, [3], leads=[-2]))
    assert mirrored(1j) == pytest.approx((1 + 3j) / (1 + 2j))
    assert pc.disturbance_feedforward(TANK, 1 / s).gain == 0.5
    assert pc.static_feedforward([[2, 0], [1, 1]], [4, 1]) == pytest.approx(np.array([[-2], [1]]))


def test_ratio_control():
    flow = pc.PID(ki=0.5)
    control = pc.RatioControl(0.3, pc.DiscretePID(flow, 1), pc.DiscretePID(flow, 1))
    a = b = 0
    for _ in range(150):
        a, b = control.step(a, b, reference=10)
    assert (a, b) == pytest.approx((10, 3))
    assert pc.RatioControl(2, pc.DiscretePID(pc.PID(kp=1), 1)).step(3, 1) == (None, 5)


def test_split_range():
    gains = np.array([-4, 2, 0.5])
    split = pc.SplitRange.balanced([(1, 0), (0, 1), (0, 10)], gains)
    u = np.linspace(*split.limits, 12)
    assert split(u) @ gains == pytest.approx(u - 4)
    assert split(99).tolist() == [0, 1, 10]


def test_relative_gains():
    column = pc.relative_gain_array([[0.9033, -0.9137], [0.9366, -0.9262]])
    assert column.interaction[0] == pytest.approx([1.02, 0.98], abs=5e-3)
    assert column.pairing == (1, 0) and "u2 → y1" in repr(column)
    H = np.random.default_rng(1).normal(size=(4, 4))
    scaled = pc.relative_gain_array(H * [1e-12, 1, 1e9, 5] * np.array([[1e8], [1], [1], [1e-7]]))
    assert scaled.matrix == pytest.approx(H * np.linalg.inv(H).T)
    assert pc.relative_gain_array(np.eye(3)[[1, 2, 0]] + 0.01).pairing == (1, 2, 0)
    plant = ct.combine_tf([[1 / s, 2 / s], [3 / (s + 1), 8 / (s + 2)]])
    assert pc.relative_gain_array(plant).matrix[0] == pytest.approx([-2, 3])
    H = plant(2j)
    assert pc.relative_gain_array(plant, 2).matrix == pytest.approx(H * np.linalg.inv(H).T)


def test_comparison(tmp_path):
    process = lags(2, [4], delay=1)
    pid = pc.PID.ideal(np.pi / 2, 4)
    sampled = pc.DiscretePID(pc.PID.ideal(1, 4, 0.3, filter_time=0.1), 0.3)
    tunings = {"_$x$": pid, "Smith": pc.SmithPredictor(process, pid), "sampled": sampled}
    result = pc.compare(process, {**tunings, "wild": pc.PID(kp=4)}, 20, u_max=3)
    assert (result.margins["_$x$"].gain, result.margins["_$x$"].phase) == pytest.approx((2, 45))
    assert result.margins["Smith"] is None and "NO" in repr(result).splitlines()[-1]
    upper, _ = result.plot(path=tmp_path / "tunings.svg")
    assert len(upper.get_legend().get_texts()) == 5
    for share, grows in ((0.97, False), (1.03, True)):
        louder = process * (share * result.margins["sampled"].gain)
        assert (abs(pc.simulate_loop(louder, sampled, 600).y[-9:] - 1).max() > 1) == grows


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pc.relative_gain_array([[0.1, 0.3], [0.7, 2.1]]), "singular"),
        (lambda: pc.relative_gain_array(np.zeros((2, 2))), "singular"),
        (lambda: pc.relative_gain_array([[1, 2, 3], [4, 5, 6]]), "square"),
        (lambda: pc.static_feedforward([[1, 2], [2, 4]], [1, 1]), "singular"),
        (lambda: pc.SmithPredictor(pc.Process(1 / (s - 1), 1), pc.PID()), "unstable"),
        (lambda: pc.SmithPredictor.modified(lags(1, [1], delay=1), pc.PID()), "one integrator"),
        (lambda: pc.AstromPredictor(lags(1, [1], integrators=1), 1, 1), "half_rule"),
        (lambda: pc.reference_feedforward(1 / (s + 1)), "filter_time"),
        (lambda: pc.disturbance_feedforward(1, 1 / s), "without bound"),
        (lambda: pc.SplitRange([(1, 0)], [(0, 1)]), "must rise"),
        (lambda: pc.simulate_loop(TANK, "PI", 1), "controller must be"),
        (lambda: pc.simulate_loop(TANK, s, 1), "improper"),
        (lambda: pc.simulate_loop(TANK, pc.PID(), 1, dt=1e-9), "duration/dt"),
        (lambda: pc.simulate_loop(TANK, pc.PID(), 1, reference=[1, 2]), "samples"),
        (lambda: pc.simulate_loop(TANK, pc.DiscretePID(pc.PID(), 1), 9, dt=2), "sampled at"),
        (lambda: pc.compare(TANK, {}, 1), "at least one"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sd.InputError, match=words):
        call()
