import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import place_poles

import sosdesign as sd
from benchmarks.linear import polynomial_error, problems
from sosdesign.linear import place

PROBLEMS = {problem["name"]: problem for problem in problems()}
A2, B2 = [[0, 1], [100, 0]], [[0], [1]]


def random_plant(seed, n, m):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)), rng.normal(size=(n, m))


def hidden(block, n=3):
    """A plant with these uncontrollable modes, in a basis that does not show them."""
    A, B = random_plant(1, n + len(block), 2)
    A[n:, :n], A[n:, n:], B[n:] = 0, block, 0
    T = random_plant(2, len(A), 1)[0]
    return T @ A @ np.linalg.inv(T), T @ B


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PROBLEMS)
def test_published_problems(name):
    A, B, poles, C = (PROBLEMS[name].get(key) for key in ("A", "B", "poles", "C"))
    result = place(A, B, poles, C)
    assert np.linalg.norm(result.K) <= 1.0001 * PROBLEMS[name]["least_norm"]
    assert result.norm == pytest.approx(np.linalg.norm(result.K))
    assert polynomial_error(A, B, result.K, poles, C) < 1e-6


def test_one_input_gives_a_row():
    result = place(A2, [0, 1], [-20 + 10j, -20 - 10j])
    assert result.K.shape == (1, 2)
    assert result.K[0] == pytest.approx([600, 40], rel=1e-14)
    assert result.poles == pytest.approx([-20 + 10j, -20 - 10j])
    assert result.is_global
    assert "global" in repr(result)


def test_python_control_system():
    system = control.ss(A2, B2, [[1, 0]], 0, 0.1)
    assert place(system, [0, 0]).K[0] == pytest.approx([100, 0])
    assert place(system, poles=[1, -1], C=system.C).K[0] == pytest.approx([99])
    with pytest.raises(sd.InputError, match="control.ss"):
        place(control.tf(1, [1, 1]), [0])


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 3), st.booleans())
def test_any_poles_in_any_units(seed, n, m, repeated):
    A, B = random_plant(seed, n, m)
    rng = np.random.default_rng(seed + 1)
    poles, units = (
        rng.integers(-2, 1, n) if repeated else -rng.random(n),
        10 ** rng.uniform(-4, 4, n),
    )
    A, B = A * units / units[:, None], B / units[:, None]
    assert polynomial_error(A, B, place(A, B, poles, starts=1).K, poles) < 1e-8


def test_closed_forms_with_full_actuation():
    # ‖K‖² is at least the sum of its squared eigenvalues (Schur), with equality if K is normal.
    assert np.allclose(place(2 * np.eye(3), np.eye(3), [0, 0, 0], starts=3).K, 2 * np.eye(3))
    zero, poles = np.zeros((3, 3)), [-1 + 2j, -1 - 2j, -3]
    assert place(zero, np.eye(3), poles, starts=3).norm == pytest.approx(19**0.5)
    assert place(zero, np.eye(3), poles, starts=3, norm="spectral").norm == pytest.approx(3, 1e-4)


def test_dependent_inputs_share_the_work():
    K = place(A2, [[0, 0, 0], [1, 2, 0]], [-20 + 10j, -20 - 10j]).K
    assert np.allclose(K, np.outer([0.2, 0.4, 0], [600, 40]))


def test_shared_poles_cost_nothing():
    result = place(np.diag([-1, -2, 3]), np.eye(3), [-1, -2, 2.5], starts=4)
    assert result.norm <= 0.5 + 1e-9
    assert not result.is_global
    assert "local" in repr(result)


@pytest.mark.parametrize(
    "block", [[[-2]], [[-2, 1], [-1, -2]], [[-2, 1], [0, -2]], [[-2, 0], [0, -2]]]
)
def test_uncontrollable_modes(block):
    A, B = hidden(block)
    poles = [*np.linalg.eigvals(block), -2, -1, -1]
    assert polynomial_error(A, B, place(A, B, poles, starts=2).K, poles) < 1e-9
    with pytest.raises(sd.InfeasibleError, match="mode at -(2|1.9999).* is uncontrollable"):
        place(A, B, [-1] * len(A))


def test_uncontrollable_mode_behind_a_long_chain():
    A, B = hidden([[40]], 20)
    with pytest.raises(sd.InfeasibleError, match="mode at 40 is uncontrollable"):
        place(A, B[:, 0], [-1] * 21)


def test_no_input_at_all():
    assert not place(np.diag([1, 2]), [0, 0], [2, 1]).K.any()
    with pytest.raises(sd.InfeasibleError, match="mode at 2 "):
        place(np.diag([1, 2]), [0, 0], [1, 3])


def test_weak_couplings_are_not_taken_for_none():
    A, poles = np.diag(np.arange(-7.0, 1)) + np.diag([1e-3] * 7, -1), -12 - 2 * np.arange(8)
    assert polynomial_error(A, np.eye(8, 1), place(A, np.eye(8, 1), poles).K, poles) < 1e-12


def test_spectral_norm_and_robustness():
    A, B, poles = (np.array(PROBLEMS["kautsky1"][key]) for key in ("A", "B", "poles"))
    least, spectral = place(A, B, poles, starts=8), place(A, B, poles, norm="spectral", starts=8)
    assert np.linalg.norm(spectral.K, 2) < 0.95 * np.linalg.norm(least.K, 2)
    mixed, robust = (place(A, B, poles, robustness=w, starts=8) for w in (0.3, 1))
    assert least.norm < mixed.norm < robust.norm
    assert least.condition > 5 * mixed.condition > 5 * robust.condition
    assert robust.condition < np.linalg.cond(place_poles(A, B, poles.real).X)
    for result in spectral, mixed, robust:
        assert polynomial_error(A, B, result.K, poles) < 1e-10


