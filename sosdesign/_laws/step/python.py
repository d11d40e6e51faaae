"""A `Program` in Python and numpy, which takes many states at once."""

import ast
from collections.abc import Iterator
from typing import Any

import numpy as np

from .program import Printer, Program

_NUMPY = {"finite": "isfinite", "atan": "arctan"}
_HELPERS = """
def _join(*parts):
    parts = [np.atleast_1d(np.asarray(part, REAL)) for part in parts]
    rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], axis=-1)


def _total(v):
    return v.sum(axis=-1, keepdims=True)


def _only(test, rest, function, *values):
    rows = np.broadcast_shapes(np.shape(test), (*rest.shape[:-1], 1))[:-1]
    test, result = np.broadcast_to(test, (*rows, 1))[..., 0], rest.copy()
    if test.any():
        result[test] = function(*(np.broadcast_to(v, (*rows, v.shape[-1]))[test] for v in values))
    return result
"""


def functions_of(program: Program) -> str:
    """The text of its functions, each with an underscore before its name."""
    printer, parts = Python(program), []
    for name, function in program.functions.items():
        head = f"def _{name}({', '.join(each.arg for each in function.args.args)}):"
        parts.append("\n".join([head, *printer.block(function.body)]))
    return "\n\n\n".join([*parts, _HELPERS.strip()])


def compiled(program: Program) -> dict[str, Any]:
    """Its functions by name. The text is made from numbers alone, and holds none of a user's."""
    module = {"np": np, "REAL": program.real} | {f"_{k}": a for k, a in program.tables.items()}
    exec(functions_of(program), module)
    return {name: module[f"_{name}"] for name in program.functions}


class Python(Printer):
    """Vectors lie along the last axis, and a scalar has one entry there."""

    def name(self, name: str) -> str:
        return "np.inf" if name == "inf" else "_" * (name in self.program.tables) + name

    def compound(self, node: Any) -> tuple[int, str]:
        if isinstance(node, ast.BinOp):
            return 3, f"{self.text(node.right, 5)} @ {self.text(node.left)}.T"
        if isinstance(node, ast.Subscript):
            index = ast.unparse(node.slice)
            index = f"..., {index}, None" if self.is_entry(node) else index
            return 6, f"{self.text(node.value)}[{index}]"
        name, parts = (
            ("join", node.elts) if isinstance(node, ast.List) else (node.func.id, node.args)
        )
        prefix = "_" if name in (*self.program.functions, "join", "total") else "np."
        return (
            6,
            f"{prefix}{_NUMPY.get(name, name)}({', '.join(map(self.text, parts))})",
        )

    def block(self, statements: list[Any]) -> Iterator[str]:
        for node in statements:
            if isinstance(node, ast.If):
                own: Any = node.body[0]
                name, call = own.targets[0].id, own.value
                values = ", ".join(map(self.text, call.args))
                test = self.text(node.test)
                yield f"    {name} = _only({test}, {name}, _{call.func.id}, {values})"
            else:
                yield from super().block([node])

    def opening(self, node: Any) -> list[str]:
        return [f"for {node.target.id} in {ast.unparse(node.iter)}:"]

    def assignment(self, target: Any, value: Any) -> list[str]:
        return [f"{self.text(target)} = {self.text(value)}"]

    def result(self, value: Any) -> list[str]:
        return [f"return {self.text(value)}"]
