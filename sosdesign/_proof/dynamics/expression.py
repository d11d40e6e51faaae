"""Formulas as trees: read from text, evaluated on any kind of number, and never run as code."""

import re
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np

from ..._base.errors import InputError

# ("number", float), ("variable", index), ("sum", *terms), ("product", *factors),
# ("power", base, whole number), or (one of FUNCTIONS, argument).
Expression = tuple[Any, ...]
FUNCTIONS = ("sin", "cos", "tanh", "exp")

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\w+|\*\*|\S")
_SPELLINGS = str.maketrans("−–·×⋅", "--***")
_MOST_TOKENS, _MOST_NESTING = 5000, 24
# The product of the exponents that stand above one another.
_HIGHEST_POWER = 24
_MINUS: Expression = ("number", -1.0)


def parse(text: str, names: Sequence[str]) -> Expression:
    """A formula in the variables `names`, with + − * / ^, brackets and `FUNCTIONS`."""
    text = text.translate(_SPELLINGS).replace("²", "^2").replace("³", "^3")
    tokens = ["", *reversed(_TOKEN.findall(text[: 40 * _MOST_TOKENS]))]

    def refuse(cause: str) -> InputError:
        return InputError(f"Cannot read the equation {text[:60]!r}: {cause}.")

    def chain(kind: str, signs: str, operand: Callable[[int], Expression], depth: int) -> Any:
        parts = [operand(depth)]
        while tokens[-1] in tuple(signs):
            sign, part = tokens.pop(), operand(depth)
            parts.append({"-": ("product", _MINUS, part), "/": ("power", part, -1)}.get(sign, part))
        return (kind, *parts) if len(parts) > 1 else parts[0]

    def total(depth: int) -> Expression:
        return chain("sum", "+-", lambda d: chain("product", "*/", signed, d), depth)

    def signed(depth: int) -> Expression:
        if depth > _MOST_NESTING:
            raise refuse(f"it is nested more than {_MOST_NESTING} levels deep")
        if tokens[-1] in ("+", "-"):
            sign, part = tokens.pop(), signed(depth + 1)
            return part if sign == "+" else ("product", _MINUS, part)
        base = primary(depth)
        if tokens[-1] not in ("^", "**"):
            return base
        tokens.pop()
        power = signed(depth + 1)
        with np.errstate(all="ignore"):
            value = np.nan if variables_of(power) else evaluate(power, (), np.float64)
        if not float(value).is_integer():
            raise refuse("an exponent must be a whole number")
        return ("power", base, int(value))

    def primary(depth: int) -> Expression:
        word = tokens.pop()
        if word in FUNCTIONS and tokens[-1] == "(":
            return (word, primary(depth))
        if word == "(":
            inner = total(depth + 1)
            if tokens.pop() != ")":
                raise refuse("a bracket is not closed, or a * is missing")
            if _height(inner) > _HIGHEST_POWER:
                raise refuse(f"its powers are past the limit of {_HIGHEST_POWER}")
            return inner
        if word in names:
            return ("variable", names.index(word))
        if re.match(r"\.?[0-9]", word) and np.isfinite(float(word)):
            return ("number", float(word))
        if word == "pi":
            return ("number", np.pi)
        if not word:
            raise refuse("it ends too soon")
        raise refuse(
            f"{word[:40]!r} is no state, input, parameter or finite number, nor one of "
            + ", ".join(FUNCTIONS)
        )

    if len(tokens) > _MOST_TOKENS or len(text) > 40 * _MOST_TOKENS:
        raise refuse(f"it is longer than the limit of {_MOST_TOKENS} symbols")
    tree = total(0)
    if tokens[-1]:
        raise refuse(f"{tokens[-1][:40]!r} is out of place. Write a product with *")
    if _height(tree) > _HIGHEST_POWER:
        raise refuse(f"its powers are past the limit of {_HIGHEST_POWER}")
    return tree


def evaluate(tree: Expression, values: Any, number: Any = float, library: Any = np) -> Any:
    """The formula's value. `number` converts its constants, and `library` holds its functions."""
    kind = tree[0]
    if kind == "number":
        return number(tree[1])
    if kind == "variable":
        return values[tree[1]]
    parts = [evaluate(part, values, number, library) for part in _children(tree)]
    if kind == "power":
        # A product, since the power of a ball around zero is no number to Arb.
        power = reduce(mul, parts * min(abs(tree[2]), _HIGHEST_POWER + 1), number(1.0))
        return power if tree[2] >= 0 else number(1.0) / power
    if kind in FUNCTIONS:
        return getattr(library, kind)(parts[0])
    return reduce(add if kind == "sum" else mul, parts)


def derivative(tree: Expression, i: int) -> Expression:
    """The partial derivative by variable i."""
    if i not in variables_of(tree):
        return ("number", 0.0)
    kind, parts = tree[0], _children(tree)
    if kind == "variable":
        return ("number", 1.0)
    slopes = {k: derivative(part, i) for k, part in enumerate(parts) if i in variables_of(part)}
    if kind == "sum":
        return ("sum", *slopes.values())
    if kind == "product":
        return ("sum", *(("product", *parts[:k], s, *parts[k + 1 :]) for k, s in slopes.items()))
    if kind == "power":
        lower = ("product", tree, ("power", parts[0], -1))
        outer = ("product", ("number", tree[2]), (*tree[:2], tree[2] - 1) if tree[2] > 0 else lower)
        return ("product", outer, slopes[0])
    outers = {
        "sin": ("cos", parts[0]),
        "cos": ("product", _MINUS, ("sin", parts[0])),
        "tanh": ("sum", ("number", 1.0), ("product", _MINUS, tree, tree)),
        "exp": tree,
    }
    return ("product", outers[kind], slopes[0])


def variables_of(tree: Expression) -> set[int]:
    """The variables that occur."""
    own = {tree[1]} if tree[0] == "variable" else set()
    return own.union(*map(variables_of, _children(tree)))


def size_of(tree: Expression) -> int:
    """The count of its numbers, variables and operations."""
    return 1 + sum(map(size_of, _children(tree)))


def show(tree: Expression, names: Sequence[str]) -> str:
    """The formula in a message, with its numbers rounded."""
    kind, parts = tree[0], [show(part, names) for part in _children(tree)]
    if kind in ("number", "variable"):
        return f"{tree[1]:g}" if kind == "number" else names[tree[1]]
    if kind == "power":
        return f"1/{parts[0]}" if tree[2] == -1 else f"{parts[0]}^{tree[2]}"
    if kind == "product":
        return "*".join(parts).replace("*1/", "/").replace("-1*", "-")
    text = " + ".join(parts).replace("+ -", "- ")
    return f"({text})" if kind == "sum" else f"{kind}({text})"


def _children(tree: Expression) -> Sequence[Expression]:
    return (
        () if tree[0] in ("number", "variable") else tree[1:2] if tree[0] == "power" else tree[1:]
    )


def _height(tree: Expression) -> int:
    inner = max(map(_height, _children(tree)), default=1)
    return inner * max(abs(tree[2]), 1) if tree[0] == "power" else inner
