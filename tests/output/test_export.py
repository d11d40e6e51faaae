"""Exported code is compiled or run, and compared with the design that it came from."""

import ctypes
import runpy
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

import sosdesign as sd
from sosdesign._laws.guard import GuardedController
from sosdesign._proof.claim import Claim
from sosdesign._proof.lyapunov import Quadratic
from sosdesign._proof.requirements import Cost

STRICT = "-std=c99 -Wall -Wextra -Werror -pedantic -Wshadow -Wconversion -Wdouble-promotion"
TYPES = {"double": np.float64, "single": np.float32}
RUNNABLE = [
    "python",
    pytest.param("c", marks=pytest.mark.skipif(not shutil.which("cc"), reason="needs cc")),
]


def load(design, language, folder, precision="double", **options):
    """The exported functions, each taking rows, under the names that the Python has."""
    file = folder / ("law.c" if language == "c" else "law.py")
    code = sd.export(design, language, path=file, name="int", precision=precision, **options)
    assert code.isascii()
    if language != "c":
        return SimpleNamespace(**runpy.run_path(str(file)))
    # Only a plant with sines and the like, or with a bound on a norm, may need the library.
    link = ["-lm"] if "math.h" in code else ["-nostdlib", "-fno-stack-protector"]
    command = ["cc", *STRICT.split(), "-shared", "-fPIC", "law.c", "-o", "law.so", *link]
    subprocess.run(command, cwd=folder, check=True)
    library, real = ctypes.CDLL(str(folder / "law.so")), TYPES[precision]
    library.int_level.restype = np.ctypeslib.as_ctypes_type(real)

    def call(name, *arrays):
        with np.errstate(over="ignore"):
            arrays = [np.array(each, real) for each in arrays]
        values = [library[name](*(a.ctypes for a in row)) for row in zip(*arrays)]
        return arrays[-1] if name != "int_in_region" else np.array(values, bool)

    def blank(x):
        return np.zeros((len(x), design.plant.m))

    return SimpleNamespace(
        controller=lambda x: call("int_evaluate", x, blank(x)),
        filter=lambda x, proposed: call("int_filter", x, proposed, blank(x)),
        integrate=lambda x: call("int_integrate", x),
        in_region=lambda x: call("int_in_region", x),
        level=lambda x: np.array([library.int_level(row.ctypes) for row in np.array(x, real)]),
    )


def states(design, count=40):
    """Deviations inside and outside the region, and inputs that one might propose there."""
    plant, region, rng = design.plant, design._sublevel, np.random.default_rng(0)
    d = region.rim(rng.normal(size=(count, plant.n))) @ region.T.T
    d *= np.linspace(0.05, 1.3, count)[:, None] * (5 if np.isinf(design.gamma) else 1)
    proposed = rng.normal(size=(count, plant.m)) * np.abs(design.controller(d)).max(axis=0)
    proposed[[3, -1], 0] = np.nan
    return d, proposed


def expected(design, saturate=False):
    plant, (d, proposed) = design.plant, states(design)
    u = design.controller(d)
    u = np.clip(u, plant.u_min, plant.u_max) if saturate else u
    guard = design.guard(0 * plant.B.T)
    filtered = guard.filter(d, proposed)
    assert 2 < guard.interventions < len(d)
    return u + plant.u_eq, filtered + plant.u_eq


@pytest.mark.parametrize("precision, tolerance", [("double", 1e-9), ("single", 2e-3)])
@pytest.mark.parametrize("language", RUNNABLE)
def test_the_code_is_the_design(design, language, precision, tolerance, tmp_path):
    code, plant = load(design, language, tmp_path, precision, guard=True), design.plant
    (d, proposed), (u, filtered) = states(design), expected(design)
    x = d + plant.x_eq
    assert code.controller(x).dtype == TYPES[precision]
    assert code.controller(x) == pytest.approx(u, rel=tolerance, abs=tolerance)
    # The guard's search resolves a millionth of the way between two inputs.
    assert code.filter(x, proposed + plant.u_eq) == pytest.approx(filtered, abs=tolerance + 1e-4)
    assert code.level(x) == pytest.approx(design.V(d), rel=tolerance)
    assert code.in_region(x).tolist() == design.contains(d).tolist()
    assert not code.in_region(np.outer([np.nan, np.inf], np.ones(plant.n))).any()


@pytest.mark.parametrize("precision", TYPES)
@pytest.mark.parametrize("language", RUNNABLE)
def test_no_state_takes_a_saturated_input_past_its_limits(design, language, precision, tmp_path):
    plant, rng = design.plant, np.random.default_rng(1)
    code = load(design, language, tmp_path, precision, saturate=True)
    x = rng.normal(size=(400, plant.n)) * 10.0 ** rng.integers(-3, [[40], [308]] * 200)
    odd = rng.choice([np.nan, np.inf, -np.inf, 0, 1.7e308, -3.4e38], (100, plant.n))
    u = code.controller(np.vstack([x, odd])).astype(float)
    assert np.isfinite(u).all()
    assert ((u >= plant.u_eq + plant.u_min) & (u <= plant.u_eq + plant.u_max)).all()
    inside = code.controller(states(design)[0] + plant.x_eq)
    assert inside == pytest.approx(expected(design, saturate=True)[0], abs=2e-3)


