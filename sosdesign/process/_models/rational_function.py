"""Exact rational functions of s, always in lowest terms."""

from typing import Any

from flint import fmpq, fmpq_poly

from ..._base.exact import rational
from ..._proof.linear.stability import is_hurwitz
from .polynomials import series, valuation


class Ratio:
    """num/den, with a monic denominator. Numbers mix in, and floats are taken exactly."""

    __array_ufunc__ = None

    def __init__(self, num: Any, den: Any = 1) -> None:
        num, den = (p if isinstance(p, fmpq_poly) else fmpq_poly([rational(p)]) for p in (num, den))
        common = num.gcd(den) * den.leading_coefficient()
        self.num: fmpq_poly = num // common
        self.den: fmpq_poly = den // common

    def __add__(self, other: Any) -> "Ratio":
        other = _lift(other)
        return Ratio(self.num * other.den + other.num * self.den, self.den * other.den)

    def __mul__(self, other: Any) -> "Ratio":
        other = _lift(other)
        return Ratio(self.num * other.num, self.den * other.den)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Ratio":
        return self * -1

    def __sub__(self, other: Any) -> "Ratio":
        return self + -other

    def __rsub__(self, other: Any) -> "Ratio":
        return -self + other

    def __truediv__(self, other: Any) -> "Ratio":
        return self * _lift(other) ** -1

    def __rtruediv__(self, other: Any) -> "Ratio":
        return self**-1 * other

    def __pow__(self, power: int) -> "Ratio":
        num, den = (self.num, self.den) if power >= 0 else (self.den, self.num)
        return Ratio(num ** abs(power), den ** abs(power))

    def __bool__(self) -> bool:
        return not self.num.is_zero()

    def __call__(self, s: Any) -> fmpq:
        return self.num(rational(s)) / self.den(rational(s))

    @property
    def integrators(self) -> int:
        """The order of the pole at the origin."""
        return valuation(self.den)

    @property
    def is_proper(self) -> bool:
        return bool(self.num.degree() <= self.den.degree())

    @property
    def is_stable(self) -> bool:
        """Proper, with every pole in the open left half plane."""
        return self.is_proper and is_hurwitz(self.den)

    @property
    def is_unit(self) -> bool:
        """Stable, with a stable inverse."""
        return bool(self) and self.is_stable and (1 / self).is_stable

    def laurent(self, order: int, terms: int) -> fmpq_poly:
        """The first terms of the power series of s^order times this function."""
        poles = self.integrators
        return series(self.num.left_shift(order - poles), self.den.right_shift(poles), terms)


def _lift(value: Any) -> Ratio:
    return value if isinstance(value, Ratio) else Ratio(value)
