"""Attempts to make each kind of claim of version 2 lie."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sosdesign as sd
from tests.design.edits import edited

FILES = {
    path.stem: json.loads(path.read_text())
    for path in sorted((Path(__file__).parent / "saved" / "v2").glob("*.json"))
}
SPEC, ARRAYS = "plant/uncertainty", "certificate/arrays"
x, u, r = sp.symbols("x u r")


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("forgeries") / "design.json"

    def load(name, *edits):
        data = edited(FILES[name] if isinstance(name, str) else name, *edits)
        path.write_text(json.dumps(data))
        return sd.load_design(path)

    return load


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


def exported(design, to="c"):
    return " ".join(sd.export(design, to).replace("*", "").split())


def successors(plant, states, inputs):
    """The next states under each extreme plant, by none of the proof's code."""
    spec = plant.uncertainty
    if not spec:
        yield plant.step(states, inputs)
        return
    own = plant.n - len(plant.integrals)
    for vertex, offset in list(zip(spec.vertices, spec.offsets)) or [(plant, np.zeros(own))]:
        after = vertex.step(states, inputs)
        after[:, :own] += offset * (vertex.dt if vertex.continuous_time else 1)
        if spec.sampled:
            model, blocks = vertex.continuous, np.zeros((len(states), own + 1, own + 1))
            blocks[:, :own, :own] = model.A + np.tensordot(inputs, model.N, 1)
            blocks[:, :own, own] = inputs @ model.B.T + offset
            start = np.c_[states[:, :own], np.ones(len(states))]
            after[:, :own] = np.einsum("kij,kj->ki", expm(blocks * plant.dt), start)[:, :own]
        # Only the first state is off: the files have no other, but for an integrator.
        change = np.abs(states) @ np.abs(vertex.A - np.eye(plant.n))[0]
        change += np.abs(inputs[:, 0]) * (abs(vertex.B[0, 0]) + abs(states) @ abs(vertex.N[0, 0]))
        off = spec.relative * change + np.abs(spec.disturbance[0]).sum()
        off += np.abs(np.c_[states[:, 0], inputs]) @ spec.error
        for sign in (-1, 1):
            yield after + sign * off[:, None] * np.eye(plant.n)[0]


def is_true(design, states):
    plant, inputs, V = design.plant, design.controller(states), design.V(states)
    both, target = np.c_[states, inputs], (1 - design.decay) * V
    low, high = np.r_[plant.x_min, plant.u_min], np.r_[plant.x_max, plant.u_max]
    true = (low <= both).all() and (both <= high).all()
    for after in successors(plant, states, inputs):
        true &= ((design.V(after) < target) | (design.V(after) <= design.floor)).all()
        if design.Q is not None:
            cost = ((states @ design.Q) * states).sum(1) + ((inputs @ design.R) * inputs).sum(1)
            paid = cost + design.cost_bound(after) <= design.cost_bound(states)
            true &= (paid | (target <= design.floor)).all()
    return true


@pytest.mark.parametrize("name", FILES)
def test_a_saved_file_opens_whole_and_is_true(name, load, tmp_path, states_in):
    design = load(name)
    design.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == FILES[name]
    assert FILES[name]["version"] == 2
    assert is_true(design, states_in(design, 200))
    assert sd.validate(design, samples=300).ok
    assert "proved in exact" in str(design)


@pytest.mark.parametrize("name", FILES)
def test_a_raised_level_or_decay_is_rejected(name, load):
    ceiling = FILES[name]["report"]["ceiling"]
    assert load(name).gamma <= ceiling
    for edit in [("gamma", 1.01 * ceiling), ("gamma", None), ("decay", 0.9)]:
        with pytest.raises(sd.VerificationError):
            load(name, *edit)


