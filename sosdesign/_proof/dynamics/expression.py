"""Formulas as trees: read from text, evaluated on any kind of number, and never run as code."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from operator import add, mul
from typing import Any

import numpy as np

from ..._base.errors import InputError

# ("number", float), ("variable", index), ("sum", *terms), ("product", *factors),
# ("power", base, whole number), ("root", base, any other number), or (a function, *arguments).
Expression = tuple[Any, ...]
FUNCTIONS = ("sin", "cos", "tanh", "exp", "log", "atan", "abs", "min", "max")
# The text may also hold these, which are written in terms of the others.
_SHORTHANDS: dict[str, Callable[[Expression], Expression]] = {
    "sqrt": lambda a: ("root", a, 0.5),
    "tan": lambda a: ("product", ("sin", a), ("power", ("cos", a), -1)),
}
_SYNONYMS = {"Abs": "abs", "Min": "min", "Max": "max", "ln": "log", "arctan": "atan"}
# Arrays may be complex, for derivatives by a complex step. Balls and intervals have methods.
_OF_ARRAYS = {
    "abs": lambda a: np.where(a.real < 0, -a, a) if np.iscomplexobj(a) else np.abs(a),
    "sgn": np.sign,
    "atan": np.arctan,
    "min": np.minimum,
    "max": np.maximum,
}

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
        if variables_of(power):
            return ("exp", ("product", power, ("log", base)))
        if not abs(value) < 1e18 or (value % 1 and abs(value) > _HIGHEST_POWER):
            raise refuse(f"its powers are past the limit of {_HIGHEST_POWER}")
        return ("root", base, float(value)) if value % 1 else ("power", base, int(value))

    def primary(depth: int) -> Expression:
        word = tokens.pop()
        name = _SYNONYMS.get(word, word)
        if name in ("min", "max") and tokens[-1] == "(":
            parts: list[Expression] = []
            while tokens.pop() == ("," if parts else "("):
                parts.append(total(depth + 1))
                if tokens[-1] == ")" and len(parts) > 1 and tokens.pop():
                    return (name, *parts)
            raise refuse(f"{word} needs two or more arguments, in brackets")
        if name in (*FUNCTIONS, *_SHORTHANDS) and tokens[-1] == "(":
            return _SHORTHANDS.get(name, lambda a: (name, a))(primary(depth))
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
            + ", ".join([*FUNCTIONS, *_SHORTHANDS])
        )

    if len(tokens) > _MOST_TOKENS or len(text) > 40 * _MOST_TOKENS:
        raise refuse(f"it is longer than the limit of {_MOST_TOKENS} symbols")
    tree = total(0)
    if tokens[-1]:
        raise refuse(f"{tokens[-1][:40]!r} is out of place. Write a product with *")
    if _height(tree) > _HIGHEST_POWER:
        raise refuse(f"its powers are past the limit of {_HIGHEST_POWER}")
    return tree


def evaluate(tree: Expression, values: Any, number: Any = float, library: Any = None) -> Any:
    """The formula's value. `number` converts its constants, and any `library` has functions."""
    kind = tree[0]
    if kind == "number":
        return number(tree[1])
    if kind == "variable":
        return values[tree[1]]
    parts = [evaluate(part, values, number, library) for part in children(tree)]
    if kind == "root":
        return parts[0] ** (tree[2] if library is None else number(tree[2]))
    if kind == "power" and hasattr(parts[0], "power"):
        return parts[0].power(tree[2])
    if kind == "power":
        # A product, since the power of a ball around zero is no number to Arb.
        power = reduce(mul, parts * min(abs(tree[2]), 2 * _HIGHEST_POWER), number(1.0))
        return power if tree[2] >= 0 else number(1.0) / power
    if kind in ("sum", "product"):
        return reduce(add if kind == "sum" else mul, parts)
    if library is not None:
        function = getattr(library, kind)
    elif isinstance(parts[0], float | np.ndarray | np.generic):
        function = _OF_ARRAYS.get(kind) or getattr(np, kind)
    else:
        function = abs if kind == "abs" else getattr(type(parts[0]), kind)
    return reduce(function, parts) if len(parts) > 1 else function(parts[0])


