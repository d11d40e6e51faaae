from math import factorial

import control as ct
import numpy as np
import pytest

import sosdesign as sd
from sosdesign import process as pc

pytestmark = pytest.mark.filterwarnings("error")
s = ct.tf("s")


@pytest.mark.parametrize("delay", [0, 0.07, 0.3, 0.95])
def test_sampling_is_exact_for_any_delay(delay):
    process = pc.Process((3 * s + 2) / (4 * s + 1), delay)
    t = 0.1 * np.arange(40)
    exact = np.where(t >= delay - 1e-12, 2 - 1.25 * np.exp(-(t - delay) / 4), 0)
    assert ct.step_response(process.sample(0.1), t).outputs == pytest.approx(exact, abs=1e-13)
    assert process.step_response(t) == pytest.approx(exact, abs=1e-13)


def test_series_connection_and_evaluation():
    process = pc.Process.from_lags(-2, [3], leads=[1], integrators=1, delay=0.5)
    value = -2 * (1 + 2j) / (2j * (1 + 6j)) * np.exp(-1j)
    assert process(2j) == pytest.approx(value)
    assert (process * process)(2j) == pytest.approx(value**2)
    assert (1 / (s + 1) * process)(2j) == pytest.approx(value / (1 + 2j))
    assert (np.float64(3) * -process)(2j) == pytest.approx(-3 * value)
    assert process.approximate(6)(2j) == pytest.approx(value)
    assert process.gain == -2 and "delay" in repr(process)


@pytest.mark.parametrize(("m", "n"), [(0, 1), (1, 0), (1, 1), (2, 2), (1, 3), (4, 2)])
def test_pade_matches_the_series(m, n):
    G = pc.pade(2, n, numerator_order=m)
    num, den = G.num[0][0], G.den[0][0]
    assert (len(num), len(den)) == (m + 1, n + 1)
    series = [(-2) ** k / factorial(k) for k in range(m + n + 1)]
    assert np.convolve(den[::-1], series)[: m + n + 1] == pytest.approx(np.pad(num[::-1], (0, n)))


def test_balchen_gives_the_printed_coefficients():
    assert pc.balchen(1, 1).den[0][0] == pytest.approx([2 / np.pi, 1])
    assert pc.balchen(1, 2).den[0][0] == pytest.approx([1 / np.pi**2, 1.5 / np.pi, 1])
    assert pc.balchen(1, 3).den[0][0] == pytest.approx([0.0108, 0.1013, 0.504, 1], abs=6e-5)


@pytest.mark.parametrize("order", range(1, 11))
def test_balchen_is_stable_and_exact_at_quarter_turns(order):
    G, points = pc.balchen(3, order), 0.5j * np.pi / 3 * np.arange(order + 1)
    assert G(points) == pytest.approx(np.exp(-3 * points))
    assert G.poles().real.max() < 0


@pytest.mark.parametrize("at", ["input", "output"])
def test_delay_states(at):
    rng = np.random.default_rng(0)
    system = ct.ss(*(rng.normal(size=shape) for shape in [(2, 2), (2, 3), (2, 2), (2, 3)]), 0.5)
    delayed = pc.delay_states(system, 3, at=at)
    assert delayed(0.7j) == pytest.approx(system(0.7j) / 0.7j**3)
    assert delayed.nstates == 2 + 3 * (3 if at == "input" else 2)