@pytest.mark.parametrize(
    "case",
    [
        *((name, "cost/scale", times(0.3)) for name in FILES if "cost" in name),
        *((name, f"cost/{W}", times(5)) for name in FILES if "cost" in name for W in "QR"),
        ("cost-lookahead", "cost/Q", times(9), f"{ARRAYS}/root of Q", times(3)),
        ("offset-cost", f"{ARRAYS}/depth", [-1.0]),
        ("cost-gain-lmi", f"{SPEC}/relative", 0.5),
        ("cost-gain-lmi", f"{SPEC}/error", [0.5, 0.02]),
        ("cost-gain-lmi", f"{SPEC}/disturbance", [[1e-9]]),
        ("cost-gain-lmi", f"{ARRAYS}/errors[0]", times(-1)),
        ("cost-gain-lmi", f"{ARRAYS}/spread[0]", times(-1)),
        ("floor", "floor", 0.0024),
        ("floor", "floor", ...),
        ("floor", "floor", 0.0024, f"{ARRAYS}/levels", [2.0]),
        ("floor", "floor", 2.0),
        ("floor", f"{SPEC}/disturbance", [[0.07]]),
        ("floor", f"{SPEC}/disturbance", [[0.05, 0.05]]),
        ("floor", f"{SPEC}/disturbance", [[0.05] * 4]),
        ("relative-error", f"{SPEC}/relative", 0.06),
        ("relative-error", f"{SPEC}/error", [0.03, 0.02]),
        ("relative-error", f"{SPEC}/error", [0.02, 0.03]),
        ("relative-error", f"{ARRAYS}/decrease error[0][0]", times(0)),
        ("vertices", f"{SPEC}/vertices/1/A", [[1.61]]),
        ("vertices", f"{SPEC}/vertices", lambda v: [*v, v[0]], f"{SPEC}/offsets", [[0]] * 3),
        ("vertices", f"{SPEC}/offsets/0/0", 1e-200),
        ("vertices", f"{SPEC}/relative", 0.01),
        ("vertices", "plant/A", [[3.0]]),
        ("sampled", "plant/continuous_model/A", [[1.5]]),
        ("sampled", "plant/A", [[3.0]]),
        ("sampled", "plant/dt", 2.0),
        ("sampled", "plant/u_max", [100.0]),
        ("ranges-integrator", f"{SPEC}/ranges/r", [0.9, 1.1001]),
        ("ranges-integrator", f"{SPEC}/ranges/r", [0.5, 1.5], "plant/x_max/0", 1e15,
         "plant/x_min/0", -1e15),
        ("ranges-integrator", f"{SPEC}/source/equations/0", lambda text: f"{text} + (p1 - 1)/9"),
        ("ranges-integrator", f"{SPEC}/offsets", times(0.5)),
        ("ranges-integrator", f"{SPEC}/offsets", times(9)),
        ("ranges-integrator", f"{SPEC}/vertices/0/A/0/0", times(0.999)),
        ("ranges-integrator", "plant/integrals", [[2.0, 0.0]]),
        ("ranges-integrator", "floor", 1e-3),
        ("ranges-integrator", f"{ARRAYS}/pace", [-0.1]),
        ("offset", "V/q", times(-1)),
        ("offset", "V", ...),
        ("offset", "plant/u_min", [-0.2]),
        ("offset", "plant/x_min", [-0.5]),
        ("quartic", "V/coefficients", times(-1)),
        ("quartic", "V/q", [0.1]),
        ("quartic", "V/exponents/0/0", 1),
        ("quartic", "plant/x_max", [0.1]),
        ("quartic", "certificate/squares/V", ...),
        ("sine", "plant/equations/0", lambda text: text.replace("sin(x1)", "sin(1.2*x1)")),
        ("sine", "plant/equations/0", lambda text: f"{text} + x1^3"),
        ("sine", "plant/x_eq", [0.5]),
        ("sine", f"{ARRAYS}/atom[0][0] radius", times(0.01)),
        ("sine", f"{ARRAYS}/atom[0][0] radius", times(-1)),
        ("sine", f"{ARRAYS}/box", times(0.5)),
    ],
    ids=lambda case: f"{case[0]}:{case[1]}",
)  # fmt: skip
def test_a_stronger_claim_or_a_weaker_certificate_is_rejected(load, case):
    assert load(case[0]).gamma > 0
    with pytest.raises(sd.Error) as caught:
        load(*case)
    # A plant that contradicts itself is malformed. Everything else must fail in the proof.
    words = "continuous model and dt", "not in the hull", "not the sums"
    assert caught.type is sd.VerificationError or any(w in str(caught.value) for w in words)


