"""Regions past the centred ellipsoid."""

import numpy as np
import pytest
import sympy

import sosdesign as sd

# An input of −3 holds x up to 3, and one of 1 holds it down to −1.
LOPSIDED = sd.BilinearSystem(2, 1, 0, u_min=-3, u_max=1)
MOTOR = sd.load_problem("dc_motor").plant


@pytest.mark.parametrize("kind", ["offset", "quartic"])
def test_one_state_nearly_fills_its_recoverable_interval(kind, holds_on):
    design = sd.synthesize(LOPSIDED, lyapunov=kind)
    assert design.lyapunov == kind
    assert 3 < design.volume < 4
    assert holds_on(design, [LOPSIDED.step])
    assert design.gamma <= design.ceiling == pytest.approx(design.V(design.ceiling_state))


@pytest.fixture(scope="module")
def centred():
    return sd.synthesize(MOTOR)


@pytest.mark.parametrize(("kind", "factor"), [("offset", 1.7), ("quartic", 1.5)])
def test_a_lopsided_box_is_used(centred, kind, factor, holds_on, states_in, tmp_path):
    sd.synthesize(MOTOR, lyapunov=kind, iterations=10).save(tmp_path / "design.json")
    design = sd.load_design(tmp_path / "design.json")
    assert design.volume > factor * centred.volume
    assert design.contains(states_in(centred) / 4).all()
    assert holds_on(design, [MOTOR.step])
    assert holds_on(design, [MOTOR.step], design.guard([[0, 1]]))
    x = np.random.default_rng(0).uniform(MOTOR.x_min, MOTOR.x_max, (40_000, 2))
    assert 4000 * design.contains(x).mean() == pytest.approx(design.volume, rel=0.04)
    formula = sympy.lambdify(sympy.symbols("x1 x2"), design.V_formula())
    assert formula(-2, 30) == pytest.approx(design.V([-2, 30]))
    with pytest.raises(sd.InputError, match="Only a centred ellipsoid has a P"):
        _ = design.P


def test_a_centred_region_names_the_option(centred):
    assert "lyapunov='offset'" in str(centred)


@pytest.mark.parametrize("aim", [sd.maximize_decay, sd.minimize_cost, sd.synthesize])
def test_a_state_past_every_centred_region_gets_an_offset_one(aim, holds_on):
    design = aim(LOPSIDED, contains=[2])
    assert design.lyapunov == "offset"
    assert design.contains([2])
    assert "offset one" in design.notes[0]
    assert holds_on(design, [LOPSIDED.step])


def test_a_cold_room_is_held():
    plant = sd.load_problem("building").plant
    cold = [15, 16, 49] - plant.x_eq
    assert sd.synthesize(plant, contains=cold, iterations=8).contains(cold)


def test_what_cannot_be_combined_is_named():
    with pytest.raises(sd.InputError, match="Give it as start"):
        sd.synthesize(LOPSIDED, P=1, lyapunov="offset")
    with pytest.raises(sd.InputError, match="method='lmi' does not take this kind of V"):
        sd.synthesize(LOPSIDED, method="lmi", lyapunov="quartic")
