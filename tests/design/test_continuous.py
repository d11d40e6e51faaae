"""Designs in continuous time, against closed forms and an integrator that is not ours."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are

import sosdesign as sd
from sosdesign._cli import main

x, y, u, k = sympy.symbols("x y u k")
SAVED = Path(__file__).parent / "saved" / "v3"
METHODS = pytest.mark.parametrize("method", ["sos", "lmi"])
pytestmark = pytest.mark.filterwarnings("ignore:This law leaves a mode")


def line(a=1.0, b=1.0, **options):
    """ẋ = a·x + b·u with |u| ≤ 1, which can be brought back from |x| < b / a."""
    return sd.from_continuous(a, b, 0, **{"u_max": 1} | options)


def ranged(drift):
    return sd.from_equations([drift + u], [x], [u], continuous=True, u_max=1, ranges={k: (1, 2)})


def oscillator(**options):
    f = [y, -x + (1 - x**2) * y + u]
    return sd.from_equations(f, [x, y], [u], continuous=True, u_max=1, x_eq=[0, 0], **options)


@cache
def quartic():
    return sd.synthesize(oscillator(x_max=[4.8, 10.8]), lyapunov=4, iterations=9)


# Each edge is where the worst plant just balances the largest input.
EDGES = {
    "exact": (lambda: line(2.0), 1 / 2),
    "slow": (lambda: line(2e-9, 1e-9), 1 / 2),
    "fast": (lambda: line(2e9, 1e6), 1 / 2000),
    "vertices": (lambda: sd.uncertain(line(), vertices=[line(2.0), line(b=0.8)]), 1 / 2),
    "ranges": (lambda: ranged(k * x), 1 / 2),
    "relative": (lambda: sd.uncertain(line(), relative=0.1), 0.9 / 1.1),
    "error": (lambda: sd.uncertain(line(), error=(0.25, 0.0)), 1 / 1.25),
    "disturbance": (lambda: sd.uncertain(line(), disturbance=0.1), 0.9),
}


@METHODS
@pytest.mark.parametrize("name", EDGES)
def test_the_region_and_its_ceiling_end_where_no_input_helps(name, method):
    make, edge = EDGES[name]
    design = sd.synthesize(make(), P=1, method=method)
    assert 0.96 * edge < design.gamma**0.5 < edge
    assert design.ceiling**0.5 == pytest.approx(edge, rel=2e-3)
    assert design.ceiling**0.5 > edge * (1 - 1e-12)
    assert sd.validate(design, samples=300).ok
    assert not sd.validate(design, gamma=1.1 * edge**2, samples=300).ok
    with pytest.raises(sd.VerificationError):
        replace(design, gamma=1.001 * edge**2).verify()


def test_a_bilinear_term_and_a_sine():
    # With u = 1, ẋ = x + (1 + x / 2)·u rests at −2/3. And 2·sin(x) = 1 at π/6.
    for method in ("sos", "lmi"):
        design = sd.synthesize(sd.from_continuous(1, 1, 0.5, u_max=1), P=1, method=method)
        assert 0.65 < design.gamma**0.5 < 2 / 3
    plant = sd.from_equations([2 * sympy.sin(x) + u], [x], [u], continuous=True, u_max=1, x_max=1)
    assert 0.5 < sd.synthesize(plant, P=1).gamma ** 0.5 < np.pi / 6


def test_cells_take_each_aim():
    plant = sd.from_equations(
        [2 * sympy.sin(x) + sympy.tanh(u)], [x], [u], continuous=True, u_max=1
    )
    edge, design = np.arcsin(np.tanh(1) / 2), sd.synthesize(plant)
    assert 0.97 * edge < design.gamma**0.5 < edge <= design.ceiling**0.5 < 1.02 * edge
    fastest = sd.maximize_decay(plant, [0.1])
    most = 2 * (np.tanh(1) - 2 * np.sin(0.1)) / 0.1
    assert 0.95 * most < fastest.decay < most
    # Near rest it is ẋ = 2x + u, whose least cost is (2 + √5)·x².
    cheapest = sd.minimize_cost(plant, [0.01], 1, 1)
    assert cheapest.cost_bound([0.01]) == pytest.approx((2 + 5**0.5) * 1e-4, rel=0.05)
    pushed = sd.synthesize(sd.uncertain(plant, disturbance=0.05))
    rests = sd.simulate(plant, pushed.controller, [0], disturbance=0.05, duration=50).x[-1, 0]
    for false in (
        replace(design, gamma=1.001 * edge**2),
        replace(fastest, decay=1.001 * most),
        replace(cheapest, _cost=replace(cheapest._cost, scale=4.2)),
        replace(pushed, floor=0.99 * rests**2),
    ):
        assert false._certificate.has_cells
        with pytest.raises(sd.VerificationError):
            false.verify()


@pytest.mark.parametrize("kind", ["offset", 4])
def test_a_lopsided_limit(kind):
    # With u from −3 to 1, ẋ = x + u can be brought back from between −1 and 3.
    design = sd.synthesize(line(u_min=-3), lyapunov=kind, decay=0.02)
    assert design.contains([[-0.9], [2.6]]).all()
    assert not design.contains([[-1.0], [3.0]]).any()
    assert sd.validate(design, samples=500).ok


@METHODS
def test_the_fastest_decay_is_a_rate_above_one(method):
    # At x = 1/4, ẋ = 2x − 1 = −2x, so dV/dt = −4·V.
    design = sd.maximize_decay(line(2.0), [0.25], method=method)
    assert 3.95 < design.decay < 4
    assert "dV/dt < −3.9" in str(design)
    assert not sd.validate(design, decay=4.01, samples=300).ok
    with pytest.raises(sd.VerificationError):
        replace(design, decay=4.001).verify()


@METHODS
def test_the_cost_is_the_integral_of_the_regulator(method):
    A, B, start = np.array([[0.0, 1], [2, -1]]), np.array([[0.0], [1]]), np.array([0.05, 0.02])
    least = start @ solve_continuous_are(A, B, np.eye(2), 1) @ start
    design = sd.minimize_cost(sd.from_continuous(A, B, 0, u_max=1), start, 1, 1, method=method)
    assert least < design.cost_bound(start) < 1.1 * least
    costs = design.compare()
    assert costs.saturated_lqr == pytest.approx(least, rel=2e-3)
    assert costs.design == pytest.approx(least, rel=0.02)
    assert costs.open_loop == np.inf
    assert sd.validate(design, samples=500).cost.ok
    lower = replace(design, _cost=replace(design._cost, scale=0.8 * design._cost.scale))
    assert not sd.validate(lower, samples=500).cost.ok
    with pytest.raises(sd.VerificationError):
        lower.verify()


@METHODS
def test_a_floor_is_no_lower_than_where_the_disturbance_holds_the_state(method):
    design = sd.synthesize(sd.uncertain(line(), disturbance=0.1), P=1, decay=0.2, method=method)
    run = sd.simulate(design.plant, design.controller, [0.5], disturbance=1, duration=200)
    assert 0 < run.x[-1, 0] ** 2 <= design.floor < design.gamma
    too_low = replace(design, floor=0.9 * run.x[-1, 0] ** 2)
    assert not sd.validate(too_low, samples=500).ok
    with pytest.raises(sd.VerificationError):
        too_low.verify()


def test_an_integrator_removes_a_constant_load():
    plant = sd.with_integrator(sd.uncertain(line(-1.0), disturbance=0.02), [1])
    assert plant.A.tolist() == [[-1, 0], [1, 0]]
    design = sd.minimize_cost(plant, [0.3], 1, 1, method="lmi")
    run = sd.simulate(plant, design.controller, [0.3], disturbance=1, duration=100)
    assert run.x[-1, 0] == pytest.approx(0, abs=1e-4)
    assert run.u[-1, 0] == pytest.approx(-0.02, rel=1e-3)
    assert "[[1.0, 0.0]]" in (code := sd.export(design, "python"))
    assert "def integrate" not in code


def test_the_whole_space_and_a_mode_out_of_reach():
    assert sd.synthesize(sd.from_continuous([[0, 1], [1, 0]], [0, 1], 0)).gamma == np.inf
    # A pole at −3 is stable here, and one at 0.5 is not.
    assert sd.synthesize(sd.from_continuous(np.diag([-3, -1]), [0, 1], 0)).open_loop_stable
    with pytest.raises(sd.InfeasibleError, match=r"mode at 0\.5 is unstable"):
        sd.synthesize(sd.from_continuous(np.diag([0.5, -1]), [0, 1], 0))
    with pytest.raises(sd.InfeasibleError, match="too slow"):
        sd.synthesize(sd.from_continuous(np.diag([-3, -1]), [0, 1], 0), decay=6.1)


def test_the_denominator_needs_a_proof_of_its_own():
    design = sd.synthesize(line(), P=1, method="sos")
    assert "denominator" in design._certificate.squares
    rest = {k: v for k, v in design._certificate.squares.items() if k != "denominator"}
    with pytest.raises(sd.VerificationError, match="denominator"):
        replace(design, _certificate=replace(design._certificate, squares=rest)).verify()


def test_runs_from_the_edge_stay_inside_by_another_integrator():
    design = quartic()
    assert design.volume > 30
    grid = np.stack(np.meshgrid(*np.linspace([-4.8, -10.8], [4.8, 10.8], 80).T), -1).reshape(-1, 2)
    V = design.V(grid)
    assert (design.gamma >= V).mean() * 9.6 * 21.6 == pytest.approx(design.volume, rel=0.05)

    def rate(t, z):
        return [z[1], -z[0] + (1 - z[0] ** 2) * z[1] + design.control(z)[0]]

    edge = grid[(design.gamma >= V) & (0.9 * design.gamma < V)]
    for start in edge[:: len(edge) // 6]:
        run = solve_ivp(rate, (0, 10), start, "LSODA", rtol=1e-8, atol=1e-10)
        assert (np.diff(design.V(run.y.T)) < 1e-9).all()
        assert np.abs(design.control(run.y.T)).max() <= 1
    ours = sd.simulate(design.plant, design.controller, start, duration=10)
    assert ours.x[-1] == pytest.approx(run.y[:, -1], abs=1e-4)


@pytest.mark.parametrize(("dt", "degrees"), [(None, (4, 8)), (0.3, (4, 6))])
def test_a_higher_degree_never_gives_less(dt, degrees):
    plant = sd.from_continuous(1, 1, 0.2, u_min=-3, u_max=1, dt=dt)
    designs = [sd.synthesize(plant, lyapunov=degree, iterations=1) for degree in degrees]
    volumes = [design.volume for design in designs]
    assert volumes == sorted(volumes)
    assert volumes[0] < volumes[-1]
    assert sd.validate(designs[-1], samples=500).ok


@pytest.mark.parametrize("degree", [3, 10, 0, "5", 2.5, "cubic", None])
def test_a_bad_degree(degree):
    with pytest.raises(sd.InputError, match="lyapunov"):
        sd.synthesize(line(), lyapunov=degree)


def test_simulate_a_stiff_loop_and_an_escape():
    A = np.array([[-1, 1], [0, -1e7]])
    run = sd.simulate(sd.from_continuous(A, [0, 1], 0), None, [1, 1], 4, duration=2)
    assert run.t.tolist() == [0, 0.5, 1, 1.5, 2]
    assert run.x == pytest.approx(np.array([expm(A * t) @ [1, 1] for t in run.t]), abs=1e-5)
    # ẋ = x² has x = 1 / (1/x₀ − t).
    plant = sd.from_equations([x**2 + u], [x], [u], continuous=True, x_eq=0)
    runs = sd.simulate(plant, None, [[0.25], [0.8]], 2, duration=2)
    assert runs.x[0, :, 0] == pytest.approx([1 / 4, 1 / 3, 1 / 2], rel=1e-4)
    assert runs.x[1, 1, 0] == pytest.approx(4, rel=1e-3)
    assert np.isnan(runs.x[1, 2, 0])
    assert plant.rate([3], [1]) == 10
    assert sd.to_control(plant, lambda x: -x).dynamics(0, [3], [0]) == 6


def test_what_needs_a_period_is_refused_by_name():
    design = sd.minimize_cost(line(), [0.1])
    for name, call in {
        "The guard": lambda: design.guard([[2.0]]),
        "guard": lambda: sd.export(design, "c", guard=True),
        "sampled=True": lambda: sd.uncertain(line(), sampled=True),
        "method='vatani'": lambda: sd.synthesize(line(), method="vatani"),
        "method='matrix'": lambda: sd.synthesize(line(), method="matrix"),
        "diagnose": lambda: sd.diagnose(line()),
    }.items():
        with pytest.raises(sd.InputError, match=f"{name} needs a sampling period"):
            call()
    for words, call in {
        "time base": lambda: sd.uncertain(line(), vertices=[sd.BilinearSystem(1, 1, 0)]),
        "or neither": lambda: sd.simulate(line(), None, [1], true_plant=line(dt=0.1)),
        "duration is for": lambda: sd.simulate(line(dt=0.1), None, [1], duration=1),
        "no step": lambda: line().step([1], [1]),
        "has a rate": lambda: line(dt=0.1).rate([1], [1]),
        "unless it is A": lambda: replace(line(), A=3.0),
    }.items():
        with pytest.raises(sd.InputError, match=words):
            call()


@pytest.mark.parametrize("language", ["c", "python", "matlab", "latex"])
def test_an_export_claims_nothing_once_sampled(language):
    code = sd.export(quartic(), language, precision="single" if language == "c" else "double")
    words = " ".join(code.replace("*", " ").replace("%", " ").split())
    assert "Nothing is claimed once it is sampled" in words
    assert "dt and sampled=True" in words
    assert "at every step" not in words
    assert "FAILED" not in words


def test_a_file_keeps_its_kind_of_time(tmp_path):
    design = sd.load_design(SAVED / "continuous-sextic.json")
    assert (design.plant.dt, design.lyapunov) == (None, "sextic")
    assert sd.validate(design, samples=500).ok
    design.save(path := tmp_path / "design.json")
    data = json.loads(path.read_text(encoding="utf-8"))
    assert data["version"] == 3
    for change in ({"version": 2}, {"plant": data["plant"] | {"dt": 1.0}}):
        path.write_text(json.dumps(data | change), encoding="utf-8")
        with pytest.raises((sd.InputError, sd.VerificationError)):
            sd.load_design(path)


def test_the_command_line_and_its_figures(tmp_path, capsys):
    problem = {"A": [[0, 1], [1, 0]], "B": [0, 1], "N": 0, "u_max": 1, "x_max": 2}
    problem |= {"continuous": True, "relative": 0.02, "decay": 1.5, "lyapunov": 2}
    (file := tmp_path / "p.json").write_text(json.dumps(problem), encoding="utf-8")
    out, figure, table = (str(tmp_path / name) for name in ("d.json", "f.png", "t.csv"))
    assert not main(["design", str(file), "--method", "lmi", "--out", out, "--plot", figure])
    assert not main(["verify", out])
    assert "dV/dt < −1.5·V(x)" in capsys.readouterr().out
    run = ["--x0", "0.1,0", "--duration", "3", "--plot", figure, "--out", table]
    assert not main(["simulate", out, *run])
    assert Path(table).read_text(encoding="utf-8").splitlines()[-1].startswith("100,3.0,")
