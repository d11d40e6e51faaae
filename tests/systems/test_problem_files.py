import io
import json
import shutil
import struct
import subprocess
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

import sosdesign as sd

# With as many inputs as states, the shape of N alone does not say which axis is the input's.
CLEAN = {
    "A": [[1.0, 0.5], [-0.25, 0.75]],
    "B": [[1.0, 2.0], [3.0, 4.0]],
    "N": [[[1.0, 2.0], [3.0, 4.0]], [[5.0, 6.0], [7.0, 8.0]]],
    "u_max": 2.0,
    "x_max": [3.0, 4.0],
    "P": [[2.0, 1.0], [1.0, 3.0]],
    "decay": 0.125,
    "state_names": ["θ", "rate"],
    "source": "a test",
}
PAGES = np.dstack(CLEAN["N"])


def cell(*entries):
    array = np.empty(len(entries), dtype=object)
    array[:] = [np.array(entry) if isinstance(entry, list) else entry for entry in entries]
    return array


def as_json(fields):
    return json.dumps(fields, indent=1, ensure_ascii=False)


def as_toml(fields):
    return "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in fields.items())


def as_npz(fields, save=np.savez):
    save(buffer := io.BytesIO(), **fields)
    return buffer.getvalue()


def as_mat(fields, **options):
    savemat(buffer := io.BytesIO(), fields, **options)
    return buffer.getvalue()


