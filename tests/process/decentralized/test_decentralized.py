from functools import reduce
from operator import mul

import control as ct
import numpy as np
import pytest

import sosdesign as sd
from sosdesign.process import decentralized_pi
from sosdesign.process._decentralized.plant import read_plant
from sosdesign.process._decentralized.rounding import verified_poles

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore:Badly")]
s = ct.tf("s")
KINDS = [
    "stable",
    "shared",
    "two",
    "second_row",
    "double",
    "two_doubles",
    "n11_zero",
    "n11_zero_integrator",
    "n11_origin_zero",
    "n11_fewer_integrators",
]
OTHERS = [(0, 1), (1, 0), (1, 1)]


def matrix(a, b, c, d):
    return ct.combine_tf([[a, b], [c, d]])


def orders(design):
    return tuple(len(C.den[0][0]) - 1 for C in design.controllers)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_random_plants_are_stabilised_and_track_at_the_theorems_orders(plants, kind, seed):
    speed = [1, 1e-5, 1e5, 1][seed]
    plant = plants.random(kind, seed, lags=3 + seed, speed=speed)
    blurred = plants.rotate(plant, seed)
    for given in (blurred, ct.tf(blurred)):
        design = decentralized_pi(given, alpha=speed)
        assert orders(design) == plants.orders[kind]
        # Entries that only nearly share a pole each keep their own, which may be the slowest.
        rate = plants.check(plant, design)
        assert design.decay_rate < 1.01 * rate
        if given is blurred:
            assert design.decay_rate == pytest.approx(rate, rel=1e-2)


@pytest.mark.parametrize("kind", KINDS)
def test_discrete_plants(plants, kind):
    plant = ct.c2d(plants.random(kind, 1), 0.2)
    blurred = plants.rotate(plant, 1)
    for given in [blurred] if kind == "two_doubles" else [blurred, ct.tf(blurred)]:
        design = decentralized_pi(given)
        plants.check(plant, design)
        assert orders(design) == plants.orders[kind]
        for C in design.controllers:
            assert C.dt == 0.2
            assert np.polyval(C.den[0][0], 1) == 0
        assert np.abs(design.poles).max() < 1


@pytest.mark.parametrize("kind", KINDS)
def test_without_integral_action_the_controllers_are_stable(plants, kind):
    plant = plants.random(kind, 2)
    design = decentralized_pi(plant, alpha=2, integral=False)
    plants.check(plant, design, tracks=False)
    assert orders(design) == design.q
    for C, q in zip(design.controllers, design.q):
        assert C.den[0][0] == pytest.approx(np.poly([-2] * q))


@pytest.mark.parametrize("kind", KINDS)
def test_the_factors_are_stable_triangular_and_coprime(plants, kind):
    plant = plants.random(kind, 0)
    design = decentralized_pi(plant, alpha=3)
    N, D, point = design.N, design.D, 0.3 + 0.7j
    assert np.linalg.solve(D(point), N(point)) == pytest.approx(plant(point))
    Z = point / (point + 3)
    assert np.triu(D(point)) == pytest.approx(np.diag([Z ** (design.m - 1), Z ** (design.w - 1)]))
    assert design.m + design.w - 2 == (np.diag(plant.A) == 0).sum()
    for i, j in np.ndindex(2, 2):
        assert (np.r_[N[i, j].poles(), D[i, j].poles()].real < 0).all()
    assert np.linalg.matrix_rank(N(0)) == 2


