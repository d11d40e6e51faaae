"""Every plant and disturbance that a claim covers, and the worst of them at a state.

This is a second reading of `plant.uncertainty`, apart from the proof's. Where the proof encloses
a set of plants, this takes members of it, so whatever it finds is a true counterexample.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, islice
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, frozen
from ..._base.exact import as_floats, rational, rational_array
from ..._base.report import numbers
from ..._poly import evaluate_monomials
from ..._systems.continuous import runge_kutta
from ..._systems.terms import features
from ..._systems.uncertainty import certain
from .measured import DataErrors
from .precise import formula_value, mean_exponential

# How many midpoints of two vertices are tried, and how many random mixtures of them all.
_MIDPOINTS, _MIXTURES = 6, 3
# An error on the edge of its ball is shortened by this share, so that rounding keeps it allowed.
_WITHIN = 1e-12
_JUDGED_SUBSTEPS = 16


class StepTable:
    """The vector (table[0] + Σᵢ uᵢ·table[1 + i])·terms(x), at rows of floats or of rationals.

    With no exponents the terms are 1 and the states. Otherwise they are monomials in the states and
    in the `atoms`, which are a nonlinear plant's sines and quotients.
    """

    def __init__(
        self, table: Array, exponents: Any = None, atoms: Any = (), x_eq: Any = ()
    ) -> None:
        self.floats, self._given, self._exact = as_floats(table), table, None
        self._form = self._exponents, self._atoms, self._x_eq = exponents, atoms, x_eq

    @classmethod
    def of(cls, model: Any, offset: Any) -> "StepTable":
        """The right-hand side of a plant or of a continuous model, plus a constant."""
        if not getattr(model, "_is_bilinear", True):
            step, atoms = model._table
            table, form = rational_array(step.table), (step.exponents, atoms, model._point)
        else:
            columns = np.vstack([0 * model.B[:, 0], model.B.T])[..., None]
            table, form = np.concatenate([columns, [model.A, *model.N]], axis=2), ()  # type: ignore[assignment]
        if any(offset):
            table = rational_array(table)
            table[0, : len(offset), 0] += offset
        return cls(table, *form)

    def __call__(self, x: Array, u: Array, absolute: bool = False) -> Array:
        table, terms = self.like(x), self._terms(x, u)
        if absolute:
            terms, u = abs(terms), abs(u)
        parts = (terms @ table.reshape(-1, table.shape[2]).T).reshape(len(x), *table.shape[:2])
        return parts[:, 0] + (parts[:, 1:] * u[..., None]).sum(axis=1)

    def like(self, x: Array) -> Array:
        """The table, in the kind of number that x holds."""
        if x.dtype == object and self._exact is None:
            self._exact = rational_array(self._given)  # type: ignore[assignment]
        return self._exact if x.dtype == object else self.floats  # type: ignore[return-value]

    def rate(self, dt: float) -> "StepTable":
        """(x⁺ − x) / dt, with no cancellation in floats."""
        table = rational_array(self._given)
        n = table.shape[1]
        table[0, :, 1 : n + 1] -= np.eye(n, dtype=int)
        return StepTable(table / rational(dt), *self._form)

    def radii(self, share: float, own: int, flow: bool) -> "StepTable":
        """How far each entry may be off under a relative error. The integrators' rows are exact."""
        table = rational_array(self._given) if flow else self.rate(1.0)._given
        table[:, own:] *= 0
        return StepTable(abs(table) * rational(share), *self._form)

    def _terms(self, x: Array, u: Array) -> Array:
        if self._exponents is None:
            return np.hstack([x[:, :1] * 0 + 1, x])
        if x.dtype != object:
            return evaluate_monomials(self._exponents, features(self._atoms, x, self._x_eq, u))
        rest, point = rational_array(self._x_eq), [*x[0]]
        for atom in self._atoms:
            value = formula_value(atom.expression, np.r_[x[0], u[0]] + rest)
            point.append(value - formula_value(atom.expression, rest) if atom.centred else value)
        return monomials_at(self._exponents, point)[None]


class Choice(NamedTuple):
    """For each row of states, an allowed plant and disturbance.

    `mixture` numbers a row of `AllowedPlants.weights`. `signs` says which way the relative errors
    move each state, `error` is the proportional error, and `w` the disturbance.
    """

    mixture: Array
    signs: Array
    error: Array
    w: Array


