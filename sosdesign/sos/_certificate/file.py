"""The file format of a certificate. Nothing in a file is trusted or evaluated."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpz

from ..._base.errors import InputError
from ..._base.files import MAX_BYTES, MAX_VALUES, PathLike, write_json
from ..._base.records import check_header, fields, integral
from ..._poly import exact_variables, vector
from ..._poly.sparse import Monomial, from_terms, sparse_terms
from ..._proof.sos.identity import Identity, Nonnegativity, WeightedSquare
from .limits import MAX_DEGREE, MAX_DIGITS, MAX_FACTORS, MAX_SIDE, MAX_VARIABLES, Budget

FORMAT = "sosdesign-certificate"
# Version 1 gives a monomial an exponent for every variable, and version 2 only for its own.
VERSION = 2
_NUMBER = re.compile(r"(-?[0-9]+)(?:/([0-9]+))?")


def write(path: PathLike, names: list[str], identities: Sequence[Identity]) -> None:
    """Save identities in the earliest version whose limits they keep."""
    # Two of sympy's dummies may share a name.
    counts = Counter(names)
    names = [f"{name}_{k}" if counts[name] > 1 else name for k, name in enumerate(names)]
    for version in (1, 2) if len(names) <= MAX_VARIABLES[1] else (2,):
        data: dict[str, Any] = {"format": FORMAT, "version": version, "variables": names}
        data["identities"] = [_encode(identity, version) for identity in identities]
        text = json.dumps(data)
        try:
            if len(text) + 100 > MAX_BYTES or sum(map(text.count, ",[{")) > MAX_VALUES:
                raise InputError("it is past the limits on a file's size.")
            decode(data)
        except InputError as error:
            fault = error
        else:
            return write_json(path, data)
    raise InputError(f"The certificate is not saved, as it would not open: {fault}")


def _encode(identity: Identity, version: int) -> dict[str, Any]:
    def terms(p: fmpq_mpoly) -> list[Any]:
        if version == 1:
            return [[str(c), list(map(int, row))] for row, c in p.terms()]
        return [[str(c), list(map(list, m))] for m, c in sparse_terms(p)]

    return {
        "polynomial": terms(identity.claim.p),
        "ge": [terms(g) for g in identity.claim.ge],
        "eq": [terms(h) for h in identity.claim.eq],
        "multipliers": [terms(t) for t in identity.multipliers],
        "blocks": [
            {
                "factors": list(square.factors),
                "basis": [terms(b) for b in square.basis],
                "gram": [[str(entry) for entry in row[i:]] for i, row in enumerate(square.gram)],
            }
            for square in identity.squares
        ],
    }


def decode(data: dict[str, Any]) -> tuple[list[str], list[Identity]]:
    """The variables' names and the identities of a file. They are yet to be checked."""
    check_header(data, FORMAT, VERSION)
    keys = ("format", "version", "variables", "identities")
    _, version, names, entries = fields(data, "The file", *keys)
    _list(names, "variables", 1, MAX_VARIABLES[version])
    if not all(isinstance(name, str) and 0 < len(name) <= 200 for name in names):
        raise InputError("variables must hold names, of 1 to 200 characters.")
    if len(set(names)) < len(names):
        raise InputError("variables holds a name twice.")
    reader = _Decoder(len(names), version)
    entries = _list(entries, "identities", 1)
    return names, [reader.identity(entry, f"identities[{k}]") for k, entry in enumerate(entries)]


