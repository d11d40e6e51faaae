"""Regions of attraction for any smooth system, and with ranges."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sosdesign as sd

x, y, z, k = sp.symbols("x y z k")


# Each edge is the nearest other equilibrium, or where the function's domain ends.
@pytest.mark.parametrize(
    ("f", "options", "edge"),
    [
        (-x + x * sp.Abs(x), {"x_max": 3}, 1.0),
        (x / 2 + x * sp.Abs(x), {"discrete": True}, 0.5),
        (x - sp.Max(-1, sp.Min(1, 2 * x)), {"V": 3 * x**2}, 1.0),
        (x / 2 - sp.atan(x), {}, 2.33112),
        (1 - sp.sqrt(1 + x), {}, 1.0),
        (-x / (1 - x), {"x_max": 2}, 1.0),
        (-sp.sin(x), {}, np.pi),
        (-x + k * x**3, {"ranges": {k: (1, 4)}}, 0.5),
        (-sp.sin(k * x), {"ranges": {k: (1, 2)}}, np.pi / 2),
    ],
)
def test_an_interval_ends_just_short_of_its_edge(f, options, edge):
    region = sd.region_of_attraction([f], [x], **options)
    assert 0.95 * edge < region.volume / 2 < edge
    assert sd.validate(region, samples=300).ok
    with pytest.raises(sd.VerificationError):
        replace(region, gamma=1.12 * region.gamma).verify()


def test_the_proof_is_for_the_ranges_that_it_names():
    region = sd.region_of_attraction([-x + k * x**3], [x], x**2, ranges={k: (1, 4)})
    assert "k in [1, 4]" in str(region)
    wider = replace(region, ranges={"k": (1.0, 4.1)})
    assert "NOT PROVED" in str(wider)
    assert not sd.validate(wider, samples=300).ok


def test_units_do_not_matter_and_runs_from_the_edge_come_home():
    def system(a, b):
        pull = sp.sin(x / a)
        return [a * y / b, b * (z / 4 - pull - y / b / 2), pull * sp.cos(x / a) / 2 - z]

    plain, scaled = (
        sd.region_of_attraction(system(*units), [x, y, z], iterations=12)
        for units in ((1, 1), (10**5, sp.Rational(1, 10**6)))
    )
    assert scaled.volume == pytest.approx(plain.volume / 10, rel=0.05)
    f, V = (sp.lambdify([[x, y, z]], each) for each in (plain.f, plain.V))
    for way in np.random.default_rng(0).normal(size=(8, 3)):
        run = solve_ivp(lambda t, s: f(s), (0, 60), way * (plain.gamma / V(way)) ** 0.5, rtol=1e-8)
        assert V(run.y[:, -1]) < 1e-6 * plain.gamma
    with pytest.raises(sd.InputError, match="no identities"):
        _ = plain.certificate


def test_many_states_of_a_polynomial():
    # With V = |x|², dV/dt is at most −2·V·(1 − V), and each axis has an equilibrium at 1.
    states = sp.symbols("x:9")
    region = sd.region_of_attraction([-s + s**3 for s in states], states, sum(s**2 for s in states))
    assert 0.999 < region.gamma < 1


@pytest.mark.parametrize(
    ("f", "options", "error", "message"),
    [
        (k - x, {"ranges": {k: (-1, 1)}}, sd.InputError, "no equilibrium for some values"),
        (-k * x, {"ranges": {k: (-1, 2)}, "V": x**2}, sd.InfeasibleError, "Narrow them"),
        (-k * x, {"ranges": [1, 2]}, sd.InputError, "ranges must be a dict"),
        (-k * x, {"ranges": {k: (2, 1)}}, sd.InputError, "range of k"),
        (-k * x, {"ranges": {k: (1, 2)}, "V": x**4}, sd.InputError, "must be quadratic"),
        (-sp.sin(x), {"degree": 4}, sd.InputError, "x needs limits.*keep V quadratic"),
        (-sp.floor(x), {}, sd.InputError, "floor"),
    ],
)
def test_errors_name_the_cause(f, options, error, message):
    with pytest.raises(error, match=message):
        sd.region_of_attraction([f], [x], **options)


def test_a_stray_symbol_beside_ranges_is_no_input():
    x, p, u = sp.symbols("x p u_")
    with pytest.raises(sd.InputError, match="u_, which is no state"):
        sd.region_of_attraction([x**3 - p * x + u], [x], V=x**2, ranges={p: (1, 2)})