@pytest.mark.parametrize("language", RUNNABLE)
def test_firmware_with_the_integrator_removes_a_steady_error(servo, language, tmp_path):
    code, x = load(servo, language, tmp_path, "single"), np.array([[20.5, 0]])
    for _ in range(200):
        u, error = code.controller(x).item() - 2, x[0, 0] - 20
        x = code.integrate(x).astype(float)
        x[0, 0] = 20 + 0.9 * error + (0.5 + 0.1 * error) * u + 0.005
    # At rest 0.5·u = −0.005, and u = −0.6·sum.
    assert x[0] == pytest.approx([20, 0.01 / 0.6], abs=1e-4)
    assert code.integrate([[np.nan, 3]])[0, 1] == 3


@pytest.mark.parametrize("language", RUNNABLE)
def test_the_worst_proposals_still_lower_v(offset, language, tmp_path):
    code, x = load(offset, language, tmp_path, guard=True), states(offset)[0][:29]
    for proposal in [1e30, -1e30, np.nan, 0, np.inf] * 4:
        u = code.filter(x, np.full((len(x), 1), proposal))
        before, x = offset.V(x), offset.plant.step(x, u)
        assert (offset.V(x) < before).all()
        assert ((u >= -0.4) & (u <= 1)).all()


@pytest.mark.parametrize("kind", ["offset", "quartic"])
def test_the_guard_bounds_errors_for_any_v(kind, request):
    """The guard needs no proof to be tried, which saves a slow design."""
    design = request.getfixturevalue(kind)
    plant = sd.uncertain(design.plant, disturbance=[1e-3, 0])
    claim = Claim.of(plant, design._V, design.gamma, 0.0, design.controller)
    d, proposed = (each[8:29] for each in states(design))
    u, nominal = GuardedController(claim, [[0, 0]]).filter(d, proposed), expected(design)[1][8:29]
    changed = (u != design.controller(d)).any(axis=1)
    for push in (1e-3, -1e-3):
        assert (design.V(plant.step(d, u) + np.array([push, 0])) < design.V(d))[changed].all()
    assert changed.any() and np.abs(u - nominal).max() > 1e-4


def test_a_step_that_ends_below_the_floor_still_pays_its_cost():
    """For x⁺ = u and V = x², from x = 0.9 a cost of x²/2 leaves u² < 0.405, below the floor."""
    plant, law = sd.BilinearSystem(0, 1, 0, u_max=1), sd.RationalController([[0]], [[0]], [1])
    cost = Cost(np.eye(1) / 2, np.zeros((1, 1)), 1.0)
    guard = GuardedController(Claim.of(plant, Quadratic(np.eye(1)), 1.0, 0.0, law, 0.6, cost), 0)
    # A tenth of the proved input's room is kept. Below the floor no cost is due.
    assert guard.filter([[0.9], [0.5]], [[1], [1]])[:, 0] ** 2 == pytest.approx(
        [0.9 * 0.405, 0.9 * 0.6], abs=1e-5
    )


@pytest.mark.parametrize("language", RUNNABLE)
def test_the_code_is_the_guard_at_states_that_are_not_finite(two_inputs, language, tmp_path):
    code, guard = load(two_inputs, language, tmp_path, guard=True), two_inputs.controller
    x = np.random.default_rng(0).choice([np.inf, -np.inf, np.nan, 0.0, 1e300, 0.1], (60, 3))
    assert code.controller(x) == pytest.approx(guard(x), abs=1e-5)
    assert code.filter(x, x[:, :2]) == pytest.approx(guard.filter(x, x[:, :2]), abs=1e-5)


def test_a_gain_is_exported_under_the_guard_and_a_function_is_not(paper, tmp_path):
    d = states(paper)[0]
    code = load(paper, "python", tmp_path, guard=[[0.2, 0.5]])
    assert code.controller(d) == pytest.approx(paper.guard([[0.2, 0.5]])(d), abs=1e-5)
    with pytest.raises(sd.InputError, match="guard=True"):
        sd.export(replace(paper, controller=paper.guard(lambda x: 0.0)), "c")


def test_the_python_takes_lists_and_keeps_the_designs_numbers(hostile, tmp_path):
    code = load(hostile, "Python", tmp_path)
    assert code.controller([10, 1, -2]) == pytest.approx(hostile.control([10, 1, -2]))
    assert hostile.plant.state_names == code.STATE_NAMES
    assert code.NUMERATORS.tolist() == hostile.controller.numerators.tolist()


