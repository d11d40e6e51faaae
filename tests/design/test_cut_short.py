"""Ctrl-C and a time limit lose no proof, and a failure says how near it came."""

import re

import pytest
import sympy as sp

import sosdesign as sd
from sosdesign._design import driver
from sosdesign._synthesis import record

x, y = sp.symbols("x y")
UNSTABLE = sd.BilinearSystem(2, 1, 0, u_max=1)


def interrupt_at(count):
    def progress(*_):
        calls.append(None)
        if len(calls) == count:
            raise KeyboardInterrupt

    calls = []
    return progress


def test_an_interrupt_at_any_step_gives_a_proof_or_is_passed_on():
    plant, outcomes = sd.uncertain(UNSTABLE, relative=0.01), []
    for count in range(1, 30, 2):
        try:
            design = sd.minimize_cost(plant, [0.5], method="lmi", progress=interrupt_at(count))
        except KeyboardInterrupt:
            assert not outcomes
            continue
        assert design.verify() and design.contains([0.5])
        assert (design.Q is None) == ("no bound on the cost" in " ".join(design.notes))
        outcomes.append(design)
    assert any(each.Q is None for each in outcomes) and "Interrupted" in outcomes[0].notes[0]


@pytest.mark.parametrize("stage", ["best_controller", "_ceiling"])
def test_an_interrupt_after_the_search_keeps_its_proof(stage, monkeypatch):
    monkeypatch.setattr(driver, stage, interrupt_at(1))
    design = sd.minimize_cost(UNSTABLE, [0.1], Q=1, R=1)
    assert design.verify() and design.cost_bound([0.1]) >= (2 + 5**0.5) * 0.1**2
    assert "Interrupted" in design.notes[0]


def test_a_refusal_and_a_time_out_say_how_much_of_the_starts_was_held(monkeypatch):
    """No input holds |x| ≥ 1, which is a quarter of the way to 4."""
    with pytest.raises(sd.InfeasibleError, match="holds the states at 2[45]% of their") as refusal:
        sd.synthesize(UNSTABLE, contains=[4])
    assert not isinstance(refusal.value, sd.TimeLimitError)
    monkeypatch.setattr(record.Clock, "left", lambda clock, _: -1 if clock.limit else 1)
    with pytest.raises(sd.TimeLimitError, match="does not show") as late:
        sd.synthesize(sd.uncertain(UNSTABLE, relative=0.01), contains=[4], time_limit=5)
    assert 15 <= float(re.search(r"at ([\d.]+)% of their", str(late.value))[1]) <= 25


def test_a_region_of_attraction_shows_progress_and_can_be_cut_short(monkeypatch):
    f, stages = [-y, x + (x**2 - 1) * y], []
    whole = sd.region_of_attraction(f, [x, y], progress=lambda *seen: stages.append(seen))
    assert [*dict.fromkeys(stage for stage, *_ in stages)] == ["starts", "degree 2"]
    assert stages[-1][1] == pytest.approx(whole.volume) and not whole.notes
    cut = sd.region_of_attraction(f, [x, y], degree=6, progress=interrupt_at(4))
    monkeypatch.setattr(record.Clock, "seconds", 1.5)
    late = sd.region_of_attraction(f, [x, y], degree=6, time_limit=1)
    for region, cause in ((cut, "Interrupted"), (late, "time limit")):
        assert region.verify() and region.volume <= whole.volume and cause in str(region)
