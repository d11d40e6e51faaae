"""The C file and its header."""

import re
from typing import Any

from ..._laws.step.firmware import MEANINGS, STATUSES
from ..._laws.step.program import Program
from ..._systems.wiring import reading_names
from .c import LIBRARY, C
from .text import Header, ascii_name, distinct

# A header with these words was written by an export, which may write it again.
MARK = "exported by sosdesign"
_HELPERS = {
    "abs": "static REAL NAME_abs(REAL a) { return a < 0 ? -a : a; }",
    "finite": "static int NAME_finite(REAL a) { return a > -LARGEST && a < LARGEST; }",
    "minimum": "static REAL NAME_minimum(REAL a, REAL b) { return a < b || a != a ? a : b; }",
    "maximum": "static REAL NAME_maximum(REAL a, REAL b) { return a > b || a != a ? a : b; }",
    "multiply": """\
static void NAME_multiply(int rows, int columns, const REAL *table, const REAL *v, REAL *result)
{
    for (int i = 0; i < rows; ++i) {
        result[i] = 0;
        for (int j = 0; j < columns; ++j) { result[i] += table[i * columns + j] * v[j]; }
    }
}""",
}
# The program's entry points: what each does, its signature, and its body.
_ENTRY_POINTS = {
    "control": (
        "Write the inputs for the state x to u.",
        "void NAME_evaluate(const REAL x[{n}], REAL u[{m}])",
        "NAME_own_control(x, u);",
    ),
    "level": ("V(x).", "REAL NAME_level(const REAL x[{n}])", "return NAME_own_level(x);"),
    "inside": (
        "1 if x is in the proved region, and 0 if it is outside or not finite.",
        "int NAME_in_region(const REAL x[{n}])",
        "return NAME_own_inside(x);",
    ),
    "filter": (
        "Write the proposed inputs to u, changed as little as the claim needs.",
        "void NAME_filter(const REAL x[{n}], const REAL proposed[{m}], REAL u[{m}])",
        "NAME_own_filter(x, proposed, u);",
    ),
    "integrate": (
        "Advance the sums at the end of x. Call it once a step, after the inputs are found.",
        "void NAME_integrate(REAL x[{n}])",
        "NAME_own_integrate(x, x);",
    ),
}


def to_h(design: Any, program: Program, header: Header, name: str) -> str:
    """The opening comment and the declarations."""
    plant, upper, real = design.plant, name.upper(), C(program, name).real
    comment = "\n".join(f" * {line}".rstrip() for line in header.lines("{}[{}]".format))
    groups = {"X": ("STATES", plant.state_names)} if "control" in program.functions else {}
    groups["U"] = "INPUTS", plant.input_names
    if program.memory:
        groups["Y"] = "READINGS", reading_names(plant)
    if states := plant.wiring.setpoints:
        groups["SETPOINT"] = "SETPOINTS", [plant.state_names[j] for j in states]
    constants = [f"{upper}_{word} = {len(names)}" for word, names in groups.values()] + [
        f"{word} = {i}"
        for letter, (_, names) in groups.items()
        for i, word in enumerate(distinct([f"{upper}_{letter}_{_word(each)}" for each in names]))
    ]
    parts = [
        "/* The length of each vector, and the position of each signal in it. */\n"
        + _enum(constants)
        + ";"
    ]
    if program.memory:
        words = [f"{upper}_{_word(each).upper()} = {k}" for k, each in enumerate(STATUSES)]
        fields = (
            f"    {real} {key}{f'[{n}]' * bool(n)}; /* {MEANINGS[key]} */"
            for key, n in program.memory.items()
        )
        parts += [
            f"typedef {_enum(words[: None if states else -1])} {name}_status;",
            "/* All that the controller keeps between two periods. */\ntypedef struct {\n"
            + "\n".join(fields)
            + f"\n}} {name}_memory;",
        ]
    parts += [f"/* {what} */\n{head};" for what, head, _ in _entries(design, program, name)]
    guard, linkage = f"{upper}_H_INCLUDED", "#ifdef __cplusplus\n{}\n#endif".format
    parts = [linkage('extern "C" {'), *parts, linkage("}"), "#endif"]
    return "\n\n".join([f"/*\n{comment}\n */\n#ifndef {guard}\n#define {guard}", *parts]) + "\n"


