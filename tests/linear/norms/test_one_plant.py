"""One plant with no region needs no LMI, whatever its units."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

from sosdesign.linear import h2_feedback, hinf_feedback

pytestmark = pytest.mark.filterwarnings("error::sosdesign.AccuracyWarning")


@pytest.fixture(autouse=True, scope="module")
def no_solver():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sosdesign.linear._regions.lmi.solve", lambda *_, **__: pytest.fail())
        yield


def disguised(A, B, E, C, D, seed):
    """The same problem in other units, and another order of states."""
    rng = np.random.default_rng(seed)
    T = np.diag(10 ** rng.uniform(-4, 4, len(A)))[rng.permutation(len(A))]
    S, U = np.linalg.inv(T), 10 ** rng.uniform(-4, 4, B.shape[1])
    return {"A": S @ A @ T, "B": S @ B * U, "E": S @ E, "C": C @ T, "D": D * U}


@pytest.mark.parametrize(("seed", "discrete"), [(0, False), (1, True)])
def test_units_do_not_matter(seed, discrete):
    rng = np.random.default_rng(seed)
    A, B, E, C, D = (rng.normal(size=size) for size in [(5, 5), (5, 2), (5, 2), (4, 5), (4, 2)])
    other = disguised(A, B, E, C, D, seed)
    P = (control.dlqr if discrete else control.lqr)(A, B, C.T @ C, D.T @ D, C.T @ D)[1]
    h2 = h2_feedback(**other, discrete=discrete)
    assert h2.bound == pytest.approx(np.trace(E.T @ P @ E) ** 0.5, rel=1e-6)
    plain = hinf_feedback(A, B, E=E, C=C, D=D, discrete=discrete)
    assert hinf_feedback(**other, discrete=discrete).bound == pytest.approx(plain.bound, rel=1e-3)


def test_a_long_chain_driven_at_one_end():
    # A rod in 24 cells, heated at one end and disturbed everywhere.
    n = 24
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    B, C, D = np.eye(n, 1), np.eye(n + 1, n), np.eye(n + 1, 1, -n)
    K, P, _ = control.lqr(A, B, np.eye(n), 1)
    problem = disguised(A, B, np.eye(n), C, D, 0)
    assert h2_feedback(**problem).bound == pytest.approx(np.trace(P) ** 0.5, rel=1e-7)
    lqr_peak = np.linalg.norm((C - D @ K) @ np.linalg.inv(A - B @ K), 2)
    assert hinf_feedback(**problem).bound < 1.005 * lqr_peak
    assert hinf_feedback(**problem, gamma=1.2 * lqr_peak).bound <= 1.2 * lqr_peak


@pytest.mark.parametrize("design", [h2_feedback, hinf_feedback])
def test_an_output_that_can_be_cancelled(design):
    result = design([[0, 1], [-2, -3]], [0, 1], E=[0, 1], C=[1, 1], D=1)
    assert (result.K.tolist(), result.norm, result.bound) == ([[1, 1]], 0, 0)
    result.verify()


@pytest.mark.parametrize("entry", [1, np.nextafter(1, 2)])
def test_two_oscillators_that_nearly_mirror_each_other(entry):
    e, C = 1e-6, [[1, 1, entry, 1], [0, 0, 0, 0]]
    A = block_diag([[-e, 1], [-1, -e]], [[e, 1], [-1, e]])
    result = h2_feedback(A, np.ones(4), C=C, D=[0, 1])
    assert (result.norm, result.bound) == pytest.approx((2, 2), rel=1e-5)
