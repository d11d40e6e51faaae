import dataclasses
import json
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sosdesign as sd
from tests.design.edits import edited
from tests.design.levels import edge_levels

SAVED = Path(__file__).with_name("saved")
TRUE = json.loads((SAVED / "design-v1.json").read_text())


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("designs") / "design.json"

    def load(data):
        path.write_text(json.dumps(data))
        return sd.load_design(path)

    return load


changed = partial(edited, TRUE)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.json")), ids=lambda path: path.stem)
def test_saved_files_of_every_version_open_whole(path, tmp_path, claim_holds):
    design = sd.load_design(path)
    assert claim_holds(design)
    design.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


def test_verifying_needs_no_solver():
    code = (
        "import sys; sys.modules.update(cvxpy=None, clarabel=None, scs=None, sympy=None);"
        f"import sosdesign; print(sosdesign.load_design({str(SAVED / 'design-v1.json')!r}))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "proved in exact" in result.stdout, result.stderr


def test_the_identity_holds_in_sympy_too():
    """The certificate means what the manual says, by a computation that shares no code."""
    exact = np.vectorize(sp.Rational, otypes=[object])
    y, w = sp.Matrix(sp.symbols("y:2")), sp.Matrix(sp.symbols("w:2"))
    certificate, law = TRUE["certificate"], TRUE["controller"]
    A, B, N = (sp.Matrix(exact(np.squeeze(TRUE["plant"][key]))) for key in "ABN")
    T, P = sp.Matrix(exact(certificate["scaling"])), sp.Matrix(exact(TRUE["P"]))
    shift, step, gamma = exact([certificate["shift"], certificate["step"], TRUE["gamma"]])
    x = T * y
    z = step * T * w - shift * A * x
    terms = [x[0] ** i * x[1] ** j for i, j in law["exponents"]]
    c, c0 = exact(law["numerators"][0]) @ terms, exact(law["denominator"]) @ terms
    form = c0 * (x.dot(P * x) + z.dot(P * z)) + 2 * z.dot(P * (c0 * A * x + (N * x + B) * c))
    squares = []
    for square in certificate["squares"]["decrease"]:
        m = sp.Matrix([sp.prod(v**e for v, e in zip([*y, *w], row)) for row in square["basis"]])
        squares.append(m.dot(sp.Matrix(exact(square["gram"])) * m))
    rest = form / gamma / step**2 - squares[0] - squares[1] * (1 - x.dot(P * x) / gamma)
    assert max(abs(c) for c in sp.Poly(rest, *y, *w).coeffs()) < 1e-12


DECREASE = "certificate/squares/decrease"


def without(index):
    def drop(square):
        keep = np.delete(np.arange(len(square["basis"])), index)
        gram = np.array(square["gram"])[np.ix_(keep, keep)]
        return {"basis": np.array(square["basis"])[keep].tolist(), "gram": gram.tolist()}

    return drop


@pytest.mark.parametrize(
    "edits",
    [
        ("gamma", 6.04),
        ("gamma", None),
        ("gamma", None, f"{DECREASE}/1", ...),
        ("decay", 0.01),
        ("decay", 2.0),
        ("decay", -0.5),
        ("P", [[1, 0], [0, 1]]),
        ("P", [[1, 2], [0, 2]]),
        ("P", [[-1, -1], [-1, -2]]),
        ("plant/A/1/1", 1.21),
        ("plant/N/0/0/0", -0.45),
        ("plant/u_max", [0.49]),
        ("plant/u_min", [-0.45]),
        ("plant/u_min", [0]),
        ("plant/x_max", [3.47, None]),
        ("plant/x_min", [None, -2.45]),
        ("controller/numerators/0/1", lambda c: -c),
        ("controller/numerators/0/0", 1e-300),
        ("controller/denominator", lambda c: [-v for v in c]),
        (DECREASE, ...),
        (DECREASE, []),
        (f"{DECREASE}/1", ...),
        (f"{DECREASE}/0", without(0)),
        (f"{DECREASE}/0/gram/0/0", -1.0),
        (f"{DECREASE}/1/gram", lambda g: (-np.array(g)).tolist()),
        (f"{DECREASE}/0/gram/0/1", lambda v: v + 1e-9),
        ("certificate/squares/u_max[0]", ...),
        ("certificate/scaling", [[0, 0], [0, 0]]),
        ("certificate/scaling", [[1, 1], [1, 1]]),
        ("certificate/step", 0),
    ],
    ids=lambda case: str(case if isinstance(case, str) else case[0]),
)
def test_a_change_that_breaks_the_proof_is_caught(load, edits):
    assert load(TRUE).verify()
    with pytest.raises(sd.VerificationError):
        load(changed(*edits))


def forged(a, denominator, basis, gram, gamma=None, scaling=1.0, multiplier=()):
    """A file for x⁺ = a·x with no input, in which z is w itself."""
    return {
        "format": "sosdesign-design", "version": 1, "plant": {"A": [[a]], "B": [[0]], "N": [[[0]]]},
        "P": [[1.0]], "gamma": gamma, "decay": 0.0,
        "controller": {"exponents": [[0], [2]], "numerators": [[0, 0]], "denominator": denominator},
        "certificate": {
            "scaling": [[scaling]], "shift": 0.0, "step": 1.0,
            "squares": {"decrease": [{"basis": basis, "gram": gram}, *multiplier]},
        },
    }  # fmt: skip


def test_certificates_written_to_deceive(load):
    y, w, yy, yw = [1, 0], [0, 1], [2, 0], [1, 1]
    assert load(forged(0.5, [1, 0], [y, w], [[1, 0.5], [0.5, 1]])).gamma == np.inf
    for lie in [
        # V does not rise, but it does not fall either.
        forged(1.0, [1, 0], [y, w], [[1, 1], [1, 1]]),
        # The identity is true and definite, but the denominator vanishes at the origin.
        forged(0.5, [0, 1], [yy, yw], [[1, 0.5], [0.5, 1]]),
        # Every polynomial is zero.
        forged(2.0, [0, 0], [y, w], [[0, 0], [0, 0]]),
        forged(2.0, [1, 0], [y, w], [[0, 0], [0, 0]], scaling=0.0),
        # The lower triangle alone is definite.
        forged(2.0, [1, 0], [y, w], [[1, 4], [0, 1]]),
        # Rounding hides the growth.
        forged(1 + 2**-52, [1, 0], [y, w], [[1, 1 - 2**-52], [1 - 2**-52, 1]]),
        # A repeated monomial hides a negative direction from a careless check.
        forged(2.0, [1, 0], [y, w, y], [[9, 2, -8.5], [2, 1, 0], [-8.5, 0, 9]]),
    ]:
        with pytest.raises(sd.VerificationError):
            load(lie)


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (("version", 5), "later release"),
        (("version", True), "version"),
        (("format", "other"), "format"),
        (("certificate", ...), "lacks the key 'certificate'"),
        (("gama", 1), "Did you mean 'gamma'"),
        (("gamma", -1), "positive"),
        (("gamma", "6"), "real numbers"),
        (("gamma", float("nan")), "NaN"),
        (("controller/exponents/1/0", 10**6), "limit of degree"),
        (("controller/exponents/1/0", -1), "not negative"),
        (("controller/exponents/1/0", 0.5), "whole numbers"),
        (("controller/numerators", lambda rows: rows * 2), "inputs"),
        ((f"{DECREASE}/0/basis/0/0", 65537), "limit of degree"),
        ((f"{DECREASE}/0/gram", [[1]]), "Gram matrix"),
    ],
    ids=lambda case: str(case if isinstance(case, str) else case[0]),
)
def test_a_broken_file_is_named(load, edits, words):
    with pytest.raises(sd.InputError, match=words):
        load(changed(*edits))


