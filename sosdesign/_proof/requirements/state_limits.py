"""Each state stays between its limits."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..._base.arrays import Array
from ..conditions.setting import Condition, Setting
from .base import Requirement


@dataclass(frozen=True, eq=False)
class StateLimits(Requirement):
    """low ≤ x ≤ high, with ±inf for no limit."""

    name = "state limits"
    low: Array
    high: Array

    def conditions(self, setting: Setting) -> Iterable[Condition]:
        """None of its own: `walls_of` joins its box with the others that must hold the region."""
        return ()
