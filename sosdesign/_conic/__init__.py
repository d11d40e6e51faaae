"""The one place that picks a solver, calls it and reads its status."""

from .choice import check_memory, choose_solver, memory_needed
from .cones import ConeProgram
from .solve import Outcome, solve

__all__ = ["ConeProgram", "Outcome", "check_memory", "choose_solver", "memory_needed", "solve"]
