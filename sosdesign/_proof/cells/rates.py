"""A plant's right-hand sides on a box of (x, u), as an affine function with interval slopes.

They are read from its equations, or from its continuous matrices. Ranges of parameters are read
from the equations that hold them, and not from any vertices that were derived in floats.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import UnsupportedError, VerificationError
from ..dynamics.equations import canonical_names
from ..dynamics.expression import Expression, children, parse, variables_of
from ..dynamics.rest import rounding_of
from ..model import Model
from .intervals import Interval
from .law import Clipping, Softening
from .slopes import Sloped, constant, seeds, sloped

# Each factor that is taken at its two ends doubles the work. Any others stay intervals.
_MOST_LIFTED = 5


class Member:
    """Formulas in (x, u) + `point`, and in parameters, for one or more vertices.

    `lifted` holds the value of some of their factors at each vertex. From a row that `rests`, its
    value at the operating point is taken off.
    """

    def __init__(
        self,
        trees: Sequence[Expression],
        point: Array,
        rests: Any,
        lifted: Any = (),
        spans: Any = (),
    ) -> None:
        self.trees, self.point, self.rests, self.lifted = (
            trees,
            point,
            np.array(rests),
            dict(lifted),
        )
        self.vertices = len(next(iter(self.lifted.values()), [0]))
        known = {tree: constant(Interval(ends[:, None])) for tree, ends in self.lifted.items()}
        self.at_rest = [f.after for f in sloped(trees, _anywhere(point, spans), known)]


def _anywhere(point: Array, spans: Any) -> list[Sloped]:
    """The operating point, with each parameter anywhere in its range."""
    return [constant(Interval(*ends)) for ends in (*point[:, None], *spans)]


def ranged_parameters(plant: Model) -> tuple[list[str], Array, Array]:
    """Those that `Rates` reads, in its order: their names, model values, and how each changes."""
    spec: Any = plant.uncertainty
    names = sorted(spec.ranges) if spec and spec._source else []
    kinds = np.array([plant.wiring.changes.get(name, "always") for name in names], object)
    return names, np.array(spec._source["parameters"] if names else [], float), kinds


class Rates:
    """The true plant's right-hand side is a mean of those of the members' vertices.

    A box lists the plant's own states, its inputs, and then any `parameters` that stay intervals.
    Under a `softening`, it lists K·x in place of the inputs.

    With a `push`, states and inputs are deviations from an equilibrium, whose own (x, u) ends the
    box. The right-hand side there is within that push. The box then lists every parameter, and a
    factor is taken at its ends on that box. A `loose` parameter is not exact at those ends.
    """

    def __init__(
        self,
        plant: Model,
        softening: Softening | Clipping | None = None,
        push: Interval | None = None,
    ) -> None:
        self.softening, self.push = softening, push
        # A discrete step is x plus this multiple of the right-hand side.
        self.period = (plant.dt or 1.0) if plant.continuous_time else 1.0
        spec, self.own, self.count = plant.uncertainty, plant._own, plant._own + plant.m
        self.parameters, self.free = Interval(np.zeros(0)), np.zeros(0, int)
        self.loose = self.free
        self.point = np.r_[plant.x_eq[: self.own], plant.u_eq]
        is_plain = plant._is_flow or (spec and spec.sampled) or not plant._is_bilinear
        model = plant.continuous
        is_euler = is_plain or not model or model.discretization == "euler"
        if not is_euler and spec and spec.vertices and (spec.ranges or spec.offsets.any()):
            raise UnsupportedError(
                "Cells take ranges with sampled=True, but not with discretization='exact' alone."
            )
        if spec and spec.ranges and spec._source:
            self.members = [self._of_ranges(plant, spec)]
        elif spec and spec.vertices and not spec._is_hull:
            raise VerificationError("The ranges have no equations.")
        else:
            pairs = zip(spec.vertices, spec.offsets) if spec and spec.vertices else [(plant, None)]
            self.members = [self._of_vertex(each, offset, bool(is_plain)) for each, offset in pairs]
            self.period = self.period if is_plain else 1.0

    @property
    def vertices(self) -> int:
        """How many there are."""
        return sum(each.vertices for each in self.members)

    @property
    def drift(self) -> Array:
        """For each equation, the most that is taken off so that it rests."""
        sizes = [[f.size.max() for f in each.at_rest] for each in self.members]
        return np.asarray(np.where([each.rests for each in self.members], sizes, 0.0).max(axis=0))

    def on(self, box: Interval, centre: Array, order: Array, everywhere: bool = False) -> Interval:
        """For each box and each vertex, the rows that multiply (v − centre, 1)."""
        rows = [self.rows(each, box, centre, order, everywhere) for each in self.members]
        found = Interval.joined(rows, -3)
        if self.push is None:
            return found
        # The value is the slope from the equilibrium, times the way from there.
        way = box[:, : self.count] if everywhere else box.of(centre)
        whole, value = box.joined([way, box[:, self.count :]]), self.push[:, None]
        if everywhere or centre.any():
            rows = [self.rows(each, whole, 0 * centre, order) for each in self.members]
            value = value + Interval.joined(rows, -3)[..., :-1] @ way[:, None, :, None]
        return box.joined([found[..., :-1], value + 0 * found[..., -1:]])

    def rows(
        self, member: Member, box: Interval, centre: Array, order: Array, everywhere: bool = False
    ) -> Interval:
        """The same for one member. If slopes hold `everywhere`, so do the values beside them."""
        v, first = box[:, None, : self.count], int(order[0])

        point: Any = member.point * ((np.arange(self.count) < self.own) | (self.softening is None))
        if self.push is not None:
            point = box[:, None, -self.count :] + point
        variables = seeds(v + point, v.of(centre[:, None]) + point, order, everywhere)
        if self.softening:
            variables[self.own :] = self.softening.inputs(
                variables[self.own :], member.point[self.own :]
            )
        variables += [constant(box.of(self.parameters[k])) for k in range(self.parameters.shape[0])]
        for k, place in enumerate(self.free.tolist(), start=self.count):
            variables[self.count + place] = constant(box[:, None, k, None])
        known = {tree: constant(box.of(ends[:, None])) for tree, ends in member.lifted.items()}
        if self.push is not None:
            for (tree, ends), f in zip(member.lifted.items(), sloped([*member.lifted], variables)):
                is_high = (ends == ends.max())[:, None]
                own = box.of(np.where(is_high, f.after.high, f.after.low))
                known[tree] = constant(own if ends.min() < ends.max() else f.after)
        zero, rows = np.zeros(self.count), []
        at_rest = ~centre[:, None, None].any(axis=3) & (not everywhere and self.push is None)
        for f, rest, rests in zip(
            sloped(member.trees, variables, known), member.at_rest, member.rests
        ):
            value = (f.before + zero)[..., first, None]
            if rests:
                value = (value - rest).where(~at_rest, 0.0)
            row = box.joined([zero if f.slopes is None else f.slopes + zero, value])
            # A formula that is not defined on the whole box has no slopes there.
            is_defined = np.isfinite(f.after.size + f.before.size + zero).all(
                axis=-1, keepdims=True
            )
            rows.append(row.where(is_defined, np.nan)[..., None, :])
        return box.joined([np.zeros((box.shape[0], member.vertices, 0, self.count + 1)), *rows], -2)

    def _of_vertex(self, plant: Model, offset: Array | None, is_rate: bool) -> Member:
        offset = np.zeros(self.own) if offset is None else offset
        if not plant._is_bilinear:
            names = canonical_names(self.own, plant.m)
            trees = [self._change(plant, parse(e, names), i) for i, e in enumerate(plant.equations)]
            return Member(trees, self.point, offset == 0)
        model = plant.continuous if is_rate else plant
        x: list[Expression] = [("variable", j) for j in range(self.count)]

        def combination(row: Array, terms: Sequence[Any], start: float = 0.0) -> Expression:
            parts = [
                ("product", ("number", c), t) for c, t in zip(row[: self.own].tolist(), terms) if c
            ]
            return ("sum", ("number", float(start)), *parts)

        if not is_rate and (
            model.A[: self.own, self.own :].any() or model.N[..., self.own :].any()
        ):
            raise UnsupportedError("Cells take no plant that its own sums drive.")
        trees = []
        for i, c in enumerate(offset):
            gains = [combination(N[i], x, b) for N, b in zip(model.N, model.B[i])]
            terms = [("product", gain, u) for gain, u in zip(gains, x[self.own :])]
            if not is_rate:
                # The offset of a vertex with a continuous model is in ẋ.
                step = ("number", plant.dt if plant.continuous_time else 1.0)
                terms += [("product", ("number", float(c)), step)] * bool(c)
                terms += [("product", ("number", -1.0), x[i])]
            trees.append(("sum", combination(model.A[i], x, c * is_rate), *terms))
        return Member(trees, 0 * self.point, offset == 0)

    def _of_ranges(self, plant: Model, spec: Any) -> Member:
        spans = np.array([spec.ranges[name] for name in sorted(spec.ranges)], float)
        names = [*canonical_names(self.own, plant.m), *(f"p{k + 1}" for k in range(len(spans)))]
        texts = spec._source["equations"]
        trees = [self._change(plant, parse(text, names), i) for i, text in enumerate(texts)]
        if len(trees) != self.own or not (spans[:, 0] <= spans[:, 1]).all():
            raise VerificationError("The ranges' equations do not fit the plant.")
        self.parameters = Interval(*spans.T)
        # An equation that is affine in a factor lies between its values at that factor's ends.
        degrees = _highest([self._degrees(tree) for tree in trees])
        factors = sorted((f for f, degree in degrees.items() if degree == 1), key=repr)
        factors = factors[:_MOST_LIFTED]
        # Inside a factor that stays an interval, another must take all its values too.
        while nested := set(factors) & {t for f in degrees if f not in factors for t in _parts(f)}:
            factors = [f for f in factors if f not in nested]
        ends = [(f.after.low, f.after.high) for f in sloped(factors, _anywhere(self.point, spans))]
        lifted = dict(zip(factors, np.array([*product(*ends)], float).T))
        self.free = np.array(sorted(set().union(*(self._left(t, lifted) for t in trees))), int)
        if self.push is not None:
            uses = Counter(k - self.count for f in factors for k in variables_of(f))
            self.loose = np.array(sorted({*self.free, *(k for k in uses if uses[k] > 1)}), int)
            self.free = np.arange(len(spans))
        member, middle = (
            Member(trees, self.point, (), lifted, spans),
            np.r_[self.point, spans.mean(1)],
        )
        most = [rounding_of(tree, (*middle.tolist(),), self.count) for tree in trees]
        member.rests = np.array([(f.size <= each).all() for f, each in zip(member.at_rest, most)])
        member.rests &= ~spec.offsets.any(axis=0)
        return member

    @staticmethod
    def _change(plant: Model, tree: Expression, i: int) -> Expression:
        """ẋᵢ, or for a discrete plant the change of xᵢ."""
        less = ("product", ("number", -1.0), ("variable", i))
        return tree if plant.continuous_time else ("sum", tree, less)

    def _degrees(self, tree: Expression) -> Counter[Expression]:
        """The degree in each factor that holds only parameters. Inside a function it is high."""
        used = variables_of(tree)
        if not used or max(used) < self.count:
            return Counter()
        if tree[0] not in ("sum", "product") and min(used) >= self.count:
            return Counter([tree])
        parts = [self._degrees(part) for part in children(tree)]
        if tree[0] == "sum":
            return _highest(parts)
        return sum(parts * (1 if tree[0] == "product" else 2), Counter())

    def _left(self, tree: Expression, lifted: Any) -> set[int]:
        """The parameters that stand outside the lifted factors."""
        if tree in lifted:
            return set()
        own = {tree[1] - self.count} if tree[0] == "variable" and tree[1] >= self.count else set()
        return own.union(*(self._left(part, lifted) for part in children(tree)))


def _highest(counts: Sequence[Counter[Expression]]) -> Counter[Expression]:
    return Counter({key: max(each[key] for each in counts) for each in counts for key in each})


def _parts(tree: Expression) -> set[Expression]:
    return {tree}.union(*map(_parts, children(tree)))
