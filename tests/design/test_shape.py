import itertools
from dataclasses import replace

import numpy as np
import pytest

import sosdesign as sd
from sosdesign._proof.lyapunov import Quadratic
from sosdesign._synthesis.methods import SOS
from sosdesign._synthesis.record import Display, Record, run
from sosdesign._synthesis.shape.climb import climb, starting_point
from sosdesign._synthesis.task import Task
from tests.design.levels import edge_levels

VATANI3 = sd.load_problem("vatani3")


@pytest.fixture(scope="module")
def best():
    return sd.synthesize(VATANI3.plant)


@pytest.fixture(scope="module")
def best_size():
    # Nelder and Mead's search over P, for the size at this level, ends at this shape.
    P = np.array([[1, 1.2072], [1.2072, 2.0277]])
    return edge_levels(VATANI3.plant, P).min() / np.sqrt(np.linalg.det(P))


def test_the_best_known_size_is_reached(best, best_size, claim_holds):
    assert best.size >= 0.98 * best_size
    assert best.volume == pytest.approx(np.pi * best.gamma / np.sqrt(np.linalg.det(best.P)))
    assert claim_holds(best)
    sizes = [region.size for region in best.history]
    assert sizes == sorted(sizes)
    assert "for this P" in str(best)
    assert len(str(best).splitlines()) <= 24


def test_a_box_that_can_be_filled_is_filled():
    # By Hadamard's inequality, the largest centred ellipsoid in a box lies along its axes.
    plant = sd.load_problem("buck_boost").plant
    largest = np.minimum(plant.x_max, -plant.x_min).prod()
    assert sd.synthesize(plant).size == pytest.approx(largest, rel=1e-6)


def test_scs_finds_the_shape_too(best_size):
    assert sd.synthesize(VATANI3.plant, method="sos", solver="SCS").size >= 0.98 * best_size


def test_units_do_not_change_the_region(best):
    plant, S, inverse = VATANI3.plant, np.diag([1e3, 1e-2]), np.diag([1e-3, 1e2])
    other = sd.BilinearSystem(S @ plant.A @ inverse, S @ plant.B, S @ plant.N @ inverse, u_max=0.5)
    assert sd.synthesize(other, method="sos").size == pytest.approx(10 * best.size, rel=2e-3)


def test_the_same_call_gives_the_same_answer():
    a, b = (sd.synthesize(VATANI3.plant, method="sos", iterations=3) for _ in range(2))
    assert a.gamma == b.gamma
    assert (a.controller.numerators == b.controller.numerators).all()


def test_algorithm_1_grows_the_region_at_constant_trace(best, claim_holds):
    design = sd.synthesize(VATANI3.plant, method="vatani", iterations=6)
    assert len(design.history) == 7
    assert [np.trace(region.P) for region in design.history] == pytest.approx([2] * 7)
    assert all(a.gamma < b.gamma for a, b in itertools.pairwise(design.history))
    assert design.history[0].size < design.size <= best.size
    assert claim_holds(design)


def test_nested_regions_contain_each_other():
    problem = sd.load_problem("vatani1")
    design = sd.synthesize(
        problem.plant, start=problem.P, method="vatani", nested=True, iterations=3
    )
    assert len(design.history) > 1
    for inner, outer in itertools.pairwise(design.history):
        assert np.linalg.eigvalsh(inner.P / inner.gamma - outer.P / outer.gamma)[0] >= -1e-15


def test_the_papers_second_example_is_stable_on_the_whole_space(claim_holds):
    design = sd.synthesize(sd.load_problem("vatani2").plant)
    assert design.gamma == design.volume == np.inf
    assert claim_holds(design)


@pytest.mark.parametrize(
    "plant",
    [
        sd.BilinearSystem([[2, 1], [0, 3]], [0, 1], 0),
        sd.BilinearSystem(1, 1, 0, u_max=1),
        sd.BilinearSystem([[0.5, 9], [0, 0.5]], [0, 1], [[0, 1], [1, 0]], u_max=1),
        sd.BilinearSystem(0.5, 0, 0, u_max=1),
    ],
    ids=["linear and unlimited", "integrator", "stable", "no input"],
)
def test_other_plants_that_get_the_whole_space(plant, claim_holds):
    design = sd.synthesize(plant)
    assert design.gamma == np.inf
    assert claim_holds(design)


def test_a_stable_plant_gets_a_controller_that_acts():
    plant = sd.load_problem("boost").plant
    design = sd.synthesize(plant)
    assert design.gamma == np.inf
    assert "already stable" in str(design)
    starts = 10 * np.random.default_rng(0).normal(size=(3, 2))
    closed, open_loop = (
        sum((sd.simulate(plant, law, x0, 599).x ** 2).sum() for x0 in starts)
        for law in (design.controller, lambda x: np.zeros(1))
    )
    assert closed <= 0.75 * open_loop
    costs = design.compare(starts, 600, Q=np.eye(2), R=0)
    assert (3 * costs.design, 3 * costs.open_loop) == pytest.approx((closed, open_loop))


def test_growth_along_one_direction_stops_at_a_stated_limit(claim_holds):
    plant = sd.BilinearSystem(np.diag([2, 0.5]), [1, 0], 0, u_max=1, state_names=["a", "b"])
    design = sd.synthesize(plant, method="sos")
    assert "still growing along b." in design.notes[0]
    assert np.sqrt(design.gamma * np.linalg.inv(design.P)[0, 0]) == pytest.approx(1, abs=0.01)
    assert claim_holds(design)


