from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import sosdesign as sd
from sosdesign._geometry.sublevel import Sublevel
from sosdesign._output.plots.basin import converges, recovers
from sosdesign._output.plots.loops import ClosedLoop
from sosdesign._output.plots.plane import Plane
from sosdesign._proof.lyapunov import lyapunov_of

pytestmark = pytest.mark.filterwarnings("error")
QUICK = {"steps": 10}


def axes():
    return Figure().subplots()


def drawn(ax, text):
    return next(a for a, label in zip(*ax.get_legend_handles_labels()) if text in label)


def test_every_kind_of_design_draws(design, tmp_path):
    sd.plot_region(design, path=tmp_path / "region.svg", **QUICK)
    assert "proved" in (tmp_path / "region.svg").read_text()
    assert drawn(sd.plot_history(design, ax=axes()), "")


@pytest.mark.parametrize("name, start", [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_formats(paper, tmp_path, name, start):
    sd.plot_history(paper, path=tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_the_outline_is_the_edge_and_the_ceiling_is_marked(paper):
    ax = axes()
    assert sd.plot_region(paper, ax=ax, **QUICK) is ax
    edge = drawn(ax, "proved").get_xy()
    assert np.einsum("ki,ij,kj->k", edge, paper.P, edge) == pytest.approx(paper.gamma)
    assert drawn(ax, "ceiling").get_xydata()[0] == pytest.approx(paper.ceiling_state)
    track = drawn(ax, "trajectories").get_xydata()
    assert track[1] == pytest.approx(paper.plant.step(track[0], paper.controller(track[0])))


@pytest.mark.parametrize("view", ["slice", "projection"])
def test_a_slice_and_a_projection_in_the_original_units(hostile, view):
    pair = np.ix_([2, 0], [2, 0])
    Q = hostile.P[pair] if view == "slice" else np.linalg.inv(np.linalg.inv(hostile.P)[pair])
    states = (hostile.plant.state_names[2], 0)
    ax = sd.plot_region(hostile, states=states, view=view, ax=axes(), **QUICK)
    edge = drawn(ax, "proved").get_xy() - [-2.5, 10]
    assert np.einsum("ki,ij,kj->k", edge, Q, edge) == pytest.approx(hostile.gamma)
    assert set(drawn(ax, "state box").get_ydata()) == {8, 12}


def test_many_pairs_and_many_designs(hostile, paper, whole, tmp_path):
    panels = sd.plot_region(hostile, states="all", path=tmp_path / "a.svg", basin=False, starts=0)
    assert len(panels) == 3
    ax = sd.plot_region({"_one": paper, "two": whole}, ax=axes())
    assert "the whole space" in drawn(ax, "two").get_label()
    assert drawn(ax, "_one")


def test_the_shaded_starts_are_those_that_converge(scalar):
    # With u = −1, x⁺ = 1.4 x − 1 rests at 2.5. With u = 1, x⁺ = 1.6 x + 1 rests at −5/3.
    x = np.array([[-1.67], [-1.66], [2.49], [2.51]])
    loop = ClosedLoop(replace(scalar, controller=scalar.guard([[1.5]])))
    assert converges(loop, x, None).tolist() == [False, True, True, False]


@pytest.mark.parametrize("kind", ["offset", "quartic"])
def test_the_outline_of_an_uncentred_region(kind, request):
    design = request.getfixturevalue(kind)
    ax = sd.plot_region(design, ax=axes(), basin=False, **QUICK)
    x, y = (edge := drawn(ax, "proved").get_xy()).T
    assert design.V(edge) == pytest.approx(design.gamma)
    assert abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2 == pytest.approx(design.volume, rel=2e-3)


@pytest.mark.parametrize(
    "V, least",
    [
        (
            # x² + 2y² − 2yz + z² − x/2 − z is least at z = y + 1/2.
            lyapunov_of(np.array([[1, 0, 0], [0, 2, -1], [0, -1, 1.0]]), np.array([0.5, 0, 1])),
            lambda x, y: x**2 + y**2 - x / 2 - y - 1 / 4,
        ),
        (
            # x² + y² + (z − x²)²
            lyapunov_of(np.eye(3), None, np.array([[2, 0, 1], [4, 0, 0]]), np.array([-2.0, 1])),
            lambda x, y: x**2 + y**2,
        ),
    ],
)
def test_the_shadow_of_an_uncentred_region(V, least):
    plane = Plane(("x", "y", "z"), np.zeros(3), [0, 1], "projection")
    x, y, _ = plane.outline(Sublevel.of(V), 1.0).T
    assert least(x, y) == pytest.approx(1, abs=1e-3)


def test_the_floor_and_far_starts_are_shown(robust, servo):
    ax = sd.plot_region(robust, starts=[[300, -2], [1, 1]], ax=axes(), **QUICK)
    assert robust.V(drawn(ax, "floor").get_xy()) == pytest.approx(robust.floor)
    assert drawn(ax, "starts").get_xydata().tolist() == [[300, -2], [1, 1]]
    assert ax.get_xlim()[1] > 300
    ax = sd.plot_region(servo, starts=[0.25], basin=False, ax=axes())
    assert drawn(ax, "starts").get_xydata().tolist() == [[20.25, 0]]


@pytest.mark.parametrize("dt, pair", [(1, [0, 1]), (0.02, [1, 0])])
def test_the_states_that_some_input_recovers(dt, pair):
    """Each mode has its own input, which holds it where rate·x is within that input's limits."""
    plant = sd.BilinearSystem(
        np.eye(2) + dt * np.diag([1, 0.5]),
        dt * np.eye(2),
        0,
        u_max=1,
        u_min=[-2, -1],
        x_max=[9, 1.5],
    )
    loop = ClosedLoop(sd.synthesize(plant, P=np.eye(2), decay=dt / 2, method="lmi"))
    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 81)] * 2, indexing="ij"), axis=-1)
    x, y = np.moveaxis(grid[..., pair], -1, 0)
    depth = np.minimum(np.minimum(x + 1, 2 - x), 1.5 - np.abs(y))
    found = recovers(loop, grid, pair) > 0
    assert found[depth > 0.1].all()
    assert not found[depth < -0.1].any()


