import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sosdesign as sd
from sosdesign import process as pc

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore:Badly")]
s = ct.tf("s")
lags = pc.Process.from_lags
LEAD = lags(1, [2, 1, 0.4, 0.2, 0.05, 0.05, 0.05], leads=[-0.3, 0.08])


@pytest.mark.parametrize(
    ("process", "order", "gain", "kept", "delay"),
    [
        (lags(2, [6, 4, 2, 1]), 1, 2, [8], 5),
        (lags(2, [6, 4, 2, 1]), 2, 2, [6, 5], 2),
        ((1 - 2 * s) / (s**2 + 3 * s + 2), 1, 0.5, [1.25], 2.25),
        (lags(-3, [0.1] * 8), 2, -3, [0.15, 0.1], 0.55),
        (lags(1, [4, 2], integrators=1, delay=1), 1, 1, [np.inf], 5),
        (lags(1, [4, 2], integrators=1, delay=1), 2, 1, [np.inf, 5], 2),
        (lags(1, [4], delay=1), 2, 1, [4], 1),
        (lags(1, [9, 4, 0.3], leads=[0.3]), 1, 1, [11], 2),
        (1 / ((10 * s + 1) * (s**2 + s + 1)), 1, 1, [10.25], 0.75),
        (LEAD, 1, 1, [2.5], 1.47),
        (LEAD, 2, 1, [2, 1.2], 0.77),
        (lags(2, [20, 1, 0.1, 0.1], leads=[15]), 1, 1.5, [1.05], 0.15),
    ],
)
def test_half_rule(process, order, gain, kept, delay):
    model = pc.half_rule(process, order)
    assert (model.gain, model.delay) == pytest.approx((gain, delay))
    assert pc.time_constants(model) == pytest.approx(kept)


def test_half_rule_from_a_blurred_model_and_to_an_inverse_response(plants):
    blurred = plants.rotate(ct.ss(lags(2, [6, 4, 2, 1]).system), 0)
    for model in (blurred, ct.tf(blurred)):
        reduced = pc.half_rule(model, inverse_response=True)
        assert reduced(1j) == pytest.approx(2 * (1 - 5j) / (1 + 8j))


@pytest.mark.parametrize(
    ("process", "options", "expected"),
    [
        (lags(0.5, [8, 5, 3]), {}, pc.PID.ideal(10.5 / 5.5, 10.5)),
        (lags(0.5, [1, 0.5], leads=[-2]), {"derivative": False}, pc.PID.ideal(5 / 9, 1.25)),
        (lags(2, [6, 5], delay=2), {}, pc.PID.cascade(0.75, 6, 5)),
        (lags(1, [100], delay=1), {}, pc.PID.ideal(50, 8)),
        (lags(2, [10]), {"Tc": 5}, pc.PID.ideal(1, 10)),
        (pc.Process(2 / s, 1), {}, pc.PID.ideal(0.25, 8)),
        (pc.Process(2 / (s * (3 * s + 1)), 1), {}, pc.PID.cascade(0.25, 8, 3)),
        (pc.Process(1 / s**2, 1), {}, pc.PID.cascade(1 / 16, 8, 8)),
        (pc.Process(2 / (9 * s**2 + 1.2 * s + 1), 1), {}, pc.PID.ideal(0.3, 1.2, 7.5)),
        (pc.Process(2, 3), {}, pc.PID(ki=1 / 12)),
    ],
)
def test_simc_with_either_sign(process, options, expected):
    for sign in (1, -1):
        pid = pc.simc(sign * process, **options)
        assert sign * pid.tf()([1j, 2j]) == pytest.approx(expected.tf()([1j, 2j]))
        assert pc.margins(pid * (sign * process)).stable


@pytest.mark.parametrize("unit", [1e-3, 1, 60])
def test_leads_do_not_hide_the_lags_behind_an_integrator(unit):
    process = lags(1 / unit, unit * np.array([1, 1, 0.028]), leads=[0.17 * unit] * 2, integrators=1)
    # Both leads come off one lag, which leaves 1 + 0.66 + 0.028 of delay, or 0.33 + 0.028.
    pi, pid = pc.simc(process), pc.simc(process, derivative=True)
    assert pi.as_ideal() == pytest.approx((1 / 3.376, 8 * 1.688 * unit, 0))
    assert pid.as_cascade() == pytest.approx((1 / 0.716, 8 * 0.358 * unit, 1.33 * unit))
    assert pc.margins(pi * process).phase == pytest.approx(49, abs=1)


@pytest.mark.parametrize("derivative", [None, True, False])
@pytest.mark.parametrize("slow", [s + 1, s, 0.1 * s + 1])
@pytest.mark.parametrize("pair", [s**2 + 2 * s + 9, s**2 + 0.1 * s + 9])
def test_simc_respects_a_resonance(pair, slow, derivative):
    process = 9 / (slow * pair)
    loop = pc.simc(process, derivative=derivative) * process
    assert ct.feedback(loop).poles().real.max() < 0
    assert np.abs(1 / (1 + loop(1j * np.geomspace(0.01, 100, 4000)))).max() < 2


