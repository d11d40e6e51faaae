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


@pytest.fixture
def calls(monkeypatch, saved):
    """The aim's function, the plant and the options of each design that is asked for."""
    found, design = [], sd.load_design(saved)
    for name in ("synthesize", "maximize_decay", "minimize_cost"):

        def record(plant, name=name, **given):
            found.append((name, plant, given))
            return design

        monkeypatch.setitem(vars(sd), name, record)
    return found


def test_flags_and_keys_mean_the_same(calls, tmp_path):
    keys = {
        "Q": [1, 2, 3],
        "R": 4,
        "contains": [[-1, 0], [0, 2]],
        "lyapunov": "offset",
        "decay": 0.1,
    }
    keys |= {
        "relative": 0.01,
        "error": [0.1, 0.2],
        "disturbance": [[1, 0], [0, 2]],
        "sampled": True,
    }
    plant = GOOD | {"continuous": True, "dt": 0.1}
    flags = """--Q 1,2,3 --R 4 --contains -1,0 --contains [0,2] --lyapunov offset --decay 0.1
        --relative 0.01 --error 0.1,0.2 --disturbance [[1,0],[0,2]] --sampled --integrator 1,0"""
    assert run("design", write(tmp_path / "a.json", plant | keys | {"integrator": [1, 0]}))[0] == 0
    assert run("design", write(tmp_path / "b.json", plant | {"r": 9}), *flags.split())[0] == 0
    assert len(calls) == 2
    for name, plant, given in calls:
        spec = plant.uncertainty
        assert (name, given["lyapunov"], given["decay"]) == ("minimize_cost", "offset", 0.1)
        assert (np.diag(given["Q"]).tolist(), np.ravel(given["R"]).tolist()) == ([1, 2, 3], [4])
        assert given["contains"].tolist() == [[-1, 0, 0], [0, 2, 0]]
        assert (spec.relative, spec.error, spec.sampled) == (0.01, (0.1, 0.2), True)
        assert spec.disturbance.tolist() == [[1, 0], [0, 2], [0, 0]]
        assert plant.integrals.tolist() == [[1, 0, 0]]


def test_the_aim_takes_what_it_needs_from_the_file(calls, tmp_path):
    file = write(tmp_path / "p.json", GOOD | {"Q": 1, "contains": [1, 0], "P": [[1, 0], [0, 2]]})
    run("design", file, "--aim", "decay", "--P", "3,0;0,3")
    run("design", file, "--aim", "region", "--lyapunov", "quartic")
    run("design", file, "--integrator", "1,0")
    (first, _, decay), (second, _, region), (third, _, cost) = calls
    assert (first, second, third) == ("maximize_decay", "synthesize", "minimize_cost")
    assert (decay["P"].tolist(), "Q" in decay) == ([[3, 0], [0, 3]], False)
    assert (region["start"].tolist(), cost["P"]) == ([[1, 0], [0, 2]], None)


def test_a_parameter_and_a_range(calls, tmp_path):
    fields = {"equations": ["a*x + b*u"], "state_names": ["x"], "input_names": ["u"], "u_max": 1}
    file = write(tmp_path / "p.json", fields | {"parameters": {"a": 2, "b": 3}})
    assert run("design", file, "--parameters", "a=1.5", "--ranges", "b=2,4")[0] == 0
    plant = calls[0][1]
    assert (plant.A.item(), plant.B.item(), plant.uncertainty.ranges) == (1.5, 3, {"b": (2, 4)})


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--aim cost", "needs contains"),
        ("--aim speed", "Unknown aim"),
        ("--aim region --Q 1", "Q is an option of the aim cost"),
        ("--aim decay --contains 1,0 --decay 0.1", "the aim is decay"),
        ("--R 1 --contains 1,0 --nested", "nested is an option"),
        ("--Q -1 --contains 1,0", "not positive semidefinite"),
        ("--contains 1,0;1", "differ in length"),
        ("--contains 1,0 --contains 1", "contains"),
        ("--contains __import__('os')", "must be numbers"),
        ("--sampled", "continuous model"),
        ("--ranges 1,2", "name and ="),
        ("--ranges R=1,2", "equations"),
        ("--recoverable", "needs --plot"),
    ],
)
def test_flags_that_do_not_fit(calls, flags, cause):
    status, _, err = run("design", "vatani3", *flags.split())
    assert (status, cause in err, calls) == (2, True, [])


