import dataclasses

import numpy as np
import pytest

import sosdesign as sd
from sosdesign.linear import HalfPlane, Sector, place_in_region

pytestmark = pytest.mark.filterwarnings("error::sosdesign.AccuracyWarning")
A, B = np.array([[0, 1], [0, 0]]), np.array([[0], [1]])


@pytest.mark.parametrize("unit", [1, 1e5])
def test_closed_form(unit):
    # s² + k s + k has a damping of √k / 2.
    result = place_in_region(A * unit, B / unit, Sector(0.8), C=[1, unit])
    assert result.K.item() == pytest.approx(2.56, rel=2e-3)
    assert "local search" in repr(result)
    result.verify()
    with pytest.raises(sd.VerificationError):
        dataclasses.replace(result, K=0.99 * result.K).verify()


def test_a_planted_gain_is_matched():
    rng, region = np.random.default_rng(1), HalfPlane(-0.5) & Sector(0.5)
    B, C, K = rng.normal(size=(6, 2)), rng.normal(size=(2, 6)), 2 * rng.normal(size=(2, 2))
    A = B @ K @ C - np.diag(np.linspace(0.6, 3, 6))
    result = place_in_region(A, B, region, C=C)
    assert np.linalg.eigvals(A - B @ result.K @ C) in region
    assert 0 < result.norm <= np.linalg.norm(K)


def test_polytope():
    # Only the first state is seen and moved, and the worse vertex has it at 3.
    vertices = [[[a, 1], [0, -2]] for a in (1, 3)]
    result = place_in_region(vertices, [1, 0], HalfPlane(-1), C=[2, 0])
    assert result.K.item() == pytest.approx(2, rel=0.02)
    result.verify()


def test_failures_name_their_cause():
    with pytest.raises(sd.InfeasibleError, match="search is local"):
        place_in_region(A, B, HalfPlane(-1), C=[1, 0])
    with pytest.raises(sd.InfeasibleError, match="unobservable"):
        place_in_region(A, B, HalfPlane(-1), C=[0, 1])
    with pytest.raises(sd.InputError, match="column for each state"):
        place_in_region(A, B, HalfPlane(-1), C=[1, 0, 0])
