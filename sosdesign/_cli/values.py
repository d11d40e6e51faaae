"""Numbers, lists and matrices as people type or paste them. Nothing is evaluated."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from math import isfinite
from typing import Any


def vector(text: str) -> list[float]:
    """Numbers in brackets or not, with commas, semicolons or gaps between them."""
    words = re.split(r"\s*[,;]\s*|\s+", text.replace("−", "-").strip().strip("[]()").strip())
    try:
        if all(map(isfinite, values := [float(word) for word in words])):
            return values
    except ValueError:
        pass
    raise ArgumentTypeError(
        f"it must be numbers separated by commas, such as -1.5,2, but is {text[:60]!r}"
    )


def matrix(text: str) -> list[float] | list[list[float]]:
    """A list, or rows of numbers, as MATLAB or as Python writes them."""
    parts = re.split(r";|[\])]\s*,?\s*[\[(]", text.strip().strip("[]() ;"))
    rows = [vector(part) for part in parts]
    if len({*map(len, rows)}) > 1:
        raise ArgumentTypeError(f"the rows of {text[:60]!r} differ in length")
    return rows if len(rows) > 1 else rows[0]


def named(text: str) -> tuple[str, float | list[float]]:
    """NAME=NUMBER, or NAME=LOW,HIGH."""
    name, _, numbers = text.rpartition("=")
    if not name.strip():
        raise ArgumentTypeError(f"it must start with a name and =, but is {text[:60]!r}")
    values = vector(numbers)
    return name.strip(), values if len(values) > 1 else values[0]


def worded(text: str) -> tuple[str, str]:
    """NAME=WORD."""
    name, _, word = text.rpartition("=")
    if not name.strip():
        raise ArgumentTypeError(f"it must be NAME=WORD, but is {text[:60]!r}")
    return name.strip(), word.strip()


def matrix_or_names(text: str) -> list[float] | list[list[float]] | list[str]:
    """A matrix, or else names."""
    try:
        return matrix(text)
    except ArgumentTypeError:
        return names(text)


def word_or_list(text: str) -> str | list[float]:
    """A list, or else a word."""
    return text if text.strip().isalpha() else vector(text)


def timed(read: Callable[[str], Any]) -> Callable[[str], tuple[int, Any]]:
    """VALUE@STEP, or a value from step 0 on."""

    def at_step(text: str) -> tuple[int, Any]:
        value, _, step = text.rpartition("@") if "@" in text else (text, "", "0")
        if not step.strip().isdecimal():
            raise ArgumentTypeError(f"a whole step must follow the @ in {text[:60]!r}")
        return int(step), read(value)

    return at_step


def one_or_list(text: str) -> float | list[float]:
    """One number, which serves for all, or a list."""
    values = vector(text)
    return values if len(values) > 1 else values[0]


def names(text: str) -> list[str]:
    """Words with commas between them."""
    return [word.strip() for word in text.split(",")]


def terms(text: str) -> str | list[str]:
    """A kind of terms, or formulas with commas between them."""
    return names(text) if "," in text else text


def column(text: str) -> str | bool:
    """The name of a column, or False for none."""
    return text.strip().lower() not in ("none", "false") and text