def load(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return sd.load_problem(folder / name)


def check_clean(problem):
    plant = problem.plant
    assert [plant.A.tolist(), plant.B.tolist(), plant.N.tolist()] == [CLEAN[k] for k in "ABN"]
    assert (plant.u_min.tolist(), plant.x_min.tolist()) == ([-2, -2], [-3, -4])
    assert (problem.P.tolist(), problem.decay, problem.source) == (CLEAN["P"], 0.125, "a test")
    assert plant.state_names == ("θ", "rate")


MATLAB = CLEAN | {"N": PAGES, "state_names": cell("θ", "rate")}
FILES = {
    "plain.json": as_json(CLEAN).encode(),
    "plain.toml": as_toml(CLEAN).encode(),
    "plain.npz": as_npz(CLEAN),
    "packed.NPZ": as_npz({k.upper(): v for k, v in CLEAN.items()}, np.savez_compressed),
    "pages.mat": as_mat(MATLAB),
    "packed.MAT": as_mat(MATLAB, do_compression=True, oned_as="column"),
    "cells.mat": as_mat(MATLAB | {"N": cell(*CLEAN["N"]), "x_max": cell(3, 4)}),
    "sparse.mat": as_mat(MATLAB | {"A": csc_matrix(CLEAN["A"]), "B": np.int16(CLEAN["B"])}),
    "struct.mat": as_mat({"plant": MATLAB | {"state_names": np.array(["θ", "rate"])}}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_problem(tmp_path, name):
    check_clean(load(tmp_path, name, FILES[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name, write", [("a.JSON", as_json), ("a.Toml", as_toml)])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_text_as_people_save_it(tmp_path, name, write, encoding, end):
    text = write({key.swapcase(): value for key, value in CLEAN.items()}).replace("\n", end)
    check_clean(load(tmp_path, name, text.encode(encoding)))


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_files_written_by_octave(tmp_path):
    script = """
        A = [1 .5; -.25 .75]; B = [1 2; 3 4]; N = cat(3, [1 2; 3 4], [5 6; 7 8]); u_max = 2;
        x_max = [3; 4]; P = [2 1; 1 3]; decay = .125; state_names = {'θ', 'rate'};
        source = 'a test'; continuous = false; dt = [];
        save -v7 pages.mat; save text.mat
        N = {[1 2; 3 4]; sparse([5 6; 7 8])}; save -v6 cells.mat
        B = [1; 3]; N = [1 2; 3 4]; save -v4 old.mat A B N source
    """
    subprocess.run(["octave", "-qf", "--eval", script], cwd=tmp_path, capture_output=True)
    check_clean(sd.load_problem(tmp_path / "pages.mat"))
    check_clean(sd.load_problem(tmp_path / "cells.mat"))
    old = sd.load_problem(tmp_path / "old.mat")
    assert (old.plant.N.tolist(), old.source) == (CLEAN["N"][:1], "a test")
    with pytest.raises(sd.InputError, match="-v7"):
        sd.load_problem(tmp_path / "text.mat")


@pytest.mark.parametrize("n, m", [(3, 2), (2, 3), (1, 2), (2, 1), (1, 1)])
@pytest.mark.parametrize("pages", [False, True])
def test_a_shape_of_n_that_is_not_ambiguous_is_read_in_every_format(tmp_path, n, m, pages):
    N = np.arange(1.0, 1 + m * n * n).reshape(m, n, n)
    fields = {"A": np.eye(n), "B": np.ones((n, m)).squeeze(), "N": np.dstack(N) if pages else N}
    text = as_json({key: value.tolist() for key, value in fields.items()})
    for name, content in (("a.json", text), ("a.npz", as_npz(fields)), ("a.mat", as_mat(fields))):
        assert load(tmp_path, name, content).plant.N.tolist() == N.tolist()


def test_null_is_no_limit_and_a_continuous_file_is_sampled(tmp_path):
    fields = {"A": -2, "B": 1, "N": 3, "u_max": 1, "u_min": None, "continuous": True, "dt": 0.25}
    plant = load(tmp_path, "a.json", as_json(fields)).plant
    assert (plant.A.item(), plant.N.item(), plant.u_min.item()) == (0.5, 0.75, -np.inf)
    exact = as_mat(fields | {"u_min": [], "discretization": "exact"})
    assert load(tmp_path, "a.mat", exact).plant.A.item() == pytest.approx(np.exp(-0.5))


def test_built_in_problems():
    assert len(sd.plant_names()) == 13
    assert all(sd.load_problem(name).source for name in sd.plant_names())
    assert sd.load_problem("Vatani1_decay").decay == 0.015
    with pytest.raises(sd.InputError, match="Did you mean 'boost'"):
        sd.load_problem("bost")


def zipped(content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method, compresslevel=1) as archive:
        archive.writestr("A.npy", content)
    return buffer.getvalue()


def npy_header(descr, shape):
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue()


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8 * (kind != 15))


def matrix(kind, shape, body=b""):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<ii", *shape))
    return element(14, head + element(1, b"A") + body)


def nested_cells(depth):
    return matrix(1, (1, 1), nested_cells(depth - 1)) if depth else element(14, b"")


HEAD = FILES["pages.mat"][:128]
BAD = {
    "misspelt.json": (lambda: as_json(CLEAN | {"umax": 1}), "Did you mean 'u_max'"),
    "twice.json": (lambda: as_json(CLEAN | {"a": 1}), "'A' is given twice"),
    "missing.json": (lambda: '{"A": 1, "B": 1}', "'N' is missing"),
    "nan.json": (lambda: '{"A": NaN, "B": 1, "N": 0}', "A is NaN"),
    "skew.json": (lambda: as_json(CLEAN | {"P": [[1, 1], [0, 1]]}), "P is not symmetric"),
    "indefinite.json": (lambda: as_json(CLEAN | {"P": [[1, 2], [2, 1]]}), "not positive definite"),
    "decay.json": (lambda: as_json(CLEAN | {"decay": 1}), "below 1"),
    "no_dt.json": (
        lambda: as_json(CLEAN | {"continuous": True, "discretization": "exact"}),
        "needs dt",
    ),
    "flag.json": (lambda: as_json(CLEAN | {"continuous": "false"}), "true or false"),
    "method.json": (lambda: as_json(CLEAN | {"discretization": "exact"}), "is not true"),
    "design.json": (lambda: '{"format": "sosdesign-design"}', "a design, not a problem"),
    "size.json": (lambda: '{"A": 2, "B": 1, "n": 1}', "number of states"),
    "comma.json": (lambda: '{"A": [1,\n], "B": 1}', "trailing comma at line 1, column 9"),
    "last.json": (lambda: '{"A": 1,\n "B": 1,\n}', "trailing comma at line 2"),
    "slashes.json": (lambda: '{"A": 1, // gain\n "B": 1}', "no comments"),
    "block.json": (lambda: '/* plant */ {"A": 1}', "no comments"),
    "hash.json": (lambda: '{"A": 1}\n# end', "line 2.*no comments"),
    "quotes.json": (lambda: "{'A': 1}", "double quotes"),
    "none.json": (lambda: '{"u_max": [1, None]}', "null for no limit"),
    "flat.json": (lambda: as_json(CLEAN | {"A": [1] * 10**4}), "A is a list of 10000"),
    "limits.json": (lambda: as_json(CLEAN | {"x_max": [None] * 10**4}), "x_max is a list of 10000"),
    "fence.json": (lambda: "```json\n{}\n```", "Markdown fence"),
    "space.json": (lambda: '{"A":\xa01}', "no-break"),
    "space.toml": (lambda: "A =\xa01", "no-break"),
    "plant.yaml": (lambda: "A: 1", ".json, .toml, .npz or .mat"),
    "null.toml": (lambda: "u_max = [null]", "write inf"),
    "deep.toml": (lambda: "A = " + "[" * 5000, "nested"),
    "dotted.toml": (lambda: '"\\"".' * 100_000 + "a = 1", "nested"),
    "digits.toml": (lambda: "A = 0x" + "f" * 5000, "digits"),
    "long.toml": (lambda: "A = [" + "1," * 600_000 + "]", "1 MiB"),
    "pickle.npz": (lambda: as_npz({"A": np.array([print])}), "unpickled"),
    "bomb.npz": (lambda: zipped(bytes(40 << 20)), "unpacks to more"),
    "bzip.npz": (lambda: zipped(b"x", zipfile.ZIP_BZIP2), "compression"),
    "huge.npz": (lambda: zipped(npy_header("<f8", (10**6, 10**6))), "declares more"),
    "hollow.npz": (lambda: zipped(npy_header("<U1", (10**12, 0))), "declares more"),
    "wide.npz": (lambda: zipped(npy_header("<U500000000", (1000,))), "cut short"),
    "hdf5.mat": (lambda: b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "v7.3.*'-v7'"),
    "bomb.mat": (lambda: HEAD + element(15, zlib.compress(bytes(40 << 20), 1)), "unpacks to more"),
    "cells.mat": (lambda: HEAD + matrix(1, (2**31 - 1, 2**31 - 1)), "limit of 3,000,000"),
    "sparse.mat": (lambda: HEAD + matrix(5, (10**9, 2)), "limit of 3,000,000"),
    "many.mat": (lambda: HEAD + matrix(1, (1, 10**5), element(14, b"") * 10**5), "10,000 arrays"),
    "deep.mat": (lambda: HEAD + nested_cells(100), "nested"),
    "code.mat": (lambda: HEAD + matrix(6, (1, 1), element(999, bytes(8))), "damaged"),
    "object.mat": (lambda: HEAD + matrix(17, (1, 1)), "single quotes"),
    "complex.mat": (lambda: as_mat(MATLAB | {"A": 1j * np.eye(2)}), "complex"),
    "oblong.mat": (lambda: as_mat(MATLAB | {"N": cell([[1, 2]], [[3, 4]])}), "square matrix"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_files_name_the_cause_and_cost_little(tmp_path, name):
    make, message = BAD[name]
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(sd.InputError, match=message):
            load(tmp_path, name, content)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(content) + 1)
        pieces = [
            b"",
            rng.bytes(1),
            b"\xff\xff\xff\x7f",
            b"\0",
            b"[",
            b"null",
            b"9e999",
            b"-",
            b'"',
        ]
        piece = pieces[rng.integers(len(pieces))]
        content[at : at + (len(piece) if rng.random() < 0.7 else rng.integers(9))] = piece
    return bytes(content)


def fuzz(folder, name, rounds, seed=0):
    """How many damaged copies of a file are refused. The others must give a problem."""
    rng, refused = np.random.default_rng(seed), 0
    for _ in range(rounds):
        content = damaged(FILES[name], rng)
        if name == "plain.npz":
            # Damage inside a member, under a true checksum, reaches the array reader.
            victim = rng.choice(list(CLEAN)) + ".npy"
            source = zipfile.ZipFile(io.BytesIO(FILES[name]))
            with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
                for member in source.namelist():
                    body = source.read(member)
                    archive.writestr(member, damaged(body, rng) if member == victim else body)
            content = buffer.getvalue()
        try:
            assert "states" in str(load(folder, name, content))
        except sd.InputError:
            refused += 1
    return refused


@pytest.mark.filterwarnings("error", "ignore::sosdesign.AccuracyWarning")
@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_a_problem_or_our_own_error(tmp_path, name):
    check_clean(load(tmp_path, name, FILES[name]))
    assert fuzz(tmp_path, name, 120) > 30


@pytest.mark.filterwarnings("error")
def test_any_value_under_any_key_gives_a_problem_or_our_own_error(tmp_path):
    values = [
        None,
        True,
        "x",
        [],
        [[]],
        {},
        {"A": 1},
        [None],
        [{}],
        ["a", 1],
        0,
        -1,
        1e308,
        10**400,
    ]
    values += [[[[[1]]]], [1, [2]], [[1e308, 1e308], [1e308, 1e308]], [1e-320, 1e308], "exact"]
    keys = [
        *CLEAN,
        "u_min",
        "dt",
        "x_eq",
        "input_names",
        "continuous",
        "continuous_model",
        "format",
    ]
    refused = 0
    for base in (CLEAN, CLEAN | {"continuous": True, "dt": 2, "discretization": "exact"}):
        assert load(tmp_path, "a.json", as_json(base)).plant.n == len(CLEAN["A"])
        for key in keys:
            for value in values:
                try:
                    assert "states" in str(load(tmp_path, "a.json", as_json(base | {key: value})))
                except sd.InputError:
                    refused += 1
    assert refused > len(keys) * len(values)


CLUTTER = {"C": np.eye(2), "ans": 3, "p": np.array([1j, -1j]), "n": 2, "a": 7, "t_max": 10}
CLUTTER |= {"delay": 2, "x0": [1, 2], "umax": 2, "notes": cell("x", 1j), "opts": {"P": 1j, "k": 2}}
# MATLAB's form of a model or a string: no shape, and its insides in a last, nameless array.
OBJECT = element(
    14, element(6, struct.pack("<II", 17, 0)) + element(1, b"sys") + element(1, b"MCOS")
)
INSIDES = matrix(9, (1, 8), element(2, bytes(8))).replace(element(1, b"A"), element(1, b"\0"))
WORKSPACES = {
    "plain.mat": lambda: as_mat(CLUTTER | MATLAB),
    "log.mat": lambda: as_mat({"y": np.zeros(5_000_000)} | CLUTTER | MATLAB, do_compression=True),
    "struct.mat": lambda: as_mat(CLUTTER | {"plant": MATLAB | {"D": 1j}}),
    "objects.mat": lambda: as_mat(CLUTTER | MATLAB) + OBJECT + INSIDES,
    "plain.npz": lambda: as_npz(CLUTTER | CLEAN),
}


@pytest.mark.parametrize("name", WORKSPACES)
def test_unrelated_variables_are_skipped_with_a_note(tmp_path, name):
    with pytest.warns(sd.AccuracyWarning, match="Skipped .*'C', 'ans', 'p', 'n'"):
        check_clean(load(tmp_path, name, WORKSPACES[name]()))


def test_a_workspace_of_level_4_with_poles_and_no_p(tmp_path):
    fields = {"z": np.array([1j, 2]), "p": np.array([0.5, 0.6]), "A": 2.0, "B": 3.0, "N": 4.0}
    with pytest.warns(sd.AccuracyWarning, match="'z', 'p'"):
        problem = load(tmp_path, "a.mat", as_mat(fields, format="4"))
    assert (problem.plant.N.item(), problem.P) == (4, None)


@pytest.mark.parametrize("name, write", [("a.mat", as_mat), ("a.npz", as_npz)])
def test_the_size_n_is_not_the_term_n(tmp_path, name, write):
    with pytest.raises(sd.InputError, match="'N' is missing.*Skipped.*'n'"):
        load(tmp_path, name, write({"A": 2, "B": 1, "n": 1}))
    with pytest.warns(sd.AccuracyWarning, match="'n' is read as N"):
        assert load(tmp_path, name, write({"A": 2, "B": 1, "n": 0.5})).plant.N.item() == 0.5


@pytest.mark.parametrize(
    "name, meant",
    [
        *((name, "u_max") for name in ("umax", "Umax", "u_mx", "u_mxa", "max_u", "u_limit")),
        *(("xmin", "x_min"), ("state_min", "x_min"), ("x1_max", "x_max"), ("min_u", "u_min")),
        *(("continous", "continuous"), ("xeq", "x_eq")),
    ],
)
def test_a_misspelt_key_in_a_workspace_is_refused(tmp_path, name, meant):
    with pytest.raises(sd.InputError, match=f"'{name}'. Did you mean '{meant}'"):
        load(tmp_path, "a.mat", as_mat({"A": 2, "B": 1, "N": 0, "C": 1, name: 1}))


def test_a_workspace_that_leaves_the_problem_in_doubt_is_refused(tmp_path):
    plant = {"A": 2, "B": 1, "N": 0}
    with pytest.raises(sd.InputError, match="'u_max' lies outside the struct"):
        load(tmp_path, "a.mat", as_mat({"plant": plant, "u_max": 1}))
    with pytest.raises(sd.InputError, match="Both 'old' and 'new'"):
        load(tmp_path, "a.mat", as_mat({"old": plant, "new": plant}))


@pytest.mark.parametrize("kind, code, size", [(5, 9, 1), (5, 2, 1), (5, 9, 8), (9, 9, 8)])
def test_a_sparse_logical_in_each_layout(tmp_path, kind, code, size):
    index = element(5, struct.pack("<3i", 0, 0, 1)) + element(5, struct.pack("<3i", 0, 1, 3))
    ones = element(code, np.ones(3, "u1" if size == 1 else "<f8").tobytes())
    content = as_mat({"B": [1, 2], "N": 0}) + matrix(kind | 0x200, (2, 2), index + ones)
    assert load(tmp_path, "a.mat", content).plant.A.tolist() == [[1, 1], [0, 1]]


@pytest.mark.filterwarnings("error")
def test_an_npy_header_from_python_2_in_column_order_draws_no_warning(tmp_path):
    header = b"{'descr': '>f8', 'fortran_order': True, 'shape': (2L, 2L), }\n"
    body = b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header
    with zipfile.ZipFile(buffer := io.BytesIO(as_npz({"B": [1, 2], "N": 0})), "a") as archive:
        archive.writestr("A.npy", body + struct.pack(">4d", 1, 2, 3, 4))
    assert load(tmp_path, "a.npz", buffer.getvalue()).plant.A.tolist() == [[1, 3], [2, 4]]


def test_a_huge_sparse_matrix_is_refused_before_it_is_made_dense():
    with pytest.raises(sd.InputError, match="A is 100000×100000"):
        sd.BilinearSystem(csc_matrix((10**5, 10**5)), 1, 0)


def test_the_built_in_cuk_converter_rests_where_the_circuit_does():
    plant = sd.load_problem("cuk_converter").plant
    (i1, i2, _, v2), (duty,) = plant.x_eq, plant.u_eq
    # The coupling capacitor gains no charge over a period, and the load is 10 Ω.
    assert ((1 - duty) * i1, v2) == pytest.approx((duty * i2, 10 * i2))