@pytest.mark.parametrize("language", RUNNABLE)
def test_a_thin_region_converges_in_single_precision(language, tmp_path):
    """The largest region is a needle along the stable mode, and its P has a condition of 4e10."""
    plant = sd.BilinearSystem([[0.8, 0.5], [0.4, 1.2]], [1, 2], 0, u_max=0.5)
    modes = np.linalg.inv(np.linalg.eig(plant.A)[1][:, np.argsort(np.linalg.eigvals(plant.A))])
    design = sd.synthesize(plant, P=modes.T @ np.diag([2.5e-11, 1]) @ modes, decay=0.1)
    code, x = load(design, language, tmp_path, "single"), states(design, 100)[0][:70]
    first = design.V(x)
    for _ in range(60):
        x = plant.step(x, code.controller(x).astype(float))
    assert (design.V(x) < first / 2).all()


def test_single_precision_reports_what_its_test_found(paper):
    assert "V fell as claimed" in " ".join(sd.export(paper, "python", precision="single").split())
    # Floats near 1e8 are 8 apart, and the region is 2 wide.
    far = sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=1, x_eq=1e8), P=1)
    with pytest.warns(sd.AccuracyWarning, match="FAILED"):
        assert "FAILED" in sd.export(far, "c", precision="single")


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_the_matlab_runs_under_octave(request, tmp_path):
    names = ["hostile", "whole", "scalar", "offset", "quartic", "robust", "servo", "pendulum"]
    jobs = [(name, "double", 1e-9) for name in names] + [("two_inputs", "single", 2e-3)]
    script = ""
    for name, precision, _ in jobs:
        design = request.getfixturevalue(name)
        plant, (d, proposed) = design.plant, states(design)
        sd.export(design, "matlab", path=tmp_path / f"{name}.m", guard=True, precision=precision)
        np.savetxt(tmp_path / f"{name}.in", np.c_[d + plant.x_eq, proposed + plant.u_eq][3::4])
        script += f"""
            X = load('{name}.in'); R = [];
            for k = 1:rows(X)
                x = X(k, 1:{plant.n}); [u, inside, V] = {name}(x);
                R(k, :) = double([u', {name}(x, X(k, {plant.n + 1}:end))', inside, V]);
            end
            save -ascii -double {name}.out R
        """
    script += "[u, inside, V, x] = servo([20.5, 1]); save -ascii -double sums.out x"
    subprocess.run(["octave", "-qf", "--eval", script], cwd=tmp_path, capture_output=True)
    for name, _, tolerance in jobs:
        design, result = request.getfixturevalue(name), np.loadtxt(tmp_path / f"{name}.out")
        d, m, (u, filtered) = states(design)[0][3::4], design.plant.m, expected(design)
        assert result[:, :m] == pytest.approx(u[3::4], rel=tolerance, abs=tolerance)
        assert result[:, m:-2] == pytest.approx(filtered[3::4], abs=tolerance + 1e-4)
        assert result[:, -2].tolist() == design.contains(d).tolist()
        assert result[:, -1] == pytest.approx(design.V(d), rel=tolerance)
    assert np.loadtxt(tmp_path / "sums.out").tolist() == [20.5, 1.5]


def test_a_limit_is_rounded_inwards(tmp_path):
    design = sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=0.1), P=1)
    code = load(design, "python", tmp_path, "single", guard=[[5]])
    assert Fraction(float(np.float32(0.1))) > Fraction(1, 10) > Fraction(code.controller(-9).item())


@pytest.mark.parametrize("language", ["c", "python", "matlab", "latex"])
def test_each_states_its_claim(paper, whole, robust, language):
    assert repr(paper.gamma)[:5] in sd.export(paper, language, digits=10)
    assert "the whole space" in " ".join(sd.export(whole, language).replace("*", "").split())
    assert "0.0123456" in sd.export(robust, language)


@pytest.mark.parametrize("language", ["c", "python", "matlab", "latex"])
def test_an_edited_design_is_refused(paper, robust, language, tmp_path):
    for edited in (
        replace(paper, gamma=100 * paper.gamma),
        replace(paper, plant=replace(paper.plant, A=2 * paper.plant.A)),
        replace(paper, controller=lambda x: -x[:1]),
        replace(robust, floor=robust.floor / 1000),
    ):
        with pytest.raises(sd.VerificationError, match="not proved"):
            sd.export(edited, language, path=tmp_path / "law.m")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "language, options, message",
    [
        ("rust", {}, "Unknown language"),
        ("c", {"name": "a(); b"}, "cannot name a function"),
        ("c", {"precision": "half"}, "Unknown precision"),
        ("c", {"guard": [1, 2, 3]}, "needs 1×2"),
        ("matlab", {"path": "my-law.m"}, "name of its file"),
        ("matlab", {"name": "end"}, "MATLAB needs"),
    ],
)
def test_bad_arguments(paper, language, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sd.InputError, match=message):
        sd.export(paper, language, **options)
    assert not list(tmp_path.iterdir())
