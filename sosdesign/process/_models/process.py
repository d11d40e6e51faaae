"""A continuous-time process with exact dead time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq_poly

from ..._base.arrays import Array, as_array, as_integer, as_number
from ..._base.errors import InputError
from ..._base.exact import log_abs, rational, to_float
from ..._base.report import Report, Rows, numbers
from .delays import as_delay, delay_states, pade
from .from_control import (
    ORIGIN_TOLERANCE,
    as_system,
    read_entries,
    snap_to_origin,
    transfer_function,
)
from .polynomials import S, coefficients, root_radius, valuation
from .repeated_roots import time_constants_of
from .sampling import held, matrices, sample

# A zero this much faster than every pole is what rounding left of a zero coefficient.
_STRAY_ZERO = 1e-11


@dataclass(frozen=True, repr=False, eq=False)
class Process(Report):
    """The process ``system(s)·exp(−delay·s)``, with one input and one output.

    Multiplying it by a number, a `PID`, a python-control system or another process connects
    them in series. Calling it evaluates it at complex s.

    Parameters
    ----------
    system : TransferFunction, StateSpace, float or (num, den)
        The continuous-time part without delay. It is kept as a TransferFunction, with nothing
        cancelled.
    delay : float
        The dead time, in the system's unit of time.

    Examples
    --------
    >>> tank = Process(([2], [8, 1]), delay=5)
    >>> tank.gain, tank.step_response([5, 13]).round(3).tolist()
    (2.0, [0.0, 1.264])
    """

    system: Any
    delay: float = 0.0

    __array_ufunc__ = None

    def __post_init__(self) -> None:
        system = as_system(self.system, "The process", single=True)
        if system.dt:
            raise InputError("The process is discrete, but a continuous-time model is needed here.")
        num, den = (part.cleaned() for part in read_entries(system)[0][0])
        object.__setattr__(self, "system", transfer_function(num, den))
        object.__setattr__(self, "delay", as_delay(self.delay))

    @classmethod
    def from_lags(
        cls,
        gain: float,
        lags: Any = (),
        *,
        delay: float = 0.0,
        leads: Any = (),
        integrators: int = 0,
    ) -> "Process":
        """``gain·Π(1 + lead·s)/(s^integrators·Π(1 + lag·s))·exp(−delay·s)``.

        A negative lead is an inverse response.
        """
        num = fmpq_poly([rational(as_number(gain, "gain"))])
        den = S ** as_integer(integrators, "integrators", most=100)
        for lead in as_array(leads, "leads").ravel():
            num *= 1 + S * rational(lead)
        for lag in as_array(lags, "lags").ravel():
            den *= 1 + S * rational(lag)
        return cls(transfer_function(num, den), delay)

    def _polynomials(self) -> tuple[fmpq_poly, fmpq_poly]:
        """Numerator and denominator, without the stray roots that rounding leaves."""
        num, den = (part.value for part in read_entries(self.system)[0][0])
        scale = root_radius(den)
        num, den = (snap_to_origin(p, scale, ORIGIN_TOLERANCE) for p in (num, den))
        if scale and not num.is_zero():
            sizes = [log_abs(c) + k * np.log(scale) for k, c in enumerate(num.coeffs())]
            while sizes[-1] < max(sizes) + np.log(_STRAY_ZERO):
                sizes.pop()
            num = num.truncate(len(sizes))
        return num, den

    @property
    def gain(self) -> float:
        """The steady-state gain, or for an integrating process the slope k in k/sⁿ."""
        num, den = self._polynomials()
        power = valuation(den)
        return to_float(num[min(valuation(num), power)] / den[power])

    def __call__(self, s: Any) -> Any:
        return self.system(s) * np.exp(-self.delay * np.asarray(s))

    def __mul__(self, other: Any) -> "Process":
        other = as_process(other.tf() if hasattr(other, "tf") else other)
        return Process(self.system * other.system, self.delay + other.delay)

    __rmul__ = __mul__

    def __neg__(self) -> "Process":
        return self * -1

    def step_response(self, times: Any) -> Array:
        """The exact output at these times, after a unit step at time zero from rest."""
        A, b, c, d = matrices(self._proper())
        times = as_array(times, "times") - self.delay
        values = [c @ held(A, b, t)[1] + d if t >= 0 else 0.0 for t in times.ravel()]
        return np.reshape(values, times.shape)

    def sample(self, dt: float) -> Any:
        """The exact StateSpace under a zero-order hold. The delay need not be whole samples."""
        import control

        dt = as_number(dt, "dt", positive=True)
        A, b, c, d = matrices(self._proper())
        flow, new, old, whole, split = sample(A, b, self.delay, dt)
        if split:
            # One more state keeps the input of the sample before.
            flow = np.vstack([np.column_stack([flow, old]), np.zeros(len(b) + 1)])
            new, c, d = np.append(new, 1), np.append(c, d), 0.0
        return delay_states(control.ss(flow, new[:, None], c[None], d, dt), whole, at="input")

    def approximate(self, order: int = 2) -> Any:
        """A TransferFunction, with the delay replaced by its Padé approximation of this order."""
        return self.system * pade(self.delay, order)

    def _proper(self) -> Any:
        if len(self.system.num[0][0]) > len(self.system.den[0][0]):
            raise InputError("The process is improper: it has more zeros than poles.")
        return self.system

    def _rows(self) -> Rows:
        num, den = self._polynomials()
        return [
            ["numerator", numbers(coefficients(num))],
            ["denominator", numbers(coefficients(den))],
            ["delay", numbers(self.delay)],
            ["gain", numbers(self.gain)],
            ["time constants", numbers(time_constants_of(den))],
        ]


def as_process(value: Any) -> Process:
    """A `Process`, or anything that makes one without delay."""
    return value if isinstance(value, Process) else Process(value)
