"""Interval slopes of formulas, one variable at a time, in Hansen's form.

For v in a box with a centre c, f(v) − f(c) = Σⱼ sⱼ·(vⱼ − cⱼ). The slope sⱼ is taken with the
earlier variables anywhere in the box, and the later ones at the centre. So every interval shrinks
with the box, and a formula needs only bounded slopes, not derivatives.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.expression import Expression, children, derivative, evaluate
from .intervals import Interval


class Sloped(NamedTuple):
    """A formula's values, as each variable in turn leaves the centre, and its slope in each.

    `before` and `after` are the values on both sides of that move. A constant has no `slopes`.
    """

    before: Interval
    after: Interval
    slopes: Interval | None = None


def seeds(box: Interval, centre: Interval, order: Any, everywhere: bool = False) -> list[Sloped]:
    """The variables of a box, whose last axis lists them, and which leave it in this `order`.

    A slope that holds `everywhere` is between any two points of the box, not only from the centre.
    """
    rank, found = np.argsort(order), []
    for j, unit in enumerate(np.eye(len(rank))):
        whole, middle = box[..., j, None], centre[..., j, None]
        before, after = (
            whole.where(everywhere | t, middle) for t in (rank[j] < rank, rank[j] <= rank)
        )
        found.append(Sloped(before, after, box.of(unit)))
    return found


def constant(value: Interval) -> Sloped:
    """A number that does not depend on the box's variables."""
    return Sloped(value, value)


def sloped(
    trees: Sequence[Expression], variables: Sequence[Sloped], known: Any = ()
) -> list[Sloped]:
    """Each formula. `known` maps parts of formulas to the values that stand in their place."""
    done, number = dict(known), variables[0].before.of

    def visit(tree: Expression) -> Sloped:
        kind = tree[0]
        if tree in done:
            return done[tree]
        if kind in ("number", "variable"):
            return constant(number(tree[1])) if kind == "number" else variables[tree[1]]
        parts = [*map(visit, children(tree))]
        if kind in _PAIRS:
            return done.setdefault(tree, reduce(_PAIRS[kind], parts))
        return done.setdefault(tree, _composed((kind, ("variable", 0), *tree[2:]), parts[0]))

    return [*map(visit, trees)]


def _sum(f: Sloped, g: Sloped) -> Sloped:
    slopes = f.slopes if g.slopes is None else g.slopes if f.slopes is None else f.slopes + g.slopes
    return Sloped(f.before + g.before, f.after + g.after, slopes)


def _product(f: Sloped, g: Sloped) -> Sloped:
    f, g = (g, f) if f.slopes is None else (f, g)
    slopes = None if f.slopes is None else f.slopes * g.before
    if f.slopes is not None and g.slopes is not None and slopes is not None:
        # Either factor may be taken to move first.
        slopes = (slopes + f.after * g.slopes).within(f.slopes * g.after + f.before * g.slopes)
    return Sloped(f.before * g.before, f.after * g.after, slopes)


def _greater(f: Sloped, g: Sloped) -> Sloped:
    """max(f, g) = (f + g + |f − g|) / 2."""
    sign = _slope_of_abs(f.before - g.before, f.after - g.after)
    own, other = (0.0 if each.slopes is None else each.slopes for each in (f, g))
    slopes = ((1 + sign) * own + (1 - sign) * other) * 0.5
    return Sloped(f.before.max(g.before), f.after.max(g.after), slopes)


def _negated(f: Sloped) -> Sloped:
    return Sloped(-f.before, -f.after, f.slopes and -f.slopes)


_PAIRS = {
    "sum": _sum,
    "product": _product,
    "max": _greater,
    "min": lambda f, g: _negated(_greater(_negated(f), _negated(g))),
}


def _composed(outer: Expression, f: Sloped) -> Sloped:
    """A function of one variable, applied to a formula."""
    a, b = f.before, f.after

    def at(tree: Expression, x: Interval) -> Interval:
        return evaluate(tree, [x], x.of)

    if f.slopes is None:
        return Sloped(at(outer, a), at(outer, b))
    if outer[0] == "abs":
        return Sloped(abs(a), abs(b), _slope_of_abs(a, b) * f.slopes)
    # The mean value theorem, and the midpoint rule for the mean of the derivative.
    first, hull = derivative(outer, 0), a.hull(b)
    rest = (b - a).power(2) * at(derivative(derivative(first, 0), 0), hull) / 24.0
    slope = at(first, hull)
    slope = slope.within(at(first, (a + b) * 0.5) + rest) + slope * 0
    if outer[0] in ("root", "log", "exp") or (outer[0] == "power" and outer[2] < 0):
        # These are convex or concave wherever they are defined, so the ends give the extremes.
        ends = [(x.of(x.low), x.of(x.high)) for x in (a, b)]
        low, high = ((at(outer, y) - at(outer, x)) / (y - x) for x, y in zip(*ends))
        near = [at(first, x.hull(y)) for x, y in zip(*ends)]
        slope = slope.within(low.within(near[0]).hull(high.within(near[1]))) + slope * 0
    return Sloped(at(outer, a), at(outer, b), slope * f.slopes)


def _slope_of_abs(a: Interval, b: Interval) -> Interval:
    """(|b| − |a|) / (b − a) = (a + b) / (|a| + |b|), which rises with both."""
    low, high = (
        (a.of(x) + y) / (abs(a.of(x)) + abs(y)) for x, y in ((a.low, b.low), (a.high, b.high))
    )
    hull = a.hull(b)
    most = a.of(Interval(np.where(hull.low >= 0, 1.0, -1.0), np.where(hull.high <= 0, -1.0, 1.0)))
    # On the kink itself there is no move, so any slope will do.
    return most.within(Interval(low.low, high.high)).where(hull.size > 0, 0.0)
