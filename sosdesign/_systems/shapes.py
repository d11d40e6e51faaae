"""The matrices, limits and names of a plant, from the forms in which people write them."""

from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, as_choice, as_number, as_square, shape_text
from .._base.errors import InputError
from .._proof.lyapunov import KIND_OF_DEGREE

# Far above what any method here can solve, and small enough that N takes 8 MB at most.
MAX_STATES = 100
MAX_INPUTS = 100
MAX_NAME = 200
LYAPUNOV_KINDS = (*KIND_OF_DEGREE.values(), "offset")


def as_matrices(A: Any, B: Any, N: Any) -> tuple[Array, Array, Array]:
    """A as n×n, B as n×m and N as m×n×n."""
    A = as_square(A, "A")
    n = len(A)
    if n > MAX_STATES:
        raise InputError(f"A has {n} states, which is more than the limit of {MAX_STATES}.")
    B = as_array(B, "B")
    if B.ndim < 2 and B.size and n in (1, B.size):
        B = B.reshape(n, -1)
    if B.ndim != 2 or len(B) != n or not B.size:
        raise InputError(
            f"B is {shape_text(B)}, but A is {n}×{n}: B must have a row for each state "
            "and a column for each input."
        )
    m = B.shape[1]
    if m > MAX_INPUTS:
        raise InputError(f"B has {m} inputs, which is more than the limit of {MAX_INPUTS}.")
    return A, B, np.ascontiguousarray(_as_bilinear(N, n, m))


def _as_bilinear(value: Any, n: int, m: int) -> Array:
    def misfit(i: int, matrix: Array) -> InputError:
        return InputError(
            f"N[{i}] is {shape_text(matrix)}, but A is {n}×{n}: each N[i] must have the shape of A."
        )

    if isinstance(value, list | tuple) and 0 < len(value) <= max(MAX_STATES, MAX_INPUTS):
        parts = [as_array(part, f"N[{i}]") for i, part in enumerate(value)]
        if len({part.shape for part in parts}) > 1:
            if all(part.ndim != 2 for part in parts):
                raise InputError("N is ragged: its rows must have equal lengths.")
            raise next(misfit(i, part) for i, part in enumerate(parts) if part.shape != (n, n))
        value = np.array(parts)
    N = as_array(value, "N")
    if N.shape == (m, n, n):
        return N
    if N.shape == (n, n, m):
        return np.moveaxis(N, 2, 0)
    if (m == 1 and N.shape == (n, n)) or (n == 1 and N.size == m and np.squeeze(N).ndim < 2):
        return N.reshape(m, n, n)
    if N.ndim == 0 and N == 0:
        return np.zeros((m, n, n))
    if N.ndim == 3 and len(N) and N.shape[1:] != (n, n):
        raise misfit(0, N[0])
    raise InputError(
        f"N is {shape_text(N)}, but B has {counted(m, 'column')}: N must hold one {n}×{n} "
        "matrix for each input."
    )


def as_vector(value: Any, name: str, size: int, noun: str, *, infinite: bool = False) -> Array:
    """A row or a column with an entry for each state or input, as a flat array."""
    array = as_array(value, name, infinite=infinite)
    if array.size != size or np.squeeze(array).ndim > 1:
        raise _wrong_count(name, shape_text(array), size, noun)
    return array.reshape(size)


def _wrong_count(name: str, shape: str, size: int, noun: str) -> InputError:
    return InputError(
        f"{name} is {shape}, but the plant has {counted(size, noun)}: "
        f"give one number for each {noun}."
    )


def as_bound(value: Any, name: str, size: int, absent: float) -> Array:
    """One limit for each state or input. A number serves them all, and None is `absent`."""

    noun = "input" if name[0] == "u" else "state"

    def filled(entry: Any, depth: int = 0) -> Any:
        if isinstance(entry, np.ndarray) and entry.dtype == object:
            entry = entry.tolist()
        if isinstance(entry, list | tuple) and depth < 2:
            if len(entry) > max(MAX_STATES, MAX_INPUTS, size):
                raise _wrong_count(name, f"a list of {len(entry)}", size, noun)
            return [filled(each, depth + 1) for each in entry]
        return absent if entry is None else entry

    array = as_array(filled(value), name, infinite=True)
    if array.ndim == 0:
        return np.full(size, array.item())
    return as_vector(array, name, size, noun, infinite=True)


