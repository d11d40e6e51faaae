"""The designs to compare with: fixed-gain PIP, alone or behind a bilinear compensator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, as_number, frozen
from .._base.errors import InfeasibleError
from .._base.report import Rows, numbers
from ..linear import place
from ._design import InputOutputDesign, design_fields
from ._model import ControllableForm, InputOutputModel, nonminimal
from ._signals import Signal, SignalHistory
from ._singularities import SingularityMonitor


@dataclass(frozen=True, repr=False, eq=False)
class _FixedDesign(InputOutputDesign):
    _level: float
    _fixed: Array
    _numerator: Array

    def _zeros(self) -> Array:
        return self._numerator / self._numerator.sum()

    def _gains(self, k: int, y: Signal, u: Signal, watch: SingularityMonitor) -> Array:
        return self._fixed

    def _title(self) -> str:
        return "Fixed-gain PIP"

    def _rows(self) -> Rows:
        return [*super()._rows(), (f"gains at y = {self._level:g}", numbers(self._fixed))]


@dataclass(frozen=True, repr=False, eq=False)
class _CompensatedDesign(_FixedDesign):
    def _gains(self, k: int, y: Signal, u: Signal, watch: SingularityMonitor) -> Array:
        # The linear law works on v(k) = u(k)·b̃(k+1)/b̃(level), in its past inputs too.
        n, inputs = self.model._lags
        lead = self._numerator[0]
        gains = self._fixed * lead
        gains[n:-1] *= [self.model._form(k - j, y, u).b[0] / lead for j in range(inputs)]
        return gains / watch.authority(k, k + 1, y, u)

    def _title(self) -> str:
        return "PIP with a bilinear compensator"


def fixed_pip(
    model: InputOutputModel,
    poles: Any,
    *,
    level: float = 0.0,
    u_min: float | None = None,
    u_max: float | None = None,
    anti_windup: bool = True,
) -> InputOutputDesign:
    """Linear proportional-integral-plus control, for the model linearised at an output level.

    The arguments are those of `assign_poles`. The plant's zeros are kept, not cancelled. Each
    takes one more pole, which is at the origin unless n + m poles are given. Coefficients that
    are functions are frozen at the steady state.
    """
    fields = design_fields(model, poles, u_min, u_max, anti_windup, spare=True)
    level = as_number(level, "level")
    y, u = SignalHistory(level), SignalHistory(model.steady_input(level))
    a, _, eta = model._coefficients(0, y, u)
    linear = ControllableForm(a - eta.sum(axis=1) * u(0), model._input_gains(0, y, u))
    gains = _linear_gains(linear, model.delay, fields["poles"], level)
    return _FixedDesign(**fields, _level=level, _fixed=gains, _numerator=linear.b)


def bilinear_compensator(
    model: InputOutputModel,
    poles: Any,
    *,
    level: float = 0.0,
    u_min: float | None = None,
    u_max: float | None = None,
    anti_windup: bool = True,
) -> InputOutputDesign:
    """Fixed-gain PIP, with its output multiplied by b̃ at `level` over b̃ at the latest outputs.

    For a first-order plant that factor is (1 + K·level)/(1 + K·y(k)), with K = η/b. Nothing is
    predicted, so it removes the nonlinearity exactly only with a delay of 1, no zeros and
    constant aᵢ. The arguments are those of `fixed_pip`.
    """
    fields = design_fields(model, poles, u_min, u_max, anti_windup, spare=True)
    level = as_number(level, "level")
    y, u = SignalHistory(level), SignalHistory(model.steady_input(level))
    SingularityMonitor(model).authority(0, 0, y, u)
    linear = model._form(0, y, u)
    gains = _linear_gains(linear, model.delay, fields["poles"], level)
    return _CompensatedDesign(**fields, _level=level, _fixed=gains, _numerator=linear.b)


def _linear_gains(form: ControllableForm, delay: int, poles: Array, level: float) -> Array:
    F, g, _, _ = nonminimal(form, delay)
    try:
        return frozen(place(F, g, np.pad(poles, (0, len(F) - len(poles)))).K[0])
    except InfeasibleError as error:
        raise InfeasibleError(
            f"No PIP law exists at the output level {level:g}: there the input has no steady "
            f"effect, or a zero cancels a pole. {error}"
        ) from error
