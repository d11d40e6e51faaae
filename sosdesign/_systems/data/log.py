"""Samples (x, u, x⁺) from arrays, data frames or files. No sample spans a gap or two runs."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, as_choice
from ..._base.errors import InputError
from ..equations.terms import name_of
from ..shapes import MAX_INPUTS, MAX_STATES, counted
from .runs import Breaks, breaks_of
from .table import Table, check_rows, index_of, read_csv, read_frame, table_of, unmasked

_SKIP = "Give gaps='skip' to leave out the steps across such places."
# The periods of several logs may differ by this share.
_SAME_PERIOD = 0.01


class Source(NamedTuple):
    """A table, and which of its columns are x, u and x⁺. With no x⁺, that is the next row's x."""

    table: Table
    x: list[int]
    u: list[int]
    x_next: list[int]


@dataclass(frozen=True, eq=False)
class Samples:
    """One sample in each row, with what the log says of their names and their period."""

    x: Array
    u: Array
    x_next: Array
    state_names: list[str] | None
    input_names: list[str] | None
    dt: float | None
    # For each table: the text around a row's number, and the numbers of its samples' x⁺.
    origins: list[tuple[tuple[str, str], Array]]

    def place(self, k: int) -> str:
        """Where a sample's next state stands in the log, for a message."""
        for where, lines in self.origins:
            if k < len(lines):
                return str(lines[k]).join(where)
            k -= len(lines)
        raise IndexError(k)


def read_samples(
    given: tuple[Any, Any, Any], log: Any, run: Any, time: Any, gaps: Any, decimal: Any
) -> Samples:
    """The samples of `given` x, u and x⁺, which are values, or the names of a log's columns."""
    skips = as_choice(gaps, "value of gaps", ("refuse", "skip")) == "skip"
    if decimal not in (None, ".", ","):
        raise InputError("decimal must be '.' or ','.")
    names: list[Any]
    if log is None:
        if run or time:
            raise InputError("run and time name columns of a log. Give several runs as a list.")
        sources, names = _of_arrays(*given), [_frame_names(each) for each in given[:2]]
    else:
        names = [_column_names(each, name) for each, name in zip(given, ("x", "u", "x_next"))]
        sources = _of_logs(log, names, decimal)
    parts, origins, periods = [], [], []
    for source in sources:
        samples, rows, period = _samples(source, run, time, skips)
        parts.append(samples)
        origins.append((source.table.where, source.table.lines[rows]))
        periods += [period] * bool(period)
    if periods and max(periods) > (1 + _SAME_PERIOD) * min(periods):
        raise InputError(
            f"The logs have different periods, from {min(periods):g} to {max(periods):g}."
        )
    if len({tuple(each.shape[1] for each in part) for part in parts}) > 1:
        raise InputError("All runs must have the same states and inputs.")
    x, u, x_next = map(np.vstack, zip(*parts))
    return Samples(x, u, x_next, names[0], names[1], periods[0] if periods else None, origins)


def _samples(source: Source, run: Any, time: Any, skips: bool) -> tuple[list[Array], Array, Any]:
    """A table's x, u and x⁺, the row of each x⁺, and the period."""
    table, columns = source.table, [*source.x, *source.u, *source.x_next]
    values, (n, m) = np.column_stack([*map(table.numbers, columns)]), map(len, source[1:3])
    rows, shift, period = np.arange(len(values)), int(not source.x_next), None
    if shift:
        breaks: Breaks = breaks_of(table, columns, run, time)
        if breaks.gaps.any() and not skips:
            raise InputError(f"The log has a gap. {breaks.cause} {_SKIP}")
        rows, period = np.flatnonzero(~(breaks.ends | breaks.gaps)), breaks.period
        values = np.c_[values[rows], values[rows + 1, :n]]
    # The last input of a run is in no sample, so it may be missing.
    missing = ~np.isfinite(values)
    if missing.any() and not skips:
        k, j = np.argwhere(missing)[0]
        name, row = table.names[(columns + source.x)[j]], rows[k] + shift * (j >= n + m)
        word = "missing or NaN" if np.isnan(values[k, j]) else "infinite"
        raise InputError(f"At {table.place(row)}, {name} is {word}. {_SKIP}")
    kept = ~missing.any(axis=1)
    return np.split(values[kept], [n, n + m], axis=1), rows[kept] + shift, period


