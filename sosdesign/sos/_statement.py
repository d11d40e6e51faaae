"""A user's arguments, as a statement and its variables."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._poly.parser import as_expression, brief, check_real
from .._proof.sos.statement import Statement


def as_statement(target: Any, ge: Any = (), eq: Any = ()) -> Statement:
    """The statement that an expression or a square matrix is nonnegative on a set."""
    target = as_matrix(target, "p") if is_matrix(target) else as_expression(target, "p")
    if is_matrix(target) and (target.rows != target.cols or not target.rows):
        raise InputError(f"The matrix is {target.rows}×{target.cols}: it must be square.")
    return Statement(target, _constraints(ge, "ge"), _constraints(eq, "eq"))


def variables_in(statement: Statement, given: Any = None) -> list[Any]:
    """The variables given, or else all symbols by name, with x2 before x10."""
    if given is not None:
        return as_symbols(given, "variables")
    parts = (statement.target, *statement.ge, *statement.eq)
    found = set().union(*(part.free_symbols for part in parts))
    symbols = sorted((s for s in found if s.is_Symbol), key=_natural)
    for a, b in pairwise(symbols):
        if a.name == b.name and not (a.is_Dummy or b.is_Dummy):
            raise InputError(f"Two symbols are named {a}, with different assumptions.")
    return symbols


def is_matrix(value: Any) -> bool:
    """Whether an argument is a matrix, a vector or a list, and not one expression."""
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return listed or bool(getattr(value, "is_Matrix", False))


def as_matrix(value: Any, name: str) -> Any:
    """A sympy matrix from one, or from nested lists or an array. A flat list is a column."""
    import sympy

    if hasattr(value, "as_explicit"):
        value = value.as_explicit()
    value = value.tolist() if hasattr(value, "tolist") else value
    rows = [row if is_matrix(row) else [row] for row in (value if is_matrix(value) else [value])]
    if len({len(row) for row in rows}) > 1:
        raise InputError(f"{name} is ragged: its rows must have equal lengths.")
    return sympy.ImmutableMatrix([[as_expression(e, name) for e in row] for row in rows])


def as_symbols(value: Any, name: str) -> list[Any]:
    """Distinct sympy symbols, from one or from several."""
    several = is_matrix(value) or (isinstance(value, Iterable) and not isinstance(value, str))
    if isinstance(value, set | frozenset):
        value = sorted(value, key=_natural)
    symbols = list(value) if several else [value]
    seen = set()
    for symbol in symbols:
        if not getattr(symbol, "is_Symbol", False):
            raise InputError(f"{name} must hold sympy symbols, but holds {brief(repr(symbol))}.")
        if symbol in seen:
            raise InputError(f"{name} holds {symbol} twice.")
        check_real(symbol)
        seen.add(symbol)
    return symbols


def _natural(symbol: Any) -> tuple[list[Any], int]:
    pieces = enumerate(re.split(r"([0-9]+)", str(symbol)))
    return [int(text) if k % 2 else text for k, text in pieces], getattr(symbol, "dummy_index", 0)


def _constraints(value: Any, name: str) -> tuple[Any, ...]:
    """Expressions from a list of them, from one alone, or from relations such as x <= 1."""
    if getattr(getattr(value, "is_Matrix", False) and value, "cols", 1) > 1 and value.rows > 1:
        raise InputError(f"{name} takes scalar constraints, but is a matrix.")
    several = is_matrix(value) or (isinstance(value, Iterable) and not isinstance(value, str))
    found = []
    for k, entry in enumerate(() if value is None else value if several else [value]):
        if getattr(entry, "is_Relational", False):
            if entry.rel_op not in (("==",) if name == "eq" else (">=", "<=")):
                kind = "equalities" if name == "eq" else "inequalities with >= or <="
                raise InputError(f"{name} takes {kind}, but holds {brief(entry)}.")
            entry = difference(entry)
        found.append(as_expression(entry, f"{name}[{k}]"))
    return tuple(found)


def difference(relation: Any) -> Any:
    """The greater side of a relation less the other, with no floats added up by sympy."""
    import sympy

    a, b = relation.args if relation.rel_op in ("==", ">=") else relation.args[::-1]
    return sympy.Add(a, sympy.Mul(-1, b, evaluate=False), evaluate=False)
