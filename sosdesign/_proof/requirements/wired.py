"""What a plant's wiring asks of its loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .base import Requirement


@dataclass(frozen=True, eq=False)
class AsWired(Requirement):
    """The claim is about the loop with its delay, sensors and equilibria, and keeps its rate limit.

    It stands among the requirements so that whatever knows only state feedback refuses it.
    """

    name: str  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class Moves(Requirement):
    """What lets the equilibrium e move. All lengths are in √(V/γ), taken about e.

    At any reference, the claim holds out to `radius`. A change of the reference moves e by at most
    Σ speedsⱼ·|Δrⱼ|. At the nominal one, a step from within `settled` lands in the region.
    It falls on a sample, unless it may come at `any_time`.
    """

    name = "moves of the equilibrium"
    radius: float
    speeds: Array
    settled: float
    any_time: bool = False


def periods(decay: float, start: Any, end: Any) -> Any:
    """The most periods in which √V falls from a start to an end that is above the floor."""
    with np.errstate(divide="ignore"):
        return np.ceil(np.maximum(2 * np.log(end / start) / np.log1p(-decay), 0.0) * (1 + 1e-12))