def test_the_bounds_and_blocks_are_those_of_the_paper():
    # G₁ = 1/(s + 1), so ‖(G₁ − 1)/s‖ = 1. With h₁₁ = ½ the next norm is that of
    # (s + 1)/(s² + s + ½), whose square is (x + 1)/(x² + ¼) at x = ω².
    design = decentralized_pi(matrix(1 / s, 0, 0, 2 / (4 * s + 1)), f=(0, 1))
    x = np.sqrt(5) / 2 - 1
    assert design.bounds[0] == pytest.approx((1, np.sqrt((x**2 + 0.25) / (x + 1))))
    # G₂·H₂ − 1 = (2s + 1)/(4s + 1) − 1.
    assert design.bounds[1] == pytest.approx((0.5,))
    assert design.blocks[1][0](2j) == pytest.approx(0.25 * (1 + 0.5 / 2j))
    assert design.blocks[0][1](2j) == pytest.approx((2j + design.bounds[0][1] / 2) / (2j + 1))
    for blocks, C in zip(design.blocks, design.controllers):
        assert reduce(mul, blocks)(2j) == pytest.approx(C(2j))


@pytest.mark.parametrize("dt", [0, 0.3])
def test_the_closed_loop_model_is_the_closed_loop(plants, dt):
    plant = plants.random("double", 3)
    plant = ct.c2d(plant, dt) if dt else plant
    for given in (plant, ct.tf(plant)):
        design = decentralized_pi(given)
        L = plant(0.5j) @ np.diag([C(0.5j) for C in design.controllers])
        assert design.closed_loop(0.5j) == pytest.approx(np.linalg.solve(np.eye(2) + L, L))


@pytest.mark.parametrize("kind", ["shared", "n11_origin_zero", "double"])
def test_searches_are_faster_and_deterministic(plants, kind):
    plant = plants.random(kind, 1)
    nominal, within, beyond = (
        decentralized_pi(plant, search=x) for x in (None, "within", "beyond")
    )
    slow, fast, fastest = (plants.check(plant, each) for each in (nominal, within, beyond))
    assert slow < fast and 1.3 * slow < fastest
    assert orders(beyond) == orders(nominal)
    assert (np.concatenate(within.h) < np.concatenate(within.bounds)).all()
    assert decentralized_pi(plant, search="within").h == within.h


@pytest.mark.parametrize("kind", ["stable", "shared", "n11_zero", "n11_origin_zero"])
def test_free_parameters(plants, kind):
    plant = plants.random(kind, 0)
    nominal = decentralized_pi(plant)
    design = decentralized_pi(plant, Q1=0.01 / (s + 1), Q2=3 * (s - 1) / (s + 2))
    plants.check(plant, design)
    for old, new in zip(nominal.controllers, design.controllers):
        assert old(1j) != pytest.approx(new(1j), rel=1e-3)


def test_formula_two():
    plant = matrix(s / (s + 1) ** 2, 1 / (s + 2), 1 / (s + 3), 1 / (s + 1))
    design = decentralized_pi(plant, Q1=0.3)
    assert design.controllers[0](2j) == pytest.approx((2j + 1) / 2j * 0.3 / (1 - 0.3 / (2j + 1)))
    with pytest.raises(sd.InputError, match="must not vanish"):
        decentralized_pi(plant, Q1=s / (s + 1))


def test_the_condition_on_q1_and_the_bound_that_its_error_gives():
    plant = matrix(1 / (s * (s + 1)), 1 / (s + 2), 0.5 / (s + 3), 2 / (s + 1))
    with pytest.raises(sd.InputError, match="W̃ is a unit") as error:
        decentralized_pi(plant, Q1=50)
    bound = float(str(error.value).split("below ")[1].split()[0])
    for sign in (1, -1):
        assert decentralized_pi(plant, Q1=0.99 * sign * bound).decay_rate > 0


def test_an_integrator_that_is_shared_only_to_rounding():
    gains, lags = [0.1, 0.3, 0.7, 2.1], [3, 7, 0.3, 1]
    design = decentralized_pi(matrix(*(k / (s * (T * s + 1)) for k, T in zip(gains, lags))))
    assert (design.m, design.w) == (2, 1)
    assert design.decay_rate > 0.05


def test_a_weak_integrator_is_not_dropped():
    lag = 1 / (s + 1)
    assert decentralized_pi(matrix(lag, 1e-10 / s**2, lag, lag)).m == 3