EXAMPLE = ct.ss([[-4, 3, 2], [2, -6, 1], [1, 2, -8]], [[1], [2], [3]], [[2, -1, 1]], 0)
COMPANION = np.array([[-18, -94, -113], [1, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize(
    ("form", "A", "B", "C"),
    [
        ("controller", COMPANION, [1, 0, 0], [3, 58, 279]),
        ("observer", COMPANION.T, [3, 58, 279], [1, 0, 0]),
        ("controllability", COMPANION[::-1, ::-1].T, [1, 0, 0], [3, 4, -75]),
        ("observability", COMPANION[::-1, ::-1], [3, 4, -75], [1, 0, 0]),
    ],
)
def test_the_canonical_forms_of_example_2_8(form, A, B, C):
    result = pc.canonical_form(EXAMPLE, form)
    for found in (
        result.system,
        pc.canonical_form(ct.tf([3, 58, 279], [1, 18, 94, 113]), form).system,
    ):
        assert (found.A == A).all() and (found.B[:, 0] == B).all() and (found.C[0] == C).all()
    assert pytest.approx(result.T @ A) == EXAMPLE.A @ result.T
    fast = ct.ss(EXAMPLE.A * 1e7, EXAMPLE.B, EXAMPLE.C, 0)
    assert pc.canonical_form(fast, form).system(1e7j) == pytest.approx(fast(1e7j))


def test_canonical_forms_with_two_inputs_and_without_control(plants):
    system = ct.ss(np.diag([-1.0, -2, -3]), [[1, 2], [1, 2], [0, 0.5]], np.eye(3), 0)
    assert pc.canonical_form(system, "controllability").system(1j) == pytest.approx(system(1j))
    with pytest.raises(sd.InputError, match="single input"):
        pc.canonical_form(system, "controller")
    with pytest.raises(sd.InputError, match="not controllable"):
        pc.canonical_form(plants.rotate(system[:, 0], 0), "controller")


def test_time_constants(plants):
    model = pc.Process.from_lags(1, [5, 0.1, 0.1, 0.1], integrators=1).system
    expected = [np.inf, 5, 0.1, 0.1, 0.1]
    for given in (model, plants.rotate(ct.ss(model), 0), ct.c2d(ct.ss(model), 0.05)):
        assert pc.time_constants(given) == pytest.approx(expected, rel=1e-4)
    assert pc.time_constants([[-0.5, 3], [-3, -0.5]]) == pytest.approx([2, 2])
    assert pc.time_constants(ct.tf(1, [1, -0.5, 0], 2)) == pytest.approx([2 / np.log(2), 0])


@pytest.mark.parametrize(("theta", "factor"), [(1, 0.4), (0, 1 / 1.6), (0.5, 0.7 / 1.3)])
def test_theta_method(theta, factor):
    linear = pc.theta_method(ct.ss(-3, 3, 1, 0), 0.2, theta)
    assert (linear.A.item(), linear.dcgain(), linear.dt) == pytest.approx((factor, 1, 0.2))
    assert pc.theta_method(lambda x, u: 3 * (u - x), 0.2, theta)([1], 0) == pytest.approx([factor])


def test_an_implicit_step_of_a_nonlinear_model():
    assert pc.theta_method(lambda x: -(x**2), 1, 0)(2) == pytest.approx([1])
    with pytest.raises(sd.SolverError, match="shorter dt"):
        pc.theta_method(lambda x: x**2, 1, 0)(2)


def test_the_reactor_of_example_4_2():
    def reactor(x, u):
        return [-50 * x[0] - 10 * x[0] ** 2 + (10 - x[0]) * u[0], 50 * x[0] - (100 + u[0]) * x[1]]

    model = pc.linearize(reactor, [2.5, 1], 25, lambda x, u: x[1])
    assert model(40j) == pytest.approx(2 / 125 * (1 - 40j / 250) / (1 + 40j / 125) ** 2, rel=1e-10)
    Kp, Ti, _ = pc.simc(model, derivative=False).as_ideal()
    assert (Kp, 1 / Ti) == pytest.approx((46.875, 250 / 3))


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_linearisation_in_any_units(unit):
    def f(x, u):
        return [np.sqrt(x[0] / unit) * np.exp(u[0]), np.tanh(x[1] / min(unit, 1)) + u[0] ** 3]

    model = pc.linearize(f, [4 * unit, 0], [0])
    assert pytest.approx(np.diag([0.25 / unit, 1 / min(unit, 1)]), rel=1e-8, abs=0) == model.A
    assert model.B[:, 0] == pytest.approx([2, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pc.Process(1 / s, -1), "delay is negative"),
        (lambda: pc.pade(-1), "delay is negative"),
        (lambda: pc.Process(ct.tf(1, [1, 1], 1)), "discrete"),
        (lambda: pc.Process(([1], [0])), "den not zero"),
        (lambda: pc.Process(s).sample(1), "improper"),
        (lambda: pc.delay_states(1 / s, 2), "continuous"),
        (lambda: pc.time_constants(1 / (s - 1)), "unstable"),
        (lambda: pc.theta_method(1 / s, 1, 2), "from 0 to 1"),
        (lambda: pc.theta_method(1 / (s - 1), 1, 0), "singular"),
        (lambda: pc.linearize(lambda x, u: np.sqrt(x), [0], [0]), "both sides"),
        (lambda: pc.linearize(lambda x, u: [1, 2], [0], [0]), "each of the 1 states"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sd.InputError, match=words):
        call()


@pytest.mark.filterwarnings("error")
def test_pade_warns_exactly_when_it_is_unstable():
    for m, n in (1, 6), (5, 10), (0, 4):
        assert pc.pade(2, n, numerator_order=m).poles().real.max() < 0
    for m, n, least in (0, 5, 1), (0, 6, 1):
        with pytest.warns(sd.AccuracyWarning, match=f"is stable is {least}"):
            assert pc.pade(2, n, numerator_order=m).poles().real.max() > 0