def _column_names(given: Any, name: str) -> list[str]:
    if given is None and name == "x_next":
        return []
    names = [name_of(each) for each in np.array(given, dtype=object).ravel()[: MAX_STATES + 1]]
    if not names or not all(isinstance(each, str) for each in names):
        raise InputError(f"With a log, {name} must be a list of the names of its columns.")
    return names


def _of_logs(log: Any, names: list[list[str]], decimal: str | None) -> list[Source]:
    if len(names[2]) not in (0, len(names[0])):
        raise InputError("x_next must name one column for each state.")
    logs, sources = log if isinstance(log, list | tuple) and log else [log], []
    for k, each in enumerate(logs):
        if isinstance(each, str | os.PathLike):
            table = read_csv(each, [name for group in names for name in group], decimal)
        else:
            table = read_frame(each, ("row ", f" of log[{k}]" * (len(logs) > 1)))
        if not len(table.lines):
            raise InputError("The log has no rows.")
        sources.append(Source(table, *([*map(table.find, group)] for group in names)))
        check_rows(sum(len(source.table.lines) for source in sources))
    return sources


def _of_arrays(x: Any, u: Any, x_next: Any) -> list[Source]:
    given = {"x": x, "u": u} | ({} if x_next is None else {"x_next": x_next})
    if any(isinstance(each, str | os.PathLike) for each in given.values()):
        raise InputError(
            "To read a file, name its columns, as in from_data(['i', 'v'], ['duty'], log='a.csv')."
        )
    if not _is_runs(x):
        return [_of_run(given, "")]
    for name, runs in given.items():
        if not isinstance(runs, list | tuple | np.ndarray) or len(runs) != len(x):
            raise InputError(f"x holds {counted(len(x), 'run')}, so {name} must hold as many.")
    check_rows(sum(map(len, x)))
    runs = ({name: each[k] for name, each in given.items()} for k in range(len(x)))
    return [_of_run(run, f" of run {k}") for k, run in enumerate(runs)]


def _is_runs(x: Any) -> bool:
    """Whether x is a list of runs, and not of rows."""
    if isinstance(x, list | tuple) and x:
        check_rows(len(x))
        first = x[0]
        is_nested = isinstance(first, list | tuple) and first and np.iterable(first[0])
        return bool(is_nested or getattr(first, "ndim", 0) == 2)
    return isinstance(x, np.ndarray) and x.ndim == 3 and len(x) > 0


def _of_run(given: dict[str, Any], where: str) -> Source:
    x, u, *rest = (_matrix(value, name) for name, value in given.items())
    if not rest and len(u) == len(x) - 1:
        u = np.vstack([u, np.full(u.shape[1], np.nan)])
    shapes = ", ".join(f"{k} is {len(a)}×{a.shape[1]}" for k, a in zip(given, (x, u, *rest)))
    is_wide = x.shape[1] > MAX_STATES or u.shape[1] > MAX_INPUTS
    if is_wide or len(u) != len(x) or any(each.shape != x.shape for each in rest):
        raise InputError(
            f"{shapes}{where}. Each must have one sample in each row, and a column for each state "
            "or input." + " Transpose them." * (x.shape[1] > len(x))
        )
    columns = [
        (f"{name}[:, {j}]", column)
        for name, matrix in zip(given, (x, u, *rest))
        for j, column in enumerate(matrix.T)
    ]
    numbers = np.split(np.arange(len(columns)), np.cumsum([x.shape[1], u.shape[1]]))
    table = table_of(columns + index_of(given["x"]), ("row ", where))
    return Source(table, *(each.tolist() for each in numbers))


def _matrix(value: Any, name: str) -> Array:
    """Rows of numbers, in which NaN may stand. A flat list is one column."""
    if isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0:
        check_rows(len(value))
    try:
        array = unmasked(value)
        if array.dtype.kind not in "iufbO" or array.ndim not in (1, 2) or not array.size:
            raise ValueError
        # Objects, such as a frame's marks for missing values, are read one by one later.
        return array.astype(object if array.dtype == object else float).reshape(len(array), -1)
    except (ValueError, TypeError):
        raise InputError(
            f"{name} must hold real numbers, with one sample in each row. To name columns in its "
            "place, give the log too."
        ) from None


def _frame_names(value: Any) -> list[str] | None:
    """The names that a frame or a series has for its columns."""
    value = value[0] if _is_runs(value) else value
    names = [*getattr(value, "columns", [getattr(value, "name", None)])]
    return names if all(isinstance(name, str) for name in names) else None
