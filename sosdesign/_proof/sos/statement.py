"""What a user states in sympy, the exact claims that it may mean, and the check of them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

from flint import fmpq, fmpq_mpoly

from ..._base.errors import InputError, VerificationError
from ..._poly.parser import Parser, Parts, brief
from ..._poly.sparse import total
from .identity import Identity, Nonnegativity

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
    is_equality: bool = False

    def check(
        self, identities: Sequence[Identity], unknowns: Sequence[fmpq] = (), bound: fmpq | int = 0
    ) -> list[Identity]:
        """Prove that each reading is at least `bound` at these unknowns, by one identity each.

        The identities' own claims are not trusted: they are returned with the readings in their
        place. It raises `VerificationError` unless the statement is proved.
        """
        if not self.complete or len(identities) != len(self.claims):
            raise VerificationError("The certificate does not cover every reading of the numbers.")
        if self.is_equality and any(identity.squares for identity in identities):
            raise VerificationError("The certificate of an equality may hold no squares.")
        checked = []
        for identity, claim in zip(identities, self.claims):
            claim = claim.resolved(unknowns)
            checked.append(replace(identity, claim=replace(claim, p=claim.p - bound)))
            checked[-1].check()
        return checked


@dataclass(frozen=True, eq=False)
class Statement:
    """`target`, an expression or a symmetric matrix, is ≥ 0 where ge ≥ 0 and eq = 0.

    With `is_equality` it is zero. Its floats are then read as typed only, since no number equals
    both readings.
    """

    target: Any
    ge: tuple[Any, ...] = ()
    eq: tuple[Any, ...] = ()
    is_equality: bool = False

    @property
    def rows(self) -> int:
        """The side of the matrix, or 0 for an expression."""
        return self.target.rows if self.target.is_Matrix else 0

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
            if self.is_equality:
                return Readings(claims[:1], count == 1, is_equality=True)
            if not parse.ambiguous:
                break
        return Readings(claims, complete)


def _quadratic_form(matrix: Any, parse: Parser, z: Sequence[int]) -> Parts:
    entries = [[parse(entry) for entry in row] for row in matrix.tolist()]
    zero = parse.one * 0
    form: dict[Any, list[fmpq_mpoly]] = {}
    for i, j in product(range(len(z)), repeat=2):
        a, b = entries[i][j], entries[j][i]
        for key, p in a.items():
            form.setdefault(key, []).append(p * parse.gens[z[i]] * parse.gens[z[j]])
            if (gap := p - b.get(key, zero)) != 0 and not (
                parse.ambiguous and _largest(gap) < _SYMMETRY_TOLERANCE * _largest(*a.values())
            ):
                raise InputError(
                    f"The matrix is not symmetric: entry ({i}, {j}) is {brief(matrix[i, j])}, "
                    f"but entry ({j}, {i}) is {brief(matrix[j, i])}."
                )
    return {key: total(terms, zero) for key, terms in form.items()}


def _largest(*polynomials: fmpq_mpoly) -> fmpq:
    return max(abs(c) for p in polynomials for c in p.coeffs())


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
