"""What `margins` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.figure import canvas
from ..._base.files import PathLike
from ..._base.report import Report, Rows, numbers


@dataclass(frozen=True, repr=False, eq=False)
class Margins(Report):
    """How far a loop is from instability. Frequencies are in radians per unit of time.

    Attributes
    ----------
    stable : bool
        Whether the closed loop is internally stable.
    gain, gain_frequency : float
        The factor on the loop gain (not in dB) nearest to 1 that puts a pole on the stability
        boundary; for an unstable loop, the nearest that makes it stable, if one does. It is
        ``inf`` with a frequency of ``nan`` when there is none.
    gain_range : (float, float)
        The nearest such factors below and above 1, or 0 and ``inf``.
    phase, phase_frequency : float
        The phase margin of least size in degrees, with its sign, and its gain crossover.
    delay, delay_frequency : float
        The least extra delay that makes a stable loop unstable. It is not positive for an
        unstable loop.
    peak, peak_frequency : float
        The largest value of the sensitivity ``|1/(1 + L)|``.
    bandwidth : float
        Where ``|L/(1 + L)|`` first falls to 1/√2 of its steady value; ``nan`` if the loop is
        unstable or that value is zero.
    sensitivity_bandwidth : float
        Where the sensitivity first rises to 1/√2; ``nan`` if the loop is unstable.
    gain_crossovers : ndarray, shape (n, 2)
        A row (frequency, phase margin in degrees) wherever ``|L| = 1``.
    phase_crossovers : ndarray, shape (m, 2)
        A row (frequency, gain margin) wherever L is real and negative. Of the endless crossings
        of a delay, five are listed past the last turn of the response.
    """

    stable: bool
    gain: float
    gain_frequency: float
    gain_range: tuple[float, float]
    phase: float
    phase_frequency: float
    delay: float
    delay_frequency: float
    peak: float
    peak_frequency: float
    bandwidth: float
    sensitivity_bandwidth: float
    gain_crossovers: Array
    phase_crossovers: Array
    _curve: Array = field(repr=False)

    def _title(self) -> str:
        return f"Margins: the closed loop is {'stable' if self.stable else 'UNSTABLE'}"

    def _rows(self) -> Rows:
        def at(value: float, frequency: float, unit: str = "") -> str:
            return numbers(value) + (
                "" if np.isnan(frequency) else f"{unit} at ω = {frequency:.4g}"
            )

        rows = [
            ["gain margin", at(self.gain, self.gain_frequency)],
            ["phase margin", at(self.phase, self.phase_frequency, "°")],
            ["delay margin", at(self.delay, self.delay_frequency)],
        ]
        if self.stable:
            rows += [
                [
                    "stable for gains",
                    "from {:.4g} to {:.4g} times this one".format(*self.gain_range),
                ],
                ["sensitivity peak", at(self.peak, self.peak_frequency)],
                ["bandwidth", numbers(self.bandwidth)],
            ]
        return rows

    def plot(self, *, ax: Any = None, path: PathLike | None = None) -> Any:
        """Draw the Bode diagram on two axes, with the margins marked, and return the axes."""
        omega, size, phase = self._curve
        with canvas(ax, path, rows=2) as (upper, lower):
            upper.loglog(omega, size)
            upper.axhline(1, color="gray", linewidth=0.8)
            lower.semilogx(omega, phase)
            lower.axhline(-180, color="gray", linewidth=0.8)
            lower.set_ylim(max(phase.min(), min(phase.max(), 0) - 450) - 10, phase.max() + 10)
            for frequency, label, color in (
                (self.gain_frequency, f"gain margin {self.gain:.3g}", "C1"),
                (self.phase_frequency, f"phase margin {self.phase:.3g}°", "C2"),
            ):
                if 0 < frequency < np.inf:
                    upper.axvline(frequency, color=color, linestyle="--", label=label)
                    lower.axvline(frequency, color=color, linestyle="--")
                    upper.legend()
            upper.set(ylabel="|L|", title=self._title())
            lower.set(ylabel="phase (degrees)", xlabel="frequency (radians per unit of time)")
        return [upper, lower]
