"""Logs as people save them give the samples of the arrays, or a message that names the cause."""

import json
import re

import numpy as np
import pytest

import sosdesign as sd
from sosdesign._cli import main
from sosdesign._systems.data.log import read_samples

# Two runs of h⁺ = 0.5·h + q, which floats hold exactly.
TEXT = """run,time,h,q
a,0,1,0.5
a,0.1,1,-1.5
a,0.2,-1,0.25
a,0.3,-0.25,2
a,0.4,1.875,
b,0,4,1
b,0.1,3,-1
b,0.2,0.5,0
"""
SAMPLES = [
    *([1, 0.5, 1], [1, -1.5, -1], [-1, 0.25, -0.25], [-0.25, 2, 1.875]),
    *([4, 1, 3], [3, -1, 0.5]),
]
RUNS = [[[1], [1], [-1], [-0.25], [1.875]], [[4], [3], [0.5]]], [[0.5, -1.5, 0.25, 2], [1, -1, 0]]
NO_RUN = re.sub(r"(?m)^\w+,", "", TEXT)
BARE = re.sub(r"(?m)^\w+,[\w.]+,", "", TEXT)
HOLE = TEXT.replace("a,0.2,-1,0.25\n", "")


class Frame(dict):
    """What is read of a data frame."""

    def __init__(self, index, **columns):
        super().__init__(columns)
        self.columns, self.index = list(columns), index

    def __array__(self, dtype=None, copy=None):
        return np.column_stack(list(self.values()))


def rows(*given, log=None, run=None, time=None, gaps="refuse", decimal=None):
    found = read_samples((*given, None)[:3], log, run, time, gaps, decimal)
    return np.c_[found.x, found.u, found.x_next].tolist()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return rows("h", "q", log=tmp_path / "log.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        *(TEXT.replace(",", separator) for separator in (";", "\t", "|", " , ")),
        TEXT.replace(",\n", ",nan\n").replace(",", "   "),
        TEXT.replace(",", ";").replace(".", ","),
        re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', TEXT),
        "Tank test\nLevel h, flow q\nh,q\n\n" + TEXT,
        "# " + TEXT + "# The end\n",
        TEXT.replace("\n", "\r\n").replace("-", "−"),
        TEXT.replace("\na,0.2", "\n\n,,,\na,0.2"),
        TEXT.replace("time,h,q", "Time (s),H [m],q [l/s],"),
        TEXT.replace("q\n", "q\n,s,m,1/s\n"),
        re.sub(r"(?m)^[ab](?=,0\.)", "", TEXT),
        re.sub(r"(?m)^(\w),0", r"\1,2024-03-01T12:00:00", TEXT),
        NO_RUN,
        NO_RUN.replace("time", "Zeit"),
        BARE.replace("\n4,1", "\nh,q\n4,1"),
        BARE.replace("\n4,1", "\nh,q\n4,1").replace("\n", "\n\n"),
    ],
)
def test_a_spelling_gives_the_same_samples(text, read):
    assert read(text) == SAMPLES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HOLE, "line 4 .* time goes from 0.1 to 0.3"),
        (HOLE.replace("time", "k"), "k goes from 0.1 to 0.3"),
        (TEXT.replace("a,0.2,", "a,0.1,"), "goes from 0.1 to 0.1"),
        (TEXT.replace("a,0.2,-1", "a,0.2,NaN"), "line 4 .* h is missing"),
        (TEXT.replace(",0.25\n", "\n"), "line 4 .* q is missing"),
        (BARE.replace("\n4,1", "\n\n4,1"), "An empty row stands before line 8"),
        (BARE.replace("-1,0.25", "#DIV/0!,0.25"), "line 4 .* '#DIV/0!'"),
        (TEXT.replace(".", ","), "separate them by semicolons"),
        ("h;q\n1,234;2\n2,500;1\n", "decimal=','"),
        ("h;q\n1,5;2\n2.5;1\n", "'2.5', which is no number with a decimal comma"),
        (TEXT.replace(",q", ",flow"), "no header with the column 'q'.* run, time, h, flow"),
        (TEXT.replace("run", "h"), "more than one column 'h'"),
        ("time,h,q\n3,1,1\n2,1,1\n1,1,1\n", "oldest row first"),
        ("h,q\n", "no rows"),
        ("h,q\n" + "1,1\n" * 1_000_300, "the limit is 1,000,000"),
    ],
    ids=range(15),
)
def test_a_doubtful_file_is_refused_with_its_cause(text, message, read):
    with pytest.raises(sd.InputError, match=message):
        read(text)


