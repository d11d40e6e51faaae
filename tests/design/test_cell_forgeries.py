"""Attempts to make a proof by cells lie."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import sosdesign as sd
from benchmarks.smooth.claims import fault_of
from tests.design.edits import edited

SAVED = Path(__file__).parent / "saved"
SWING, RANGED, NARROWED = (
    json.loads((SAVED / f"v3/{name}.json").read_text())
    for name in ("cells", "cells-range", "narrowed")
)
ARRAYS, SPEC = "certificate/arrays", "plant/uncertainty"
WILD, BUMP = "exp(50*x1) - 1 + u1", " + 1000*max(0, 0.001 - abs(x1 - 0.37))"


def swing(x, u, _):
    return np.c_[x[:, 1], 20 * np.sin(x[:, 0]) - 3 * x[:, 1] + 13 * u[:, 0]]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("cells") / "design.json"

    def load(data, *edits):
        path.write_text(json.dumps(edited(data, *edits)))
        return sd.load_design(path)

    return load


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


def narrowed(tubes):
    middle = np.mean(tubes, axis=1, keepdims=True)
    return (middle + 0.8 * (tubes - middle)).tolist()


def grown(factor):
    return "gamma", times(factor**2), "certificate/scaling", times(factor), "report/ceiling", None


@pytest.mark.parametrize(
    "data, rates", [(SWING, swing), (RANGED, lambda x, u, k: np.exp(k[:, None] * x) - 1 + u)]
)
def test_the_saved_files_open_whole_and_are_true(load, data, rates, tmp_path):
    design = load(data)
    design.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == data
    assert not fault_of(design, rates)


def test_an_export_names_the_ranges_that_were_proved_and_no_hull():
    x, u, k = sympy.symbols("x u k")
    options = {"x_eq": 0, "u_eq": 0, "u_max": 1, "x_max": 1, "ranges": {k: (1.1, 1.2)}}
    plant = sd.from_equations([k * sympy.sin(x) + u], [x], [u], **options)
    text = " ".join(sd.export(sd.synthesize(plant, method="lmi", iterations=1), "python").split())
    assert "k from 1.1 to 1.2" in text and "hull" not in text


def test_a_narrowed_design_keeps_its_plants_own_limits(load):
    design = load(NARROWED)
    model = design.plant.continuous
    assert design.plant.u_max == 1.5
    assert not fault_of(design, lambda x, u, _: x @ model.A.T + u * (x @ model.N[0].T + model.B.T))


def test_a_sampled_design_of_version_2_keeps_its_claim(tmp_path):
    design = sd.load_design(SAVED / "v2/sampled.json")
    assert "at the sampling instants" in " ".join(str(design).split())
    assert "between samples" not in " ".join(str(design).split())
    design.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["version"] == 2


@pytest.mark.parametrize(
    "data, edits, cause",
    [
        (SWING, (f"{ARRAYS}/cuts", lambda cuts: cuts[:-1]), "one is missing"),
        (SWING, (f"{ARRAYS}/cuts/0/0", -1.0), "no tree"),
        (SWING, (f"{ARRAYS}/cuts/0/0", 0.5), "no tree"),
        (SWING, (f"{ARRAYS}/multipliers", lambda rows: rows[:-1]), "multipliers"),
        (SWING, (f"{ARRAYS}/multipliers", times(-1)), "negative"),
        (SWING, (f"{ARRAYS}/multipliers", times(0)), "not positive definite"),
        (SWING, (f"{ARRAYS}/tubes", narrowed), "leaves its tube"),
        (SWING, (f"{ARRAYS}/tubes", ...), "tubes"),
        (SWING, (f"{ARRAYS}/halvings", [11.0]), "halved"),
        (SWING, (f"{ARRAYS}/halvings", [-1.0]), "halved"),
        (SWING, ("plant/equations/1", "21*sin(x1) - 3*x2 + 12*u1"), "tube|definite"),
        (SWING, ("plant/equations/1", lambda e: e + " + 0.001"), "rest|equilibrium"),
        (SWING, ("plant/equations/1", lambda e: e + " + 0*sqrt(x1 + 0.1)*x2"), "tube|definite"),
        (SWING, ("plant/dt", 0.3), "tube|definite"),
        (SWING, ("plant/u_max/0", 0.99), "input limit"),
        (SWING, ("plant/u_min/0", -0.99), "input limit"),
        (SWING, ("controller/numerators", times(1.01)), "input limit"),
        (SWING, ("controller/denominator/3", times(0.5)), "denominator"),
        (SWING, ("controller/denominator/1", 0.1), "Gram"),
        (SWING, ("controller/numerators/0/0", 1e-9), "Gram|origin|zero"),
        (SWING, ("decay", 0.05), "definite"),
        (SWING, ("gamma", times(1.0001)), "cover|box"),
        (SWING, (f"{SPEC}/relative", 0.1), "tube|definite"),
        (RANGED, (f"{SPEC}/ranges/k/1", 1.4), "tube|definite|range"),
        (RANGED, (f"{SPEC}/source/equations/0", "exp(1.3*p1*x1) - 1 + u1"), "tube|definite|range"),
        (RANGED, (f"{SPEC}/source/equations/0", "p1*x1 + u1"), "do not cover"),
        (RANGED, ("plant/equations/0", WILD, f"{SPEC}/vertices/4/equations/0", WILD), "model"),
        (RANGED, ("plant/equations/0", lambda e: e + BUMP), "term that its vertices"),
        (SWING, (f"{ARRAYS}/cuts", 1.0), "cuts"),
        (RANGED, grown(1.2), "input limit"),
        (NARROWED, (f"{ARRAYS}/inputs", times(0.5)), "input limit"),
        (NARROWED, (f"{ARRAYS}/inputs", times(3)), "definite|Between two"),
        (NARROWED, (f"{ARRAYS}/inputs", ...), "definite|Between two"),
        (NARROWED, ("plant/u_max/0", 0.1), "input limit"),
        (NARROWED, ("version", 2), "Narrowed inputs"),
    ],
)
def test_an_edit_is_rejected(load, data, edits, cause):
    with pytest.raises((sd.VerificationError, sd.InputError), match=cause):
        load(data, *edits)


def test_a_box_that_holds_the_region_but_not_its_paths_is_rejected(load):
    design = load(SWING)
    reach = np.sqrt(design.gamma * np.diag(np.linalg.inv(design.P))) * (1 + 1e-7)
    with pytest.raises(sd.VerificationError, match="Between two samples"):
        load(SWING, "plant/x_max", reach.tolist())


def test_too_many_cells_are_refused_before_any_is_checked(load):
    with pytest.raises(sd.InputError, match="limit on the work"):
        load(SWING, f"{ARRAYS}/cuts", [[-1.0, 0.0]] * 20_001)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 10**6))
def test_a_file_with_shaken_numbers_is_rejected_or_true(load, seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-5, -1)

    def shaken(value):
        return (value * (1 + size * rng.normal(size=np.shape(value)))).tolist()

    keys = ["controller/numerators", "plant/dt", f"{ARRAYS}/multipliers", f"{ARRAYS}/tubes"]
    try:
        design = load(SWING, rng.choice(keys), shaken, *grown(1 + size * rng.normal()))
    except (sd.VerificationError, sd.InputError):
        return
    assert not fault_of(design, swing, count=100, periods=1)
