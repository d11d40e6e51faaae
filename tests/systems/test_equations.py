import math

import control
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import sosdesign as sd

i, v, d, R = sympy.symbols("i v d R")
L, C, E, r = 2e-4, 5e-4, 12, 0.1
BOOST = [(E - (1 - d) * v) / L, ((1 - d) * i - v / 10) / C]
OPTIONS = {"continuous": True, "dt": 1e-5, "u_min": 0, "u_max": 0.9}


def boost(x, u):
    return [(E - (1 - u[0]) * x[1]) / L, ((1 - u[0]) * x[0] - x[1] / 10) / C]


def boost_in_floats(x, u):
    rate = np.zeros(2)
    rate[:] = boost(x, u)
    return rate


@pytest.mark.parametrize("f", [BOOST, sympy.Matrix(BOOST), boost, boost_in_floats])
@pytest.mark.parametrize(
    "point", [{"x_eq": {v: 30}}, {"x_eq": [None, 30]}, {"u_eq": 0.6}, {"x_eq": [7.5, 30]}]
)
def test_a_boost_converter_has_its_textbook_model(f, point):
    plant = sd.from_equations(f, [i, v], [d], x_max={"i": 20}, x_min=[0, None], **OPTIONS, **point)
    assert (plant.state_names, plant.input_names) == (("i", "v"), ("d",))
    assert [*plant.x_eq, *plant.u_eq] == pytest.approx([7.5, 30, 0.6], rel=1e-12)
    model = plant.continuous
    assert pytest.approx(np.array([[0, -0.4 / L], [0.4 / C, -0.1 / C]]), rel=1e-12) == model.A
    assert model.B.ravel() == pytest.approx([30 / L, -7.5 / C], rel=1e-12)
    assert model.N[0] == pytest.approx(np.array([[0, 1 / L], [-1 / C, 0]]), rel=1e-12)
    assert [*plant.u_min, *plant.u_max] == pytest.approx([-0.6, 0.3])
    assert [*plant.x_min, *plant.x_max] == pytest.approx([-7.5, -np.inf, 12.5, np.inf])
    assert plant.u_eq + plant.u_max <= 0.9


def test_two_operating_points_are_not_guessed_between():
    lossy = [BOOST[0] - r * i / L, BOOST[1]]
    # The power balances where E i − r i² = v² / R.
    low, high = sorted(np.roots([r, -E, 30**2 / 10]))
    with pytest.raises(sd.InputError, match="2 operating points with v = 30"):
        sd.from_equations(lossy, [i, v], [d], continuous=True, dt=1e-5, x_eq={v: 30})
    for choice, current in (({"near": {i: 100}}, high), ({"near": {d: 0.5}}, low), (OPTIONS, low)):
        options = {"continuous": True, "dt": 1e-5} | choice
        plant = sd.from_equations(lossy, [i, v], [d], x_eq={v: 30}, **options)
        assert plant.x_eq[0] == pytest.approx(current)


@given(st.integers(1, 3), st.integers(1, 2), st.integers(0, 1000))
def test_the_shifted_plant_moves_like_the_equations_in_any_units(n, m, seed):
    rng = np.random.default_rng(seed)
    A, B, N = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(m, n, n))
    x0, u0, unit = rng.normal(size=n), rng.normal(size=m), 10 ** rng.uniform(-3, 3, n)

    def part(x, u):
        return A @ x + B @ u + u @ (N @ x)

    def f(x, u):
        return unit * (part(np.asarray(x, float) / unit, u) - part(x0, u0) + x0)

    x_eq, u_eq = [unit[0] * x0[0]] + [None] * (n - 1), [None, *u0[1:]]
    plant = sd.from_equations(f, n, m, x_eq=x_eq, u_eq=u_eq, near={"u1": u0[0]})
    assert plant.x_eq / unit == pytest.approx(x0, abs=1e-7)
    x, u = unit * rng.normal(size=n), rng.normal(size=m)
    ahead = plant.x_eq + plant.step(x - plant.x_eq, u - plant.u_eq)
    assert ahead / unit == pytest.approx(f(x, u) / unit, abs=1e-7)


def test_parameters_functions_of_time_and_hidden_bilinear_forms():
    q = sympy.Function("q")(sympy.Symbol("t"))
    f = R * q * (sympy.sin(d) ** 2 + sympy.cos(d) ** 2) + (q + d) ** 2 - q**2 - d**2
    plant = sd.from_equations(f, q, d, parameters={"R": 0.5})
    assert (plant.A.item(), plant.B.item(), plant.N.item()) == (0.5, 0, 2)
    assert plant.state_names == ("q",)


def test_a_state_at_rest_is_exactly_zero():
    plant = sd.from_equations(
        [v, 3 * d - 9.81 - v * d], [i, v], [d], x_eq={i: 2}, **OPTIONS | {"u_max": 5}
    )
    assert plant.x_eq.tolist() == [2, 0]
    assert plant.u_eq == pytest.approx([9.81 / 3])


