import csv

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import sosdesign as sd
from sosdesign._laws.proposals import Lookahead
from sosdesign._laws.rational import RationalController

pytestmark = pytest.mark.filterwarnings("error")
PLANT = sd.BilinearSystem([[1, 1], [0, 1]], np.eye(2), [np.eye(2) / 8, np.zeros((2, 2))], u_max=1)
K = np.array([[0.5, 1.0], [0.0, 0.75]])


def by_hand(law, x, steps):
    states = [np.array(x, dtype=float)]
    for _ in range(steps):
        x, u = states[-1], law(states[-1])
        states.append(np.array([x[0] + x[1], x[1]]) + u + x * u[0] / 8)
    return np.array(states)


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize(
    "law",
    [
        lambda x: -K @ x,
        lambda x: -x @ K.T,
        lambda x: [-0.5 * x[0] - x[1], -0.75 * x[1]],
        lambda x: -x @ K.T / max(1, np.linalg.norm(x)),
    ],
)
def test_any_callable_gives_what_single_calls_give(law, count):
    starts = np.random.default_rng(0).normal(size=(count, 2))
    run = sd.simulate(PLANT, law, starts, 6)
    assert run.u.shape == (count, 6, 2)
    assert run.x == pytest.approx(np.array([by_hand(law, x, 6) for x in starts]))


def test_a_controller_for_rows_only_and_one_that_changes_its_argument():
    def spoils(x):
        x *= -0.5
        return x

    expected = by_hand(lambda x: -x / 2, [1, 2], 3)
    assert sd.simulate(PLANT, lambda x: -x[:, :] / 2, [1, 2], 3).x == pytest.approx(expected)
    assert sd.simulate(PLANT, spoils, [1, 2], 3).x == pytest.approx(expected)


def test_a_controller_with_memory_is_called_once_a_step():
    inputs = iter([1, 10, 100])
    run = sd.simulate(sd.BilinearSystem(1, 1, 0), lambda x: next(inputs), 0, 3)
    assert run.x.ravel().tolist() == [0, 1, 11, 111]


def test_limits_are_reported_or_applied():
    free = sd.simulate(PLANT, lambda x: -K @ x, [0, 3], 5)
    assert (free.u[0].tolist(), free.within_limits) == ([-3, -2.25], False)
    assert "u1 at step 0" in str(free)
    clipped = sd.simulate(PLANT, lambda x: -K @ x, [0, 3], 5, saturate=True)
    assert (clipped.u[0].tolist(), clipped.within_limits) == ([-1, -1], True)


def test_divergence_is_a_result():
    run = sd.simulate(sd.BilinearSystem(1e100, 1, 0), None, 1, 10)
    assert run.diverged
    assert "no longer finite at step 4" in str(run)


def test_the_continuous_plant_matches_an_ode_solver():
    A, B, N = np.array([[0, 1], [-4, -1]]), np.array([0, 1]), np.array([[0, 0], [3, 0]])
    plant = sd.from_continuous(A, B, N, dt=0.2)
    run = sd.simulate(plant, lambda x: -x[1], [1, 1], 4, continuous=True)
    x = np.array([1.0, 1.0])
    for k in range(4):
        rate = lambda t, z, u=-x[1]: A @ z + (N @ z + B) * u  # noqa: E731
        middle, x = solve_ivp(rate, (0, 0.2), x, t_eval=[0.1, 0.2], rtol=1e-10, atol=1e-12).y.T
        assert run.x[k + 1] == pytest.approx(x, abs=1e-8)
        assert run.dense_x[np.isclose(run.dense_t, 0.2 * k + 0.1)][0] == pytest.approx(middle)


