"""The true flow over one period, under a held input.

While the path stays in a `tube`, ζ = (v − centre, 1) obeys ζ' = S(t)·ζ for some S(t) within the
slopes there. Every term of the Peano–Baker series of that equation lies in the same term of the
exponential series of the interval matrix, so that series encloses the flow.
"""

from math import factorial
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from .intervals import Interval

_TERMS = 7
MOST_HALVINGS = 10
# The path is followed through at most 2 to the power of this many points of a period.
_FINEST = 6


class Flow(NamedTuple):
    """For each cell: each vertex's rows of x(dt) − centre on ζ(0), and a box around every path."""

    step: Interval
    path: Interval


def flow(
    rates: Interval, dt: float, halvings: int, units: Array, start: Interval, ball: Interval | None
) -> Flow:
    """The flow of rates on ζ, from ζ(0) in `start`, and in any `ball`·(y, 1) with |y| ≤ 1.

    The `units` of ζ are powers of two, in which the matrices are balanced. The result holds only if
    the path is inside the tube of the rates.
    """
    own, width = rates.shape[-2:]
    square = rates.joined([rates, np.zeros((width - own, width))], -2)
    each = square * dt * (units / units[:, None] * 2.0**-halvings)
    hull, back = each.hull_along(1), units[:own, None] / units
    finest = min(halvings, _FINEST)
    short = _power(first := _exponential(hull), halvings - finest)
    if halvings == finest:
        # Within a substep, (I + t·S)·ζ lies between its ends, and the series' rest is small.
        wander = rates.about(0.0, 2 * _rest(hull))
    else:
        wander = _reach(first, hull, halvings - finest)
    start, ball = start * (1 / units), ball and ball * (1 / units[:, None])
    transition, path, here = hull.of(np.eye(width)), start, start
    for _ in range(2**finest):
        transition, moved = short @ transition, (wander @ here[..., None])[..., 0]
        there = _range(transition, start, ball)
        path, here = path.hull((here.hull(there) if halvings == finest else here) + moved), there
    if each.shape[1] > 1:
        # By Duhamel's formula about the mean, the step of a mean of vertices is the mean of these.
        mean, hull = hull.mid[:, None], hull[:, None]
        top, bottom = each.joined([mean, each - mean]), each.joined([0 * mean, hull])
        both = _power(_exponential(each.joined([top, bottom], -2)), halvings)
        step = both[..., :own, :width] + both[..., :own, width:]
    else:
        step = transition[:, None, :own]
    return Flow(step * back, (path * units)[:, :own])


def _range(rows: Interval, start: Interval, ball: Interval | None) -> Interval:
    """rows·ζ(0)."""
    boxed = (rows @ start[..., None])[..., 0]
    if ball is None:
        return boxed
    image, loose = rows.mid @ ball, (rows.radius @ rows.of(start.size)[..., None])[..., 0].high
    rounded = image[..., -1] + rows.about(0.0, image[..., :-1].norm()) + rows.about(0.0, loose)
    return boxed.within(rounded) + boxed * 0


def _rest(M: Interval) -> Array:
    """A bound on the terms of degree 2 and more of exp(t·M), for t up to 1."""
    size = M.of(M.size)
    return (size @ size @ _exponential(size) * 0.5).high


def _reach(first: Interval, M: Interval, count: int) -> Interval:
    """The transition less I, at any time within 2^count substeps."""
    one = np.eye(M.shape[-1])
    during = M.hull(0.0) + one + M.about(0.0, _rest(M))
    for _ in range(count):
        during, first = during.hull(during @ first), first @ first
    return during - one


def _exponential(M: Interval) -> Interval:
    """Term by term, as the series needs. Those left out are below twice the first of them."""
    one, norm = np.eye(M.shape[-1]), M.of(M.size).total().high.max(axis=-1)[..., None, None]
    total, term = M + one, M
    for k in range(2, _TERMS + 1):
        term = M @ term / float(k)
        total = total + term
    rest = (M.of(norm).power(_TERMS + 1) * 2.0 / float(factorial(_TERMS + 1))).high
    # Each row's share of that is in proportion to its own sum.
    rest = np.where(norm <= 1, rest, np.nan) * np.minimum(
        1.0, 2 * M.size.sum(-1, keepdims=True) / np.maximum(norm, 1e-300)
    )
    return total + M.about(0.0, rest)


def _power(M: Interval, squarings: int) -> Interval:
    for _ in range(squarings):
        M = M @ M
    return M


def bulge_of(rates: Any, box: Interval, inputs: Interval, dt: float) -> Array:
    """How far any path from a box can pass its ends, for rates that are affine in x.

    Then x'' = J·x', so x'(t) is the transition times x'(0), and no tube is needed.
    """
    whole, own = box.joined([box, inputs, rates.parameters[rates.free]])[None], box.shape[0]
    order = np.arange(rates.count)
    rows = rates.on(whole, whole.mid[:, order], order, everywhere=True).hull_along(1)[0]
    units = 2.0 ** np.frexp(box.size)[1]
    J, speed = (
        rows[:, :own] * dt * (units / units[:, None]),
        rows[:, -1:] * dt * (1 / units[:, None]),
    )
    count = int(np.clip(np.frexp(J.size.sum(axis=1).max())[1] + 2, 0, 4 * MOST_HALVINGS))
    small = J * 2.0**-count
    during = _reach(_exponential(small), small, count) + np.eye(own)
    return excursion(J, (during @ speed)[:, 0]) * units


def excursion(J: Interval, speed: Interval, off_chord: bool = False) -> Array:
    """How far each state can pass both its ends in a time 1, if x' is in `speed` and x'' = J·x'.

    A path is within |x''| / 8 of its chord. A stiff state does better: at its extreme it stands
    still, and from there its own slope holds its speed below what the other states force on it.
    That says nothing of how far the states are `off_chord` together.
    """
    bend = ((J @ speed[..., None])[..., 0] * 0.125).size
    if off_chord:
        return bend
    one = np.eye(J.shape[-1], dtype=bool)
    forced = (J.where(~one, 0.0) @ speed[..., None])[..., 0]
    held = forced / J[..., one]
    return np.fmin(bend, held.size)
