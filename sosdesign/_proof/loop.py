"""The closed loop that a claim is about, and what the check reads of a plant and a law."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from .._base.arrays import Array
from .dynamics.family import Family
from .model import Model
from .time import CONTINUOUS, DISCRETE, DISCRETISED, SAMPLED, Time
from .wiring import Closed, LinearLaw, Wires


class RationalLaw(Protocol):
    """uᵢ = Σₖ numerators[i, k]·mₖ / Σₖ denominator[k]·mₖ, for the monomials of `exponents`."""

    @property
    def exponents(self) -> Array: ...
    @property
    def numerators(self) -> Array: ...
    @property
    def denominator(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Loop:
    """A plant under a law. Its states are the plant's own, and then the controller's memory."""

    plant: Model
    # A `RationalLaw`, or in a wired loop a `LinearLaw`.
    law: Any

    @property
    def dynamics(self) -> Family:
        """An enclosure of every next state that the plant allows."""
        return self.plant._family

    @property
    def time(self) -> Time:
        """When the claim holds."""
        return time_of(self.plant)

    @property
    def is_wired(self) -> bool:
        """Whether its law is more than a feedback from the plant's whole state."""
        return bool(self.plant.wiring._parts) or isinstance(self.law, LinearLaw)

    @cached_property
    def wires(self) -> Wires:
        """The layout of a wired loop."""
        return Wires.of(self.plant, self.law)

    @cached_property
    def closed(self) -> Closed:
        """Its exact rows."""
        return self.wires.closed(self.law.table)


def time_of(plant: Model) -> Time:
    """The kind of time of every claim about a plant."""
    if plant._is_flow:
        return CONTINUOUS
    if plant.uncertainty and plant.uncertainty.sampled:
        return SAMPLED
    return DISCRETISED if plant.continuous_time else DISCRETE


def gain_of(law: RationalLaw) -> Array:
    """A law's slope at the origin."""
    degrees = law.exponents.sum(axis=1)
    linear = law.numerators[:, degrees == 1] @ law.exponents[degrees == 1]
    return linear / law.denominator[degrees == 0].sum()
