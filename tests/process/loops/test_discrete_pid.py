from copy import deepcopy

import numpy as np
import pytest
from scipy.signal import lfilter

import sosdesign as sd
from sosdesign.process import PID, DiscretePID

GAINS = PID.ideal(2, 5, 0.7)
FILTERED = PID.ideal(-3, 2, 0.4, filter_time=0.3)
forms = pytest.mark.parametrize("form", ["absolute", "velocity"])


def signals(count=30):
    return np.random.default_rng(0).normal(size=(count, 2))


@forms
@pytest.mark.parametrize(
    ("integration", "g0", "g1"), [("euler", 2, -1.96), ("trapezoid", 2.02, -1.98)]
)
def test_equations_10_31_and_10_36(form, integration, g0, g1):
    r, y = signals().T
    pid = DiscretePID(GAINS, 0.1, form=form, integration=integration)
    u, e = [pid.step(*pair) for pair in zip(r, y)], r - y
    assert np.diff(u)[1:] == pytest.approx(g0 * e[2:] + g1 * e[1:-1] - 14 * np.diff(y, 2))


def test_the_derivative_filter_and_the_kick():
    e = np.r_[0, np.ones(9)]
    gains = PID(kd=2, filter_time=0.3)
    on_error, on_y = DiscretePID(gains, 0.1, derivative_on="error"), DiscretePID(gains, 0.1)
    assert [on_error.step(x, 0) for x in e] == pytest.approx(lfilter([2, -2], [0.4, -0.3], e))
    assert [on_y.step(x, 0) for x in e] == [0] * 10


@forms
@pytest.mark.parametrize("gains", [PID.ideal(1, 2), PID.ideal(-1, 2), PID(ki=1)])
def test_no_windup(form, gains):
    pid = DiscretePID(gains, 0.1, form=form, u_min=-2, u_max=2)
    held = [pid.step(1, 0) for _ in range(500)]
    assert np.abs(held).max() == pytest.approx(2) == abs(held[-1])
    assert abs([pid.step(-0.01, 0) for _ in range(2)][-1]) < 2


@forms
@pytest.mark.parametrize("gains", [GAINS, FILTERED, PID(kp=3)])
def test_transfer_from_manual_is_bumpless(form, gains):
    pid = DiscretePID(gains, 0.1, form=form)
    free = DiscretePID(gains, 0.1)
    pid.manual(0.37)
    for pair in signals(10):
        assert pid.step(*pair) == 0.37
        free.step(*pair)
    pid.automatic()
    u, unswitched = np.array([(pid.step(*pair), free.step(*pair)) for pair in signals()]).T
    assert u[0] == 0.37
    assert np.diff(u) == pytest.approx(np.diff(unswitched), abs=1e-12)


@forms
def test_a_change_of_parameters_is_bumpless(form):
    pid = DiscretePID(GAINS, 0.1, form=form)
    for pair in signals():
        pid.step(*pair)
    old = deepcopy(pid)
    pid.retune(PID.ideal(7, 1))
    u = pid.step(1, 0.2)
    assert u == old.step(1, 0.2)
    assert pid.step(1, 0.2) - u == pytest.approx(7 * 0.1 * 0.8, abs=1e-12)


def test_a_bad_sample_is_refused_and_leaves_the_state_whole():
    pid, twin = DiscretePID(GAINS, 0.1, u0=1), DiscretePID(GAINS, 0.1, u0=1)
    assert pid.step(0, 0) == twin.step(0, 0) == 1
    with pytest.raises(sd.InputError, match="NaN"):
        pid.step(1.0, np.nan)
    assert pid.step(1, 2) == twin.step(1, 2)
    with pytest.raises(sd.InputError, match="below u_max"):
        DiscretePID(GAINS, 0.1, u_min=1, u_max=0)
