"""A least-cost design's controller: the proved law or a guarded one, whichever runs cheaper."""

from typing import Any

import numpy as np

from .._base.arrays import Array, frozen
from .._geometry.regulator import ranges, regulator
from .._laws.guard import GuardedController
from .._laws.proposals import Gain, Lookahead
from .._laws.step.guard import HANDLED
from .._proof.claim import Claim
from .record import Clock

# A guard may keep only a share of the fall of V that the proof ties to the cost. The bound on the
# cost grows by its inverse, so the largest share that runs nearly as well as any is taken.
_SHARES = (1.0, 0.5, 0.1, 0.01)
_NEARLY = 1.01
# Runs are shorter where the guard must integrate the flow of many plants.
_MOST_STARTS, _MOST_STEPS = 24, {False: 500, True: 120}
# A run ends when the LQR's cost from there on is this share of the cost so far.
_TAIL = 1e-3


def best_controller(claim: Claim, starts: Array, clock: Clock) -> Any:
    """The cheapest candidate in simulation. Near ties go to a guard, which works outside too."""
    assert claim.cost is not None
    plant, Q, R = claim.plant, claim.cost.Q, claim.cost.R
    is_guardable = all(type(each) in HANDLED for each in claim.requirements)
    if plant._is_flow or not is_guardable or (found := regulator(plant, Q, R)) is None:
        return claim.law
    X, K = map(frozen, found)
    if clock.seconds >= clock.limit:
        return GuardedController(claim, Gain(K), _SHARES[2])
    starts = starts[:: -(-len(starts) // _MOST_STARTS)]

    def cost(law: Any, bar: float) -> float:
        """The sum over the starts, or once it passes the bar, inf."""
        x, total = starts, 0.0
        for _ in range(_MOST_STEPS[plant._is_sampled and bool(plant.uncertainty)]):
            u = law(x)
            total, x = total + ((x @ Q) * x).sum() + ((u @ R) * u).sum(), plant._advance(x, u)
            if total > bar:
                return np.inf
            if (tail := ((x @ X) * x).sum()) < _TAIL * total:
                break
        return float(total + tail)

    dear = R + 1e-9 * np.diag(np.diag(plant.B.T @ X @ plant.B) + 1e-9 * ranges(plant)[1] ** -2)
    least, best = np.inf, None
    lookahead = [Lookahead(plant, K, X, frozen(dear))] if plant._family.is_affine else []
    for proposal in (Gain(K), *lookahead):
        guard = GuardedController(claim, proposal, _SHARES[-1])
        if (value := cost(guard, least)) * _NEARLY < least:
            least, best = value, proposal
    if best is None or cost(claim.law, least) * _NEARLY < least:
        return claim.law
    guards = (GuardedController(claim, best, share) for share in _SHARES[:-1])
    share = next(
        (g._share for g in guards if cost(g, least * _NEARLY) <= least * _NEARLY), _SHARES[-1]
    )
    return GuardedController(claim, best, share)
