"""Exact points near those of a local search: zeros, minimisers and counterexamples."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.arrays import Array
from .._base.exact import rational, rational_array, to_float
from .._gram.frame import Frame, View
from .._gram.scaling import simplest
from .._poly import exact_variables
from .._poly.symbolic import exact_number, exact_to_sympy
from .._proof.identity import Nonnegativity
from ._landscape import Landscape

# How far a point may move, in the frame's units, to become a short fraction.
_SNAPS = (0.03, 1e-3, 1e-5, 1e-8)
# Steps into the set, for a point that rounding left just outside.
_NUDGES = (1e-14, 1e-11, 1e-8, 1e-5)
# How many random curves are tried, and the highest power of 1/t in a fitted one.
_CURVES = 300
_POLE = 3


def in_set(claim: Nonnegativity, x: Sequence[fmpq] | Array) -> bool:
    """Whether a rational point satisfies every constraint exactly."""
    return all(g(*x) >= 0 for g in claim.ge) and all(h(*x) == 0 for h in claim.eq)


def snapped(frame: Frame, y: Array) -> Iterator[Array]:
    """Points x with short fractions near the frame's point y, the simplest first."""
    x, units = frame.point(y), np.abs(frame.matrix).max(axis=1)
    for snap in _SNAPS:
        yield np.array([simplest(c, rational(snap) * unit) for c, unit in zip(x, units)], object)
        yield frame.point([simplest(c, snap) for c in y])


def nearby(view: View, landscape: Landscape, y: Array) -> Iterator[Array]:
    """Rational points x near y, of which one is likely to satisfy the inequalities exactly."""
    yield from snapped(view.frame, y)
    yield view.frame.point(y)
    if len(active := landscape.active(y)):
        slopes = landscape.jacobian(y)[np.concatenate([active, landscape.eq])]
        inward = np.linalg.lstsq(slopes, 1.0 * (np.arange(len(slopes)) < len(active)))[0]
        yield from (view.frame.point(y + nudge * inward) for nudge in _NUDGES)


def counterexample(
    view: View, lows: Sequence[Array], claims: Sequence[Nonnegativity]
) -> list[Any] | None:
    """A point of the set at which every claim fails, as exact sympy numbers."""
    landscape = Landscape(view.claim)
    for y in lows:
        if landscape.values(y)[0] > 1e-12 * landscape.values(y, absolute=True)[0] + 1e-16:
            break
        for x in nearby(view, landscape, y):
            if all(claim.p(*x) < 0 and in_set(claim, x) for claim in claims):
                return [exact_number(c) for c in x]
            if claims[0].eq and (point := _on_equalities(claims, x)):
                return point
    return None


def _on_equalities(claims: Sequence[Nonnegativity], x: Array) -> list[Any] | None:
    """A counterexample that differs from x in one coordinate for each equality.

    Those are solved for exactly. All equalities but one must be linear in theirs, and the last
    may leave an algebraic number.
    """
    import sympy
    from scipy.linalg import qr

    claim, n = claims[0], len(x)
    slopes = np.array([[to_float(h.derivative(i)(*x)) for i in range(n)] for h in claim.eq])
    if not np.isfinite(slopes).all():
        return None
    free = qr(slopes, mode="r", pivoting=True)[1][: len(claim.eq)].tolist()
    gens = list(exact_variables(n))
    images = [gens[i] if i in free else claim.one * x[i] for i in range(n)]
    for h in claim.eq * len(claim.eq):
        h = h.compose(*images)
        if (i := next((i for i in free if h.derivative(i).total_degree() == 0), None)) is not None:
            solved = gens[i] - h / h.derivative(i).coeffs()[0]
            images = [image.compose(*gens[:i], solved, *gens[i + 1 :]) for image in images]
            free.remove(i)
    rest = [h for h in (h.compose(*images) for h in claim.eq) if h != 0]
    last = next((i for i in free if rest and rest[0].degrees()[i] > 0), None)
    fixed = [gens[0] if i == last else claim.one * x[i] for i in range(n)]
    images = [image.compose(*fixed) for image in images]

    t = sympy.Dummy("t")

    def along(p: fmpq_mpoly) -> Any:
        return sympy.Poly(exact_to_sympy(p.compose(*images), [t]), t, domain="QQ")

    curve = next((q for q in map(along, claim.eq) if not q.is_zero), sympy.Poly(t, t))
    target = 0 if last is None else exact_number(x[last])
    roots = [(f, a, b) for f, _ in curve.factor_list()[1] for (a, b), _ in f.intervals(eps=1e-20)]
    if not roots:
        return None
    f, a, b = min(roots, key=lambda root: abs(root[1] - target))

    def sign(p: fmpq_mpoly) -> float:
        # f is irreducible, so p vanishes at its root exactly if f divides p.
        q = along(p).rem(f)
        return 0 if q.is_zero else np.nan if q.count_roots(a, b) else int(sympy.sign(q.eval(a)))

    for c in claims:
        if not (sign(c.p) < 0 and all(sign(g) >= 0 for g in c.ge) and not any(map(sign, c.eq))):
            return None
    root = next(r for r in f.real_roots() if a <= r <= b)
    return [exact_to_sympy(image, [root]) for image in images]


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
