import dataclasses

import control
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import sosdesign as sd
from sosdesign.linear import (
    DiscreteDamping,
    Disk,
    HalfPlane,
    Region,
    Sector,
    Settling,
    Strip,
    place_in_region,
)

A2, B2 = np.array([[0, 1], [0, 0]]), np.array([[0], [1]])
CONE = HalfPlane(-0.5) & Sector(0.5)
POINTS = np.random.default_rng(0).uniform(-3, 3, (4000, 2)) @ [1, 1j]
ELLIPSE = Region([[-1, 2], [2, -1]], [[0, 1.5], [-0.5, 0]])


def in_cone(A, B, K):
    poles = np.linalg.eigvals(A - B @ K)
    return ((poles.real < -0.5) & (-poles.real > 0.5 * np.abs(poles))).all()


@pytest.mark.parametrize(
    ("region", "inside"),
    [
        (HalfPlane(-1), lambda z: z.real < -1),
        (Strip(-2, 1), lambda z: (z.real > -2) & (z.real < 1)),
        (Disk(1.5, -1), lambda z: abs(z + 1) < 1.5),
        (Sector(0.6), lambda z: -z.real > 0.6 * abs(z)),
        (Sector(0) & Disk(2), lambda z: (z.real < 0) & (abs(z) < 2)),
        (Settling(4), lambda z: np.exp(4 * z.real) < 0.02),
        (Settling(4, 0.5, band=0.05), lambda z: abs(z) ** 8 < 0.05),
        (ELLIPSE, lambda z: (z.real + 2) ** 2 + 4 * z.imag**2 < 1),
    ],
)
def test_regions_are_what_they_say(region, inside):
    assert (region.contains(POINTS) == inside(POINTS)).all()
    assert (Region(region.L, region.M).contains(POINTS) == inside(POINTS)).all()


@pytest.mark.parametrize("damping", [0, 1e-9, 0.05, 0.3, 0.5, 0.7, 0.9, 0.99, 0.9999999])
def test_discrete_damping_is_inside_the_spirals_and_fills_them(damping):
    z = POINTS / 3
    true = -np.log(z).real > damping * abs(np.log(z))
    inner = DiscreteDamping(damping).contains(z)
    assert not (inner & ~true).any()
    assert inner.sum() >= 0.92 * true.sum()
    assert 0.999 in DiscreteDamping(damping)


def test_double_integrator_has_a_closed_form():
    # s² + k₂ s + k₁ has its roots left of −1 only if k₂ > 2 and k₁ > k₂ − 1.
    result = place_in_region(A2, B2, HalfPlane(-1))
    assert result.K[0] == pytest.approx([1, 2], rel=1e-3)
    assert result.norm < 0.9 * result.convex_norm < result.bound
    plain = place_in_region(A2, B2, HalfPlane(-1), refine=False)
    assert plain.norm == plain.convex_norm == result.convex_norm
    assert "local minimum" in repr(result)


def test_certificate_holds_in_sympy_and_a_changed_gain_fails():
    result = place_in_region(A2, B2, CONE & Disk(3))
    X, K, L, M = (
        sympy.Matrix(m).applyfunc(sympy.Rational)
        for m in (result.X, result.K, result.region.L, result.region.M)
    )
    cross = sympy.kronecker_product(M, (sympy.Matrix(A2) - sympy.Matrix(B2) * K) * X)
    assert X.is_positive_definite
    assert (sympy.kronecker_product(L, X) + cross + cross.T).is_negative_definite
    result.verify()
    for change in {"K": 0.99 * result.K}, {"X": -result.X}, {"region": HalfPlane(-0.6)}:
        with pytest.raises(sd.VerificationError):
            dataclasses.replace(result, **change).verify()


@pytest.mark.filterwarnings("error")
def test_badly_scaled_states():
    rng, units = np.random.default_rng(3), np.logspace(-4, 4, 5)
    A = rng.normal(size=(5, 5)) * units / units[:, None]
    B = rng.normal(size=(5, 2)) / units[:, None]
    result = place_in_region(A, B, CONE)
    assert in_cone(A, B, result.K)
    assert np.linalg.norm(result.K) < result.convex_norm <= result.bound < np.inf


def test_a_large_plant_waits_for_no_lmi(monkeypatch):
    monkeypatch.setattr("sosdesign.linear._regions.lmi.solve", lambda *_, **__: pytest.fail())
    # Only the first of these modes is outside, and the least gain moves it to the edge.
    A, B = np.diag([1.0, *-np.arange(2, 17)]), np.eye(16, 1)
    assert place_in_region(A, B, HalfPlane(-1)).norm == pytest.approx(2, rel=1e-2)


@pytest.mark.filterwarnings("error")
def test_stiff_plant():
    A = np.array([[0, 0.4, 0, 0], [0, 0, 0.345, 0], [0, -524e3, -465e3, 262e3], [0, 0, 0, -1e6]])
    B = np.array([[0], [0], [0], [1e6]])
    assert in_cone(A, B, place_in_region(A, B, CONE).K)


