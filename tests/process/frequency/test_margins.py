import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sosdesign as sd
from sosdesign.process import PID, Process, delay_states, margins

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore:Badly")]
s = ct.tf("s")


@given(st.floats(-7, 6), st.floats(0.05, 4))
def test_integrator_with_delay_at_any_time_scale(decade, product):
    tau = 10**decade
    m = margins(ct.tf(product / tau, [1, 0]), tau)
    assert m.stable == (product < np.pi / 2)
    assert m.gain == pytest.approx(np.pi / 2 / product)
    assert m.phase == pytest.approx(90 - np.degrees(product))
    assert m.delay / tau == pytest.approx(np.pi / 2 / product - 1)
    assert (m.gain_frequency * tau, m.phase_frequency * tau) == pytest.approx((np.pi / 2, product))


# Each margin solves |L| = 1 or arg L = −180°: in closed form, or as control.stability_margins does.
@pytest.mark.parametrize("convert", [ct.tf, ct.ss])
@pytest.mark.parametrize(
    ("loop", "delay", "stable", "gain", "phase"),
    [
        (0.5 / s, 2, True, np.pi / 2, 32.7),
        (np.pi / 2 * (4 * s + 1) / (4 * s) * 2 / (4 * s + 1), 1, True, 2, 45),
        (ct.c2d(2 / (s * (s + 1) * (s + 2)), 0.05), 0, True, 2.79, 31.5),
        (50 / (5 * s**3 + 10.25 * s**2 + 6.25 * s + 1), 0, False, 0.236, -35.1),
        ((s**2 + 0.5 * s + 0.05) / s**3, 0, True, 0.1, 63.8),
        (1 / (s * (s + 1)), 0, True, np.inf, 51.8),
        ((s + 0.3) / (s * (s + 0.1) * (s + 0.2)), 0, True, np.inf, 0.3),
        (2 / (s - 1), 0, True, 0.5, 60),
        (0.5 * (1 - s) / (1 + s), 0, True, 2, np.inf),
        (-0.25 / (s + 1), 0, True, 4, np.inf),
        (ct.tf(0.5, [1, -1], 1), 0, True, 4, 75.5),
        (ct.tf(0.5, 1), 1, True, 2, np.inf),
        (ct.tf(0, 1), 1, True, np.inf, np.inf),
        (1 / s**2, 0, False, 1, 0),
    ],
)
def test_known_loops(convert, loop, delay, stable, gain, phase):
    m = margins(convert(loop), delay)
    assert m.stable is stable
    assert m.gain == pytest.approx(gain, rel=2e-3)
    assert m.phase == pytest.approx(phase, abs=0.05)
    assert ("UNSTABLE" in repr(m)) != stable


@pytest.mark.parametrize(
    ("loop", "delay"),
    [
        ((s - 1) / ((s - 1) * (s + 2)), 0),
        (s / (s * (s + 2)), 1),
        ((s**2 + 0.1) / ((s**2 + 0.1) * (3 * s + 0.7)), 0.1),
        (ct.tf([0.1, 0.1], [1, 1, 0], 1), 0),
        (ct.ss(np.diag([1.0, -1]), [[0], [1]], [[1, 1]], 0), 0),
        (8 / (s + 1) ** 3, 0),
        (np.pi / 2 / s, 1),
        ((2 * s + 1) / (s + 1), 0.01),
        (ct.tf(-1, 1), 0),
    ],
)
def test_hidden_marginal_and_ill_posed_loops_are_not_stable(loop, delay):
    assert not margins(loop, delay).stable


def test_peak_and_bandwidth_of_a_second_order_loop():
    m = margins(1 / (s * (s + 1)))
    assert m.peak == pytest.approx(np.sqrt(1 + 2 / np.sqrt(3)))
    assert m.bandwidth == pytest.approx(np.sqrt((1 + np.sqrt(5)) / 2))
    assert margins(3 / s).sensitivity_bandwidth == pytest.approx(3)


def test_a_sharp_resonance_is_not_missed():
    m = margins(0.1 / s * 1e4 / (s**2 + 2e-4 * s + 1e4), 0.5)
    # |L| is about 0.1/ω at first, and 0.05/|ω − 100| near the resonance.
    assert m.gain_crossovers[:, 0] == pytest.approx([0.1, 99.95, 100.05], rel=1e-4)


def test_a_stable_window_of_delay():
    # s² + 0.1s + 1 + 0.5·exp(−τs) loses and regains stability as τ grows.
    loop = 0.5 / (s**2 + 0.1 * s + 1)
    for delay in (0.1, 1, 3, 4.6, 6):
        poles = ct.feedback(loop * ct.tf(*ct.pade(delay, 12))).poles()
        assert margins(loop, delay).stable == (poles.real.max() < 0)
    assert margins(loop, 4.6).stable and not margins(loop, 3).stable


