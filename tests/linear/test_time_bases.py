"""A design honours the time base of its system, or refuses."""

from functools import partial

import control
import pytest

import sosdesign as sd
from sosdesign import linear
from sosdesign.linear import DiscreteDamping, Disk, HalfPlane, Sector, Settling, place_in_region

DESIGNS = {
    "region": place_in_region,
    "h2": partial(linear.h2_feedback, C=[[0.01], [0]], D=[[0], [1]]),
    "hinf": partial(linear.hinf_feedback, gamma=100),
    "mixed": partial(linear.mixed_feedback, gamma=100),
    "ellipsoid": partial(linear.invariant_ellipsoid, u_max=1),
}
each_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
# Ten samples of 0.1 must take a mode to 2%.
RADIUS = 0.02**0.1


def system(dt):
    return control.ss(1.2, 1, 1, 0, dt)


@pytest.mark.parametrize(
    ("dt", "region"),
    [
        (0.1, Settling(1)),
        (0.1, Disk(2) & (DiscreteDamping(0.5) & Settling(1))),
        (0.3, Settling(3, 3 * 0.1)),
        (True, Settling(1, 0.1)),
        (None, Settling(1, 0.1)),
    ],
    ids=str,
)
def test_the_least_gain_that_settles_a_sampled_system(dt, region):
    result = place_in_region(system(dt), region)
    assert result.K.item() == pytest.approx(1.2 - RADIUS, rel=2e-3)
    assert "dt=0," not in str(result)


@each_design
def test_every_design_settles_in_the_systems_own_time(design):
    assert abs(1.2 - design(system(0.1), region=Settling(1)).K.item()) < RADIUS
    # exp(−3.91) is 2%.
    assert 1.2 - design(system(0), region=Settling(1)).K.item() < -3.91


@each_design
@pytest.mark.parametrize(
    ("dt", "region", "words"),
    [
        (0, DiscreteDamping(0.5), "for discrete time.*Use Sector"),
        (0, Disk(5) & Settling(1, 0.1), "for discrete time"),
        (0.1, Sector(0.5), "for continuous time.*Use DiscreteDamping"),
        (0.1, Settling(1, 0.2), "contradicts the sampling time 0.1"),
        (True, Settling(1), "needs a sampling time"),
        (True, Settling(1, 0.1) & Settling(1, 0.2), "contradicts"),
        (None, Sector(0.5) & DiscreteDamping(0.5), "for discrete time"),
    ],
    ids=str,
)
def test_a_region_for_another_time_base_is_refused(design, dt, region, words):
    with pytest.raises(sd.InputError, match=words):
        design(system(dt), region=region)


def test_matrices_have_the_time_base_that_is_given():
    with pytest.raises(sd.InputError, match="needs a sampling time"):
        linear.h2_feedback(1.2, 1, region=Settling(1), discrete=True)
    with pytest.raises(sd.InputError, match="for discrete time"):
        linear.h2_feedback(1.2, 1, region=DiscreteDamping(0.5))


@each_design
def test_a_polytope_has_one_sampling_time(design):
    with pytest.raises(sd.InputError, match="sampling times 0.1 and 0.2"):
        design([system(0.2), system(True), system(0.1)], region=Disk(0.5))


def test_a_plain_region_does_not_give_an_unstable_loop_in_silence():
    for dt, region in [(0.1, HalfPlane(-1)), (0, Disk(0.2, center=0.5))]:
        with pytest.raises(sd.InputError, match="no pole in .* is stable"):
            place_in_region(system(dt), region)
    for dt, region in [(0.1, HalfPlane(1.1)), (0, Disk(0.5))]:
        with pytest.warns(sd.AccuracyWarning, match="not stable"):
            place_in_region(system(dt), region)
    assert place_in_region(1.2, 1, Disk(0.5)).K.item() == pytest.approx(1.2 - 0.5, rel=2e-3)
