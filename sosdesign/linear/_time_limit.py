"""A time limit that every search inside one call obeys."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import monotonic

OUT_OF_TIME = "The time limit ended the search before it had found a gain. Raise time_limit."

_END: ContextVar[float] = ContextVar("end", default=inf)


@contextmanager
def limited_to(seconds: float) -> Iterator[None]:
    """Give a block these seconds, or what is left of an outer limit if that is less."""
    token = _END.set(min(_END.get(), monotonic() + seconds))
    try:
        yield
    finally:
        _END.reset(token)


def time_left() -> float:
    return max(_END.get() - monotonic(), 0.0)
