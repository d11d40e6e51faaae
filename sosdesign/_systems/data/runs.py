"""Where one row of a log is not followed by its next state: the ends of runs, and gaps."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import AccuracyWarning, InputError
from .table import Table, plain_name

_RUN = re.compile(
    r"(?i)(run|experiment|trial|episode|trajectory|batch|start)([ _]?(id|no|number))?"
)
# A capital T is more often a temperature.
_TIME = re.compile(r"(t|(?i:time|timestamp|datetime))([ _/]+(s|ms|us|sec|min|h))?")
_COUNTER = re.compile(r"k|(?i:step|sample|index|the index)")
# A step that is off the period by more than the first share is a gap. The second draws a warning.
_GAP, _JITTER = 0.4, 0.05
# A column of any name is a clock if most of its steps are equal to within this share.
_EVEN = 0.005


class Breaks(NamedTuple):
    """For each row but the last, whether a run ends there, and whether a gap follows."""

    ends: Array
    gaps: Array
    # The first gap in words, and the period if the log has times.
    cause: str
    period: float | None


def breaks_of(table: Table, used: list[int], run: Any, time: Any) -> Breaks:
    """`run` and `time` name columns. None looks among those not `used`, and False does not."""
    free = {k: plain_name(name) for k, name in enumerate(table.names) if k not in used}
    ends, gaps = table.after_header[1:].copy(), np.zeros(len(table.lines) - 1, bool)
    for k in _columns(table, run, "run", [k for k in free if _RUN.fullmatch(free[k])]):
        labels = np.array([*map(str, table.columns[k])])
        # A spreadsheet may name a run in its first row only.
        labels = labels[np.maximum.accumulate(np.arange(len(labels)) * (labels != ""))]
        ends |= labels[1:] != labels[:-1]
        free.pop(k, None)
    causes, period, has_clock = [], None, False
    for k in _columns(
        table, time, "time", sorted(free, key=lambda k: not _TIME.fullmatch(free[k]))
    ):
        is_time = bool(time or _TIME.fullmatch(free[k]))
        if (clock := _clock(table, k, ends, is_time)) is None:
            continue
        times, own = clock
        steps, has_clock = np.diff(times), True
        # A clock that is set back to where the log began starts another run.
        ends |= (steps < 0) & (times[1:] < times[0] + _GAP * own)
        off = np.where(ends, 0.0, np.abs(steps / own - 1))
        if (missed := ~(off <= _GAP)).any():
            row = int(missed.argmax())
            causes.append(
                f"At {table.place(row + 1)}, {table.names[k] or 'the first column'} goes from "
                f"{times[row]:.10g} to {times[row + 1]:.10g}, where its usual step is {own:.6g}."
                + " If that is no clock, give time=False."
                * (not time)
            )
        gaps |= missed
        if is_time and period is None:
            # The mean takes out the rounding of the times.
            period = float(f"{steps[~(missed | ends)].mean():.6g}")
            _warn_of_jitter(table.names[k], off[~missed].max())
    if not has_clock and (gaps := table.after_empty[1:] & ~ends).any():
        causes.append(
            f"An empty row stands before {table.place(int(gaps.argmax()) + 1)}, and no column of "
            "times shows whether the run goes on. If it does, remove that row."
        )
    return Breaks(ends, gaps & ~ends, causes[0] if causes else "", period)


def _columns(table: Table, given: Any, what: str, likely: list[int]) -> list[int]:
    if not (given is None or given is False or isinstance(given, str)):
        raise InputError(f"{what} must be the name of a column, or False for none.")
    return likely if given is None else [table.find(given)] if given else []


def _clock(table: Table, k: int, ends: Array, is_time: bool) -> tuple[Array, float] | None:
    """A column's values and its usual step. Unless it `is_time`, it must look like a clock."""
    try:
        times = table.times(k)
    except InputError as error:
        if is_time:
            raise InputError(f"{error} To go by the order of the rows, give time=False.") from None
        return None
    with np.errstate(invalid="ignore"):
        steps = np.diff(times)[~ends]
    if not len(steps := np.sort(steps[np.isfinite(steps)])):
        return None
    is_counter, median = _COUNTER.fullmatch(plain_name(table.names[k])), np.median(steps)
    if (is_time and median <= 0) or (is_counter and median < 0):
        raise InputError(
            f"In the log, {table.names[k]} does not rise from row to row. Put the oldest row "
            "first, or give time=False if that is no clock."
        )
    if median <= 0:
        return None
    # Gaps only lengthen steps, so the period is among the short ones, even if most are gaps.
    forward = steps[steps > 0]
    short = forward[0 if is_counter else len(forward) // 4]
    usual = float(np.median(forward[forward <= (1 + _GAP) * short]))
    is_even = (np.abs(steps - usual) <= _EVEN * usual).mean() > 0.5 and len(steps) > 2
    return (times, usual) if is_time or is_counter or is_even else None


def _warn_of_jitter(name: str, share: float) -> None:
    if share > _JITTER:
        warnings.warn(
            f"The steps of {name} differ from the usual one by up to {100 * share:.0f}%. The model "
            "is of one period, so the noise must cover what that does to the next state.",
            AccuracyWarning,
            stacklevel=2,
        )
