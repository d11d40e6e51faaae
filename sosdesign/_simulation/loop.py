"""The closed loop, step by step."""

from copy import copy
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, as_integer, as_number, frozen, shape_text
from .._base.errors import InputError
from .._geometry.cases import Plants
from .._geometry.regulator import ranges, slowest_pole
from .._systems.plant import Plant, as_plant, as_states
from .feedback import Feedback, owner_of
from .integration import Integration
from .trajectory import Trajectory
from .true_plant import TruePlant, has_flows, pushes, schedule
from .wired import (
    Plain,
    Signals,
    Varied,
    reading_errors,
    run_wired,
    running,
    setpoints_of,
    timetable,
)

# The most numbers that one simulation may keep: 400 MB.
_MOST_VALUES = 50_000_000
# How many points of each sampling period a continuous simulation keeps.
_SUBSTEPS = 8
# In continuous time: the default length of a run, and the relative error of one step.
_TIME_CONSTANTS, _TOLERANCE = 8.0, 1e-6


def simulate(
    plant: Plant,
    controller: Any,
    x0: Any,
    steps: int = 100,
    *,
    saturate: bool = False,
    continuous: bool | None = None,
    deviations: bool = True,
    disturbance: Any = None,
    true_plant: Any = None,
    duration: float | None = None,
    setpoint: Any = None,
    parameters: Any = None,
    noise: Any = True,
    seed: int = 0,
) -> Trajectory:
    """Run a plant under a controller, with any delay, sensors and noise that it is wired with.

    Parameters
    ----------
    plant : BilinearSystem or NonlinearSystem
        The model. Its uncertainty is not applied: `true_plant` and `disturbance` do that.
    controller : Design, callable or None
        A design, or the result of its ``start``, runs as it is deployed. A function takes a state,
        or with sensors the readings and any sums, and returns the m inputs. None is the open loop.
        From a single start it is called once a step, in order, so it may keep a state of its own.
    x0 : array_like, n or k×n
        One start, or one in each row. Integrators that are left out start at zero.
    steps : int
    saturate : bool
        Clip the inputs to the plant's limits, and apply the operating point's input in place of
        one that is not a number. By default they are applied as they are, so that a controller
        that breaks its limits shows it.
    continuous : bool, optional
        Run the continuous model behind the plant, with each input held for one period. That is the
        default for a plant with ``sampled=True``, unless a `true_plant` has no such model.
    deviations : bool
        By default x0, the controller and the result are in deviations from the operating point,
        like ``design.controller``. False puts all three in the original units, like
        ``design.control``.
    disturbance : array_like or callable, optional
        The w of the plant's disturbance E·w, or for a plant with no E, a term added to x⁺. Give
        one w for all steps, a row for each step, or a function of the step.
    true_plant : plant or list of (step, plant), optional
        The plant that is moved in place of the model, or those that take over at given steps.
        It may have another operating point, and lack the model's integrators. The controller,
        the integrators, the limits and the result still refer to the model.
    duration : float, optional
        For a plant in continuous time: the length of the run, by default eight time constants of
        the slowest mode under an LQR. The steps then only cut it into equal parts, at whose ends
        the result is kept and the disturbance and the true plant may change. The controller acts
        at all times, so it must keep no state of its own.
    setpoint : array_like, list of (step, set point), or callable, optional
        For a design with set points, in the original units: one, those that are asked for at given
        steps, or a function of the step.
    parameters : dict or list of (step, dict), optional
        The true values of ranged parameters, or those that they step to at given steps. Each is a
        number, or one for each start.
    noise : bool, "extreme" or array_like
        The errors of the readings: by default seeded and even within the sensors' bounds; none;
        always at a bound; or given, once or for each step.
    seed : int

    Examples
    --------
    >>> from sosdesign import BilinearSystem
    >>> plant = BilinearSystem(2, 1, 0)
    >>> simulate(plant, lambda x: -1.5 * x, 8, 3).x.ravel()
    array([8., 4., 2., 1.])
    """
    plant = as_plant(plant)
    n, m = plant.n, plant.m
    if continuous is None:
        continuous = plant._is_sampled and has_flows(true_plant)
    x_eq, u_eq = (np.zeros(n), np.zeros(m)) if deviations else (plant.x_eq, plant.u_eq)
    design, run = owner_of(controller), running(controller)
    if run is None and (plant.wiring._parts or parameters is not None):
        run = Plain(plant, controller, bool(deviations), saturate)
    if run is not None:
        plant._need_period("A controller that is called once a period")
    elif setpoint is not None:
        raise InputError("setpoint is for a design whose plant has set points.")
    elif (
        design
        and np.array_equal(design.plant.x_eq, x_eq)
        and np.array_equal(design.plant.u_eq, u_eq)
    ):
        # `control` would only add the operating point, for it to be taken off again.
        feedback = Feedback(design.controller, n, m)
    else:
        feedback = Feedback(controller, n, m, x_eq, u_eq)
    first = as_array(x0, "x0")
    start = as_states(first, "x0", plant)
    if first.ndim > 2 or not start.size:
        raise InputError(f"x0 is {shape_text(first)}: give one state, or one in each row.")
    if duration is not None and not plant._is_flow:
        raise InputError("duration is for a plant in continuous time. This one takes steps.")
    continuous = continuous and not plant._is_flow
    steps, count, substeps = as_integer(steps, "steps"), len(start), _SUBSTEPS if continuous else 1
    if run is not None and continuous:
        # Such runs are long, and their periods short.
        substeps = min(2 * plant._substeps, _SUBSTEPS)
    plants: dict[int, Any] = schedule(plant, true_plant, substeps if continuous else None)
    if parameters is not None:
        if true_plant is not None or plant._is_flow:
            raise InputError("parameters needs a plant with dt, and does not go with true_plant.")
        values = (equations := Plants(plant)).model
        for step, given in timetable(parameters, "parameters").items():
            plants[step] = Varied.named(
                equations, given, values, substeps if continuous else None, count
            )
            values = plants[step].values
    if count * (steps + 1) * (n * substeps + m) > _MOST_VALUES:
        raise InputError(
            f"The simulation would keep more than {_MOST_VALUES:,} numbers: "
            "use fewer steps or fewer starts."
        )
    push = None if disturbance is None else pushes(plant, disturbance, steps, count)
    x = np.full((count, steps * substeps + 1, n), np.nan)
    u = np.full((count, steps, m), 0.0 if saturate else np.nan)
    limits = (plant.u_min, plant.u_max) if saturate else None
    signals: Any = ()
    with np.errstate(all="ignore"):
        x[:, 0] = start - x_eq
        if plant._is_flow:
            duration = _TIME_CONSTANTS / -slowest_pole(plant).real if duration is None else duration
            period = as_number(duration, "duration", positive=True) / max(steps, 1)
            _integrate(x, u, feedback, plants, limits, push, period, ranges(plant)[0])
        elif run is not None:
            period, errors = None, reading_errors(plant, noise, seed, count, steps)
            signals = run_wired(
                plant, copy(run), x, u, plants, errors, setpoints_of(plant, setpoint), push
            )
        else:
            period = None
            _run(x, u, feedback, plants, limits, push)
        x[np.isinf(x)] = np.nan
        x, u = x + x_eq, u + u_eq
    if first.ndim < 2 and count == 1:
        x, u, signals = x[0], u[0], [None if a is None else a[0] for a in signals]
    dense = frozen(x) if continuous else None
    x, u = frozen(x[..., ::substeps, :]), frozen(u)
    named = {key: frozen(a) for key, a in zip(Signals._fields, signals) if a is not None}
    again = run and {"controller": run, "setpoint": setpoint, "parameters": parameters}
    return Trajectory(x, u, plant, bool(deviations), dense, period, **named, _again=again)


