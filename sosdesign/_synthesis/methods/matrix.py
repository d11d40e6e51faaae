"""The unscalarized Schur complement: a matrix of polynomials, with a free vector v for x."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._geometry.sublevel import Sublevel
from ..._gram import Solution, Square
from ..._poly import Polynomial, count_monomials, unique_rows, vector
from ..._proof.conditions import Condition, Law
from ..._proof.conditions.decrease import DECREASE, decrease
from ..._proof.lyapunov import Lyapunov
from ..task import Task
from .method import Domain, Method
from .sos import SquaresProgram


class MatrixProgram(SquaresProgram):
    """Each cᵢ is Cᵢ(y)·v. At v = y its squares are a certificate of the scalar conditions."""

    vectors = 3

    def numerator_support(self) -> Array:
        return self._times(0, self.above - 1, 2)

    def conditions(self) -> Iterator[Condition]:
        yield from decrease(self.setting.use(self.law))
        for requirement in self.setting.use(self.in_state(self.law)).requirements:
            yield from requirement.conditions(self.setting)

    def bases(
        self, condition: Condition, form: Polynomial, domain: list[Polynomial]
    ) -> list[Array]:
        if condition.key != DECREASE:
            return super().bases(condition, form, domain)
        tops = [self.half - 1, *[self.half - 2] * len(domain)]
        return [np.vstack([self._times(0, top, 2), self._times(0, top, 1)]) for top in tops]

    def in_state(self, law: Law) -> Law:
        folded = (
            Polynomial(self._folded(c.exponents), c.values, c.columns) for c in law.numerators
        )
        return Law(vector(folded), law.denominator)

    def squares(self, solution: Solution, unit: float) -> dict[str, list[Square]]:
        return {
            key: [merged(self._folded(s.basis)[:, : 2 * self.n], s.gram) for s in group]
            for key, group in super().squares(solution, unit).items()
        }

    def _times(self, low: int, high: int, which: int) -> Array:
        """The monomials in y of these degrees, times each entry of w (1) or of v (2)."""
        factors = np.eye(self.n, self.gram.n, which * self.n, dtype=np.int16)
        return (factors[:, None] + self.basis(low, high)).reshape(-1, self.gram.n)

    def _folded(self, exponents: Array) -> Array:
        y, w, v = np.split(exponents, 3, axis=1)
        return np.hstack([y + v, w, 0 * v])


@dataclass(frozen=True)
class Unscalarized(Method):
    """The matrix condition of Vatani, Hovd and Olaru."""

    is_general = False

    def program(self, task: Task, region: Sublevel, domain: Domain, base: Any = None) -> Any:
        return MatrixProgram(task, region, domain, base)

    def sides(self, task: Task, V: Lyapunov) -> list[int]:
        n, m = task.plant.n, task.plant.m
        counts = (count_monomials(n, 0, task.settings.degree // 2 - k) for k in (0, 1))
        return [side for count in counts for side in (2 * n * count, *[count] * (2 * m))]


MATRIX = Unscalarized("matrix", "unscalarized Schur complement")


def merged(basis: Array, gram: Array) -> Square:
    """A square with each monomial of its basis standing once."""
    first, which = unique_rows(basis)
    merge = which[:, None] == np.arange(len(first))
    return Square(basis[first], merge.T @ gram @ merge)
