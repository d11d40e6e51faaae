"""A PID controller's parameters, in the parallel, ideal and cascade forms."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import as_number
from ..._base.errors import InputError
from ..._base.report import Report, Rows
from .._models.process import Process, as_process

# A double zero must not be taken for a complex pair because of rounding.
_DOUBLE_ZERO = 1e-12


class Settings(NamedTuple):
    """A gain, an integral time and a derivative time. No integral action is ``Ti = inf``."""

    Kp: float
    Ti: float
    Td: float


@dataclass(frozen=True, repr=False, kw_only=True)
class PID(Report):
    """The controller ``kp + ki/s + kd·s/(1 + filter_time·s)``, which acts on e = r − y.

    The fields are the parallel form, which also covers I and ID controllers. `ideal` and
    `cascade` build one from the other two forms, and `as_ideal` and `as_cascade` convert back.
    The conversions leave the filter on the derivative term as it is.

    Examples
    --------
    >>> PID.cascade(2, Ti=8, Td=2).as_ideal()
    Settings(Kp=2.5, Ti=10.0, Td=1.6)
    """

    kp: float = 0.0
    ki: float = 0.0
    kd: float = 0.0
    filter_time: float = 0.0

    __array_ufunc__ = None

    def __post_init__(self) -> None:
        for each in fields(self):
            value = as_number(getattr(self, each.name), each.name)
            object.__setattr__(self, each.name, value + 0.0)
        if self.filter_time < 0:
            raise InputError(f"filter_time must not be negative, but is {self.filter_time:g}.")

    @classmethod
    def ideal(
        cls, Kp: float, Ti: float = np.inf, Td: float = 0.0, *, filter_time: float = 0.0
    ) -> "PID":
        """``Kp·(1 + 1/(Ti·s) + Td·s)``."""
        Kp, Ti, Td = _checked(Kp, Ti, Td)
        return cls(kp=Kp, ki=Kp / Ti, kd=Kp * Td, filter_time=filter_time)

    @classmethod
    def cascade(
        cls, Kp: float, Ti: float = np.inf, Td: float = 0.0, *, filter_time: float = 0.0
    ) -> "PID":
        """``Kp·(1 + 1/(Ti·s))·(1 + Td·s)``, also called the series form."""
        Kp, Ti, Td = _checked(Kp, Ti, Td)
        return cls(kp=Kp * (1 + Td / Ti), ki=Kp / Ti, kd=Kp * Td, filter_time=filter_time)

    def as_ideal(self) -> Settings:
        """Kp, Ti and Td of the ideal form, which needs a proportional term."""
        if not self.kp:
            raise InputError("Without a proportional term only the parallel form exists: ki, kd.")
        return Settings(self.kp, self.kp / self.ki if self.ki else np.inf, self.kd / self.kp + 0.0)

    def as_cascade(self) -> Settings:
        """Kp, Ti and Td of the cascade form, with Ti ≥ Td. It needs an ideal Ti ≥ 4·Td."""
        Kp, Ti, Td = self.as_ideal()
        gap = 1 - 4 * Td / Ti
        if gap < -_DOUBLE_ZERO:
            raise InputError(
                f"No cascade form exists: the zeros are complex, since Ti = {Ti:g} is less than "
                f"4·Td = {4 * Td:g}."
            )
        share = (1 + max(gap, 0.0) ** 0.5) / 2
        return Settings(Kp * share, Ti * share, Td / share)

    def tf(self) -> Any:
        """The python-control TransferFunction. It is improper if kd ≠ 0 has no filter."""
        import control

        lag = self.filter_time if self.kd else 0.0
        num, den = [self.kd + self.kp * lag, self.kp + self.ki * lag], [lag, 1.0]
        if self.ki:
            num, den = [*num, self.ki], [*den, 0.0]
        return control.tf(num, den, 0)

    def __mul__(self, other: Any) -> Any:
        """The series connection: a Process if `other` is one, and otherwise a TransferFunction."""
        series = as_process(other.tf() if isinstance(other, PID) else other) * self
        return series if isinstance(other, Process) else series.system

    __rmul__ = __mul__

    def _title(self) -> str:
        letters = "".join(x for x, gain in zip("PID", (self.kp, self.ki, self.kd)) if gain)
        return f"{letters or 'Zero'} controller"

    def _rows(self) -> Rows:
        rows = [["parallel", f"kp = {self.kp:.4g}, ki = {self.ki:.4g}, kd = {self.kd:.4g}"]]
        text = "Kp = {:.4g}, Ti = {:.4g}, Td = {:.4g}"
        if self.kp:
            rows.append(["ideal", text.format(*self.as_ideal())])
            if self.kd and self.ki and 4 * self.kd * self.ki <= self.kp**2:
                rows.append(["cascade", text.format(*self.as_cascade())])
        if self.filter_time:
            rows.append(["filter time", f"{self.filter_time:.4g}"])
        return rows


def _checked(Kp: float, Ti: float, Td: float) -> Settings:
    Td = as_number(Td, "Td")
    if Td < 0:
        raise InputError(f"Td must not be negative, but is {Td:g}.")
    return Settings(as_number(Kp, "Kp"), as_number(Ti, "Ti", positive=True, infinite=True), Td)


def as_pid(value: Any, name: str) -> PID:
    if not isinstance(value, PID):
        raise InputError(f"{name} must be a PID, but is of type {type(value).__name__}.")
    return value
