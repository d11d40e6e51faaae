"""The kinds of time in which a claim may hold."""

from typing import NamedTuple


class Time(NamedTuple):
    """When V falls, in the words that follow "proved", and for which model.

    In a `flow` the plant's step is Euler's, and V(x) + ∇V(x)'(x⁺ − x) stands in the place of
    V(x⁺). So V falls along the continuous plant.
    """

    words: str
    model: str
    is_flow: bool = False
    is_sampled: bool = False


DISCRETE = Time("", "the discrete-time model")
DISCRETISED = Time(", for the discrete model only", "the discrete-time model")
_INSTANTS = "at the sampling instants"
SAMPLED = Time(f", {_INSTANTS}", f"the continuous plant {_INSTANTS}", is_sampled=True)
_THROUGHOUT = "on the true flow, with the limits kept between samples too"
SAMPLED_THROUGHOUT = Time(
    f", {_THROUGHOUT}", f"the continuous plant {_THROUGHOUT}", is_sampled=True
)
CONTINUOUS = Time(", in continuous time", "the continuous-time model", is_flow=True)
