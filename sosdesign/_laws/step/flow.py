"""The guard's next state on the true flow, by the method of Runge and Kutta."""

import numpy as np

from ..._geometry.rays import sphere
from ..._geometry.steps import Steps
from ..._geometry.sublevel import Sublevel
from ..._proof.claim import Claim
from .program import Program

# The substeps are doubled until that moves no state of the edge by this share of the radius.
ACCURACY, _MOST_SUBSTEPS = 1e-6, 64
# A path is about |the change of its rate|·dt/8 off its chord. Twice that is allowed for.
_BULGE = 0.25
_RAYS = 16


def substeps_for(claim: Claim, region: Sublevel) -> int:
    """How many the guard needs, under the proved inputs and under others as large."""
    plant, count = claim.plant, claim.plant._substeps
    x = np.tile(region.rim(sphere(plant.n, _RAYS)) @ region.T.T, (2, 1))
    u = plant._clipped(claim.law(x) * np.repeat([[1.0], [-1.0]], len(x) // 2, axis=0))

    def ahead(count: int) -> np.ndarray:
        steps = Steps(plant, count)
        return steps.path(x, u, np.arange(len(x)) % steps.count)[-1] @ region.W.T

    with np.errstate(all="ignore"):
        while count < _MOST_SUBSTEPS and (abs(ahead(count) - ahead(2 * count)) > ACCURACY).any():
            count *= 2
    return count


def flow_lines(program: Program, claim: Claim, region: Sublevel, steps: Steps) -> list[str]:
    """Statements that set y from the state `terms` on vertex k, and `over` past a limit."""
    plant, count = claim.plant, substeps_for(claim, region)
    program.table("RATES", steps.changes * (np.arange(plant.n) < plant._own)[:, None] / count)
    stages = [
        f"    rate{k + 1} = RATES[k] @ products(state{way}, u)"
        for k, way in enumerate(["", " + rate1 / 2", " + rate2 / 2", " + rate3"])
    ]
    lines = ["state = terms", "over = 0 * target", f"for substep in range({count}):", *stages]
    lines += ["    change = (rate1 + 2 * (rate2 + rate3) + rate4) / 6"]
    if np.isfinite([plant.x_min, plant.x_max]).any():
        program.table("X_LOW", plant.x_min)
        program.table("X_HIGH", plant.x_max)
        lines += [
            f"    bulge = {_BULGE} * abs(rate4 - rate1)",
            "    above = state + maximum(change, 0) + bulge - X_HIGH",
            "    below = X_LOW - state - minimum(change, 0) + bulge",
            "    over = over + total(maximum(maximum(above, below), 0))",
        ]
    if plant.wiring.constraints:
        # The path lies near the triangle of its two ends and of where their tangents meet.
        lines += ["    over = over + broken(state + rate1 / 2, u) + broken(state + change, u)"]
    lines += ["    state = state + change"]
    if plant._transforms:
        program.table(
            "MEMORY",
            np.pad(plant._memory - np.eye(plant.n)[plant._own :], ((plant._own, 0), (0, 0))),
        )
        lines += ["state = state + MEMORY @ terms"]
    return [*lines, "y = W @ state"]
