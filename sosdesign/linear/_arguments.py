"""Users' plants and poles as checked arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import isclose
from typing import Any

import numpy as np
from flint import fmpq_mat

from .._base.arrays import Array, as_array, as_square, shape_text
from .._base.errors import InputError, SolverError
from .._base.threads import single_thread
from .._proof.linear.regions import closed_loop

# Poles that were computed in floats are conjugate only to rounding.
_CONJUGATE_TOLERANCE = 1e-9
# Sampling times such as 0.3 and 3 * 0.1 differ only by rounding.
_STEP_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Plants:
    """The vertices (A[i], B[i]) of a polytope. `discrete` is None when nobody has said.

    With a matrix `C`, feedback is u = −K C x. `dt` is the sampling time, or 0 if none is known.
    """

    A: Array
    B: Array
    discrete: bool | None
    C: Array | None = None
    dt: float = 0.0

    def loops(self, K: Array) -> list[fmpq_mat]:
        """The closed loop's matrix at each vertex, exactly."""
        return [closed_loop(A, B, K, self.C) for A, B in zip(self.A, self.B)]

    def single(self) -> tuple[Array, Array]:
        if len(self.A) > 1:
            raise InputError(
                f"This design takes one plant, but got {len(self.A)}. "
                "place_in_region takes a polytope of plants."
            )
        return self.A[0], self.B[0]


def is_system(value: Any) -> bool:
    """Whether this is a python-control system, or a list of them, in place of A and B."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    return hasattr(first, "dt") and hasattr(first, "ninputs")


def read_problem(A: Any, B: Any, goal: Any, name: str) -> tuple[Plants, Any]:
    """Read ``(A, B, goal)`` or ``(system, goal)``, where `name` is the goal's."""
    if is_system(A) and goal is None:
        B, goal = None, B
    if goal is None:
        raise InputError(f"{name} is missing: give (A, B, {name}) or (system, {name}).")
    return read_plants(A, B), goal


