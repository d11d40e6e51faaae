from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sosdesign as sd
from sosdesign._laws.rational import RationalController

pytestmark = pytest.mark.filterwarnings("error")
FEW = {"samples": 3000}


def zero(x):
    return 0 * x[..., :1]


@settings(max_examples=12)
@given(st.integers(1, 6), st.integers(0, 1000))
def test_a_linear_loop_has_its_closed_form_worst_cases_in_any_units(n, seed):
    rng = np.random.default_rng(seed)
    A, B, K = rng.normal(size=(n, n)), rng.normal(size=(n, 1)), rng.normal(size=(1, n))
    T = 10 ** rng.uniform(-4, 4, (n, 1)) * (rng.normal(size=(n, n)) + 3 * np.eye(n))
    W = np.linalg.inv(T)
    plant = sd.BilinearSystem(T @ A @ W, T @ B, 0, u_max=2, x_max=[1] + [None] * (n - 1))
    report = sd.validate(plant, lambda x: -x @ (K @ W).T, W.T @ W, 9, **FEW)
    assert report.decrease.value == pytest.approx(np.linalg.norm(A - B @ K, 2) ** 2, rel=1e-6)
    assert report.input.value == pytest.approx(3 * np.linalg.norm(K) / 2, rel=1e-5)
    assert report.box.value == pytest.approx(3 * np.linalg.norm(T[0]), rel=1e-6)


@pytest.mark.parametrize("law", [lambda x: -x, RationalController([[0], [1]], [0, -1], [1, 0])])
def test_the_level_at_which_the_decrease_ends_is_found_to_nine_digits(law):
    # x⁺ = (0.5 − x) x, which shrinks exactly where x > −0.5.
    plant = sd.BilinearSystem(1.5, 1, 1)
    assert sd.validate(plant, law, 1, 0.25 * (1 - 1e-9), **FEW)
    report = sd.validate(plant, law, 1, 0.25 * (1 + 1e-9), **FEW)
    assert not report
    assert report.counterexample == pytest.approx([-0.5])
    assert "FAILS" in str(report)


@pytest.mark.parametrize("shear", [1, 2**10, 2**20])
@pytest.mark.parametrize("gamma", [1e-30, 1, np.inf])
def test_a_slight_decrease_on_a_thin_ellipsoid_is_told_from_none(shear, gamma):
    # All these products are exact. With y = W x, the loop is y⁺ = diag(rate, 0.5) y.
    W = np.array([[shear, shear], [0, 1]])
    T = np.array([[1 / shear, -1], [0, 1]])
    for rate, ok in ((1 - 2.0**-31, True), (1, False), (1 + 2.0**-31, False)):
        plant = sd.BilinearSystem(T @ np.diag([rate, 0.5]) @ W, [0, 1], 0)
        report = sd.validate(plant, zero, W.T @ W, gamma, **FEW)
        assert report.decrease.value == pytest.approx(rate**2, abs=1e-11)
        assert report.ok == ok or rate == 1


def test_no_change_is_no_decrease_and_the_rate_counts():
    assert not sd.validate(sd.BilinearSystem(np.eye(2), [0, 1], 0), zero, np.eye(2), 1, **FEW)
    halves = sd.BilinearSystem(0.5, 1, 0)
    assert sd.validate(halves, zero, 1, 1, decay=0.7499, **FEW)
    assert not sd.validate(halves, zero, 1, 1, decay=0.75, **FEW)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_whole_space_is_searched_far_and_near(unit):
    plant = sd.BilinearSystem(0.5, unit, 1, u_max=1)
    assert sd.validate(plant, zero, 1, np.inf, **FEW)
    for wrong in (lambda x: 0.9 * (abs(x) > 1e4 * unit), lambda x: 1e-5 + 0 * x):
        assert not sd.validate(plant, wrong, 1, np.inf, **FEW).decrease.ok
    boxed = sd.validate(sd.BilinearSystem(0.5, 1, 0, x_min=-unit), zero, 1, np.inf, **FEW)
    assert boxed.counterexample < -unit


def test_the_local_search_finds_a_peak_that_samples_miss():
    centre = np.array([0.3, -0.2, 0.1, 0.4])

    def law(x):
        return 1.0001 / (1 + 30 * np.sum((x - centre) ** 2, axis=-1))

    plant = sd.BilinearSystem(np.eye(4) / 2, np.zeros(4), 0, u_max=1)
    report = sd.validate(plant, law, np.eye(4), 1, **FEW)
    assert (report.decrease.ok, report.input.ok) == (True, False)
    assert report.counterexample == pytest.approx(centre, abs=2e-3)


def test_an_input_on_its_limit_is_allowed_and_a_limit_of_zero_is_one():
    plant = sd.BilinearSystem(0.5, 0.1, 0, u_min=0, u_max=0.3)
    assert sd.validate(plant, lambda x: np.clip(-x, 0, 0.3), 1, 4, **FEW)
    assert not sd.validate(plant, lambda x: np.clip(-x, -1e-6, 0.3), 1, 4, **FEW).input.ok


@pytest.mark.parametrize(
    "law",
    [
        lambda x: np.sqrt(x + 0.9) * 0,
        RationalController([[0], [1]], [0, -1e-4], [1, 1.7]),
    ],
)
def test_a_gap_or_a_pole_in_the_controller_fails(law):
    assert not sd.validate(sd.BilinearSystem(0.5, 1, 0), law, 1, 1, **FEW)


def test_a_controller_that_mixes_rows_is_called_row_by_row():
    plant = sd.BilinearSystem(np.eye(2) / 2, np.eye(2), 0)
    report = sd.validate(plant, lambda x: x * np.linalg.norm(x), np.eye(2), 0.16, samples=100)
    assert report.decrease.value == pytest.approx(0.9**2)


def test_a_design_is_read_by_its_fields_and_each_can_be_replaced():
    design = SimpleNamespace(
        plant=sd.BilinearSystem(1.5, 1, 0, u_max=1), controller=lambda x: -x, P=1, gamma=1, decay=0
    )
    assert sd.validate(design, **FEW)
    assert sd.validate(design, gamma=4, **FEW).input.value == pytest.approx(2)
    assert sd.validate(SimpleNamespace(_validate=dict), seed=3) == {"samples": 100_000, "seed": 3}


@pytest.mark.parametrize(
    "change, message",
    [
        ({"P": None}, "also needs P"),
        ({"P": -1}, "not positive definite"),
        ({"gamma": 0}, "gamma must be positive"),
        ({"decay": 1}, "below 1"),
        ({"samples": 0}, "at least 1"),
        ({"design": "design.json"}, "takes a design"),
    ],
)
def test_bad_arguments(change, message):
    arguments = {"design": sd.BilinearSystem(0.5, 1, 0), "controller": zero, "P": 1, "gamma": 1}
    with pytest.raises(sd.InputError, match=message):
        sd.validate(**arguments | change)
