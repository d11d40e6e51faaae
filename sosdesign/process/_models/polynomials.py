"""Exact polynomials in one variable: their roots, their series and their values on the axis."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from ..._base.arrays import Array
from ..._base.exact import log_abs, rational, to_float
from ..._proof.linear.stability import substituted

S = fmpq_poly([0, 1])

# A root whose real part is below this share of its size is on the imaginary axis: rounding the
# coefficients moves an undamped root about that far.
AXIS_DAMPING = 1e-12


def polynomial(descending: Iterable[Any]) -> fmpq_poly:
    """The polynomial with these coefficients, highest power first, exactly."""
    return fmpq_poly([rational(c) for c in descending][::-1])


def coefficients(p: fmpq_poly) -> Array:
    """The nearest floats, highest power first."""
    return np.array([to_float(c) for c in p.coeffs()[::-1]] or [0.0])


def valuation(p: fmpq_poly) -> int:
    """How many roots lie at the origin. The zero polynomial counts as having none."""
    return next((k for k, c in enumerate(p.coeffs()) if c), 0)


def absolute(p: fmpq_poly) -> fmpq_poly:
    """Each coefficient replaced by its size."""
    return fmpq_poly([abs(c) for c in p.coeffs()])


def roots(p: fmpq_poly) -> Array:
    """All roots, repeated as often as they occur, each to the precision of a float.

    They come from certified enclosures, so a real root has no imaginary part at all, however
    widely the roots are spread.
    """
    at_origin = valuation(p)
    p = p.right_shift(at_origin)
    found = [0j] * at_origin
    if p.degree() > 0:
        # The iteration starts near the unit circle, so the roots are brought there.
        power = round((log_abs(p[0]) - log_abs(p[p.degree()])) / p.degree() / np.log(2))
        for root, count in p(S * fmpq(2) ** power).numer().complex_roots():
            found += [complex(root) * 2.0**power] * count
    values = np.array(found, dtype=complex)
    values.real[np.abs(values.real) <= AXIS_DAMPING * np.abs(values)] = 0
    return np.sort_complex(values)


def root_radius(p: fmpq_poly) -> float:
    """The size of the largest root, within a factor of about the degree."""
    n = p.degree()
    logs = [(log_abs(p[k]) - log_abs(p[n])) / (n - k) for k in range(n)]
    return float(np.exp(max(logs, default=-np.inf)))


def on_axis(p: fmpq_poly) -> tuple[fmpq_poly, fmpq_poly]:
    """The polynomials a and b in x = ω² for which p(jω) = a(x) + jω·b(x)."""
    signed = [c if k % 4 < 2 else -c for k, c in enumerate(p.coeffs())]
    return fmpq_poly(signed[::2]), fmpq_poly(signed[1::2])


def frequencies_where_zero(p: fmpq_poly) -> Array:
    """The ω > 0, ascending and each once, at which a polynomial in x = ω² vanishes."""
    x = roots(p)
    return np.sqrt(np.unique(x.real[(x.imag == 0) & (x.real > 0)]))


def to_disc(p: fmpq_poly, degree: int, dt: float) -> fmpq_poly:
    """p(s)·(z + 1)^degree at s = (2/dt)·(z − 1)/(z + 1), which undoes `to_half_plane`."""
    return substituted(p, degree, (S - 1) * 2 / rational(dt), S + 1)


def series(num: fmpq_poly, den: fmpq_poly, terms: int) -> fmpq_poly:
    """The first terms of the power series of num/den, where den(0) ≠ 0."""
    found: list[fmpq] = []
    for k in range(terms):
        found.append((num[k] - sum(c * den[k - i] for i, c in enumerate(found))) / den[0])
    return fmpq_poly(found)
