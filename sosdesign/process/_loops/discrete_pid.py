"""A PID controller that is stepped once a sample."""

from math import inf, isfinite
from typing import Any

from ..._base.arrays import as_choice, as_number
from ..._base.errors import InputError
from .._tuning.pid import PID, as_pid


def as_limits(u_min: Any, u_max: Any) -> tuple[float, float]:
    """A lower and an upper limit. None is no limit."""
    low = -inf if u_min is None else as_number(u_min, "u_min", infinite=True)
    high = inf if u_max is None else as_number(u_max, "u_max", infinite=True)
    if low >= high:
        raise InputError(f"u_min ({low:g}) must be below u_max ({high:g}).")
    return low, high


def as_signal(value: Any, name: str) -> float:
    """One finite number, checked cheaply enough for every sample."""
    return value if type(value) is float and isfinite(value) else as_number(value, name)


class DiscretePID:
    """A sampled PID with limits, anti-windup and bumpless transfer.

    Parameters
    ----------
    pid : PID
        The gains, and the derivative's filter time.
    dt : float
        The sampling time.
    form : {"absolute", "velocity"}
        The absolute form keeps an integral, which grows no further than the limits call for. The
        velocity form adds an increment to its last output, and so has nothing to wind up. Away
        from the limits the two agree.
    u_min, u_max : float, optional
    u0 : float
        The output at zero error, at the start.
    integration : {"euler", "trapezoid"}
    derivative_on : {"measurement", "error"}
        By default a step in the reference does not kick the derivative.

    Examples
    --------
    >>> pid = DiscretePID(PID.ideal(2, Ti=4), dt=1, u_max=2.75)
    >>> [pid.step(reference=1, measurement=0) for _ in range(4)]
    [2.0, 2.5, 2.75, 2.75]
    """

    def __init__(
        self,
        pid: PID,
        dt: float,
        *,
        form: str = "absolute",
        u_min: float | None = None,
        u_max: float | None = None,
        u0: float = 0.0,
        integration: str = "euler",
        derivative_on: str = "measurement",
    ) -> None:
        self._pid = as_pid(pid, "pid")
        self._dt = as_number(dt, "dt", positive=True)
        self._limits = as_limits(u_min, u_max)
        self._velocity = as_choice(form, "form", ("absolute", "velocity")) == "velocity"
        self._trapezoid = as_choice(integration, "integration", ("euler", "trapezoid")) != "euler"
        self._on_error = as_choice(derivative_on, "signal", ("measurement", "error")) == "error"
        self._integral = as_number(u0, "u0")
        self._slope = 0.0
        self._last: tuple[float, float] | None = None  # The error, and what is differentiated.
        self._manual: float | None = None
        self._resuming = False
        self._next_pid: PID | None = None

    @property
    def pid(self) -> PID:
        """The parameters for the next step."""
        return self._next_pid or self._pid

    @property
    def dt(self) -> float:
        return self._dt

    def manual(self, u: float) -> None:
        """Output u, within the limits, until `automatic`. Keep calling `step` meanwhile."""
        self._manual, self._resuming = as_number(u, "u"), False

    def automatic(self) -> None:
        """Close the loop. The next output equals the manual one, and moves on from there."""
        self._resuming = self._manual is not None

    def retune(self, pid: PID) -> None:
        """Change the parameters. Once running, the next output is still that of the old ones."""
        self._next_pid = as_pid(pid, "pid")
        if self._last is None:
            self._pid, self._next_pid = pid, None

    def step(self, reference: float, measurement: float, feedforward: float = 0.0) -> float:
        """The output for this sample. The limits apply to the sum with `feedforward`."""
        y, extra = as_signal(measurement, "measurement"), as_signal(feedforward, "feedforward")
        error = as_signal(reference, "reference") - y
        signal = error if self._on_error else -y
        pid, dt, (low, high) = self._pid, self._dt, self._limits

        growth = 0.0
        if self._last is not None:
            before, previous = self._last
            growth = pid.ki * dt * ((before + error) / 2 if self._trapezoid else before)
            self._slope += (signal - previous - dt * self._slope) / (pid.filter_time + dt)
        self._last = error, signal
        direct = pid.kp * error + pid.kd * self._slope + extra
        if not self._velocity:
            wanted = self._integral + direct
            growth = min(max(growth, min(low - wanted, 0.0)), max(high - wanted, 0.0))
        self._integral += growth

        wanted = self._integral + direct if self._manual is None else self._manual
        u = min(max(wanted, low), high)
        # Setting the integral from the output makes the next output that plus an increment.
        if self._velocity or self._manual is not None:
            self._integral = u - direct
        if self._resuming:
            self._manual, self._resuming = None, False
        if self._next_pid is not None:
            self._pid, self._next_pid = self._next_pid, None
            self._integral = u - (self._pid.kp * error + self._pid.kd * self._slope + extra)
        return u

    def __repr__(self) -> str:
        form = "velocity" if self._velocity else "absolute"
        mode = "automatic" if self._manual is None or self._resuming else "manual"
        return f"DiscretePID, {form} form, dt = {self._dt:g}, {mode}: {self.pid!r}"
