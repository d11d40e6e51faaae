"""A function file for MATLAB and Octave."""

import ast
from typing import Any

from ..._base.arrays import Array
from ..._laws.step.firmware import STATUSES
from ..._laws.step.program import Printer, Program
from ..._systems.wiring import reading_names
from .text import Header

# The keywords of MATLAB and Octave, and what the file itself calls.
RESERVED = frozenset(
    """break case catch classdef continue do else elseif end end_try_catch end_unwind_protect
    endfor endfunction endif endswitch endwhile for function global if otherwise parfor persistent
    return spmd switch try until unwind_protect while
    Inf abs cos double error exp isfinite isnan nargin numel sin single size sqrt sum tanh zeros
    NaN atan log
    """.split()  # noqa: SIM905
)
# The built-in min and max would drop a NaN, and these two would leave the real numbers.
_REAL = ("sqrt", "log")
_HELPERS = {
    "minimum": "(a, b)\n    result = {0}where(a < b | isnan(a), a, b);",
    "maximum": "(a, b)\n    result = {0}where(a > b | isnan(a), a, b);",
    **{name: f"(a)\n    a(a < 0) = NaN;\n    result = {name}(a);" for name in _REAL},
    "where": """(test, a, b)
    blank = zeros(size(test + a + b));
    test = test + blank > 0;
    a = a + blank;
    result = {1}(b + blank);
    result(test) = a(test);""",
}


def to_matlab(design: Any, program: Program, header: Header, name: str) -> str:
    """The file of ``[u, inside, V] = NAME(x)``."""
    printer, plant = _Matlab(program, name), design.plant
    own, real = printer.prefix, printer.real
    comment, outputs, inputs, body = _law(plant, program, printer, name)
    if program.memory:
        states = plant.wiring.setpoints
        given = ", setpoint" * bool(states)
        comment[:0] = [
            f"memory = {name}('init'{given}) puts the controller at rest.",
            f"[u, memory] = {name}('step', memory, y{given}) is one period. It sets memory.status.",
            *["A set point may be left out."] * bool(states),
        ]
        second = outputs.split(", ")[1]
        inputs += ", varargin"
        given = "[{proposed}, varargin]" if "proposed" in inputs else "varargin"
        body[:0] = [
            "if ischar(x)",
            *(["    given = {};", "    if nargin > 1", f"        given = {given};", "    end"]),
            f"    [u, {second}] = {own}period(x, given);",
            "    return",
            "end",
        ]
    comment += ["", *header.lines(lambda letter, i: f"{letter}({i + 1})")]
    lines = [f"function [{outputs}] = {name}({inputs})"]
    lines += [*(f"% {line}".rstrip() for line in comment), "", *body, "end"]
    if program.memory:
        lines += ["", *_period(plant, program, printer)]
    for key, function in program.functions.items():
        lines += [
            "",
            f"function result = {own}{key}({', '.join(a.arg for a in function.args.args)})",
        ]
        lines += [
            f"    {k} = {printer.table(program.tables[k])};" for k in program.tables_in(function)
        ]
        lines += [*printer.block(function.body), "end"]
    for key, text in _HELPERS.items():
        lines += ["", f"function result = {own}{key}{text.format(own, real)}", "end"]
    return "\n".join(lines) + "\n"


def _law(
    plant: Any, program: Program, printer: "_Matlab", name: str
) -> tuple[list[str], str, str, list[str]]:
    """The comment, the outputs, the inputs and the body of the call with a state."""
    own, real = printer.prefix, printer.real
    if "control" not in program.functions:
        return [], "u, memory", "x", ["error('The first argument must be ''init'' or ''step''.');"]
    comment = [f"{name}(x) gives the inputs as a column, whether x is in the region, and V(x)."]
    outputs, inputs, body = "u, inside, V", "x", [f"u = {own}control(x);"]
    if "filter" in program.functions:
        comment += [
            f"{name}(x, proposed) changes the proposed inputs as little as the claim needs."
        ]
        inputs += ", proposed"
        body = [
            "if nargin < 2",
            f"    {body[0]}",
            f"elseif numel(proposed) ~= {plant.m}",
            "    error('proposed must hold one number for each input.');",
            "else",
            f"    u = {own}filter(x, {real}(proposed(:)));",
            "end",
        ]
    body += [f"inside = {own}inside(x);", f"V = {own}level(x);"]
    if "integrate" in program.functions:
        comment += ["The fourth output is x with its sums advanced by one step."]
        outputs += ", x"
        body += [f"x = {own}integrate(x);"]
    check = [
        f"if numel(x) ~= {plant.n}",
        "    error('x must hold one number for each state.');",
        "end",
    ]
    return comment, outputs, inputs, [*check, f"x = {real}(x(:));", *body]


