"""The record of a loop's signals, and the view of it that users' functions get."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, as_integer, shape_text
from .._base.errors import InputError

# A controller may run for ever, so it forgets what is older than this many samples.
MEMORY = 1000

Signal = Callable[[Any], Any]


class SignalHistory:
    """A signal's recent samples by their step. Before the first, it holds one value."""

    def __init__(self, before: float = 0.0) -> None:
        self._before = before
        self._samples: dict[int, float] = {}

    @classmethod
    def read(cls, values: Any, name: str, newest: int) -> "SignalHistory":
        """From a list that starts at the step `newest` and goes back. Its last value is held."""
        samples = as_signal(values, name).tolist()
        record = cls(samples[-1])
        record._samples = {newest - lag: value for lag, value in enumerate(samples)}
        return record

    def __call__(self, step: int) -> float:
        return self._samples.get(step, self._before)

    def __setitem__(self, step: int, value: float) -> None:
        self._samples[step] = value
        self._samples.pop(step - 2 * MEMORY, None)


class Past:
    """What a coefficient of step k, or a plant, may read: ``past.y(i)`` and ``past.u(j)``.

    Attributes
    ----------
    k : int
        The step whose output is being formed. Use it to look up any other known signal.
    """

    def __init__(self, k: Any, y: Signal, u: Signal, first_input: int = 1) -> None:
        self.k = k
        self._y, self._u, self._first_input = y, u, first_input

    def y(self, lag: int) -> Any:
        """y(k − lag), for a lag from 1 to 1000."""
        return self._y(self.k - as_integer(lag, "The lag in past.y", least=1, most=MEMORY))

    def u(self, lag: int) -> Any:
        """u(k − lag), up to a lag of 1000. In a coefficient, the lag must exceed the delay."""
        lag = as_integer(lag, "The lag in past.u", least=1, most=MEMORY)
        if lag < self._first_input:
            raise InputError(
                f"A coefficient reads past.u({lag}), an input that is not yet chosen when the "
                f"coefficient is needed. With this delay the least lag is {self._first_input}."
            )
        return self._u(self.k - lag)


def as_signal(values: Any, name: str, length: int | None = None) -> Array:
    """A flat array of samples. Given a length, one number stands for a constant signal."""
    samples = as_array(values, name)
    if not samples.size or sum(side > 1 for side in samples.shape) > 1:
        raise InputError(f"{name} is {shape_text(samples)}: it must be a flat list of samples.")
    if length is not None and samples.size not in (1, length):
        raise InputError(
            f"{name} has {samples.size} samples, but the reference has {length}. "
            "Give as many, or one number."
        )
    return samples.ravel() if length is None else np.broadcast_to(samples.ravel(), length)
