"""The loop as it is wired, step by step: readings with noise, a controller with memory, a delay."""

from collections import deque
from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, as_array, as_choice, as_integer, shape_text
from .._base.errors import InputError
from .._geometry.cases import Plants
from .._proof.wiring import Wires
from .._systems.shapes import counted
from .._systems.wiring import as_setpoint
from .feedback import Feedback, owner_of


class Signals(NamedTuple):
    """What a run gives beside its states and inputs, with an axis for the start and the step."""

    y: Array
    status: Array | None = None
    reference: Array | None = None
    setpoint: Array | None = None


class Varied:
    """The model's equations with other values of its parameters, for all rows or for each."""

    def __init__(self, plants: Plants, values: Array, parts: int | None, member: Any = 0) -> None:
        self.plants, self.values, self.parts, self.member = plants, values, parts, member

    @classmethod
    def named(
        cls, plants: Plants, given: Any, last: Array, parts: int | None, count: int
    ) -> "Varied":
        """From a dict. A parameter that is left out keeps its `last` value."""
        if not isinstance(given, Mapping):
            raise InputError("parameters must be a dict by name, or a list of (step, dict).")
        if not plants.names:
            raise InputError("Only a plant with ranges has parameters to vary. Use true_plant.")
        values = [*np.moveaxis(last, -1, 0)]
        for key, value in given.items():
            name = getattr(key, "name", key)
            name = name if name in plants.names else as_choice(name, "parameter", plants.names)
            if (value := as_array(value, f"The parameter {name}")).shape not in ((), (count,)):
                raise InputError(f"The parameter {name} must be a number, or one for each start.")
            values[plants.names.index(name)] = value
        return cls(plants, np.stack(np.broadcast_arrays(*values), axis=-1), parts)

    def steps(self, x: Array, u: Array) -> Array:
        """As for a `TruePlant`."""
        plants, own, parts = self.plants, self.plants.own, self.parts or 1
        each = -(-plants.plant._substeps // parts) if self.parts else 0
        values = np.broadcast_to(self.values, (len(x), len(plants.names)))
        member = np.broadcast_to(self.member, len(x))
        path = plants.path(
            np.hstack([x[:, :own], u]), member, values, each * parts, bool(self.parts)
        )
        ahead = np.repeat(x[:, None], parts, axis=1)
        ahead[..., :own] = np.stack(path[max(each, 1) - 1 :: max(each, 1)], axis=1)
        ahead[:, -1, own:] = x @ plants.plant._memory.T
        return ahead


def timetable(value: Any, name: str) -> dict[int, Any]:
    """One value from step 0 on, or a list of (step, value), by step."""
    is_list = isinstance(value, list | tuple) and bool(value)
    if not (is_list and all(isinstance(each, list | tuple) and len(each) == 2 for each in value)):
        return {} if value is None else {0: value}
    found = {as_integer(step, f"A step in {name}"): each for step, each in value}
    if len(found) < len(value):
        raise InputError(f"{name} names two values for one step.")
    return dict(sorted(found.items()))


def running(controller: Any) -> Any:
    """A copy of the controller with memory that the argument stands for, or None if it has none."""
    design = owner_of(controller)
    if design is not None and design._claim.loop.is_wired:
        controller = design
    if hasattr(controller, "start") and hasattr(controller, "_proof"):
        return controller.start()
    return copy(controller) if hasattr(controller, "_is_running") else None


class Plain:
    """A function of the readings and the sums, in deviations, as a controller with memory."""

    _is_running = True

    def __init__(self, plant: Any, function: Any, deviations: bool, saturate: bool) -> None:
        self._plant, self._wires, self._saturate = plant, Wires(plant, 0), saturate
        self._centre = np.r_[self._wires.C @ plant.x_eq[: plant._own], plant.x_eq[plant._own :]]
        shifts = (0.0, 0.0) if deviations else (self._centre, plant.u_eq)
        self._feedback = Feedback(function, len(self._centre), plant.m, *shifts)
        self.memory = {"sums": np.zeros(self._wires.sums), "inputs": np.zeros(plant.m)}

    def __call__(self, y: Array, setpoint: Any = None) -> Array:
        plant, wires = self._plant, self._wires
        if setpoint is not None:
            raise InputError("A function takes no set point. Give a design, or design.start().")
        sums = np.broadcast_to(self.memory["sums"], (len(y), wires.sums))
        known, last = np.hstack([y - self._centre[: wires.readings], sums]), self.memory["inputs"]
        u = self._feedback(known)
        if self._saturate:
            most = np.inf if plant.wiring.du_max is None else plant.wiring.du_max
            u = plant._clipped(np.clip(np.nan_to_num(u), last - most, last + most))
        self.memory = {"sums": known @ wires.fixed[: wires.sums, : known.shape[1]].T, "inputs": u}
        return np.asarray(u + plant.u_eq)


def reading_errors(plant: Any, noise: Any, seed: Any, count: int, steps: int) -> Array:
    """By how much each reading is off, for each start and step."""
    most, rng = Wires(plant, 0).noise, np.random.default_rng(as_integer(seed, "seed"))
    shape = count, steps, len(most)
    if isinstance(noise, bool | np.bool_):
        return np.asarray(rng.uniform(-1, 1, shape) * most * noise)
    if isinstance(noise, str):
        as_choice(noise, "noise", ("extreme",))
        return np.asarray(rng.choice([-1.0, 1.0], shape) * most)
    given = as_array(noise, "noise")
    errors = given[:, None] if len(most) == 1 and given.shape == (steps,) else given
    if errors.shape not in ((), shape[2:], shape[1:], shape):
        raise InputError(
            f"noise is {shape_text(given)}: give True, False, 'extreme', or the errors of "
            f"{counted(len(most), 'reading')}, once or for each step."
        )
    return np.broadcast_to(errors, shape)


def run_wired(
    plant: Any,
    run: Any,
    x: Array,
    u: Array,
    plants: dict[int, Any],
    errors: Array,
    setpoints: Any,
    push: Any = None,
) -> Signals:
    """Fill in the states and the inputs that act. `setpoints` gives a step's new one, or None."""
    (count, steps, m), own, wires = u.shape, plant._own, Wires(plant, 0)
    if (run._plant._own, run._plant.n, run._plant.m) != (own, plant.n, m):
        raise InputError("The controller is for a plant with other states, sums or inputs.")
    parts, true, sums = (x.shape[1] - 1) // max(steps, 1), plants[0], wires.sums
    if x[:, 0, own:].any():
        run.memory = run.memory | {"sums": x[:, 0, own:].copy()}
    at_rest = np.broadcast_to(run.memory["inputs"][..., :m], (count, m))
    queue, found = deque([at_rest] * plant.wiring.delay), []
    for k in range(steps):
        true, now = plants.get(k, true), x[:, k * parts]
        if sums:
            now[:, own:] = run.memory["sums"]
        y = (now[:, :own] + plant.x_eq[:own]) @ wires.C.T + errors[:, k]
        queue.append(run(y, setpoints(k)) - plant.u_eq)
        u[:, k] = queue.popleft()
        ahead = true.steps(now, u[:, k])
        if push is not None:
            ahead[:, -1] += push[:, k]
        if sums:
            ahead[:, -1, own:] = run.memory["sums"]
        x[:, k * parts + 1 : (k + 1) * parts + 1] = ahead
        found.append([y, run.status] if hasattr(run, "status") else [y])
        if "setpoint" in run.memory:
            found[-1] += [run.reference, run.memory["setpoint"]]
    return Signals(*(np.stack(part, axis=1) for part in zip(*found))) if found else Signals(errors)


def setpoints_of(plant: Any, setpoint: Any) -> Any:
    """A function of the step, from one set point, a list of (step, set point), or a function."""
    if callable(setpoint):
        return setpoint
    table = timetable(setpoint, "setpoint")
    for value in table.values():
        as_setpoint(value, plant)
    return table.get


class Clipped:
    """A table on a loop's signals, with its input clipped, at the nominal set point."""

    _is_running = True

    def __init__(self, plant: Any, table: Array) -> None:
        self._plant, self._wires = plant, Wires(plant, len(table) - plant.m)
        self._rows, self._kept = self._wires.whole(table), np.zeros(self._wires.kept)
        self.memory = {"sums": np.zeros(self._wires.sums), "inputs": np.zeros(plant.m)}

    def __call__(self, y: Array, setpoint: None = None) -> Array:
        plant, wires, m = self._plant, self._wires, self._plant.m
        parts = y - wires.C @ plant.x_eq[: wires.own], self._kept, np.zeros(wires.references)
        ahead = np.hstack([np.broadcast_to(a, (len(y), a.shape[-1])) for a in parts]) @ self._rows.T
        wanted, last = ahead[:, wires.kept : -m], self.memory["inputs"]
        most = np.inf if plant.wiring.du_max is None else plant.wiring.du_max
        u, kept = plant._clipped(np.clip(wanted, last - most, last + most)), ahead[:, : wires.kept]
        # Its filter is told of the input that was applied.
        if wires.estimates and not plant.wiring.delay:
            kept[:, -wires.estimates :] += (u - wanted) @ plant._linear.B[: wires.own].T
        if wires.past:
            kept[:, wires.sums : wires.sums + m] = u
        self._kept, self.memory = kept, {"sums": kept[:, : wires.sums], "inputs": u}
        return np.asarray(u + plant.u_eq)