def _run(
    x: Array, u: Array, feedback: Feedback, plants: dict[int, TruePlant], limits: Any, push: Any
) -> None:
    """Fill in the states and inputs of each start. One that has overflowed is left alone."""
    plant, substeps = plants[0], (x.shape[1] - 1) // max(u.shape[1], 1)
    for k in range(u.shape[1]):
        alive = np.flatnonzero(np.isfinite(x[:, k * substeps]).all(axis=1))
        if not alive.size:
            break
        plant, state = plants.get(k, plant), x[alive, k * substeps]
        u[alive, k] = action = _saturated(feedback(state), limits)
        ahead = plant.steps(state, action)
        if push is not None:
            ahead[:, -1] += push[alive, k]
        x[alive, k * substeps + 1 : (k + 1) * substeps + 1] = ahead


def _integrate(
    x: Array,
    u: Array,
    feedback: Feedback,
    plants: dict[int, TruePlant],
    limits: Any,
    push: Any,
    period: float,
    sizes: Array,
) -> None:
    """The same in continuous time."""
    plant, run = plants[0], Integration(x[:, 0], sizes, _TOLERANCE)

    def rate(states: Array, rows: Array) -> Array:
        value = plant.rate(states, _saturated(feedback(states), limits))
        return value if push is None else value + push[rows, k]

    for k in range(u.shape[1]):
        plant, alive = plants.get(k, plant), np.isfinite(x[:, k]).all(axis=1)
        u[alive, k] = _saturated(feedback(x[alive, k]), limits)
        x[:, k + 1] = run.advance(rate, period)


def _saturated(u: Array, limits: Any) -> Array:
    if limits is None:
        return u
    u = np.minimum(np.maximum(u, limits[0]), limits[1])
    u[np.isnan(u)] = 0.0
    return u
