"""Equations from the text of a problem file. The text is parsed, and never evaluated."""

from math import prod
from typing import Any

import sympy

from ..._base.errors import InputError
from ..._proof.dynamics.expression import Expression, evaluate, parse
from ..shapes import MAX_STATES

# The terms that one equation may have once its brackets are multiplied out.
_MOST_TERMS = 3000


class _Functions:
    """sympy's functions, but a tower of exponentials of a number overflows before it is built."""

    sin, cos, tanh = sympy.sin, sympy.cos, sympy.tanh

    @staticmethod
    def exp(argument: Any) -> Any:
        if argument.is_number and not (argument.is_finite and abs(argument) < 700):
            raise InputError("An exponential in the equations overflows.")
        return sympy.exp(argument)


def read_equations(texts: Any, names: list[str]) -> list[Any]:
    """sympy expressions in symbols with these names."""
    texts = [texts] if isinstance(texts, str) else texts
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError("equations must be a list of strings, one for each state.")
    trees = [parse(text, names) for text in texts[: MAX_STATES + 1]]
    if sum(map(_terms, trees)) > _MOST_TERMS * 4 or any(_terms(t) > _MOST_TERMS for t in trees):
        raise InputError(f"An equation is past the limit of {_MOST_TERMS:,} terms.")
    symbols = [sympy.Symbol(name) for name in names]
    return [evaluate(tree, symbols, sympy.Rational, _Functions) for tree in trees]


def _terms(tree: Expression) -> int:
    counts = [_terms(part) for part in tree[1:] if isinstance(part, tuple)]
    if tree[0] == "power":
        return int(counts[0] ** abs(tree[2]))
    return prod(counts) if tree[0] == "product" else sum(counts) or 1
