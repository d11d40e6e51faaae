import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sosdesign as sd

x, y, z = sp.symbols("x y z")
VAN_DER_POL = [-y, x + (x**2 - 1) * y]
ELLIPSE = 1.5 * x**2 - x * y + y**2
U = ((x + 2 * y) ** 2 + (3 * x + 4 * y) ** 2) * ((x - 2 * y) ** 2 + (3 * x - 4 * y) ** 2)


def rise(region):
    if region.discrete:
        return region.V.subs(dict(zip(region.x, region.f)), simultaneous=True) - region.V
    return sum(region.V.diff(state) * f_i for state, f_i in zip(region.x, region.f))


@pytest.fixture(scope="module")
def ellipse():
    return sd.region_of_attraction(VAN_DER_POL, [x, y], ELLIPSE)


@pytest.mark.parametrize(
    ("f", "V", "discrete", "low", "high"),
    [
        ([-x + x**3], x**2, False, 0.999, 1),
        ([-x + x**3], 1e-8 * x**2, False, 0.999e-8, 1e-8),
        ([-x + x**3], 1e8 * x**2, False, 0.999e8, 1e8),
        ([x / 2 + x**3], x**2, True, 0.499, 0.5),
        (VAN_DER_POL, ELLIPSE, False, 2.30, 2.3045),
        ([(U - 1) * U.diff(x), (U - 1) * U.diff(y)], x**2 + y**2, False, 0.0495, 0.05),
        ([-x * (1 - x**2) ** 2], x**2, False, 0.999, 1),
        ([-(x**3) + x**5, -y], x**2 + y**2, False, 0.999, 1),
        ([-x + x**3, -y], x**4 + y**2, False, 0.999, 1),
        ([-x + x**2], x**4, False, 0.999, 1),
        ([-x + y * z**2, -y + x * y, -z], x**2 + y**2 + z**2, False, 4.91, 4.92),
    ],
)
def test_the_level_of_a_given_v(f, V, discrete, low, high):
    states = [x, y, z][: len(f)]
    region = sd.region_of_attraction(f, states, V, discrete)
    assert region.V == V and low <= region.gamma < high and region.verify()
    assert region.gamma < region.ceiling <= high * (1 + 1e-9)
    exact = replace(region, V=sp.nsimplify(V, rational=True))
    witness = dict(zip(states, map(sp.Rational, region.witness)))
    assert rise(exact).subs(witness) >= 0 and exact.V.subs(witness) <= sp.Rational(region.ceiling)


def test_a_fall_that_touches_zero_at_an_irrational_state():
    region = sd.region_of_attraction(-x * (2 - x**2) ** 2, x, x**2)
    # ẋ vanishes at x² = 2.
    assert 1.99 < region.gamma < 2


def test_a_free_v_is_clearly_larger_in_any_units(ellipse):
    assert ellipse.volume == pytest.approx(np.pi * ellipse.gamma / 1.25**0.5)
    f = [-y / 10**6, 10**6 * x + (10**6 * x**2 - 1) * y]
    region = sd.region_of_attraction(f, [x, y], degree=4)
    # Van der Pol's limit cycle for μ = 1 encloses an area of 13.722, by quadrature along it.
    assert 1.7 * ellipse.volume < region.volume < 13.73 and sp.Poly(region.V).total_degree() == 4
    box = np.random.default_rng(0).uniform(-3, 3, (100_000, 2)) * [1e-3, 1e3]
    inside = box[region.contains(box)]
    assert 36 * len(inside) / len(box) == pytest.approx(region.volume, rel=0.02)
    assert (sp.lambdify([x, y], rise(region))(*inside.T) < 0).all()
    field = sp.lambdify([sp.Dummy(), [x, y]], f)
    end = solve_ivp(field, [0, 40], inside[inside[:, 0].argmax()], rtol=1e-8, atol=1e-12).y[:, -1]
    assert np.abs(end * [1e3, 1e-3]).max() < 1e-3


def test_a_free_v_in_discrete_time_is_deterministic():
    f = [y / 2 + x**2, -0.3 * x + x * y]
    first, second = (sd.region_of_attraction(f, [x, y], discrete=True, iterations=2) for _ in "ab")
    assert (first.V, first.gamma) == (second.V, second.gamma)
    assert first.volume > sd.region_of_attraction(f, [x, y], discrete=True, iterations=0).volume
    assert sd.validate(first, samples=2000).ok


@pytest.mark.parametrize(
    ("f", "options"),
    [
        ([-(x**3), -y], {}),
        ([0.5 * x + y, -0.3 * y], {"discrete": True}),
        ([y, -x - x**3 - y], {"degree": 4}),
        ([10 * (y - x), 0.1 * x - y - x * z, x * y - 2.7 * z], {}),
    ],
)
def test_the_whole_space(f, options):
    region = sd.region_of_attraction(f, [x, y, z][: len(f)], **options)
    assert region.gamma == region.ceiling == region.volume == np.inf and region.witness is None
    assert sd.validate(region, samples=2000).ok and "whole space" in repr(region)


