import warnings

import numpy as np
import pytest
from scipy.signal import place_poles

import sosdesign as sd
from sosdesign.scheduled import InputOutputModel, assign_poles, bilinear_compensator, fixed_pip

FURNACE = InputOutputModel([-0.9], [0.5], [[-0.1]], 1)


def at(signal, k):
    return signal[k] if k >= 0 else 0.0


def plant_outputs(a, b, eta, delay, y, u):
    """Each y(k) from equation (1), given the signals before it."""
    return [
        sum(bj * at(u, k - delay - j) for j, bj in enumerate(b))
        - sum(ai * at(y, k - 1 - i) for i, ai in enumerate(a))
        + sum(e * at(y, k - 1 - i) * at(u, k - delay - j) for (i, j), e in np.ndenumerate(eta))
        for k in range(len(y))
    ]


def linear_response(poles, delay, r):
    d, y = np.poly(poles).real, []
    for k in range(len(r)):
        y.append(d.sum() * at(r, k - delay) - sum(d[i] * at(y, k - i) for i in range(1, len(d))))
    return np.array(y)


def random_case(seed, delay):
    rng = np.random.default_rng([seed, delay])
    n, zeros = rng.integers(1, 5), seed % 3
    a = np.poly(rng.uniform(-0.7, 1.1, n))[1:]
    b = np.atleast_1d(np.poly(rng.uniform(-0.4, 0.4, zeros))) * rng.choice([-1, 2])
    poles = rng.uniform(0, 0.7, n + delay) + 0j
    poles[:2] = 0.4 + 0.3j, 0.4 - 0.3j
    return a, b, rng.uniform(-0.05, 0.05, (n, zeros + 1)), poles


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delay", [1, 2, 3, 4, 5, 9])
@pytest.mark.parametrize("seed", range(6))
def test_response_is_the_designed_one(seed, delay):
    a, b, eta, poles = random_case(seed, delay)
    r = np.repeat([0, 1, -1, 0, 0.5], [3, 20, 20, 20, 20])
    run = assign_poles(InputOutputModel(a, b, eta, delay), poles).track(r)
    assert run.y == pytest.approx(plant_outputs(a, b, eta, delay, run.y, run.u), abs=1e-11)
    assert run.y == pytest.approx(linear_response(poles, delay, r), abs=1e-9)
    assert run.deviation < 1e-9
    assert run.u == pytest.approx(-(run.gains * run.states).sum(axis=1), abs=1e-10)


@pytest.mark.parametrize("delay", range(1, 6))
def test_deadbeat_takes_the_delay(delay):
    a, b, eta, poles = random_case(1, delay)
    run = assign_poles(InputOutputModel(a, b, eta, delay), 0 * poles).track([1] * 12)
    assert run.y == pytest.approx([0] * delay + [1] * (12 - delay), abs=1e-11)


@pytest.mark.parametrize("delay", [1, 2, 4])
def test_linear_model_gets_linear_pip(delay):
    size, poles = delay + 2, np.linspace(0.1, 0.6, delay + 2)
    F, g = np.zeros((size, size)), np.zeros((size, 1))
    F[0, :2], F[1, 0] = (1.2, -0.5), 1
    if delay == 1:
        g[0] = 0.7
    else:
        F[0, -2], g[2] = 0.7, 1
        F[range(3, size - 1), range(2, size - 2)] = 1
    F[-1], g[-1], F[-1, -1] = -F[0], -g[0], 1
    expected = place_poles(F, g, poles).gain_matrix[0]
    model = InputOutputModel([-1.2, 0.5], [0.7], None, delay)
    for method in assign_poles, fixed_pip, bilinear_compensator:
        assert method(model, poles).gains([3, 2], [1]) == pytest.approx(expected, abs=1e-8)


def test_furnace_gains_are_the_papers():
    d1, d2, lead = -1.1, 0.3, 0.5 - 0.1 * 2
    gains = assign_poles(FURNACE, [0.5, 0.6]).gains(2)
    assert gains == pytest.approx([-(d2 - 0.9) / lead, -(1 + d1 + d2) / lead])


