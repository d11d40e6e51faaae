import dataclasses

import numpy as np
import pytest

import sosdesign as sd
from sosdesign.linear import HalfPlane, invariant_ellipsoid

pytestmark = pytest.mark.filterwarnings("error::sosdesign.AccuracyWarning")
RNG = np.random.default_rng(5)
A, B = RNG.normal(size=(3, 3)), RNG.normal(size=(3, 2))
UNITS = np.array([1e-4, 1, 1e4])
SCALED = A * UNITS / UNITS[:, None], B / UNITS[:, None]


def test_ellipsoid_closed_forms():
    # ẋ = 2x + u needs k > 3 for a decay of 1, so |u| ≤ 6 allows |x| < 2.
    result = invariant_ellipsoid(2, 1, u_max=6, region=HalfPlane(-1))
    assert result.volume == pytest.approx(4, rel=1e-4)
    pair = invariant_ellipsoid(
        np.diag([3, 0.5]), np.eye(2), u_max=1, x_max=[None, 7], discrete=True
    )
    assert pair.volume == pytest.approx(np.pi * 0.5 * 7, rel=1e-4)


def test_ellipsoid_is_invariant_within_limits_in_any_units():
    result = invariant_ellipsoid(A, B, u_max=[1, 2], x_max=5, discrete=True)
    x = np.random.default_rng(0).normal(size=(5000, 3))
    x /= np.sqrt(((x @ result.P) * x).sum(axis=1))[:, None]
    after = x @ (A - B @ result.K).T
    assert ((after @ result.P) * after).sum(axis=1).max() < 1
    assert (np.abs(x @ result.K.T) <= [1, 2]).all()
    assert np.abs(x).max() <= 5
    scaled = invariant_ellipsoid(*SCALED, u_max=[1, 2], x_max=5 / UNITS, discrete=True)
    assert scaled.volume == pytest.approx(result.volume, rel=1e-3)
    with pytest.raises(sd.VerificationError, match="inverse"):
        dataclasses.replace(result, P=result.P / 2).verify()
    with pytest.raises(sd.VerificationError, match="exceeds its limit"):
        dataclasses.replace(result, P=result.P / 2, X=result.X * 2).verify()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: invariant_ellipsoid(np.diag([1, -1]), [1, 1], u_max=1), sd.InputError, "x_max"),
        (lambda: invariant_ellipsoid(1, 1, u_max=None), sd.InputError, "No input or state"),
        (lambda: invariant_ellipsoid(1, 1, u_max=0), sd.InputError, "positive"),
        (lambda: invariant_ellipsoid(A, B, u_max=[1, 1, 1]), sd.InputError, "one number, or 2"),
    ],
)
def test_named_causes(call, error, message):
    with pytest.raises(error, match=message):
        call()