def test_the_recoverable_set_is_for_two_states(paper, hostile):
    assert drawn(sd.plot_region(paper, recoverable=True, ax=axes(), **QUICK), "recovers")
    with pytest.raises(sd.InputError, match="two states"):
        sd.plot_region(hostile, recoverable=True)


def test_a_region_of_attraction_beside_a_design(paper):
    x, y = sp.symbols("x y")
    region = sd.region_of_attraction([-x + x**3, -y], [x, y], x**2 + x * y + y**2)
    ax = sd.plot_region({"free": region, "closed": paper}, ax=axes())
    a, b = drawn(ax, "free").get_xy().T
    assert a**2 + a * b + b**2 == pytest.approx(region.gamma)
    assert drawn(sd.plot_region(region, ax=axes()), "V does not fall")
    assert drawn(replace(region, gamma=100.0).plot(ax=axes()), "NOT PROVED")


def test_a_region_with_parts_behind_others():
    x, y = sp.symbols("x y")
    region = sd.region_of_attraction([-x + x**3, -y], [x, y], x**2 + y**2)
    banana = replace(region, V=sp.expand(x**2 + 30 * (y - x**2) ** 2), gamma=4.0)
    (filled,) = banana.plot(ax=axes()).collections[-2].get_paths()
    # The ray to the first state passes through the second.
    assert filled.contains_points([[1.5, 2.25], [0.75, 1.125]]).tolist() == [True, False]


def test_an_edited_design_is_not_called_proved(paper):
    ax = sd.plot_region(replace(paper, gamma=100 * paper.gamma), ax=axes(), **QUICK)
    assert drawn(ax, "V ≤").get_label().startswith("NOT PROVED")


def test_a_fan_of_plants_spans_the_uncertainty():
    plant = sd.uncertain(sd.BilinearSystem(1.5, 1, 0, u_max=1), relative=0.1, disturbance=0.01)
    design = sd.synthesize(plant, P=1, method="lmi")
    run = sd.simulate(plant, design.controller, [1], 30)
    states, _, V = sd.plot_trajectory(run, design, fan=200, ax=Figure().subplots(3))
    ahead = np.array([line.get_ydata()[1] for line in states.lines]) - run.x[1, 0]
    spread = 0.05 + 0.1 * abs(run.u[0, 0]) + 0.01
    assert (len(ahead), ahead.min(), ahead.max()) == pytest.approx((201, -spread, spread))
    assert drawn(V, "floor").get_ydata()[0] == design.floor
    assert len(sd.plot_trajectory(run, design, fan=0, ax=Figure().subplots(3))[0].lines) == 1


def test_every_kind_of_design_has_a_response(design):
    plant, x = design.plant, 0.5 * design._sublevel.extremes[:1] @ design._sublevel.T.T
    run = sd.Trajectory(np.vstack([x, plant.step(x, u := design.controller(x))]), u, plant)
    V = sd.plot_trajectory(run, design, ax=Figure().subplots(3))[-1]
    assert V.lines[0].get_ydata() == pytest.approx(design.V(run.x))
    assert all(
        line.get_ydata()[1] < V.lines[0].get_ydata()[0]
        for line in V.lines[1:25]
        if plant.uncertainty
    )


def test_signals_limits_and_v_over_time(hostile, tmp_path):
    run = sd.simulate(hostile.plant, hostile.controller, [1, 0, 0], 5)
    states, inputs, V = sd.plot_trajectory(run, hostile, path=tmp_path / "run.png")
    assert states.lines[0].get_xydata()[0].tolist() == [0, 11]
    assert [line.get_ydata()[0] for line in inputs.lines[1:3]] == [-0.25, 1.25]
    assert V.lines[0].get_ydata()[0] == pytest.approx(hostile.P[0, 0])
    assert V.lines[0].get_xdata()[-1] == pytest.approx(5e-3)


def test_several_runs_and_one_that_diverges(paper, tmp_path):
    runs = [sd.simulate(paper.plant, law, [1, 1], 3000) for law in (paper.controller, None)]
    panels = sd.plot_trajectory(runs, paper, separate=True, path=tmp_path / "runs.svg")
    assert [panel.get_ylabel() for panel in panels] == ["x1", "x2", "u1", "V"]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"states": (0, 0)}, "two different states"),
        ({"states": (0, 2)}, "at most 1"),
        ({"states": ("x1", "y")}, "Unknown state"),
        ({"view": "side"}, "Unknown view"),
        ({"starts": [1, 2, 3]}, "2 states"),
        ({"path": "region.jpg"}, ".png, .svg or .pdf"),
    ],
)
def test_bad_arguments(paper, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.plot_region(paper, **options)