def test_a_bound_may_not_depend_on_the_free_number_that_tests_it(load):
    """With the bound −2·t·z, the Schur form is zero, and yet an error of 2·|x| wrecks the plant."""
    squares = {
        "decrease": [{"basis": [[1, 0], [0, 1]], "gram": [[1, 0], [0, 1]]}],
        "decrease error[0][0]": [{"basis": [[0, 1]], "gram": [[0]]}],
    }
    arrays = {"decrease error[0]": [[0, 0, 0]], "decrease error[0][0]": [[1, 1, -2]]}
    lie = {
        "format": "sosdesign-design", "version": 2, "P": 1, "gamma": None, "decay": 0,
        "plant": {"A": -0.5, "B": 0, "N": 0, "uncertainty": {"error": [2, 0]}},
        "controller": {"exponents": [[0]], "numerators": [[0]], "denominator": [1]},
        "certificate": {"scaling": 1, "shift": 0, "step": 1, "squares": squares, "arrays": arrays},
    }  # fmt: skip
    with pytest.raises(sd.VerificationError, match="only the states"):
        load(lie)
    with pytest.raises(sd.VerificationError, match="only the states"):
        load("relative-error", f"{ARRAYS}/decrease error[0]", lambda p: [*p, [0, 2, 1e-30]])


def test_ranges_are_named_only_if_they_are_confirmed(load):
    design = load("ranges-integrator")
    assert "r in [0.9, 1.1]" in str(design)
    assert "r from 0.9 to 1.1" in exported(design)
    spec = design.plant.uncertainty
    for lie in [
        load("ranges-integrator", f"{SPEC}/ranges/r", [0, 9], f"{SPEC}/source", ...),
        *(
            replace(design, plant=replace(design.plant, uncertainty=replace(spec, **change)))
            for change in ({"ranges": {"r": (0, 9)}}, {"offsets": spec.offsets * 0.9})
        ),
    ]:
        assert "r in [" not in str(lie)
        assert "r from" not in exported(lie)


@pytest.mark.parametrize("name", FILES)
def test_a_forged_ceiling_is_not_believed(name, load):
    design = load(name)
    state = design.ceiling_state * np.sqrt(design.gamma / design.ceiling) * 0.99
    edits = "report/ceiling_state", state.tolist(), "report/ceiling", design.V(state)
    assert load(name, *edits).ceiling >= design.ceiling * (1 - 1e-9)
    lowered = replace(design, ceiling=design.V(state), ceiling_state=state)
    assert "no admissible input" not in str(lowered)


def test_an_altered_copy_does_not_call_itself_proved(load):
    floor, guarded = load("floor"), load("cost-lookahead")
    for lie in [
        replace(floor, floor=0.002),
        replace(floor, plant=sd.uncertain(floor.plant, disturbance=0.1)),
        replace(floor, controller=guarded.controller),
        replace(guarded, plant=sd.uncertain(guarded.plant, relative=0.1)),
    ]:
        assert "NOT PROVED" in str(lie)
        with pytest.raises(sd.VerificationError):
            lie.guard([[1.0]])


def test_a_changed_model_does_not_keep_the_plants_of_the_old_one(load):
    for name, words in [("vertices", "not in the hull"), ("sampled", "continuous model")]:
        with pytest.raises(sd.InputError, match=words):
            replace(load(name).plant, A=[[3.0]])