def random_loop(seed):
    rng = np.random.default_rng(seed)

    def roots(count, unstable):
        sizes = 10 ** rng.uniform(-1, 1, count) * np.where(rng.random(count) < unstable, 1, -1)
        if count < 2 or rng.random() < 0.5:
            return sizes
        return np.r_[sizes[2:], sizes[0] * np.exp(np.array([1j, -1j]) * rng.uniform(0.5, 1.55))]

    poles = np.r_[roots(rng.integers(1, 5), 0.1), np.zeros(rng.integers(0, 3))]
    loop = ct.tf(np.poly(roots(rng.integers(0, len(poles)), 0.2)).real, np.poly(poles).real)
    return loop / abs(loop(1j * 10 ** rng.uniform(-1.3, 0.3))), int(rng.integers(0, 3)) * 4


@pytest.mark.parametrize("seed", range(60))
def test_random_loops_against_closed_loop_eigenvalues(plants, seed):
    loop, samples = random_loop(seed)
    delay, discrete = 0.1 * samples, seed % 2
    loop = ct.c2d(ct.ss(loop), 0.1) if discrete else ct.ss(loop)

    def stable(gain, extra=0.0):
        if discrete:
            return np.abs(ct.feedback(gain * delay_states(loop, samples)).poles()).max() < 1
        lag = ct.ss(ct.tf(*ct.pade((delay + extra) / 4, 5))) ** 4 if delay + extra else 1
        return ct.feedback(gain * loop * lag).poles().real.max() < 0

    given = plants.rotate(loop, seed)
    m = margins(ct.tf(given) if seed % 3 else given, delay)
    assert m.stable == stable(1)
    omega = np.logspace(-4, np.log10(10 * np.pi if discrete else 1e3), 4000)
    L = ct.tf(loop)(np.exp(0.1j * omega) if discrete else 1j * omega) * np.exp(-1j * omega * delay)
    crossings = omega[:-1][np.diff(np.abs(L) > 1)]
    assert m.gain_crossovers[:, 0] == pytest.approx(crossings, rel=1e-2)
    if m.stable:
        low, high = m.gain_range
        assert stable(max(1.01 * low, 1e-2)) and stable(min(0.99 * high, 1e2))
        assert not (low and stable(0.99 * low)) and not (high < 1e3 and stable(1.01 * high))
        assert m.peak == pytest.approx(max(1 / np.abs(1 + L).min(), 1), rel=2e-2)
        if not discrete and np.isfinite(m.delay):
            assert stable(1, 0.99 * m.delay) and not stable(1, 1.01 * m.delay)


def test_a_long_delay_in_z_is_the_same_as_one_given_apart():
    loop = ct.tf(0.004, [1, -1], 0.5)
    inside, apart = margins(loop * ct.tf(1, [1] + [0] * 200, 0.5)), margins(loop, 100)
    assert inside.gain == apart.gain == pytest.approx(2 * np.sin(np.pi / 802) / 0.004)
    assert margins(delay_states(loop, 200)).gain == pytest.approx(apart.gain)


def test_a_process_brings_its_own_delay():
    loop = PID(kp=0.25) * Process(2 / s, 1.5)
    assert margins(loop, 0.5).gain == pytest.approx(np.pi / 2)


def test_doubts_are_voiced():
    with pytest.warns(sd.AccuracyWarning, match="whole number of samples"):
        margins(ct.tf(0.5, [1, -1], 1), 0.5)
    with pytest.warns(sd.AccuracyWarning, match="sampled so fast"):
        margins(ct.c2d(2 / (s * (s + 1) * (s + 2)), 3e-5))
    fast = margins(ct.c2d(ct.ss(2 / (s * (s + 1) * (s + 2))), 1e-6))
    assert fast.gain == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    ("loop", "delay", "words"),
    [
        (1 / s, -1, "negative"),
        (1 / s, np.nan, "NaN"),
        (ct.tf([np.inf], [1, 1]), 0, "infinite"),
        (ct.ss([], [], [], np.eye(2)), 0, "one input"),
        (ct.tf([1, 0], [1], 1), 0, "causal"),
        ("1/s", 0, "python-control"),
    ],
)
def test_bad_input(loop, delay, words):
    with pytest.raises(sd.InputError, match=words):
        margins(loop, delay)


def test_the_bode_plot_marks_both_crossovers(tmp_path):
    upper, _ = margins(0.5 / s, 2).plot(path=tmp_path / "bode.svg")
    assert [line.get_xdata()[0] for line in upper.lines[2:]] == pytest.approx([np.pi / 4, 0.5])
