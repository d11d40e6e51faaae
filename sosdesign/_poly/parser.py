"""From a sympy expression to exact polynomials, with no rounding and no `expand`."""

from collections.abc import Mapping, Sequence
from math import comb
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.errors import InputError
from .exact import exact_variables
from .sparse import total
from .symbolic import exact_number

# A sum Σ key · polynomial. A key is 1, an unknown, an irrational number, or such a number times
# an unknown.
Parts = dict[Any, fmpq_mpoly]

# Far above what a semidefinite program can hold, and refused before they cost time.
MAX_DEGREE = 400
_MAX_TERMS = 2_000_000


def as_expression(value: Any, name: str) -> Any:
    """A number or a sympy expression. Text is refused, because sympy would run it as Python."""
    import sympy

    if isinstance(value, str | bytes):
        raise InputError(f"{name} is text, which is never evaluated: pass a sympy expression.")
    if isinstance(value, sympy.Poly):
        return value.as_expr()
    try:
        expression = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr) or expression.is_Matrix:
        raise InputError(f"{name} must be a sympy expression or a number, but is {brief(value)}.")
    return expression


def brief(term: Any) -> str:
    """A term, cut to a length that suits a message."""
    text = str(term)
    return text if len(text) <= 80 else f"{text[:77]}..."


def check_real(symbol: Any) -> None:
    """Refuse a symbol that was declared to be something other than a real number."""
    if not symbol.is_commutative:
        declared = "not to commute"
    elif symbol.is_real is False or (symbol.is_complex and not symbol.is_real):
        declared = "complex" if symbol.is_real is None else "not to be real"
    else:
        return
    raise InputError(
        f"The symbol {symbol} was declared {declared}, but a proof is about real variables only. "
        "Declare it with real=True, or write a complex one as its real and imaginary parts."
    )


def _is_whole(number: Any) -> bool:
    from sympy import Rational

    return (
        bool(abs(number) > 2**53 or Rational(number).q == 1) if number.is_Float else number.q == 1
    )


class Parser:
    """Reads expressions as polynomials in `variables` that are affine in `unknowns`.

    The ring has n variables, of which the named ones come first. A float stands for the decimal
    that prints as it, or with `binary` for its exact value. `ambiguous` turns true at the first
    float for which the two differ. `values` gives numbers for further symbols.
    """

    def __init__(
        self,
        variables: Sequence[Any],
        n: int,
        unknowns: Any = (),
        *,
        binary: bool = False,
        values: Mapping[Any, fmpq] | None = None,
    ) -> None:
        from sympy import S

        for symbol in variables:
            check_real(symbol)
        self.gens = exact_variables(n)
        self.one = self.gens[0] ** 0
        self.ambiguous = False
        self._plain = S.One
        self._symbols = dict(zip(variables, self.gens))
        self._symbols |= {symbol: self.one * value for symbol, value in (values or {}).items()}
        self._unknowns, self._binary = unknowns, binary

    def __call__(self, term: Any) -> Parts:
        """The parts of an expression, without those that are zero."""
        try:
            return {key: p for key, p in self._read(term).items() if p != 0}
        except RecursionError:
            raise InputError("An expression is nested too deeply: expand it first.") from None

    def _read(self, term: Any) -> Parts:
        if term.is_Rational:
            return {self._plain: self.one * fmpq(term.p, term.q)}
        if term.is_Float:
            return {self._plain: self.one * self._float(term)}
        if term.is_Symbol:
            return self._symbol(term)
        if term.is_Add:
            summands: dict[Any, list[fmpq_mpoly]] = {}
            for argument in term.args:
                for key, p in self._read(argument).items():
                    summands.setdefault(key, []).append(p)
            return {key: total(rest, first) for key, (first, *rest) in summands.items()}
        if term.is_Mul:
            product = self._read(term.args[0])
            for argument in term.args[1:]:
                product = self._times(product, self._read(argument), term)
            return product
        if term.is_Pow and term.exp.is_Number and term.exp.is_finite and _is_whole(term.exp):
            power = self._power(self(term.base), int(term.exp), term)
            if power is not None:
                return power
        if term.is_Derivative and (done := term.doit()) != term:
            return self._read(done)
        if term.is_number:
            if not term.evalf().is_Float:
                raise InputError(f"The term {brief(term)} is not a finite real number.")
            floats = [atom for atom in term.atoms() if atom.is_Float]
            if floats:
                return self._read(term.xreplace({f: exact_number(self._float(f)) for f in floats}))
            return {term: self.one}
        raise InputError(f"The term {brief(term)} is not a polynomial.")

    def _symbol(self, symbol: Any) -> Parts:
        if symbol in self._symbols:
            return {self._plain: self._symbols[symbol]}
        if symbol in self._unknowns:
            return {symbol: self.one}
        twin = any(str(symbol) == str(other) for other in (*self._symbols, *self._unknowns))
        hint = " Another symbol has the same name, but other assumptions." if twin else ""
        raise InputError(f"The symbol {symbol} was never declared.{hint}")

    def _float(self, number: Any) -> fmpq:
        from sympy import Rational

        exact = Rational(number)
        is_double = number._prec <= 53 and np.isfinite(float(number)) and float(number) != 0
        typed = Rational(repr(float(number)) if is_double else str(number))
        self.ambiguous |= typed != exact
        value = exact if self._binary else typed
        return fmpq(value.p, value.q)

    def _times(self, left: Parts, right: Parts, term: Any) -> Parts:
        product: Parts = {}
        for a, p in left.items():
            for b, q in right.items():
                if a.free_symbols and b.free_symbols:
                    raise InputError(
                        f"The term {brief(term)} is not linear in the unknowns: it holds "
                        f"{a * b}. Fix one factor, or make it the scalar of a bisection."
                    )
                self._check_size(p.total_degree() + q.total_degree(), len(p) * len(q), term)
                if a is self._plain or b is self._plain:
                    key, pq = b if a is self._plain else a, p * q
                else:
                    factor, key = (a * b).as_coeff_Mul(rational=True)
                    pq = p * q * fmpq(factor.p, factor.q)
                product[key] = product[key] + pq if key in product else pq
        return product

    def _power(self, base: Parts, power: int, term: Any) -> Parts | None:
        """A whole power, or None if it divides by something that is no rational number."""
        if set(base) <= {self._plain}:
            p = base.get(self._plain, self.one * 0)
            self._check_size(max(p.total_degree(), 1) * abs(power), 0, term)
            if power >= 0:
                self._check_size(p.total_degree() * power, comb(len(p) + power, power), term)
                return {self._plain: p**power}
            if p.total_degree() == 0:
                return {self._plain: self.one * p.coeffs()[0] ** power}
        if power < 0:
            return None
        self._check_size(power, 0, term)
        result = {self._plain: self.one}
        for _ in range(power):
            result = self._times(result, base, term)
        return result

    def _check_size(self, degree: int, terms: int, term: Any) -> None:
        if degree > MAX_DEGREE:
            raise InputError(
                f"The term {brief(term)} is too large: its degree is {degree}, and the limit is "
                f"{MAX_DEGREE}. Lower the degree."
            )
        if terms > _MAX_TERMS:
            terms = min(terms, comb(len(self.gens) + int(degree), len(self.gens)))
        if terms > _MAX_TERMS:
            raise InputError(
                f"The term {brief(term)} is too large for memory: it has up to {terms:,} "
                "monomials. Lower the degree or the number of variables."
            )