def test_original_units_and_the_table(tmp_path):
    plant = sd.BilinearSystem(2, 1, 0, x_eq=10, u_eq=1, dt=0.1, state_names="V", input_names="=1+1")
    shifted = sd.simulate(plant, lambda x: -1.5 * x, 4, 2)
    original = sd.simulate(plant, lambda x: 1 - 1.5 * (x - 10), 14, 2, deviations=False)
    assert original.x.ravel().tolist() == [14, 12, 11]
    for run in (shifted, original):
        run.save(tmp_path / "run.csv", P=1)
        assert list(csv.reader((tmp_path / "run.csv").read_text().splitlines())) == [
            ["k", "t", "V", "'=1+1", "V_"],
            ["0", "0.0", "14.0", "-5.0", "16.0"],
            ["1", "0.1", "12.0", "-2.0", "4.0"],
            ["2", "0.2", "11.0", "", "1.0"],
        ]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"x0": [1, 2, 3]}, "x0 is a list of 3, but the plant has 2 states"),
        ({"x0": [1, np.nan]}, "NaN"),
        ({"steps": -1}, "at least 0"),
        ({"steps": 10**12}, "fewer steps"),
        ({"controller": K}, "lambda x: -K @ x"),
        ({"controller": lambda x: 1}, "2 inputs"),
        ({"controller": lambda x: None}, "real numbers"),
        ({"controller": lambda x: x[5]}, "failed at x = .*IndexError"),
        ({"continuous": True}, "no continuous model"),
        ({"plant": "boost"}, "BilinearSystem"),
        ({"disturbance": [1, 2, 3]}, "a list of 2, one for each state"),
        ({"disturbance": lambda k: 1}, r"disturbance\(0\)"),
        ({"true_plant": sd.BilinearSystem(1, 1, 0)}, "but the model has 2 and 2"),
        ({"true_plant": [PLANT]}, r"list of \(step, plant\)"),
        ({"true_plant": [(1, PLANT), (1, PLANT)]}, "two plants for step 1"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(sd.InputError, match=message):
        sd.simulate(**{"plant": PLANT, "controller": None, "x0": [1, 2], "steps": 3} | change)


def pendulum(**options):
    a, b, u = sympy.symbols("a b u")
    f = [b, sympy.sin(a) - b / 2 + u]
    return sd.from_equations(f, [a, b], [u], continuous=True, dt=0.1, x_max=[3, None], **options)


@pytest.mark.parametrize("starts", [[1, 0], [[1, 0], [1, 0]]])
def test_a_nonlinear_plant_with_an_integrator(starts):
    plant = sd.with_integrator(pendulum(), [1, 0])
    law = lambda x: -x @ [3, 2, 0.1]  # noqa: E731
    runs = [sd.simulate(plant, law, starts, 3, continuous=c) for c in (False, True)]
    euler, held = np.array([1.0, 0, 0]), np.array([1.0, 0, 0])
    rate = lambda t, z, u: np.array([z[1], np.sin(z[0]) - z[1] / 2 + u])  # noqa: E731
    for _ in range(3):
        euler = np.append(euler[:2] + 0.1 * rate(0, euler, law(euler)), euler[2] + euler[0])
        flow = solve_ivp(rate, (0, 0.1), held[:2], args=[law(held)], rtol=1e-10, atol=1e-12)
        held = np.append(flow.y[:, -1], held[2] + held[0])
    for run, end in zip(runs, (euler, held)):
        assert run.x.reshape(-1, 3)[-1] == pytest.approx(end, abs=1e-8)


@pytest.mark.parametrize("starts", [0, [0, 0]])
@pytest.mark.parametrize(
    "w, ends",
    [(1, [1, 1.5]), ([1, -1], [1, -0.5]), ([[1], [-1]], [1, -0.5]), (lambda k: k, [0, 1])],
)
def test_a_disturbance_goes_through_the_plants_own_matrix_if_it_has_one(w, ends, starts):
    plant = sd.BilinearSystem(0.5, 1, 0)
    for model, E in ((plant, 1), (sd.uncertain(plant, disturbance=3), 3)):
        run = sd.simulate(model, None, starts, 2, disturbance=w)
        assert run.x.ravel()[-2:].tolist() == [E * end for end in ends]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("starts", [[0], [[0], [0]]])
def test_an_integrator_holds_the_models_operating_point_on_other_plants(starts, continuous):
    # The tank h' = inflow − h·u rests at h = 2 under u = inflow / 2.
    h, u = sympy.symbols("h u")

    def tank(inflow):
        return sd.from_equations(
            [inflow - h * u], [h], [u], continuous=True, dt=0.1, x_eq=[inflow], u_eq=[1]
        )

    model = sd.with_integrator(tank(2), [1])
    changes = [(5, tank(3)), (300, sd.with_integrator(tank(1), [1]))]
    law = lambda x: x @ [1, 0.1]  # noqa: E731
    run = sd.simulate(model, law, starts, 600, true_plant=changes, continuous=continuous)
    x, u = run.x.reshape(-1, 601, 2)[-1], run.u.reshape(-1, 600)[-1]
    assert not x[:6].any() and x[6, 0] == pytest.approx(0.1, rel=0.06)
    assert x[[300, 600], 0] == pytest.approx([0, 0], abs=1e-6)
    assert u[[299, 599]] == pytest.approx([0.5, -0.5])


def test_true_matrices_with_no_operating_point_are_in_the_models_deviations():
    model = sd.BilinearSystem(0.5, 1, 0, x_eq=10, u_eq=1)
    run = sd.simulate(model, None, 4, 1, true_plant=sd.BilinearSystem(0.25, 1, 0))
    assert run.x.ravel().tolist() == [4, 1]


@pytest.mark.parametrize("size", [1, 1e14, 1e19, 1e100, 1e308])
@pytest.mark.parametrize("count", [1, 6])
def test_saturated_inputs_are_numbers_within_their_limits_at_any_state(size, count):
    plant = sd.BilinearSystem(30, 1, 1, u_min=-1, u_max=2)
    cubic = RationalController([[0], [1], [4], [5]], [0, -1, 0, -1], [1, 0, 1, 0])
    pole = RationalController([[0], [1]], [-1, 1], [-1, 1])
    for law in (cubic, pole, lambda x: x**9 - x**8 * x):
        run = sd.simulate(plant, law, [[size]] * count, 9, saturate=True)
        assert ((run.u >= -1) & (run.u <= 2)).all()
        assert law is not cubic or (run.u[:, 0] == -1).all()


def test_a_guard_is_called_once_for_each_state_and_a_design_gives_the_column_of_v(tmp_path):
    design = sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=1, x_eq=5, u_eq=1), P=3)
    guard = design.guard([[1.5]])
    for starts in (0.5, np.linspace(-0.5, 0.5, 9)):
        guard.reset()
        sd.simulate(design.plant, guard, starts, 7)
        assert guard.calls == 7 * np.size(starts)
    run = sd.simulate(design.plant, design.control, 5.5, 2, deviations=False)
    assert run.u[0] == pytest.approx(design.control(5.5))
    for V, first in ((design, 0.75), (lambda x: x**4, 0.0625)):
        run.save(tmp_path / "run.csv", V=V)
        table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
        assert table["V"][0] == pytest.approx(first)


@pytest.mark.parametrize("continuous", [False, True])
def test_drafted_steps_under_a_guard_are_those_of_calling_it_at_each_step(continuous):
    plant = sd.from_continuous([[0, 1], [1, 0]], np.eye(2), [np.eye(2) / 4] * 2, dt=0.2, u_max=1)
    design, K = sd.synthesize(plant, P=np.eye(2), method="lmi"), np.array([[3, 0], [0, -0.5]])
    options = {"continuous": continuous, "disturbance": lambda k: [0.2 * (k % 25 == 0), 0]}
    for proposal in (K, Lookahead(plant, K, np.diag([9, 0.1]), np.eye(2))):
        fast, slow = design.guard(proposal), design.guard(proposal)
        runs = [sd.simulate(plant, g, [0.5, 0], 60, **options) for g in (fast, slow.__call__)]
        assert runs[0].u == pytest.approx(runs[1].u, abs=1e-5)
        assert (fast.calls, fast.interventions) == (60, slow.interventions)
        assert 0 < fast.interventions < 60