@lru_cache(maxsize=4096)
def derivative(tree: Expression, i: int) -> Expression:
    """The partial derivative by variable i."""
    if i not in variables_of(tree):
        return ("number", 0.0)
    kind, parts = tree[0], children(tree)
    if kind == "variable":
        return ("number", 1.0)
    slopes = {k: derivative(part, i) for k, part in enumerate(parts) if i in variables_of(part)}
    if kind == "sum":
        return ("sum", *slopes.values())
    if kind == "product":
        return ("sum", *(("product", *parts[:k], s, *parts[k + 1 :]) for k, s in slopes.items()))
    if kind == "power":
        outer = ("product", ("number", tree[2]), (*tree[:2], tree[2] - 1 if tree[2] else 0))
        return ("product", outer, slopes[0])
    if kind in ("min", "max"):
        # Twice either is a + b ∓ |a − b|.
        a, b = parts[0], (kind, *parts[1:]) if len(parts) > 2 else parts[1]
        gap = (
            "product",
            ("number", -1.0 if kind == "min" else 1.0),
            ("abs", ("sum", a, ("product", _MINUS, b))),
        )
        return derivative(("product", ("number", 0.5), ("sum", a, b, gap)), i)
    if kind == "root":
        # Below 1/2, taking 1 from the exponent would round.
        lower = (
            [("root", parts[0], tree[2] - 1)] if tree[2] >= 0.5 else [tree, ("power", parts[0], -1)]
        )
        return ("product", ("number", tree[2]), *lower, slopes[0])
    outers = {
        "log": ("power", parts[0], -1),
        "atan": ("power", ("sum", ("number", 1.0), ("power", parts[0], 2)), -1),
        "abs": ("sgn", parts[0]),
        "sin": ("cos", parts[0]),
        "cos": ("product", _MINUS, ("sin", parts[0])),
        "tanh": ("sum", ("number", 1.0), ("product", _MINUS, ("power", tree, 2))),
        "exp": tree,
    }
    return ("product", outers[kind], slopes[0])


def variables_of(tree: Expression) -> set[int]:
    """The variables that occur."""
    own = {tree[1]} if tree[0] == "variable" else set()
    return own.union(*map(variables_of, children(tree)))


def renumbered(tree: Expression, first: int, shift: int) -> Expression:
    """The formula with a shift added to the number of each variable from the `first` on."""
    if tree[0] == "variable":
        return ("variable", tree[1] + shift * (tree[1] >= first))
    parts = [renumbered(part, first, shift) for part in children(tree)]
    return (tree[0], *parts, *tree[1 + len(parts) :])


def kinds_in(tree: Expression) -> set[str]:
    """The operations and functions that occur."""
    return {tree[0]}.union(*map(kinds_in, children(tree)))


def size_of(tree: Expression) -> int:
    """The count of its numbers, variables and operations."""
    return 1 + sum(map(size_of, children(tree)))


def show(tree: Expression, names: Sequence[str]) -> str:
    """The formula in a message, with its numbers rounded."""
    kind, parts = tree[0], [show(part, names) for part in children(tree)]
    if kind in ("number", "variable"):
        return f"{tree[1]:g}" if kind == "number" else names[tree[1]]
    if kind == "power":
        return f"1/{parts[0]}" if tree[2] == -1 else f"{parts[0]}^{tree[2]}"
    if kind == "root":
        return f"sqrt({parts[0]})" if tree[2] == 0.5 else f"{parts[0]}^{tree[2]:g}"
    if kind == "product":
        return "*".join(parts).replace("*1/", "/").replace("-1*", "-")
    text = (" + " if kind == "sum" else ", ").join(parts).replace("+ -", "- ")
    return f"({text})" if kind == "sum" else f"{kind}({text})"


def children(tree: Expression) -> Sequence[Expression]:
    """The formulas that it is made of."""
    return [part for part in tree[1:] if isinstance(part, tuple)]


def _height(tree: Expression) -> int:
    inner = max(map(_height, children(tree)), default=1)
    return inner * max(abs(tree[2]), 1) if tree[0] == "power" else inner
