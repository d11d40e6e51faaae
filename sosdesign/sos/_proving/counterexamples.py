"""Exact points of a set, near those of a local search, at which a claim fails."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import fmpq_mpoly

from ..._base.arrays import Array
from ..._base.exact import to_float
from ..._gram.frame import View
from ..._poly import exact_variables
from ..._poly.sparse import MANY_VARIABLES
from ..._poly.symbolic import exact_number, exact_to_sympy
from ..._proof.sos.identity import Nonnegativity
from .._points import in_set, snapped
from .local_search import Landscape

# Steps into the set, for a point that rounding left just outside.
_NUDGES = (1e-14, 1e-11, 1e-8, 1e-5)


def nearby(view: View, landscape: Landscape, y: Array, *, simple: bool = True) -> Iterator[Array]:
    """Rational points x near y, of which one is likely to satisfy the inequalities exactly."""
    yield from snapped(view.frame, y) if simple else ()
    yield view.frame.point(y)
    if len(active := landscape.active(y)):
        slopes = landscape.jacobian(y)[np.concatenate([active, landscape.eq])]
        inward = np.nan_to_num(
            landscape.solve(slopes, 1.0 * (np.arange(slopes.shape[0]) < len(active)))
        )
        yield from (view.frame.point(y + nudge * inward) for nudge in _NUDGES)


def counterexample(
    view: View, lows: Sequence[Array], claims: Sequence[Nonnegativity]
) -> list[Any] | None:
    """A point of the set at which every claim fails, as exact sympy numbers."""
    landscape = Landscape(view.claim)
    for y in lows:
        if landscape.values(y)[0] > 1e-12 * landscape.values.sizes(y)[0] + 1e-16:
            break
        for x in nearby(view, landscape, y):
            if all(claim.p(*x) < 0 and in_set(claim, x) for claim in claims):
                return [exact_number(c) for c in x]
            if claims[0].eq and len(x) <= MANY_VARIABLES and (point := _on_equalities(claims, x)):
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
