"""Pole assignment with scheduled gains."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .._base.arrays import Array
from .._base.errors import AccuracyWarning, InputError
from ._design import InputOutputDesign, design_fields
from ._formulas import Formulas, formulas
from ._gains import scheduled_law
from ._model import InputOutputModel
from ._signals import Signal
from ._singularities import SingularityMonitor, zeros_risk


@dataclass(frozen=True, repr=False, eq=False)
class ScheduledDesign(InputOutputDesign):
    """An `InputOutputDesign` whose gains give the model an exactly linear response."""

    def formulas(self, *, letters: bool = False) -> Formulas:
        """The gains as sympy expressions in the past signals and the predicted outputs.

        With ``letters=True`` the coefficients that are not zero are symbols: a_1, b_2, eta_1_2,
        d_1 and so on. A coefficient that is a function is written out if it accepts symbols, and
        otherwise keeps its name, as in ``a_1(k + 1)``.
        """
        return formulas(self.model, self.polynomial, bool(letters))

    def _gains(self, k: int, y: Signal, u: Signal, watch: SingularityMonitor) -> Array:
        law = scheduled_law(self.model, self.polynomial, k, y, u, self.model._form)
        lead = watch.authority(k, k + self.model.delay, law.outputs, u)
        watch.cancellation(k, law.outputs, u)
        return law.row / lead

    def _look_ahead(self, k: int, reference: float, u: float, watch: SingularityMonitor) -> None:
        watch.set_point(k, reference, u)

    def _title(self) -> str:
        return "Scheduled pole assignment"


def assign_poles(
    model: InputOutputModel,
    poles: Any,
    *,
    u_min: float | None = None,
    u_max: float | None = None,
    anti_windup: bool = True,
) -> ScheduledDesign:
    """Schedule the gains so that the output obeys y(k) = −Σ dᵢ y(k−i) + d̃ r(k−τ).

    Here 1, d₁, d₂, … are the coefficients of the poles' polynomial, and d̃ is their sum. The law
    has integral action. It cancels the plant's zeros, and gives an `AccuracyWarning` when they
    are unstable at rest, at a set point or along the way.

    Parameters
    ----------
    model : InputOutputModel
        The plant, of order n and delay τ.
    poles : array_like
        n + τ poles inside the unit circle. All zeros give deadbeat control.
    u_min, u_max : float, optional
        The input's limits. A missing lower limit mirrors the upper.
    anti_windup : bool
        Whether the integral stops at the value that asks for just the limit.

    Examples
    --------
    >>> import sosdesign as sd
    >>> model = sd.scheduled.InputOutputModel([-0.9], [0.5], [[-0.1]], 2)
    >>> sd.scheduled.assign_poles(model, [0, 0, 0]).track([1, 1, 1, 1]).y.round(12).tolist()
    [0.0, 0.0, 1.0, 1.0]
    """
    design = ScheduledDesign(**design_fields(model, poles, u_min, u_max, anti_windup))
    # A coefficient need not be defined at rest, if the plant is never there.
    with suppress(InputError):
        if risk := zeros_risk(model, 0.0, 0.0, 0):
            warnings.warn(risk, AccuracyWarning, stacklevel=2)
    return design
