"""What a loop must keep beside the fall of V. docs/architecture.md shows how to add a kind."""

from .base import Requirement, admit
from .cost import Cost
from .input_limits import InputLimits
from .path_limits import PathLimits
from .state_limits import StateLimits

__all__ = ["Cost", "InputLimits", "PathLimits", "Requirement", "StateLimits", "admit"]
