"""What a design says of its plant. docs/mathematics.md gives the argument behind each part."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.exact import rational, rational_array
from .._poly import vector
from .dynamics.affine import products


@dataclass(frozen=True, eq=False)
class Lyapunov:
    """V(x) = (x'Px + Σₖ coefficients[k]·x^exponents[k]) / (1 + q'x), with q or terms or neither.

    The entries are floats, rationals, or polynomials that hold the unknowns of a search, and so
    are those of the vectors that its methods take.
    """

    P: Array
    q: Array | None = None
    exponents: Array | None = None
    coefficients: Array | None = None

    @property
    def is_ellipsoidal(self) -> bool:
        """Whether its sublevel sets are ellipsoids."""
        return self.exponents is None

    @property
    def is_quadratic(self) -> bool:
        """Whether it is x'Px."""
        return self.exponents is None and self.q is None

    @property
    def kind(self) -> str:
        """Its name: "quadratic", "offset" or "quartic"."""
        return "quadratic" if self.is_quadratic else "offset" if self.is_ellipsoidal else "quartic"

    @property
    def degree(self) -> int:
        """The degree of its numerator."""
        return 2 if self.exponents is None else int(self.exponents.sum(axis=1).max())

    def exact(self, unit: float = 1.0) -> "Lyapunov":
        """V / unit, in rationals."""
        q = None if self.q is None else rational_array(self.q)
        c = None if self.is_ellipsoidal else rational_array(self.coefficients) / rational(unit)
        return Lyapunov(rational_array(self.P) / rational(unit), q, self.exponents, c)

    def numerator(self, x: Array, legendre: bool = False) -> Any:
        """The numerator n(x), or with `legendre`, x'∇n(x) − n(x)."""
        value = x @ (self.P @ x)
        if self.exponents is None:
            return value
        factors = self.exponents.sum(axis=1) - 1 if legendre else np.ones(len(self.exponents), int)
        return value + (self.coefficients * factors.astype(object)) @ products(self.exponents, x)

    def denominator(self, x: Array) -> Any:
        """1 + q'x."""
        return 1 if self.q is None else 1 + self.q @ x

    def gradient(self, x: Array) -> Array:
        """∇n(x)."""
        slope = self.P @ x * 2
        if self.exponents is None:
            return slope
        lowered = np.maximum(self.exponents - np.eye(len(x), dtype=int)[:, None], 0)
        factors = self.exponents.T.astype(object) * self.coefficients
        return slope + vector(c @ products(rows, x) for c, rows in zip(factors, lowered))


class Cost(NamedTuple):
    """In each step, V falls by a further (x'Qx + u'Ru) / scale."""

    Q: Array
    R: Array
    scale: float


@dataclass(frozen=True, eq=False)
class Claim:
    """At every x ≠ 0 with V(x) ≤ γ, and for every plant of the family, under the rational law:

    u and x are within their limits, and either V(x⁺) < (1 − decay)·V(x), less any cost, or
    V(x⁺) ≤ floor < γ. A claim about a `flow` has no law, and has V(x) + ∇V(x)'(x⁺ − x) in place of
    V(x⁺): the plant is Euler's step of a continuous one, along which V then falls.
    """

    plant: Any
    V: Lyapunov
    gamma: float
    decay: float
    law: Any
    floor: float = 0.0
    cost: Cost | None = None
    flow: bool = False