def test_skipping_leaves_out_each_step_that_touches_a_gap(read):
    whole = [SAMPLES[0], *SAMPLES[3:]]
    assert read(HOLE, gaps="skip") == whole
    assert read(TEXT.replace("a,0.2,-1", "a,0.2,"), gaps="skip") == whole
    assert read(BARE.replace("\n4,1", "\n\n4,1"), gaps="skip") == SAMPLES
    # Most steps here are gaps.
    assert read("k,h,q\n0,1,0\n1,2,0\n3,3,0\n5,4,0\n7,5,0\n", gaps="skip") == [[1, 0, 2]]


def test_options_settle_what_a_file_does_not(read):
    assert read("h;q\n1,234;2\n2,500;1\n", decimal=",") == [[1.234, 2, 2.5]]
    assert read("h;q\n1,234;2\n2,500;1\n", decimal=".") == [[1234, 2, 2500]]
    assert read(TEXT.replace("run", "Versuch"), "utf-16", run="Versuch", time=False) == SAMPLES
    with pytest.warns(sd.AccuracyWarning, match="up to 20%"):
        assert read(TEXT.replace("a,0.2,", "a,0.22,")) == SAMPLES


def test_arrays_and_frames():
    assert rows(*RUNS) == rows(*np.transpose(SAMPLES)) == SAMPLES
    h, q, after = np.transpose(SAMPLES)
    assert rows("h", "q", "after", log={"h": h, "q": q, "after": after}) == SAMPLES
    frames = [{"h": h[:4], "q": q[:4]}, Frame([7, 8], h=h[4:], q=q[4:])]
    assert rows("h", "q", log=frames) == [*SAMPLES[:3], SAMPLES[4]]
    dropped = [0, 1, 2, 3, 5, 6]
    for given, log in ((("h", "q"), Frame(dropped, h=h, q=q)), ((Frame(dropped, h=h), q), None)):
        with pytest.raises(sd.InputError, match="the index goes from 3 to 5"):
            rows(*given, log=log)
    for spoilt in (np.where(h == 4, np.nan, h), np.ma.masked_equal(h, 4)):
        with pytest.raises(sd.InputError, match=r"row 4, x\[:, 0\] is missing"):
            rows(spoilt, q, after)


def test_a_saved_simulation_reads_back(tmp_path):
    true, rng = sd.BilinearSystem(0.5, 1, 0.2, dt=0.25), np.random.default_rng(0)
    run = sd.simulate(true, lambda x: rng.normal(size=np.shape(x)), [[1], [-2]], 6)
    run.save(tmp_path / "run.csv")
    plant = sd.from_data("x1", "u1", log=tmp_path / "run.csv", noise=0)
    assert [plant.A.item(), plant.N.item(), plant.dt] == pytest.approx([0.5, 0.2, 0.25])


def test_the_command_line_and_problem_files(tmp_path, capsys):
    log, out, plot = (str(tmp_path / name) for name in ("log.csv", "d.json", "r.png"))
    (tmp_path / "log.csv").write_text(TEXT)
    flags = ["--states", "h", "--inputs", "q", "--noise", "0.01", "--terms", "linear"]
    assert (
        main(["design", log, *flags, "--u-max", "1", "--x-max", "2", "--P", "1", "--out", out]) == 0
    )
    design = sd.load_design(out)
    assert design.plant.state_names == ("h",) and design.gamma == pytest.approx(4, rel=0.01)
    keys = {"log": "log.csv", "state_names": "h", "input_names": "q", "noise": 0.01, "u_max": 1}
    (tmp_path / "p.json").write_text(json.dumps(keys | {"terms": ["h", "q"], "integrator": [1]}))
    assert sd.load_problem(tmp_path / "p.json").plant.A[0, 0] == design.plant.A[0, 0]
    assert main(["fit", str(tmp_path / "p.json"), "--x-eq", "1", "--plot", plot]) == 2
    assert "rough=True" in capsys.readouterr().err and (tmp_path / "r.png").exists()
    assert main(["fit", log, *flags, "--x-eq", "1", "--rough"]) == 0
    assert "6 samples" in capsys.readouterr().out
    for words, cause in ((["fit", log], "--states"), (["design", "vatani1", *flags], "log")):
        assert main(words) == 2 and cause in capsys.readouterr().err
