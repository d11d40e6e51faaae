"""Interval arithmetic on arrays, rounded outward, so that thousands of cells are checked at once.

Sums and products are IEEE's, widened by more than their rounding. Every other function comes from
Arb. What is not defined on a whole interval, or overflows, becomes NaN, and fails every test.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from flint import arb

from ..._base.arrays import Array
from ..._base.exact import as_floats

# Four roundings of a float. A product is also widened by a number far above any underflow.
_ROUNDING, _TINY = 2.0**-51, 1e-150
_SHARE_OF_PERIOD = 1e-9


class Interval:
    """The numbers from `low` to `high`, entry by entry. A float or an array stands for itself."""

    # Arrays leave their arithmetic with an interval to this class.
    __array_ufunc__ = None

    def __init__(self, low: Any, high: Any = None) -> None:
        self.low = np.asarray(low, float)
        self.high = self.low if high is None else np.asarray(high, float)

    @classmethod
    def of(cls, value: Any) -> Self:
        """An interval, floats, or rationals with their rounding."""
        if isinstance(value, Interval):
            return cls(value.low, value.high)
        if getattr(value, "dtype", None) == np.dtype(object):
            return cls._outward(floats := as_floats(value), floats, _TINY)
        return cls(value)

    @classmethod
    def about(cls, centre: Any, radius: Any) -> Self:
        """centre ± radius."""
        return cls._outward(centre - radius, centre + radius)

    @classmethod
    def joined(cls, parts: Sequence[Any], axis: int = -1) -> Self:
        """The parts end to end along an axis, which counts from the last. The others broadcast."""
        own = [cls.of(part) for part in parts]
        shapes = [(*p.shape[:axis], 1, *p.shape[axis:][1:]) for p in own]
        shape = [*np.broadcast_shapes(*shapes)]

        def spread(array: Array) -> Array:
            shape[axis] = array.shape[axis]
            return np.broadcast_to(array, shape)

        ends = zip(*((spread(p.low), spread(p.high)) for p in own))
        return cls(*(np.concatenate(each, axis) for each in ends))

    @classmethod
    def _outward(cls, low: Array, high: Array, tiny: float = 0.0) -> Self:
        return cls(low - (abs(low) * _ROUNDING + tiny), high + (abs(high) * _ROUNDING + tiny))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its arrays."""
        return self.low.shape

    @property
    def mid(self) -> Array:
        """A float near the middle."""
        return self.low / 2 + self.high / 2

    @property
    def radius(self) -> Array:
        """A bound on the distance from `mid`."""
        return np.maximum(self.high - (mid := self.mid), mid - self.low) * (1 + _ROUNDING)

    @property
    def size(self) -> Array:
        """The largest absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def T(self) -> Self:
        """Each matrix transposed."""
        return type(self)(self.low.swapaxes(-1, -2), self.high.swapaxes(-1, -2))

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.low[index], self.high[index])

    def where(self, test: Any, other: Any) -> Self:
        """Itself where the test holds, and the other elsewhere."""
        other = self.of(other)
        return type(self)(
            np.where(test, self.low, other.low), np.where(test, self.high, other.high)
        )

    def hull(self, other: Any) -> Self:
        """The least interval that holds both."""
        other = self.of(other)
        return type(self)(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def hull_along(self, axis: int) -> Self:
        """The same for all entries along an axis."""
        return type(self)(self.low.min(axis), self.high.max(axis))

    def within(self, other: "Interval") -> Self:
        """The better of two enclosures of one number. One that is NaN says nothing."""
        return type(self)(np.fmax(self.low, other.low), np.fmin(self.high, other.high))

    def __neg__(self) -> Self:
        return type(self)(-self.high, -self.low)

    def __add__(self, other: Any) -> Self:
        other = self.of(other)
        return self._outward(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Any) -> Self:
        return self + -self.of(other)

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __mul__(self, other: Any) -> Self:
        other = self.of(other)
        a, b = self.low * other.low, self.high * other.low
        low, high = np.minimum(a, b), np.maximum(a, b)
        if other.high is not other.low:
            a, b = self.low * other.high, self.high * other.high
            low, high = np.minimum(low, np.minimum(a, b)), np.maximum(high, np.maximum(a, b))
        return self._outward(low, high, _TINY)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Self:
        other = self.of(other)
        other = other.where((other.low > 0) | (other.high < 0), np.nan)
        return self * self._outward(1 / other.high, 1 / other.low, _TINY)

    def __rtruediv__(self, other: Any) -> Self:
        return self.of(other) / self

    def __matmul__(self, other: Any) -> Self:
        """By midpoints and radii, with Higham's bound on the rounding of a sum of products."""
        other = self.of(other)
        A, B, rounding = self.mid, other.mid, (self.shape[-1] + 4) * _ROUNDING
        radius = abs(A) @ (other.radius + rounding * abs(B))
        radius = radius + self.radius @ (abs(B) + other.radius)
        return self.about(A @ B, radius * (1 + rounding) + _TINY)

    def __rmatmul__(self, other: Any) -> Self:
        return self.of(other) @ self

    def total(self) -> Self:
        """The sum along the last axis."""
        return (self[..., None, :] @ np.ones((self.shape[-1], 1)))[..., 0, 0]

    def norm(self) -> Array:
        """A bound on the length of each vector along the last axis."""
        return np.sqrt(self.power(2).total().high) * (1 + _ROUNDING)

    def __abs__(self) -> Self:
        return type(self)(np.maximum(np.maximum(self.low, -self.high), 0.0), self.size)

    def min(self, other: "Interval") -> Self:
        """The lesser of two numbers."""
        return type(self)(np.minimum(self.low, other.low), np.minimum(self.high, other.high))

    def max(self, other: "Interval") -> Self:
        """The greater."""
        return -(-self).min(-other)

    def power(self, k: int) -> Self:
        """A whole power."""
        if k <= 0:
            return 1 / self.power(-k) if k else self * 0 + 1
        base = self if k % 2 else abs(self)
        low, high = base.low, base.high
        for _ in range(k - 1):
            low, high = low * base.low, high * base.high
        result = self._outward(
            low - abs(low) * k * _ROUNDING, high + abs(high) * k * _ROUNDING, _TINY
        )
        return result if k % 2 else result.max(self.of(0.0))

    def __pow__(self, p: float) -> Self:
        """A real power, of a number that is not negative."""
        own = self.where(self.low > 0 if p < 0 else self.low >= 0, np.nan)
        return own._at_ends("__pow__", p).max(self.of(0.0))

    def exp(self) -> Self:
        """The exponential."""
        return self._at_ends("exp")

    def log(self) -> Self:
        """The natural logarithm."""
        return self.where(self.low > 0, np.nan)._at_ends("log")

    def tanh(self) -> Self:
        """The hyperbolic tangent."""
        return self._at_ends("tanh")

    def atan(self) -> Self:
        """The inverse tangent."""
        return self._at_ends("atan")

    def sin(self) -> Self:
        """The sine."""
        return self._wave("sin", 0.25)

    def cos(self) -> Self:
        """The cosine."""
        return self._wave("cos", 0.0)

    def _wave(self, name: str, crest: float) -> Self:
        """Its values at the ends, and at any crest or trough that lies between or very near."""
        ends, slack = self._at_ends(name), _SHARE_OF_PERIOD * (1 + self.size)
        first, last = (
            self.low / (2 * np.pi) - crest - slack,
            self.high / (2 * np.pi) - crest + slack,
        )
        low = np.where(np.ceil(first - 0.5) <= last - 0.5, -1.0, ends.low)
        return type(self)(low, np.where(np.ceil(first) <= last, 1.0, ends.high)) + ends * 0

    def _at_ends(self, name: str, *arguments: float) -> Self:
        return self._values(np.stack([self.low, self.high]), name, *arguments).hull_along(0)

    @classmethod
    def _values(cls, points: Array, name: str, *arguments: float) -> Self:
        distinct, which = np.unique(points, return_inverse=True)
        balls = [getattr(arb(x), name)(*arguments) for x in distinct.tolist()]
        table = np.array([(float(ball.mid()), float(ball.rad())) for ball in balls])
        centre, radius = np.moveaxis(table[which.reshape(points.shape)], -1, 0)
        own = cls.about(centre, (radius + abs(centre) * _ROUNDING) * (1 + _ROUNDING) + _TINY)
        return own.where(np.isfinite(own.size), np.nan)


class Estimate(Interval):
    """The same with numpy's functions in place of Arb's. It is for a search, and proves nothing."""

    @classmethod
    def _values(cls, points: Array, name: str, *arguments: float) -> Self:
        function = getattr(np, {"__pow__": "power", "atan": "arctan"}.get(name, name))
        values = function(points, *arguments)
        return cls.about(values, 16 * _ROUNDING * abs(values))


def is_definite(M: Interval) -> Array:
    """For a stack, whether every symmetric matrix in each is proved positive definite.

    Floats propose an S that brings it near I, and S'MS is then diagonally dominant.
    """
    with np.errstate(all="ignore"):
        scale = np.nan_to_num(abs(np.einsum("...ii->...i", M.mid)) ** -0.5, posinf=0.0)
        near = np.nan_to_num(M.mid * scale[..., None] * scale[..., None, :], posinf=0, neginf=0)
        values, axes = np.linalg.eigh(near)
        S = scale[..., None] * axes / np.sqrt(np.maximum(values, 1e-30))[..., None, :]
        N, one = S.swapaxes(-1, -2) @ M @ S, np.eye(M.shape[-1], dtype=bool)
        return np.asarray((N.where(one, -N.size).total().low > 0).all(axis=-1))
