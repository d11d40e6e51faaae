import dataclasses
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import solve_discrete_are

import sosdesign as sd

PROBLEM = sd.load_problem("vatani3")
PLANT = PROBLEM.plant


@pytest.fixture(scope="module")
def design():
    return sd.synthesize(PLANT, P=PROBLEM.P, decay=0.01)


@settings(max_examples=15)
@given(st.sampled_from([0.0, 1.0, -1e300, np.nan, np.inf]) | st.floats(), st.integers(0, 99))
def test_any_law_keeps_the_claim(design, holds_on, size, seed):
    K = np.random.default_rng(seed).normal(size=(2, 1))
    assert holds_on(design, [PLANT.step], design.guard(lambda x: size * np.cos(x @ K)))


def test_the_input_is_changed_as_little_as_is_needed():
    design = sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=1), P=1)
    law, x = design.guard(lambda x: 0 * x), 0.3
    fall = x**2 - (2 * x + design.controller([x])[0]) ** 2
    assert law([x]) == pytest.approx(np.sqrt(x**2 - 0.1 * fall) - 2 * x, abs=1e-5)
    assert (law.calls, law.interventions) == (1, 1)
    assert "1 of 1" in str(law)


def test_a_good_law_is_left_alone_and_outside_it_is_clipped(design):
    law = design.guard(design.controller)
    assert law([0.3, -0.2]) == design.controller([0.3, -0.2])
    assert law.interventions == 0
    assert design.guard([[1, 1]])([[50, 0], [50, -50.25]]).tolist() == [[-0.5], [0.25]]
    assert design.guard(lambda x: [np.nan])([50, 0]) == 0


def test_a_guard_saves_an_lqr_that_diverges(states_in):
    plant = sd.load_problem("chen_allgoewer").plant
    design = sd.synthesize(plant, method="sos", iterations=20)
    X = solve_discrete_are(plant.A, plant.B, np.eye(2), np.eye(1))
    K = plant.B.T @ X @ plant.A / (1 + plant.B.T @ X @ plant.B)
    plain = guarded = states_in(design, 60)
    law = design.guard(K)
    for _ in range(60):
        plain = plant.step(plain, np.clip(-plain @ K.T, plant.u_min, plant.u_max))
        guarded = plant.step(guarded, law(guarded))
    assert not design.contains(plain).all()
    assert design.contains(guarded).all()
    assert sd.validate(design, pickle.loads(pickle.dumps(law)), samples=2000).ok


def test_a_function_that_floats_cannot_resolve_gets_the_proved_input():
    x, u = sympy.symbols("x u")
    plant = sd.from_equations([x / 2 + sympy.exp(x) - 1 + u], [x], [u], x_eq=0, u_max=1, x_max=0.5)
    (applied,) = sd.synthesize(plant, P=1).guard([[0]])([1e-17])
    assert abs(1.5e-17 + applied) < 1e-17


def test_bad_laws_and_unproved_designs_are_refused(design):
    with pytest.raises(sd.InputError, match="needs 1×2"):
        design.guard(np.eye(2))
    with pytest.raises(sd.VerificationError, match="not proved"):
        dataclasses.replace(design, gamma=100.0).guard([[1, 1]])


def test_outside_it_goes_on_for_as_long_as_the_proved_law_lowers_v():
    """The box stops the region at 0.5, but with |u| ≤ 1, x⁺ = 2x + u can be held up to 1."""
    design = sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=1, x_max=0.5), P=1, method="lmi")
    law = design.guard(lambda x: np.ones(1))
    assert abs(2 * 0.6 + law([0.6]).item()) < 0.6
    assert law([1.1]) == 1
    assert law.filter([0.6], [-0.9]) == -0.9


def test_a_converter_that_slips_past_the_edge_is_brought_back(converter):
    """On the true flow V passes γ by a little, and a law stuck at a duty of 0.1 must not win."""
    design = converter(1.0, 1.0)
    law, x = design.guard(lambda x: np.array([-0.4])), np.array([5.459 - 4, 20.618 - 24])
    x *= 1.002 * np.sqrt(design.gamma / design.V(x))
    rate = lambda _, z, d: [(12 - (1 - d) * z[1]) / 180e-6, ((1 - d) * z[0] - z[1] / 12) / 520e-6]  # noqa: E731
    z, currents = x + design.plant.x_eq, []
    for _ in range(100):
        duty = 0.5 + law(z - design.plant.x_eq).item()
        currents.append((z := solve_ivp(rate, [0, 20e-6], z, args=(duty,)).y[:, -1])[0])
    assert min(currents) > -0.1 and max(currents) < 8.1
