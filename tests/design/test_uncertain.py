from itertools import product

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, solve_discrete_are

import sosdesign as sd
from tests.design.levels import edge_levels

SCALAR = sd.BilinearSystem(2, 1, 0, u_max=1)
VATANI3 = sd.load_problem("vatani3").plant
RICCATI = solve_discrete_are(VATANI3.A, VATANI3.B, np.eye(2), np.eye(1))


@pytest.mark.parametrize(
    ("options", "radius"),
    [
        # At the edge, the worst x⁺ = a·x − b + push is x itself.
        ({"vertices": [sd.BilinearSystem(a, b, 0) for a, b in ((2.2, 0.9), (1.9, 1))]}, 0.9 / 1.2),
        ({"relative": 0.1}, 0.9 / 1.1),
        ({"error": (0.1, 0.2)}, 0.8 / 1.1),
        ({"disturbance": 0.1}, 0.9),
        ({"relative": 0.1, "disturbance": 0.05}, 0.85 / 1.1),
    ],
)
@pytest.mark.parametrize("method", ["sos", "lmi"])
@pytest.mark.filterwarnings("ignore:This law leaves a mode")
def test_one_state_in_closed_form(options, radius, method):
    design = sd.synthesize(sd.uncertain(SCALAR, **options), P=1, method=method)
    assert design.ceiling == pytest.approx(radius**2, rel=1e-5)
    assert (0.95 if method == "sos" else 0.8) * radius**2 < design.gamma < radius**2
    assert design.floor >= options.get("disturbance", 0) ** 2
    assert (design.floor > 0) == ("disturbance" in options)


def test_vertices_reach_their_ceiling(holds_on):
    A, B, N, I = VATANI3.A, VATANI3.B, VATANI3.N, np.eye(2)
    pairs = product((0.95, 1.05), (0.9, 1.1))
    plants = [sd.BilinearSystem(I + a * (A - I), b * B, b * N) for a, b in pairs]
    design = sd.synthesize(sd.uncertain(VATANI3, vertices=plants), P=RICCATI)
    assert design.ceiling == pytest.approx(edge_levels(VATANI3, RICCATI, plants).min(), rel=1e-3)
    assert design.gamma > 0.99 * design.ceiling
    assert holds_on(design, [plant.step for plant in plants])


def test_a_disturbance_leaves_a_low_floor(holds_on):
    E = 0.015 * VATANI3.B[:, 0]
    design = sd.synthesize(sd.uncertain(VATANI3, disturbance=E), P=RICCATI)
    assert design.gamma > 0.97 * edge_levels(VATANI3, RICCATI, push=E).min()
    least = edge_levels(VATANI3, RICCATI, push=E, radii=(1, 0)).max()
    assert least < design.floor < 1.5 * least
    assert holds_on(design, [lambda x, u, w=w: VATANI3.step(x, u) + w * E for w in (-1, 0, 1)])


def corners(plant, share, count=40):
    """Seeded plants with each entry off by the whole share."""
    rng, I = np.random.default_rng(0), np.eye(plant.n)
    for _ in range(count):
        A, B, N = (
            M * (1 + share * rng.choice([-1, 1], M.shape)) for M in (plant.A - I, plant.B, plant.N)
        )
        yield sd.BilinearSystem(I + A, B, N).step


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from(["sos", "lmi"]))
@pytest.mark.filterwarnings("ignore:This law leaves a mode")
def test_a_relative_error_is_borne(random_plant, holds_on, seed, n, method):
    plant = random_plant(seed, n, 2)
    P, method = (
        solve_discrete_are(plant.A, plant.B, np.eye(n), np.eye(2)),
        method if n < 4 else "lmi",
    )
    design = sd.synthesize(sd.uncertain(plant, relative=0.003), P=P, method=method)
    assert holds_on(design, corners(plant, 0.003))


def test_a_design_says_what_it_bears(holds_on):
    design = sd.synthesize(sd.load_problem("vatani1").plant, method="sos", iterations=15)
    assert "assumes an exact model" in " ".join(str(design).split())
    borne = design.tolerance()
    assert borne.design.volume == pytest.approx(0.9 * design.volume)
    assert borne.design.controller is design.controller
    assert holds_on(borne.design, corners(design.plant, borne.relative))
    assert not holds_on(borne.design, corners(design.plant, 3 * borne.relative))


