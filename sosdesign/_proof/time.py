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


DISCRETE = Time("", "the discrete-time model")
DISCRETISED = Time(", for the discrete model only", "the discrete-time model")
SAMPLED = Time(", at the sampling instants", "the continuous plant at the sampling instants")
CONTINUOUS = Time(", in continuous time", "the continuous-time model", is_flow=True)
