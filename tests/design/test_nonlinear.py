import json

import numpy as np
import pytest
import sympy
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq

import sosdesign as sd

a, b, u = sympy.symbols("a b u")


@pytest.mark.parametrize(
    "drift",
    [
        a + a**3,
        a + sympy.sin(a),
        a + sympy.tanh(2 * a),
        a + sympy.exp(a) - 1,
        a + a / (3 - a),
        a + a * sympy.cos(a / 4),
    ],
    ids=str,
)
def test_one_state_ends_where_the_drift_outruns_the_input(drift, holds_on):
    plant = sd.from_equations([drift + u], [a], [u], x_eq=0, u_max=0.5, x_max=2)
    f = sympy.lambdify(a, drift)
    edge = brentq(lambda x: max(f(x) - x, -f(-x) - x) - 0.5, 0, 1.5)
    design = sd.synthesize(plant, P=1)
    assert design.ceiling == pytest.approx(edge**2, rel=1e-4)
    assert design.gamma > 0.93 * design.ceiling
    assert holds_on(design, [lambda x, u: f(x) + u])


def van_der_pol(x, u):
    return x + 0.05 * np.c_[x[:, 1], (1 - x[:, 0] ** 2) * x[:, 1] - x[:, 0] + u[:, 0]]


def test_a_polynomial_plant_reaches_its_ceiling_and_takes_every_aim(holds_on):
    f = [b, (1 - a**2) * b - a + u]
    plant = sd.from_equations(f, [a, b], [u], continuous=True, dt=0.05, u_max=1)
    design = sd.synthesize(plant, P=solve_discrete_are(plant.A, plant.B, np.eye(2), np.eye(1)))
    assert design.gamma > 0.95 * design.ceiling
    for each in (design, sd.maximize_decay(plant, [0.3, 0]), sd.minimize_cost(plant, [0.3, 0])):
        assert holds_on(each, [van_der_pol])


def test_three_states_reach_their_ceiling():
    c = sympy.Symbol("c")
    f = [10 * (b - a), 28 * a - b - a * c + u, a * b - 3 * c]
    plant = sd.from_equations(f, [a, b, c], [u], continuous=True, dt=0.01, u_max=50, x_eq=0)
    design = sd.synthesize(plant, P=solve_discrete_are(plant.A, plant.B, np.eye(3), np.eye(1)))
    assert design.gamma > 0.95 * design.ceiling


def test_a_pendulum_from_a_problem_file(tmp_path, holds_on):
    problem = {
        "equations": ["rate", "(g*sin(angle) + torque - 0.1*rate) / 0.0375"],
        "state_names": ["angle", "rate"], "input_names": ["torque"], "parameters": {"g": 0.73575},
        "continuous": True, "dt": 0.05, "x_eq": [0, 0], "u_max": 6, "x_max": [3, 12],
    }  # fmt: skip
    (tmp_path / "pendulum.json").write_text(json.dumps(problem))
    plant = sd.load_problem(tmp_path / "pendulum.json").plant
    sd.synthesize(plant, P=[[16, 1], [1, 1]]).save(tmp_path / "design.json")
    design = sd.load_design(tmp_path / "design.json")

    def step(x, u):
        pull = 0.73575 * np.sin(x[:, 0]) + u[:, 0] - 0.1 * x[:, 1]
        return x + 0.05 * np.c_[x[:, 1], pull / 0.0375]

    assert design.contains([2.8, -2.8])
    assert holds_on(design, [step])


def test_a_bilinear_model_stays_a_bilinear_system():
    assert isinstance(sd.from_equations([a * (u + 0.5) + u], [a], [u]), sd.BilinearSystem)
    assert isinstance(sd.from_equations([a**2 + u], [a], [u], x_eq=0), sd.NonlinearSystem)


def test_what_sums_of_squares_cannot_do_is_named():
    plant = sd.from_equations([a / (1 - a) + u], [a], [u], x_eq=0, x_max=2)
    with pytest.raises(sd.InputError, match=r"1/\(.*a.*\) has a pole.*near a = 1"):
        sd.synthesize(plant, method="sos")
    plant = sd.from_equations([a**3 + u], [a], [u], continuous=True, dt=0.1, x_eq=0, u_max=1)
    with pytest.raises(sd.InputError, match="cannot take this plant: it is sampled"):
        sd.synthesize(sd.uncertain(plant, sampled=True), lyapunov="offset")
    with pytest.raises(sd.InputError, match="does not take a plant that is not bilinear"):
        sd.synthesize(plant, method="matrix")
