"""The one way that results show themselves, in a terminal and in a notebook."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape
from typing import Any

import numpy as np

from .text import for_stdout

Rows = Sequence[Sequence[str]]


class Report:
    """A result with a title and rows of cells, most often a label and a value.

    Declare a subclass with ``@dataclass(frozen=True, repr=False, eq=False)``.
    """

    def _title(self) -> str:
        return type(self).__name__

    def _rows(self) -> Rows:
        raise NotImplementedError

    def __repr__(self) -> str:
        body = "".join(f"\n  {line}" for line in table(self._rows()).splitlines())
        return _printable(self._title()) + body

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left;white-space:pre-wrap;font-family:monospace">{}</td>'
        rows = ("".join(cell.format(escape(text)) for text in row) for row in self._rows())
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption><b>{escape(self._title())}</b></caption>{body}</table>"


def table(rows: Rows) -> str:
    """Rows as aligned text. The last cell of a row may have several lines."""
    # Spelling a symbol out changes the width of its cell.
    rows = [[for_stdout(text) for text in row] for row in rows]
    columns = max(map(len, rows), default=1) - 1
    widths = [max(len(row[i]) for row in rows if i < len(row) - 1) for i in range(columns)]
    lines = []
    for *head, last in rows:
        start = "".join(text.ljust(width + 2) for text, width in zip(head, widths))
        lines.append((start + last.replace("\n", "\n" + " " * len(start))).rstrip())
    return _printable("\n".join(lines))


def numbers(value: Any, digits: int = 4) -> str:
    """A number, a vector or a matrix, real or complex, to a few significant digits."""
    array = np.asarray(value)
    if array.ndim == 0:
        number = array.item()
        if number.imag:
            return f"{number.real + 0.0:.{digits}g}{number.imag:+.{digits}g}j"
        if digits >= 17:
            # The shortest text that reads back as the same float.
            return repr(float(number.real) + 0.0).removesuffix(".0")
        return f"{number.real + 0.0:.{digits}g}"
    separator = ", " if array.ndim == 1 else ",\n "
    return "[" + separator.join(numbers(entry, digits) for entry in array) + "]"


def at_most(value: float, digits: int = 6, rounding: str = ROUND_FLOOR) -> str:
    """A proved level or rate, rounded down, so that what is printed is true as well."""
    if not np.isfinite(value):
        return numbers(value)
    cut = Context(digits, rounding).create_decimal(repr(float(value)))
    return numbers(float(cut), digits)


def at_least(value: float, digits: int = 6) -> str:
    """A proved upper bound, rounded up."""
    return at_most(value, digits, ROUND_CEILING)


def _printable(text: str) -> str:
    """Keep users' text from steering the terminal, and any text from failing to print."""
    return for_stdout("".join(c if c.isprintable() or c in "\n\xa0" else "?" for c in text))
