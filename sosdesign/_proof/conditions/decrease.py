"""V falls: the scalarized Schur complement of Vatani, Hovd and Olaru, for any V.

For a function H with a negative minimum, the form

    F(p) = −c₀·H(p) + ∇H(p)'(c₀·p − c₀·x⁺)

is linear in the law. If it is positive for every p, then c₀ > 0, by the p at that minimum, and
H(x⁺) < 0, by p = x⁺. It is affine in x⁺, so it passes from the vertices to their hull.
With V = n / d, take H(p) = a·n(p) − b·d(p), which is negative exactly where V(p) < b / a.

A flow needs no p: −c₀·d²·(dV/dt + decay·V) is linear in the law as it stands. It does not show
that c₀ is positive, so that is a condition of its own.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ..._poly import times
from .perturbation import perturbation_bound, squares_bound
from .setting import Condition, Setting

DECREASE, _FLOOR = "decrease", " floor"


def decrease(setting: Setting) -> Iterator[Condition]:
    """A condition for each piece of the dynamics and each shell of the region."""
    V, law, point = setting.V, setting.law, setting.point
    flow, height = setting.time.is_flow, V.numerator(point, legendre=not setting.time.is_flow)
    slope = V.gradient(point)
    if flow and setting.is_rational:
        yield Condition("denominator", law.denominator, setting.region, strict=True)
    for k, piece in enumerate(setting.pieces):
        successor = law.times(setting.successors(piece.step))
        cell = [] if piece.cell is None else [*setting.polynomials(piece.cell)[0]]
        for name, a, b, domain, top in _shells(setting):
            vanishes = piece.holds_origin and not setting.floor
            key = DECREASE + f"[{k}]" * bool(k) + name
            place = Condition(key, None, domain + cell, vanishes=vanishes, top=top)
            pull = times(a, slope)
            if V.q is not None:
                pull = pull - times(height if flow else b, V.q)
            form = law.denominator * (a * b if flow else a * height + b) - pull @ successor
            for j, error in enumerate(piece.perturbations):
                own = place._replace(key=f"{key} error[{j}]")
                form = form - (yield from perturbation_bound(setting, own, error, pull))
            if setting.price is not None and name != _FLOOR:
                states = setting.polynomials(setting.state_cost)[0]
                inputs = law.times(setting.polynomials(setting.input_cost))
                own = place._replace(key=f"{key} cost")
                effort = yield from squares_bound(setting, own, inputs, law.denominator)
                form = form - setting.price * (law.denominator * (states @ states) + effort)
            yield place._replace(form=form / setting.step**2, strict=True)


def _shells(setting: Setting) -> Iterator[tuple[str, Any, Any, list[Any], Any]]:
    """The name, a, b, the domain and the top of each set of levels.

    Up to floor / (1 − decay), V must end below the floor. From there up, it must fall.
    Below the floor of a flow, nothing is asked.
    """
    height, depth = setting.V.numerator(setting.v), setting.V.denominator(setting.x)
    target = setting.contraction * height
    if not setting.floor:
        yield "", depth, target, setting.region, 1.0
        return
    edges = [setting.inner, *setting.levels, 1]
    if not setting.time.is_flow:
        yield _FLOOR, 1, setting.floor, [depth * edges[0] - height], edges[0]
    for k, (low, high) in enumerate(pairwise(edges)):
        yield f" shell[{k}]", depth, target, [depth * high - height, height - depth * low], high
