"""Saved wired designs open, and no edit that makes their claim false does."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sosdesign as sd
from sosdesign._cli import main

from .edits import edited

SAVED = Path(__file__).parent / "saved" / "v4"
FILES = {path.stem: json.loads(path.read_text()) for path in SAVED.glob("*.json")}
WIRING, RANGES = "plant/wiring/", "plant/uncertainty/ranges/"


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


@pytest.mark.parametrize("name", ["buck", "observer", "clipped", "constrained"])
def test_a_saved_design_opens_whole(name, tmp_path):
    design = sd.load_design(SAVED / f"{name}.json")
    design.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert again | {"report": 0} == FILES[name] | {"report": 0} and again["version"] == 4
    assert sd.validate(design, samples=1000)


@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("buck", (WIRING + "noise", times(30))),
        ("buck", (WIRING + "delay", 2)),
        ("buck", (WIRING + "delay", ...)),
        ("buck", (WIRING + "du_max", [0.01])),
        ("buck", (WIRING + "constraints", ["x1 - 13"])),
        ("buck", (WIRING + "constraints", ["log(x1) - 9"])),
        ("buck", (WIRING + "setpoints/0/2", 31)),
        ("buck", (WIRING + "changes/P", ...)),
        ("buck", (WIRING + "C", times(0.05))),
        ("buck", ("plant/wiring", ...)),
        ("buck", ("plant/x_min/0", times(0.5))),
        ("buck", ("plant/u_max", times(0.2))),
        ("buck", ("plant/uncertainty/disturbance", [[3], [0], [0]])),
        ("buck", ("moves", ...)),
        ("buck", ("moves/speeds", times(0.8))),
        ("buck", ("moves/speeds", [])),
        ("buck", ("moves/radius", 1.5)),
        ("buck", ("moves/settled", 0.9)),
        ("buck", ("moves/settled", 1e-4)),
        ("buck", ("gamma", 1.5)),
        ("buck", ("floor", times(0.01))),
        ("buck", ("decay", times(3))),
        ("buck", ("cost/scale", times(1e-3))),
        ("buck", ("controller/table", times(-1))),
        ("buck", ("controller/powers/0", [0])),
        ("buck", ("certificate/arrays/away cuts", ...)),
        ("buck", ("certificate/arrays/away pieces", lambda cuts: cuts[:-1])),
        ("buck", ("version", 3)),
        ("observer", (WIRING + "du_max", times(0.3))),
        ("observer", (WIRING + "noise", times(30))),
        ("observer", ("controller/table/1", times(0))),
        ("clipped", ("controller/clips", False)),
        ("clipped", ("plant/u_max", times(0.6))),
        ("constrained", (WIRING + "constraints/0", lambda text: text + " + 0.05")),
        ("constrained", ("version", 3)),
    ],
)
def test_a_false_edit_is_rejected(name, edits, tmp_path):
    (path := tmp_path / "edited.json").write_text(json.dumps(edited(FILES[name], *edits)))
    with pytest.raises((sd.VerificationError, sd.InputError)):
        sd.load_design(path)


def test_a_changed_copy_is_not_proved_and_validate_sees_why():
    design = sd.load_design(SAVED / "buck.json")
    wider = replace(design, gamma=4.0)
    assert "NOT PROVED" in str(wider)
    with pytest.raises(sd.VerificationError):
        wider.start()
    report = sd.validate(wider, samples=1000)
    assert not report.box and not report.input


def test_the_command_line_takes_a_job_to_firmware(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    problem = {"equations": ["q - a*h"], "state_names": ["h"], "input_names": ["q"], "dt": 0.2}
    problem |= {
        "continuous": True,
        "x_eq": [4],
        "u_min": 0,
        "u_max": 9,
        "ranges": {"a": [0.9, 1.1]},
    }
    Path("tank.json").write_text(json.dumps(problem))
    for command in (
        "design tank.json --aim cost --delay 1 --sensors h --sensor-noise 0.01 --changes a=steps "
        "--setpoints h=3,5 --constraints h+q<=13 --out d.json --plot region.png",
        "verify d.json",
        "simulate d.json --x0 3 --start-at 3 --setpoint 5@10 --parameters a=1.1 --out run.csv "
        "--plot run.png",
        "export d.json --to c --fallback hold --precision single --out tank.c",
        "export d.json --to latex",
    ):
        assert main(command.split()) == 0, command
    assert "any sequence of set points" in " ".join(capsys.readouterr().out.split())
    table = np.genfromtxt("run.csv", delimiter=",", names=True)
    assert table["h"][-1] == pytest.approx(5, abs=0.02) and table["q"][-2] == pytest.approx(
        5.5, abs=0.1
    )
    assert table["setpoint_h"][9:11].tolist() == [3, 5] and Path("tank.h").exists()
