"""What a simulation moves: plants that may differ from the model, and a disturbance."""

from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, as_integer, shape_text
from .._base.errors import InputError
from .._systems.plant import Plant
from .._systems.shapes import counted


class TruePlant:
    """A plant, seen in the model's deviations and with the model's integrators.

    The integrators belong to the controller, so they sum deviations from the model's operating
    point, wherever the true plant's lies.
    """

    def __init__(self, plant: Any, model: Any, name: str, substeps: int | None) -> None:
        if not isinstance(plant, Plant):
            raise InputError(
                f"{name} must be a plant, or a list of (step, plant), "
                f"but is a {type(plant).__name__}."
            )
        if plant._own not in (model._own, model.n) or plant.m != model.m:
            raise InputError(
                f"{name} has {counted(plant._own, 'state')} and {counted(plant.m, 'input')}, "
                f"but the model has {model._own} and {model.m}."
            )
        if plant.dt and model.dt and not np.isclose(plant.dt, model.dt, rtol=1e-9, atol=0):
            raise InputError(f"{name} has dt = {plant.dt:g}, but the model has {model.dt:g}.")
        if model._is_flow != plant._is_flow:
            raise InputError(f"{name} and the model must both be in continuous time, or neither.")
        self.plant: Any = plant
        if substeps and not getattr(plant, "continuous_time", False):
            raise InputError(
                f"{name} has no continuous model: it was given in discrete time. "
                "Build it with from_continuous or from_equations to keep one."
            )
        self._substeps, own = substeps, plant._own
        self._memory = model._memory[own - model._own :]
        # As for a vertex, matrices with no operating point are in the model's deviations already.
        apart = plant._shifted or not plant._is_bilinear
        self._x_shift = (model.x_eq[:own] - plant.x_eq[:own]) * apart
        self._u_shift = (model.u_eq - plant.u_eq) * apart

    def steps(self, x: Array, u: Array) -> Array:
        """For rows of states and inputs, the states after each substep of one period."""
        plant, own = self.plant, self.plant._own
        moved, u = x[:, :own] + self._x_shift, u + self._u_shift
        ahead = np.repeat(x[:, None], self._substeps or 1, axis=1)
        if self._substeps:
            ahead[..., :own] = plant._flow(moved, u, self._substeps) - self._x_shift
        else:
            whole = np.hstack([moved, np.zeros((len(x), plant.n - own))])
            ahead[:, 0, :own] = plant._step(whole, u)[:, :own] - self._x_shift
        ahead[:, -1, own:] = x @ self._memory.T
        return ahead

    def rate(self, x: Array, u: Array) -> Array:
        """The same for ẋ, in continuous time."""
        own = self.plant._own
        whole = np.pad(x[:, :own] + self._x_shift, ((0, 0), (0, self.plant.n - own)))
        return np.hstack([self.plant._step(whole, u + self._u_shift)[:, :own], x @ self._memory.T])


def schedule(model: Any, true_plant: Any, substeps: int | None) -> dict[int, TruePlant]:
    """The plant that takes over at each step at which one does. The model runs until the first."""
    if not isinstance(true_plant, list | tuple):
        true_plant = [] if true_plant is None else [(0, true_plant)]
    changes = {}
    for entry in true_plant:
        if not isinstance(entry, list | tuple) or len(entry) != 2:
            raise InputError("true_plant must be a plant, or a list of (step, plant).")
        step = as_integer(entry[0], "A step in true_plant")
        if step in changes:
            raise InputError(f"true_plant names two plants for step {step}.")
        changes[step] = TruePlant(entry[1], model, "true_plant", substeps)
    return (
        changes if 0 in changes else {0: TruePlant(model, model, "This plant", substeps)} | changes
    )


def has_flows(true_plant: Any) -> bool:
    """Whether each plant that is given has a continuous model."""
    if isinstance(true_plant, list | tuple):
        return all(map(has_flows, true_plant))
    return bool(getattr(true_plant, "continuous_time", True))


def pushes(model: Any, disturbance: Any, steps: int, starts: int) -> Array:
    """What the disturbance adds to x⁺ or to ẋ, with an axis for the start and one for the step."""
    E = model.uncertainty.disturbance if model.uncertainty else np.zeros((model.n, 0))
    noun = "column of the plant's disturbance" if E.size else "state"
    E = E if E.size else np.eye(model.n, model._own)
    size = E.shape[1]
    if callable(disturbance):
        values = [as_array(disturbance(k), f"disturbance({k})").ravel() for k in range(steps)]
        for k, value in enumerate(values):
            if value.size != size:
                raise InputError(
                    f"disturbance({k}) is {shape_text(value)}: it must have {size}, "
                    f"one for each {noun}."
                )
        disturbance = np.reshape(values, (steps, size))
    given = as_array(disturbance, "disturbance")
    w = given[..., None] if size == 1 and given.shape[-1:] in ((), (steps,)) else given
    if w.shape not in ((size,), (1, size), (steps, size), (starts, steps, size)):
        raise InputError(
            f"disturbance is {shape_text(given)}: give a list of {size}, one for each {noun}, or "
            f"such a list for each of the {counted(steps, 'step')}, or a function of the step."
        )
    return np.broadcast_to(w @ E.T, (starts, steps, model.n))
