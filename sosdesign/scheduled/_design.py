"""What the scheduled law and its rivals share: limits, stepping, and a simulated loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, as_number, frozen
from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from ..linear._arguments import as_poles
from ._gains import state
from ._model import InputOutputModel, call, read_signals
from ._response import Response
from ._signals import Past, Signal, SignalHistory, as_signal
from ._singularities import SingularityMonitor


@dataclass(frozen=True, repr=False, eq=False)
class InputOutputDesign(Report):
    """A law u(k) = −c(k)·x(k), for x = [y(k) … y(k−n+1), u(k−1) … u(k−m+1), z(k)].

    z(k) = z(k−1) + r(k) − y(k) is the integral of the error, so the last gain is −k_I.

    Attributes
    ----------
    model : InputOutputModel
    poles, polynomial : ndarray
        The design poles, and their polynomial [1, d₁, d₂, …].
    u_min, u_max : float
        The input's limits, which may be infinite.
    anti_windup : bool
        Whether z is set, at a limit, to the value that asks for just that limit.
    """

    model: InputOutputModel
    poles: Array
    polynomial: Array
    u_min: float
    u_max: float
    anti_windup: bool

    def gains(self, y: Any = 0, u: Any = 0, *, k: int = 0) -> Array:
        """c(k), for ``y = [y(k), y(k−1), …]`` and ``u = [u(k−1), …]``. Last values are held."""
        outputs, inputs, k = read_signals(y, u, k)
        with np.errstate(all="ignore"):
            return self._gains(k, outputs, inputs, SingularityMonitor(self.model)) + 0.0

    def controller(self, *, level: float = 0.0) -> "Controller":
        """A controller to step sample by sample, from a steady state at this output level."""
        return Controller(self, level)

    def track(
        self,
        reference: Any,
        *,
        plant: Any = None,
        input_disturbance: Any = 0,
        output_disturbance: Any = 0,
        level: float = 0.0,
    ) -> Response:
        """Run the loop for as many steps as the reference has samples, from rest.

        Parameters
        ----------
        reference : array_like
            r(0), r(1), …
        plant : InputOutputModel or callable, optional
            The true plant, if it is not the model. A function takes a `Past` and returns y(k).
        input_disturbance, output_disturbance : float or array_like
            What is added to the plant's input, and to its measured output, at each step.
        level : float
            Start from the model's steady state at this output, in place of rest.

        Raises
        ------
        InfeasibleError
            If b̃ reaches zero, or the signals overflow. The message names the step.
        """
        r = as_signal(reference, "reference")
        if np.ndim(reference) == 0:
            raise InputError("reference needs a sample for each step, such as [1.0] * 50.")
        loads = as_signal(input_disturbance, "input_disturbance", len(r))
        offsets = as_signal(output_disturbance, "output_disturbance", len(r))
        plant = self.model if plant is None else plant
        if not isinstance(plant, InputOutputModel) and (
            not callable(plant) or hasattr(plant, "ninputs")
        ):
            raise InputError("plant must be an InputOutputModel, or a function of the past.")
        controller = self.controller(level=level)
        y, u = SignalHistory(controller._y(-1)), SignalHistory(controller._u(-1))
        rows = []
        for k in range(len(r)):
            with np.errstate(all="ignore"):
                if isinstance(plant, InputOutputModel):
                    y[k] = plant._output(k, y, u)
                else:
                    y[k] = call(plant, Past(k, y, u), "plant")
            if not np.isfinite(y(k)):
                raise controller._watch.diverged(k)
            applied = controller.step(measured := y(k) + offsets[k], r[k])
            u[k] = applied + loads[k]
            rows.append(
                (measured, applied, controller.gains, controller.state, controller.saturated)
            )
        outputs, inputs, gains, states, saturated = map(frozen, zip(*rows))
        designed = frozen(self._designed(r, as_number(level, "level")))
        return Response(outputs, inputs, frozen(r), designed, gains, states, saturated)

    def _designed(self, reference: Array, level: float) -> Array:
        from scipy.signal import lfilter

        numerator = np.append(np.zeros(self.model.delay), self.polynomial.sum() * self._zeros())
        return level + lfilter(numerator, self.polynomial, reference - level)

    def _zeros(self) -> Array:
        """The plant's numerator that the loop keeps, with a steady gain of 1."""
        return np.ones(1)

    def _gains(self, k: int, y: Signal, u: Signal, watch: SingularityMonitor) -> Array:
        raise NotImplementedError

    def _look_ahead(self, k: int, reference: float, u: float, watch: SingularityMonitor) -> None:
        """Warn of what a set point will bring."""

    def _rows(self) -> Rows:
        n, inputs = self.model._lags
        names = ["y(k)", *(f"y(k−{i})" for i in range(1, n))]
        names += [*(f"u(k−{j + 1})" for j in range(inputs)), "z(k)"]
        rows = [("poles", numbers(self.poles)), ("state x", f"[{', '.join(names)}]")]
        if np.isfinite([self.u_min, self.u_max]).any():
            windup = "with" if self.anti_windup else "without"
            rows.append(("input", f"{self.u_min:g} to {self.u_max:g}, {windup} anti-windup"))
        return rows


