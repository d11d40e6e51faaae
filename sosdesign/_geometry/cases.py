"""Plants that a wired loop must work on, each with a reference: the corners, and the model."""

from itertools import product
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._proof.cells.rates import Rates, ranged_parameters
from .._proof.dynamics.expression import evaluate
from .._proof.wiring import reference_range
from .._systems.continuous import runge_kutta
from .lqg import period_of
from .steps import Steps

_COMPLEX_STEP = 1e-40
# Past this many corners, a seeded choice of them stands for all.
_MOST_CORNERS = 64


class Plants:
    """The true equations, for rows of (x, u) that may be complex.

    Each row has its own `member` of the plant's hull, and its own values of the `parameters`.
    """

    # Whether the inputs are clipped on their way to the plant.
    clips = False

    def __init__(self, plant: Any) -> None:
        self.plant, self.rates, self.own, spec = plant, Rates(plant), plant._own, plant.uncertainty
        self.names, self.model, self.kinds = ranged_parameters(plant)
        self.spans = np.array([self.rates.parameters.low, self.rates.parameters.high])
        has_errors = spec and (spec.relative or plant._family.errors)
        self.steps = Steps(plant) if has_errors else None
        self.disturbance = plant._family.disturbance[: self.own] * period_of(plant)

    def corners(self) -> tuple[Array, Array]:
        """The member and the parameters of each corner, after those of the model."""
        ends = np.array([*product(*self.spans.T)] if len(self.model) < 12 else self.spans)
        if len(ends) > _MOST_CORNERS:
            ends = np.random.default_rng(0).permutation(ends)[:_MOST_CORNERS]
        if self.names:
            return np.zeros(1 + len(ends), int), np.vstack([self.model, ends])
        return np.arange(len(self.rates.members)), np.zeros((len(self.rates.members), 0))

    def path(
        self, v: Array, member: Array, parameters: Array, substeps: int = 0, flows: bool = False
    ) -> list[Array]:
        """The plant's own states after each substep of a period, with no error.

        That is on the true flow if the plant is sampled, or if it is told that it `flows`.
        With −1 substeps it is Euler's step.
        """
        plant, own, u = self.plant, self.own, self._inputs(v)
        period = self.rates.period * period_of(plant)

        def change(x: Array) -> Array:
            at, found = np.hstack([x, u]), np.zeros_like(x)
            for k, each in enumerate(self.rates.members):
                rows = slice(None) if len(self.rates.members) == 1 else member == k
                values = [*(at[rows] + each.point).T, *parameters[rows].T]
                for i, tree in enumerate(each.trees):
                    found[rows, i] = evaluate(tree, values, np.float64)
            return found * period

        if not (plant._is_sampled or flows) or substeps < 0:
            return [v[:, :own] + change(v[:, :own])]
        return [*runge_kutta(change, v[:, :own], substeps or plant._rough_substeps)]

    def _inputs(self, v: Array) -> Array:
        u, low, high = v[:, self.own :], self.plant.u_min, self.plant.u_max
        return np.where(u.real < low, low, np.where(u.real > high, high, u)) if self.clips else u

    def error(self, v: Array, way: Array, member: Array) -> Any:
        """What the errors add that goes furthest along each row of `way`. Pushes are left out."""
        if self.steps is None:
            return 0.0
        pad, steps = ((0, 0), (0, self.plant.n - self.own)), self.steps
        steps.errors = steps.errors[: len(self.plant._family.errors)]
        x, u = np.pad(v[:, : self.own], pad), self._inputs(v)
        found = steps.error(x, u, member % steps.count, np.pad(way, pad))
        return found[:, : self.own] * period_of(self.plant) if np.ndim(found) else found

    def linearised(
        self,
        v: Array,
        member: Array,
        parameters: Array,
        way: Array | None = None,
        substeps: int = 0,
    ) -> tuple[Array, Array]:
        """The next own states, with the errors along any `way`, and their slopes in v."""
        count, width = v.shape
        at = (v[:, None] + 1j * _COMPLEX_STEP * np.eye(width)).reshape(-1, width)
        member, parameters = (np.repeat(a, width, axis=0) for a in (member, parameters))
        ahead = self.path(at, member, parameters, substeps)[-1]
        if way is not None:
            ahead = ahead + self.error(at, np.repeat(way, width, axis=0), member)
        ahead = ahead.reshape(count, width, self.own)
        return ahead.real[:, 0], ahead.imag.swapaxes(1, 2) / _COMPLEX_STEP


class Cases(Plants):
    """Each corner at the nominal reference, which is `home`, and then at the others.

    `model_of` is the case of the model at the same reference. The two rows of `steps_between`
    are cases between which the parameters may jump.
    """

    def __init__(self, plant: Any) -> None:
        super().__init__(plant)
        member, parameters = self.corners()
        ends = np.unique([*product(*reference_range(plant).T)], axis=0)
        ends = ends[ends.any(axis=1)]
        # Halfway there too, since neither the room nor the slopes need be worst at an end.
        references = np.vstack([np.zeros((1, ends.shape[1])), ends, ends / 2])
        count, rounds = len(member), len(references)
        self.member, self.parameters = np.tile(member, rounds), np.tile(parameters, (rounds, 1))
        self.r, self.home = np.repeat(references, count, axis=0), np.arange(count * rounds) < count
        self.p = np.hstack([self.parameters[:, self.kinds != "always"], self.r])
        self.model_of = np.arange(count * rounds) // count * count
        fixed, jumps = parameters[:, self.kinds == "never"], parameters[:, self.kinds == "steps"]
        is_pair = (fixed[:, None] == fixed).all(axis=2) & (jumps[:, None] != jumps).any(axis=2)
        self.steps_between = np.array(np.nonzero(np.triu(is_pair)))

    def words(self, case: int) -> str:
        """What sets a case apart, as the end of a sentence."""
        plant = self.plant
        words = [f"{k} = {value:.4g}" for k, value in zip(self.names, self.parameters[case])]
        words += [f"vertex {self.member[case]}"] * (len(self.rates.members) > 1)
        for j, r in zip(plant.wiring.setpoints, self.r[case]):
            words += [f"the set point {plant.state_names[j]} = {r + plant.x_eq[j]:.4g}"] * bool(r)
        return ", with " * bool(words) + ", ".join(words)