def _period(plant: Any, program: Program, printer: "_Matlab") -> list[str]:
    """The function behind 'init' and 'step'."""
    own, real, m, count = printer.prefix, printer.real, plant.m, len(plant.wiring.setpoints)

    def asked(place: int, last: str) -> list[str]:
        lines = [f"setpoint = {last};", f"if numel(given) >= {place}"]
        lines += [f"    setpoint = reshape({real}(given{{{place}}}), {count}, 1);", "end"]
        return [f"        {line}" for line in lines] * bool(count)

    fields = "".join(f"memory.{key}, " for key in program.memory)
    statuses = ", ".join(f"'{each}'" for each in STATUSES)
    return [
        f"function [u, memory] = {own}period(what, given)",
        "    if strcmp(what, 'init')",
        *asked(1, printer.table(program.tables["NOMINAL"]) if count else ""),
        f"        next = [zeros({m + 1}, 1); {own}rest({'setpoint' * bool(count)})];",
        "    elseif strcmp(what, 'step')",
        "        memory = given{1};",
        f"        y = reshape({real}(given{{2}}), {len(reading_names(plant))}, 1);",
        *asked(3, "memory.setpoint"),
        f"        next = {own}advance({fields}y{', setpoint' * bool(count)});",
        "    else",
        "        error('The first argument must be ''init'' or ''step''.');",
        "    end",
        *(
            f"    memory.{k} = next({at + 1}:{at + max(n, 1)});"
            for k, at, n in program.layout(m + 1)
        ),
        f"    statuses = {{{statuses}}};",
        f"    memory.status = statuses{{next({m + 1}) + 1}};",
        f"    u = next(1:{m});",
        "    if strcmp(what, 'init')",
        "        u = memory;",
        "    end",
        "end",
    ]


class _Matlab(Printer):
    """Vectors are columns, and a table of tables is a cell array."""

    COMMENT, END, TIMES = "% {}", "end", ".{}"

    def __init__(self, program: Program, name: str) -> None:
        super().__init__(program)
        self.prefix = "local_" if name.startswith("own_") else "own_"
        self.real = "single" if program.is_single else "double"

    def table(self, array: Array) -> str:
        """A constant."""
        if array.ndim > 2:
            return "{" + ", ...\n        ".join(map(self.table, array)) + "}"
        rows = (", ".join(map(self.number, row)) for row in array.reshape(len(array), -1).tolist())
        text = "[" + ("; " if array.ndim == 1 else ";\n        ").join(rows) + "]"
        return f"single({text})" if self.program.is_single else text

    def name(self, name: str) -> str:
        return "Inf" if name == "inf" else name

    def compound(self, node: Any) -> tuple[int, str]:
        if isinstance(node, ast.BinOp):
            return 3, f"{self.text(node.left)} * {self.text(node.right, 5)}"
        if isinstance(node, ast.List):
            return 6, f"[{'; '.join(map(self.text, node.elts))}]"
        if isinstance(node, ast.Subscript):
            name, index = self.text(node.value), ast.unparse(node.slice)
            index = str(int(index) + 1) if index.isdigit() else index
            if self.is_entry(node):
                return 6, f"{name}({index})"
            is_stack = self.program.tables[name].ndim > 2
            return 6, f"{name}{{{index}}}" if is_stack else f"{name}({index}, :)'"
        name = node.func.id
        prefix = self.prefix * (name in self.program.functions or name in _HELPERS.keys() - _REAL)
        name = {"total": "sum", "finite": "isfinite"}.get(name, prefix + name)
        name = self.prefix + name if name in _REAL else name
        return 6, f"{name}({', '.join(map(self.text, node.args))})"

    def opening(self, node: Any) -> list[str]:
        if isinstance(node, ast.If):
            return [f"if {self.text(node.test)}"]
        return [f"for {node.target.id} = 1:{node.iter.args[0].value}"]

    def assignment(self, target: Any, value: Any) -> list[str]:
        return [f"{self.text(target)} = {self.text(value)};"]

    def result(self, value: Any) -> list[str]:
        return [f"result = {self.text(value)};"]
