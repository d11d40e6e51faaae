"""A design for a discretised model, tried on the continuous plant behind it."""

from typing import Any

import numpy as np

from .._base.report import numbers
from .._geometry.frames import directions
from .._geometry.sublevel import Sublevel
from .._proof.claim import Claim
from .._proof.time import DISCRETISED
from .._simulation.ellipsoid import natural_radii
from .._simulation.true_plant import TruePlant

_RAYS_PER_STATE, _RUNS, _STEPS, _SUBSTEPS = 32, 16, 40, 2
# The model's own error may take V this share past γ, or a state this share past a limit.
_TOLERATED = 0.01
_MOST_STATES = 20


@np.errstate(all="ignore")
def on_true_flow(claim: Claim, law: Any) -> str:
    """A warning if runs from the region's edge, or from near rest, fail on the true flow."""
    plant, unit = claim.plant, claim.gamma if np.isfinite(claim.gamma) else 1.0
    if claim.loop.time is not DISCRETISED or plant.n > _MOST_STATES:
        return ""
    region, true = Sublevel.of(claim.V, unit), TruePlant(plant, plant, "The plant", _SUBSTEPS)
    law = law._afresh() if hasattr(law, "_afresh") else law
    top = 1.0 if np.isfinite(claim.gamma) else float(natural_radii(plant, region).max() ** 2)
    rays = np.vstack([directions(_RAYS_PER_STATE * plant.n, plant.n), region.extremes])
    levels = top * np.repeat([1.0, 1e-4], len(rays))
    x = starts = region.rim(np.tile(rays, (2, 1)), levels) @ region.T.T
    bounds = np.maximum(levels, claim.floor / unit)
    for step in range(_STEPS):
        path = true.steps(x, plant._clipped(law(x)))
        rise = np.nan_to_num(region.value(path[:, -1] @ region.W.T) / bounds, nan=np.inf)
        shares = np.maximum(path / plant.x_max, path / plant.x_min).max(axis=1)
        if (worst := np.fmax(rise, shares.max(axis=1))).max() > 1 + _TOLERATED:
            k = worst.argmax()
            what = (
                "V rises"
                if rise[k] >= worst[k]
                else f"{plant.state_names[shares[k].argmax()]} passes its limit"
            )
            return (
                "The proof is about the discrete model, and the design fails on the true flow: "
                f"from x = {numbers(starts[k])}, {what}. Use sampled=True, or a shorter dt."
            )
        # Only the runs that come nearest to failing go on.
        kept = np.argsort(-worst)[: None if step < 2 else _RUNS]
        x, starts, bounds = path[kept, -1], starts[kept], bounds[kept]
    return ""
