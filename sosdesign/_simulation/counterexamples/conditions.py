"""A claim's conditions at given states: quickly in floats, and exactly at the few that matter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Array, frozen
from ..._base.exact import as_floats, rational, rational_array, to_float
from ..._base.report import numbers
from ..feedback import Feedback
from .allowed import AllowedPlants, Choice, monomials_at
from .findings import WorstCase
from .levelset import LevelSet

# A controller that can only be called in floats may pass a limit by this share, as rounding.
_INPUT_ROUNDING = 1e-12
# Floats may put a state on the edge this share of γ outside the region.
_EDGE = 1e-6
# At a state that is judged, the worst errors are sought from this many guesses, for so many rounds.
_GUESSES, _ROUNDS = 16, 12
# The score of a state that a condition says nothing about.
_EXEMPT = -1e300
# A path is looked at this often in each substep, and integration leaves it this far off.
_PATH_POINTS, _INTEGRATION = 6, 1e-8


@dataclass(eq=False)
class Conditions:
    """What must hold at every x ≠ 0 of a region, for every plant that is allowed.

    Floats only rank the states. The verdict at a state is reached in rational arithmetic, so
    rounding raises no false alarm, however thin the region or slight the decrease.

    `cost` is (Q, R, scale), for a V that must fall by (x'Qx + u'Ru) / scale. The sum ends at
    floor / (1 − decay), so V counts as 0 from there down. For a flow, the plant gives ẋ.
    """

    allowed: AllowedPlants
    feedback: Feedback
    region: LevelSet
    decay: float = 0.0
    floor: float = 0.0
    cost: tuple[Array, Array, float] | None = None
    # Whether the states must keep their limits between the samples too.
    between: bool = False
    tried: int = 0

    @property
    def plant(self) -> Any:
        """The model."""
        return self.allowed.plant

    @property
    def names(self) -> list[str]:
        """The conditions that are searched, as `Validation` calls them."""
        has_inputs = self.feedback.controller is not None
        more = ["cost"] * (self.cost is not None)
        more += ["constraint"] * bool(self.plant.wiring.constraints)
        return ["decrease"] + ["input"] * has_inputs + more

    @property
    def lowest(self) -> float:
        """The height of the region down to which V must fall."""
        return self.floor / self.plant._time.landing(self.decay) / self.region.unit

    def scores(self, z: Array, names: list[str]) -> tuple[dict[str, Array], Array]:
        """At rows of z, the values of these conditions, and the worst next states."""
        self.tried += len(z)
        region, x = self.region, self.region.states(z)
        u, V, ahead = self.feedback(x), region.height(x), x
        found = {"input": self._shares(u).max(axis=1)} if "input" in names else {}
        if "constraint" in names:
            found["constraint"] = self._constraints(x, u).max(axis=1)
        if names not in (["input"], ["constraint"]):
            height, slope = self._harm(x)
            after = height(ahead := self.allowed.worst(x, u, height, slope)[0])
            found["decrease"] = after / np.maximum(V, self.lowest)
            if self.allowed.flow:
                found["decrease"][self.lowest > V] = _EXEMPT
            if self.cost is not None:
                Q, R, scale = self.cost
                paid = (((x @ Q) * x).sum(axis=1) + ((u @ R) * u).sum(axis=1)) / scale / region.unit
                left = after if self.allowed.flow else np.where(after <= self.lowest, 0.0, after)
                found["cost"] = np.where(self.lowest < V, (left + paid) / V, _EXEMPT)
        inside = (V > 0) & (V <= 1 + _EDGE if region.bounded else np.isfinite(V))
        inside |= region.V.is_quadratic
        return {
            k: np.where(inside, np.nan_to_num(found[k], nan=np.inf), _EXEMPT) for k in names
        }, ahead

    def judge(self, name: str, z: Array) -> WorstCase:
        """The verdict on one condition at one point."""
        x = self.region.inside(self.region.states(z[None])[0])
        if name == "constraint":
            shares = np.nan_to_num(
                self._constraints(x[None], self.feedback(x[None]))[0], nan=np.inf
            )
            what, share = f"constraint {shares.argmax() + 1} as a share of its room", shares.max()
            return WorstCase(what, float(share), 1.0, x, bool(share <= 1 + _INTEGRATION))
        u = self._exact_input(x)
        if name == "input":
            return self._input(x, u)
        what, bound = self._quantity(name)
        case = WorstCase(what, np.inf, to_float(bound), x, False, "where u is not defined")
        if u is None:
            return case
        state, choice = rational_array(x), self._worst_choice(x, as_floats(u))
        try:
            ahead = self.allowed.exact_step(state, u, choice)
        except ArithmeticError:
            return replace(case, detail="where the plant has a pole, or overflows")
        value, ok = self._verdict(name, state, u, ahead, bound)
        plant = self.allowed.describe(choice)
        detail = _input_text(u) if self.feedback.controller is not None else ""
        return replace(
            case,
            value=value,
            ok=ok,
            detail=detail + (f",\nwith {plant}" if plant else ""),
            next_state=None if self.allowed.flow else frozen(as_floats(ahead)),
            **self.allowed.fields(choice),
        )

    def box_shares(self, x: Array) -> Array:
        """Each state as a share of its limit."""
        return np.maximum(x / self.plant.x_max, x / self.plant.x_min)

    def furthest(self, x: Array) -> Array:
        """For each row, the state nearest to a limit, or furthest past one, within a period."""
        u, count = self.feedback(x), _PATH_POINTS * self.plant._substeps
        paths = np.hstack([self.allowed.path(w, x, u, count) for w in self.allowed.weights])
        paths = np.concatenate(
            [paths, np.repeat(x[:, None, self.plant._own :], paths.shape[1], 1)], 2
        )
        shares = np.nan_to_num(self.box_shares(paths).max(axis=2), nan=np.inf)
        return paths[np.arange(len(x)), shares.argmax(axis=1)]

    def judge_path(self, x: Array) -> WorstCase:
        """The verdict on the state box, along the path from one state."""
        shares = np.nan_to_num(
            self.box_shares(self.furthest((x := self.region.inside(x))[None])[0]), nan=np.inf
        )
        what = f"{self.plant.state_names[shares.argmax()]} as a share of its limit"
        ok = bool(shares.max() <= 1 + _INTEGRATION)
        return WorstCase(what, float(shares.max()), 1.0, x, ok, "before the next sample")

    def judge_box(self, x: Array) -> WorstCase:
        """The verdict on the state box at one state."""
        shares = self.box_shares(x := self.region.inside(x))
        what = f"{self.plant.state_names[shares.argmax()]} as a share of its limit"
        return WorstCase(
            what, float(shares.max()), 1.0, x, bool(shares.max() <= 1 + _INPUT_ROUNDING)
        )

    def _constraints(self, x: Array, u: Array) -> Array:
        """Each constraint's highest share from each row, at the sample and along any path."""
        paths = [x[:, None, : self.plant._own]]
        if self.between:
            paths += [
                self.allowed.path(w, x, u, 2 * self.plant._substeps) for w in self.allowed.weights
            ]
        path = np.hstack(paths)
        held = np.repeat(u[:, None], path.shape[1], axis=1)
        return np.asarray(
            self.plant._constraints.shares(np.concatenate([path, held], 2)).max(axis=1)
        )

    def _harm(self, x: Array) -> tuple[Any, Any]:
        """V(x⁺) as a function of x⁺, or dV/dt as one of ẋ, from rows of x. Then its slope."""
        if not self.allowed.flow:
            return self.region.height, self.region.slope
        depth = self.region.shape.denominator(x @ self.region.shape.W.T)
        slope = self.region.slope(x) / depth[:, None]
        return (lambda rate: (slope * rate).sum(axis=1)), (lambda rate: slope.copy())

    def _quantity(self, name: str) -> tuple[str, Any]:
        if self.allowed.flow and name == "cost":
            return "(dV/dt + the scaled cost)/V", rational(0)
        if self.allowed.flow:
            return "(dV/dt)/V", -rational(self.decay)
        if name == "cost":
            return "(V(x⁺) + the step's scaled cost)/V(x)", rational(1)
        lowest = "floor/(1 − decay)" if self.decay else "floor"
        what = f"V(x⁺)/max(V(x), {lowest})" if self.floor else "V(x⁺)/V(x)"
        return what, 1 - rational(self.decay)

    def _verdict(
        self, name: str, x: Array, u: Array, ahead: Array, bound: Any
    ) -> tuple[float, bool]:
        V, floor = self.region.exact(x), rational(self.floor)
        lowest = floor / self.plant._time.landing(rational(self.decay))
        flow = self.allowed.flow
        if not x.any() or (name == "cost" and lowest >= V) or (flow and 0 < V < floor):
            return -np.inf, True
        if V <= 0:
            return np.inf, False
        after = self.region.exact_rate(x, ahead) if flow else self.region.exact(ahead)
        if after is None:
            return np.inf, False
        if name == "cost" and self.cost is not None:
            Q, R, scale = map(rational_array, self.cost)
            left = after if flow or after > lowest else 0
            ratio = (left + (x @ Q @ x + u @ R @ u) / scale.item()) / V
            return to_float(ratio), ratio <= bound
        has_landed = not flow and 0 < floor >= after
        return to_float(after / max(V, lowest)), after < bound * V or has_landed

    def _worst_choice(self, x: Array, u: Array) -> Choice:
        region, count = self.region, _GUESSES if self.plant.uncertainty else 1
        x, u = np.tile(x, (count, 1)), np.tile(u, (count, 1))
        guess = np.random.default_rng(0).standard_normal(x.shape) @ region.shape.W
        height, slope = self._harm(x)
        guess[0] = slope(self.allowed.worst(x, u, height, slope)[0])[0]
        ahead, choice = self.allowed.worst(x, u, height, slope, _ROUNDS, guess)
        best = np.nan_to_num(height(ahead), nan=np.inf).argmax()
        return Choice(*(np.nan_to_num(part[best], posinf=0, neginf=0) for part in choice))

    def _input(self, x: Array, u: Array | None) -> WorstCase:
        plant, bound = self.plant, 1.0 if self._limited else np.inf
        if u is None:
            return WorstCase("|u|", np.inf, bound, x, False, "where u is not defined")
        shares = np.nan_to_num(self._shares(as_floats(u)))
        name, share = plant.input_names[shares.argmax()], float(shares.max())
        if self.feedback.rational:
            ok = all(map(_within, u, plant.u_min, plant.u_max))
        else:
            ok = share <= bound + _INPUT_ROUNDING
        what = f"{name} as a share of its limit" if self._limited else f"|{name}|"
        return WorstCase(what, share, bound, x, ok, _input_text(u))

    @cached_property
    def _limited(self) -> bool:
        return bool(np.isfinite([self.plant.u_min, self.plant.u_max]).any())

    def _shares(self, u: Array) -> Array:
        """1 on a limit and more past it. With no limit on any input, |u|."""
        if not self._limited:
            return np.abs(u)
        low, high = self.plant.u_min, self.plant.u_max
        # A limit of exactly 0 is measured against the other limit, where there is one.
        scale = np.where(np.isfinite(high - low) & (high > low), high - low, 1.0)
        above = np.where(high > 0, u / high, 1 + u / scale)
        return np.maximum(above, np.where(low < 0, u / low, 1 - u / scale))

    def _exact_input(self, x: Array) -> Array | None:
        """The input as rationals: a rational controller's true value, or another's floats."""
        if not self.feedback.rational:
            u = self.feedback(x[None])[0]
            return rational_array(u) if np.isfinite(u).all() else None
        law = self.feedback.controller
        monomials = monomials_at(law.exponents, rational_array(x))
        denominator = rational_array(law.denominator) @ monomials
        return rational_array(law.numerators) @ monomials / denominator if denominator else None


def _within(entry: Any, low: float, high: float) -> bool:
    return bool(
        (np.isinf(low) or entry >= rational(low)) and (np.isinf(high) or entry <= rational(high))
    )


def _input_text(u: Array) -> str:
    return f"where u = {numbers(as_floats(u), 6)}"