def test_with_a_decay_the_cost_is_not_said_to_be_bounded_down_to_the_floor():
    plant = sd.uncertain(sd.BilinearSystem(1.5, 1, 0, u_max=1), disturbance=0.05)
    design = sd.minimize_cost(plant, [0.5], 1, 1, decay=0.3, method="lmi")
    for text in (str(design), exported(design), exported(design, "latex")):
        assert "first falls to floor / (1 - decay)" in text


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e15])
def test_the_model_joins_its_vertices_in_any_units(unit):
    def count(*gains):
        model, *vertices = (sd.BilinearSystem(2, b * unit, 0) for b in gains)
        return len(sd.uncertain(model, vertices=vertices).uncertainty.vertices)

    assert (count(2.5, 2, 3), count(1, 2, 3), count(1.99999, 2, 3)) == (2, 3, 3)


def test_a_small_push_counts_beside_a_large_operating_point():
    plant = sd.from_equations([2 * x - r + u], [x], [u], ranges={r: (1e10 - 1, 1e10 + 1)})
    assert np.sort(plant.uncertainty.offsets.ravel()) == pytest.approx([-1, 1], rel=0.02)


def test_a_power_of_a_power_keeps_its_brackets():
    plant = sd.from_equations([(sp.sin(x) ** 2.0) ** 3.0 + u], [x], [u], x_max=1)
    assert plant.step([1], [0]) == pytest.approx(np.sin(1) ** 6)


@pytest.mark.parametrize("factor", [sp.sign(r), sp.sqrt(r), sp.arg(r), 1 / r, sp.tan(r)], ids=str)
def test_a_factor_with_no_sure_bounds_is_refused(factor):
    with pytest.raises(sd.InputError, match="No vertices can cover"):
        sd.from_equations([factor * x + u], [x], [u], ranges={r: (-1, 2)})


@pytest.mark.parametrize("function", [sp.sin, sp.cos, sp.tanh, sp.exp, sp.log], ids=str)
def test_the_vertices_hold_a_function_of_a_parameter(function):
    plant = sd.from_equations([function(r) * x + u], [x], [u], ranges={r: (0.5, 4)})
    low, high = sorted(vertex.A.item() for vertex in plant.uncertainty.vertices)
    values = sp.lambdify(r, function(r))(np.linspace(0.5, 4, 999))
    assert low <= values.min() < low + 1e-4
    assert high - 1e-4 < values.max() <= high


def test_a_relative_error_covers_the_plants_between_exact_vertices():
    """A[0, 1] is sin(r), which is larger in the middle of the range than at either end."""
    y = sp.Symbol("y")
    plant = sd.from_equations(
        [r * y + u, -r * x], [x, y], [u], ranges={r: (1.2, 1.9)},
        continuous=True, dt=1, discretization="exact",
    )  # fmt: skip
    with_error, without = (
        np.mean([vertex.cover.floats[0, 0, 2] for vertex in each._family.vertices])
        for each in (sd.uncertain(plant, relative=0.5), plant)
    )
    assert with_error - without >= 0.5 * np.sin(1.55)


def test_a_flow_that_underflows_is_still_enclosed():
    plant = sd.from_continuous(-1000, 1000, 0, dt=1, u_max=1, discretization="exact")
    (vertex,) = (plant := sd.uncertain(plant, sampled=True))._family.vertices
    assert abs(arb(-1000).exp() - vertex.step.table[0, 0, 1]) <= float(vertex.slack[0, 0, 1])
    assert sd.synthesize(replace(plant, x_max=1, x_min=-1), P=1).gamma > 0.99


@pytest.mark.parametrize("bits", [8, 200])
def test_the_precision_of_balls_lets_no_lie_through(load, bits):
    with ctx.workprec(bits):
        for name in ("sampled", "sine"):
            with pytest.raises(sd.VerificationError):
                load(name, "gamma", 1.01 * FILES[name]["report"]["ceiling"])
            assert bits < 53 or load(name).verify()


