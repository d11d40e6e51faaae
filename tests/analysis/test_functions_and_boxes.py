import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sosdesign as sd

pytestmark = pytest.mark.filterwarnings("error")
x, y = sp.symbols("x y")
PENDULUM = [y, -sp.sin(x) - y / 2]
FEW = {"samples": 2000}


@pytest.mark.parametrize(
    ("f", "discrete", "edge"),
    [
        (-sp.sin(x), False, np.pi),
        (-x * sp.cos(x), False, np.pi / 2),
        (x * (sp.exp(x) - 3), False, np.log(3)),
        (-x + 3 * x**2 / (1 + x**2), False, (3 - 5**0.5) / 2),
        (2.1 * x * sp.tanh(x), True, np.arctanh(1 / 2.1)),
    ],
)
def test_the_level_reaches_the_first_state_at_which_the_true_function_fails(f, discrete, edge):
    region = sd.region_of_attraction([f], [x], x**2, discrete, x_max=4)
    assert 0.99 * edge**2 < region.gamma < edge**2 <= region.ceiling < 1.001 * edge**2
    assert region.verify() and sd.validate(region, **FEW)
    wider = replace(region, gamma=edge**2 * (1 + 1e-9))
    assert abs(sd.validate(wider, **FEW).counterexample) == pytest.approx([edge])
    assert "NOT PROVED" in str(wider)


def test_a_free_v_of_a_pendulum_holds_only_states_that_come_to_rest(tmp_path):
    first = sd.region_of_attraction(PENDULUM, [x, y], x_max={x: 4}, iterations=0)
    region = sd.region_of_attraction(PENDULUM, [x, y], x_max={"x": 4}, iterations=3)
    assert region.volume > 1.5 * first.volume and not region.contains([np.pi, 0])
    states = np.random.default_rng(0).uniform(-5, 5, (3000, 2))
    inside, field = states[region.contains(states)], sp.lambdify([sp.Dummy(), [x, y]], PENDULUM)
    for start in inside[inside.argmax(axis=0)]:
        assert np.abs(solve_ivp(field, [0, 60], start, rtol=1e-6).y[:, -1]).max() < 1e-3
    pickle.loads(pickle.dumps(region)).certificate.save(tmp_path / "c.json")
    assert sd.sos.load_certificate(tmp_path / "c.json").verify()
    # A polynomial that is close to the sine does not inherit its proof, nor does another function.
    for other in (-(x - x**3 / 6), -sp.tanh(x), 1e-30 - sp.sin(x)):
        with pytest.raises(sd.VerificationError):
            replace(region, f=(y, other - y / 2)).verify()


@pytest.mark.parametrize("angle", [sp.pi / 6, 0.4])
def test_an_equilibrium_that_holds_only_to_rounding_is_made_exact_aloud(angle):
    with pytest.warns(sd.AccuracyWarning, match="rounded expression") as caught:
        region = sd.region_of_attraction([sp.sin(angle) - sp.sin(x + angle)], [x], x**2, x_max=3)
    assert caught[0].filename == __file__ and region.f[0].subs(x, 0) == 0
    assert region.ceiling == pytest.approx(float(np.pi - 2 * angle) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("V", "box", "ceiling"),
    [
        (x**2 + y**2, {"x_max": [2, None]}, 4),
        (x**2 + x * y + y**2, {"x_max": 3, "x_min": {y: -1}}, 0.75),
        (x**4 + y**2, {"x_max": {x: 2}}, 16),
    ],
)
def test_a_state_box_stops_a_region_that_would_be_the_whole_space(V, box, ceiling):
    region = sd.region_of_attraction([-x, -y], [x, y], V, **box)
    assert region.ceiling == pytest.approx(ceiling) and 0.999 * ceiling < region.gamma < ceiling
    assert "the state box ends" in str(region) and sd.validate(region, **FEW)
    narrower = replace(region, x_min=region.x_min * 0.99)
    assert "NOT PROVED" in str(narrower) and not sd.validate(narrower, **FEW).box


def test_a_free_v_fills_its_box():
    region = sd.region_of_attraction([-x, -y], [x, y], x_max=[1, 2])
    assert 0.99 * 2 * np.pi < region.volume < 2 * np.pi


@pytest.mark.parametrize(
    ("f", "options", "error", "message"),
    [
        (PENDULUM, {"x_max": {y: 1}, "degree": 4}, sd.InputError, r"sin\(x\).*x needs limits"),
        ([-x / (1 - x), -y], {"x_max": 2, "degree": 4}, sd.InputError, "pole.*near x = 1"),
        ([-(sp.sin(x) ** 2) / x, -y], {"x_max": 2}, sd.InputError, "pole"),
        ([-sp.sin(sp.Symbol("k") * x), -y], {"x_max": 2}, sd.InputError, "k was never declared"),
        ([sp.cos(x), -y], {"x_max": 2}, sd.InputError, "no equilibrium"),
        ([sp.sin(x), -y], {"x_max": 2}, sd.InfeasibleError, "unstable"),
        ([y, -sp.sin(x)], {"x_max": 2}, sd.InfeasibleError, "marginal"),
        (PENDULUM, {"x_max": 2, "V": x**2 + y**2}, sd.InfeasibleError, "LaSalle"),
        (PENDULUM, {"x_max": 2, "discrete": True, "degree": 4}, sd.InputError, "only a quadratic"),
        (PENDULUM, {"x_max": {"z": 1}}, sd.InputError, "z, which is no state"),
        (PENDULUM, {"x_max": 2, "x_min": 1}, sd.InputError, "exclude zero"),
    ],
)
def test_errors_name_the_cause(f, options, error, message):
    with pytest.raises(error, match=message):
        sd.region_of_attraction(f, [x, y], **options)


def test_a_box_that_the_region_never_touches_changes_nothing():
    f = [-y, x + (x**2 - 1) * y]
    free, boxed = (sd.region_of_attraction(f, [x, y], degree=4, x_max=b) for b in (None, 100))
    assert boxed.volume == pytest.approx(free.volume, rel=0.01)


def test_a_lopsided_pendulum_in_a_lopsided_box():
    f = [y, -y / 2 - sp.sin(x + sp.pi / 3) + sp.sin(sp.pi / 3)]
    with pytest.warns(sd.AccuracyWarning):
        region = sd.region_of_attraction(
            f, [x, y], degree=4, iterations=4, x_min=[-2, -3], x_max=[3, 1.5]
        )
    # The saddle is at π − 2π/3.
    assert region.verify() and region.contains([0.7, 0]) and not region.contains([np.pi / 3, 0])


def test_a_polynomial_that_was_trimmed_in_floats_is_made_exact_aloud():
    with pytest.warns(sd.AccuracyWarning, match="1e-16, which is zero to rounding"):
        region = sd.region_of_attraction([1e-16 - x + x**3], [x], x**2)
    assert region.f[0].subs(x, 0) == 0 and 0.999 < region.gamma < 1
