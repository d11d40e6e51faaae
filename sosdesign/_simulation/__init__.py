"""Trajectories, and the search for counterexamples in a region."""

from .findings import Validation, WorstCase
from .loop import simulate
from .trajectory import Trajectory
from .validation import validate

__all__ = ["Trajectory", "Validation", "WorstCase", "simulate", "validate"]
