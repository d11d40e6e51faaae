from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import sosdesign as sd
from sosdesign._proof.lyapunov import lyapunov_of

pytestmark = pytest.mark.filterwarnings("error")
FEW = {"samples": 2000}
NEAR = 1e-7
HALVES = sd.BilinearSystem(0.5, 1, 0)
x, u, k = sympy.symbols("x u k")


def zero(x):
    return 0 * x[..., :1]


def test_each_kind_of_error_adds_its_share_and_is_named():
    # With u = −x/4: the vertex gives 0.75 − 0.25, its entries 0.1·(0.25 + 0.25), r 0.02 + 0.01.
    vertices = [sd.BilinearSystem(a, 1, 0) for a in (0.25, 0.75)]
    plant = sd.uncertain(HALVES, vertices=vertices, relative=0.1, error=(0.02, 0.04))
    worst = sd.validate(plant, lambda x: -x / 4, 1, 1, **FEW).decrease
    assert worst.value == pytest.approx(0.58**2)
    assert worst.weights.tolist() == [0, 1]
    assert worst.next_state == pytest.approx(0.58 * worst.state)
    assert all(words in str(worst) for words in ("vertices[1]", "off by 10%", "the error r"))


def test_an_error_in_a_ball_takes_the_worst_direction_and_spares_the_integrators():
    plant = sd.uncertain(sd.BilinearSystem(np.zeros((2, 2)), [1, 0], 0), error=(0.1, 0))
    report = sd.validate(plant, zero, np.diag([1, 25]), 1, **FEW)
    assert report.decrease.value == pytest.approx(0.25, rel=1e-4)
    summed = sd.with_integrator(sd.uncertain(HALVES, error=(0.1, 0), relative=0.1), [1])
    worst = sd.validate(summed, zero, np.eye(2), 1, **FEW).decrease
    assert worst.next_state[1] == pytest.approx(worst.state.sum())


@pytest.mark.parametrize("decay", [0, 0.36])
def test_the_least_floor_is_found_to_seven_digits(decay):
    # |x⁺| ≤ |x|/2 + 0.3, and |x| may be as large as √(floor/(1 − decay)).
    least = (0.3 / (1 - 0.5 / np.sqrt(1 - decay))) ** 2
    plant = sd.uncertain(HALVES, disturbance=[[0.1, -0.2]])
    assert sd.validate(plant, zero, 1, 9, decay=decay, floor=least * (1 + NEAR), **FEW)
    report = sd.validate(plant, zero, 1, 9, decay=decay, floor=least * (1 - NEAR), **FEW)
    assert not report and "the disturbance w" in str(report)
    assert (report.decrease.disturbance * np.sign(report.counterexample)).tolist() == [1, -1]
    assert not sd.validate(plant, zero, 1, 9, **FEW)


def test_a_parameter_that_moves_the_equilibrium_needs_a_floor():
    # x⁺ − 1 = (x − 1)/2 + (k − 1)/2, which ends within 0.2 of 1.
    options = {"parameters": {k: 1}, "ranges": {k: (0.9, 1.2)}, "x_eq": [1], "u_eq": [0]}
    plant = sd.from_equations([k - x + u], [x], [u], continuous=True, dt=0.5, **options)
    assert sd.validate(plant, zero, 1, 1, floor=0.04 * (1 + NEAR), **FEW)
    assert not sd.validate(plant, zero, 1, 1, floor=0.04 * (1 - NEAR), **FEW)


def test_ranges_are_attacked_with_the_true_equations_and_the_values_are_named():
    # The pole k·(2 − k)·0.9 is highest at k = 1. The vertices that cover it are far worse.
    plant = sd.from_equations([0.9 * k * (2 - k) * x + u], [x], [u], ranges={k: (0.75, 1.75)})
    report = sd.validate(plant, zero, 1, 1, **FEW)
    assert report and report.decrease.value == pytest.approx(0.81)
    assert report.decrease.parameters == {"k": 1} and "with k = 1" in str(report)
    worst = sd.validate(sd.with_integrator(plant, [1]), zero, np.eye(2), 1, **FEW).decrease
    assert worst.next_state == pytest.approx([0.9 * worst.state[0], worst.state.sum()])