def test_coefficients_that_are_functions():
    wind = np.sin(np.arange(100) / 5)
    a = [lambda p: -0.6 + 0.2 * np.tanh(p.y(2)), lambda p: 0.1 * wind[p.k]]
    b = [lambda p: 1 + 0.3 * np.cos(p.y(1) + p.u(4)), 0.2]
    poles, r = [0.5, 0.4, 0.3, 0, 0], np.repeat([1.0, -1.0], 25)
    run = assign_poles(InputOutputModel(a, b, None, 3), poles).track(r)
    y, u = run.y, run.u
    for k in range(4, 50):
        expected = (1 + 0.3 * np.cos(y[k - 1] + u[k - 4])) * u[k - 3] + 0.2 * u[k - 4]
        expected += (0.6 - 0.2 * np.tanh(y[k - 2])) * y[k - 1] - 0.1 * wind[k] * y[k - 2]
        assert y[k] == pytest.approx(expected, abs=1e-12)
    assert y == pytest.approx(linear_response(poles, 3, r), abs=1e-10)


def test_stepping_by_hand_for_longer_than_the_memory():
    controller, y = assign_poles(FURNACE, [0.5, 0.6]).controller(), [0.0]
    r = np.sin(np.arange(2100) / 30)
    for target in r:
        y.append(0.9 * y[-1] + (0.5 - 0.1 * y[-1]) * controller.step(y[-1], target))
    assert y[:-1] == pytest.approx(linear_response([0.5, 0.6], 1, r), abs=1e-10)
    assert controller.k == 2100


@pytest.mark.parametrize("method", [assign_poles, fixed_pip, bilinear_compensator])
def test_start_from_a_level_has_no_bump(method):
    model = InputOutputModel([-0.8, 0.1], [1, 0.3], [[0.1, 0], [0, -0.02]], 2)
    run = method(model, [0.5] * 4).track([2] * 10, level=2)
    assert run.y == pytest.approx(2)
    assert run.u == pytest.approx(0.3 * 2 / (1.3 + 0.08 * 2))


def test_vanishing_gain_names_the_step():
    with pytest.raises(sd.InfeasibleError, match=r"At step 3 .* b̃\(4\)"):
        assign_poles(FURNACE, [0, 0]).track([1, 1, 5, 5, 5, 5])
    with pytest.raises(sd.InfeasibleError, match="At step 0 "):
        assign_poles(InputOutputModel([-0.5], [0], [[1]], 2), [0, 0, 0]).track([1, 1])
    fading = InputOutputModel([-0.5], [lambda p: 0.3 - 0.1 * p.k])
    with pytest.raises(sd.InfeasibleError, match="At step 2 "):
        assign_poles(fading, [0, 0]).track([1] * 5)


def test_gain_that_changes_sign_warns():
    with pytest.warns(sd.AccuracyWarning, match="At step 1, .* passed through zero"):
        run = assign_poles(FURNACE, [0, 0]).track([6] * 4)
    assert run.y == pytest.approx([0, 6, 6, 6])


def test_unstable_zero_at_rest_warns_and_overflow_is_named():
    with pytest.warns(sd.AccuracyWarning, match="zero at -20 is unstable"):
        design = assign_poles(InputOutputModel([-0.5], [1, 20]), [0.3, 0.2])
    with pytest.warns(sd.AccuracyWarning), pytest.raises(sd.InfeasibleError, match="zeros"):
        design.track([1] * 400)


