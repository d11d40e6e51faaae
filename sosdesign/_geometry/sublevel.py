"""A region V(x) ≤ γ of any kind of V, in coordinates in which it is about the unit ball."""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma

import numpy as np

from .._base.arrays import Array
from .._base.exact import as_floats, product, rational_array
from .._poly import Polynomial, evaluate_monomials, monomials, variables
from .._proof.lyapunov import Lyapunov, Quadratic, lyapunov_of
from .frames import extents, frame, inverse_of, normalised, shape
from .rays import along, content, crossings, sphere


@dataclass(frozen=True, eq=False)
class Sublevel:
    """The states x = T·y with V(y) ≤ 1. Its methods take rows of y, with any leading axes."""

    T: Array
    V: Lyapunov

    @classmethod
    def ball(cls, T: Array) -> "Sublevel":
        """The image of the unit ball."""
        return cls(T, Quadratic(np.eye(len(T))))

    @classmethod
    def of(cls, V: Lyapunov, gamma: float = 1.0, *, precise: bool = False) -> "Sublevel":
        """The region V(x) ≤ γ.

        A float factor gives V only to cond(P) times the rounding, so a `precise` one is corrected
        once with an exact residual.
        """
        T = frame(V.P, gamma)
        if precise:
            exact = rational_array(T)
            T = T @ frame(as_floats(product(exact.T, product(rational_array(V.P), exact))) / gamma)
        if V.is_quadratic:
            return cls.ball(T)
        own = substituted(V, T, 1 / gamma)
        region = cls(T, lyapunov_of(np.eye(len(T)), own.q, own.exponents, own.coefficients))
        for _ in range(1 if V.is_ellipsoidal else 3):
            rim = region.rim(sphere(len(T), 128))
            M = np.linalg.cholesky(rim.T @ rim * (len(T) / len(rim)))
            region = cls(region.T @ M, substituted(region.V, M))
        return region

    def in_states(self) -> tuple[Lyapunov, float]:
        """V(x), with a trace of n in its quadratic part, and γ."""
        P = shape(self.T) if self.V.is_quadratic else substituted(self.V, self.W).P
        gamma = float(len(P) / np.trace(P))
        if self.V.is_quadratic:
            return Quadratic(normalised(P)), gamma
        return substituted(self.V, self.W, gamma), gamma

    @cached_property
    def W(self) -> Array:
        """T⁻¹."""
        return inverse_of(self.T)

    @cached_property
    def polynomial(self) -> Polynomial:
        """V's numerator."""
        return self.V.numerator(variables(len(self.T))).merged()

    def numerator(self, y: Array) -> Array:
        """V's numerator n(y)."""
        value = np.einsum("...i,...i->...", y @ self.V.P, y)
        if self.V.exponents is None:
            return value
        terms = evaluate_monomials(self.V.exponents, y.reshape(-1, len(self.T)))
        return value + (terms @ self.V.coefficients).reshape(value.shape)

    def denominator(self, y: Array) -> Array:
        """V's denominator d(y)."""
        return np.ones(y.shape[:-1]) if self.V.q is None else 1 + y @ self.V.q

    def value(self, y: Array) -> Array:
        """V(y), which is inf where its denominator is not positive."""
        depth = self.denominator(y)
        with np.errstate(all="ignore"):
            return np.where(depth <= 0, np.inf, self.numerator(y) / depth)

    def excess(self, y: Array, level: Array) -> Array:
        """H(y) = n(y) − level·d(y), which is negative where V is below the level."""
        return self.numerator(y) - level * self.denominator(y)

    def gradient(self, y: Array, level: Array) -> Array:
        """∇H(y)."""
        if self.V.exponents is not None:
            return self._derivatives(y, 1)
        slope = 2 * y @ self.V.P
        return slope if self.V.q is None else slope - np.asarray(level)[..., None] * self.V.q

    def rise(self, y: Array, rate: Array, level: Array) -> Array:
        """∇H(y)'ẏ. Where the level is V(y), that is d(y)·dV/dt."""
        return np.asarray((self.gradient(y, level) * rate).sum(axis=-1))

    def hessian(self, y: Array) -> Array:
        """H's second derivatives, made positive definite where they are not."""
        if self.V.exponents is None:
            return 2 * self.V.P
        values, vectors = np.linalg.eigh(np.nan_to_num(self._derivatives(y, 2)))
        values = np.maximum(np.abs(values), 1e-3 * np.abs(values).max(axis=-1, keepdims=True))
        return (vectors * values[..., None, :]) @ np.swapaxes(vectors, -1, -2)

    def rim(self, rays: Array, level: Array | float = 1.0) -> Array:
        """Where each ray first meets the level."""
        if self.V.exponents is not None:
            coefficients = along(self.polynomial, rays)
            coefficients[:, 0] = -level
            return rays * crossings(coefficients)[:, :1]
        a, b = self.numerator(rays), level * (self.denominator(rays) - 1) / 2
        root = np.sqrt(b**2 + a * level)
        return rays * np.where(b > 0, (root + b) / a, level / (root + np.abs(b)))[:, None]

    @cached_property
    def extremes(self) -> Array:
        """The y at which each state is largest on the region, and then those where it is least."""
        ways = np.vstack([self.T, -self.T]) / np.tile(extents(self.T), 2)[:, None]
        if self.V.exponents is not None:
            rim = self.rim(sphere(len(self.T), 512))
            return rim[np.nan_to_num(rim @ ways.T).argmax(axis=0)]
        inverse, centre, level = self._ellipsoid
        pulled = ways @ inverse
        return centre + pulled * np.sqrt(level / (pulled * ways).sum(axis=1))[:, None]

    @property
    def reach(self) -> Array:
        """How far each state goes above zero, and then how far below."""
        return (self.extremes * np.vstack([self.T, -self.T])).sum(axis=1)

    @cached_property
    def depth(self) -> float:
        """The largest value of V's denominator on the region."""
        if self.V.q is None:
            return 1.0
        inverse, centre, level = self._ellipsoid
        return float(1 + self.V.q @ centre + np.sqrt(level * self.V.q @ inverse @ self.V.q))

    @cached_property
    def log_size(self) -> float:
        """The logarithm of the volume over that of the unit ball."""
        n = len(self.T)
        if self.V.exponents is not None:
            own = np.log(content(self.polynomial, 512 if n < 3 else 2048) / volume_of(0.0, n))
        else:
            own = (n * np.log(self._ellipsoid[2]) - np.linalg.slogdet(self.V.P)[1]) / 2
        return float(own + np.linalg.slogdet(self.T)[1])

    @cached_property
    def _ellipsoid(self) -> tuple[Array, Array, float]:
        """P⁻¹, and the centre c and the level of (y − c)'P(y − c)."""
        inverse = np.linalg.inv(self.V.P)
        centre = 0 * inverse[0] if self.V.q is None else inverse @ self.V.q / 2
        return inverse, centre, float(1 + centre @ self.V.P @ centre)

    @cached_property
    def _partials(self) -> tuple[Array, list[Array]]:
        n = len(self.T)
        basis = monomials(n, 0, self.V.degree - 1)
        first = [self.polynomial.derivative(i) for i in range(n)]
        second = [[p.derivative(j).coefficients(basis) for j in range(n)] for p in first]
        return basis, [np.array([p.coefficients(basis) for p in first]), np.array(second)]

    def _derivatives(self, y: Array, order: int) -> Array:
        basis, tables = self._partials
        terms = evaluate_monomials(basis, y.reshape(-1, len(self.T))).reshape(*y.shape[:-1], -1)
        return np.tensordot(terms, tables[order - 1], (-1, -1))


def substituted(V: Lyapunov, M: Array, factor: float = 1.0) -> Lyapunov:
    """factor·V(M·y), as a function of y."""
    P = M.T @ V.P @ M * factor
    P, q = (P + P.T) / 2, None if V.q is None else V.q @ M
    if V.exponents is None:
        return lyapunov_of(P, q)
    exponents = monomials(len(M), 3, V.degree)
    terms = Polynomial(V.exponents, V.coefficients).compose(*(M @ variables(len(M))))
    return lyapunov_of(P, q, exponents, factor * terms.coefficients(exponents))


def log_size(V: Lyapunov, gamma: float) -> float:
    """The logarithm of the volume of V ≤ γ over that of the unit ball."""
    if V.is_quadratic or np.isinf(gamma):
        return float(len(V.P) * np.log(gamma) - np.linalg.slogdet(V.P)[1]) / 2
    return Sublevel.of(V, gamma).log_size


def volume_of(log_size: float, n: int) -> float:
    """The volume of a region in n dimensions, from the logarithm of its size."""
    with np.errstate(over="ignore"):
        return float(np.exp(log_size + n / 2 * np.log(np.pi) - lgamma(n / 2 + 1)))
