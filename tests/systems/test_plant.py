import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sosdesign as sd
from sosdesign._systems.files.records import plant_from_dict, plant_to_dict

A, B, N = [[1, 2], [3, 4]], [[5], [6]], [[[7, 8], [9, 10]]]


def test_step_is_the_formula():
    plant = sd.BilinearSystem(A, B, N)
    assert plant.step([1, -1], [2]).tolist() == [-1 + 2 * (5 - 1), -1 + 2 * (6 - 1)]
    assert plant.step([[1, -1], [0, 0]], [2, 1]).tolist() == [[7, 9], [5, 6]]


@pytest.mark.parametrize("b, n", [([5, 6], N), (B, N[0]), (np.array(B), np.dstack(N))])
def test_short_forms(b, n):
    plant = sd.BilinearSystem(A, b, n)
    assert (plant.B.tolist(), plant.N.tolist(), plant.A.dtype) == (B, N, float)


def test_one_state_and_linear_plants():
    assert sd.BilinearSystem(2, 3, 4).step(1, 1).tolist() == [9]
    assert sd.BilinearSystem(2, [1, 10], [100, 1000]).step([1], [1, 2]).tolist() == [2123]
    assert sd.BilinearSystem(A, B, 0).N.tolist() == [[[0, 0], [0, 0]]]


def test_limits():
    plant = sd.BilinearSystem(A, B, N, u_min=0, x_max=[None, 3])
    assert (plant.u_min.tolist(), plant.u_max.tolist()) == ([0], [np.inf])
    assert (plant.x_min.tolist(), plant.x_max.tolist()) == ([-np.inf, -3], [np.inf, 3])
    assert sd.BilinearSystem(A, B, N, u_max=2, u_min=[None]).u_min.tolist() == [-np.inf]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "A is 2×3"),
        ({"A": [[1, 2], [3]]}, "A is ragged"),
        ({"A": [[1, np.nan], [3, 4]]}, r"A\[0\]\[1\] is NaN"),
        ({"A": [[1, "2"], [3, 4]]}, "real numbers"),
        ({"A": np.eye(101)}, "limit of 100"),
        ({"B": [1, 2, 3]}, "B is a list of 3, but A is 2×2"),
        ({"B": np.eye(2), "N": [np.eye(2), np.ones((2, 3))]}, r"N\[1\] is 2×3, but A is 2×2"),
        ({"N": [np.eye(3)]}, r"N\[0\] is 3×3"),
        ({"N": [A, A]}, "one 2×2 matrix for each input"),
        ({"N": 1}, "N is a single number"),
        ({"u_max": -1}, "exclude zero"),
        ({"u_min": 0.1, "u_max": 1}, r"u_min\[0\] is 0.1: the limits exclude zero"),
        ({"u_max": [1, 2]}, "1 input"),
        ({"u_max": np.nan}, "NaN"),
        ({"x_max": [1, 0]}, r"x_max\[1\] is 0"),
        ({"dt": 0}, "dt must be positive"),
        ({"state_names": ["a", "u1"]}, "more than one"),
        ({"state_names": ["a"]}, "1 name"),
        ({"continuous": True}, "from_continuous"),
    ],
)
def test_bad_plants_name_the_cause(change, message):
    with pytest.raises(sd.InputError, match=message):
        sd.BilinearSystem(**{"A": A, "B": B, "N": N} | change)


def test_a_plant_cannot_change():
    matrix = np.array(A, dtype=float)
    plant = sd.BilinearSystem(matrix, B, N)
    matrix[0, 0] = 0
    assert plant.A[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        plant.dt = 1
    assert pickle.loads(pickle.dumps(plant)).N.tolist() == N


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 1000))
def test_the_saved_form_keeps_every_bit(n, m, seed):
    draw = np.random.default_rng(seed).standard_normal
    plant = sd.from_continuous(
        *(draw(shape) for shape in ((n, n), (n, m), (m, n, n))),
        dt=0.1,
        discretization="exact",
        u_max=abs(draw(m)),
        u_min=[None] * m,
        x_min=-abs(draw(n)),
        x_eq=draw(n),
        input_names=[f"ü {i}" for i in range(m)],
    )
    copy = plant_from_dict(json.loads(json.dumps(plant_to_dict(plant), allow_nan=False)))
    for name in ("A", "B", "N", "u_min", "u_max", "x_min", "x_max", "x_eq", "u_eq"):
        assert getattr(copy, name).tobytes() == getattr(plant, name).tobytes()
    assert copy.continuous.N.tobytes() == plant.continuous.N.tobytes()
    assert (copy.input_names, copy.dt) == (plant.input_names, 0.1)
    assert copy.continuous.discretization == "exact"


def test_euler_and_exact_steps():
    euler = sd.from_continuous(A, B, N, dt=0.5)
    assert euler.A.tolist() == [[1.5, 1], [1.5, 3]]
    assert euler.N.tolist() == [[[3.5, 4], [4.5, 5]]]
    exact = sd.from_continuous(-2, 3, 5, dt=0.5, discretization="exact")
    held = (1 - np.exp(-1)) / 2
    assert [exact.A.item(), exact.B.item(), exact.N.item()] == pytest.approx(
        [np.exp(-1), 3 * held, 5 * held]
    )


def test_the_exact_step_of_a_singular_linear_plant_is_its_flow():
    a, b = np.array([[0, 1e6], [0, -3]]), np.array([0, 1e-6])
    flow = solve_ivp(lambda t, x: a @ x + 2 * b, (0, 0.4), [1, 1e-6], rtol=1e-11, atol=1e-20)
    plant = sd.from_continuous(a, b, 0, dt=0.4, discretization="exact")
    assert plant.step([1, 1e-6], [2]) == pytest.approx(flow.y[:, -1], rel=1e-9, abs=0)


def test_a_step_that_overflows_is_refused():
    with pytest.raises(sd.InputError, match="too long"):
        sd.from_continuous(1e4, 1, 0, dt=1, discretization="exact")
