"""One simulation of a single loop, with exact delay, limits and disturbances."""

from copy import deepcopy
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_array, as_number
from ..._base.errors import InputError
from .._frequency.crossovers import Loop
from .._models.from_control import as_system
from .._models.process import Process, as_process
from .._models.sampling import Filter, Held
from .._tuning.pid import PID
from .discrete_pid import DiscretePID, as_limits
from .smith_predictor import AstromPredictor, SmithPredictor, Stepper
from .time_response import LoopResponse, measured

# The default step gives this many samples at least, and is this share of the loop's own time
# scale at most. The hold then costs 0.3° of phase at the crossover.
_LEAST_SAMPLES = 2000
_SHARE_OF_TIME_SCALE = 0.01
_MOST_DEFAULT_SAMPLES = 200_000
_MOST_SAMPLES = 10_000_000
# A loop whose signals pass this has diverged, and is followed no further.
_DIVERGED = 1e100


def simulate_loop(
    process: Any,
    controller: Any,
    duration: float,
    *,
    reference: Any = 1.0,
    disturbance: Any = 0.0,
    disturbance_model: Any = None,
    noise: Any = 0.0,
    u_min: float | None = None,
    u_max: float | None = None,
    reference_feedforward: Any = None,
    disturbance_feedforward: Any = None,
    dt: float | None = None,
) -> LoopResponse:
    """Simulate ``y = process·u + disturbance_model·v`` from rest, under a sampled controller.

    The input is held between samples, and the process is then solved exactly, whether or not its
    delay is a whole number of samples. y is read just before each new input acts.

    Parameters
    ----------
    process : Process, TransferFunction or StateSpace
    controller : PID, DiscretePID, SmithPredictor, AstromPredictor or a proper linear system
        A PID runs as a `DiscretePID` with its defaults. A DiscretePID is copied, not changed. A
        linear system acts on r − y, and has no anti-windup.
    duration : float
    reference, disturbance, noise : signal
        A number, a function of time, a dict of steps {time: new value}, or an array with a value
        for each sample. Noise is added to the measurement.
    disturbance_model : Process, optional
        By default the process itself, which is a load at its input. 1 puts it at the output.
    u_min, u_max : float, optional
    reference_feedforward, disturbance_feedforward : Process or linear system, optional
        Blocks from r and from v, whose outputs are added to u before the limits.
    dt : float, optional
        By default a discrete controller's own, or one short enough to act as continuous.

    Examples
    --------
    >>> lag = Process.from_lags(1, [5], delay=1)
    >>> round(simulate_loop(lag, PID.ideal(2.5, Ti=5), 30).overshoot)
    4
    """
    process = as_process(process)
    path = process if disturbance_model is None else as_process(disturbance_model)
    duration, (low, high) = as_number(duration, "duration", positive=True), as_limits(u_min, u_max)
    dt = (
        default_step(process, controller, duration)
        if dt is None
        else as_number(dt, "dt", positive=True)
    )
    if not 1 <= duration / dt <= _MOST_SAMPLES:
        raise InputError(
            f"duration/dt is {duration / dt:g}: it must be from 1 to {_MOST_SAMPLES:,}."
        )
    t = dt * np.arange(int(duration / dt + 1e-9) + 1)
    r, v, w = (
        _signal(reference, "reference", t),
        _signal(disturbance, "disturbance", t),
        _signal(noise, "noise", t),
    )
    forward = _filtered(reference_feedforward, r, dt) + _filtered(disturbance_feedforward, v, dt)
    running = _start(controller, dt, low, high)
    plant = Held(process._proper(), process.delay, dt)
    # A load shares the process's states: apart, an unstable process's two parts would diverge.
    load = Held(path._proper(), path.delay, dt) if path is not process and v.any() else None

    y, u = np.full((2, len(t)), np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        for k, (rk, vk, wk, extra) in enumerate(np.column_stack([r, v, w, forward]).tolist()):
            output = plant.output + (load.output if load else 0.0)
            if not abs(output) < _DIVERGED:
                break
            move = min(max(running.step(rk, output + wk, extra), low), high)
            y[k], u[k] = output, move
            plant.advance(move + vk if path is process else move)
            if load:
                load.advance(vk)
    return measured(t, r, v, y, u)


def own_step(controller: Any) -> float:
    """A discrete controller's sampling time, or zero."""
    dt = getattr(controller, "dt", 0)
    if dt is True:
        raise InputError(
            "The controller is discrete with dt=True, but a loop with a continuous process needs "
            "its sampling time. Make it with a number for dt."
        )
    return float(dt or 0)


def default_step(process: Process, controller: Any, duration: float) -> float:
    """A round step that resolves the run and the loop, and divides the delay where it can."""
    if own_step(controller):
        return own_step(controller)
    if isinstance(controller, AstromPredictor):
        scale = min(controller.Tc, controller.load_time)
    else:
        smith = isinstance(controller, SmithPredictor)
        series = (
            controller.model * controller.controller if smith else process * _linear(controller)
        )
        scale = 1 / Loop.of(series.system, 0.0).gain_crossings.max(initial=1 / duration)
    dt = max(
        min(duration / _LEAST_SAMPLES, _SHARE_OF_TIME_SCALE * scale),
        duration / _MOST_DEFAULT_SAMPLES,
    )
    decade = 10 ** np.floor(np.log10(dt))
    dt = max(step * decade for step in (1, 2, 5) if step * decade <= dt * (1 + 1e-9))
    return float(process.delay / np.ceil(process.delay / dt - 1e-9) if process.delay > dt else dt)


def _linear(controller: Any) -> Any:
    if isinstance(controller, PID):
        return controller.tf()
    if not hasattr(controller, "ninputs") and not isinstance(controller, int | float | tuple):
        raise InputError(
            "controller must be a PID, a DiscretePID, a predictor or a python-control system, but "
            f"is of type {type(controller).__name__}."
        )
    return as_system(controller, "controller", single=True)


def _start(controller: Any, dt: float, low: float, high: float) -> Stepper:
    if own_step(controller) and abs(own_step(controller) / dt - 1) > 1e-9:
        raise InputError(
            f"dt is {dt:g}, but the controller is sampled at {own_step(controller):g}."
        )
    if isinstance(controller, PID):
        return DiscretePID(controller, dt, u_min=low, u_max=high)
    if isinstance(controller, SmithPredictor | AstromPredictor):
        return controller.start(dt, u_min=low, u_max=high)
    if isinstance(controller, DiscretePID):
        copy = deepcopy(controller)
        copy._limits = as_limits(max(low, copy._limits[0]), min(high, copy._limits[1]))
        return copy
    return _LinearController(_linear(controller), dt)


class _LinearController:
    def __init__(self, system: Any, dt: float) -> None:
        if not hasattr(system, "A") and len(system.num[0][0]) > len(system.den[0][0]):
            raise InputError("The controller is improper: filter its derivative, or give a PID.")
        self._filter = Filter(system, dt)

    def step(self, reference: float, measurement: float, feedforward: float = 0.0) -> float:
        return self._filter.step(reference - measurement) + feedforward


def _filtered(block: Any, signal: Array, dt: float) -> Array:
    if block is None:
        return np.zeros_like(signal)
    block = as_process(block)
    running = Filter(block._proper(), dt, block.delay)
    return np.array([running.step(value) for value in signal.tolist()])


def _signal(value: Any, name: str, t: Array) -> Array:
    if isinstance(value, dict):
        steps = sorted(
            (as_number(k, f"A time in {name}"), as_number(x, name)) for k, x in value.items()
        )
        times, levels = np.reshape([(-np.inf, 0.0), *steps], (-1, 2)).T
        return levels[np.searchsorted(times, t + 1e-9 * t[1], side="right") - 1]
    values = as_array([value(time) for time in t.tolist()] if callable(value) else value, name)
    if values.shape not in ((), t.shape):
        raise InputError(f"{name} must be one number, or one for each of the {len(t)} samples.")
    return np.broadcast_to(values, t.shape)