@settings(max_examples=6)
@given(st.floats(-5, 5), st.sampled_from([1e-6, -1, 1e5]))
def test_one_state_goes_to_the_nearest_edge(a, b):
    least = (a - np.clip(a, -3, -1)) / b
    assert place_in_region(a, b, Strip(-3, -1)).K[0, 0] == pytest.approx(least, abs=2e-4 / abs(b))


@pytest.mark.parametrize("region", [CONE, ELLIPSE, DiscreteDamping(0.6) & Settling(2, 0.2)])
def test_no_sampled_poles_do_better(region):
    A, rng = np.array([[1, 1], [-2, 0.5]]), np.random.default_rng(0)
    gains = rng.uniform(-8, 8, (60_000, 1, 2))
    feasible = gains[region.contains(np.linalg.eigvals(A - B2 @ gains)).all(axis=1)]
    result = place_in_region(A, B2, region)
    assert region.contains(np.linalg.eigvals(A - B2 @ result.K)).all()
    assert result.norm <= 1.001 * np.linalg.norm(feasible, axis=2).min()


def test_poles_already_inside_need_no_gain():
    result = place_in_region(np.eye(4, k=1) - 0.51 * np.eye(4), np.ones(4), CONE)
    assert not result.K.any()
    assert result.bound == 0
    result.verify()


def test_uncontrollable_modes():
    A = np.array([[-1, 0, 0], [1, 2, 0], [0, 0, -0.50001]])
    assert place_in_region(A, [0, 1, 0], CONE).K[0] == pytest.approx([0, 2.5, 0], abs=1e-3)
    for region in HalfPlane(-1), HalfPlane(-2):
        with pytest.raises(sd.InfeasibleError, match="mode at -1 is uncontrollable"):
            place_in_region(A[:2, :2], [0, 1], region)


def test_polytope():
    vertices = [np.array([[0, 1], [k, -c]]) for k in (-1, 2) for c in (0, 1)]
    result = place_in_region([control.ss(A, B2, [1, 0], 0) for A in vertices], CONE)
    assert result.poles.shape == (4, 2)
    assert result.norm < result.convex_norm <= result.bound
    for share in np.random.default_rng(0).dirichlet([0.3] * 4, 100):
        assert in_cone(np.tensordot(share, vertices, 1), B2, result.K)
    # The worst vertex has a = 3 and b = 1.
    assert place_in_region([[[1]], [[3]]], [[[2]], [[1]]], CONE).norm == pytest.approx(3.5, 1e-3)
    with pytest.raises(sd.InfeasibleError, match="one Lyapunov matrix"):
        place_in_region(1, [[[1]], [[-1]]], CONE)


def test_solver_breakdown_is_survived_and_never_called_infeasible(monkeypatch):
    def broken(*arguments, **options):
        raise sd.SolverError("broke down")

    monkeypatch.setattr("sosdesign.linear._regions.lmi.solve", broken)
    assert place_in_region(A2, B2, HalfPlane(-1)).K[0] == pytest.approx([1, 2], rel=1e-3)
    with pytest.raises(sd.SolverError):
        place_in_region(1, [[[1]], [[-1]]], CONE)


def test_region_too_small_for_floats_is_not_infeasible():
    with pytest.raises(sd.SolverError, match="exists"):
        place_in_region(np.diag([1, 2.1, 3.3]), np.ones(3), Disk(1e-9, -10))


@pytest.mark.parametrize(
    "region",
    [HalfPlane(-2) & Disk(1), Sector(0.5) & Disk(1, 1), Region(1, 0), Disk(1) & Disk(1, 2)],
)
def test_empty_regions(region):
    with pytest.raises(sd.InfeasibleError, match="is empty"):
        place_in_region(A2, B2, region)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Disk(0), "empty"),
        (lambda: Disk(1, 1j), "real"),
        (lambda: Strip(1, -1), "empty"),
        (lambda: Sector(45), "not an angle"),
        (lambda: Settling(1, band=2), "band"),
        (lambda: Region([[0, 1], [0, 0]], np.eye(2)), "symmetric"),
        (lambda: place_in_region(A2, B2, [-1, -2]), "use place"),
        (lambda: place_in_region([A2] * 2, [B2] * 3, CONE), "2 matrices A but 3"),
        (lambda: place_in_region(A2, B2, CONE, solver="clarabell"), "Did you mean"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(sd.InputError, match=message):
        call()


def test_plot(tmp_path):
    ax = place_in_region(2, 1, CONE).plot(path=tmp_path / "poles.png")
    assert ax.get_legend_handles_labels()[1] == ["open loop", "closed loop", "region"]


def test_a_time_limit_that_has_passed_still_gives_a_proved_gain(monkeypatch):
    monkeypatch.setattr("sosdesign.linear._regions.lmi.solve", lambda *_, **__: pytest.fail())
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(8, 8)), rng.normal(size=(8, 3))
    result = place_in_region(A, B, CONE, time_limit=1e-9)
    assert in_cone(A, B, result.K)
    result.verify()
    with pytest.raises(sd.SolverError, match="Raise time_limit"):
        place_in_region(1, [[[1]], [[-1]]], CONE, time_limit=1e-9)
    with pytest.raises(sd.InputError, match="time_limit"):
        place_in_region(A, B, CONE, time_limit=0)
