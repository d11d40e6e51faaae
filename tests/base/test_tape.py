import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sosdesign._base.tape import with_gradient


def mixed(z):
    """Every operation that the tape knows, with broadcasting, a stack and a repeated index."""
    M = np.eye(3) * 4 + z[np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])]
    stack = np.arange(18.0).reshape(2, 3, 3) / 9 @ np.linalg.inv(M) - z[:3]
    rows = np.concatenate([stack.mT.sum(0), np.ones((3, 1)), -z.reshape(3, 2)], axis=1)
    lengths = np.sqrt((rows**2).sum(1)) / np.exp(z[3:])
    kinks = np.maximum(z[:3], z[3:] - 5) + np.abs(z[:3] + 3)
    return (np.log(lengths) * kinks).sum() + np.linalg.slogdet(M)[1]


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_the_gradient_is_that_of_central_differences(z):
    value, gradient = with_gradient(mixed, z := np.array(z))
    differences = [(mixed(z + h) - mixed(z - h)) / 2e-6 for h in 1e-6 * np.eye(6)]
    assert value == mixed(z)
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-6)


def test_an_operation_that_it_does_not_know_is_refused():
    with pytest.raises(TypeError):
        with_gradient(lambda z: np.sin(z).sum(), np.ones(2))
