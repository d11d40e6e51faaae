"""A `Program` in C99, with no allocation, no recursion, and loops of fixed length."""

import ast
import re
from textwrap import fill
from typing import Any

import numpy as np

from ..._laws.step.program import Printer, Program
from .text import distinct

LIBRARY = ("sqrt", "sin", "cos", "tanh", "exp", "log", "atan")
_WIDTH = 100
_BUILT_IN = (*LIBRARY, "total", "where", "finite", "minimum", "maximum", "abs", "inf")


class C(Printer):
    """An expression is printed for entry i. What is not found entry by entry is computed first."""

    AND, NOT, COMMENT, END = "&&", "!", "/* {} */", "}"

    def __init__(self, program: Program, name: str) -> None:
        super().__init__(program)
        self.prefix, self.real = name, "float" if program.is_single else "double"
        # The length of each variable and of each function's result. A scalar has 0.
        self.lengths: dict[str, int] = {}
        self.results: dict[str, int] = {}
        self.before: list[str] = []

    def table(self, name: str) -> str:
        """The definition of a constant, row after row."""
        array = self.program.tables[name]
        rows = (", ".join(map(self.number, row)) for row in array.reshape(-1, array.shape[-1]))
        margin = {"initial_indent": "    ", "subsequent_indent": "        "}
        body = ",\n".join(fill(row, _WIDTH, break_on_hyphens=False, **margin) for row in rows)  # type: ignore[arg-type]
        size = " * ".join(map(str, array.shape))
        return f"static const {self.real} {self.array(name)}[{size}] = {{\n{body}\n}};"

    def function(self, node: Any) -> str:
        """A function's definition. A vector is returned through a last argument."""
        self.lengths = {each.arg: each.annotation.value for each in node.args.args}
        given = [f"const {self.real} {k}" + f"[{n}]" * bool(n) for k, n in self.lengths.items()]
        read = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        body = [f"    (void){name};" for name in self.lengths if name not in read]
        body += self.block(node.body)
        self.results[node.name] = n = self.length(node.body[-1].value)
        kind = "void" if n else self.kind(node.body[-1].value)
        given += [f"{self.real} result[{n}]"] * bool(n)
        head = f"static {kind} {self.prefix}_own_{node.name}({', '.join(given)})"
        if len(head) > _WIDTH:
            head = head.replace("(", "(\n    ").replace(", ", ",\n    ")
        return "\n".join([head, "{", *body, "}"])

    def length(self, node: Any) -> int:
        """The number of entries of an expression, or 0 for a scalar."""
        if isinstance(node, ast.Name):
            table = self.program.tables.get(node.id)
            return self.lengths.get(node.id, 0) if table is None else table.shape[-1]
        if isinstance(node, ast.Subscript):
            return 0 if self.is_entry(node) else self.length(node.value)
        if isinstance(node, ast.List):
            return sum(max(self.length(each), 1) for each in node.elts)
        if _is_product(node):
            return int(self.program.tables[getattr(node.left, "value", node.left).id].shape[-2])
        if (called := _called(node)) == "total" or called in self.results:
            return self.results.get(called, 0)
        parts = node.args if called else ast.iter_child_nodes(node)
        return max(map(self.length, parts), default=0)

    def kind(self, node: Any) -> str:
        """The type of a scalar."""
        is_test = isinstance(node, ast.Compare | ast.BoolOp) or _called(node) == "finite"
        return "int" if is_test else self.real

    def number(self, value: float) -> str:
        return super().number(value) + "f" * bool(self.program.is_single and np.isfinite(value))

    def array(self, name: str) -> str:
        """The name of a vector or of a table."""
        return f"{self.prefix}_table_{name.lower()}" if name in self.program.tables else name

    def name(self, name: str) -> str:
        if name == "inf":
            return "FLT_MAX" if self.program.is_single else "DBL_MAX"
        return self.array(name) + "[i]" * bool(self.length(ast.Name(name)))

    def whole(self, node: Any) -> str:
        """An expression as an argument: a scalar, or the address of a vector or of a table."""
        if not self.length(node):
            return self.text(node)
        if isinstance(node, ast.Subscript):
            name = node.value.id  # type: ignore[attr-defined]
            start = f"{ast.unparse(node.slice)} * {self.program.tables[name][0].size}"
            return f"&{self.array(name)}[{start}]"
        return self.array(node.id) if isinstance(node, ast.Name) else self.stored(node)

    def stored(self, node: Any, name: str | None = None) -> str:
        """Compute an expression into a new variable, and return its name."""
        name, n = name or self.unused(_meaning(node)), self.length(node)
        self.lengths[name] = n
        if _called(node) == "total":
            loop = _loop(self.length(node.args[0]), f"{name} += {self.text(node.args[0])};")
            lines = [f"{self.real} {name} = 0;", loop]
        elif not n:
            lines = [f"{self.kind(node)} {name} = {self.text(node)};"]
        else:
            lines = [f"{self.real} {name}[{n}];", *self.filling(name, node)]
        self.before += lines
        return name

    def unused(self, word: str) -> str:
        """The word, with a number after it if a variable has that name."""
        return distinct([*self.lengths, word])[-1]

    def filling(self, name: str, node: Any) -> list[str]:
        """The statements that write a vector to an array that it does not read."""
        if _is_product(node):
            sizes = f"{self.length(node)}, {self.length(node.right)}"
            factors = f"{self.whole(node.left)}, {self.whole(node.right)}"
            return [f"{self.prefix}_multiply({sizes}, {factors}, {name});"]
        if (called := _called(node)) in self.results:
            return [f"{self.prefix}_own_{called}({', '.join(map(self.whole, node.args))}, {name});"]
        if not isinstance(node, ast.List):
            return [_loop(self.length(node), f"{name}[i] = {self.text(node)};")]
        lines, at = [], 0
        for part in node.elts:
            n, value = self.length(part), self.text(part)
            lines += [_loop(n, f"{name}[{at} + i] = {value};") if n else f"{name}[{at}] = {value};"]
            at += max(n, 1)
        return lines

    def compound(self, node: Any) -> tuple[int, str]:
        if isinstance(node, ast.Subscript):
            if self.is_entry(node):
                return 6, f"{self.whole(node.value)}[{ast.unparse(node.slice)}]"
            return 6, f"({self.whole(node)})[i]"
        called = _called(node)
        if called in self.results and not self.results[called]:
            return 6, f"{self.prefix}_own_{called}({', '.join(map(self.whole, node.args))})"
        if not called or called == "total" or called in self.results:
            return 6, self.name(self.stored(node))
        parts = [self.text(each, 1) for each in node.args]
        if called == "where":
            return 0, "{} ? {} : {}".format(*parts)
        suffix = "f" * self.program.is_single
        called = called + suffix if called in LIBRARY else f"{self.prefix}_{called}"
        return 6, f"{called}({', '.join(parts)})"

    def opening(self, node: Any) -> list[str]:
        if isinstance(node, ast.If):
            return self.after([f"if ({self.text(node.test)}) {{"])
        k, count = node.target.id, node.iter.args[0].value
        return [f"for (int {k} = 0; {k} < {count}; ++{k}) {{"]

    def assignment(self, target: Any, value: Any) -> list[str]:
        if isinstance(target, ast.Name) and target.id not in self.lengths:
            self.stored(value, target.id)
            return self.after([])
        line = _loop(self.length(target), f"{self.text(target)} = {self.text(value)};")
        return self.after([line])

    def result(self, value: Any) -> list[str]:
        if self.length(value):
            return self.after(self.filling("result", value))
        return self.after([f"return {self.text(value)};"])

    def after(self, lines: list[str]) -> list[str]:
        """The lines, after the statements that they need."""
        before, self.before = self.before, []
        return before + lines


