"""Gram matrices: SOS programs on arrays, and the rounding of what a solver returns."""

from .._proof.sos.squares import Square, check_nonnegative
from .fitting import fit_squares
from .program import Affine, Block, GramProgram, Solution

__all__ = [
    "Affine",
    "Block",
    "GramProgram",
    "Solution",
    "Square",
    "check_nonnegative",
    "fit_squares",
]
