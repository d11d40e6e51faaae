import contextlib
import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest

import sosdesign as sd
from sosdesign._cli import main

GOOD = {"A": [[1.2, 0.1], [0, 0.5]], "B": [1, 0], "N": [[0.1, 0], [0, 0]], "u_max": 1}


def run(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return status, out.getvalue(), err.getvalue()


def write(path, fields):
    path.write_text(json.dumps(fields))
    return path


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    path = folder / "design.json"
    return path, *run("design", "vatani1", "--out", path, "--plot", folder / "region.svg")


@pytest.fixture
def saved(made):
    return made[0]


def test_design_prints_one_screen_and_saves(made):
    path, status, out, err = made
    assert (status, err) == (0, "")
    assert len(out.splitlines()) <= 24
    assert all(word in out for word in ("γ", "ceiling", "% reached", "u1 =", "proved", "time"))
    assert 296 <= json.loads(path.read_text())["gamma"] <= 297.1
    assert path.with_name("region.svg").exists()


def test_the_flags_reach_the_library(monkeypatch, saved):
    calls = []
    design = sd.load_design(saved)
    monkeypatch.setitem(vars(sd), "synthesize", lambda _, **given: calls.append(given) or design)
    run("design", "vatani1_decay")
    run("design", "vatani1_decay", "--free", "--decay", 0, "--solver", "scs", "--time-limit", 5)
    run("design", "boost", "--degree", 4, "--method", "lmi")
    fixed, free, open_shape = calls
    assert (fixed["P"].tolist(), fixed["decay"]) == ([[1, 0], [0, 1]], 0.015)
    assert (free["start"].tolist(), "P" in free) == ([[1, 0], [0, 1]], False)
    assert (free["decay"], free["solver"], free["time_limit"]) == (0, "scs", 5)
    assert (open_shape["P"], open_shape["degree"], open_shape["method"]) == (None, 4, "lmi")


@pytest.mark.parametrize(
    "change, status, cause",
    [
        ({"B": [1, 0, 0]}, 2, "B is a list of 3"),
        ({"N": [[[1, 2, 3], [4, 5, 6]]]}, 2, "N[0] is 2×3"),
        ({"A": [[float("nan"), 0], [0, 1]]}, 2, "NaN"),
        ({"P": [[1, 0.5], [0, 1]]}, 2, "not symmetric"),
        ({"P": [[1, 2], [2, 1]]}, 2, "not positive definite"),
        ({"u_min": 0.5}, 2, "exclude zero"),
        ({"u_mx": 1}, 2, "Did you mean 'u_max'"),
        ({"A": [[0.5, 0], [0, 1.2]]}, 1, "1.2"),
        ({"A": [[1.2, 0], [5, 0.5]], "P": [[1, 0], [0, 1]]}, 1, "origin"),
    ],
)
def test_a_bad_problem_gives_its_cause_its_status_and_no_file(tmp_path, change, status, cause):
    problem = write(tmp_path / "problem.json", GOOD | change)
    result = run("design", problem, "--out", tmp_path / "d.json", "--plot", tmp_path / "d.png")
    assert result[:2] == (status, "")
    assert cause in result[2]
    assert list(tmp_path.iterdir()) == [problem]


@pytest.mark.parametrize(
    "fields",
    [
        {"A": 2, "B": 1, "N": 1, "u_max": 1, "P": 1},
        {"A": [[2, 0], [0, 0]], "B": [1, 0], "N": [[0, 0], [0, 0]], "u_max": 1, "P": np.eye(2)},
        GOOD | {"A": [[0.5, 0], [0, 0.5]]},
    ],
)
def test_short_forms_just_work(tmp_path, fields):
    problem = write(tmp_path / "p.json", {k: np.array(v).tolist() for k, v in fields.items()})
    assert run("design", problem, "--out", tmp_path / "d.json")[0] == 0
    assert run("validate", tmp_path / "d.json", "--samples", 1000)[0] == 0


@pytest.mark.parametrize(
    "flags, cause",
    [
        (["--out", "missing/d.json"], "folder does not exist"),
        (["--out", "."], "is a folder"),
        (["--out", "p.json"], "would overwrite"),
        (["--out", "a.png", "--plot", "a.png"], "would overwrite"),
        (["--out", "d.json", "--plot", "d.gif"], ".png, .svg or .pdf"),
        (["--degree", "two"], "invalid int"),
        (["--fre"], "unrecognized"),
    ],
)
def test_bad_flags_are_refused_before_the_work(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(vars(sd), "synthesize", None)
    problem = write(tmp_path / "p.json", GOOD)
    status, _, err = run("design", "p.json", *flags)
    assert (status, cause in err) == (2, True)
    assert list(tmp_path.iterdir()) == [problem]


@pytest.mark.parametrize(
    "flags", [["--degree", 3], ["--decay", "-1e-3"], ["--method", "x"], ["--time-limit", "nan"]]
)
def test_bad_options_are_bad_input(flags):
    assert run("design", "vatani3", *flags)[:2] == (2, "")


@pytest.mark.parametrize("command", [["verify"], ["simulate", "--x0", "1,1"], ["export", "--to=c"]])
def test_a_design_is_used_only_if_it_is_proved(saved, tmp_path, command):
    assert run(*command, saved)[0] == 0
    false = write(tmp_path / "false.json", json.loads(saved.read_text()) | {"gamma": 305})
    assert run(*command, false)[:2] == (1, "")
    (tmp_path / "cut.json").write_text(saved.read_text()[:300])
    for broken in (tmp_path / "cut.json", tmp_path / "absent.json", write(tmp_path / "p", GOOD)):
        assert run(*command, broken)[:2] == (2, "")


@pytest.mark.parametrize("x0", [["--x0", "-10,13.9"], ["--x0=[−10; 13.9]"], ["--x0", "-1e1 13.9"]])
def test_simulate(saved, tmp_path, x0):
    status, _, err = run("simulate", saved, *x0, "--steps", 20, "--out", tmp_path / "run.csv")
    assert (status, err) == (0, "")
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert table.dtype.names == ("k", "x1", "x2", "u1", "V")
    assert (len(table), table["x1"][0], table["x2"][0]) == (21, -10, 13.9)
    assert table["x1"][1] == pytest.approx(-10 + 0.139 + (0.09 - 0.01) * table["u1"][0])
    assert (np.diff(table["V"]) < 0).all()


def test_simulate_warns_outside_the_region_and_refuses_a_bad_start(saved, tmp_path):
    status, _, err = run("simulate", saved, "--x0", "90,90", "--plot", tmp_path / "run.svg")
    assert (status, "outside the proved region" in err) == (0, True)
    for x0 in ("1", "1,,2", "1,nan", "a,b"):
        status, _, err = run("simulate", saved, "--x0", x0, "--out", tmp_path / "run.csv")
        assert (status, "--x0" in err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["run.svg"]


def test_export_and_diagnose(saved, tmp_path):
    assert run("export", saved, "--to", "matlab", "--out", tmp_path / "law.m") == (0, "", "")
    assert (tmp_path / "law.m").read_text().startswith("function [u, inside, V] = law(x)")
    assert "controller_in_region" in run("export", saved, "--to", "C")[1]
    assert "1.01" in run("diagnose", "vatani1")[1]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-16"])
def test_redirected_files_read_back(saved, tmp_path, encoding):
    def redirected(*words):
        with (
            (tmp_path / "out").open("w", encoding=encoding) as out,
            contextlib.redirect_stdout(out),
        ):
            assert main([str(word) for word in words]) == 0
        return (tmp_path / "out").read_bytes()

    for name in sd.plant_names():
        assert redirected("plants", name).isascii()
        assert sd.load_problem(tmp_path / "out").source == sd.load_problem(name).source
    sd.export(sd.load_design(saved), "latex", path=tmp_path / "law.tex", name="law")
    printed = redirected("export", saved, "--to", "latex", "--name", "law")
    assert printed == (tmp_path / "law.tex").read_bytes()


def test_a_built_in_plant_prints_as_a_problem_file(tmp_path):
    assert all(name in run("plants")[1] for name in sd.plant_names())
    (tmp_path / "mine.json").write_text(run("plants", "vatani3")[1])
    assert sd.load_problem(tmp_path / "mine.json").plant.B.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    "error, status", [(KeyboardInterrupt, 130), (MemoryError, 1), (ZeroDivisionError, 1)]
)
def test_no_one_sees_a_traceback(monkeypatch, tmp_path, error, status):
    def fails(*_, **__):
        raise error

    monkeypatch.setitem(vars(sd), "synthesize", fails)
    result = run("design", "vatani1", "--out", tmp_path / "d.json")
    assert (result[0], result[2].startswith("sosdesign: ")) == (status, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["--help", "plants", "verify"])
def test_light_commands_load_no_solver_and_suit_an_ascii_terminal(saved, command):
    words = [sys.executable, "-X", "importtime", "-m", "sosdesign", command]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = subprocess.run(
        words + [saved] * (command == "verify"), capture_output=True, text=True, env=environment
    )
    assert (result.returncode, bool(result.stdout)) == (0, True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"cvxpy", "sympy", "clarabel", "scs", "matplotlib"}