def to_c(design: Any, program: Program, header: Header, name: str) -> str:
    """One file that stands alone: the header's text, and then the code."""
    printer, calls = C(program, name), program.calls() | {"multiply"}
    frame = " The code works in coordinates y = W (x - x_eq) that make the region round."
    parts = [
        to_h(design, program, header, name),
        "#include <float.h>" + "\n#include <math.h>" * bool(calls & {*LIBRARY}) + "\n",
        f"/* Each table lists its rows in turn.{frame * ('W' in program.tables)} */\n"
        + "\n".join(map(printer.table, program.tables))
        + "\n",
        "\n".join(_filled(text, printer) for key, text in _HELPERS.items() if key in calls) + "\n",
        *(printer.function(each) + "\n" for each in program.functions.values()),
        *(f"{head}\n{{\n    {body}\n}}\n" for _, head, body in _entries(design, program, name)),
    ]
    return "\n".join(parts)


def _entries(design: Any, program: Program, name: str) -> list[tuple[str, str, str]]:
    """Each public function: what it does, its signature and its body."""
    plant, printer = design.plant, C(program, name)
    found = [
        (what, head.format(n=plant.n, m=plant.m), body)
        for key, (what, head, body) in _ENTRY_POINTS.items()
        if key in program.functions
    ]
    if program.memory:
        found = [*_step_entries(plant, program), *found]
    return [(what, _filled(head, printer), _filled(body, printer)) for what, head, body in found]


def _step_entries(plant: Any, program: Program) -> list[tuple[str, str, str]]:
    m, count = plant.m, len(plant.wiring.setpoints)
    size, given = (
        sum(max(n, 1) for n in program.memory.values()),
        "const REAL *setpoint, " * bool(count),
    )

    def kept(first: int) -> list[str]:
        return [
            f"for (int i = 0; i < {n}; ++i) {{ memory->{key}[i] = next[{at} + i]; }}"
            if n
            else f"memory->{key} = next[{at}];"
            for key, at, n in program.layout(first)
        ]

    fields = ", ".join(f"memory->{key}" for key in program.memory)
    nominal = "setpoint ? setpoint : NAME_table_nominal, " * bool(count)
    asked = "setpoint ? setpoint : memory->setpoint, " * bool(count)
    init = [f"REAL next[{size}];", f"NAME_own_rest({nominal}next);", *kept(0)]
    step = [
        f"REAL next[{m + 1 + size}];",
        f"NAME_own_advance({fields},\n        y, {asked}next);",
        f"for (int i = 0; i < {m}; ++i) {{ u[i] = next[i]; }}",
        *kept(m + 1),
        f"return (NAME_status)(int)next[{m}];",
    ]
    return [
        (
            "Put the controller at rest"
            + ", at a set point. NULL is the nominal one" * bool(count)
            + ".",
            f"void NAME_init(NAME_memory *memory{', const REAL *setpoint' * bool(count)})",
            "\n    ".join(init),
        ),
        (
            "One period: write the inputs for the readings y to u."
            + " A NULL set point keeps the last." * bool(count),
            f"NAME_status NAME_step(NAME_memory *memory, "
            f"const REAL y[{len(reading_names(plant))}], {given}REAL u[{m}])",
            "\n    ".join(step),
        ),
    ]


def _filled(text: str, printer: C) -> str:
    words = {"NAME": printer.prefix, "REAL": printer.real, "LARGEST": printer.name("inf")}
    return re.sub(r"\b(NAME(?=_)|REAL\b|LARGEST\b)", lambda match: words[match[0]], text)


def _enum(constants: list[str]) -> str:
    return "enum {\n    " + ",\n    ".join(constants) + "\n}"


def _word(name: str) -> str:
    return re.sub(r"[\W_]+", "_", ascii_name(name)).strip("_")[:30] or "unnamed"
