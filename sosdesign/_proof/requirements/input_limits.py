"""Each input stays between its limits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import rational
from ..conditions.setting import Condition, Setting
from ..definite import is_positive_definite
from .base import Requirement


@dataclass(frozen=True, eq=False)
class InputLimits(Requirement):
    """low ≤ u ≤ high, with ±inf for no limit."""

    name = "input limits"
    low: Array
    high: Array

    def needed(self, used: Iterable[bool]) -> Iterator[tuple[str, int, float]]:
        """The name, the input and the value of each finite limit of an input that a law uses.

        Any other input must be allowed to be 0.
        """
        for i, is_used in enumerate(used):
            for side, limit, sign in (("u_min", self.low[i], -1), ("u_max", self.high[i], 1)):
                if sign * limit < 0 or (is_used and limit == 0):
                    raise VerificationError(f"{side}[{i}] leaves the input no room.")
                if is_used and np.isfinite(limit):
                    yield f"{side}[{i}]", i, float(limit)

    def conditions(self, setting: Setting) -> Iterator[Condition]:
        """c₀·(1 − uᵢ / limit) is nonnegative on the allowed side of a limit of either sign."""
        law = setting.law
        for key, i, limit in self.needed(setting.used_inputs):
            share = 1 / setting.numbers(np.array([limit]))[0]
            yield Condition(key, law.denominator - law.numerators[i] * share, setting.region)

    def check_gains(self, gains: Array, bend: Array) -> None:
        """Prove them for u = gains·y / (1 + y'Sy) on the unit ball, where S = bend ⪰ 0.

        Either the numerator keeps them, or y'Sy ≥ (w / 2b)², for then |w| / (1 + y'Sy) ≤ b.
        """
        for _, i, limit in self.needed((gains != 0).any(axis=1)):
            square = rational(limit) ** 2
            if gains[i] @ gains[i] > square and not is_positive_definite(
                bend * (4 * square) - np.outer(gains[i], gains[i]), semi=True
            ):
                raise VerificationError("The gain passes an input limit on the region.")