def as_limits(lower: Any, upper: Any, letter: str, size: int) -> tuple[Array, Array]:
    """The lower and upper limits of ``u`` or ``x``, which must leave the origin admissible."""
    high = as_bound(upper, f"{letter}_max", size, np.inf)
    low = 0.0 - high if lower is None else as_bound(lower, f"{letter}_min", size, -np.inf)
    for name, bound, sign in ((f"{letter}_max", high, 1), (f"{letter}_min", low, -1)):
        wrong = sign * bound < 0 if letter == "u" else sign * bound <= 0
        if wrong.any():
            i = int(wrong.argmax())
            why = (
                "exclude zero, but u = 0 is what holds the plant at the origin"
                if letter == "u"
                else "exclude zero or touch it, but a region needs room around the origin"
            )
            raise InputError(
                f"{name}[{i}] is {bound[i]:g}: the limits {why}. "
                "Give them as deviations from the operating point."
            )
    return low, high


def as_names(value: Any, letter: str, size: int) -> tuple[str, ...]:
    """A name for each state (``x``) or input (``u``), numbered from 1 if none are given."""
    noun = "input" if letter == "u" else "state"
    if value is None:
        return tuple(f"{letter}{i + 1}" for i in range(size))
    names = value.ravel().tolist() if isinstance(value, np.ndarray) else value
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{noun}_names must be a list of strings.")
    if len(names) != size:
        raise InputError(
            f"{noun}_names has {counted(len(names), 'name')}, "
            f"but the plant has {counted(size, noun)}."
        )
    if not all(name.strip() and len(name) <= MAX_NAME for name in names):
        raise InputError(f"Each of {noun}_names must have from 1 to {MAX_NAME} characters.")
    return tuple(str(name).strip() for name in names)


def check_distinct(names: tuple[str, ...]) -> None:
    """Refuse a name that would stand for two things."""
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The name {name!r} is given to more than one state or input.")


def as_lyapunov_kind(value: Any) -> str:
    """The name of a kind of V, from that name or from its degree."""
    if isinstance(value, str) and not value.strip().isdecimal():
        return as_choice(value, "lyapunov", LYAPUNOV_KINDS)
    degree = as_number(float(value) if isinstance(value, str) else value, "lyapunov")
    if degree not in KIND_OF_DEGREE:
        raise InputError(f"lyapunov is {degree:g}, but the degree of V must be 2, 4, 6 or 8.")
    return KIND_OF_DEGREE[int(degree)]


def as_decay(value: Any, plant: Any) -> float:
    """The share of V that each step must remove, or in continuous time its rate. None is 0."""
    decay = 0.0 if value is None else as_number(value, "decay")
    if not 0 <= decay < plant._time.fastest:
        bound = "" if plant._is_flow else " and below 1"
        raise InputError(f"decay must be at least 0{bound}, but is {decay:g}.")
    return decay


def as_weight(value: Any, name: str, size: int) -> Array:
    """A symmetric positive semidefinite weight. A list is its diagonal, and a number fills that."""
    W = as_array(value, name)
    if W.size == 1 or (W.size == size and np.squeeze(W).ndim == 1):
        W = np.diag(W.ravel() * np.ones(size))
    W = as_square(W, name, size)
    scale = np.sqrt(np.abs(np.diag(W)))
    with np.errstate(all="ignore"):
        unit = np.clip(np.nan_to_num(W / scale / scale[:, None]), -2, 2)
    if np.abs(unit - unit.T).max() > 1e-9:
        raise InputError(f"{name} is not symmetric.")
    if np.linalg.eigvalsh(unit)[0] < -1e-12:
        raise InputError(f"{name} is not positive semidefinite: it has a negative eigenvalue.")
    return W / 2 + W.T / 2


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as ``2 states``."""
    return f"{count:,} {noun}" + "s" * (count != 1)