def test_a_stable_system_with_no_polynomial_global_v_is_not_called_global():
    # Ahmadi, Krstic and Parrilo's system.
    assert sd.region_of_attraction([-x + x * y, -y], [x, y], iterations=3).gamma < np.inf


def test_verify_and_validate_catch_a_changed_claim(ellipse):
    assert sd.validate(ellipse, samples=2000).ok
    wider = replace(ellipse, gamma=2.31)
    state = sd.validate(wider, samples=2000).counterexample
    assert wider.contains(state) and rise(wider).subs(dict(zip((x, y), state))) > 0
    for false in (wider, replace(ellipse, V=x**2 + y**2), replace(ellipse, discrete=True)):
        with pytest.raises(sd.VerificationError):
            false.verify()


def test_the_certificate_is_saved_and_the_region_pickled(ellipse, tmp_path):
    pickle.loads(pickle.dumps(ellipse)).certificate.save(tmp_path / "c.json")
    (g,) = sd.sos.load_certificate(tmp_path / "c.json").decompositions[1].ge
    assert g.subs({x: 0, y: 0}) >= sp.Rational(ellipse.gamma)


def test_an_irrational_coefficient_is_rounded_aloud():
    with pytest.warns(sd.AccuracyWarning, match="pi"):
        region = sd.region_of_attraction([-sp.pi * x + x**3], [x], x**2)
    assert 3.14 < region.gamma < np.pi and not region.f[0].has(sp.pi)


@pytest.mark.parametrize(
    ("f", "V", "error", "message"),
    [
        ([x, -y], None, sd.InfeasibleError, "unstable.*eigenvalue 1"),
        ([x**3, -y], x**2 + y**2, sd.InfeasibleError, "unstable"),
        ([y, -x], None, sd.InfeasibleError, "marginal"),
        ([1e-11 - x, -y], None, sd.InputError, "no equilibrium"),
        ([-x + 10 * y, -y], x**2 + y**2, sd.InfeasibleError, "no Lyapunov function"),
        ([y, -x - y], x**2 + y**2, sd.InfeasibleError, "LaSalle"),
        (VAN_DER_POL, x**2, sd.InputError, "not positive definite"),
        (VAN_DER_POL, x**2 + y**2 - x**4, sd.InputError, "not positive definite"),
        (VAN_DER_POL, ELLIPSE + 1, sd.InputError, "0 at the origin"),
        ([-sp.floor(x), -y], None, sd.InputError, r"floor\(x\)"),
        ([-z * x, -y], None, sd.InputError, "z was never declared"),
        ([-x], None, sd.InputError, "each state needs one"),
    ],
)
def test_errors_name_the_cause(f, V, error, message):
    with pytest.raises(error, match=message):
        sd.region_of_attraction(f, [x, y], V)


def test_a_broken_solver_is_never_read_as_no_answer(monkeypatch):
    def broken(*_, **__):
        raise sd.SolverError("broke down")

    monkeypatch.setattr("sosdesign._gram.program.solve", broken)
    program = sd.sos.Program(x)
    t = program.parameter()
    program.require_sos(x**2 - t)
    for call in (
        lambda: sd.region_of_attraction(VAN_DER_POL, [x, y], ELLIPSE),
        lambda: sd.region_of_attraction(VAN_DER_POL, [x, y]),
        lambda: sd.sos.is_sos(x**4 - x + 1),
        lambda: sd.sos.lower_bound(x**4 - x, [1 - x**2]),
        lambda: program.bisect(t, -2, -1, tolerance=0.1),
    ):
        with pytest.raises(sd.SolverError):
            call()


def test_options_are_checked():
    with pytest.raises(sd.InputError, match="even"):
        sd.region_of_attraction(VAN_DER_POL, [x, y], degree=3)
    states = sp.symbols("x:20")
    with pytest.raises(sd.InputError, match="GB.*Lower the degree of V"):
        sd.region_of_attraction([-s + states[0] ** 5 for s in states], states, degree=6)


def test_figures(ellipse, tmp_path):
    axes = ellipse.plot(states=(y, x), path=tmp_path / "plane.svg")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("y", "x")
    assert axes.lines[-1].get_xydata()[0] == pytest.approx(ellipse.witness[::-1])
    line = sd.region_of_attraction([-x + x**3], [x], 3 * x**2).plot(path=tmp_path / "line.svg")
    state, change = line.lines[0].get_data()
    assert change == pytest.approx(6 * state * (state**3 - state))
    with pytest.raises(sd.InputError, match="two of"):
        ellipse.plot(states=(x, z))


def test_a_coefficient_that_nearly_cancels_keeps_its_sign():
    slope = sp.pi - sp.Rational(314159265358979323846, 10**20)
    with pytest.warns(sd.AccuracyWarning), pytest.raises(sd.InfeasibleError, match="unstable"):
        sd.region_of_attraction([slope * x - x**3], [x], x**2)
