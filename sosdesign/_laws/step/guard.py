"""The guard: the input nearest to a proposed one that keeps a claim."""

import numpy as np

from ..._geometry.frames import extents
from ..._geometry.sublevel import Sublevel
from ..._proof.claim import Claim
from ..._proof.requirements import Constraints, Cost, InputLimits, PathLimits, StateLimits, admit
from .bound import define_highest
from .program import Program
from .terms import define_broken

# The guard clips the inputs, charges the cost, and keeps the states by keeping the region.
# Where that does not keep their paths too, it follows those. It tests each constraint there.
HANDLED = (InputLimits, StateLimits, PathLimits, Cost, Constraints)
# An input must keep this share of the proved law's room for error, so that V never just creeps.
_KEEP = 0.1
# It must also beat the claim by this share of V, times the condition number of the region's frame.
# In double precision that is a thousand times the rounding of the test. In single precision it is
# some thirty roundings: more would exceed the whole decrease of a finely sampled plant.
_ROUNDING = {False: 1e-13, True: 2e-6}
# Below this level the squares in the test underflow.
_LEAST_LEVEL = {False: 1e-280, True: 1e-28}
# The way from the proved input to the proposed one is halved this many times.
_HALVINGS = 20
# How many times its share of the region's radius a state's rounding may add to V / γ.
_BLUR = 8


def edge_of(program: Program, claim: Claim, region: Sublevel) -> tuple[float, float]:
    """The V / γ that a state of the edge may round to in the original units, and V's rounding."""
    eps, away = np.finfo(program.real).eps, np.abs(region.W) @ np.abs(claim.plant.x_eq)
    rounding = _ROUNDING[program.is_single] * np.linalg.cond(region.T / extents(region.T)[:, None])
    return float(1 + rounding + _BLUR * eps * np.linalg.norm(away)), float(rounding)


def define_guard(program: Program, claim: Claim, region: Sublevel, share: float) -> float:
    """Define ``guarded(d, proposed)``, in deviations, which charges this share of any cost.

    Return the level below which rounding hides the fall of V, so that the proved law is applied.
    """
    admit(claim.requirements, "The guard", *HANDLED)
    plant, unit = claim.plant, claim.gamma if np.isfinite(claim.gamma) else 1.0
    if is_constrained := bool(plant.wiring.constraints):
        define_broken(program, plant)
    n, m, (terms, count) = plant.n, plant.m, define_highest(program, claim, region)
    eps, away = np.finfo(program.real).eps, np.abs(region.W) @ np.abs(plant.x_eq)
    edge, rounding = edge_of(program, claim, region)
    # A function of x_eq + d has lost half its digits at this level.
    blurred = eps * (1 + away.max()) ** 2 * (not plant._is_polynomial)
    least = float(max(_LEAST_LEVEL[program.is_single], blurred))
    inside = f"now <= {edge!r}" if np.isfinite(claim.gamma) else "now < inf"

    body = [f"target = where({inside}, {1 - float(claim.decay)!r} * now, now)"]
    body += ["value = highest(terms, u, target)"]
    if cost := claim.cost:
        # H is d(x⁺) times the change of V, and d is at most its largest value on the region.
        factor = region.depth * share / (cost.scale * unit)
        program.table("STATE_COST", factor * region.T.T @ cost.Q @ region.T)
        program.table("INPUT_COST", factor * cost.R)
        body += ["cost = total(y * (STATE_COST @ y)) + total(u * (INPUT_COST @ u))"]
        body += [f"value = value + where({inside}, cost, 0)"]
    if floor := float(claim.floor / unit):
        either = f"minimum(value, highest(terms, u, {floor!r}))"
        # A step that ends below the floor must still pay its cost, if it starts above it.
        body += [
            f"value = where(target <= {floor!r}, {either}, value)" if cost else f"value = {either}"
        ]
    if is_constrained:
        body += [f"value = where({inside} and broken(d, u) > 0, inf, value)"]
    known = "y, " * bool(cost) + "d, " * is_constrained + "terms, now"
    given = f"y: {n}, " * bool(cost) + f"d: {n}, " * is_constrained + f"terms: {count}, now: 0"
    program.define(
        f"excess({given}, u: {m})",
        "'A number that is negative only if u keeps the claim, or outside the region, lowers V.'",
        *body,
        "return value",
    )
    program.define(
        f"nearest({given}, allowed: 0, safe: {m}, u: {m})",
        "'The input nearest to u, on the line from the safe one, whose excess is allowed.'",
        f"""
        low = 0 * now
        width = 1
        for k in range({_HALVINGS}):
            width = width / 2
            trial = clipped(safe + (low + width) * (u - safe))
            low = where(excess({known}, trial) < allowed, low + width, low)
        return clipped(safe + low * (u - safe))
        """,
    )
    program.define(
        f"guarded(d: {n}, proposed: {m})",
        "'The proposed input, clipped, and changed as little as the claim needs. Outside the'",
        "'region the guard goes on for as long as the proved law, clipped, lowers V.'",
        "y = W @ d",
        "now = share(y)",
        *terms,
        f"""
        safe = law(y)
        safe = clipped(where(finite(safe), safe, 0))
        room = excess({known}, safe)
        active = where({inside}, -1, room) < 0
        u = clipped(proposed)
        u = where(active and not finite(total(abs(u))), safe, u)
        u = where(finite(u), u, 0)
        allowed = minimum({_KEEP} * room, -{float(rounding)!r} * now)
        allowed = where(now < {least!r}, -inf, allowed)
        if active and not excess({known}, u) < allowed:
            u = nearest({known}, allowed, safe, u)
        return u
        """,
    )
    return least
