"""Ranges of parameters as vertices whose hull covers every value in them.

Each term is a function of the variables times factors that hold only parameters. Every distinct
factor, such as R or 1/(R + r), is let run through its own interval. The equations are affine in
each, so the corners of those intervals span every plant, whatever the factors' own shapes.
"""

from functools import partial, reduce
from itertools import product
from operator import add, mul
from typing import Any

import numpy as np
import sympy
from mpmath import iv

from ..._base.errors import InputError
from ..uncertainty import check_vertex_count
from .terms import plain
from .text import opaque, transparent

# Each interval is widened by this share of its ends, which is far above the rounding of a vertex.
_WIDER = 1e-12
_INNER = 7
_LARGEST = float(np.finfo(float).max)


def _extreme(pick: Any, *parts: Any) -> Any:
    return iv.mpf([pick(part.a for part in parts), pick(part.b for part in parts)])


# mpmath has other functions that take an interval, but some of them do not enclose their values.
_FUNCTIONS = {sympy.sin: iv.sin, sympy.cos: iv.cos, sympy.tan: iv.tan}
_FUNCTIONS |= {sympy.exp: iv.exp, sympy.log: iv.log}
_FUNCTIONS |= {sympy.Abs: abs, sympy.atan: lambda x: iv.atan2(x, 1)}
_FUNCTIONS |= {kind: partial(_extreme, pick) for kind, pick in ((sympy.Min, min), (sympy.Max, max))}
_FUNCTIONS[sympy.tanh] = lambda x: 1 - 2 / (iv.exp(2 * x) + 1)


class _Inside(Exception):
    """A parameter stands inside a function of the variables."""


def corners(
    rows: list[Any], variables: list[Any], ranges: dict[Any, Any], needed: bool = True
) -> list[list[Any]]:
    """The right-hand sides at each corner, if they are needed and any corners span the ranges."""
    if unused := [p.name for p in ranges if not any(row.has(p) for row in rows)]:
        raise InputError(f"ranges has {unused[0]}, which the equations do not depend on.")
    try:
        return _corners(rows, variables, ranges) if needed else []
    except _Inside:
        return []


def _corners(rows: list[Any], variables: list[Any], ranges: dict[Any, Any]) -> list[list[Any]]:
    """The right-hand sides at each corner. `ranges` maps symbols to their least and most."""
    factors: dict[Any, Any] = {}

    def lifted(factor: Any) -> Any:
        if not factor.has(*ranges):
            return factor
        if factor.has(*variables):
            raise _Inside
        return factors.setdefault(factor, sympy.Dummy())

    def separated(term: Any) -> tuple[Any, ...]:
        # Expanding multiplies a denominator out, so what it has in common is taken out again.
        return sympy.Mul.make_args(sympy.factor_terms(term))

    def whole(e: Any) -> Any:
        # Expanding would split a fraction's whole power off, and with it a factor of an input.
        is_split = e.exp.is_Rational and not e.exp.is_Integer and abs(e.exp) > 1
        return (
            e.base ** sympy.Float(e.exp, 17) if is_split and e.has(*variables[len(rows) :]) else e
        )

    rows = [row.replace(lambda e: e.is_Pow, whole) for row in rows]
    lifts = [
        sympy.Add(*(
            sympy.Mul(*(lifted(factor) for factor in separated(term)))
            for term in sympy.Add.make_args(sympy.expand(transparent(row), power_exp=False))
        ))
        for row in rows
    ]  # fmt: skip
    if unused := [p.name for p in ranges if not any(factor.has(p) for factor in factors)]:
        raise InputError(f"ranges has {unused[0]}, which the equations do not depend on.")
    check_vertex_count(2 ** len(factors))
    ends = [_ends(factor, ranges) for factor in factors]
    values = (dict(zip(factors.values(), corner)) for corner in product(*ends))
    return [[opaque(row).xreplace(corner) for row in lifts] for corner in values]


def spread(ranges: dict[str, Any], most: int) -> list[dict[str, float]]:
    """Values of the parameters: corners of their ranges, and a Latin hypercube within them."""
    if not ranges:
        return []
    rng, ends = np.random.default_rng(0), list(ranges.values())
    inner = [rng.permutation(np.linspace(a, b, _INNER + 2)[1:-1]) for a, b in ends]
    outer = np.transpose([rng.choice(span, most) for span in ends]).tolist()
    # Each end of each range is among them.
    outer[:2] = np.transpose(ends).tolist()
    outer = [*product(*ends)] if 2 ** len(ends) <= most else outer
    return [dict(zip(ranges, point)) for point in (*outer, *np.transpose(inner).tolist())]


def _ends(factor: Any, ranges: dict[Any, Any]) -> list[Any]:
    """The least and the most of a factor, by interval arithmetic."""

    def interval(e: Any) -> Any:
        if e in ranges:
            return iv.mpf(list(ranges[e]))
        if e.is_number:
            return iv.mpf(float(e))
        parts = [interval(a) for a in e.args]
        if e.is_Add or e.is_Mul:
            return reduce(add if e.is_Add else mul, parts)
        # A function of a number, or a power to it, costs as many digits as the number has.
        if any(_LARGEST < abs(end) < iv.inf for end in (parts[-1].a, parts[-1].b)):
            raise OverflowError
        if e.is_Pow:
            return parts[0] ** (int(e.exp) if e.exp.is_Integer else parts[1])
        return _FUNCTIONS[type(e)](*parts)

    try:
        span = interval(factor)
        span = span if isinstance(span, iv.mpf) else iv.mpf("inf")
        ends = np.array([float(span.a), float(span.b)])
    except (KeyError, ArithmeticError, TypeError, ValueError):
        ends = np.array([np.nan])
    if not np.isfinite(ends).all():
        raise InputError(
            f"No vertices can cover the term {plain(factor)}: it has no finite bounds that we can "
            "find over the ranges. Narrow them, or make the whole term one parameter."
        )
    return [sympy.Rational(end) for end in ends + _WIDER * np.abs(ends) * [-1, 1]]
