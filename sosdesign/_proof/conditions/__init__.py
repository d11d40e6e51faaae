"""The conditions of a claim, each written once for the SDP and for the exact check.

A condition is a function from a `Setting` to the forms that must be nonnegative. To add one, write
it in a file of its own and list it here.
"""

from collections.abc import Iterator

from .decrease import decrease
from .limits import input_limits, state_limits
from .positivity import positivity
from .setting import Condition, Law, Setting

CONDITIONS = (decrease, input_limits, state_limits, positivity)


def conditions(setting: Setting) -> Iterator[Condition]:
    """Every condition in a setting."""
    for each in CONDITIONS:
        yield from each(setting)


__all__ = ["Condition", "Law", "Setting", "conditions"]
