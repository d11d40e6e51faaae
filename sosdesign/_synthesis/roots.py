"""The highest value of one parameter that can be proved, by root finding on the margin."""

from collections.abc import Callable

import numpy as np

from .record import Search
from .trial import Trial

_MOST_TRIALS = 40


def highest(
    attempt: Callable[[float, Trial | None], Search[Trial]],
    guess: float,
    bottom: float,
    top: float,
    tolerance: float,
    stride: float | None = None,
) -> Search[tuple[float, Trial] | None]:
    """The highest parameter in [bottom, top] that was proved, with its trial.

    It is within `tolerance` of one that failed. Only a proof moves the lower end of the bracket, so
    what cannot be proved is stepped back from. The margins merely choose where to look next.
    `stride` is how far off the guess may be.
    """
    proved: list[tuple[float, float]] = []
    failed: list[tuple[float, float]] = []
    found = trial = None
    s, stride, widths = min(max(guess, bottom), top), stride or 3 * tolerance, []
    for _ in range(_MOST_TRIALS):
        trial = yield from attempt(s, trial)
        holds = trial.proof is not None
        (proved if holds else failed).append((s, trial.margin))
        if holds:
            found = s, trial
        if not proved:
            if s <= bottom:
                break
            # Overshoot the estimate a little, so that the next trial lands on the proved side.
            stride = float(np.fmin(np.fmax(1.1 * (s - _root(failed[-2:])), stride), 30 * stride))
            s, stride = max(s - stride, bottom), 3 * stride
        elif not failed:
            if s >= top:
                break
            s, stride = min(s + stride, top), 5 * stride
        else:
            low, high = proved[-1][0], failed[-1][0]
            if high - low <= tolerance:
                break
            widths.append(high - low)
            # The margin has a kink at its root, so two points on one side estimate it best.
            estimates = map(_root, (proved[-2:], failed[-2:], [proved[-1], failed[-1]]))
            root = next((root for root in estimates if low < root < high), None)
            if root is None or (len(widths) > 2 and widths[-1] > widths[-3] / 2):
                root = (low + high) / 2
            inset = min(0.95 * tolerance, (high - low) / 2)
            s = min(max(root - tolerance / 3, low + inset), high - inset)
    return found


def _root(points: list[tuple[float, float]]) -> float:
    """Where the line through two margins is zero, or NaN unless it falls."""
    if len(points) < 2:
        return np.nan
    (low, above), (high, below) = sorted(points)
    return low + (high - low) * above / (above - below) if above > below else np.nan
