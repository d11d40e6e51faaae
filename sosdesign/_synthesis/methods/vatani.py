"""The conditions as Vatani, Hovd and Olaru published them, with Theorem 2 for the input limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._geometry.sublevel import Sublevel
from ..._gram import Solution, Square
from ..._poly import Polynomial
from ..._proof.conditions import Condition
from ..task import Task
from .matrix import merged
from .method import Domain
from .sos import Scalarized, SquaresProgram

_INTERVAL = "interval"


class PublishedProgram(SquaresProgram):
    """An input with two limits has one matrix condition, which gives each limit's at z = ±1."""

    @property
    def _limits(self) -> list[tuple[str, int, float]]:
        return [*self.task.plant._input_limits.needed(self.setting.used_inputs)]

    def conditions(self) -> Iterator[Condition]:
        plant, z, c0 = self.task.plant, self.setting.free, self.law.denominator
        for condition in super().conditions():
            i = next((i for key, i, _ in self._limits if key == condition.key), None)
            if i is None or np.isinf(width := plant.u_max[i] - plant.u_min[i]):
                yield condition
            elif condition.key.startswith("u_max"):
                # The least over z is c₀·(1 − ū²), where ū is uᵢ on a scale with the limits at ±1.
                centred = (
                    2 * self.law.numerators[i] - (plant.u_max[i] + plant.u_min[i]) * c0
                ) / width
                form = c0 + z * (2 * centred + z * c0)
                yield condition._replace(key=f"{_INTERVAL}{i}", form=form)

    def bases(
        self, condition: Condition, form: Polynomial, domain: list[Polynomial]
    ) -> list[Array]:
        if not condition.key.startswith(_INTERVAL):
            return super().bases(condition, form, domain)
        half, z = self.task.settings.degree // 2, self.setting.free.exponents
        wide = np.vstack([self.basis(0, half), self.basis(0, self.below // 2) + z])
        return [wide, *[self.basis(0, half - 1)] * len(domain)]

    def squares(self, solution: Solution, unit: float) -> dict[str, list[Square]]:
        plant, found = self.task.plant, super().squares(solution, unit)
        for key, i, limit in self._limits:
            factor = (plant.u_max[i] - plant.u_min[i]) / (4 * abs(limit))
            for square in found.get(f"{_INTERVAL}{i}", ()):
                signs, basis = (-np.sign(limit)) ** square.basis[:, self.n], square.basis.copy()
                basis[:, self.n] = 0
                own = merged(basis, factor * square.gram * signs * signs[:, None])
                found[key] = [*found.get(key, ()), own]
        return found


@dataclass(frozen=True)
class Published(Scalarized):
    """Theorems 1 and 2. Its search over V is Algorithm 1."""

    is_general = False

    def program(self, task: Task, region: Sublevel, domain: Domain, base: Any = None) -> Any:
        return PublishedProgram(task, region, domain, base)


VATANI = Published("vatani", "the published conditions")
