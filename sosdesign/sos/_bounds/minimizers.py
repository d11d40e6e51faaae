"""The lowest points found, as the floats that the user gets, each with its exact value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from ..._base.arrays import Array
from ..._base.exact import rational, rational_array, to_float
from ..._gram.frame import View
from ..._poly.sparse import MANY_VARIABLES, value_at
from ..._proof.sos.identity import Nonnegativity
from .._points import snapped
from .._proving.counterexamples import nearby
from .._proving.local_search import REACH, Landscape
from .._proving.zeros import exact_minimizer

# A simple point is preferred unless its value is higher by this share, which rounding may explain.
_AS_GOOD = fmpq(1, 10**9)


class Minimizer(NamedTuple):
    """A point x of floats, its place y in the view, and the exact value there, rounded up."""

    height: float
    x: Array
    y: Array


class UpperBound:
    """The local minimisers found so far, lowest first, of one reading of a polynomial."""

    def __init__(self, claim: Nonnegativity, view: View) -> None:
        self._claim, self._view, self._landscape = claim, view, Landscape(view.claim)
        self.points: list[Minimizer] = []
        self._explored = False

    @property
    def value(self) -> float:
        """The least value found."""
        return self.points[0].height if self.points else np.inf

    @property
    def lows(self) -> list[Array]:
        """The points in the view."""
        return [point.y for point in self.points]

    @property
    def runs_off(self) -> bool:
        """Whether the lowest point is at the edge of the local search's box."""
        return bool(self.points) and np.abs(self.points[0].y).max() > REACH / 2

    def explore(self) -> None:
        """Descend from seeded starts, once."""
        if not self._explored:
            self._explored = True
            self.descend_from(list(self._landscape.starts()))

    def descend_from(self, starts: list[Array]) -> None:
        """Add the minimisers that these points of the view lead to."""
        known = {id(point.y) for point in self.points}
        for y in self._landscape.lows(starts, known=self.lows):
            if id(y) not in known and np.isfinite(x := self._floats(y)).all():
                self.points.append(Minimizer(height([self._claim], x), x, y))
        self.points.sort(key=lambda point: point.height)

    def relief(self) -> float:
        """How much the polynomial varies near its lowest point and the frame's origin."""
        claim, frame, y = self._claim, self._view.frame, self.points[0].y
        rises = [
            abs(to_float(claim.p(*frame.point(y + step))) - self.value) for step in (0.5, -0.5)
        ]
        return max(min(rises) or max(rises), abs(to_float(claim.p(*frame.center)) - self.value))

    def _floats(self, y: Array) -> Array:
        """Floats near y, simple if that costs nothing, and within the inequalities if possible."""
        claim, frame = self._claim, self._view.frame
        own = frame.point(y)
        is_large = claim.n > MANY_VARIABLES
        simple = list(snapped(frame, y))[-2] if is_large else exact_minimizer(self._view, y)
        if simple is not None:
            # Just outside the set, y may be lower than any point of it.
            size = min(self._view.size, max(abs(claim.p(*own)), 1)) if claim.constraints else 0
            if claim.p(*simple) <= claim.p(*own) + _AS_GOOD * size:
                own = simple
        first = _rounded(own)
        if not np.isfinite(first).all() or _satisfies(claim, first):
            return first
        others = map(_rounded, nearby(self._view, self._landscape, y, simple=False))
        return next((x for x in others if _satisfies(claim, x)), first)


def height(claims: Sequence[Nonnegativity], x: Array) -> float:
    """The highest exact value of any reading at a point of floats, rounded up."""
    point = rational_array(x)
    exact: fmpq = max(claim.p(*point) for claim in claims)
    value = to_float(exact)
    is_low = np.isfinite(value) and rational(value) < exact
    return float(np.nextafter(value, np.inf)) if is_low else value


def _rounded(x: Array) -> Array:
    return np.array([to_float(c) for c in x])


def _satisfies(claim: Nonnegativity, x: Array) -> bool:
    point = rational_array(x)
    return all(value_at(g, point) >= 0 for g in claim.ge)
