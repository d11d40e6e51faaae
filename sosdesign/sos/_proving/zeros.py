"""Minimisers whose value is rational. They give the kernel of every Gram matrix of p less it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat

from ..._base.arrays import Array
from ..._base.exact import log2_abs, rational, rational_array, to_float
from ..._gram.exact.faces import ZERO_BITS
from ..._gram.frame import View
from ..._gram.scaling import simplest
from ..._poly.sparse import MANY_VARIABLES
from ..._proof.sos.identity import Nonnegativity
from .._points import in_set, snapped
from .local_search import Landscape

# Low points count as equally low within this, in a view.
_TIE = 1e-9
# A refinement that gains fewer bits in a step is at a degenerate point, and is given up.
_LEAST_GAIN = 12
# Irrational zeros are this many at most: a few of them already fix the rational kernel.
_MOST_IRRATIONAL = 6


@dataclass(frozen=True, eq=False)
class Zeros:
    """A value of a view's original polynomial, and points y of the view at which it is taken.

    The `exact` points are rational. The `close` ones are within 2^−ZERO_BITS of irrational ones.
    """

    value: fmpq
    exact: list[Array]
    close: list[Array]

    def seen_in(self, old: View, new: View) -> "Zeros":
        """The same points in another frame."""

        def moved(points: list[Array]) -> list[Array]:
            return [new.frame.inverse.point(old.frame.point(y)) for y in points]

        return self if new is old else Zeros(self.value, moved(self.exact), moved(self.close))


def rational_minimum(view: View, lows: Sequence[Array]) -> Zeros | None:
    """The value at the lowest of these points, if it appears to be rational."""
    if view.claim.n > MANY_VARIABLES:
        return None
    landscape, claim = Landscape(view.claim), view.original
    heights = [landscape.values(y)[0] for y in lows]
    found: list[tuple[fmpq, bool, Array]] = []
    for y in (y for y, height in zip(lows, heights) if height <= heights[0] + _TIE):
        if (x := exact_minimizer(view, y)) is not None:
            found.append((claim.p(*x), True, view.frame.inverse.point(x)))
        elif sum(not exact for _, exact, _ in found) < _MOST_IRRATIONAL:
            if (sharp := _sharpened(landscape, y)) is None:
                continue
            value = simplest(claim.p(*view.frame.point(sharp)), view.size / 2 ** (ZERO_BITS - 40))
            if value.height_bits() > ZERO_BITS // 3:
                break
            found.append((value, False, sharp))
    if not found:
        return None
    least = min(value for value, _, _ in found)
    if to_float(least / view.size) > heights[0] + _TIE:
        return None
    exact, close = ([y for v, e, y in found if v == least and e == kind] for kind in (True, False))
    return Zeros(least, exact, close)


def exact_minimizer(view: View, y: Array) -> Array | None:
    """A simple rational x near y at which the optimality conditions hold exactly."""
    claim = view.original
    near = (x for x in snapped(view.frame, y) if in_set(claim, x))
    return next((x for x in near if _is_stationary(claim, x)), None)


def _is_stationary(claim: Nonnegativity, x: Array) -> bool:
    """Whether the gradient lies in the span of those of the constraints that vanish at x."""
    tight = [g for g in claim.constraints if g(*x) == 0]
    if not tight:
        return not any(claim.p.derivative(i)(*x) for i in range(claim.n))
    rows = [[p.derivative(i)(*x) for i in range(claim.n)] for p in (claim.p, *tight)]
    return bool(fmpq_mat(rows).rank() == fmpq_mat(rows[1:]).rank())


def _sharpened(landscape: Landscape, start: Array) -> Array | None:
    """Newton's method on the optimality conditions, with exact residuals and a matrix of floats."""
    claim, n = landscape.claim, landscape.n
    tight = np.concatenate([landscape.active(start), landscape.eq])
    matrix, _, multipliers = landscape.optimality(start, tight)
    if not np.isfinite(matrix).all():
        return None
    inverse = np.linalg.pinv(matrix, rcond=1e-10)
    polynomials = [claim.p, *(claim.constraints[k - 1] for k in tight)]
    slopes = [[p.derivative(i) for p in polynomials] for i in range(n)]
    point, last = rational_array(np.append(start, -multipliers)), np.inf
    while True:
        y, weights = point[:n], [1, *point[n:]]
        rest = [sum(w * slope(*y) for w, slope in zip(weights, row)) for row in slopes]
        rest += [g(*y) for g in polynomials[1:]]
        error = max((log2_abs(r) for r in rest if r), default=-np.inf)
        if error < -ZERO_BITS - 20:
            return y
        if error > last - _LEAST_GAIN:
            return None
        unit, last = fmpq(2) ** int(error), error
        step = inverse @ [to_float(r / unit) for r in rest]
        point = point - np.array([rational(s) * unit for s in step.round(18)], object)
