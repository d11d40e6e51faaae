"""What a user states in sympy, and the exact claims that it may mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.errors import InputError
from .._gram.frame import magnitude
from .._poly.parser import Parser, Parts, as_expression, brief
from .._proof.identity import Nonnegativity

# An irrational number is enclosed between two rationals that agree to this many digits.
_ENCLOSURE_DIGITS = 25
# Every choice of ends gets a proof of its own, so their number is limited.
_MOST_READINGS = 64
# A matrix computed in floats is symmetric only to rounding. More than this is a mistake.
_SYMMETRY_TOLERANCE = fmpq(1, 10**12)


@dataclass(frozen=True, eq=False)
class Readings:
    """The claims that a statement may mean: floats as typed, then as stored in binary.

    An irrational coefficient is read at both ends of a tiny interval. Each polynomial is affine
    in it, so the ends cover its true value. `complete` is false where that cannot be done.
    """

    claims: list[Nonnegativity]
    complete: bool
    is_irrational: bool


@dataclass(frozen=True, eq=False)
class Statement:
    """`target`, an expression or a symmetric matrix, is ≥ 0 where ge ≥ 0 and eq = 0."""

    target: Any
    ge: tuple[Any, ...] = ()
    eq: tuple[Any, ...] = ()

    @classmethod
    def of(cls, target: Any, ge: Any = (), eq: Any = ()) -> "Statement":
        """A statement from a user's arguments."""
        target = as_matrix(target, "p") if is_matrix(target) else as_expression(target, "p")
        if is_matrix(target) and (target.rows != target.cols or not target.rows):
            raise InputError(f"The matrix is {target.rows}×{target.cols}: it must be square.")
        return cls(target, _constraints(ge, "ge"), _constraints(eq, "eq"))

    @property
    def rows(self) -> int:
        """The side of the matrix, or 0 for an expression."""
        return self.target.rows if is_matrix(self.target) else 0

    def variables(self, given: Any = None) -> list[Any]:
        """The variables given, or else all symbols by name, with x2 before x10."""
        if given is not None:
            return as_symbols(given, "variables")
        found = set().union(*(e.free_symbols for e in (self.target, *self.ge, *self.eq)))
        symbols = sorted((s for s in found if s.is_Symbol), key=_natural)
        for a, b in pairwise(symbols):
            if str(a) == str(b) and not a.is_Dummy:
                raise InputError(f"Two symbols are named {a}, with different assumptions.")
        return symbols

    def read(
        self,
        variables: Sequence[Any],
        n: int,
        unknowns: Mapping[Any, int] | None = None,
        values: Mapping[Any, fmpq] | None = None,
    ) -> Readings:
        """The exact claims, in a ring of n variables: those named, and then z."""
        unknowns = unknowns or {}
        z = tuple(range(len(variables), len(variables) + self.rows))
        claims, complete = [], True
        for binary in (False, True):
            parse = Parser(variables, n, unknowns, binary=binary, values=values)
            target = _quadratic_form(self.target, parse, z) if z else parse(self.target)
            sets = [parse(g) for g in (*self.ge, *self.eq)]
            for g, parts in zip((*self.ge, *self.eq), sets):
                if any(key.free_symbols for key in parts):
                    raise InputError(
                        f"The constraint {brief(g)} holds an unknown, so its product with a "
                        "multiplier is not linear. Make the unknown the scalar of a bisection."
                    )
            constants = [_irrationals(parts) for parts in (target, *sets)]
            count = prod(2 ** len(each) for each in constants)
            complete &= count <= _MOST_READINGS and not any(constants[1 + len(self.ge) :])
            choices = [
                _corners(parts, each, complete, parse.one)
                for parts, each in zip((target, *sets), constants)
            ]
            for p, *gs in product(*choices):
                known = tuple(g[1] for g in gs)
                parts = dict(sorted((unknowns[k], q) for k, q in p.items() if k != 1))
                claims.append(
                    Nonnegativity(p[1], known[: len(self.ge)], known[len(self.ge) :], z, parts)
                )
            if not parse.ambiguous:
                break
        return Readings(claims, complete, count > 1)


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
    for k, symbol in enumerate(symbols):
        if not getattr(symbol, "is_Symbol", False):
            raise InputError(f"{name} must hold sympy symbols, but holds {brief(repr(symbol))}.")
        if symbol in symbols[:k]:
            raise InputError(f"{name} holds {symbol} twice.")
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


def _quadratic_form(matrix: Any, parse: Parser, z: Sequence[int]) -> Parts:
    entries = [[parse(entry) for entry in row] for row in matrix.tolist()]
    zero = parse.one * 0
    form: Parts = {}
    for i, j in product(range(len(z)), repeat=2):
        a, b = entries[i][j], entries[j][i]
        for key, p in a.items():
            form[key] = form.get(key, zero) + p * parse.gens[z[i]] * parse.gens[z[j]]
            if (gap := p - b.get(key, zero)) != 0 and not (
                parse.ambiguous and magnitude(gap) < _SYMMETRY_TOLERANCE * magnitude(*a.values())
            ):
                raise InputError(
                    f"The matrix is not symmetric: entry ({i}, {j}) is {brief(matrix[i, j])}, "
                    f"but entry ({j}, {i}) is {brief(matrix[j, i])}."
                )
    return form


def _split(key: Any) -> tuple[Any, Any]:
    """A key as its number and its unknown, each of which may be 1."""
    return key.as_independent(*key.free_symbols, as_Add=False) if key.free_symbols else (key, 1)


def _irrationals(parts: Parts) -> list[Any]:
    return sorted({_split(key)[0] for key in parts if not key.is_Symbol} - {1}, key=str)


def _corners(parts: Parts, constants: list[Any], every: bool, one: fmpq_mpoly) -> list[Parts]:
    """The parts by unknown, with each irrational number at either end of its interval."""
    ends = [_enclosure(constant)[: 2 if every else 1] for constant in constants]
    corners = []
    for values in product(*ends):
        value_of = dict(zip(constants, values))
        corner = {1: one * 0}
        for key, p in parts.items():
            number, unknown = (1, key) if key.is_Symbol else _split(key)
            corner[unknown] = corner.get(unknown, 0) + p * value_of.get(number, 1)
        corners.append(corner)
    return corners


def _enclosure(constant: Any) -> list[fmpq]:
    import sympy

    try:
        middle = sympy.Rational(constant.evalf(_ENCLOSURE_DIGITS + 5, strict=True))
    except (ArithmeticError, TypeError):
        raise InputError(f"The term {brief(constant)} cannot be evaluated: simplify it.") from None
    return [fmpq(middle.p, middle.q) * (1 + fmpq(sign, 10**_ENCLOSURE_DIGITS)) for sign in (-1, 1)]