@pytest.mark.parametrize(
    "call",
    [
        lambda: pc.simc(lags(1, [10, 0.5], leads=[2], delay=1)),
        lambda: pc.simc(9 / ((s + 1) * (s**2 + 2 * s + 9)), 0.6),
        lambda: pc.integrator_pi(pc.Process(1 / (s * (s**2 + 0.4 * s + 1)), 1), Tc=2),
    ],
)
def test_a_loop_less_robust_than_the_rule_promises_warns(call):
    with pytest.warns(sd.AccuracyWarning, match="sensitivity peak of"):
        call()


def test_a_fast_loop_that_was_asked_for_does_not_warn():
    process = lags(1, [3], delay=1)
    assert pc.margins(pc.simc(process, 0) * process).peak > 3


def test_an_undamped_process_gets_an_id_controller_and_a_warning():
    with pytest.warns(sd.AccuracyWarning, match="undamped"):
        pid = pc.simc(pc.Process(2 / (9 * s**2 + 1), 1))
    assert (pid.kp, pid.ki, pid.kd) == pytest.approx((0, 0.25, 2.25))


@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=5), st.floats(-6, 5), st.booleans())
def test_simc_is_robust_at_any_time_scale(times, decade, derivative):
    process = lags(-3, np.array(times[1:]) * 10**decade, delay=times[0] * 10**decade)
    m = pc.margins(pc.simc(process, derivative=derivative) * process)
    # The usual demands, from section 9.3 of the notes.
    assert m.stable and m.gain > 2 and m.phase > 30


@pytest.mark.parametrize(
    ("rule", "Ti"),
    [
        ("simc", 8),
        ("butterworth", 4),
        ("inverse_response", 3 + 2 * np.sqrt(2)),
        ("pade", 6.5),
        ("balchen", (20 - 2 / np.pi) / (np.pi - 1)),
    ],
)
def test_integrator_rules(rule, Ti):
    pid = pc.integrator_pi(pc.Process(-2 / s, 3), rule)
    assert pid.as_ideal() == pytest.approx((-1 / 12, 3 * Ti, 0))


def test_the_pade_rule_gives_a_triple_pole_at_the_one_gain_that_allows_it():
    x = 1 / (2 ** (1 / 3) - 1)
    pid = pc.integrator_pi(pc.Process(1 / s, 2), "pade", Tc=x**3 / (1 + 3 * x) - 2)
    assert ct.feedback(pid * pc.pade(2) / s).poles() == pytest.approx([-1 / x] * 3, rel=1e-3)


def test_ziegler_nichols_in_examples_3_7_and_9_5():
    inverse = (1 - 2 * s) / ((s + 1) * (s + 2))
    assert pc.ultimate_gain(inverse)[:2] == pytest.approx((1.5, np.sqrt(3.5)))
    process = lags(-2, [4], delay=1)
    pid = pc.ziegler_nichols(process)
    assert pid.as_ideal() == pytest.approx((-1.576, 3.052, 0), abs=1e-3)
    m = pc.margins(pid * process)
    assert (m.gain, m.phase) == pytest.approx((1.91, 38.6), rel=3e-3)
    period = 2 * np.pi / np.sqrt(3)
    cubic = pc.ziegler_nichols(1e-15 / (s + 1) ** 3, "PID")
    assert cubic.as_ideal() == pytest.approx((4.8e15, period / 2, 0.12 * period))
    assert pc.ultimate_gain(pc.Process(4, 3)) == pytest.approx((0.25, np.pi / 3, 6))


def test_direct_synthesis():
    plant = -3 * (1 - 2 * s) * (s + 4) / ((s + 1) * (s**2 + s + 2))
    closed = ct.feedback(plant * pc.direct_synthesis(plant, 0.7, order=2))
    assert closed(1j) == pytest.approx((1 - 2j) / (1 + 0.7j) ** 2)
    assert pc.direct_synthesis(lags(2, [8], delay=5), 5)(1j) == pytest.approx(0.4 * (1 + 1 / 8j))
    assert pc.direct_synthesis(pc.Process(2 / s, 1), 1)(1j) == pytest.approx(0.25)


@pytest.mark.parametrize(
    "plant", [2 * (3 * s + 1) / (9 * s + 1), (1 - s) / (s + 1), 1 / (s - 1), -2 / s]
)
def test_pole_placement(plant):
    den = ct.feedback(pc.pole_placement_pi(plant, 4, 0.8) * plant).den[0][0]
    assert den / den[-1] == pytest.approx([16, 6.4, 1])