def test_a_slowly_sampled_plant_does_not_ring(plants):
    plant = ct.c2d(plants.random("double", 1, speed=1e-4), 1e3)
    design = decentralized_pi(plant)
    assert design.alpha == 2e-3 and plants.check(plant, design) > 1e-7


def test_rounding_in_place_of_a_zero_entry(plants):
    plant = plants.random("n11_zero_integrator", 1)
    model = ct.tf(plant)
    noisy = matrix(ct.tf([3e-12, -1e-11, 2e-12], model.den[0][1]), *(model[p] for p in OTHERS))
    design = decentralized_pi(noisy)
    assert design.q == (0, 3) and plants.check(plant, design) > 1e-3


def test_a_slow_lag_is_not_an_integrator():
    assert decentralized_pi(matrix(1 / ((1e4 * s + 1) * (1e-4 * s + 1)), 0, 0, 1)).m == 1


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (matrix(0.1 / (s + 1), 0.6 / (s + 2), 0.7 / (s + 1), 6.3 / (s + 3)), "transmission zero"),
        (matrix(0.1 / s, 0.3 / s, 0.7 / s, 2.1 / s), "transmission zero"),
        (matrix(1 / s, 0, 0, s / (s + 1)), "transmission zero"),
        (matrix(1 / (s - 1), 1, 1, 2), "unstable pole at s = 1"),
        (matrix(1 / (s**2 + 2), 1, 1, 2), "unstable pole"),
        (ct.ss(np.diag([1.0, -1]), [[0, 0], [1, 1]], np.eye(2), np.eye(2)), "unstable pole"),
        (ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0, 1), "unstable pole at z = -1"),
        (ct.ss(np.diag([0.0, -1]), [[0, 0], [1, 1]], np.eye(2), np.eye(2)), "hidden mode"),
        (matrix(s, 1, 1, 2), "improper"),
        (1 / s, "not 2×2"),
        ("plant", "python-control"),
    ],
)
def test_plants_are_refused_by_name(plant, words):
    with pytest.raises(sd.InputError, match=words):
        decentralized_pi(plant)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alpha": 0}, "positive"),
        ({"fraction": 1}, "below 1"),
        ({"f": (1, 2, 3)}, "pair"),
        ({"Q2": 1 / (s - 1)}, "stable"),
        ({"Q1": 1}, "improper"),
        ({"Q1": ct.tf(1, [1, 0], 1)}, "sampling time"),
        ({"search": "fast"}, "choices"),
        ({"search": "within", "Q2": 1}, "leave out"),
    ],
)
def test_options_are_refused_by_name(options, words):
    with pytest.raises(sd.InputError, match=words):
        decentralized_pi(ct.ss([], [], [], [[1, 2], [3, 4]]), **options)


def test_a_fixed_mode_is_named():
    with pytest.raises(sd.InfeasibleError, match="fixed mode"):
        decentralized_pi(matrix(0, 1 / s, 0, 1), integral=False)


def test_the_check_rejects_unstable_and_internally_unstable_loops():
    plant = read_plant(matrix(1 / s, 0, 0, 1 / (s + 1)), 1.0)
    assert len(verified_poles(plant, ((s + 1) / s, 1 / s))) == 4
    for first in (-(s + 1) / s, 1 / s, s / (s + 1)):
        with pytest.raises(sd.VerificationError):
            verified_poles(plant, (first, 1 / s))


def test_a_uselessly_slow_loop_is_flagged(plants):
    with pytest.warns(sd.AccuracyWarning, match="alpha"):
        decentralized_pi(plants.random("double", 0, speed=1e6))


def test_the_plot_settles_on_the_references(plants, tmp_path):
    design = decentralized_pi(ct.c2d(plants.random("stable", 0), 0.1))
    axes = design.plot(path=tmp_path / "steps.svg")
    finals = [[line.get_ydata()[-1] for line in panel.lines[:2]] for panel in axes]
    assert np.array(finals) == pytest.approx(np.eye(2), abs=0.02)
    assert "checked exactly" in repr(design)
