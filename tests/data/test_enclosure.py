"""The set holds every model that could have made a record, and bad records say why not."""

import re

import numpy as np
import pytest
import sympy
from scipy.optimize import linprog

import sosdesign as sd
from benchmarks.data import REACTOR, trajectory
from tests.data.records import TRUE, bilinear, coefficients, scattered, share_of_box

x1, x2, u1 = sympy.symbols("x1 x2 u1")
X, U, NEXT = scattered()


def intervals(plant):
    data = plant.uncertainty.data
    radius = data.radii @ np.abs(data.basis)
    return np.stack([data.centre - radius, data.centre + radius], axis=-1)


def test_two_samples_for_each_coefficient_give_its_interval():
    # |2.01 − a| and |−1.99 + a| are at most 0.02, and so are |1 − b| and |2 − 2·b|.
    plant = sd.from_data(
        [1, -1, 0, 0], [0, 0, 1, 2], [2.01, -1.99, 1, 2], noise=0.02, terms="linear"
    )
    assert intervals(plant)[0] == pytest.approx(np.array([[1.99, 2.01], [0.99, 1.01]]), abs=1e-6)


def test_noise_on_the_states_counts_on_both_sides_of_a_sample():
    # a·(1 ± 0.1) = 2 ± 0.1 allows 1.9 / 1.1 ≤ a ≤ 2.1 / 0.9. The upper end is what limits the box.
    plant = sd.from_data([1, 0], [0, 10], [2, 10], state_noise=0.1, terms="linear")
    low, high = intervals(plant)[0, 0]
    assert low <= 1.9 / 1.1
    assert 2.1 / 0.9 <= high < 2.1 / 0.9 + 1e-4


def test_noise_on_the_states_passes_through_a_curved_term():
    # a·(1 ± 0.1)³ = 2 ± 0.1, where the slope at the measured state alone would miss the upper end.
    plant = sd.from_data([1, 0], [0, 10], [2, 10], state_noise=0.1, terms=[x1**3, u1])
    low, high = intervals(plant)[0, plant.uncertainty.data.terms.index("x1^3")]
    assert low <= 1.9 / 1.1**3 and high >= 2.1 / 0.9**3


def test_each_side_of_the_box_touches_the_polytope_of_all_samples():
    x, u, x_next = scattered(count=500)
    data, phi = sd.from_data(x, u, x_next, noise=0.01).uncertainty.data, bilinear(x, u)
    assert len(data.evidence.samples) < 50
    for y, centre, radii in zip(x_next.T, data.centre, data.radii):
        rows, bounds = np.vstack([phi, -phi]), np.r_[y, -y] + 0.01
        for normal, radius in zip(np.linalg.inv(data.basis).T, radii):
            for side in (normal, -normal):
                farthest = linprog(-side, rows, bounds, bounds=(None, None)).x
                assert 0.99 * radius < side @ (farthest - centre) <= radius


@pytest.mark.parametrize("kind", ["noise", "state_noise"])
@pytest.mark.parametrize("steps", [15, 70])
def test_one_run_of_an_unstable_plant_holds_it(kind, steps):
    true = sd.BilinearSystem(REACTOR[:, :4], REACTOR[:, 4:], 0)
    x, u = trajectory(true, np.random.default_rng(steps), steps, kind, 0.01)
    plant = sd.from_data(x, u, terms="linear", **{kind: 0.01})
    assert share_of_box(plant, REACTOR) <= 1
    assert np.ptp(intervals(plant), axis=-1).max() < 1


@pytest.mark.parametrize(("kind", "size"), [("noise", 0), ("noise", 0.01), ("state_noise", 0.01)])
def test_noise_that_is_always_on_its_bound_is_taken(kind, size):
    before, after = size * np.random.default_rng(0).choice([-1, 1], (2, *X.shape))
    x = X + before * (kind == "state_noise")
    plant = sd.from_data(x, U, TRUE.step(X, U) + after, **{kind: size})
    assert share_of_box(plant, coefficients(TRUE)) <= 1


def test_units_and_the_operating_point_do_not_matter():
    scale, x_eq = np.array([1e-6, 1e5]), np.array([3e-5, -2e6])
    plain = sd.from_data(X, U, NEXT, noise=0.01)
    record = X * scale + x_eq, 50 * U + 7, NEXT * scale + x_eq
    moved = sd.from_data(*record, noise=0.01 * scale, x_eq=x_eq, u_eq=7, u_min=0, u_max=10)
    assert moved.A * scale / scale[:, None] == pytest.approx(plain.A, abs=1e-6)
    radii = moved.uncertainty.data.radii / scale[:, None]
    assert radii == pytest.approx(plain.uncertainty.data.radii, rel=1e-3)
    assert (moved.u_min, moved.u_max) == (-7, 3)


