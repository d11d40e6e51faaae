"""Certificates that need no solver, and certificates made from others."""

from dataclasses import replace
from typing import Any

from flint import fmpq, fmpq_mpoly

from ..._poly import times
from ..._poly.parser import Parser
from ..._proof.sos.identity import Identity, Nonnegativity, single_square
from ..._proof.sos.statement import Statement

_MOST_SQUARES = 2000


def trivial(claim: Nonnegativity, squares: list[tuple[fmpq, fmpq_mpoly]]) -> Identity:
    """The identity p = Σ weight·b²."""
    kept = (single_square(b, weight) for weight, b in squares if weight and b != 0)
    return Identity(claim, tuple(kept), (claim.p * 0,) * len(claim.eq))


def as_written(statement: Statement, variables: list[Any], claim: Nonnegativity) -> Identity | None:
    """The certificate of one reading, if the statement is written as a sum of squares."""
    for binary in () if statement.rows else (False, True):
        squares = _written_squares(statement.target, Parser(variables, claim.n, binary=binary))
        if squares is not None and (identity := trivial(claim, squares)).residual() == 0:
            return identity
    return None


def _written_squares(term: Any, parse: Parser) -> list[tuple[fmpq, fmpq_mpoly]] | None:
    """The weights and the squares of an expression that is written as a sum of squares."""
    if term.is_Rational or term.is_Float:
        value = sum((c for p in parse(term).values() for c in p.coeffs()), fmpq(0))
        return [(value, parse.one)] if value >= 0 else None
    if term.is_Pow and term.exp.is_Integer and term.exp > 0 and term.exp % 2 == 0:
        parts = parse(term.base)
        half = sum(parts.values(), parse.one * 0) ** int(term.exp // 2)
        return [(fmpq(1), half)] if all(key == 1 for key in parts) else None
    if not (term.is_Add or term.is_Mul):
        return None
    total = [] if term.is_Add else [(fmpq(1), parse.one)]
    for argument in term.args:
        own = _written_squares(argument, parse)
        if own is None or (term.is_Mul and len(own) * len(total) > _MOST_SQUARES):
            return None
        if term.is_Add:
            total += own
        else:
            total = [(v * w, a * b) for v, a in total for w, b in own]
    return total


def square_factor(p: fmpq_mpoly) -> fmpq_mpoly:
    """The q of highest degree whose square divides p."""
    q = p**0
    for factor, power in p.factor_squarefree()[1]:
        q *= factor ** (power // 2)
    return q


def times_square(identity: Identity, q: fmpq_mpoly) -> Identity:
    """From a certificate of p, one of q²·p."""
    return Identity(
        replace(identity.claim, p=identity.claim.p * q * q),
        tuple(replace(square, basis=times(q, square.basis)) for square in identity.squares),
        tuple(t * q * q for t in identity.multipliers),
    )


def plus_square(identity: Identity, weight: fmpq, b: fmpq_mpoly) -> Identity:
    """From a certificate of p, one of p + weight·b²."""
    claim = replace(identity.claim, p=identity.claim.p + weight * b * b)
    extra = trivial(claim, [(weight, b)]).squares
    return Identity(claim, identity.squares + extra, identity.multipliers)


def on_empty_set(empty: Identity, claim: Nonnegativity) -> Identity:
    """From a certificate of −1, one of any p: 4p = (p + 1)² − (p − 1)²."""
    found = plus_square(times_square(empty, (claim.p - 1) / 2), fmpq(1, 4), claim.p + 1)
    return replace(found, claim=claim)