def read_plants(A: Any, B: Any) -> Plants:
    """Read matrices, lists of matrices, a system or a list of systems."""
    discrete, dt = None, 0.0
    if is_system(A):
        if B is not None:
            raise InputError("A system brings its own B: give the other arguments by keyword.")
        systems = [_state_space(s) for s in (A if isinstance(A, list | tuple) else [A])]
        kinds = {bool(s.dt) for s in systems if s.dt is not None}
        if len(kinds) > 1:
            raise InputError("The systems mix continuous and discrete time.")
        discrete = kinds.pop() if kinds else None
        steps = sorted(float(s.dt) for s in systems if s.dt and s.dt is not True) or [0.0]
        if not same_step(dt := steps[0], steps[-1]):
            raise InputError(
                f"The systems mix the sampling times {dt} and {steps[-1]}: sample them all alike."
            )
        A, B = [s.A for s in systems], [s.B for s in systems]
    elif B is None:
        raise InputError("B is missing: give the matrices A and B, or a python-control system.")
    As = [as_square(each, "A") for each in vertices(A, "A")]
    Bs = [as_columns(each, "B", len(As[0])) for each in vertices(B, "B")]
    count = vertex_count({"A": As, "B": Bs})
    A, B = (np.array(each * (count // len(each))) for each in (As, Bs))
    return Plants(A, B, discrete, dt=dt)


def same_step(first: float, second: float) -> bool:
    return isclose(first, second, rel_tol=_STEP_TOLERANCE)


def vertices(value: Any, name: str) -> list[Array]:
    """The matrices in a list of them, or the one that was given."""
    array = as_array(value, name)
    return list(array) if array.ndim == 3 and len(array) else [array]


def vertex_count(stacks: dict[str, Any]) -> int:
    """The length of the lists of matrices. One matrix alone serves every vertex."""
    several = {name: len(stack) for name, stack in stacks.items() if len(stack) > 1}
    if len(set(several.values())) > 1:
        counts = " but ".join(f"{count} matrices {name}" for name, count in several.items())
        raise InputError(f"There are {counts}: give one matrix, or one for each vertex.")
    return max(several.values(), default=1)


def _state_space(system: Any) -> Any:
    if is_system(system) and hasattr(system, "A"):
        return system
    raise InputError(
        f"State feedback needs a state-space system, but got a {type(system).__name__}. "
        "Choose its states with control.ss(system)."
    )


def is_discrete(plants: Plants, discrete: Any) -> bool:
    """The kind of time: the user's word, else the system's, else continuous."""
    if discrete is None:
        return bool(plants.discrete)
    if not isinstance(discrete, bool | np.bool_):
        raise InputError(f"discrete must be True or False, but is {repr(discrete)[:40]}.")
    if plants.discrete not in (None, discrete):
        raise InputError(f"discrete={discrete} contradicts the system's own time base.")
    return bool(discrete)


def as_columns(value: Any, name: str, states: int) -> Array:
    """A matrix with a row for each state. A flat list is one column."""
    given = as_array(value, name)
    matrix = given.reshape(-1, 1) if given.ndim < 2 else given
    if matrix.ndim != 2 or len(matrix) != states or not matrix.size:
        raise InputError(
            f"{name} is {shape_text(given)}, but A is {states}×{states}: "
            f"{name} needs a row for each state, and at least one column."
        )
    return matrix


def as_rows(value: Any, name: str, states: int) -> Array:
    """A matrix with a column for each state. A flat list is one row."""
    given = as_array(value, name)
    matrix = np.atleast_2d(given)
    if matrix.ndim != 2 or matrix.shape[1] != states or not matrix.size:
        raise InputError(
            f"{name} is {shape_text(given)}, but A is {states}×{states}: "
            f"{name} needs a column for each state, and at least one row."
        )
    return matrix


def as_points(value: Any, name: str) -> Array:
    """An array of finite complex numbers."""
    try:
        entries = np.array(value, dtype=object)
        if any(isinstance(e, str | bytes | bool | np.bool_) for e in entries.ravel()):
            raise TypeError
        points = np.reshape([complex(e) for e in entries.ravel()], entries.shape).astype(complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, but is {repr(value)[:60]}.") from None
    if not np.isfinite(points).all():
        raise InputError(f"{name} must hold finite numbers, but holds NaN or an infinity.")
    return points


def as_poles(value: Any, count: int, reason: str = "one for each state") -> Array:
    """`count` complex numbers in the user's order, with each pair made exactly conjugate."""
    poles = as_points(value, "poles")
    if sum(side > 1 for side in poles.shape) > 1:
        raise InputError(
            f"poles is {shape_text(poles)}: it must be a flat list, such as [-1+2j, -1-2j]."
        )
    if poles.size != count:
        raise InputError(
            f"Wrong number of poles: got {poles.size}, but {count} are needed, {reason}."
        )
    return paired(poles.ravel(), _CONJUGATE_TOLERANCE)


def paired(poles: Array, tolerance: float) -> Array:
    """The poles, with those that are real or conjugate to this tolerance made exactly so."""
    poles = np.array(poles, dtype=complex)
    slack = tolerance * np.abs(poles) + np.finfo(float).eps * np.abs(poles).max(initial=0)
    left = list(np.argsort(-np.abs(poles.imag), kind="stable"))
    while left:
        i = left.pop(0)
        gaps = np.abs(poles[left] - poles[i].conjugate())
        if left and gaps.min() <= min(slack[i], abs(poles[i].imag)):
            poles[left.pop(int(gaps.argmin()))] = poles[i].conjugate()
        elif abs(poles[i].imag) <= slack[i]:
            poles[i] = poles[i].real
        else:
            raise InputError(
                f"The complex pole {poles[i]:.6g} has no conjugate: a real gain needs "
                f"{poles[i].conjugate():.6g} among the poles as well."
            )
    return poles


@contextmanager
def guarded() -> Iterator[None]:
    """Keep to one thread, let searches overflow quietly since results are checked, and name a
    breakdown."""
    try:
        with np.errstate(all="ignore"), single_thread():
            yield
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise SolverError(
            f"The computation left the range or the precision of floats ({error}). "
            "Choose units that bring the entries nearer to 1."
        ) from error
