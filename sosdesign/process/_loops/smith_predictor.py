"""The Smith predictor, and its two modified forms for an integrator with a long delay."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..._base.arrays import as_number
from ..._base.errors import InputError
from ..._base.report import Report, Rows, numbers
from .._models.from_control import as_system, transfer_function
from .._models.half_rule import stable_parts, time_constant_form
from .._models.process import Process, as_process
from .._models.sampling import Filter, Held
from .._tuning.pid import PID, as_pid
from .discrete_pid import DiscretePID, as_limits, as_signal


class Stepper(Protocol):
    def step(self, reference: float, measurement: float, feedforward: float = 0.0) -> float: ...


@dataclass(frozen=True, repr=False, eq=False)
class SmithPredictor(Report):
    """A controller for the delay-free model, fed with y plus what the delay still hides.

    With a perfect model the set-point response is the delay-free one, shifted by the delay. On an
    integrating process a constant load d leaves the offset k·τ·d: see `modified`.

    Parameters
    ----------
    model : Process
        Stable or integrating.
    controller : PID
        Tuned for the model without its delay.
    """

    model: Process
    controller: PID

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_process(self.model))
        stable_parts(self.model, "the Smith predictor")
        as_pid(self.controller, "controller")

    @classmethod
    def modified(cls, model: Any, controller: PID, leak: float | None = None) -> "SmithPredictor":
        """Di Ruscio's form for an integrating process: the model's 1/s becomes 1/(s + leak).

        With integral action this removes the offset after a load. The price is that the delay
        returns to the characteristic equation. The default leak is 1/(e·τ), the fastest that does
        not oscillate under a tight controller, which π/(2τ) would make unstable.
        """
        model = as_process(model)
        _, poles = stable_parts(model, "the Smith predictor")
        if poles.count(0) != 1 or not model.delay:
            raise InputError(
                "The modified predictor is for a process with one integrator and a delay."
            )
        leak = 1 / (np.e * model.delay) if leak is None else as_number(leak, "leak", positive=True)
        num, den = (model * ([1, 0], [1, leak]))._polynomials()
        leaky = transfer_function(num.right_shift(1), den.right_shift(1))
        return cls(Process(leaky, model.delay), controller)

    def start(
        self, dt: float, *, u_min: float | None = None, u_max: float | None = None
    ) -> Stepper:
        """A running controller, from rest, with ``step(reference, measurement, feedforward=0)``."""
        return _RunningSmith(self.model, DiscretePID(self.controller, dt, u_min=u_min, u_max=u_max))

    def _title(self) -> str:
        return "Smith predictor"

    def _rows(self) -> Rows:
        return [*self.model._rows(), *self.controller._rows()]


class _RunningSmith:
    def __init__(self, model: Process, pid: DiscretePID) -> None:
        self._pid = pid
        self._ahead = Held(model.system, 0.0, pid.dt)
        self._delayed = Held(model.system, model.delay, pid.dt)

    def step(self, reference: float, measurement: float, feedforward: float = 0.0) -> float:
        """The input for this sample."""
        predicted = (
            as_signal(measurement, "measurement") - self._delayed.output + self._ahead.output
        )
        u = self._pid.step(reference, predicted, feedforward)
        # Feedforward is there to cancel a disturbance, so the model sees neither.
        self._ahead.advance(u - feedforward)
        self._delayed.advance(u - feedforward)
        return u


@dataclass(frozen=True, repr=False, eq=False)
class AstromPredictor(Report):
    """The predictor of Åström, Hang and Lim for ``k·exp(−τs)/s``, which estimates the load.

    The set-point response is ``exp(−τs)/(1 + Tc·s)``. The load response is tuned apart from it,
    and a constant load leaves no offset.

    Parameters
    ----------
    model : Process
        An integrator with delay. Reduce one that also has lags by `half_rule` first.
    Tc : float
    load_time : float
        The load response has a double pole at −1/load_time: the notes' polynomial
        (1 + k₁)s² + k₂s + k₃ is (load_time·s + 1)². A longer one tolerates more model error.
    """

    model: Process
    Tc: float
    load_time: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_process(self.model))
        shape = time_constant_form(self.model, "this predictor")
        extras = shape.lags or shape.leads or shape.pairs or shape.delay != self.model.delay
        if shape.integrators != 1 or extras:
            raise InputError(
                "This predictor needs the model k·exp(−τs)/s. Reduce yours by half_rule."
            )
        for name in ("Tc", "load_time"):
            object.__setattr__(self, name, as_number(getattr(self, name), name, positive=True))

    def start(
        self, dt: float, *, u_min: float | None = None, u_max: float | None = None
    ) -> Stepper:
        """A running controller, from rest, with ``step(reference, measurement, feedforward=0)``."""
        return _RunningAstrom(self, as_number(dt, "dt", positive=True), as_limits(u_min, u_max))

    def _title(self) -> str:
        return "Åström's predictor"

    def _rows(self) -> Rows:
        return [
            *self.model._rows(),
            ["Tc", numbers(self.Tc)],
            ["load time", numbers(self.load_time)],
        ]


class _RunningAstrom:
    """The notes' M(s), as a filter F = (k₄s + k₃)/((1 + k₁)s² + k₂s + k₃) of the load seen in y."""

    def __init__(self, design: AstromPredictor, dt: float, limits: tuple[float, float]) -> None:
        model, T = design.model, design.load_time
        self._limits, self._gain = limits, model.gain * dt
        self._share = -np.expm1(-dt / design.Tc)
        self._arrived = Filter(as_system(1.0, "gain"), dt, model.delay)
        # k₄ = k₂ + k₃τ is what removes the offset, and differencing y adds a sample to τ.
        self._filter = Filter(as_system(([2 * T + model.delay + dt, 1], [T**2, 2 * T, 1]), "F"), dt)
        self._planned = self._last_y = self._arriving = 0.0

    def step(self, reference: float, measurement: float, feedforward: float = 0.0) -> float:
        """The input for this sample."""
        y, r = as_signal(measurement, "measurement"), as_signal(reference, "reference")
        extra = as_signal(feedforward, "feedforward")
        load = self._filter.step((y - self._last_y) / self._gain - self._arriving)
        wanted = self._share * (r - self._planned) / self._gain - load + extra
        u = float(min(max(wanted, self._limits[0]), self._limits[1]))
        self._planned += self._gain * (u - extra + load)
        self._last_y, self._arriving = y, self._arrived.step(u - extra)
        return u
