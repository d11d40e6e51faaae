"""Named columns, from a data frame or from a CSV file as people save it."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.files import PathLike, read_text

MAX_ROWS = 1_000_000
# The header is sought among this many lines, under each separator. A space stands for any run.
_TITLE_LINES, _SEPARATORS = 200, ",;\t| "
_MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nat", "-", "--"))
_NUMBER = re.compile(r"[-+−]?[\d.,]+([eE][-+]?\d+)?")
_UNIT = re.compile(r"\s*(\[[^\[\]]*\]|\([^()]*\))$")
# A number whose thousands are set off by the mark that is not the decimal one.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of numbers or of text, and where each row stands in its source."""

    names: list[str]
    columns: Sequence[Any]
    # A row's place is this text with its number in `lines`.
    where: tuple[str, str]
    lines: Array
    # The rows that follow an empty one, and those that follow a repeated header.
    after_empty: Array
    after_header: Array
    decimal: str = "."

    def place(self, row: int) -> str:
        """Where a row stands, for a message."""
        return str(self.lines[row]).join(self.where)

    def find(self, name: str) -> int:
        """The number of the column of this name."""
        found = _matches(name, self.names)
        if len(found) != 1:
            raise InputError(
                f"The log has {'more than one' if found else 'no'} column {name[:60]!r}. "
                f"Its columns are {', '.join(self.names)[:300]}."
            )
        return found[0]

    def numbers(self, k: int) -> Array:
        """A column as floats, with NaN where a value is missing."""
        column = self.columns[k]
        if isinstance(column, np.ndarray) and column.dtype.kind in "iufb":
            return column.astype(float)
        values = np.empty(len(column))
        for row, cell in enumerate(map(str, column)):
            try:
                values[row] = _number(cell, self.decimal)
            except ValueError:
                mark = "comma" if self.decimal == "," else "point"
                raise InputError(
                    f"At {self.place(row)}, {self.names[k]} is {cell[:40]!r}, which is no number"
                    + f" with a decimal {mark}" * bool(re.search(r"\d[.,]\d", cell))
                    + ". Correct or remove it."
                ) from None
        return values

    def times(self, k: int) -> Array:
        """A column of numbers as it is, or one of dates or times of day in seconds."""
        column = self.columns[k]
        if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
            return np.asarray((column - column[0]) / np.timedelta64(1, "s"))
        if ":" not in str(column[0]):
            return self.numbers(k)
        try:
            stamps = [_stamp(str(cell)) for cell in column]
        except ValueError as error:
            raise InputError(f"{self.names[k]} holds a time that is not ISO's: {error}.") from None
        return np.array([(stamp - stamps[0]).total_seconds() for stamp in stamps])


def check_rows(count: int) -> None:
    """Refuse a log that is too long."""
    if count > MAX_ROWS:
        raise InputError(
            f"The log has {count:,} rows, and the limit is {MAX_ROWS:,}. Give a part of it."
        )


def plain_name(name: str) -> str:
    """A column's name without a unit in brackets."""
    return _UNIT.sub("", name.strip()).strip()


def table_of(columns: list[tuple[str, Any]], where: tuple[str, str]) -> Table:
    """Columns that are in memory, with rows numbered from 0."""
    if len({np.shape(column) for _, column in columns}) != 1 or np.ndim(columns[0][1]) != 1:
        raise InputError("The log's columns must be flat, and of one length.")
    none = np.zeros(len(columns[0][1]), bool)
    names, values = map(list, zip(*columns))
    return Table(names, values, where, np.arange(len(none)), none, none)


def read_frame(frame: Any, where: tuple[str, str]) -> Table:
    """A data frame, a dict of columns or a structured array. An index is a column too."""
    keys = frame if isinstance(frame, Mapping) else getattr(frame, "columns", None)
    keys = getattr(getattr(frame, "dtype", None), "names", None) if keys is None else keys
    if keys is None:
        raise InputError(
            f"log must be a CSV file, a data frame or a dict of columns, or a list of those, but "
            f"is a {type(frame).__name__}."
        )
    columns = [(str(key), frame[key]) for key in keys] + index_of(frame)
    check_rows(max((len(column) for _, column in columns if hasattr(column, "__len__")), default=0))
    return table_of([(name, unmasked(column)) for name, column in columns], where)


def index_of(frame: Any) -> list[tuple[str, Any]]:
    """A frame's index as a column, since it shows where rows were dropped."""
    index = getattr(frame, "index", None)
    if index is None or callable(index):
        return []
    return [(str(getattr(index, "name", None) or "the index"), np.asarray(index))]


def unmasked(values: Any) -> Array:
    """An array with NaN where it was masked."""
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(values.astype(float), np.nan))
    return np.asarray(values)


