"""What does not depend on the path of a search, or on units."""

import numpy as np
import pytest
import sympy as sp

import sosdesign as sd
from tests.design.plants import boost


@pytest.mark.parametrize("aim", [sd.synthesize, sd.maximize_decay, sd.minimize_cost])
def test_a_feasible_linear_problem_is_solved(aim):
    """An aircraft's pitch. One LMI in P⁻¹ and K·P⁻¹ holds 2.6 times these states."""
    a, q, d, r, u, Ma, Md = sp.symbols("a q d r u Ma Md")
    f = [a + (q - a - d / 10) / 50, q + (Ma * a - 1.1 * q + Md * d) / 50, d + r / 50, u]
    plant = sd.from_equations(
        f, [a, q, d, r], [u], ranges={Ma: (2, 4), Md: (-12, -8)},
        u_max=1.047, x_max={a: 0.35, d: 0.436}
    )  # fmt: skip
    starts = np.array([[0.1, 0, 0, 0, 0], [0, 0.25, 0, 0, 0]]) * (
        2.5 if aim is sd.synthesize else 1
    )
    design = aim(sd.with_integrator(plant, [1, 0, 0, 0]), contains=starts, method="lmi")
    assert design.contains(starts).all() and sd.validate(design, samples=2000)


@pytest.mark.parametrize("ampere, volt", [(1e6, 1e-6), (1e-6, 1e6)])
def test_the_lmi_gives_one_region_in_any_units(ampere, volt):
    plain, scaled = (
        sd.synthesize(boost(*units), method="lmi") for units in ((1, 1), (ampere, volt))
    )
    assert scaled.size == pytest.approx(plain.size, rel=0.02)
