"""Curves along which an objective falls without bound."""

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np
from flint import fmpq_mpoly

from ..._base.arrays import Array
from ..._base.exact import rational, rational_array
from ..._gram.frame import View
from ..._gram.scaling import simplest
from ..._poly import exact_variables
from ..._proof.identity import Nonnegativity

# How many random curves are tried, and the highest power of 1/t in a fitted one.
_CURVES = 300
_POLE = 3


def falling_curve(
    view: View, lows: Sequence[Array], claims: Sequence[Nonnegativity]
) -> tuple[list[fmpq_mpoly], int] | None:
    """A curve that stays in the set for all large t, while p falls without bound.

    It is x(t)/t^pole, where t is the ring's first variable.
    """
    n, rng = claims[0].n, np.random.default_rng(0)
    t = exact_variables(n)[0]
    bases = [[rational(0)] * n, *([simplest(c, 1e-6) for c in y] for y in lows[-2:])]
    ways = [[simplest(c, 1e-3) for c in y / np.abs(y).max()] for y in lows[:3] if y.any()]
    ways += [list(row) for row in rational_array(np.vstack([np.eye(n), -np.eye(n)]))]
    lines = ([b + t * d for b, d in zip(base, way)] for base, way in product(bases, ways))
    curves = [([x.compose(*line) for x in view.frame.images], 0) for line in lines]
    # Powers of t: those that pass through the lowest points, and then random ones.
    far = [x for x in map(view.frame.floats, lows[:3]) if 10 < np.abs(x).max() < np.inf and x.all()]
    for x, top in product(far, range(1, _POLE + 1)):
        reach = np.abs(x).max() ** (1 / top)
        powers = np.maximum(np.rint(np.log(np.abs(x)) / np.log(reach)), -_POLE).astype(int).tolist()
        steps = [simplest(c / reach**k, 1e-3) for c, k in zip(x, powers)]
        curves.append(([c * t ** (k + _POLE) for c, k in zip(steps, powers)], _POLE))
    for _ in range(_CURVES):
        pairs = zip(rng.choice([0, 1, 1, -1, -1, 2, -2], n), rng.integers(0, 5, n))
        curves.append(([int(c) * t ** int(k) for c, k in pairs], 1))
    return next((c for c in curves if all(_falls(claim, *c) for claim in claims)), None)


def _falls(claim: Nonnegativity, x: list[fmpq_mpoly], pole: int) -> bool:
    t = exact_variables(claim.n)[0]

    def along(p: fmpq_mpoly) -> fmpq_mpoly:
        """p on the curve, times t^(pole·degree)."""
        if not pole:
            return p.compose(*x)
        top = p.total_degree()
        terms = (c * prod(map(pow, x, m)) * t ** (pole * (top - sum(m))) for m, c in p.terms())
        return sum(terms, t * 0)

    p = along(claim.p)
    return (
        p.total_degree() > pole * claim.p.total_degree()
        and p.leading_coefficient() < 0
        and all(along(h) == 0 for h in claim.eq)
        and all(along(g).leading_coefficient() >= 0 for g in claim.ge)
    )