@pytest.fixture(scope="module")
def servo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("servo")
    fields = {"A": 0.9, "B": 0.5, "N": 0.1, "u_max": 1, "x_eq": 20, "u_eq": 2, "dt": 0.1}
    flags = "--aim cost --contains -0.5 --integrator 1 --disturbance 0.005 --method lmi"
    files = "--out", folder / "design.json", "--plot", folder / "region.svg"
    status, out, err = run("design", write(folder / "p.json", fields), *flags.split(), *files)
    assert (status, "cost bound" in out, "[19.5, 0]" in err) == (0, True, True)
    return folder / "design.json"


def test_verify_says_what_is_proved_and_what_is_not(servo):
    design, (status, out, _) = sd.load_design(servo), run("verify", servo)
    proved, unproved = " ".join(out.split()).split("not proved")
    assert status == 0
    assert all(text in proved for text in (f"≤ {design.floor!r}", "deviations from x_eq = [20, 0]"))
    assert all(text in unproved for text in ("names", "x_eq and u_eq", "dt", "ceiling", "notes"))


def test_simulate_an_integrator_against_another_plant_and_a_disturbance(servo, tmp_path):
    other = write(tmp_path / "true.json", {"A": 0.8, "B": 0.5, "N": 0})
    flags = "--x0", 20.4, "--true-plant", other, "--disturbance", -1, "--steps", 300
    assert run("simulate", servo, *flags, "--out", other)[0] == 2
    files = "--out", tmp_path / "run.csv", "--plot", tmp_path / "run.svg"
    assert run("simulate", servo, *flags, *files)[::2] == (0, "")
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert table["x1"][1] == pytest.approx(20 + 0.8 * 0.4 + 0.5 * (table["u1"][0] - 2) - 0.005)
    assert (table["x1"][-1], table["u1"][-2]) == pytest.approx((20, 2.01))


def test_an_offset_region_for_equations_from_start_to_end(tmp_path):
    fields = {"equations": ["2*x + x^2/10 + u"], "state_names": ["x"], "input_names": ["u"]}
    problem = write(tmp_path / "p.json", fields | {"u_min": -3, "u_max": 1})
    assert run("design", problem, "--lyapunov", "offset", "--out", file := tmp_path / "d")[0] == 0
    assert "1 + q'x" in run("verify", file)[1]
    assert run("validate", file, "--samples", 1000)[0] == 0
    assert run("simulate", file, "--x0", 1.5, "--steps", 5, "--out", tmp_path / "r")[::2] == (0, "")
    table = np.genfromtxt(tmp_path / "r", delimiter=",", names=True)
    assert table["x"][1] == pytest.approx(3.225 + table["u"][0])
    assert (np.diff(table["V"]) < 0).all()


def test_export_in_single_precision_reports_its_test(servo, tmp_path):
    status, out, err = run("export", servo, "--to", "c", "--precision", "single", "--guard")
    assert (status, "V fell as claimed" in err) == (0, True)
    assert all(f"void controller_{name}(" in out for name in ("evaluate", "filter", "integrate"))
    assert "double" not in out
    assert "1.25 & -0.5" in run("export", servo, "--to", "latex", "--gain", "1.25,-0.5")[1]
    sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=1, x_eq=1e8), P=1).save(far := tmp_path / "d")
    status, _, err = run("export", far, "--to", "c", "--precision", "single")
    assert (status, "FAILED" in err) == (1, True)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_design_prints_and_verifies_in_any_encoding(servo, encoding):
    with contextlib.redirect_stdout(out := io.TextIOWrapper(io.BytesIO(), encoding)):
        print(sd.load_design(servo))
        assert main(["verify", str(servo)]) == 0
    text = out.buffer.getvalue().decode(encoding)
    assert ("gamma" in text, "V(x+) <=" in text, "\\u" in text) == (True, True, False)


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
    assert (tmp_path / "law.m").read_text().startswith("function [u, inside, V] = law(x, varargin)")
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
