"""The signals of a simulated loop, with their figures of merit and their plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array, frozen
from ..._base.figure import canvas, literal
from ..._base.files import PathLike
from ..._base.report import Report, Rows, numbers


@dataclass(frozen=True, repr=False, eq=False)
class LoopResponse(Report):
    """The sampled signals of a loop that started from rest.

    Attributes
    ----------
    t, r, y, u : ndarray
        Time, reference, true output and the limited controller output. After the loop has
        diverged, y and u are ``nan``.
    iae : float
        The integral of |r − y|, or ``inf`` if the loop diverged.
    overshoot : float
        How far y passed the reference's first step, in percent of that step, until the reference
        or a disturbance next changed. It is ``nan`` if the reference has no such step.
    travel : float
        The sum of the moves |Δu|.
    """

    t: Array
    r: Array
    y: Array
    u: Array
    iae: float
    overshoot: float
    travel: float

    def _title(self) -> str:
        return f"Loop response over {self.t[-1]:.4g}, in steps of {self.t[1]:.3g}"

    def _rows(self) -> Rows:
        return [
            ["integrated error", numbers(self.iae)],
            ["overshoot (%)", numbers(self.overshoot)],
            ["input travel", numbers(self.travel)],
            ["final error", numbers(self.r[-1] - self.y[-1])],
        ]

    def plot(self, *, ax: Any = None, path: PathLike | None = None) -> Any:
        """Draw the output and the input on two axes, and return them."""
        return plot_responses({"y": self}, ax, path)


def plot_responses(responses: dict[str, LoopResponse], ax: Any, path: PathLike | None) -> Any:
    with canvas(ax, path, rows=2, size=(7.0, 5.2)) as (upper, lower):
        lines = []
        for each in responses.values():
            lines += upper.plot(each.t, each.y)
            lower.plot(each.t, each.u, drawstyle="steps-post", color=lines[-1].get_color())
        lines += upper.plot(each.t, each.r, ":", color="gray", drawstyle="steps-post")
        upper.legend(lines, [*map(literal, responses), "reference"], fontsize="small")
        upper.set_ylabel("output y")
        lower.set(xlabel="time", ylabel="input u")
    return [upper, lower]


def measured(t: Array, r: Array, v: Array, y: Array, u: Array) -> LoopResponse:
    """The result for these samples of time, reference, disturbance, output and input."""
    iae = overshoot = travel = np.inf
    if not np.isnan(y[-1]):
        # The reference is held between samples, so a step in it is not smeared over one.
        iae = float((np.abs(r[:-1] - y[:-1]) + np.abs(r[:-1] - y[1:])).sum() * t[1] / 2)
        overshoot, travel = _overshoot(r, v, y), float(np.abs(np.diff(u, prepend=0)).sum())
    return LoopResponse(frozen(t), frozen(r), frozen(y), frozen(u), iae, overshoot, travel)


def _overshoot(r: Array, v: Array, y: Array) -> float:
    moves = np.flatnonzero(np.diff(r, prepend=0))
    if not moves.size:
        return np.nan
    start = moves[0]
    later = np.flatnonzero((np.diff(r) != 0)[start:] | (np.diff(v) != 0)[start:])
    window = y[start : start + 1 + later[0]] if later.size else y[start:]
    return float(100 * max((window / r[start]).max() - 1, 0)) if len(window) > 1 else np.nan
