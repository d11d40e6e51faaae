import numpy as np
import pytest

from sosdesign import linear

CHAIN, JORDAN, LAST = [[0, 1], [0, 0]], [[-1, 1], [0, -1]], [[0], [1]]
DEFECTIVE = {
    "h2": lambda: linear.h2_feedback(CHAIN, LAST, C=[[0, 0]], D=1, discrete=True),
    "region": lambda: linear.place_in_region(JORDAN, LAST, linear.HalfPlane(0)),
    "place": lambda: linear.place(CHAIN, LAST, [0, 0]),
    "deadbeat": lambda: linear.mobius_family(CHAIN, LAST, [0, 0]).best(0.5),
}


@pytest.mark.parametrize("design", DEFECTIVE.values(), ids=DEFECTIVE)
def test_a_jordan_block_is_named_and_given_no_figure(design):
    result = design()
    assert result.condition == np.inf
    assert "Jordan block" in str(result)


def test_a_full_set_of_eigenvectors_has_a_figure():
    # The eigenvectors (1, −1) and (1, −2) meet at an angle θ, and cot(θ/2) is 3 + √10.
    assert linear.place(CHAIN, LAST, [-1, -2]).condition == pytest.approx(3 + 10**0.5)
    # A repeated pole need not make a Jordan block.
    repeated = linear.place_in_region(-np.eye(2), LAST, linear.HalfPlane(0))
    assert repeated.condition == pytest.approx(1)