class AllowedPlants:
    """x⁺ = a mixture of the vertices' steps + relative errors + a proportional error + E·w.

    A quasiconvex V is highest at a vertex, unless x⁺ is an exponential of the vertices. Otherwise,
    some mixtures of them are tried too. The vertices of ranges may be no true plants, so the true
    equations take their place where the plant still has them. For a `flow`, all of this is ẋ
    in place of x⁺.
    """

    def __init__(self, plant: Any, quasiconvex: bool) -> None:
        self.flow = flow = plant._is_flow
        self.plant, self.spec = plant, plant.uncertainty or certain(plant)
        spec, own = self.spec, plant._own
        vertices = spec.vertices or (plant,)
        offsets = rational_array(spec.offsets if spec.vertices else np.zeros((1, own)))
        self.parameters: Sequence[Mapping[str, float]] = ()
        if spec._members:
            self.parameters, vertices, constants = zip(*spec._members)
            offsets = rational_array(np.array(constants))
        held = getattr(vertices[0].continuous, "discretization", None) == "exact"
        self._rates: list[StepTable] = []
        if plant._is_bilinear and (spec.sampled or (held and (spec.ranges or spec.offsets.any()))):
            self._rates = [StepTable.of(v.continuous, c) for v, c in zip(vertices, offsets)]
        self._steps = [
            StepTable.of(v, c * rational((v.continuous_time and v.dt) or 1) if any(c) else c)
            for v, c in zip(vertices, offsets)
        ]
        self._radii = [
            StepTable.of(v, ()).radii(spec.relative, own, flow) for v in vertices if spec.relative
        ]
        self._speeds = self._rates or [step.rate(plant.dt) for step in self._steps * spec.sampled]
        inner = (bool(self._speeds) or not (quasiconvex or flow)) and not spec._members
        self.weights = _mixtures(len(vertices), inner)
        self._data = spec.data and DataErrors(plant)
        self._has_errors = bool(
            spec.relative or any(spec.error) or spec.disturbance.size or spec.data
        )

    def worst(
        self,
        x: Array,
        u: Array,
        height: Callable[[Array], Array],
        slope: Callable[[Array], Array],
        rounds: int = 3,
        guess: Array | None = None,
    ) -> tuple[Array, Choice]:
        """For each row, the highest x⁺ that is found, and what gives it.

        Each round moves every error to where it raises the height most by its slope at the last
        x⁺, or at first by a `guess` of that slope. For a convex height no round lowers it.
        """
        spec, own, count = self.spec, self.plant._own, len(x)
        best, ahead = np.full(count, -np.inf), np.empty_like(x)
        choice = Choice(
            np.zeros(count, int),
            np.zeros(x.shape),
            np.zeros(x.shape),
            np.zeros((count, len(spec.disturbance.T))),
        )
        if not self._has_errors and len(self.weights) == 1:
            return self._centre(self.weights[0], x, u), choice
        sizes = np.linalg.norm(x[:, :own], axis=1), np.linalg.norm(u, axis=1)
        reach = (spec.error[0] * sizes[0] + spec.error[1] * sizes[1])[:, None] * (1 - _WITHIN)
        for k, weights in enumerate(self.weights):
            z = centre = self._centre(weights, x, u)
            radius, errors = self._radius(weights, x, u), choice[1:]
            for turn in range(rounds * self._has_errors):
                way = np.nan_to_num(slope(z) if turn or guess is None else guess)
                way[:, own:] = 0.0
                way /= np.abs(way).max(axis=1, keepdims=True) + 1e-300
                error = reach * way / np.maximum(np.linalg.norm(way, axis=1, keepdims=True), 1.0)
                errors = np.copysign(1.0, way), error, np.copysign(1.0, way @ spec.disturbance)
                z = centre + radius * errors[0] + error + errors[2] @ spec.disturbance.T
            value = np.nan_to_num(height(z), nan=np.inf)
            higher = value > best
            best[higher], ahead[higher], choice.mixture[higher] = value[higher], z[higher], k
            for kept, found in zip(choice[1:], errors):
                kept[higher] = found[higher]
        return ahead, choice

    def exact_step(self, x: Array, u: Array, choice: Choice) -> Array:
        """x⁺ in rationals, for one state, one input and one choice."""
        weights, x, u = rational_array(self.weights[choice.mixture]), x[None], u[None]
        signs, error, w = map(rational_array, choice[1:])
        ahead = self._centre(weights, x, u) + self._radius(weights, x, u) * signs
        return ahead[0] + error + rational_array(self.spec.disturbance) @ w

    def fields(self, choice: Choice) -> dict[str, Any]:
        """One choice as the fields of a `WorstCase`."""
        found: dict[str, Any] = {"disturbance": frozen(choice.w)} if choice.w.size else {}
        if self.parameters:
            found["parameters"] = dict(self.parameters[int(choice.mixture)])
        elif self.spec.vertices:
            found["weights"] = frozen(self.weights[choice.mixture])
        return found

    def describe(self, choice: Choice) -> str:
        """One choice in words. It is empty for a plant with no uncertainty."""
        spec, weights, words = self.spec, self.weights[choice.mixture], []
        if self.parameters:
            values = self.parameters[int(choice.mixture)]
            words.append(", ".join(f"{name} = {numbers(v, 6)}" for name, v in values.items()))
        elif spec.vertices:
            used = np.flatnonzero(weights)
            shares = [f"{weights[k]:.4g}·" * (len(used) > 1) + f"vertices[{k}]" for k in used]
            words.append(" + ".join(shares))
        if spec.sampled:
            words.append("the continuous plant under a held input")
        if spec.relative or spec.data:
            names = self.plant.state_names[: self.plant._own]
            ways = [
                f"{'raise' if s > 0 else 'lower'} {name}" for s, name in zip(choice.signs, names)
            ]
            causes = [f"each entry off by {100 * spec.relative:.4g}%"] * bool(spec.relative)
            causes += ["the model at the edge of the data's enclosure"] * bool(spec.data)
            words.append(f"{' and '.join(causes)} to {', '.join(ways)}")
        if any(spec.error):
            words.append(f"the error r = {numbers(choice.error[: self.plant._own])}")
        if choice.w.size:
            words.append(f"the disturbance w = {numbers(choice.w)}")
        return "; ".join(words)

    def path(self, weights: Array, x: Array, u: Array, count: int) -> Array:
        """Rows of a sampled plant's own states, after each of so many equal parts of a period."""
        own, width = self.plant._own, self.plant._own if self._rates else self.plant.n

        def move(states: Array) -> Array:
            whole = np.hstack([states, x[:, own:width]])
            return _mixed(weights, self._speeds, lambda f: f(whole, u))[:, :own] * self.plant.dt

        return np.stack([*runge_kutta(move, x[:, :own], count)], axis=1)

    def _centre(self, weights: Array, x: Array, u: Array) -> Array:
        if self._speeds and not self._rates:
            # A flow has no exact value. A verdict rests on many more substeps than the search.
            is_exact, ahead = x.dtype == object, self._steps[0](x, u)
            count = self.plant._substeps * (_JUDGED_SUBSTEPS if is_exact else 2)
            end = self.path(as_floats(weights), as_floats(x), as_floats(u), count)[:, -1]
            if is_exact and not np.isfinite(end).all():
                raise OverflowError
            ahead[:, : self.plant._own] = rational_array(end) if is_exact else end
            return ahead
        if not self._rates:
            return _mixed(weights, self._steps, lambda step: step(x, u))
        # Under a held input, x⁺ − x = ∫ exp(M·s) ds · ẋ, where M is the slope of ẋ in x. The step
        # that is exact in the linear part is the same with M = A.
        own, dt = self.plant._own, rational(self.plant.dt) if x.dtype == object else self.plant.dt
        rate = _mixed(weights, self._rates, lambda rate: rate(x[:, :own], u))
        slopes = _mixed(weights, self._rates, lambda rate: rate.like(x)[..., 1:])
        M = slopes[:1] + np.tensordot(u, slopes[1:], 1) if self.spec.sampled else slopes[:1]
        moved = x[:, :own] + (mean_exponential(M * dt) @ rate[..., None])[..., 0] * dt
        return np.hstack([moved, self._steps[0](x, u)[:, own:]]) if own < len(x.T) else moved

    def _radius(self, weights: Array, x: Array, u: Array) -> Any:
        relative = _mixed(weights, self._radii, lambda radii: radii(x, u, absolute=True))
        return relative + self._data(x, u) if self._data else relative


def monomials_at(exponents: Array, point: Any) -> Array:
    """Each monomial at a point of rationals."""
    rows = (prod(x**k for x, k in zip(point, row) if k) for row in exponents.tolist())
    return rational_array(np.array([*rows], object))


def _mixed(weights: Array, tables: list[StepTable], value: Callable[[StepTable], Array]) -> Any:
    return sum(value(table) * weight for weight, table in zip(weights, tables) if weight)


def _mixtures(count: int, inner: bool) -> Array:
    """Rows of weights: the vertices, and some means of them. Each sums to 1 exactly."""
    rows = np.eye(count)
    if count == 1 or not inner:
        return rows
    pairs = sorted(combinations(range(count), 2), key=lambda pair: pair[0] - pair[1])
    midpoints = [(rows[i] + rows[j]) / 2 for i, j in islice(pairs, _MIDPOINTS)]
    rng = np.random.default_rng(0)
    random = [rng.multinomial(64, rng.dirichlet(np.ones(count))) / 64 for _ in range(_MIXTURES)]
    return np.vstack([rows, *midpoints, *random])