class _Decoder:
    def __init__(self, n: int, version: int) -> None:
        self._n, self._version, self._budget = n, version, Budget(n)
        self._ring = exact_variables(n)[0].context()

    def identity(self, data: Any, name: str) -> Identity:
        keys = ("polynomial", "ge", "eq", "multipliers", "blocks")
        p, ge, eq, multipliers, blocks = fields(data, name, *keys)
        self._budget.start_identity()
        ge, eq = self._polynomials(ge, f"{name}.ge"), self._polynomials(eq, f"{name}.eq")
        claim = Nonnegativity(self._polynomial(p, f"{name}.polynomial"), ge, eq)
        multipliers = self._polynomials(multipliers, f"{name}.multipliers", len(eq), len(eq))
        squares = [
            self._square(block, f"{name}.blocks[{k}]", len(ge))
            for k, block in enumerate(_list(blocks, f"{name}.blocks"))
        ]
        identity = Identity(claim, tuple(squares), multipliers)
        self._budget.charge_check(identity)
        return identity

    def _square(self, data: Any, name: str, inequalities: int) -> WeightedSquare:
        factors, basis, rows = fields(data, name, "factors", "basis", "gram")
        factors = list(map(integral, _list(factors, f"{name}.factors", 0, MAX_FACTORS)))
        if not all(type(i) is int and 0 <= i < inequalities for i in factors):
            raise InputError(f"{name}.factors must hold positions in ge, counted from 0.")
        basis = self._polynomials(basis, f"{name}.basis", 1, MAX_SIDE)
        side = len(basis)
        gram = np.empty((side, side), object)
        for i, row in enumerate(_list(rows, f"{name}.gram", side, side)):
            where = f"{name}.gram[{i}]"
            entries = _list(row, where, side - i, side - i)
            gram[i, i:] = gram[i:, i] = [self._number(entry, where) for entry in entries]
        return WeightedSquare(vector(basis), gram, tuple(factors))

    def _polynomials(self, data: Any, name: str, *bounds: int) -> tuple[fmpq_mpoly, ...]:
        entries = enumerate(_list(data, name, *bounds))
        return tuple(self._polynomial(entry, f"{name}[{k}]") for k, entry in entries)

    def _polynomial(self, data: Any, name: str) -> fmpq_mpoly:
        self._budget.charge_object()
        terms = {}
        for term in _list(data, name):
            coefficient, row = _list(term, f"A term of {name}", 2, 2)
            if (monomial := self._monomial(row, f"A monomial of {name}")) in terms:
                raise InputError(f"{name} holds the monomial {row} twice.")
            terms[monomial] = self._number(coefficient, name)
        self._budget.charge_terms(terms)
        # flint rescales all earlier terms at each new denominator, so it is handed integers.
        common = reduce(fmpz.lcm, (c.q for c in terms.values()), fmpz(1))
        whole = ((m, c.p * (common // c.q)) for m, c in terms.items())
        return from_terms(whole, self._ring) / common

    def _monomial(self, data: Any, name: str) -> Monomial:
        if self._version == 1:
            pairs: Any = enumerate(map(integral, _list(data, name, self._n, self._n)))
        else:
            pairs = (
                map(integral, _list(each, f"{name}'s pair", 2, 2)) for each in _list(data, name)
            )
        powers: dict[int, int] = {}
        for i, e in pairs:
            if type(i) is not int or not 0 <= i < self._n or i in powers:
                raise InputError(f"{name} must hold distinct positions in variables, from 0.")
            powers[i] = e if type(e) is int and e >= 0 else MAX_DEGREE + 1
        if sum(powers.values()) > MAX_DEGREE:
            raise InputError(
                f"{name} must have exponents that are whole numbers from 0, with a sum of at most "
                f"{MAX_DEGREE}."
            )
        return tuple(sorted((i, e) for i, e in powers.items() if e))

    def _number(self, text: Any, name: str) -> fmpq:
        if isinstance(text, str) and len(text) > MAX_DIGITS:
            raise InputError(f"{name} holds a number of more than {MAX_DIGITS:,} digits.")
        match = _NUMBER.fullmatch(text) if isinstance(text, str) else None
        if match is None or (denominator := fmpz(match[2] or "1")) == 0:
            raise InputError(
                f'{name} holds {json.dumps(text)[:40]}, where a number such as "-3/4" must stand, '
                "in quotes."
            )
        number = fmpq(fmpz(match[1]), denominator)
        self._budget.charge_number(number)
        return number


def _list(data: Any, name: str, least: int = 0, most: int = MAX_VALUES) -> list[Any]:
    if not isinstance(data, list):
        raise InputError(f"{name} must be a list, in brackets.")
    if not least <= len(data) <= most:
        limit = f"{least}" if least == most else f"{least} to {most:,}"
        raise InputError(f"{name} has {len(data):,} entries, but must have {limit}.")
    return data