@pytest.mark.parametrize("discretization", ["euler", "exact"])
def test_a_sampled_claim_holds_for_the_continuous_plant(discretization, holds_on):
    A, B, N = np.array([[0, 1], [2, -1.0]]), np.array([0, 1.0]), np.array([[0, 0.3], [0.5, 0]])
    plant = sd.from_continuous(A, B, N, dt=0.1, u_max=1, discretization=discretization)

    def held(x, u):
        M = np.zeros((len(x), 3, 3))
        M[:, :2, :2], M[:, :2, 2] = A + u[..., None] * N, u * B
        return np.einsum("kij,kj->ki", expm(0.1 * M)[:, :2], np.c_[x, np.ones(len(x))])

    P = solve_discrete_are(plant.A, plant.B, np.eye(2), np.eye(1))
    design = sd.synthesize(sd.uncertain(plant, sampled=True), P=P)
    assert holds_on(design, [held])
    assert design.gamma > 0.7 * design.ceiling
    assert design.volume > 0.7 * sd.synthesize(plant, P=P).volume
    assert "limits kept between samples too" in " ".join(str(design).split())


@pytest.mark.parametrize("discretization", ["euler", "exact"])
def test_ranges_cover_the_values_between_their_corners(discretization, holds_on):
    # The gain r·(3 − r) is largest in the middle of the range, and r moves the equilibrium.
    x, u, r = sympy.symbols("x u r")
    plant = sd.from_equations(
        [x - 1 + r * (3 - r) * u + r / 10], [x], [u], parameters={r: 1.4}, ranges={r: (1.3, 1.7)},
        continuous=True, dt=0.2, discretization=discretization, x_eq=1, u_max=2,
    )  # fmt: skip
    hold = 0.2 if discretization == "euler" else np.expm1(0.2)
    design = sd.synthesize(plant, P=1)
    steps = [
        lambda x, u, r=r: x + hold * (x + r * (3 - r) * (u + plant.u_eq) + r / 10)
        for r in np.linspace(1.3, 1.7, 9)
    ]
    assert design.floor > 0
    assert holds_on(design, steps)
    assert "r in [1.3, 1.7]" in " ".join(str(design).split())


def test_every_aim_honours_uncertainty(holds_on):
    plant = sd.uncertain(SCALAR, relative=0.1)
    # From x = 0.4, the best input leaves x⁺ within ±0.12, so V falls to 9% at best.
    assert 0.88 < sd.maximize_decay(plant, [0.4]).decay < 0.91
    design = sd.minimize_cost(plant, [0.4], Q=1, R=10)
    assert holds_on(design, corners(SCALAR, 0.1))
    assert holds_on(design, corners(SCALAR, 0.1), design.guard([[0.0]]))


def test_an_unbearable_uncertainty_names_the_share_that_can_be_borne():
    # An error of |x| undoes even a deadbeat law, so less than half of this can be borne.
    with pytest.raises(sd.InfeasibleError, match=r"About 4\d% of it can be borne"):
        sd.synthesize(sd.uncertain(SCALAR, error=(2, 0)))


def test_sampling_too_slow_for_the_limits_is_enclosed_on_the_inputs_that_are_used():
    plant = sd.from_continuous(1, 1, 1, dt=1, u_max=5, sampled=True)
    design = sd.synthesize(plant, P=1, method="lmi")
    x = np.sqrt(design.gamma) * np.array([[-1], [-0.01], [0.5], [1]])
    u = design.controller(x)
    after = x + np.expm1(1 + u) * (x + u / (1 + u))
    assert design.gamma > 1e-3 and (abs(after) < abs(x)).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vertices": [SCALAR] * 65}, "limit is 64.*relative"),
        ({"vertices": [VATANI3]}, "1 state"),
        ({"relative": 1}, "below 1"),
        ({"error": 0.1}, "two numbers"),
        ({"disturbance": np.ones((2, 2))}, "a row for each"),
        ({"sampled": True}, "continuous model"),
        ({"sampled": "yes"}, "True or False"),
    ],
)
def test_bad_uncertainty_is_named(options, words):
    with pytest.raises(sd.InputError, match=words):
        sd.uncertain(SCALAR, **options)