def test_terms_that_span_the_bilinear_ones_give_a_bilinear_plant():
    plant = sd.from_data(X, U, NEXT, noise=0.01, terms=[u1 * (1 + x1), x1 + x2, x2, "u1*x2", u1])
    assert isinstance(plant, sd.BilinearSystem)
    assert share_of_box(plant, coefficients(TRUE)) <= 1


@pytest.mark.parametrize("kind", ["noise", "state_noise"])
def test_the_least_noise_that_is_named_fits_and_less_does_not(kind):
    with pytest.raises(sd.InputError, match="No bilinear model fits") as caught:
        sd.from_data(X, U, NEXT, **{kind: 0.001})
    least = np.array(re.search(rf"{kind}=\[(.*?)\]", str(caught.value))[1].split(","), float)
    assert (least <= 0.01).all()
    sd.from_data(X, U, NEXT, **{kind: least})
    with pytest.raises(sd.InputError, match="No bilinear model fits"):
        sd.from_data(X, U, NEXT, **{kind: 0.97 * least})


def test_an_outlier_is_named_and_drawn(tmp_path):
    spoilt = NEXT.copy()
    spoilt[17, 1] += 0.1
    with pytest.raises(sd.InputError, match="x2 at row 17"):
        sd.from_data(X, U, spoilt, noise=0.012)
    _, panel = sd.plot_residuals(X, U, spoilt, noise=0.02, path=tmp_path / "r.png")
    _, outside, upper, _ = panel.lines
    assert outside.get_xdata().tolist() == [17]
    assert upper.get_ydata() == pytest.approx(0.02)


def test_the_residuals_of_a_plant_are_all_its_samples(tmp_path):
    plant = sd.from_data(X, U, NEXT, noise=0.01)
    off = sd.plot_residuals(plant, path=tmp_path / "r.svg")[0].lines[0].get_ydata()
    assert len(off) == len(X) and 0.007 < np.abs(off).max() <= 0.01
    with pytest.raises(sd.InputError, match="holds no record"):
        sd.plot_residuals(TRUE)


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        ((X, 0 * U, NEXT), {}, "u1 never moves"),
        ((X, 0 * U + 1, NEXT), {}, "u1 never moves"),
        ((X, X @ [1, 2], NEXT), {}, "u1 moves only together with x1, x2, as under a feedback"),
        ((X[:, [0, 0]], U, NEXT), {}, "x2 needs more excitation"),
        ((X * [1, 0.01], U, NEXT), {"noise": 9, "state_noise": 0.1}, r"x2 .*more excitation"),
        ((X[:4], U[:4], NEXT[:4]), {}, "4 samples, but each equation has 5 coefficients"),
        ((X, U, NEXT + 0.1), {}, "rough=True"),
        ((X, U, NEXT), {"terms": "linear"}, "No linear model fits"),
        ((X, U, NEXT), {"noise": None}, "Give noise"),
        ((X, U, NEXT), {"noise": -1}, "negative"),
        ((X, U, NEXT), {"x_min": 1, "x_max": 2}, "x1 = 0, which is not within its limits"),
        ((X, U, NEXT), {"terms": [sympy.floor(x1), u1]}, r"floor\(x1\) cannot be used"),
        ((X, U, NEXT), {"terms": [x1, sympy.Symbol("v")]}, "holds v"),
        ((X, U, NEXT), {"terms": [1 / x1, u1]}, "pole"),
        ((X, U, NEXT), {"terms": ["exit()"]}, "Cannot read"),
        ((X.T, U.T, NEXT.T), {}, "Transpose"),
        ((np.zeros((99, 20)), np.zeros((99, 3))), {}, "limit of 64 terms"),
        ((np.broadcast_to(0.0, (10**9, 2)), U), {}, "the limit is 1,000,000"),
    ],
)
def test_a_bad_record_is_refused_with_its_cause(record, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.from_data(*record, **{"noise": 0.01} | options)


@pytest.mark.parametrize(
    ("states", "inputs", "options", "name"),
    [(1, 1e-4, {}, "u1"), (1, 3e-3, {"u_max": 0.5}, "u1"), ([1, 1e-4], 1, {}, "x2")],
)
def test_a_signal_that_barely_moves_draws_a_warning(states, inputs, options, name):
    x, u = X * states, U * inputs
    with pytest.warns(sd.AccuracyWarning, match=f"{name} needs more excitation"):
        sd.from_data(x, u, TRUE.step(x, u) + NEXT - TRUE.step(X, U), noise=0.01, **options)
