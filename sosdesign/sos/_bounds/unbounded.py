"""Curves along which an objective falls without bound."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice, product

import numpy as np
from flint import fmpq_mpoly

from ..._base.arrays import Array
from ..._base.exact import rational
from ..._gram.frame import View
from ..._gram.scaling import simplest
from ..._poly import exact_variables
from ..._poly.sparse import Terms, sparse_terms, substitute
from ..._proof.sos.identity import Nonnegativity

# How many random curves are tried, and the highest power of 1/t in a fitted one.
_CURVES = 300
_POLE = 3
# The most terms that are evaluated, over all curves.
_WORK = 400_000


def falling_curve(
    view: View, lows: Sequence[Array], claims: Sequence[Nonnegativity]
) -> tuple[list[fmpq_mpoly], int] | None:
    """A curve that stays in the set for all large t, while p falls without bound.

    It is x(t)/t^pole, for polynomials x in the one variable t.
    """
    n = claims[0].n
    readings = [[sparse_terms(q) for q in (c.p, *c.constraints)] for c in claims]
    curves = islice(_curves(view, lows), max(_WORK // sum(map(len, readings[0]), n), 10))
    for x, pole in curves:
        if all(_falls(own, len(claims[0].ge), x, pole) for own in readings):
            return x, pole
    return None


def _curves(view: View, lows: Sequence[Array]) -> Iterator[tuple[list[fmpq_mpoly], int]]:
    """Lines, then powers of t that pass through the lowest points, and then random powers."""
    n, rng, t = view.claim.n, np.random.default_rng(0), exact_variables(1)[0]
    bases = [[rational(0)] * n, *([simplest(c, 1e-6) for c in y] for y in lows[-2:])]
    ways = [[simplest(c, 1e-3) for c in y / np.abs(y).max()] for y in lows[:3] if y.any()]
    axes = (sign * np.eye(1, n, i)[0] for sign in (1, -1) for i in range(n))
    for way in chain(ways, axes):
        slopes = view.frame.point(way) - view.frame.center
        for base in bases:
            yield [t * d + b for b, d in zip(view.frame.point(base), slopes)], 0
    far = [x for x in map(view.frame.floats, lows[:3]) if 10 < np.abs(x).max() < np.inf and x.all()]
    for x, top in product(far, range(1, _POLE + 1)):
        reach = np.abs(x).max() ** (1 / top)
        powers = np.maximum(np.rint(np.log(np.abs(x)) / np.log(reach)), -_POLE).astype(int).tolist()
        steps = [simplest(c / reach**k, 1e-3) for c, k in zip(x, powers)]
        yield [c * t ** (k + _POLE) for c, k in zip(steps, powers)], _POLE
    for _ in range(_CURVES):
        pairs = zip(rng.choice([0, 1, 1, -1, -1, 2, -2], n), rng.integers(0, 5, n))
        yield [int(c) * t ** int(k) for c, k in pairs], 1


def _falls(polynomials: list[Terms], inequalities: int, x: list[fmpq_mpoly], pole: int) -> bool:
    """Whether the first polynomial falls on a curve, and the constraints that follow it hold."""
    t = exact_variables(1)[0]

    def along(terms: Terms) -> tuple[fmpq_mpoly, int]:
        """A polynomial on the curve, times a power of t that clears the pole, and that power."""
        degrees = [pole * sum(e for _, e in m) for m, _ in terms]
        top = max(degrees, default=0)
        cleared = [(m, c * t ** (top - degree)) for (m, c), degree in zip(terms, degrees)]
        return substitute(cleared, x, t * 0), top

    (p, top), constraints = along(polynomials[0]), polynomials[1:]
    return (
        p.total_degree() > top
        and p.leading_coefficient() < 0
        and all(along(h)[0] == 0 for h in constraints[inequalities:])
        and all(along(g)[0].leading_coefficient() >= 0 for g in constraints[:inequalities])
    )
