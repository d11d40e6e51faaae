"""Laws with no proof of their own, which a guard can keep in a file and in exported code.

Each defines ``proposal(d)`` for the deployed step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._geometry.sublevel import Sublevel
from .step.controller import define_clipped
from .step.program import Program
from .step.python import compiled
from .step.terms import plant_terms, with_inputs

# Sweeps over the inputs, each of which is set to its best value with the others held.
_SWEEPS = 6


@dataclass(frozen=True, eq=False)
class Gain:
    """u = −K·x."""

    K: Array
    words = "the gain u = −K·x"

    def __call__(self, x: Array) -> Array:
        return -x @ self.K.T

    def deploy(self, program: Program, region: Sublevel) -> None:
        """Add it to a program that works in this region's frame."""
        program.table("GAIN", self.K)
        program.define(f"proposal(d: {len(region.T)})", "return -(GAIN @ d)")


@dataclass(frozen=True, eq=False)
class Lookahead:
    """The admissible input that makes u'Ru + x⁺'X·x⁺ least, with the plant's true G(x).

    It is found by coordinate descent from the clipped gain. Where X is Riccati's and K the LQR's,
    it is the LQR near the operating point.
    """

    plant: Any
    K: Array
    X: Array
    R: Array
    words = "one step of lookahead on the LQR's cost"

    def __call__(self, x: Array) -> Array:
        return self._function(np.asarray(x, float))

    def __reduce__(self) -> tuple[Any, ...]:
        return Lookahead, (self.plant, self.K, self.X, self.R)

    @cached_property
    def _function(self) -> Any:
        program, region = Program(np.float64), Sublevel.ball(np.eye(self.plant.n))
        program.table("X_EQ", self.plant.x_eq)
        program.table("W", region.W)
        define_clipped(program, self.plant)
        self.deploy(program, region)
        return compiled(program)["proposal"]

    def deploy(self, program: Program, region: Sublevel) -> None:
        """Add it to a program that works in this region's frame."""
        plant, (step, atoms) = self.plant, self.plant._table
        program.table("GAIN", self.K @ region.T)
        model = region.W @ step.floats
        program.table("MODEL", np.hstack([*model]))
        program.table("COLUMNS", model[1:])
        program.table("COST_TO_GO", region.T.T @ self.X.T @ region.T)
        program.table("WEIGHTS", self.R)
        program.table("DIAGONAL", np.diag(self.R))
        program.define(
            f"proposal(d: {plant.n})",
            "'One step of lookahead on the cost of the LQR, by coordinate descent from its input.'",
            *plant_terms(step.exponents, atoms, plant._point),
            f"""
            u = clipped(-(GAIN @ (W @ d)))
            for sweep in range({_SWEEPS if plant.m > 1 else 1}):
                for k in range({plant.m}):
                    column = COLUMNS[k] @ terms
                    pull = COST_TO_GO @ column
                    ahead = MODEL @ {with_inputs(np.ones((1 + plant.m, len(step.exponents)), bool))}
                    slope = total(pull * ahead) + total(WEIGHTS[k] * u)
                    best = u[k] - slope / (total(pull * column) + DIAGONAL[k])
                    u[k] = minimum(maximum(best, LOW[k]), HIGH[k])
            return u
            """,
        )