def _called(node: Any) -> str:
    return node.func.id if isinstance(node, ast.Call) else ""  # type: ignore[attr-defined]


def _meaning(node: Any) -> str:
    """A name for an intermediate value, from what it is made of."""
    names = [each.id.lower() for each in ast.walk(node) if isinstance(each, ast.Name)]
    own = [name for name in dict.fromkeys(names) if name not in _BUILT_IN] or ["constants"]
    if _is_product(node):
        return "_times_".join(own[:2]) if len(own) > 1 else f"{own[0]}_product"
    if _called(node) == "total":
        return "sum_of_" + "_".join(own[:2])
    if _called(node) and _called(node) not in _BUILT_IN:
        return f"{own[0]}_value"
    return f"{own[0]}_list" if isinstance(node, ast.List) else "_with_".join([*own, "constant"][:2])


def _is_product(node: Any) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult)


def _loop(count: int, statement: str) -> str:
    statement = statement.replace("[0 + i]", "[i]")
    if count < 2:
        return (
            re.sub(r"\[(?:(\d+) \+ )?i\]", lambda m: f"[{m[1] or 0}]", statement)
            if count
            else statement
        )
    gap, indent = (" ", " ") if len(statement) < 60 else ("\n", "\n    ")
    return f"for (int i = 0; i < {count}; ++i) {{{indent}{statement}{gap}}}"
