"""Delay, rate limits, sensors, constraints, changes and set points, as parts of a plant."""

import json
import pickle
from itertools import permutations

import numpy as np
import pytest
import scipy.io
import sympy
from hypothesis import given
from hypothesis import strategies as st

import sosdesign as sd
from sosdesign._base.exact import as_floats
from sosdesign._proof.wiring import Wires
from sosdesign._systems.files.records import plant_from_dict, plant_to_dict

h, v, q, a = sympy.symbols("h v q a")
PLAIN = sd.BilinearSystem([[1, 0.1], [0, 1]], [0, 0.1], 0, u_max=1)
PROBLEM = {
    "equations": ["q - a*sqrt(h)", "h - 4 - v"],
    "state_names": ["h", "v"],
    "input_names": ["q"],
    "continuous": True,
    "dt": 0.1,
    "x_eq": {"h": 4},
    "ranges": {"a": [0.9, 1.1]},
    "changes": {"a": "steps"},
    "setpoints": {"h": [3, 5]},
    "constraints": ["h^2 + q^2 <= 49", "-2 ≤ v ≤ 3"],
    "delay": 2,
    "du_max": 0.5,
    "sensors": ["h"],
    "sensor_noise": 0.01,
}


def tank(**options):
    options = {"x_eq": {h: 4}, "ranges": {a: (0.9, 1.1)}} | options
    f = [q - a * sympy.sqrt(h), h - 4 - v]
    return sd.from_equations(f, [h, v], [q], continuous=True, dt=0.1, **options)


MOVED = tank(setpoints={h: (3, 5)}, ranges=None, parameters={a: 1})


def test_the_order_does_not_matter():
    steps = (
        lambda p: sd.with_delay(p, 1),
        lambda p: sd.with_rate_limit(p, 0.2),
        lambda p: sd.with_sensors(p, [1, 0], noise=0.01),
        lambda p: sd.with_integrator(p, [1, 0]),
        lambda p: sd.uncertain(p, relative=0.01, disturbance=[0, 0.1]),
    )
    found = set()
    for order in permutations(steps):
        plant = PLAIN
        for step in order:
            plant = step(plant)
        found.add(json.dumps(plant_to_dict(plant)))
    assert len(found) == 1
    assert plant_to_dict(pickle.loads(pickle.dumps(plant))) == plant_to_dict(plant)
    assert plant_to_dict(plant_from_dict(json.loads(found.pop()))) == plant_to_dict(plant)


def test_delays_add_and_the_tighter_rate_holds():
    plant = sd.with_rate_limit(sd.with_delay(sd.with_delay(sd.with_rate_limit(PLAIN, 0.2), 2)), 3)
    assert (plant.wiring.delay, plant.wiring.du_max.tolist()) == (3, [0.2])
    assert not sd.with_rate_limit(sd.with_delay(PLAIN, 0), np.inf).wiring


@given(st.integers(0, 3), st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_rows_of_the_loop_are_those_of_a_loop_written_by_hand(delay, rate, noisy, seed):
    plant = sd.with_integrator(sd.with_delay(MOVED, delay), [1, 0])
    plant = sd.with_sensors(plant, [[2, 0], [1, 1]], [0.5 * noisy, 0])
    wires, rng = (
        Wires(sd.with_rate_limit(plant, 1 if rate else None), 1),
        np.random.default_rng(seed),
    )
    table, point = rng.normal(size=(2, len(wires.signals))), rng.normal(size=wires.signals.shape[1])
    slots, held = max(delay, rate), int(noisy and not delay)
    x, (total,), past, z, last, w, r = np.split(point, np.cumsum([2, 1, slots, 1, held, noisy]))
    y = np.array([2 * x[0] + (last.sum() if held else w.sum() / 2), x.sum()])
    command, ahead = table @ np.r_[y, total, past, z, r]
    memory = [total + y[0] / 2 - r[0], *[command, *past][:slots], ahead, *(w / 2)[:held]]
    closed = [as_floats(rows) @ point for rows in wires.closed(table)]
    assert closed[0] == pytest.approx(memory)
    assert np.r_[*closed[1:]] == pytest.approx([past[-1] if delay else command, command])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sd.with_delay(PLAIN, 1.5), "periods"),
        (lambda: sd.with_delay(PLAIN, -1), "periods"),
        (lambda: sd.with_delay(sd.from_continuous(1, 1, 0)), "needs a sampling period"),
        (lambda: sd.with_rate_limit(PLAIN, 0), "must be positive"),
        (lambda: sd.with_sensors(PLAIN, [1, 0, 0]), "a column for each"),
        (lambda: sd.with_sensors(PLAIN, [[1, 0], [0, 0]]), "none of them zero"),
        (lambda: sd.with_sensors(PLAIN, [1, 0], [1, 1]), "noise"),
        (lambda: sd.with_sensors(PLAIN, [1, 0], -1), "negative"),
        (lambda: sd.with_integrator(sd.with_sensors(PLAIN, [0, 1]), [1, 0]), "what is measured"),
        (lambda: tank(changes="sometimes"), "never"),
        (lambda: tank(changes={"b": "never"}), "not in ranges"),
        (lambda: tank(setpoints={v: (-1, 1)}), "x_eq must fix v"),
        (lambda: tank(setpoints={h: (5, 6)}), "x_eq must fix h"),
        (lambda: tank(constraints=["h <= 5"]), "never evaluated"),
        (lambda: tank(constraints=[h <= 4]), "room to spare"),
        (lambda: tank(constraints=[a * h <= 9]), "holds a"),
        (lambda: tank(constraints=[sympy.floor(h) <= 9]), "floor"),
    ],
)
def test_bad_wiring_is_refused_with_its_cause(call, words):
    with pytest.raises(sd.InputError, match=words):
        call()


