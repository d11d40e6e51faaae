import csv
import os
import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import sosdesign as sd
from sosdesign._output.sweeps.processes import Processes


def plant(a=2.0):
    return sd.BilinearSystem(a, 1, 0, u_max=1)


def level(a, u_max=1):
    """x⁺ = a x + u can be made to shrink exactly where (a − 1)|x| < u_max."""
    return pytest.approx((u_max / (a - 1)) ** 2, rel=0.02)


@pytest.fixture
def thread():
    with ThreadPoolExecutor(1) as executor:
        yield executor


def test_local_processes_and_a_point_that_fails(tmp_path):
    result = sd.sweep(lambda a: plant(a), {"a": [2, 3], "u_max": [-1, 2, 4]}, P=1, workers=1)
    good = [row for row in result if row.design]
    assert [row.design.gamma for row in good] == [level(a, u) for a in (2, 3) for u in (2, 4)]
    assert good[0].design.verify()
    assert result[3].point == {"a": 3, "u_max": -1}
    assert "exclude zero" in result[3].error
    assert "6 points, 2 failed" in str(result)

    result.save(tmp_path / "sweep.csv")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert (rows[0]["u_max"], float(rows[1]["gamma"])) == ("-1", good[0].design.gamma)
    ax = result.plot(y="gamma", ax=Figure().subplots())
    assert ax.get_xlabel() == "u_max"
    assert list(ax.lines[0].get_ydata()[1:]) == [level(2, 2), level(2, 4)]


def test_a_problem_brings_its_own_p_and_decay(thread):
    problem = sd.Problem(plant(), np.array([[4.0]]), 0.19)
    first, second, third = sd.sweep(problem, [{}, {"decay": 0}, {"degree": 3}], executor=thread)
    assert (first.design.gamma / 4, second.design.gamma / 4) == (level(2.1), level(2))
    assert third.error.startswith("InputError")


def test_an_interrupted_sweep_goes_on_from_its_files(tmp_path, thread):
    class Stops:
        """Finishes two designs. Waiting for the third is met by Ctrl-C."""

        def __init__(self):
            self.futures = []

        def submit(self, function, *arguments):
            self.futures.append(future := Future())
            if len(self.futures) <= 2:
                future.set_result(function(*arguments))
                future.result = lambda result=future.result: self.hand_over(result())
            return future

        def hand_over(self, design):
            if list(tmp_path.iterdir()):
                raise KeyboardInterrupt
            return design

    grid, stops = {"a": [2, 3, 5]}, Stops()
    with pytest.raises(KeyboardInterrupt):
        sd.sweep(plant, grid, P=1, folder=tmp_path, executor=stops)
    assert stops.futures[2].cancelled()
    again = sd.sweep(plant, grid, P=1, folder=tmp_path, executor=thread)
    assert sum(row.resumed for row in again) == 1
    assert [row.design.gamma for row in again] == [level(2), level(3), level(5)]

    again[0].path.write_text("{")
    again[1].path.write_text(again[2].path.read_text())
    mended = sd.sweep(plant, grid, P=1, folder=tmp_path, executor=thread)
    assert [row.resumed for row in mended] == [False, False, True]
    assert not sd.sweep(plant, {"a": [5]}, P=2, folder=tmp_path, executor=thread)[0].resumed


def test_a_folder_of_the_first_release_resumes(tmp_path):
    class Refuses:
        def submit(self, *_):
            raise AssertionError("A saved design was made again.")

    folder = shutil.copytree(Path(__file__).with_name("released_sweep"), tmp_path / "sweep")
    options = {"folder": folder, "executor": Refuses()}
    first = sd.sweep(plant, {"a": [2, 3], "u_max": [2]}, P=1, **options)
    second = sd.sweep("vatani3", [{"method": "lmi"}], **options)
    assert [row.design.gamma for row in first] == [level(2, 2), level(3, 2)]
    assert {row.path for row in (*first, *second)} == set(folder.iterdir())
    assert all(row.resumed and row.design.verify() for row in (*first, *second))
    assert list(first.table()[0])[2:] == ["gamma", "ceiling", "size", "volume", "seconds", "error"]


