"""A computation in a form that C, Python and MATLAB can all print.

It is written in a small part of Python's syntax, and is only parsed as that. Its values are scalars
and vectors, and its constants are tables with names in capitals. It has:

- arithmetic and comparisons entry by entry, ``TABLE @ vector``, and ``[a, b]`` to join values;
- ``total``, ``where``, ``finite``, ``minimum``, ``maximum``, ``abs``, ``sqrt``, ``sin``, ``cos``,
  ``tanh``, ``atan``, ``exp``, ``log`` and ``inf``, all of which pass a NaN on;
- functions whose arguments are annotated with their lengths, 0 for a scalar;
- ``for k in range(count)``, and strings as comments;
- ``if test: name = function(...)``, for work that few states need.
"""

import ast
from collections.abc import Iterator
from textwrap import dedent
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError

_RANKS = {ast.Add: 3, ast.Sub: 3, ast.Mult: 4, ast.Div: 4}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_TESTS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_ATOM = 6


class Program:
    """Tables and functions, each defined before it is used."""

    def __init__(self, real: Any) -> None:
        self.real, self.is_single = real, real is np.float32
        self.tables: dict[str, Array] = {}
        self.functions: dict[str, ast.FunctionDef] = {}
        # What the deployed step keeps between two periods, with each length.
        self.memory: dict[str, int] = {}

    def table(self, name: str, values: Any) -> str:
        """Keep an array, rounded to the working precision, and return its name."""
        self.tables[name] = self.rounded(values)
        return name

    def rounded(self, values: Any) -> Array:
        """An array in the working precision."""
        with np.errstate(over="ignore"):
            result = np.array(values, self.real)
        if (np.isfinite(result) != np.isfinite(values)).any():
            raise InputError(
                "The design has a number that is too large for single precision. Use double "
                "precision, or other units for the plant."
            )
        return result

    def define(self, head: str, *body: str) -> None:
        """Add a function from its first line and pieces of its body."""
        lines = [f"    {line}" for piece in body for line in dedent(piece).splitlines()]
        function: Any = ast.parse("\n".join([f"def {head}:", *lines])).body[0]
        self.functions[function.name] = function

    def layout(self, first: int = 0) -> Iterator[tuple[str, int, int]]:
        """Each field of the memory, its place in a vector after `first` others, and its length."""
        for name, length in self.memory.items():
            yield name, first, length
            first += max(length, 1)

    def tables_in(self, function: ast.FunctionDef) -> list[str]:
        """The tables that a function reads."""
        used = {node.id for node in ast.walk(function) if isinstance(node, ast.Name)}
        return [name for name in self.tables if name in used]

    def calls(self) -> set[str]:
        """Every function that is called, built in or not."""
        nodes: Any = (node for each in self.functions.values() for node in ast.walk(each))
        return {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}


class Printer:
    """What the languages have in common. Each says how it spells the rest."""

    AND, NOT, COMMENT, END = "&", "~", "# {}", ""
    TIMES = "{}"

    def __init__(self, program: Program) -> None:
        self.program = program

    def number(self, value: float) -> str:
        """The shortest text that reads back to the same bits."""
        return str(self.program.rounded(value)[()] + 0).replace("inf", self.name("inf"))

    def text(self, node: Any, rank: int = 0) -> str:
        """An expression, in brackets if it binds less tightly than `rank`."""
        own = _ATOM
        if isinstance(node, ast.BinOp) and type(node.op) in _RANKS:
            own, sign = _RANKS[type(node.op)], _SIGNS[type(node.op)]
            sign = self.TIMES.format(sign) if sign in "*/" else sign
            text = f"{self.text(node.left, own)} {sign} {self.text(node.right, own + 1)}"
        elif isinstance(node, ast.Compare):
            sides = self.text(node.left, 3), self.text(node.comparators[0], 3)
            own, text = 2, f" {_TESTS[type(node.ops[0])]} ".join(sides)
        elif isinstance(node, ast.BoolOp):
            own, text = 1, f" {self.AND} ".join(self.text(each, 3) for each in node.values)
        elif isinstance(node, ast.UnaryOp):
            sign = self.NOT if isinstance(node.op, ast.Not) else "-"
            own, text = 5, sign + self.text(node.operand, _ATOM)
        elif isinstance(node, ast.Constant):
            text = self.number(float(node.value))  # type: ignore[arg-type]
        elif isinstance(node, ast.Name):
            text = self.name(node.id)
        else:
            own, text = self.compound(node)
        return f"({text})" if own < rank else text

    def block(self, statements: list[Any]) -> Iterator[str]:
        """The lines of some statements, indented."""
        for node in statements:
            if isinstance(node, ast.Expr):
                lines = [self.COMMENT.format(ast.literal_eval(node.value))]
            elif isinstance(node, ast.For | ast.If):
                lines = [*self.opening(node), *self.block(node.body), *filter(None, [self.END])]
            elif isinstance(node, ast.Return):
                lines = self.result(node.value)
            else:
                lines = self.assignment(node.targets[0], node.value)
            yield from (f"    {part}" for line in lines for part in line.splitlines())

    def is_entry(self, node: Any) -> bool:
        """Whether a subscript picks an entry of a vector, and not a part of a larger table."""
        table = self.program.tables.get(node.value.id)
        return table is None or table.ndim == 1

    def name(self, name: str) -> str:
        """A variable, a table or inf."""
        raise NotImplementedError

    def compound(self, node: Any) -> tuple[int, str]:
        """A call, a subscript, a list or a product with a table, and how tightly it binds."""
        raise NotImplementedError

    def opening(self, node: Any) -> list[str]:
        """The start of a loop or of a condition."""
        raise NotImplementedError

    def assignment(self, target: Any, value: Any) -> list[str]:
        """The lines that set a variable or one of its entries."""
        raise NotImplementedError

    def result(self, value: Any) -> list[str]:
        """The lines that end a function."""
        raise NotImplementedError
