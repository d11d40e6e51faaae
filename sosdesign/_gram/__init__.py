"""Gram matrices: SOS programs on arrays, and the rounding of what a solver returns."""

from .._proof.squares import Square, check_nonnegative
from .fitting import fit_squares
from .program import Block, GramProgram, Solution

__all__ = ["Block", "GramProgram", "Solution", "Square", "check_nonnegative", "fit_squares"]
