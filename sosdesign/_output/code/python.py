"""A Python module that needs only numpy."""

from textwrap import fill
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._laws.step.firmware import STATUSES
from ..._laws.step.program import Program
from ..._laws.step.python import Python, functions_of
from ..._systems.wiring import reading_names
from .text import Header

_CALL = """
def _call(function, x, *inputs):
    with np.errstate(all="ignore"):
        x, *inputs = map(_join, (x, *inputs))
        if x.shape[-1] != len(_X_EQ):
            raise ValueError("x must hold one number for each of STATE_NAMES.")
        if any(u.shape != (*x.shape[:-1], len(_U_EQ)) for u in inputs):
            raise ValueError("proposed must hold one number for each of INPUT_NAMES, for each x.")
        return function(x, *inputs)
"""
_STEP = """
def init(setpoint=None):
    '''The controller's memory, at rest at a set point, by default the nominal one.'''
    return _memory(_rest(*_given(setpoint, globals().get("_NOMINAL"))))


def step(memory, y, setpoint=None):
    '''One period: the inputs for the readings y, and one of STATUSES. The memory is updated.'''
    with np.errstate(all="ignore"):
        if (y := _join(y)).shape != _Y_EQ.shape:
            raise ValueError("y must hold one number for each of READING_NAMES.")
        given = _given(setpoint, memory.get("setpoint"))
        u, rest = np.split(_advance(*(memory[name] for name in _LAYOUT), y, *given), [len(_U_EQ)])
    memory.update(_memory(rest[1:]))
    return u, STATUSES[int(rest[0])]


def _memory(vector):
    return {name: vector[at : at + length].copy() for name, (at, length) in _LAYOUT.items()}


def _given(setpoint, last):
    if setpoint is not None and np.shape(last) != _join(setpoint).shape:
        raise ValueError("setpoint must hold one number for each of the plant's set points.")
    return [] if last is None else [last if setpoint is None else _join(setpoint)]
""".replace("'''", '"""')
_ENTRY_POINTS = {
    "control": (
        "controller(x)",
        "The inputs at one state, or a row of inputs for each row of states.",
        "_call(_control, x)",
    ),
    "level": ("level(x)", "V(x).", "_call(_level, x)[..., 0][()]"),
    "inside": (
        "in_region(x)",
        "Whether x is in the proved region.",
        "_call(_inside, x)[..., 0][()]",
    ),
    "filter": (
        "filter(x, proposed)",
        "The inputs to apply at x: the proposed ones, changed as little as the claim needs.",
        "_call(_filter, x, proposed)",
    ),
    "integrate": (
        "integrate(x)",
        "x with its sums advanced by one step. Call it once a step, after the inputs are found.",
        "_call(_integrate, x)",
    ),
}


def to_python(design: Any, program: Program, header: Header) -> str:
    """A module with ``init`` and ``step``, and any ``controller``, ``level`` and ``in_region``."""
    plant, law, V = design.plant, design._claim.law, design._V
    is_wired = design._claim.loop.is_wired
    numbers = {
        "X_EQ": plant.x_eq,
        "U_EQ": plant.u_eq,
        "U_MIN": plant.u_eq + plant.u_min,
        "U_MAX": plant.u_eq + plant.u_max,
        **({"P": V.P} if V.is_quadratic else {}),
    }
    if not is_wired:
        numbers |= {k.upper(): getattr(law, k) for k in ("exponents", "numerators", "denominator")}
    note = " EXPONENTS has a row for each monomial in x - X_EQ." * (not is_wired)
    data = "\n".join(f"{key} = np.array({_rows(a, _exact)})" for key, a in numbers.items())
    comment = "\n".join(header.lines("{}[{}]".format))
    return f'''"""{comment}
"""

import numpy as np

STATE_NAMES = {plant.state_names!a}
INPUT_NAMES = {plant.input_names!a}
READING_NAMES = {tuple(reading_names(plant))!a}
# The design's own numbers, for reference.{note}
GAMMA = {_exact(float(design.gamma))}
{data}

{source(program)}'''


def source(program: Program) -> str:
    """The part of the module that computes. No text of the user's is in it."""
    printer = Python(program)
    tables = [
        "# The code's numbers"
        + ", in coordinates y = W (x - x_eq) that make the region round" * ("W" in program.tables)
        + ".",
        f"REAL = np.{program.real.__name__}",
        *(f"_{k} = np.array({_rows(a, printer.number)}, REAL)" for k, a in program.tables.items()),
    ]
    parts = ["\n".join(tables)]
    for name, (head, words, value) in _ENTRY_POINTS.items():
        if name in program.functions:
            parts.append(f'def {head}:\n    """{words}"""\n    return {value}')
    if program.memory:
        layout = {name: (at, max(n, 1)) for name, at, n in program.layout()}
        parts.append(f"STATUSES = {STATUSES!r}\n_LAYOUT = {layout!r}\n\n{_STEP}".rstrip())
    call = [_CALL.strip()] * ("control" in program.functions)
    return "\n\n\n".join([*parts, functions_of(program), *call]) + "\n"


def _exact(value: float) -> str:
    return repr(value).replace("inf", "np.inf")


def _rows(array: Array, number: Any) -> str:
    if array.ndim == 1:
        entries = ", ".join(map(number, array.tolist()))
        return f"[{fill(entries, 92, subsequent_indent=' ', break_on_hyphens=False)}]"
    rows = "".join(f"\n{_rows(row, number)}," for row in np.asarray(array))
    return "[" + rows.replace("\n", "\n    ") + "\n]"
