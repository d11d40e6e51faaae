"""The kinds of time in which a claim may hold."""

from typing import Any, NamedTuple


class Time(NamedTuple):
    """When V falls, in the words that follow "proved", and for which model.

    In a `flow`, every map of the plant gives ẋ where it would give x⁺, and dV/dt stands in the
    place of V(x⁺).
    """

    words: str
    model: str
    is_flow: bool = False
    is_sampled: bool = False

    @property
    def still(self) -> int:
        """The multiple of a state that the plant's map gives if that state does not move."""
        return int(not self.is_flow)

    @property
    def fastest(self) -> float:
        """The bound on a decay."""
        return float("inf") if self.is_flow else 1.0

    def contraction(self, decay: Any) -> Any:
        """The multiple of V that V(x⁺), or dV/dt, must stay below."""
        return self.still - decay

    def landing(self, decay: Any) -> Any:
        """The floor over the level from which V must fall. A flow cannot jump past its floor."""
        return 1 - decay * self.still


DISCRETE = Time("", "the discrete-time model")
DISCRETISED = Time(", for the discrete model only", "the discrete-time model")
_INSTANTS = "at the sampling instants"
SAMPLED = Time(f", {_INSTANTS}", f"the continuous plant {_INSTANTS}", is_sampled=True)
_THROUGHOUT = "on the true flow, with the limits kept between samples too"
SAMPLED_THROUGHOUT = Time(
    f", {_THROUGHOUT}", f"the continuous plant {_THROUGHOUT}", is_sampled=True
)
CONTINUOUS = Time(", in continuous time", "the continuous-time model", is_flow=True)
