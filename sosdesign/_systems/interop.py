"""Plants from python-control, and the plant or the closed loop as one of its systems."""

import re
from typing import Any

import numpy as np

from .._base.arrays import Array, as_number
from .._base.errors import InputError
from .._proof.requirements import Constraints, InputLimits, StateLimits, admit
from .bilinear import BilinearSystem, bilinear_map, from_continuous
from .plant import as_plant
from .wiring import reading_names


def from_control(system: Any, N: Any, *, dt: float | None = None, **options: Any) -> BilinearSystem:
    """Make a plant from a python-control StateSpace and the bilinear matrices.

    Parameters
    ----------
    system : control.StateSpace
        Its A, B, sampling time and signal names are used. C and D are not: feedback is from x.
    N : array_like, m×n×n
        In the system's own time base, continuous or discrete.
    dt : float, optional
        The sampling time. With none, a continuous system gives a plant in continuous time.
    **options
        Limits and names as for `BilinearSystem`, and for a continuous system `discretization`.

    Examples
    --------
    >>> import control
    >>> from_control(control.ss(-2, 1, 1, 0), N=3, dt=0.1, u_max=1).A
    array([[0.8]])
    """
    import control

    if not isinstance(system, control.StateSpace):
        raise InputError(
            f"system must be a control.StateSpace, but is a {type(system).__name__}: "
            "N refers to its states."
        )
    for key, labels in (("state_names", system.state_labels), ("input_names", system.input_labels)):
        if not all(re.fullmatch(r"[xu]\[\d+\]", label) for label in labels):
            options.setdefault(key, labels)
    if system.dt is None:
        raise InputError("The system has no time base: make it with dt=0, dt=True or a number.")
    if system.isctime(strict=True):
        options["dt"] = dt
        return from_continuous(system.A, system.B, N, **options)
    if "discretization" in options:
        raise InputError("discretization is given, but the system is discrete already.")
    if system.dt is not True:
        if dt is not None and as_number(dt, "dt") != system.dt:
            raise InputError(f"dt is {dt}, but the system is discrete with dt = {system.dt}.")
        dt = system.dt
    return BilinearSystem(system.A, system.B, N, dt=dt, **options)


def to_control(
    plant: Any, controller: Any = None, *, continuous: bool = False, deviations: bool = True
) -> Any:
    """A plant, or a closed loop, as a ``control.NonlinearIOSystem`` whose outputs are the states.

    Parameters
    ----------
    plant : BilinearSystem or Design
        A design gives its closed loop. That of a wired one runs the deployed step, with its delay.
        Its inputs are one added to each of the plant's, the error of each reading, and each set
        point. Its further states are the controller's memory, which is 0 at rest.
    controller : callable, optional
        Closes the loop with u = controller(x) + w, where w is the system's input. With w = 0 it is
        the loop that `simulate` runs. No limit is applied.
    continuous : bool
        Give the continuous model behind the plant, in open loop. A plant in continuous time is
        always given so, and may have a controller.
    deviations : bool
        False puts the states, the inputs and `controller` in the original units.

    Examples
    --------
    >>> loop = to_control(BilinearSystem(2, 1, 0), lambda x: -1.5 * x)
    >>> loop.dynamics(0, [8], [0])
    array([4.])
    """
    import control

    if hasattr(plant, "_claim") and plant._claim.loop.is_wired and controller is None:
        if continuous:
            raise InputError(
                "A sampled controller on a continuous plant is no python-control system."
            )
        return _wired_loop(plant, deviations)
    if hasattr(plant, "controller") and controller is None:
        plant, controller = plant.plant, plant.controller if deviations else plant.control
    plant = as_plant(plant)
    if controller is not None and not callable(controller):
        raise InputError("controller must be a function of x. For a gain K, pass lambda x: -K @ x.")
    if controller is not None:
        admit(
            plant._requirements,
            "A loop under a function of x",
            InputLimits,
            StateLimits,
            Constraints,
        )
    continuous = continuous and not plant._is_flow
    if continuous and not plant.continuous_time:
        raise InputError("This plant has no continuous model: it was given in discrete time.")
    if continuous and controller is not None:
        raise InputError(
            "A sampled controller on a continuous plant is no python-control system. "
            "Use simulate(..., continuous=True)."
        )
    if continuous and plant._transforms:
        raise InputError("An integrator is discrete: give the plant from before with_integrator.")
    x_eq, u_eq = (0.0, 0.0) if deviations else (plant.x_eq, plant.u_eq)

    def update(t: float, x: Array, u: Array, params: Any) -> Array:
        x, u = np.asarray(x, dtype=float), np.asarray(u, dtype=float)
        if controller is not None:
            u = u + np.reshape(controller(x), plant.m)
        if continuous and plant.continuous is None:
            return (plant._step(x - x_eq, u - u_eq) - (x - x_eq)) / plant.dt
        if continuous:
            return bilinear_map(plant.continuous, x - x_eq, u - u_eq)
        return plant._step(x - x_eq, u - u_eq) + x_eq * plant._time.still

    labels = _labels(plant.state_names + plant.input_names)
    states, inputs = labels[: plant.n], labels[plant.n :]
    timebase = 0 if continuous or plant._is_flow else plant.dt or True
    return control.nlsys(update, None, states=states, inputs=inputs, outputs=states, dt=timebase)


def _wired_loop(design: Any, deviations: bool) -> Any:
    import control

    plant, run, wires = design.plant, design.start(), design._claim.loop.wires
    own, m, moved, rest = plant._own, plant.m, [*plant.wiring.setpoints], run.memory
    x_eq, ends = plant.x_eq[:own], np.cumsum([len(a) for a in rest.values()])[:-1]
    shown = 0 * x_eq if deviations else x_eq

    def update(t: float, state: Array, given: Array, params: Any) -> Array:
        x, kept = np.split(np.asarray(state, float), [own])
        w, error, setpoint = np.split(np.asarray(given, float), [m, m + wires.readings])
        run.memory = before = {k: a + b for (k, a), b in zip(rest.items(), np.split(kept, ends))}
        y = wires.C @ (x - shown + x_eq) + error
        u = run(y, setpoint + (x_eq - shown)[moved] if moved else None) - plant.u_eq
        u = plant._clipped(before["inputs"][-m:]) if plant.wiring.delay else u
        ahead = plant._advance(np.pad(x - shown, (0, plant.n - own))[None], (u + w)[None])
        return np.concatenate(
            [ahead[0, :own] + shown, *(run.memory[k] - a for k, a in rest.items())]
        )

    memory = [f"{key}{k + 1}" for key, a in rest.items() for k in range(len(a))]
    inputs = [*plant.input_names, *(f"error_{name}" for name in reading_names(plant))]
    inputs += [f"setpoint_{plant.state_names[j]}" for j in moved]
    labels = _labels([*plant.state_names[:own], *memory, *inputs])
    return control.nlsys(
        update,
        lambda t, state, given, params: state[:own],
        states=labels[: -len(inputs)],
        inputs=labels[-len(inputs) :],
        outputs=labels[:own],
        dt=plant.dt or True,
    )


def _labels(names: Any) -> list[str]:
    """python-control keeps the dot for "system.signal"."""
    labels: list[str] = []
    for name in names:
        labels.append(name.replace(".", "_"))
        while labels[-1] in labels[:-1]:
            labels[-1] += "_"
    return labels