def test_robust_deadbeat_has_the_shortest_chains():
    A, B = random_plant(3, 6, 2)
    closed = A - B @ place(A, B, [0] * 6, robustness=0.5, starts=4).K
    assert np.abs(np.linalg.matrix_power(closed, 3)).max() < 1e-9


@pytest.mark.filterwarnings("ignore:The poles miss")
def test_huge_plant_with_small_poles():
    A, B = random_plant(7, 6, 3)
    K = place(1e4 * A, B, [0] * 6, starts=2).K
    assert polynomial_error(1e4 * A, B, K, [0] * 6) < 1e-6


def test_results_repeat():
    A, B = random_plant(0, 4, 2)
    assert (place(A, B, [-1] * 4, starts=3).K == place(A, B, [-1] * 4, starts=3).K).all()


def test_output_feedback_with_fewer_gains_than_poles():
    (A, B), C, K = random_plant(4, 5, 2), np.eye(2, 5), np.array([[1, -2], [0.5, 3]])
    assert np.allclose(place(A, B, np.linalg.eigvals(A - B @ K @ C), C, starts=6).K, K)
    with pytest.raises(sd.InfeasibleError, match="found no solution.* 4 free entries.* local"):
        place(A, B, [-1] * 5, C, starts=1)


def test_output_feedback_that_cannot_work():
    with pytest.raises(sd.InfeasibleError, match="found no solution.* have none"):
        place(A2, B2, [-1, -2], [1, 0])
    with pytest.raises(sd.InfeasibleError, match="mode at 2 is unobservable"):
        place(np.diag([1, 2]), np.eye(2), [-1, -2], [1, 0])


def test_a_miss_is_never_silent():
    with pytest.warns(sd.AccuracyWarning, match="miss their targets by up to"):
        result = place(
            np.diag(np.arange(-19, 1)) + np.eye(20, k=-1) / 10,
            np.eye(20, 1),
            -12 - 2 * np.arange(20),
        )
    assert result.pole_error > 0.01
    with pytest.raises(sd.SolverError, match="too sensitive.* relative error of"):
        place(np.diag([1e6, 2e6, 3e6, 4.1e6]), np.ones(4), [-1, -2, -3, -4])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((A2, B2, [-1 + 1j, -2]), {}, "no conjugate"),
        ((A2, B2, [-1 + 1j, -1 + 1j]), {}, "no conjugate"),
        ((A2, B2, [-1]), {}, "got 1, but 2"),
        ((A2, B2, []), {}, "got 0, but 2"),
        ((A2, B2, [[-1, 0], [-2, 0]]), {}, "flat list"),
        ((A2, B2, ["-1", "-2"]), {}, "must hold numbers"),
        ((A2, B2, [-1, np.nan]), {}, "finite"),
        ((A2, B2), {}, "poles is missing"),
        ((A2, [[0, 1]], [-1, -2]), {}, "row for each state"),
        (([[0, 1]], B2, [-1]), {}, "square"),
        (([A2, A2], B2, [-1, -2]), {}, "one plant"),
        ((A2, B2, [-1, -2], [1, 0, 0]), {}, "column for each state"),
        ((A2, B2, [-1, -2]), {"norm": "spectrl"}, "Did you mean"),
        ((A2, B2, [-1, -2]), {"robustness": 2}, "from 0 to 1"),
        ((A2, B2, [-1, -2], np.eye(2)), {"robustness": 1}, "state feedback"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(sd.InputError, match=message):
        place(*arguments, **options)


def test_plot(tmp_path):
    ax = place(A2, B2, [-1, -2]).plot(path=tmp_path / "poles.svg")
    drawn = {line.get_label(): sorted(line.get_xdata()) for line in ax.lines}
    assert drawn["open loop"] == pytest.approx([-10, 10])
    assert drawn["closed loop"] == pytest.approx([-2, -1])


@pytest.mark.filterwarnings("error")
def test_poles_that_rounding_moves_warn_and_robustness_mends_them():
    rng, poles = np.random.default_rng(0), [-1, -2, -3, -4, -5, -6]
    A, B = -1000 * rng.random((6, 6)), 1000 * rng.random((6, 3))
    with pytest.warns(sd.AccuracyWarning, match="Raise robustness"):
        sd.linear.place(A, B, poles, starts=4)
    K = sd.linear.place(A, B, poles, robustness=0.5, starts=4).K
    assert np.sort(np.linalg.eigvals(A - B @ K))[::-1] == pytest.approx(poles, rel=1e-4)


def test_a_failure_of_the_fast_svd_is_survived(monkeypatch):
    def fragile(matrix, full_matrices=True, svd=np.linalg.svd, **options):
        if not full_matrices:
            raise np.linalg.LinAlgError("SVD did not converge")
        return svd(matrix, **options)

    monkeypatch.setattr(np.linalg, "svd", fragile)
    K = sd.linear.place(np.zeros((2, 2)), np.eye(2), [-3, -4], starts=2).K
    assert np.linalg.norm(K) == pytest.approx(5)
