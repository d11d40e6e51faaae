import copy
import json
import random
import subprocess
import sys
from pathlib import Path

import pytest
import sympy as sp

import sosdesign as sd
from sosdesign.sos import is_sos, load_certificate

x, y = sp.symbols("x y")
VERSION_1 = Path(__file__).parent / "fixtures" / "certificate_v1.json"
VERSION_2 = VERSION_1.with_name("certificate_v2.json")
DATA = json.loads(VERSION_1.read_text())
ODD = [None, True, -1, 0, 1, 2, 0.5, 10**30, 1e308, float("nan"), "", "x", "0", "-1", "1/0", "1e9"]
ODD += ["7/3", "٣", " 1", "1\n", "9" * 50_000, [], [[]], {}, [0, 0], [["1", [0, 0]]], [["1"]]]


def load(tmp_path, data):
    (tmp_path / "c.json").write_text(json.dumps(data))
    return load_certificate(tmp_path / "c.json")


def test_version_1_opens_whole(recheck):
    certificate = load_certificate(VERSION_1)
    assert recheck(certificate) == [x * y + x + sp.Rational(3, 2)]
    (identity,) = certificate.decompositions
    assert (identity.ge, identity.eq) == ((1 - x**2,), (x**2 + y**2 - 1,))


def test_version_2_opens_whole_and_is_written_only_where_needed(tmp_path, recheck):
    assert recheck(load_certificate(VERSION_2)) == [x * y + x + sp.Rational(3, 2)]
    for n, version in ((200, 1), (201, 2)):
        p = sp.Add(*(v**2 for v in sp.symbols(f"x:{n}")))
        is_sos(p).certificate.save(tmp_path / "c.json")
        assert json.loads((tmp_path / "c.json").read_text())["version"] == version
        assert load_certificate(tmp_path / "c.json").decompositions[0].polynomial == p


def test_checking_needs_no_solver():
    code = (
        "import sys; sys.modules.update(cvxpy=None, clarabel=None, scs=None, scipy=None)\n"
        "import sosdesign.sos as sos; assert sos.load_certificate(sys.argv[1]).verify()"
    )
    subprocess.run([sys.executable, "-c", code, VERSION_1], check=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_round_trip(tmp_path, encoding):
    name = sp.Symbol('θ"); print(1) #')
    saved = is_sos(sp.Matrix([[1.1, name], [name, 1]]), ge=[1 - name, 1 + name]).certificate
    path = tmp_path / "c.json"
    saved.save(path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    for a, b in zip(saved.decompositions, load_certificate(path).decompositions, strict=True):
        assert (a.polynomial, a.ge, a.squares) == (b.polynomial, b.ge, b.squares)


def test_a_false_file_is_refused(tmp_path):
    data = copy.deepcopy(DATA)
    data["identities"][0]["polynomial"][2][0] = f"{3 * 10**40 - 1}/{2 * 10**40}"
    with pytest.raises(sd.VerificationError, match="identity"):
        load(tmp_path, data)
    minus_one = claim([["-1", [0]]], [{"factors": [], "basis": [[["1", [0]]]], "gram": [["-1"]]}])
    with pytest.raises(sd.VerificationError, match="semidefinite"):
        load(tmp_path, minus_one)


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2], ids=["1", "2"])
def test_fuzzed_files_are_refused_or_true(tmp_path, recheck, path):
    rng, outcomes = random.Random(0), set()
    for _ in range(600):
        data = json.loads(path.read_text())
        for _ in range(rng.randint(1, 2)):
            spots = list(places(data))
            (node, key), (other, its) = rng.choice(spots), rng.choice(spots)
            if rng.random() < 0.2:
                del node[key]
            else:
                node[key] = copy.deepcopy(rng.choice([other[its], rng.choice(ODD)]))
        try:
            certificate = load(tmp_path, data)
        except (sd.InputError, sd.VerificationError) as error:
            outcomes.add(type(error))
        else:
            outcomes.add(bool(recheck(certificate) and repr(certificate)))
    assert outcomes == {sd.InputError, sd.VerificationError, True}


def claim(p, blocks=(), n=1, **fields):
    identity = {"polynomial": p, "ge": [], "eq": [], "multipliers": [], "blocks": list(blocks)}
    return DATA | {"variables": [f"v{i}" for i in range(n)], "identities": [identity | fields]}


def long_products(last=0):
    rng = random.Random(0)
    p = [["1", [k, *(rng.randrange(100) for _ in range(3))]] for k in range(300)]
    return claim([], [{"factors": [0, 0, 0, last], "basis": [p], "gram": [["1"]]}], 4, ge=[p, []])


def many_denominators():
    return claim([[f"1/{10**3000 + k}", [k]] for k in range(900)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DATA | {"version": 3}, "later release"),
        (lambda: DATA | {"format": "sosdesign-design"}, 'must be "sosdesign-certificate'),
        (lambda: DATA | {"identities": []}, "must have 1 to"),
        (lambda: claim([], n=201), "1 to 200"),
        (lambda: claim([["1", [10**9]]]), "at most 1000"),
        (lambda: claim([["1" * 40_001, [0]]]), "40,000 digits"),
        (lambda: claim([[0.1, [0]]]), "in quotes"),
        (lambda: claim([], [{"factors": [], "basis": [[]] * 501, "gram": []}]), "1 to 500"),
        (lambda: claim([], n=5001) | {"version": 2}, "1 to 5,000"),
        (lambda: claim([["1", [[1, 2]]]]) | {"version": 2}, "positions in variables"),
        (lambda: claim([["1", [[0, 1], [0, 1]]]]) | {"version": 2}, "distinct positions"),
        (long_products, "too long or too many"),
        (lambda: long_products(last=1), "too long or too many"),
        (many_denominators, "too long or too many"),
    ],
)
def test_limits(tmp_path, make, message):
    with pytest.raises(sd.InputError, match=message):
        load(tmp_path, make())
