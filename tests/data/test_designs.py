"""Designs from records hold for the true plant and for the whole set, and say what they assume."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy

import sosdesign as sd
from benchmarks.data import REACTOR, trajectory
from sosdesign._cli.verdict import verdict
from tests.data.records import TRUE, VATANI3, bilinear, scattered, states_in, worst_ratio
from tests.design.edits import edited

SAVED = sorted((Path(__file__).parents[1] / "design" / "saved" / "v3").glob("data*.json"))
FILE = json.loads(SAVED[-1].read_text())
DATA = "plant/uncertainty/data/"


@pytest.fixture(scope="module")
def design():
    plant = sd.from_data(*scattered(count=200), noise=0.01, u_max=0.5)
    return sd.synthesize(plant, P=VATANI3.P)


def test_most_of_the_known_level_is_kept(design):
    # Vatani, Hovd and Olaru print γ = 6 for this P.
    assert design.gamma > 0.95 * 6
    assert worst_ratio(design, states_in(design), bilinear) < 1
    assert design.verify() and sd.validate(design, samples=300).ok


def test_the_guard_keeps_the_claim_on_the_whole_set(design):
    assert worst_ratio(design, states_in(design), bilinear, design.guard([[0, 0]])) < 1


def test_every_output_says_what_is_assumed(design):
    exports = [sd.export(design, language) for language in ("c", "python", "matlab", "latex")]
    for text in (str(design), str(design.plant), verdict(design), *exports):
        words = " ".join(word for word in text.replace("$", "").split() if word not in "*%#")
        assert "every bilinear model at rest at the operating point" in words
        assert "no next state is off by more than 0.01" in words


def test_validate_searches_the_set_and_not_only_its_centre():
    # The record allows 1.9 ≤ a ≤ 2.1 and b = 1 ± 0.001, so u = −1.05·x lets |x| grow.
    plant = sd.from_data([1, 0], [0, 100], [2, 100], noise=0.1, terms="linear")
    report = sd.validate(plant, lambda x: -1.05 * x, P=1, gamma=1, samples=100)
    assert not report.ok
    assert report.decrease.value == pytest.approx((2.1 - 0.999 * 1.05) ** 2, rel=1e-4)


@pytest.mark.parametrize("method", ["lmi", "sos"])
def test_doubt_in_a_product_limits_the_region(method):
    # x⁺ = 1.5·x + u + c·x·u with |c| ≤ 1, and little other doubt. Under c = ±1 the best input
    # leaves |x⁺| = 1.5·x², so no region reaches past |x| = 2/3.
    x, u = np.array([[100, 0, 0.1], [0, 100, 0.1]])
    plant = sd.from_data(x, u, 1.5 * x + u, noise=0.01, u_max=5, x_max=3)
    design = sd.synthesize(plant, P=1, method=method)
    assert 0.4 < np.sqrt(design.gamma) < 2 / 3


def test_errors_that_share_a_multiplier_cover_every_corner():
    true = sd.BilinearSystem(REACTOR[:, :4], REACTOR[:, 4:], [np.eye(4) / 20] * 2)
    plant = sd.from_data(*scattered(true, 100), noise=0.01, u_max=1, x_max=3)
    data, slopes = plant.uncertainty.data, np.random.default_rng(0).normal(size=(2000, 4))
    assert len(plant._family.errors) == len(data.terms)
    for error, radii in zip(plant._family.errors, data.radii.T):
        assert (np.linalg.norm(slopes @ error.directions, axis=1) >= np.abs(slopes) @ radii).all()
    design = sd.synthesize(plant, method="lmi", iterations=2)
    assert worst_ratio(design, states_in(design), bilinear) < 1


def test_fifteen_samples_stabilise_the_batch_reactor():
    true = sd.BilinearSystem(REACTOR[:, :4], REACTOR[:, 4:], 0)
    record = trajectory(true, np.random.default_rng(0), 15, "noise", 0.01)
    design = sd.synthesize(sd.from_data(*record, noise=0.01, terms="linear"), method="lmi")
    K = design.controller(np.eye(4)).T
    assert (
        np.abs(np.linalg.eigvals(true.A + true.B @ K)).max() < 1 < np.linalg.eigvals(true.A).max()
    )


def test_a_sine_about_an_operating_point():
    def step(x, u):
        return x + 0.5 * np.sin(x) + u

    angle, torque = sympy.symbols("angle torque")
    x, u, noise = np.random.default_rng(0).uniform(-1, 1, (3, 40, 1))
    plant = sd.from_data(
        *(x, u, step(x, u) + 0.003 * noise),
        noise=0.003,
        terms=[sympy.sin(angle), angle, torque],
        state_names=[angle],
        input_names=[torque],
        x_eq=0.2,
        u_eq=-0.5 * np.sin(0.2),
        u_max=0.4,
        x_max=2,
    )
    design = sd.synthesize(plant, P=1)
    # The torque ends where 0.5·sin(angle) = 0.4.
    assert 0.9 < np.sqrt(design.gamma) / (np.arcsin(0.8) - 0.2) < 1
    x = 0.2 + states_in(design)
    assert (np.abs(step(x, design.control(x)) - 0.2) < np.abs(x - 0.2)).all()
    assert "angle, torque, sin(angle)" in " ".join(str(design).split())


def test_cells_take_a_root_and_an_input_that_is_not_affine():
    # A tank, filled through a valve whose flow is the square of its opening.
    def step(h, valve):
        return h - 0.2 * np.sqrt(h) + 0.8 * valve**2

    rng = np.random.default_rng(0)
    h, valve, errors = rng.uniform(0.2, 2, 50), rng.random(50), rng.uniform(-1e-3, 1e-3, (2, 50))
    plant = sd.from_data(
        *(h + errors[0], valve, step(h, valve) + errors[1]),
        state_noise=1e-3,
        terms=["x", "sqrt(x)", "u^2"],
        **{"x_eq": 1, "u_eq": 0.5, "u_min": 0, "u_max": 1, "x_min": 0.3, "x_max": 1.7},
    )
    design = sd.synthesize(plant, P=1)
    assert design._certificate.has_cells and np.sqrt(design.gamma) > 0.6

    def terms(x, u):
        return np.c_[x, np.sqrt(1 + x) - 1, (0.5 + u) ** 2 - 0.25]

    assert worst_ratio(design, states_in(design), terms) < 1
    assert sd.validate(design, samples=200).ok


def test_a_rough_operating_point_gives_a_floor_that_holds_the_true_rest():
    true = sd.BilinearSystem(1.2, 1, 0)
    x, u, x_next = scattered(true, noise=0.002)
    plant = sd.from_data(x, u, x_next + 0.03, noise=0.002, terms="linear", rough=True, u_max=0.5)
    design = sd.synthesize(plant, P=1)
    # From x = 0, where the law gives no input, the constant alone moves the plant to 0.03.
    assert 0.03**2 <= design.floor < 0.1 * design.gamma
    assert sd.validate(design, samples=200).ok
    servo = sd.minimize_cost(sd.with_integrator(plant, [1]), [0.2], method="lmi")
    state = np.array([0.2, 0])
    for _ in range(300):
        state = np.array([1.2 * state[0] + servo.control(state)[0] + 0.03, state.sum()])
    assert abs(state[0]) < 1e-3 and servo.floor > 0


def test_further_uncertainty_adds_to_the_data():
    # With a up to 2.1 and b down to 0.999, an input of 1 holds no state past 0.999 / 1.1.
    plant = sd.from_data([1, 0], [0, 100], [2, 100], noise=0.1, terms="linear", u_max=1)
    design = sd.synthesize(plant, P=1)
    assert 0.98 < np.sqrt(design.gamma) / (0.999 / 1.1) < 1
    wider = sd.synthesize(sd.uncertain(plant, relative=0.1), P=1)
    assert 0.98 < np.sqrt(wider.gamma) / (0.899 / 1.2) < 1
    # The law need not be the best for it, so this bounds the tolerance only from above.
    r = design.tolerance(0.9).relative
    assert r > 0 and (0.999 - r) / (1.1 + r) > 0.9 * np.sqrt(design.gamma)
    for options in ({"vertices": [sd.BilinearSystem(2.5, 1, 0)]}, {"sampled": True}):
        with pytest.raises(sd.UnsupportedError, match=next(iter(options))):
            sd.uncertain(plant, **options)


def test_too_wide_a_set_says_how_much_is_borne_and_what_to_excite():
    # 2 ± 2 for a, of which any law bears less than ± 1.
    with pytest.warns(sd.AccuracyWarning):
        plant = sd.from_data([1, 0], [0, 1000], [2, 1000], noise=2, terms="linear", u_max=1)
    with pytest.raises(sd.InfeasibleError, match=r"About [34]\d% of it.*x1 needs more excitation"):
        sd.synthesize(plant, P=1)


def test_verify_itself_confirms_the_samples(design):
    plant = replace(design.plant)
    data = plant.uncertainty.data
    # Past the plant's own check, as a pickle would be.
    vars(plant)["uncertainty"] = replace(
        plant.uncertainty, data=replace(data, noise=2 * data.noise)
    )
    with pytest.raises(sd.VerificationError, match="samples do not confirm"):
        replace(design, plant=plant).verify()
    with pytest.raises(sd.VerificationError, match="no samples"):
        replace(design, plant=design.plant.uncertainty._scaled(design.plant, 0.5)).verify()
    with pytest.raises(sd.InputError, match="not the model at the centre"):
        replace(design.plant, A=TRUE.A)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_file_opens_whole(path, tmp_path):
    design = sd.load_design(path)
    assert sd.validate(design, samples=200).ok
    design.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


def test_opening_needs_no_solver():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['cvxpy', 'sympy', 'scipy.optimize']));"
        f"import sosdesign; assert sosdesign.load_design({str(SAVED[-1])!r}).verify()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


@pytest.mark.parametrize(
    ("edits", "error", "message"),
    [
        ((DATA + "noise", times(1.01)), sd.VerificationError, "do not confirm"),
        ((DATA + "noise", times(-1)), sd.VerificationError, "negative"),
        ((DATA + "state_noise/0", 1e-4), sd.VerificationError, "do not confirm"),
        ((DATA + "radii/1/4", times(0.99)), sd.VerificationError, "equation of x2"),
        ((DATA + "radii", times(20)), sd.VerificationError, "decrease"),
        ((DATA + "samples", times(1.001)), sd.VerificationError, "do not confirm"),
        ((DATA + "weights", times(0)), sd.VerificationError, "do not confirm"),
        (
            (DATA + "weights", times(0.5), DATA + "radii", times(0.6)),
            sd.VerificationError,
            "confirm",
        ),
        ((DATA + "basis/4", times(0)), sd.VerificationError, "singular"),
        ((DATA + "centre/0/0", times(1.001)), sd.VerificationError, "centre"),
        (("plant/A/0/0", times(1 + 1e-12)), sd.VerificationError, "centre"),
        (("plant/x_eq", [0.1, 0], "plant/u_eq", [0]), sd.VerificationError, "centre"),
        ((DATA + "terms/4", "x2^2"), sd.VerificationError, "lack"),
        ((DATA + "terms/4", "open('a')"), sd.InputError, "Cannot read"),
        ((DATA + "samples", ...), sd.InputError, "lacks the key 'samples'"),
        ((DATA + "picks/0/0/0/0", -1), sd.InputError, "picks"),
        ((DATA + "rough", True), sd.InputError, "centre must be 2×6"),
        (("version", 2), sd.InputError, "version 3"),
    ],
)
def test_a_forged_file_is_refused(edits, error, message, tmp_path):
    (path := tmp_path / "forged.json").write_text(json.dumps(edited(FILE, *edits)))
    with pytest.raises(error, match=message):
        sd.load_design(path)