class Controller:
    """A design with its memory. `InputOutputDesign.controller` makes one.

    Attributes
    ----------
    k : int
        The number of steps taken.
    gains, state : ndarray
        c and x at the last step.
    saturated : bool
        Whether the last input was held at a limit.
    """

    def __init__(self, design: InputOutputDesign, level: float = 0.0) -> None:
        level = as_number(level, "level")
        steady = design.model.steady_input(level) if level else 0.0
        self._design, self._watch = design, SingularityMonitor(design.model)
        self._y, self._u, self._z = SignalHistory(level), SignalHistory(steady), 0.0
        self.k, self.saturated = 0, False
        self.state = state(design.model, -1, self._y, self._u, 0.0)
        self.gains = np.zeros(len(self.state))
        if level:
            # Start the integral where it asks for the steady input, so that there is no bump.
            self.gains = design.gains(level, steady)
            self._z = self.state[-1] = -(steady + self.gains @ self.state) / self.gains[-1]

    def step(self, y: float, reference: float) -> float:
        """Take the measured y(k) and the set point r(k), and return the input u(k).

        After an error the step has not been taken, and may be tried again.
        """
        y, reference = as_number(y, "y"), as_number(reference, "reference")
        design, k = self._design, self.k
        self._y[k] = y
        with np.errstate(all="ignore"):
            design._look_ahead(k, reference, self._u(k - 1), self._watch)
            gains = design._gains(k, self._y, self._u, self._watch)
            x = state(design.model, k, self._y, self._u, self._z + reference - y)
            wanted = float(-gains @ x) + 0.0
            if not np.isfinite(wanted):
                raise self._watch.diverged(k)
            applied = min(max(wanted, design.u_min), design.u_max)
            self._z = x[-1] + ((wanted - applied) / gains[-1] if design.anti_windup else 0.0)
        self._u[k], self.k = applied, k + 1
        self.gains, self.state, self.saturated = gains, x, applied != wanted
        return applied

    def __repr__(self) -> str:
        return f"Controller({self._design._title()}, at step {self.k})"


def design_fields(
    model: Any, poles: Any, u_min: Any, u_max: Any, anti_windup: Any, *, spare: bool = False
) -> dict[str, Any]:
    """Check the arguments that every design takes. `spare` allows a pole for each zero too."""
    if not isinstance(model, InputOutputModel):
        raise InputError(f"model must be an InputOutputModel, but is a {type(model).__name__}.")
    n, count = len(model.a), len(model.a) + model.delay
    if spare and np.size(np.array(poles, dtype=object)) == count + len(model.b) - 1:
        count += len(model.b) - 1
    poles = as_poles(poles, count, f"the order {n} plus the delay {model.delay}")
    if np.abs(poles).max() >= 1:
        raise InputError(
            f"The pole {numbers(poles[np.abs(poles).argmax()])} is not inside the unit circle, so "
            "the loop would not be stable. The poles are discrete-time ones, exp(s·dt)."
        )
    high = np.inf if u_max is None else as_number(u_max, "u_max", infinite=True)
    low = -high if u_min is None else as_number(u_min, "u_min", infinite=True)
    if not low < high:
        raise InputError(f"u_min, {low:g}, must be below u_max, {high:g}.")
    if not isinstance(anti_windup, bool | np.bool_):
        raise InputError(f"anti_windup must be True or False, but is {repr(anti_windup)[:40]}.")
    return {
        "model": model,
        "poles": frozen(poles),
        "polynomial": frozen(np.poly(poles).real),
        "u_min": low,
        "u_max": high,
        "anti_windup": bool(anti_windup),
    }
