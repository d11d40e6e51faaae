"""The closed loop that a claim is about, and what the check reads of a plant and a law."""

from dataclasses import dataclass
from typing import Protocol

from .._base.arrays import Array
from .dynamics.family import Family
from .model import Model
from .time import CONTINUOUS, DISCRETE, DISCRETISED, SAMPLED, Time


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
    law: RationalLaw

    @property
    def dynamics(self) -> Family:
        """An enclosure of every next state that the plant allows."""
        return self.plant._family

    @property
    def time(self) -> Time:
        """When the claim holds."""
        return time_of(self.plant)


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