def test_a_problem_file_has_every_key(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(PROBLEM))
    plant = sd.load_problem(path).plant
    wiring = plant.wiring
    assert (wiring.delay, wiring.du_max, wiring.noise, wiring.C.tolist()) == (
        2,
        0.5,
        0.01,
        [[1, 0]],
    )
    assert (wiring.changes, wiring.setpoints) == ({"a": "steps"}, {0: (3, 5)})
    # At h = 4, v = 0 and q = 2 the constraints have the room 29, 2 and 3.
    assert plant._constraints.shares(np.array([1.0, 1, 1])) == pytest.approx(
        [14 / 29, -1 / 2, 1 / 3]
    )
    path.write_text(json.dumps(PROBLEM | {"constraints": ["__import__('os') <= 1"]}))
    with pytest.raises(sd.InputError, match="no state, input"):
        sd.load_problem(path)


def test_a_workspace_gives_its_wiring_only_when_it_says_so(tmp_path):
    variables = {"A": 2.0, "B": 1.0, "N": 0.0, "delay": 2.0, "sensors": 1.0}
    scipy.io.savemat(path := tmp_path / "p.mat", variables)
    with pytest.warns(sd.AccuracyWarning, match="wired = true"):
        assert not sd.load_problem(path).plant.wiring
    scipy.io.savemat(path, variables | {"wired": True})
    assert sd.load_problem(path).plant.wiring.delay == 2


@pytest.mark.parametrize(
    "call",
    [
        lambda p: sd.synthesize(p, method="sos"),
        lambda p: sd.synthesize(p, lyapunov=4),
        lambda p: sd.synthesize(p, P=np.eye(2)),
        lambda p: sd.validate(p, lambda x: -x[:1], np.eye(2), 1),
        lambda p: sd.to_control(p, lambda x: -x[:1]),
    ],
)
def test_what_knows_only_state_feedback_refuses_a_delay_by_name(call):
    with pytest.raises(sd.UnsupportedError, match="delay"):
        call(sd.with_delay(PLAIN))


def test_a_function_runs_behind_the_delay_and_the_noise():
    plant = sd.with_sensors(sd.with_delay(sd.BilinearSystem(2, 1, 0), 1), [3], noise=1)
    run = sd.simulate(plant, lambda y: -y / 3, [1], 3, noise=[0.3, 0, 0])
    assert run.u.ravel() == pytest.approx([0, -1.1, -2])
    assert run.x.ravel() == pytest.approx([1, 2, 2.9, 3.8])


def test_a_range_beside_a_real_power_of_an_input_opens_again():
    f = [a * ((1 + q / 3) ** 1.4 - 1 - h)]
    plant = sd.from_equations(f, [h], [q], x_eq=[0], u_max=1, ranges={a: (0.9, 1.1)})
    assert plant_from_dict(plant_to_dict(plant)).uncertainty._confirmed_ranges == {"a": (0.9, 1.1)}
