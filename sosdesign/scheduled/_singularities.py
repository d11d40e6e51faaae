"""What can go wrong in a running loop: no control authority, and unstable cancelled zeros."""

import warnings

import numpy as np

from .._base.arrays import Array
from .._base.errors import AccuracyWarning, InfeasibleError
from .._base.report import numbers
from ._model import InputOutputModel
from ._signals import Signal

# b̃ counts as zero at this fraction of its terms, or of its largest value so far. The input is
# then a billion times too large, and the output has lost half its digits.
_VANISHED = 1e-9
# A zero this near to the unit circle is on it.
_MARGINAL = 1e-9
# Zeros that move can be unstable together though each set is stable. A disturbance of the input
# that grows by this factor shows it. It is far beyond the overshoot of any sound loop.
_GROWTH = 1e4


def zeros_risk(model: InputOutputModel, level: float, u: float, k: int) -> str | None:
    """What to tell the user if the zeros are unstable with the output held at this level."""
    zeros = model.zeros(level, u=u, k=k)
    if not (np.abs(zeros) >= 1 - _MARGINAL).any():
        return None
    return (
        f"The law cancels the plant's zeros, and at the output level {level:g} the zero at "
        f"{numbers(zeros[np.abs(zeros).argmax()])} is unstable: there the input will diverge or "
        "ring for ever, while the output looks right. fixed_pip does not cancel zeros."
    )


class SingularityMonitor:
    """Follows one run, and warns once of each risk."""

    def __init__(self, model: InputOutputModel) -> None:
        self._model = model
        self._lead = self._largest = 0.0
        self._level: float | None = None
        self._told: set[str] = set()
        # The effect on the last inputs of a disturbance of size 1, at the worst time so far.
        self._effect = np.eye(len(model.b) - 1)

    def authority(self, k: int, step: int, y: Signal, u: Signal) -> float:
        """b̃(step), by which the law divides at step k."""
        a, b, eta = self._model._coefficients(step, y, u)
        terms = np.array([b[0], *(eta[i, 0] * y(step - 1 - i) for i in range(len(a)))])
        lead = float(terms.sum())
        if not np.isfinite(lead):
            raise self.diverged(k)
        if abs(lead) <= _VANISHED * max(np.abs(terms).sum(), self._largest):
            raise InfeasibleError(
                f"At step {k} the input has no effect on the output: b̃({step}) has reached zero "
                f"({lead:.3g}), with y({step - 1}) = {y(step - 1):.6g}. The plant is not "
                "controllable there: keep the reference away from that level, and check the delay."
            )
        if lead * self._lead < 0:
            self._tell(
                "sign",
                f"At step {k}, b̃({step}) has passed through zero, from {self._lead:.3g} to "
                f"{lead:.3g}. The plant is not controllable in between, and near there the gains "
                "are large and any error in the model can reverse the feedback.",
            )
        self._lead, self._largest = lead, max(self._largest, abs(lead))
        return lead

    def set_point(self, k: int, level: float, u: float) -> None:
        """Look at the zeros where the output is going, before it gets there."""
        if self._effect.size and level != self._level and "zeros" not in self._told:
            self._level = level
            if risk := zeros_risk(self._model, level, u, k):
                self._tell("zeros", f"At step {k}: {risk}")

    def cancellation(self, k: int, y: Signal, u: Signal) -> None:
        """Follow the zeros along the path that the output really takes."""
        if not self._effect.size or "zeros" in self._told:
            return
        gains: Array = self._model._input_gains(k + self._model.delay, y, u)
        self._effect = np.vstack([-gains[1:] / gains[0] @ self._effect, self._effect[:-1]])
        growth = np.abs(self._effect).max()
        if growth < 1:
            self._effect = np.eye(len(self._effect))
        elif growth > _GROWTH:
            self._tell(
                "zeros",
                f"At step {k}: the zeros that the law cancels are unstable along this path. They "
                f"have magnified errors in the input {growth:.2g} times, and it may diverge.",
            )

    def diverged(self, k: int) -> InfeasibleError:
        cause = "the cancelled zeros are unstable" if "zeros" in self._told else "it is unstable"
        return InfeasibleError(f"The loop diverged past the range of floats at step {k}: {cause}.")

    def _tell(self, risk: str, message: str) -> None:
        if risk not in self._told:
            self._told.add(risk)
            warnings.warn(message, AccuracyWarning, stacklevel=5)
