"""Checks that turn users' arguments into arrays and numbers, or name what is wrong with them."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]

# A matrix computed in floats is symmetric only to rounding. More than this is a mistake.
_SYMMETRY_TOLERANCE = 1e-9
# A sparse matrix is made dense, which at this many entries takes 200 MB.
_MAX_SPARSE_ENTRIES = 25_000_000
_PLAIN = (float, int)


def shape_text(array: Array) -> str:
    """A shape as messages give it, such as ``2×3``."""
    if array.ndim == 0:
        return "a single number"
    return f"a list of {len(array)}" if array.ndim == 1 else "×".join(map(str, array.shape))


def as_array(value: Any, name: str, *, infinite: bool = False) -> Array:
    """A new array of real floats. Text, truth values, complex numbers and NaN are refused."""
    if hasattr(value, "toarray"):
        if math.prod(shape := getattr(value, "shape", ())) > _MAX_SPARSE_ENTRIES:
            raise InputError(
                f"{name} is {'×'.join(map(str, shape))}, which is more than the limit of "
                f"{_MAX_SPARSE_ENTRIES:,} entries."
            )
        value = value.toarray()
    try:
        array = np.asarray(value if isinstance(value, np.ndarray) else np.array(value, object))
    except (ValueError, TypeError):
        raise InputError(f"{name} is ragged: its rows must have equal lengths.") from None
    if array.dtype == object:
        try:
            flat = [each if type(each) in _PLAIN else _real(each, name) for each in array.ravel()]
            array = np.array(flat, dtype=float).reshape(array.shape)
        except OverflowError:
            raise InputError(f"{name} holds a number too large for a float.") from None
    elif array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    elif array.dtype.kind not in "iuf":
        kind = {"c": "complex numbers", "b": "truth values"}.get(array.dtype.kind, "text")
        raise InputError(f"{name} must hold real numbers, but holds {kind}.")
    array = np.array(array, dtype=float)
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        place = "".join(f"[{i}]" for i in np.unravel_index(bad.argmax(), bad.shape))
        word = "NaN" if np.isnan(array[bad][0]) else "infinite"
        raise InputError(f"{name}{place} is {word}: it must be a finite number.")
    return array


def _real(entry: Any, name: str) -> float:
    if isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) > 0:
        raise InputError(f"{name} is ragged: its rows must have equal lengths.")
    try:
        if isinstance(entry, complex | np.complexfloating):
            if entry.imag == 0:
                return float(entry.real)
        elif not isinstance(entry, str | bytes | bool | np.bool_):
            return float(entry)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must hold real numbers, but holds {repr(entry)[:40]}.")


def as_number(value: Any, name: str, *, positive: bool = False, infinite: bool = False) -> float:
    """One real number. A 1×1 array counts as one."""
    array = as_array(value, name, infinite=infinite)
    if array.size != 1:
        raise InputError(f"{name} must be one number, but is {shape_text(array)}.")
    number = float(array.item())
    if positive and number <= 0:
        raise InputError(f"{name} must be positive, but is {number:g}.")
    return number


def as_integer(value: Any, name: str, *, least: int = 0, most: int | None = None) -> int:
    """A whole number within bounds."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, but is {repr(value)[:40]}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, but is {value}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most}, but is {value}.")
    return int(value)


def as_square(value: Any, name: str, size: int | None = None) -> Array:
    """A square matrix, of a given size if one is named. A number counts as 1×1."""
    matrix = as_array(value, name)
    if matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} is {shape_text(matrix)}: it must be a square matrix.")
    if size is not None and len(matrix) != size:
        raise InputError(f"{name} is {shape_text(matrix)}: it must be {size}×{size}.")
    return matrix


def as_positive_definite(value: Any, name: str, size: int | None = None) -> Array:
    """A symmetric positive definite matrix, judged in a way that units do not affect."""
    matrix = as_square(value, name, size)
    if (np.diag(matrix) <= 0).any():
        raise InputError(f"{name} is not positive definite: its diagonal must be positive.")
    scale = np.sqrt(np.diag(matrix))
    with np.errstate(over="ignore"):
        unit = np.clip(matrix / scale / scale[:, None], -2, 2)
    asymmetry = np.abs(unit - unit.T)
    if asymmetry.max() > _SYMMETRY_TOLERANCE:
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise InputError(
            f"{name} is not symmetric: {name}[{i}][{j}] is {matrix[i, j]:g}, "
            f"but {name}[{j}][{i}] is {matrix[j, i]:g}."
        )
    if np.linalg.eigvalsh(unit)[0] <= len(unit) * np.finfo(float).eps:
        raise InputError(f"{name} is not positive definite: an eigenvalue is zero or negative.")
    return matrix if (matrix == matrix.T).all() else matrix / 2 + matrix.T / 2


def as_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    """One of a few words, in any letter case. A near miss gets a suggestion."""
    known = {choice.lower(): choice for choice in choices}
    word = value.strip().lower() if isinstance(value, str) else ""
    if word in known:
        return known[word]
    near = get_close_matches(word[:100], known, n=1)
    hint = f" Did you mean {known[near[0]]!r}?" if near else ""
    raise InputError(
        f"Unknown {name} {repr(value)[:60]}.{hint} The choices are {', '.join(known.values())}."
    )


def frozen(array: Any) -> Array:
    """A read-only copy, for the fields of a frozen result."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy
