"""What a loop must keep beside the fall of V. docs/architecture.md shows how to add a kind."""

from .base import Requirement, admit
from .constraints import Constraints
from .cost import Cost
from .input_limits import InputLimits
from .path_limits import PathLimits
from .state_limits import StateLimits
from .wired import AsWired, Moves

__all__ = [
    "AsWired",
    "Constraints",
    "Cost",
    "InputLimits",
    "Moves",
    "PathLimits",
    "Requirement",
    "StateLimits",
    "admit",
]