def test_what_the_check_assumes_of_balls():
    wide, nothing = arb(0, 1), 1 / arb(0, 1)
    assert not any([wide <= 0.5, wide > 0.5, nothing <= 1, nothing >= 1, nothing.min(1) <= 2])
    assert not any(ball.is_finite() for ball in (nothing * 0, nothing.abs_upper()))
    with ctx.workprec(5):
        assert arb(0.1).is_exact()
        assert arb(0.1).abs_lower() <= 0.1 <= arb(0.1).abs_upper()
        assert arb(0.1).union(0.3).contains(arb(0.3))


@pytest.mark.parametrize(
    "case",
    [
        ("vertices", f"{SPEC}/vertices", lambda v: v * 33),
        ("floor", f"{SPEC}/disturbance", [[1e-9] * 101]),
        ("floor", f"{ARRAYS}/levels", [0.5] * 500_001),
        ("floor", ARRAYS, {str(k): [] for k in range(10_001)}),
        ("floor", "plant", {"A": np.eye(99).tolist(), "B": np.eye(99, 30).tolist(), "N": 0,
                            "uncertainty": {"vertices": [{}] * 64}}),
        ("sampled", "plant", {"A": np.eye(40).tolist(), "B": np.eye(40, 20).tolist(), "N": 0,
                              "dt": 1, "u_max": 1, "uncertainty": {"sampled": True}},
         "plant/continuous_model", {"A": [[0] * 40] * 40, "B": np.eye(40, 20).tolist(), "N": 0}),
        ("cost-gain-lmi", f"{ARRAYS}/errors[0]", [1.0] * 700),
        ("quartic", "V/exponents/0/0", 10),
        ("quartic", "V", {"exponents": [[4]] * 1201, "coefficients": [0] * 1201}),
        ("sine", f"{ARRAYS}/cuts[0]", np.linspace(-0.5, 0.5, 300).tolist()),
        ("sine", "plant/equations/0", "u1*" + "*".join(["cos(x1)"] * 900)),
        ("sine", "plant/equations/0", "u1" + "".join(f" + sin({k}*x1)" for k in range(9))),
        ("sine", "plant/equations/0", "u1" + " + x1" * 3000),
        ("ranges-integrator", f"{SPEC}/source/equations/0", "(x1 + u1 + p1 + 1)^20"),
    ],
    ids=lambda case: f"{case[0]}:{case[1]}",
)  # fmt: skip
def test_a_file_past_a_limit_is_refused_by_it(load, case):
    with pytest.raises(sd.Error, match=r"\blimit\b|at most"):
        load(*case)


def places(node, prefix=""):
    """Every key, and the first two entries of every list."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(2, len(node))):
            yield f"{prefix}{key}"
            yield from places(node[key], f"{prefix}{key}/")


# Version 1 has squares too, and they are fuzzed there.
PLACES = [(name, p) for name in FILES for p in places(FILES[name]) if "squares/" not in p]
DAMAGE = [..., None, True, "x", [], {}, [[]], [1], [[1]], 0, -1, 3, 1e308, 1e150, 5e-324, 10**400]


@np.errstate(all="ignore")
def check_damage(load, states_in, name, place, value):
    try:
        design = load(name, place, value)
    except sd.Error:
        return False
    assert is_true(design, states_in(design, 50))
    assert design.gamma <= design.ceiling
    assert "proved in exact" in str(design)
    return True


@pytest.mark.parametrize("name", FILES)
def test_damage_outside_the_claim_leaves_a_true_design(load, states_in, name):
    assert check_damage(load, states_in, name, "report", ...)
    assert not check_damage(load, states_in, name, "certificate", ...)


@pytest.mark.filterwarnings("ignore::sosdesign.AccuracyWarning")
@settings(max_examples=200)
@given(st.sampled_from(PLACES), st.sampled_from(DAMAGE) | st.floats())
def test_any_damage_gives_our_error_or_a_true_design(load, states_in, place, value):
    check_damage(load, states_in, *place, value)