def test_zero_that_is_unstable_only_at_the_set_point():
    model = InputOutputModel([-0.5], [1, 0.5], [[0, 0.5]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        design = assign_poles(model, [0.3, 0.2])
        design.track([0.5] * 50)
    with pytest.warns(sd.AccuracyWarning, match="At step 4: .* level 2 the zero at -1.5"):
        design.track([0.5] * 4 + [2])


def test_zeros_that_are_unstable_only_by_switching():
    # Each frozen pair has modulus 0.9, but the two in turn grow.
    model = InputOutputModel([-0.5], [1, lambda p: 1.6 * (-1) ** p.k, 0.81])
    with pytest.warns(sd.AccuracyWarning, match="along this path"):
        run = assign_poles(model, [0.3, 0.2]).track([1] * 16)
    assert 100 < np.abs(run.u).max() < 1e6


def test_anti_windup():
    r = [2] * 80
    held = assign_poles(FURNACE, [0.5, 0.5], u_max=0.75).track(r)
    wound = assign_poles(FURNACE, [0.5, 0.5], u_max=0.75, anti_windup=False).track(r)
    assert held.saturated.any()
    assert np.abs(held.u).max() == 0.75
    assert held.y[-1] == pytest.approx(2)
    assert held.y.max() < 2 + 1e-9 < 2.1 < wound.y.max()


def test_uneven_limits_and_the_mirror():
    assert assign_poles(FURNACE, [0, 0], u_max=1).track([-9] * 3).u.min() == -1
    assert assign_poles(FURNACE, [0, 0], u_min=0).track([-9] * 3).u.min() == 0


@pytest.mark.parametrize("method", [assign_poles, fixed_pip, bilinear_compensator])
def test_mismatch_and_disturbances_leave_no_offset(method):
    model = InputOutputModel([-0.8], [0.5], [[-0.05]], 3)
    true = InputOutputModel([-0.83], [0.55], [[-0.04]], 3)
    load, offset = np.repeat([0, 0.3], 150), np.repeat([0, -0.2], 150)
    run = method(model, [0.7] * 4).track(
        [1] * 300, plant=true, input_disturbance=load, output_disturbance=offset
    )
    y, u = run.y - offset, run.u + load
    assert y == pytest.approx(plant_outputs([-0.83], [0.55], [[-0.04]], 3, y, u))
    assert run.deviation > 0.1
    assert run.y[-1] == pytest.approx(1, abs=1e-6)


def test_plant_as_a_function():
    run = assign_poles(FURNACE, [0.5, 0.6]).track(
        [2] * 20, plant=lambda p: 0.9 * p.y(1) + (0.5 - 0.1 * p.y(1)) * p.u(1)
    )
    assert run.y == pytest.approx(linear_response([0.5, 0.6], 1, [2] * 20))


def test_fixed_pip_keeps_an_unstable_zero():
    run = fixed_pip(InputOutputModel([-0.5], [1, 2]), [0.3, 0.2, 0.1]).track([1] * 40)
    unit = linear_response([0.3, 0.2, 0.1], 1, [1] * 40)
    assert run.y == pytest.approx(np.convolve(unit, [1 / 3, 2 / 3])[:40])
    assert run.designed == pytest.approx(run.y)


def test_fixed_pip_is_right_near_its_level_only():
    design = fixed_pip(FURNACE, [0.3, 0.3], level=4)
    assert design.track([4.0001] * 30, level=4).deviation < 1e-7
    assert np.abs(design.track([0.1] * 8).y).max() > 10


def test_compensator_is_exact_only_without_delay():
    assert bilinear_compensator(FURNACE, [0.3, 0.3], level=4).track([2] * 30).deviation < 1e-12
    delayed = InputOutputModel([-0.9], [0.5], [[-0.1]], 3)
    assert bilinear_compensator(delayed, [0.6] * 4, level=2).track([2] * 30).deviation > 0.01


def test_compensator_scales_a_linear_law():
    model = InputOutputModel([-0.9], [0.5], [[-0.1]], 2)
    run = bilinear_compensator(model, [0.6] * 3, level=1).track([2] * 15)
    f, g, k = assign_poles(InputOutputModel([-0.9], [0.4], None, 2), [0.6] * 3).gains()
    v = run.u * (0.5 - 0.1 * run.y) / 0.4
    assert v[1:] == pytest.approx((-f * run.y - k * np.cumsum(2 - run.y))[1:] - g * v[:-1])


def test_plot_and_print(tmp_path):
    design = assign_poles(FURNACE, [0.5, 0.6], u_max=2)
    run = design.track([1] * 9)
    top, bottom = run.plot(path=tmp_path / "run.png")
    assert top.lines[-1].get_ydata() == pytest.approx(run.y)
    assert bottom.lines[-1].get_ydata() == pytest.approx(run.u)
    assert "with anti-windup" in repr(design)
    assert "9 steps" in repr(run)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: assign_poles(FURNACE, [0.5]), "got 1, but 2"),
        (lambda: assign_poles(FURNACE, [0.5, 0.1j]), "no conjugate"),
        (lambda: assign_poles(FURNACE, [0.5, 1]), "unit circle"),
        (lambda: assign_poles([1], [0, 0]), "InputOutputModel"),
        (lambda: assign_poles(FURNACE, [0, 0], u_min=2, u_max=1), "below u_max"),
        (lambda: assign_poles(FURNACE, [0, 0]).track([]), "flat list"),
        (lambda: assign_poles(FURNACE, [0, 0]).track(1), "each step"),
        (lambda: assign_poles(FURNACE, [0, 0]).track([1, np.nan]), "NaN"),
        (lambda: assign_poles(FURNACE, [0, 0]).track([1] * 3, plant=3), "plant must"),
        (lambda: assign_poles(FURNACE, [0, 0]).track([1] * 3, input_disturbance=[1, 2]), "2 sam"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(sd.InputError, match=message):
        call()
