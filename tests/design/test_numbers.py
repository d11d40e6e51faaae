"""What is printed, or comes from rounding, keeps the claim or says that it does not."""

import dataclasses
import json
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from flint import ctx
from threadpoolctl import threadpool_info

import sosdesign as sd


def typed_in(design):
    """The law, P and γ, read back from the print."""
    text = " ".join(str(design).split()).replace("·", "*").replace("^", "**")
    gamma, P = re.search(r"γ = (\S+) .* P (\[\[.*?\]\])", text).groups()
    top, below = re.search(r"u1 = (.*) / c0 c0 = (.*?) proof", text).groups()
    law = sympy.lambdify(sympy.symbols("x1 x2"), f"{top} / ({below})")
    return (lambda x: law(*x.T)[..., None]), json.loads(P), float(gamma)


@pytest.mark.parametrize(
    "plant",
    [
        sd.load_problem("vatani1").plant,
        sd.load_problem("dc_motor").plant,
        sd.BilinearSystem([[0.8, 0.5], [0.4, 1.2]], [1, 2], 0, u_max=0.5),
    ],
    ids=["tight", "boxed", "thin"],
)
@pytest.mark.filterwarnings("ignore:This law leaves a mode")
def test_a_design_typed_in_as_printed_keeps_its_claim(plant):
    design = sd.synthesize(plant, method="sos")
    assert "rounded" not in str(design)
    assert sd.validate(plant, *typed_in(design), samples=20_000).ok


def test_a_law_too_long_to_print_is_said_to_be_rounded(random_plant):
    text = str(sd.synthesize(random_plant(0, 5, 2), method="lmi", iterations=1))
    assert "do not keep the claim" in text
    assert "export" in text


def test_an_edited_design_is_not_saved(tmp_path):
    design = sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=1), P=1)
    with pytest.raises(sd.VerificationError, match="not proved"):
        dataclasses.replace(design, gamma=100 * design.gamma).save(tmp_path / "design.json")
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize("name", ["vatani1", "vatani3", "chen_allgoewer"])
def test_the_denominator_is_positive_everywhere(name):
    problem = sd.load_problem(name)
    law = sd.synthesize(problem.plant, P=problem.P, iterations=5, method="sos").controller
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 2)) * 10 ** rng.uniform(-1, 5, (20_000, 1))
    assert (np.prod(x[:, None] ** law.exponents, axis=2) @ law.denominator).min() > 0


@pytest.mark.filterwarnings("ignore:This law leaves a mode")
def test_rounding_dust_does_not_change_the_region():
    A, N = [[0.9, 0], [0.1, 1.1]], [[0, 0], [0.5, 0.5]]
    clean, dusty = (
        sd.synthesize(sd.BilinearSystem(A, [b, 1], N), method="sos") for b in (0, 1e-17)
    )
    assert dusty.size == pytest.approx(clean.size, rel=0.1)


def test_an_integrator_is_not_called_stable():
    assert not sd.synthesize(sd.BilinearSystem(1, 1, 0, u_max=1), P=1).open_loop_stable


def test_euler_is_blamed_for_the_instability_that_it_makes():
    with pytest.warns(sd.AccuracyWarning, match="Euler.*discretization='exact'"):
        sd.from_continuous([[0, 1], [-100, -0.1]], [0, 1], 0, dt=0.01)


def test_the_lmi_law_acts_on_a_stable_plant(states_in):
    design = sd.synthesize(sd.load_problem("heat_exchanger").plant, method="lmi", iterations=5)
    assert np.abs(design.controller(states_in(design, 200))).max() > 0.1


def test_designs_in_threads_leave_the_process_as_it_was():
    problem = sd.load_problem("vatani3")

    def level(_):
        return sd.synthesize(problem.plant, P=problem.P).gamma

    def settings():
        return [*warnings.filters], [pool["num_threads"] for pool in threadpool_info()], ctx.prec

    alone, before = level(0), settings()
    with ThreadPoolExecutor(2) as threads:
        assert [*threads.map(level, range(6))] == pytest.approx([alone] * 6, rel=1e-3)
    assert settings() == before