def test_the_region_holds_given_states(best, claim_holds):
    # The paper's own region holds its whole edge, and the largest region does not.
    angles = np.linspace(0, np.pi, 50)
    edge = np.sqrt(5.9) * np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.inv([[1, 0], [1, 1]])
    point = edge[np.einsum("ki,ij,kj->k", edge, best.P, edge).argmax()]
    assert not best.contains(point)
    design = sd.synthesize(VATANI3.plant, contains=point, method="sos")
    assert design.contains(point)
    assert claim_holds(design)
    with pytest.raises(sd.InfeasibleError, match="they need the level"):
        sd.synthesize(VATANI3.plant, P=VATANI3.P, contains=[9, 9])


def test_the_fastest_decay(claim_holds):
    # From x = 2 the best next state is 2·2 − 3 = 1, so V falls to a quarter.
    scalar = sd.maximize_decay(sd.BilinearSystem(2, 1, 0, u_max=3), contains=[2])
    assert 0.747 < scalar.decay <= 0.75
    points = [[0.5, 0], [0, 0.5]]
    kept = sd.maximize_decay(VATANI3.plant, points, P=VATANI3.P)
    free = sd.maximize_decay(VATANI3.plant, points)
    assert 0 < kept.decay < free.decay
    assert free.contains(points).all()
    assert claim_holds(free)


def test_the_fastest_decay_is_no_slower_than_a_rate_that_can_be_proved():
    plant = sd.BilinearSystem([[1, 1], [0, 1]], [0, 1], 0, u_max=1)
    known = sd.synthesize(plant, P=[[1, 1], [1, 2]], decay=0.49, contains=[1, 0])
    assert sd.maximize_decay(plant, [1, 0]).decay > 0.75 > known.decay


def test_auto_picks_the_lmi_for_a_large_plant_and_says_so(random_plant, claim_holds):
    design = sd.synthesize(random_plant(1, 8, 2), time_limit=10, iterations=3)
    assert design.method == "lmi"
    assert "Picked the LMI" in design.notes[0]
    assert claim_holds(design)


def test_a_time_limit_returns_the_first_proof(claim_holds):
    design = sd.synthesize(VATANI3.plant, method="sos", time_limit=1e-9)
    assert "time limit" in design.notes[0]
    assert claim_holds(design)


def test_under_a_time_limit_a_climb_is_proved_on_the_way():
    plant, volumes = sd.load_problem("vatani1").plant, []

    def interrupt(stage, volume, seconds):
        if stage == "shape":
            volumes.append(volume)
            if len(volumes) == 7:
                raise KeyboardInterrupt

    design = sd.synthesize(plant, time_limit=1e6, progress=interrupt)
    assert design.volume > 1.1 * volumes[0]


def test_ctrl_c_returns_the_best_so_far(capsys):
    volumes = []

    def interrupt(stage, volume, seconds):
        volumes.append(volume)
        if stage == "shape":
            raise KeyboardInterrupt

    design = sd.synthesize(VATANI3.plant, progress=interrupt)
    assert design.notes[0].startswith("Interrupted")
    assert design.volume == max(volumes)
    assert design.verify()
    assert capsys.readouterr() == ("", "")


def test_progress_shows_the_step_volume_and_time(capsys):
    sd.synthesize(VATANI3.plant, P=VATANI3.P, progress=True)
    assert capsys.readouterr().err.startswith("step 1 (level): volume 18.9")


def test_the_diagnosis_of_modes():
    N = [[0.3, 0, 0], [1, 0, 0], [0, 0, 0]]
    S = np.array([[1, 2, 0], [0, 1, 3], [1, 0, 1]]) * [[1e3], [1], [1e-3]]
    A = S @ np.diag([1.5, 1.2, 0.5]) @ np.linalg.inv(S)
    diagnosis = sd.diagnose(sd.BilinearSystem(A, S @ np.ones(3), S @ N @ np.linalg.inv(S)))
    assert [(mode.kind, mode.requirement) for mode in diagnosis.modes] == [
        ("endogenously bilinear", "numerator = denominator"),
        ("bilinear", "numerator ≥ denominator"),
        ("linear", "any degrees"),
    ]
    jordan = sd.diagnose(sd.BilinearSystem([[1, 1], [0, 1]], [0, 1], 0))
    assert not jordan.diagonalizable
    assert "not diagonalisable" in str(jordan)


def test_a_climb_keeps_a_barred_state_out():
    """With |u| ≤ 1, x⁺ = 2x + u is held for |x| < 1. Barring 0.6 leaves |x| ≤ 0.6."""
    task, ends = Task(sd.BilinearSystem(2, 1, 0, u_max=1), SOS), []

    def search(barred):
        start = replace(
            (yield from starting_point(task, Quadratic(np.eye(1)), 0.04)), barred=barred
        )
        path = yield from climb(task, start, "volume", np.full(2, 100.0), 3e-3, 40)
        ends.append(path[-1].region.reach[0])

    for barred in ((), (np.array([0.6]),)):
        run(search(barred), Record(), task.clock, Display())
    assert ends == pytest.approx([1, 0.6], rel=0.02)
