from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import sosdesign as sd
from sosdesign.linear import Disk, h2_feedback, hinf_feedback, mixed_feedback

pytestmark = pytest.mark.filterwarnings("error::sosdesign.AccuracyWarning")
RNG = np.random.default_rng(5)
A, B, E = RNG.normal(size=(3, 3)), RNG.normal(size=(3, 2)), RNG.normal(size=(3, 2))
C, D = RNG.normal(size=(4, 3)), RNG.normal(size=(4, 2))
UNITS = np.array([1e-4, 1, 1e4])
SCALED = A * UNITS / UNITS[:, None], B / UNITS[:, None]


def swept_peak(K, F, discrete):
    w = np.linspace(0, np.pi, 4000)
    s = np.exp(1j * w) if discrete else 1j * np.tan(w / 2)
    G = (C - D @ K) @ np.linalg.solve(s[:, None, None] * np.eye(3) - A + B @ K, E) + F
    return np.linalg.svd(G, compute_uv=False).max()


@pytest.mark.parametrize("discrete", [False, True])
def test_h2_is_the_riccati_gain_by_either_route(discrete):
    K, P, _ = (control.dlqr if discrete else control.lqr)(A, B, C.T @ C, D.T @ D, C.T @ D)
    channel = {"E": E / UNITS[:, None], "C": C * UNITS, "D": D, "discrete": discrete}
    # A polytope of one plant twice goes through the LMI.
    for plant, tolerance in (SCALED[0], 1e-9), ([SCALED[0]] * 2, 2e-3):
        result = h2_feedback(plant, SCALED[1], **channel)
        assert np.allclose(result.K / UNITS, K, rtol=0, atol=tolerance * np.abs(K).max())
        assert result.norm == pytest.approx(np.trace(E.T @ P @ E) ** 0.5, rel=1e-4)
        assert result.bound == pytest.approx(result.norm, rel=1e-4)


def test_h2_in_a_region():
    system = control.ss(A, B, np.eye(3), 0, True)
    result = h2_feedback(system, region=Disk(0.2))
    closed = A - B @ result.K
    gramian = solve_discrete_lyapunov(closed, np.eye(3))
    assert np.abs(np.linalg.eigvals(closed)).max() < 0.2
    assert result.norm**2 == pytest.approx(np.trace((np.eye(3) + result.K.T @ result.K) @ gramian))
    assert h2_feedback(system).norm < result.norm <= result.bound
    result.verify()


def test_h2_with_a_free_input_keeps_a_finite_gain():
    # With x₂ as a free input to ẋ₁ = x₂ + w, the Riccati equation gives the norm 1.
    result = h2_feedback([[0, 1], [0, 0]], [0, 1], E=[1, 0], C=np.eye(2), D=0)
    assert 1 <= result.norm <= 1.01
    assert np.abs(result.K).max() < 1e4


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("region", [None, Disk(0.4, -0.5)])
def test_hinf_bound_agrees_with_a_frequency_sweep(discrete, region):
    F = 0.3 * np.ones((4, 2))
    result = hinf_feedback(
        *SCALED, E=E / UNITS[:, None], C=C * UNITS, D=D, F=F, region=region, discrete=discrete
    )
    assert result.norm == pytest.approx(swept_peak(result.K / UNITS, F, discrete), rel=1e-4)
    assert result.norm <= result.bound
    if region is None:
        assert result.bound < 1.006 * result.norm
    else:
        assert np.abs(np.linalg.eigvals(A - B @ (result.K / UNITS)) + 0.5).max() < 0.4


def test_hinf_closed_form():
    # ẋ = −x + u + w with z = (x, u) has the norm √(1 + k²)/(1 + k), least at k = 1.
    assert hinf_feedback(-1, 1, slack=0).K[0, 0] == pytest.approx(1, abs=0.01)
    assert hinf_feedback(-1, 1).bound == pytest.approx(1.005 / 2**0.5, rel=1e-4)
    assert 1 / 3 <= hinf_feedback(-1, 1, gamma=10**0.5 / 4).K[0, 0] < 0.35
    with pytest.raises(sd.InfeasibleError, match="least is 0.7071"):
        hinf_feedback(-1, 1, gamma=0.7)


def test_norm_with_no_least_value_warns():
    with pytest.warns(sd.AccuracyWarning, match="had not settled"):
        hinf_feedback(1, 1, C=1, D=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: h2_feedback(A, B, C=C), sd.InputError, "both C and D"),
        (lambda: h2_feedback(A, B, C=C, D=D.T), sd.InputError, "must be 4×2"),
        (lambda: h2_feedback(A, B, E=0 * E), sd.InputError, "E is zero"),
        (lambda: h2_feedback(control.ss(1, 1, 1, 0), discrete=True), sd.InputError, "contradicts"),
        (lambda: h2_feedback(np.eye(2), [1, 1]), sd.InfeasibleError, "uncontrollable"),
        (lambda: hinf_feedback(1, 1, region=Disk(1, 2)), sd.InfeasibleError, "empty"),
    ],
)
def test_named_causes(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("design", [h2_feedback, hinf_feedback])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("plant", [A, [A, 1.02 * A]])
def test_a_bound_below_the_norm_fails_the_exact_check(design, discrete, plant):
    result = design(plant, B, E=E, C=C, D=D, discrete=discrete)
    result.verify()
    for change in {"bound": 0.9999 * result.norm}, {"X_bound": result.X_bound / 100}:
        with pytest.raises(sd.VerificationError, match="norm of at most"):
            replace(result, **change).verify()


def test_polytope_in_the_channel():
    # The worst vertex is ẋ = −x + u + 2w with z = (3x, 4u), whose best gain is 1/4.
    channel = {"E": [[[1]], [[2]]], "C": [[[1], [0]], [[3], [0]]], "D": [[[0], [1]], [[0], [4]]]}
    h2 = h2_feedback(-1, 1, **channel)
    assert (h2.K.item(), h2.bound) == pytest.approx((0.25, 4), rel=2e-3)
    # Its peak gain, 2·√(9 + 16k²)/(1 + k), is least at k = 9/16.
    assert hinf_feedback(-1, 1, **channel).bound == pytest.approx(1.005 * 4.8, rel=1e-3)
    with pytest.raises(sd.InputError, match="3 matrices A and B but 2 matrices E"):
        h2_feedback([[[-1]]] * 3, 1, **channel)


@pytest.mark.parametrize("discrete", [False, True])
def test_mixed_design(discrete):
    F, region = np.zeros((4, 2)), Disk(0.9 if discrete else 20)
    peak = {"E": E, "region": region, "discrete": discrete}
    gamma = 1.002 * hinf_feedback(A, B, C=C, D=D, **peak).bound
    free = h2_feedback(A, B, **peak)
    assert swept_peak(free.K, F, discrete) > gamma
    result = mixed_feedback(A, B, gamma=gamma, C_inf=C, D_inf=D, **peak)
    assert swept_peak(result.K, F, discrete) <= result.hinf_bound <= gamma
    assert free.norm < result.norm <= result.bound
    assert np.linalg.eigvals(A - B @ result.K) in region
    result.verify()
    with pytest.raises(sd.VerificationError, match="H∞ norm"):
        replace(result, hinf_bound=0.999 * result.hinf_norm).verify()
    with pytest.raises(sd.InfeasibleError, match="the least is"):
        mixed_feedback(A, B, gamma=gamma / 2, C_inf=C, D_inf=D, **peak)


def test_mixed_design_with_a_loose_bound_is_the_h2_optimum():
    assert mixed_feedback(-1, 1, gamma=10).K.item() == pytest.approx(2**0.5 - 1)