@pytest.mark.parametrize("change", ["Ti", "Kp"])
def test_retuning_gives_critical_damping(change):
    old = pc.PID.ideal(0.1, 2)
    pole = ct.feedback(old * (1 / s)).poles()[0]
    for seen in ({"damping": -pole.real / abs(pole)}, {"period": 2 * np.pi / abs(pole.imag)}):
        new = pc.retune_oscillating(old, change=change, **seen)
        assert new.kp**2 == pytest.approx(4 * new.ki)


@pytest.mark.parametrize(
    ("delay", "target", "methods", "printed"),
    [(0, (1.5, 30, 4), (2, 3), (1.94, 3.4, 1.18)), (1, (2, 0, 5), (1, 2, 3), (1.24, 5.52, 0.91))],
)
def test_the_examples_of_chapter_12(delay, target, methods, printed):
    size, phase, integral = target
    process = lags(-2, [1, 4], delay=delay)
    for method, watch in [*((each, "sensitivity") for each in methods), (3, "complementary")]:
        result = pc.adjust_pid(process, size, phase, integral=integral, method=method, watch=watch)
        Kp, Ti, _ = result.pid.as_ideal()
        assert (-Kp, Ti, result.frequency) == pytest.approx(printed, rel=6e-3)
        N = 1 / (1 + (result.pid * process)(1j * result.frequency))
        assert pytest.approx(size * np.exp(1j * np.radians(phase))) == N


def test_adjustments_that_fail_say_so():
    with pytest.raises(sd.InfeasibleError, match="did not converge"):
        pc.adjust_pid(lags(2, [1, 4], delay=1), method=1, relaxation=30)
    with pytest.raises(sd.InfeasibleError, match="never reaches"):
        pc.adjust_pid(lags(2, [1]))


@given(st.floats(-9, 9).filter(lambda x: abs(x) > 0.01), st.floats(0.1, 50), st.floats(0, 1))
def test_the_three_forms_are_one_controller(Kp, Ti, share):
    pid = pc.PID.cascade(Kp, Ti, share * Ti)
    assert pid.tf()(1j) == pytest.approx(Kp * (1 + 1 / (1j * Ti)) * (1 + 1j * share * Ti))
    assert pid.as_cascade() == pytest.approx((Kp, Ti, share * Ti), rel=1e-6)
    assert pc.PID.ideal(*pid.as_ideal()).tf()(1j) == pytest.approx(pid.tf()(1j))


def test_example_7_1_and_the_filter():
    assert pc.PID.ideal(1, 10, 1).as_cascade()[1:] == pytest.approx((8.873, 1.127), abs=1e-3)
    filtered = pc.PID(kp=1, ki=2, kd=3, filter_time=0.5)
    assert filtered.tf()(1j) == pytest.approx(1 - 2j + 3j / (1 + 0.5j))


def test_an_unfiltered_pid_in_series_with_a_state_space():
    pid, plant = pc.PID(kp=1, kd=3), ct.ss(-1, 1, 2, 0)
    for loop in (pid * plant, plant * pid, ct.tf(plant) * pid):
        assert loop(1j) == pytest.approx((1 + 3j) * 2 / (1 + 1j))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pc.simc(pc.Process(1 / (s - 1), 1)), "unstable"),
        (lambda: pc.half_rule(1 / (s - 1)), "unstable"),
        (lambda: pc.ziegler_nichols(1 / (s - 1)), "unstable"),
        (lambda: pc.direct_synthesis(1 / (s - 1), 1), "unstable"),
        (lambda: pc.ziegler_nichols(1 / (s + 1) ** 2), "no ultimate gain"),
        (lambda: pc.ziegler_nichols(pc.Process(1 / s**2, 1)), "no ultimate gain"),
        (lambda: pc.ziegler_nichols((1 - s) / (1 + s)), "no ultimate gain"),
        (lambda: pc.simc(1 / (s + 1)), "give Tc"),
        (lambda: pc.simc(lags(1, [3], delay=1), -1), "above minus"),
        (lambda: pc.simc(s / (s + 1), 1), "zero at the origin"),
        (lambda: pc.simc(0, 1), "is zero"),
        (lambda: pc.half_rule(1 / (s**2 + 0.1 * s + 1)), "oscillates"),
        (lambda: pc.integrator_pi(lags(1, [3], delay=1)), "one integrator"),
        (lambda: pc.PID.ideal(1, 1, 1).as_cascade(), "complex"),
        (lambda: pc.PID(ki=1).as_ideal(), "parallel"),
        (lambda: pc.PID.ideal(1, 0), "positive"),
        (lambda: pc.retune_oscillating(pc.PID.ideal(1, 5), period=3), "Lower Kp"),
        (lambda: pc.pole_placement_pi(lags(1, [1, 2]), 1), "first-order"),
    ],
)
def test_a_rule_outside_its_assumptions_says_which(call, words):
    with pytest.raises(sd.InputError, match=words):
        call()