def paths(node, prefix=""):
    """Every key, and the first two entries of every list."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(2, len(node))):
            yield f"{prefix}{key}"
            yield from paths(node[key], f"{prefix}{key}/")


# The report is no part of the claim, so a file without it must open.
HARMLESS = "report", ...


@settings(max_examples=250)
@given(
    st.sampled_from(list(paths(TRUE))),
    st.sampled_from(
        [..., None, True, "x", [], {}, [[]], [1], [[1]], 0, -1, 3, 1e308, 5e-324, 10**400]
    )
    | st.floats(),
)
@example(*HARMLESS)
def test_any_damage_gives_our_error_or_a_true_design(load, claim_holds, path, value):
    try:
        design = load(changed(path, value))
    except sd.Error:
        assert (path, value) != HARMLESS
        return
    assert claim_holds(design, 200)
    assert design.gamma <= design.ceiling
    assert "proved" in str(design)


def test_a_forged_ceiling_is_not_believed(load):
    true = load(TRUE)
    assert true.ceiling == pytest.approx(edge_levels(true.plant, true.P).min(), abs=1e-4)
    assert load(changed("report/ceiling", 6.031)).ceiling == np.inf
    nearer = (np.array(TRUE["report"]["ceiling_state"]) * 0.9999).tolist()
    edits = "report/ceiling_state", nearer, "report/ceiling", lambda level: level * 0.9999**2
    assert load(changed(*edits)).ceiling == np.inf
    assert load(changed("report", ...)).ceiling == np.inf


def test_what_is_printed_is_rounded_to_the_safe_side():
    design = sd.synthesize(sd.BilinearSystem(2, 1, 0, x_max=1), P=1, decay=0.9999999)
    assert "γ = 0.999999 " in str(design)
    assert "more than 0.999999 of" in str(design)


def test_a_multiplier_whose_product_would_fill_the_memory_is_refused(load):
    n, rng = 30, np.random.default_rng(0)
    square = {
        "basis": rng.multinomial(12, [1 / 60] * 60, 100).tolist(),
        "gram": np.eye(100).tolist(),
    }
    data = changed(
        "plant", {"A": np.eye(n).tolist(), "B": [1] * n, "N": 0}, "P", np.eye(n).tolist(),
        "controller", {"exponents": [[0] * n], "numerators": [[0]], "denominator": [1]},
        "certificate/scaling", np.eye(n).tolist(),
        "certificate/squares", {"decrease": [square] * 2},
    )  # fmt: skip
    with pytest.raises(sd.InputError, match="limit on the work"):
        load(data)


def test_an_altered_copy_does_not_call_itself_proved(load):
    altered = dataclasses.replace(load(TRUE), gamma=7.0)
    assert "NOT PROVED" in str(altered)
    with pytest.raises(sd.VerificationError):
        altered.verify()


def test_a_design_survives_pickling(load):
    assert pickle.loads(pickle.dumps(load(TRUE))).verify()


def test_the_formula_is_the_controller(load):
    controller = load(TRUE).controller
    (u,) = controller.formula(sp.symbols("a b"))
    assert float(u.subs({"a": 0.3, "b": -1})) == pytest.approx(controller([0.3, -1])[0])
    assert controller(np.zeros((5, 2))).shape == (5, 1)


def test_names_stay_text_in_a_notebook(load):
    html = load(changed("plant/state_names", ["<b>", "y"]))._repr_html_()
    assert "·&lt;b&gt;" in html
    assert "·<b>" not in html
