"""Equations from the text of a problem file. The text is parsed, and never evaluated."""

import re
from collections.abc import Callable
from math import prod
from typing import Any

import sympy

from ..._base.errors import InputError
from ..._proof.dynamics.expression import FUNCTIONS, Expression, evaluate, parse
from ..shapes import MAX_STATES

# The terms that one equation may have once its brackets are multiplied out.
_MOST_TERMS = 3000
# The factors in one such term. Exact numbers grow by up to a thousand bits with each.
_MOST_FACTORS = 100
# The functions that may stand inside one another. sympy's work multiplies with each.
_DEEPEST = 5
# exp of more than this is near the end of the floats.
_LARGEST_EXPONENT = 700


def _bounded_exp(argument: Any) -> Any:
    if argument.is_number and not (argument.is_finite and abs(argument) < _LARGEST_EXPONENT):
        raise InputError(
            f"An exponential in the equations overflows: its argument is past the limit of "
            f"±{_LARGEST_EXPONENT}. Check the parameters and their units."
        )
    return sympy.exp(argument)


def _opaque_exp(of_number: Callable[[Any], Any]) -> Any:
    """A function called exp, of which sympy knows nothing until its argument is a number."""
    rule = classmethod(lambda _, argument: of_number(argument) if argument.is_number else None)
    return type("exp", (sympy.Function,), {"eval": rule})


_OUTER_EXP, _INNER_EXP = _opaque_exp(sympy.exp), _opaque_exp(_bounded_exp)


class _Functions:
    """sympy's functions, but a tower of exponentials of a number overflows before it is built."""

    sin, cos, tanh, exp = sympy.sin, sympy.cos, sympy.tanh, _bounded_exp
    log, atan, abs, min, max = sympy.log, sympy.atan, sympy.Abs, sympy.Min, sympy.Max


def read_equations(texts: Any, names: list[str]) -> list[Any]:
    """sympy expressions in symbols with these names."""
    texts = [texts] if isinstance(texts, str) else texts
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError("equations must be a list of strings, one for each state.")
    trees = [parse(text, names) for text in texts[: MAX_STATES + 1]]
    if sum(map(_terms, trees)) > _MOST_TERMS * 4 or any(_terms(t) > _MOST_TERMS for t in trees):
        raise InputError(f"An equation is past the limit of {_MOST_TERMS:,} terms.")
    if any(_depth(tree) > _DEEPEST for tree in trees):
        raise InputError(
            f"An equation is past the limit of {_DEEPEST} functions inside one another. "
            "Simplify the model."
        )
    if any(_factors(tree) > _MOST_FACTORS for tree in trees):
        raise InputError(
            f"A term is past the limit of {_MOST_FACTORS} factors. Multiply its constants out."
        )
    symbols = [sympy.Symbol(name, real=True) for name in names]
    return [opaque(evaluate(tree, symbols, sympy.Rational, _Functions)) for tree in trees]


def read_inequalities(texts: Any, names: list[str]) -> list[Any]:
    """sympy inequalities, from texts such as ``a <= b`` or ``a <= b <= c``."""
    texts, found = [texts] if isinstance(texts, str) else texts, []
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError("constraints must be a list of strings, such as 'x^2 + u^2 <= 4'.")
    for text in texts:
        parts = re.split(r"(<=?|>=?|≤|≥)", text, maxsplit=2)
        if len(parts) < 3:
            raise InputError(f"The constraint {text[:60]!r} needs a <= or a >=.")
        sides = read_equations(parts[::2], names)
        for a, sign, b in zip(sides, parts[1::2], sides[1:]):
            found.append(sympy.Le(*((a, b) if sign[0] in "<≤" else (b, a)), evaluate=False))
    return found


def opaque(e: Any, inside: bool = False) -> Any:
    """The expression with exponentials that are safe to simplify, and to put values into.

    sympy takes exp(k·x) for a polynomial of degree k in exp(x). And a function of an exponential
    costs as many digits as that has, so one `inside` a function must stay within the floats.
    """
    if not e.has(sympy.exp):
        return e
    parts = [opaque(part, inside or e.is_Function) for part in e.args]
    if isinstance(e, sympy.exp):
        return (_INNER_EXP if inside else _OUTER_EXP)(*parts)
    return e.func(*parts)


def transparent(e: Any) -> Any:
    """The expression with sympy's own exponentials again."""
    return e.replace(
        lambda part: part.func in (_OUTER_EXP, _INNER_EXP), lambda f: sympy.exp(*f.args)
    )


def _terms(tree: Expression) -> int:
    counts = [_terms(part) for part in tree[1:] if isinstance(part, tuple)]
    if tree[0] in ("power", "root"):
        return int(counts[0] ** max(int(abs(tree[2])), 1))
    return prod(counts) if tree[0] == "product" else sum(counts) or 1


def _factors(tree: Expression) -> int:
    counts = [_factors(part) for part in tree[1:] if isinstance(part, tuple)]
    if tree[0] == "power":
        return int(counts[0] * abs(tree[2]))
    return sum(counts) if tree[0] == "product" else max(counts, default=1)


def _depth(tree: Expression) -> int:
    inner = max((_depth(part) for part in tree[1:] if isinstance(part, tuple)), default=0)
    return inner + (tree[0] in (*FUNCTIONS, "root"))