def test_uncertainty_in_the_grid_and_in_the_plant(tmp_path, thread):
    """With a pole of 2 + r, a gain of 1 − r and a push of w, |x| < (1 − r − w)/(1 + r)."""
    grid = [{}, {"relative": 0.1}, {"disturbance": 0.1}, {"error": (0.25, 0)}]
    result = sd.sweep(plant, grid, P=1, folder=tmp_path, executor=thread)
    exact, relative, pushed, off = (row.design.gamma for row in result)
    assert (exact, relative, off) == (level(2), level(2.1, 0.9), level(2.25))
    assert 0.6 < pushed < 0.9**2
    assert [row["floor"] is not None for row in result.table()] == [False, False, True, False]
    assert result.table()[3]["error_"] is None
    again = sd.sweep(plant, grid[::-1], P=1, folder=tmp_path, executor=thread)
    assert [(row.resumed, row.path) for row in again] == [(True, row.path) for row in result][::-1]
    hull = sd.uncertain(plant(), vertices=[plant(1.5), plant(3)])
    assert sd.sweep(hull, {"u_max": [4]}, P=1, executor=thread)[0].design.gamma == level(3, 4)


def test_each_aim(tmp_path, thread):
    options = {"contains": [0.1], "Q": 1, "R": 1, "method": "lmi", "executor": thread}
    for resumed in (False, True):
        result = sd.sweep(plant, {"aim": ["region", "decay", "cost"]}, folder=tmp_path, **options)
        region, decay, cost = result.table()
        assert [row.resumed for row in result] == [resumed] * 3
        assert (region["decay"], region["cost"]) == (None, None)
        assert decay["decay"] > 0.95
        # The LQR of x⁺ = 2x + u costs (2 + √5)·x².
        assert cost["cost_bound"] >= cost["cost"] == pytest.approx(0.04236, rel=0.01)
    assert "cost_bound" in str(result)
    assert result.plot(ax=Figure().subplots()).get_ylabel() == "cost"
    assert "aim cost" in sd.sweep(plant, [{}], aim="decay", **options)[0].error
    assert "needs contains" in sd.sweep(plant, [{"R": 1}], executor=thread)[0].error


def test_kinds_of_region_and_an_integrator(thread):
    """The input holds x between −1 and 3, and a centred region stops at the nearer end."""
    problem = sd.Problem(sd.BilinearSystem(2, 1, 0, u_max=1, u_min=-3), np.eye(1))
    centred, offset = sd.sweep(problem, {"lyapunov": ["quadratic", "offset"]}, executor=thread)
    assert (centred.design.volume, offset.design.volume) == pytest.approx((2, 4), rel=0.1)
    options = {"aim": "cost", "contains": [0.1], "method": "lmi", "executor": thread}
    assert sd.sweep(problem, [{"integrator": [1]}], **options)[0].design.plant.n == 2


def test_a_function_of_any_keywords_keeps_its_own_r(thread):
    result = sd.sweep(lambda **given: plant(given["R"]), {"R": [3]}, P=1, executor=thread)
    assert result[0].design.gamma == level(3)


def test_a_worker_that_dies_costs_one_task():
    with Processes(1) as pool:
        dead, alive = pool.submit(os._exit, 9), pool.submit(abs, -3)
        with pytest.raises(sd.SolverError, match="status 9"):
            dead.result()
        assert alive.result() == 3


def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        for executor in (client, client.get_executor()):
            result = sd.sweep(plant, {"a": [2, 3]}, P=1, executor=executor)
            assert [row.design.gamma for row in result] == [level(2), level(3)]


@pytest.mark.parametrize(
    "grid, options, message",
    [
        ({"decy": [0.1]}, {}, "Did you mean 'decay'"),
        ({"decay": 0.1}, {}, "list of values"),
        ({"decay": []}, {}, "no points"),
        ({"decay": [0]}, {"decay": 0.1}, "both"),
        ({"decay": [0]}, {"executor": 4}, "executor must be"),
        ({"decay": [0]}, {"folder": __file__}, "Cannot make the folder"),
    ],
)
def test_bad_arguments(grid, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.sweep("vatani1", grid, **options)
