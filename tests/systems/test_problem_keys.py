"""The keys for equations, uncertainty and aims, in each format that can hold them."""

import json

import numpy as np
import pytest
import sympy
from scipy.io import savemat

import sosdesign as sd
from sosdesign._systems.files.records import plant_from_dict, plant_to_dict

TANK = {
    "equations": ["(A*valve - h*k)/2"],
    "state_names": ["h"],
    "input_names": ["valve"],
    "continuous": True,
    "dt": 0.5,
    "integrator": [1],
    "Q": [1, 2],
    "R": 3,
    "contains": [0.5],
    "lyapunov": "offset",
    "parameters": {"A": 4, "k": 1},
    "ranges": {"k": [0.5, 1.5]},
    "x_eq": {"h": 2},
    "x_max": {"h": 3},
    "near": {"valve": 1},
}
MATRICES = {"A": [[0, 1], [2, 0]], "B": [0, 1], "N": 0, "u_max": 2}
UNCERTAIN = MATRICES | {"continuous": True, "dt": 0.5, "sampled": True, "relative": 0.02}
UNCERTAIN |= {"error": [0.1, 0.2], "disturbance": [0, 0.3]}
VERTICES = [{"B": [0, 0.5]}, {"B": [0, 1.5]}]


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.fixture
def load(tmp_path):
    def load(fields, kind):
        path = tmp_path / f"problem.{kind.replace('struct', 'mat')}"
        if kind == "json":
            path.write_text(json.dumps(fields))
        elif kind == "toml":
            path.write_text("\n".join(f"{key} = {toml(value)}" for key, value in fields.items()))
        elif kind == "npz":
            np.savez(path, **fields)
        else:
            savemat(path, {"problem": fields} if kind == "struct" else fields)
        return sd.load_problem(path)

    return load


@pytest.mark.parametrize("kind", ["json", "toml", "mat", "struct"])
def test_equations_with_ranges_and_aims(load, kind):
    problem = load(TANK, kind)
    plant = problem.plant
    assert pytest.approx(np.array([[0.75, 0], [1, 1]])) == plant.A
    assert (plant.u_eq.item(), plant.x_eq[0], plant.x_max[0]) == pytest.approx((0.5, 2, 1))
    assert np.sort(plant.uncertainty.offsets.ravel()) == pytest.approx([-0.5, 0.5])
    assert (problem.Q.tolist(), problem.R.item()) == ([[1, 0], [0, 2]], 3)
    assert (problem.contains.tolist(), problem.lyapunov) == ([[0.5, 0]], "offset")


@pytest.mark.parametrize(
    ("kind", "vertices"),
    [
        *((kind, VERTICES) for kind in ("json", "toml", "mat", "struct")),
        ("mat", np.array([([0, 0.5], []), ([0, 1.5], [])], [("B", object), ("A", object)])),
        ("npz", None),
    ],
)
def test_uncertainty(load, kind, vertices):
    spec = load(UNCERTAIN | ({} if vertices is None else {"vertices": vertices}), kind)
    spec = spec.plant.uncertainty
    assert (spec.relative, spec.error, spec.sampled) == (0.02, (0.1, 0.2), True)
    assert spec.disturbance.tolist() == [[0], [0.3]]
    assert [v.B[1, 0] for v in spec.vertices] == ([] if vertices is None else [0.25, 0.75])


@pytest.mark.parametrize("kind", ["json", "mat"])
def test_a_vertex_keeps_the_parameters_that_it_leaves_out(load, kind):
    fields = {"equations": ["a*x + b*u"], "state_names": ["x"], "input_names": ["u"]}
    fields |= {"parameters": {"a": 2, "b": 5}, "vertices": [{"parameters": {"a": 3}}]}
    vertices = load(fields, kind).plant.uncertainty.vertices
    assert [(v.A.item(), v.B.item()) for v in vertices] == [(3, 5), (2, 5)]


def test_misspelt_ranges_are_not_lost(load):
    fields = {"range" if key == "ranges" else key: value for key, value in TANK.items()}
    with pytest.raises(sd.InputError, match="Did you mean 'ranges'"):
        load(fields, "mat")


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_a_workspace_may_use_these_words_for_other_things(load, kind):
    others = {"vertices": np.eye(4, 2), "disturbance": np.ones((2, 500)), "integrator": "ode45"}
    others |= {"sampled": np.ones(9), "lyapunov": np.eye(2), "relatives": 1, "equations": "none"}
    with pytest.warns(sd.AccuracyWarning, match="Skipped"):
        assert load(MATRICES | others, kind).plant.uncertainty is None


def test_rounding_in_a_sum_makes_no_further_operating_points(load):
    fields = {"equations": ["y*tanh(x) + u - x", "3.7*(cos(x) - 1) - y"], "x_max": {"x": 2}}
    fields |= {"state_names": ["x", "y"], "input_names": ["u"], "continuous": True, "dt": 0.1}
    plant = load(fields | {"x_eq": {"x": 0}}, "json").plant
    assert [*plant.x_eq, *plant.u_eq] == [0, 0, 0]


@pytest.mark.parametrize("value", [1, 0.97])
@pytest.mark.parametrize(
    "term", ["(1 + k*x/3)**1.4 - 1", "sin(k*x/7)", "exp(pi*k*x) - 1", "k*sin(x/3)/7"]
)
def test_a_range_beside_a_number_that_is_no_float_opens_again(term, value):
    x, u, k = sympy.symbols("x u k")
    plant = sd.from_equations(
        [sympy.sympify(term) + u], [x], [u], continuous=True, dt=0.1, sampled=True,
        x_eq=[0], x_max=1, u_max=1, parameters={k: value}, ranges={k: (0.9, 1.1)},
    )  # fmt: skip
    saved = plant_to_dict(plant)
    assert plant_to_dict(plant_from_dict(json.loads(json.dumps(saved)))) == saved