def test_the_sampled_plant_is_the_matrix_exponential():
    A, B, N = np.array([[-1, 4], [-4, -1]]), np.array([0, 1]), np.array([[0, 1], [2, 0]])
    plant = sd.uncertain(sd.from_continuous(A, B, N, dt=0.1, u_max=9), sampled=True)
    worst = sd.validate(plant, lambda x: -x[..., 1], np.eye(2), 4, **FEW).decrease

    def step(x):
        block = np.block([[A - x[1] * N, -x[1] * B[:, None]], [np.zeros(3)]])
        return (expm(0.1 * block) @ [*x, 1])[:2]

    assert worst.next_state == pytest.approx(step(worst.state), rel=1e-12)
    ring = 2 * np.exp(1j * np.linspace(0, 2 * np.pi, 300))
    assert worst.value >= max(np.sum(step([z.real, z.imag]) ** 2) / 4 for z in ring)


def test_a_mixture_of_sampled_vertices_can_be_worse_than_each():
    # V does not mind no turn or half a turn, but their mean is a quarter of a turn.
    def turning(rate):
        return sd.from_continuous(
            [[-0.1, rate], [-rate, -0.1]], [0, 1], 0, dt=1, u_max=1, discretization="exact"
        )

    plant = sd.uncertain(turning(0), vertices=[turning(0), turning(np.pi)])
    assert sd.validate(plant, zero, np.diag([1, 4]), 1, **FEW)
    worst = sd.validate(sd.uncertain(plant, sampled=True), zero, np.diag([1, 4]), 1, **FEW).decrease
    assert worst.value == pytest.approx(4 * np.exp(-0.2))
    assert worst.weights.tolist() == [0.5, 0.5]


def test_a_sine_is_judged_by_its_true_value():
    # x⁺ = x − sin x shrinks exactly where |x| < π.
    plant = sd.from_equations([-sympy.sin(x) + u], [x], [u], continuous=True, dt=1, x_max=4)
    assert sd.validate(plant, zero, 1, np.pi**2 * (1 - 1e-12), **FEW)
    assert not sd.validate(plant, zero, 1, np.pi**2 * (1 + 1e-12), **FEW)
    wrong = sd.validate(sd.uncertain(plant, relative=0.5), zero, 1, 1e-8, **FEW)
    assert wrong.decrease.value == pytest.approx(0.25)


@pytest.mark.parametrize(
    "V, level",
    [
        (lyapunov_of(np.eye(1), np.array([0.5])), 1 / 1.5),
        (lyapunov_of(np.eye(1), None, np.array([[3], [4]]), np.array([-0.5, 1.0])), 1.5),
    ],
)
def test_other_regions_end_where_v_has_their_level(V, level):
    # x⁺ = x·(1 + x)/2 rests at x = 1, where V has this level.
    plant = sd.BilinearSystem(0.5, 0, 1, x_min=-9, x_max=2)
    design = SimpleNamespace(plant=plant, controller=lambda x: x / 2, _V=V, gamma=level)
    report = sd.validate(design, gamma=level * (1 - NEAR), **FEW)
    assert report and report.box.value == pytest.approx(0.5)
    assert sd.validate(design, gamma=level * (1 + NEAR), **FEW).counterexample == pytest.approx([1])


def test_a_cost_is_checked_against_the_fall_of_v():
    # V falls by 0.75·x² and the step costs (2 + 4/16)·x², so the least scale is 3.
    plant = sd.BilinearSystem(0.75, 1, 0)
    fields = {"plant": plant, "controller": lambda x: -x / 4, "P": 1, "gamma": 1, "_cost": ()}
    for scale in (3 + NEAR, 3 - NEAR):
        design = SimpleNamespace(**fields, Q=2 * np.eye(1), R=4 * np.eye(1), _cost_scale=scale)
        report = sd.validate(design, **FEW)
        assert report.decrease.ok and report.ok == report.cost.ok == (scale > 3)


def test_a_design_passes_under_its_guard_and_fails_under_a_wider_uncertainty():
    model = sd.BilinearSystem(1.2, 1, 0.1, u_max=1)
    design = sd.synthesize(sd.uncertain(model, relative=0.05), P=1)
    assert sd.validate(design, **FEW)
    assert sd.validate(design, design.guard(lambda x: np.sin(40 * x)), **FEW)
    assert not sd.validate(replace(design, plant=sd.uncertain(model, relative=0.1)), **FEW)


def test_the_last_step_down_to_the_floor_must_be_paid_for():
    # Every step ends below the floor of 1, and costs u² = x²/100.
    plant = sd.uncertain(sd.BilinearSystem(0, 1, 0), disturbance=0.5)
    fields = {"plant": plant, "controller": lambda x: x / 10, "P": 1, "gamma": 4, "floor": 1}
    for scale in (0.01 + NEAR, 0.01 - NEAR):
        design = SimpleNamespace(
            **fields, Q=0 * np.eye(1), R=np.eye(1), _cost=(), _cost_scale=scale
        )
        assert sd.validate(design, **FEW).ok == (scale > 0.01)
