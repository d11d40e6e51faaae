"""Trajectories, and the search for counterexamples in a region."""

from .counterexamples.findings import Validation, WorstCase
from .counterexamples.validation import validate
from .loop import simulate
from .trajectory import Trajectory

__all__ = ["Trajectory", "Validation", "WorstCase", "simulate", "validate"]