@pytest.mark.parametrize(
    "f, message",
    [
        ([v, sympy.erf(i) + d], r"erf\(i\)"),
        ([v, sympy.sqrt(i) + d], "has a pole, no value or no finite slope"),
        (lambda x, u: [x[1], math.sin(x[0]) + u[0]], "equation of v has a term nonlinear in i"),
        (lambda x, u: [x[1], np.sin(u[0]) if u[0] else 0], "nonlinear in d"),
        (lambda x, u: [x[1], max(x[0], 0)], "nonlinear in i"),
        (lambda x, u: [float(x[0] * x[1]), u[0]], r"a term in i\*v"),
        (lambda x: x, "raised TypeError"),
        ([v, R * d], "holds R"),
        ([v], "1 equation"),
        (["v", "__import__('os')"], "never evaluated"),
        ([sympy.Eq(i, v), d], "right-hand sides"),
        ([v, sympy.I * d], "real numbers"),
    ],
)
def test_a_model_that_cannot_be_taken_is_refused_by_its_term(f, message):
    with pytest.raises(sd.InputError, match=message):
        sd.from_equations(f, [i, v], [d])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"x_eq": [7, 30], "u_eq": 0.6}, "not an equilibrium: the equation of v"),
        ({"x_eq": {v: 6}}, r"outside the limits: d must be in \[0, 0.9\]"),
        ({"u_eq": 1, "u_max": 1}, "No equilibrium was found with d = 1"),
        ({"x_eq": {"w": 30}}, "Unknown name"),
        ({"x_eq": {v: 30}, "x_max": {v: 30}}, "on its limit"),
        ({"x_eq": {v: 30}, "dt": None, "discretization": "exact"}, "needs dt"),
        ({"u_min": 1}, "lower limit of d"),
    ],
)
def test_bad_operating_points(options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.from_equations(BOOST, [i, v], [d], **OPTIONS | options)


def test_an_integrator_needs_its_position():
    with pytest.raises(sd.InputError, match="Also give one of i,"):
        sd.from_equations([v, d - 1 - v], [i, v], [d], continuous=True, dt=1, u_eq=1)


def test_from_python_control():
    A, B, N = [[0, 1], [-2, -3]], [[0], [1]], [[0, 0], [4, 0]]
    system = control.ss(A, B, np.eye(2), 0, states=["angle", "rate"])
    plant = sd.from_control(system, N, dt=0.1, discretization="exact", u_max=2)
    sampled = system.sample(0.1)
    assert np.hstack([plant.A, plant.B]) == pytest.approx(np.hstack([sampled.A, sampled.B]))
    assert (plant.state_names, plant.input_names) == (("angle", "rate"), ("u1",))
    discrete = sd.from_control(sampled, N)
    assert (discrete.dt, discrete.N.tolist(), discrete.continuous) == (0.1, [N], None)
    assert sd.from_control(control.ss(A, B, np.eye(2), 0, True), N).dt is None
    for bad, options, message in (
        (system, {"discretization": "exact"}, "needs dt"),
        (sampled, {"dt": 0.2}, "dt = 0.1"),
        (control.tf(1, [1, 1]), {}, "StateSpace"),
    ):
        with pytest.raises(sd.InputError, match=message):
            sd.from_control(bad, N, **options)


def test_to_python_control():
    plant = sd.from_equations(BOOST, [i, v], [d], x_eq={v: 30}, **OPTIONS)
    rate = sd.to_control(plant, continuous=True, deviations=False)
    assert rate.isctime(strict=True)
    assert rate.dynamics(0, [3, 20], [0.2]) == pytest.approx(boost([3, 20], [0.2]))

    def law(x):
        return -0.01 * x[0]

    loop = sd.to_control(plant, law)
    response = control.input_output_response(loop, np.arange(21) * plant.dt, 0, [1, 2])
    assert pytest.approx(sd.simulate(plant, law, [1, 2], 20).x) == response.outputs.T
    assert loop.state_labels == ["i", "v"]
    assert sd.to_control(sd.BilinearSystem(1, 1, 0, state_names=["a.b"])).dt is True


def test_a_function_that_calls_numpy_is_followed():
    def f(x, u):
        bent = np.array([[0.5, 0.1], [0, 2]]) @ np.sin(x) + np.float64(0.1) * x[0] * np.ones(2)
        drag = np.sqrt(4 + x[1]) - 2 - np.maximum(x[0], -1) * abs(x[1]) / np.exp(x[0])
        return bent + np.array(
            [np.clip(u[0], -0.5, 2) ** 2 - np.arctan(-x[1]), drag + 2 ** u[0] - 1]
        )

    plant = sd.from_equations(f, 2, 1, x_eq=[0, 0], u_eq=0)
    for x1, x2, u in np.random.default_rng(0).uniform(-3, 3, (20, 3)):
        assert np.allclose(plant.step([x1, x2], [u]), f(np.array([x1, x2]), [u]))
