"""A discrete system is never read as a continuous one."""

import control as ct
import numpy as np
import pytest

import sosdesign as sd
from sosdesign import process as pc

LAG, PI = pc.Process.from_lags(1, [2], delay=1), pc.PID.ideal(1, 2)
SAMPLED = ct.tf(0.5, [1, -0.5], 0.1)
CONTINUOUS_ONLY = {
    **{
        name: getattr(pc, name)
        for name in (
            "Process", "adjust_pid", "half_rule", "integrator_pi", "reference_feedforward", "simc",
            "ultimate_gain", "ziegler_nichols",
        )
    },
    "direct_synthesis": lambda G: pc.direct_synthesis(G, 1),
    "pole_placement_pi": lambda G: pc.pole_placement_pi(G, 1),
    "theta_method": lambda G: pc.theta_method(G, 0.1),
    "feedforward's process": lambda G: pc.disturbance_feedforward(G, LAG),
    "feedforward's disturbance": lambda G: pc.disturbance_feedforward(LAG, G),
    "SmithPredictor": lambda G: pc.SmithPredictor(G, PI),
    "modified": lambda G: pc.SmithPredictor.modified(G, PI),
    "AstromPredictor": lambda G: pc.AstromPredictor(G, 1, 1),
    "compare": lambda G: pc.compare(G, {"PI": PI}, 1),
    "simulate_loop": lambda G: pc.simulate_loop(G, PI, 1),
    "disturbance_model": lambda G: pc.simulate_loop(LAG, PI, 1, disturbance_model=G),
    "loop's feedforward": lambda G: pc.simulate_loop(LAG, PI, 1, reference_feedforward=G),
    "process in series": lambda G: LAG * G,
    "PID in series": lambda G: PI * G,
}  # fmt: skip


@pytest.mark.parametrize("call", CONTINUOUS_ONLY.values(), ids=CONTINUOUS_ONLY)
@pytest.mark.parametrize("system", [SAMPLED, ct.ss(0.5, 1, 1, 0, True)], ids=["tf", "ss"])
def test_what_needs_continuous_time_refuses(call, system):
    with pytest.raises(sd.InputError, match="is discrete"):
        call(system)


def test_the_rest_keep_the_sampling_time():
    # The mode halves at each sample, and the loop reaches −1/3 at z = −1.
    assert pc.time_constants(SAMPLED) == pytest.approx([0.1 / np.log(2)])
    found = pc.margins(SAMPLED)
    assert (found.gain, found.gain_frequency) == pytest.approx((3, np.pi / 0.1))
    assert pc.canonical_form(SAMPLED, "observer").system.dt == 0.1
    assert pc.delay_states(SAMPLED, 2).dt == 0.1
    assert pc.simulate_loop(LAG, SAMPLED, 1).t[1] == 0.1


def test_a_controller_is_run_only_at_its_own_sampling_time():
    with pytest.raises(sd.InputError, match="sampled at 0.1"):
        pc.simulate_loop(LAG, SAMPLED, 10, dt=0.2)
    unknown = ct.tf(0.5, [1, -0.5], True)
    with pytest.raises(sd.InputError, match="needs its sampling time"):
        pc.simulate_loop(LAG, unknown, 10)
    with pytest.raises(sd.InputError, match="needs its sampling time"):
        pc.compare(LAG, {"unknown": unknown}, 10)


def test_a_nonlinear_system_is_not_taken_for_a_function():
    system = ct.nlsys(lambda t, x, u, params: x / 2 + u, None, states=1, inputs=1, dt=0.1)
    with pytest.raises(sd.InputError, match="use control.linearize"):
        pc.linearize(system, 0, 0)
    with pytest.raises(sd.InputError, match="of type NonlinearIOSystem"):
        pc.theta_method(system, 0.1)
