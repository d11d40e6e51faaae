"""Nurges's family of discrete-time gains with a free parameter.

The map μ = (λ − ξ)/(1 − ξλ) takes the unit disk onto itself for each −1 < ξ < 1. Applied to
stable poles it gives a family of stable designs, among which one has the least gain (Nurges, "On
the digital controller design with a free parameter").
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

from ..._base.arrays import Array, as_array, as_number, frozen, shape_text
from ..._base.errors import InfeasibleError, InputError
from ..._base.exact import rational, to_float
from ..._base.report import Report, Rows, numbers
from .._arguments import as_poles, guarded, read_problem
from .._controllability import movable, rank
from .characteristic import Target, from_roots, roots
from .gain_norms import size_of
from .multistart import place_near
from .place import Placement, checked, least_gain

# With several inputs: the points of the scan over ξ, and how many of its dips are refined.
_SCAN = 21
_DIPS = 3


def _image(coefficients: list[fmpq]) -> list[fmpq_poly]:
    """Equation (6): each coefficient of the mapped polynomial, as a polynomial in ξ.

    Both lists run from the constant up. The result is Σ aⱼ (ξ + μ)ʲ (1 + ξμ)ⁿ⁻ʲ, by powers of μ.
    """
    n = len(coefficients) - 1
    image = []
    for i in range(n + 1):
        powers = [fmpq(0)] * (n + 1)
        for j, a in enumerate(coefficients):
            for k in range(max(0, i + j - n), min(i, j) + 1):
                powers[i + j - 2 * k] += comb(n - j, i - k) * comb(j, k) * a
        image.append(fmpq_poly(powers))
    return image


def _parameter(xi: Any, name: str = "xi") -> float:
    xi = as_number(xi, name)
    if not abs(xi) < 1:
        raise InputError(f"{name} must be less than 1 in size, for stability, but is {xi:g}.")
    return xi


def mobius_map(coefficients: Any, xi: float) -> Array:
    """The monic polynomial whose roots are (λ − ξ)/(1 − ξλ), for the roots λ of the one given.

    Coefficients run from the highest power down, as in `numpy.poly`. The roots are not computed.

    Examples
    --------
    >>> import sosdesign as sd
    >>> sd.linear.mobius_map([1, 0, 0], -0.5).tolist()
    [1.0, -1.0, 0.25]
    """
    given, at = as_array(coefficients, "coefficients"), rational(_parameter(xi))
    if given.ndim != 1 or not given.size or not given[0]:
        raise InputError(
            f"coefficients is {shape_text(given)}: it must be a flat list whose first entry, "
            "that of the highest power, is not zero."
        )
    values = [term(at) for term in _image([rational(c) for c in given[::-1]])]
    if not values[-1]:
        raise InputError("The polynomial has a root at 1/xi, which the map sends to infinity.")
    return np.array([to_float(value / values[-1]) for value in values[::-1]])


@dataclass(frozen=True, repr=False, eq=False)
class MobiusPlacement(Placement):
    """The member of a Möbius family with the least gain: a `Placement`, with its parameter `xi`.

    `is_global` is True for one input. With several, both ξ and K come from local searches.
    """

    xi: float

    def _title(self) -> str:
        return "Least gain of a Möbius family"

    def _rows(self) -> Rows:
        return [("xi", f"{self.xi:.6g}"), *super()._rows()]


@dataclass(frozen=True, repr=False, eq=False)
class MobiusFamily(Report):
    """The gains K(ξ) of u = −K x, for −1 < ξ < 1. `mobius_family` makes one."""

    _A: Array
    _B: Array
    _base: Array

    def poles(self, xi: float) -> Array:
        """The poles at this ξ. A negative ξ moves them toward 1, which slows the loop."""
        xi = _parameter(xi)
        return (self._base - xi) / (1 - xi * self._base)

    def polynomial(self, xi: float) -> Array:
        """The characteristic polynomial at this ξ, from the highest power down."""
        return np.poly(self.poles(xi)).real

    def gain(self, xi: float) -> Array:
        """K(ξ), m×n. With several inputs it is the least-norm placement, as `place` finds it."""
        poles = self.poles(xi)
        with guarded():
            K, _ = least_gain(self._A, self._B, None, poles)
            return np.array(checked(self._A, self._B, None, poles, K, True)["K"])

    def formula(self, symbol: Any = None) -> Any:
        """K(ξ) for one input, as a 1×n sympy matrix of rational functions of the symbol ``xi``.

        The coefficients are computed exactly, and then rounded to floats.
        """
        import sympy

        symbol = sympy.Symbol("xi") if symbol is None else symbol
        if not isinstance(symbol, sympy.Symbol):
            raise InputError(f"symbol must be a sympy Symbol, but is {repr(symbol)[:40]}.")
        if self._B.shape[1] > 1:
            raise InputError(
                "K(ξ) has a formula only for one input. With several it is the result of a "
                "search: use gain(xi)."
            )

        def written(polynomial: fmpq_poly) -> Any:
            terms = enumerate(polynomial.coeffs())
            return sum((int(c) if abs(c) == 1 else to_float(c)) * symbol**k for k, c in terms)

        numerators, denominator = self._fractions
        return sympy.Matrix([[written(top) / written(denominator) for top in numerators]])

    def best(self, delta: float) -> MobiusPlacement:
        """The member with the least Frobenius norm on |ξ| ≤ delta, where 0 ≤ delta < 1.

        For one input the minimum is global: it is the least over the two ends and every
        stationary point, which are the real roots of an exact polynomial.
        """
        delta = _parameter(delta, "delta")
        if delta < 0:
            raise InputError(f"delta must be at least 0, but is {delta:g}.")
        A, B = self._A, self._B
        with guarded():
            single = rank(B) == 1
            xi, seeds = (self._stationary(delta), []) if single else self._scanned(delta)
            K, _ = least_gain(A, B, None, self.poles(xi), seeds=seeds)
            fields = checked(A, B, None, self.poles(xi), K, True)
        return MobiusPlacement(**fields, is_global=single, xi=xi + 0.0)

    @cached_property
    def _fractions(self) -> tuple[list[fmpq_poly], fmpq_poly]:
        """Equations (7) to (9) for B's largest column: K(ξ)'s numerators and denominator."""
        n, column = len(self._A), int(np.abs(self._B).max(axis=0).argmax())
        target = Target(self._A, self._B[:, [column]], np.eye(n), from_roots(self._base), [1] * n)
        # The polynomial is the open loop's plus P'K', with the paper's P.
        zero = np.zeros((1, n))
        inverse, before = fmpq_mat(target.jacobian(zero)).inv(), target.reached(zero)
        *image, denominator = _image(target.polynomial.coeffs())
        errors = [term - denominator * before[i] for i, term in enumerate(image)]
        numerators = [sum(e * entry for e, entry in zip(errors, row)) for row in inverse.tolist()]
        return numerators, denominator

    def _stationary(self, delta: float) -> float:
        numerators, bottom = self._fractions
        top = sum((numerator**2 for numerator in numerators), fmpq_poly())
        # ‖K‖² = top / bottom², and bottom has no zero for |ξ| < 1.
        slope = top.derivative() * bottom - 2 * top * bottom.derivative()
        points = [float(z.real) for z in roots(slope) if not z.imag and abs(z.real) <= delta]
        return min(
            [0.0, *points, -delta, delta], key=lambda x: top(x := rational(x)) / bottom(x) ** 2
        )

    def _scanned(self, delta: float) -> tuple[float, list[Array]]:
        from scipy.optimize import minimize_scalar

        plant = movable(self._A, self._B, None, 1.0)
        gains: dict[float, Array] = {}

        def norm(xi: float, starts: int = 1) -> float:
            seeds = [gains[x] for x in sorted(gains, key=lambda x: abs(x - xi))[:3]]
            gains[xi] = place_near(plant, self.poles(xi), seeds, starts)[0]
            return size_of(gains[xi])

        grid = np.unique(np.linspace(-delta, delta, _SCAN)).tolist()
        for xi in grid:
            norm(xi, 3)
        # The way back carries each branch of minima to the points before it was found.
        norms = np.array([np.inf, *(norm(xi) for xi in grid[::-1]), np.inf])[::-1]
        dips = np.flatnonzero((norms[1:-1] <= norms[:-2]) & (norms[1:-1] <= norms[2:]))
        for i in sorted(dips, key=lambda i: norms[i + 1])[: _DIPS if delta else 0]:
            bounds = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
            minimize_scalar(norm, bounds=bounds, options={"xatol": 1e-7})
        best = min(gains, key=lambda xi: size_of(gains[xi]))
        return float(best), [gains[best]]

    def _title(self) -> str:
        return "Möbius family of gains K(ξ), for −1 < ξ < 1"

    def _rows(self) -> Rows:
        states, inputs = self._B.shape
        return [("K", f"{inputs}×{states}"), ("poles at ξ = 0", numbers(self._base))]


def mobius_family(A: Any, B: Any = None, poles: Any = None) -> MobiusFamily:
    """The gains that give x⁺ = (A − B K) x the poles (λ − ξ)/(1 − ξλ), for base poles λ.

    Parameters
    ----------
    A, B : array_like
        A controllable discrete-time plant, n×n and n×m. ``mobius_family(system, poles)`` takes
        a python-control state-space system.
    poles : array_like
        The n base poles, inside the unit circle. They are the poles at ξ = 0.

    Notes
    -----
    With one input, ``best`` compares the two ends and every stationary point, which are the real
    roots of an exact polynomial. With several inputs, each ξ takes the least-norm placement. There
    is then no formula, and ``best`` refines the dips of a scan.

    Examples
    --------
    >>> import sosdesign as sd
    >>> family = sd.linear.mobius_family([[0, 10], [-0.05, 1]], [[0], [0.1]], [0, 0])
    >>> best = family.best(0.9)
    >>> round(best.xi, 6), round(best.norm, 6)
    (-0.500624, 0.249688)
    """
    plants, poles = read_problem(A, B, poles, "poles")
    A, B = plants.single()
    if plants.discrete is False:
        raise InputError("The Möbius family is for discrete time: sample the system first.")
    poles = as_poles(poles, len(A))
    if np.abs(poles).max() >= 1:
        raise InputError(
            f"The base polynomial is not stable: its pole {numbers(poles[np.abs(poles).argmax()])} "
            "is not inside the unit circle, so no member of the family is stable."
        )
    with guarded():
        fixed = movable(A, B, None, 1.0).uncontrollable
    if len(fixed):
        raise InfeasibleError(
            f"The mode at {numbers(fixed[0], 6)} is uncontrollable: no input reaches it, but "
            "the family moves every pole. Take the controllable part of the plant."
        )
    return MobiusFamily(frozen(A), frozen(B), frozen(poles))