def read_csv(path: PathLike, wanted: Sequence[str], decimal: str | None) -> Table:
    """The table under the first line that names all the `wanted` columns."""
    text = read_text(path)
    check_rows(text.count("\n") - _TITLE_LINES)
    start, separator, names = _header(path, text.split("\n", _TITLE_LINES)[:_TITLE_LINES], wanted)
    text = text.split("\n", start + 1)[-1] if text.count("\n") > start else ""
    used = [k for name in wanted for k in _matches(name, names)]
    rows: list[list[str]] = []
    lines, marks, is_empty, is_header = [], [], False, False
    reader, width = _reader(text, separator), len(names)
    try:
        for cells in reader:
            line, cells = start + 1 + reader.line_num, [cell.strip() for cell in cells]
            if not any(cells) or _is_comment(cells, width):
                is_empty = True
                is_header |= _names(cells) == names
            elif cells[0] == names[0] and _names(cells) == names:
                is_header = True
            elif any(cells[width:]):
                raise InputError(
                    f"Line {line} of {path} has {len(cells)} cells, but the header has {width}."
                    + " With a decimal comma, separate them by semicolons." * (separator == ",")
                )
            elif rows or not _are_units([cells[k] for k in used if k < len(cells)]):
                if separator == " " and len(cells) < width:
                    # Between spaces, nothing shows which of its values is missing.
                    cells = []
                rows.append(cells[:width] + [""] * (width - len(cells)))
                lines.append(line)
                marks.append((is_empty, is_header))
                is_empty = is_header = False
    except csv.Error as error:
        raise InputError(
            f"Cannot read line {start + 1 + reader.line_num} of {path}: {error}."
        ) from None
    if not rows:
        raise InputError(f"{path} has no rows under its header.")
    check_rows(len(rows))
    columns, (after_empty, after_header) = [*zip(*rows)], np.transpose(marks)
    if after_empty[1:].all():
        # The file is double spaced.
        after_empty[:] = False
    decimal = decimal or _decimal_mark(path, columns, used)
    where = "line ", f" of {path}"
    return Table(names, columns, where, np.array(lines), after_empty, after_header, decimal)


def _reader(text: str, separator: str) -> Any:
    if separator == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)


def _header(path: PathLike, lines: list[str], wanted: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line from 0, its separator, and the names in it."""
    nearest: tuple[int, list[str]] = -1, []
    for k, line in enumerate(lines):
        for separator in _SEPARATORS:
            names = _cells(line, separator)
            count = sum(bool(_matches(name, names)) for name in wanted)
            if count == len(wanted) and _is_header(lines[k + 1 : k + 21], separator, wanted):
                return k, separator, names
            if len(names) > 1 and count > nearest[0]:
                nearest = count, names
    missing = [name for name in wanted if not _matches(name, nearest[1])]
    if not missing:
        raise InputError(f"{path} has no rows of numbers under its header.")
    raise InputError(
        f"{path} has no header with the column {missing[0][:60]!r}. The nearest line holds "
        f"{', '.join(nearest[1])[:300] or 'one cell'}."
    )


def _is_header(below: list[str], separator: str, wanted: Sequence[str]) -> bool:
    """Whether a line that names the columns is no title: numbers follow, after units at most."""
    rows = [cells for line in below if any(cells := _cells(line, separator))][:2]
    if rows and all(_matches(name, rows[0]) for name in wanted):
        return False
    return any(len(row) > 1 and _NUMBER.fullmatch(cell) for row in rows for cell in row)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return _names(next(_reader(line.lstrip("#% "), separator), []))
    except csv.Error:
        return []


def _names(cells: list[str]) -> list[str]:
    names = [" ".join(cell.lstrip("#%").split()) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _matches(name: str, names: Sequence[str]) -> list[int]:
    """The columns of this name: as written, or else without a unit, or else in any letter case."""
    for form in (str.strip, plain_name, lambda text: plain_name(text).casefold()):
        if found := [k for k, each in enumerate(names) if form(each) == form(name)]:
            return found
    return []


def _is_comment(cells: list[str], width: int) -> bool:
    """Whether a row is a remark, and not values that begin with an error such as #DIV/0!."""
    is_full = len(cells) == width and any(map(_NUMBER.fullmatch, cells))
    return cells[0].startswith("#") and not is_full


def _are_units(cells: list[str]) -> bool:
    """Whether the first row under the header gives units, such as ``[m/s]``, and no values."""
    is_text = [not re.match(r"[-+−]?[.,]?\d", cell) or cell.startswith("1/") for cell in cells]
    return all(is_text) and any(cell.lower() not in _MISSING for cell in cells)


def _decimal_mark(path: PathLike, columns: Sequence[Sequence[str]], used: list[int]) -> str:
    """A comma if some number shows that it is one. A number that could be either is refused."""
    cells = [cell for k in used for cell in columns[k] if "," in cell]
    if not cells:
        # The columns that are used may be whole numbers beside a time that is not.
        has_point = any("." in cell for k in used for cell in columns[k])
        has_comma = any(re.fullmatch(r"\d+,\d+", cell) for each in columns for cell in each[:10])
        return "," if has_comma and not has_point else "."
    if not all(_GROUPED["."].fullmatch(cell) for cell in cells):
        return ","
    if any("." in cell for cell in cells):
        return "."
    raise InputError(
        f"In {path}, the comma of {cells[0]!r} could be a decimal one, or set off thousands. "
        "Give decimal=',' or decimal='.'."
    )


def _number(cell: str, decimal: str) -> float:
    cell = cell.strip().replace("−", "-")
    if cell.lower() in _MISSING:
        return np.nan
    if (other := "," if decimal == "." else ".") in cell:
        # Beside decimal commas, 1.234 is more likely a slip than a thousand.
        if not _GROUPED[decimal].fullmatch(cell) or "," not in cell:
            raise ValueError
        cell = cell.replace(other, "")
    return float(cell.replace(",", "."))


def _stamp(cell: str) -> datetime:
    is_time_of_day = re.match(r"\d\d:", cell)
    stamp = datetime.fromisoformat("2000-01-01 " * bool(is_time_of_day) + cell)
    return stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)
