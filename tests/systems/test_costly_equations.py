"""Short equations that would take without end, by each door that they can come in."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import sosdesign as sd
from tests.design.edits import edited

SAVED = Path(__file__).parents[1] / "design" / "saved" / "v2" / "ranges-integrator.json"
x, u, p = sp.symbols("x u p")


def nested(function, count):
    return f"{function}(" * count + "p1" + ")" * count


COSTLY = [
    (nested("exp", 7), "limit of 5 functions"),
    (nested("tanh", 20), "limit of 5 functions"),
    (nested("exp", 5), "overflows"),
    ("sin(exp(1e9*p1))", "overflows"),
    ("tanh(exp(1e300*p1))", "overflows"),
    ("cos(1/(exp(-1e9*p1) + exp(-2e9*p1)))", "overflows"),
    ("*".join(["(1e-300*p1)^24"] * 300), "limit of 100 factors"),
]
each_factor = pytest.mark.parametrize(("factor", "words"), COSTLY, ids=lambda text: text[:30])


def load(folder, equation, **fields):
    fields |= {"equations": [equation], "state_names": ["x1"], "input_names": ["u1"]}
    (folder / "problem.json").write_text(json.dumps(fields))
    return sd.load_problem(folder / "problem.json").plant


@each_factor
@pytest.mark.parametrize("fields", [{"ranges": {"p1": [1, 2]}}, {"parameters": {"p1": 2}}], ids=str)
def test_a_problem_file_is_refused(tmp_path, factor, words, fields):
    with pytest.raises(sd.InputError, match=words):
        load(tmp_path, f"{factor}*x1 + u1", **fields)


@each_factor
def test_the_source_of_a_design_file_is_refused(tmp_path, factor, words):
    edit = "plant/uncertainty/source/equations/0", f"{factor}*x1 + u1"
    (tmp_path / "design.json").write_text(json.dumps(edited(json.loads(SAVED.read_text()), *edit)))
    with pytest.raises(sd.InputError, match=words):
        sd.load_design(tmp_path / "design.json")


@pytest.mark.parametrize(
    "factor", [sp.sin(sp.exp(p)), sp.tan(sp.exp(p)), sp.exp(sp.exp(p)), 2 ** (2 ** (2**p))], ids=str
)
def test_a_range_that_overflows_only_at_its_end_is_refused(factor):
    with pytest.raises(sd.InputError, match="No vertices can cover"):
        sd.from_equations([factor * x + u], [x], [u], parameters={p: 0}, ranges={p: (0, 1e12)})


def test_a_steep_exponential_is_not_taken_for_a_polynomial(tmp_path):
    plant = load(tmp_path, "x1*(exp(1e9*x1) + 1)/(exp(x1) + 1) + u1", x_max=1e-9)
    assert plant.step([1e-9], [0]) == pytest.approx(1e-9 * (np.e + 1) / 2, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("factor", "ends"),
    [
        ("exp(-exp(p1))", [np.exp(-(np.e**2)), np.exp(-1)]),
        ("1/(1 + exp(1000*p1))", [0, 0.5]),
        ("exp(p1)*(exp(p1) + exp(-p1))", [2, np.e**4 + 1]),
    ],
)
def test_harmless_exponentials_are_covered(tmp_path, factor, ends):
    plant = load(tmp_path, f"{factor}*x1 + u1", ranges={"p1": [0, 2]})
    assert sorted(vertex.A.item() for vertex in plant.uncertainty.vertices) == pytest.approx(ends)
