"""The deployed step: in every language, against the true plant, and outside its region."""

import runpy
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import control
import numpy as np
import pytest

import sosdesign as sd
from benchmarks.wired.bench import Firmware, fault_of
from benchmarks.wired.jobs import buck
from sosdesign._laws.step.firmware import STATUSES

SAVED = Path(__file__).parents[1] / "design" / "saved"
NAMES = ["v4/buck", "v4/observer", "v4/clipped", "v4/constrained", "v2/ranges-integrator"]


@cache
def saved(name):
    return sd.load_design(SAVED / f"{name}.json")


def story(design):
    """Readings of a run with a glitch, a lost reading and a stay outside; and what start() does."""
    plant, run = design.plant, design.start(fallback="hold")
    C = np.eye(plant._own) if plant.wiring.C is None else plant.wiring.C
    reach = np.sqrt(np.diag(np.linalg.inv(design.P)) * design.gamma)[: plant._own]
    y = (
        plant.x_eq[: plant._own] + np.random.default_rng(0).normal(size=(16, 1)) * reach / 300
    ) @ C.T
    y[4], y[7], y[10:13] = 1e6, np.nan, y[0] + 20 * C @ reach
    ends = np.reshape([*plant.wiring.setpoints.values()], (-1, 2))
    r = np.where(np.arange(16)[:, None] < 14, ends[:, 0], 1 + ends[:, 1])
    steps = [(run(a, b if b.size else None), run.status) for a, b in zip(y, r)]
    return y, r, np.array([u for u, _ in steps]), [status for _, status in steps]


@pytest.mark.parametrize("name", NAMES)
def test_c_and_python_do_what_start_does(name, tmp_path):
    y, r, u, statuses = story(design := saved(name))
    assert [statuses[k] for k in (3, 4, 5, 7, 11)] == [STATUSES[k] for k in (0, 1, 0, 2, 1)]
    sd.export(design, "python", path=tmp_path / "code.py", fallback="hold")
    code, firmware = runpy.run_path(str(tmp_path / "code.py")), Firmware(design, fallback="hold")
    memory = code["init"]()
    firmware.start(design.plant.x_eq[None, [*design.plant.wiring.setpoints]])
    for k in range(len(y)):
        inputs, status = code["step"](memory, y[k], r[k] if r.size else None)
        assert (inputs.tolist(), status) == (u[k].tolist(), statuses[k])
        assert firmware(y[k, None], r[k, None])[0] == pytest.approx(u[k], rel=1e-9, abs=1e-12)
        assert STATUSES[firmware.status[0]] == statuses[k]


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_matlab_does_too(tmp_path):
    script = ""
    for k, name in enumerate(NAMES):
        y, r, *_ = story(saved(name))
        sd.export(saved(name), "matlab", path=tmp_path / f"law{k}.m", fallback="hold")
        np.savetxt(tmp_path / f"{k}.in", np.c_[y, r])
        script += f"""
            X = load('{k}.in'); R = []; memory = law{k}('init');
            for k = 1:rows(X)
                [u, memory] = law{k}('step', memory, X(k, 1:{len(y.T)}){", X(k, end)" * len(r.T)});
                R(k, :) = [u', numel(memory.status)];
            end
            save -ascii -double {k}.out R
        """
    subprocess.run(["octave", "-qf", "--eval", script], cwd=tmp_path, capture_output=True)
    for k, name in enumerate(NAMES):
        *_, u, statuses = story(saved(name))
        assert np.loadtxt(tmp_path / f"{k}.out") == pytest.approx(np.c_[u, [*map(len, statuses)]])


def test_the_c_keeps_every_limit_of_the_true_plant_from_the_edge():
    design, job = saved("v4/buck"), buck()
    assert fault_of(design, job, steps=int(2 * design.move_periods)) == ""
    # The bench does see a loop that is not the proved one.
    assert "limit is passed" in fault_of(design, replace(job, delay=6), steps=100, count=10)


@pytest.mark.parametrize("volts", [22, 24, 28])
def test_the_memory_holds_the_input_for_the_first_delay(volts):
    # At rest the switch makes up for v, and for the drop of the load's 200 W / v across 0.02 Ω.
    run = saved("v4/buck").start(volts)
    assert run.memory["output"] == pytest.approx([(volts + 4 / volts) / 48], rel=1e-5)
    assert run([8, volts - 0.1]) == run.memory["output"]


@pytest.mark.parametrize(("fallback", "expected"), [("law", 0.95), ("hold", None), ([0.1], 0.1)])
def test_the_user_chooses_the_fallback(fallback, expected):
    run = (design := saved("v4/buck")).start(fallback=fallback)
    last = run(design.plant.x_eq[:2] + np.array([0.5, 0]))
    assert run([0, 10]) == pytest.approx(expected or last) and run.status == "outside"
    with pytest.raises(sd.InputError, match="outside the inputs' limits"):
        design.start(fallback=[2])


def test_outside_the_region_the_proved_law_acts_and_not_the_lqr():
    design = sd.minimize_cost(sd.BilinearSystem(1.1, 1, 0.5, u_max=50), [0.5], Q=1, R=1e-3)
    proved, guard = design._claim.law, design.guard([[40.0]])
    run = replace(design, controller=guard).start()
    assert run([-9.0]) == pytest.approx(np.clip(proved([-9.0]), -50, 50)) != guard([-9.0])


@pytest.mark.parametrize("name", ["v4/buck", "v2/ranges-integrator"])
def test_sums_neither_wind_up_nor_latch(name):
    plant, run = saved(name).plant, saved(name).start()
    rest = plant.x_eq[: plant._own]
    for wild in (1e300, -1e9, np.inf):
        run(rest + wild)
        run(rest)
        assert run.status == "running" and not run.memory["sums"].any()
    sums = []
    for _ in range(200):
        run(rest - 1e3 * plant.integrals[0, : plant._own])
        sums.append(run.memory["sums"][0])
    assert run.status == "outside" and sums[-1] == sums[100]


def test_a_header_of_the_users_is_left_alone(tmp_path):
    header = tmp_path / "pump.h"
    for _ in range(2):
        code = sd.export(saved("v4/buck"), "c", name="pump", path=tmp_path / "pump.c")
        assert header.read_text() == sd.export(saved("v4/buck"), "h", name="pump")
    assert "pump_status pump_step(pump_memory *memory" in header.read_text() and " t1" not in code
    header.write_text("mine")
    sd.export(saved("v4/buck"), "c", path=tmp_path / "pump.c")
    assert header.read_text() == "mine"


def test_python_control_and_the_plot_run_the_same_loop():
    design = saved("v4/buck")
    loop, errors = sd.to_control(design), np.random.default_rng(0).uniform(-0.01, 0.01, (40, 2))
    given, first = np.c_[np.zeros(40), errors, np.full(40, 2.0)].T, np.eye(loop.nstates)[0]
    theirs = control.input_output_response(loop, np.arange(40) * design.plant.dt, given, first)
    ours = sd.simulate(design.plant, design, [1, 0], 40, setpoint=26, noise=errors)
    assert pytest.approx(ours.x[:-1, :2], abs=1e-5) == theirs.outputs.T
    _, voltage, _ = sd.plot_trajectory(ours, design, separate=True)
    lines = {line.get_label(): line.get_ydata() for line in voltage.lines}
    assert (lines["governed"] == ours.reference[:, 0]).all() and len(voltage.lines) > 8
