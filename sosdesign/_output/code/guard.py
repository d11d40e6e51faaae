"""The guard and the laws that it guards, as a `Program`. They follow `_laws` and `Successors`."""

from typing import Any

import numpy as np

from ..._geometry.frames import extents
from ..._geometry.sublevel import Sublevel
from ..._geometry.successors import Successors
from ..._laws.guard import KEEP, LEAST_LEVEL, ROUNDING, GuardedController, blurred_level
from ..._laws.proposals import SWEEPS, Gain
from ..._poly import monomials
from ..._proof.dynamics.affine import InputAffine
from .program import Program
from .terms import flat, monomial_list, plant_terms, with_inputs

# As fine as the guard's own search.
_HALVINGS = 20
# The guard's margin for rounding and its least level, in single precision. The margin is some
# thirty roundings: a wider one would exceed the whole decrease of a finely sampled plant.
_SINGLE_ROUNDING, _SINGLE_LEAST_LEVEL = 2e-6, 1e-28
# How many times its share of the region's radius a state's rounding may add to V / γ.
_BLUR = 8


def define_guard(program: Program, guard: GuardedController, region: Sublevel) -> None:
    """``guarded(d, proposed)``, in deviations."""
    claim, plant = guard._claim, guard._claim.plant
    n, m, successors = plant.n, plant.m, Successors(plant, region)
    count = len(successors.exponents)
    _define_highest(program, successors, m)
    body = [f"value = highest(terms, u, {1 - float(claim.decay)!r} * now)"]
    if claim.cost is not None:
        Q, R, scale = claim.cost
        factor = region.depth * guard._share / (scale * guard._unit)
        program.table("STATE_COST", factor * region.T.T @ Q @ region.T)
        program.table("INPUT_COST", factor * R)
        body += ["value = value + total(y * (STATE_COST @ y)) + total(u * (INPUT_COST @ u))"]
    if claim.floor:
        floor = float(claim.floor / guard._unit)
        either = f"minimum(value, highest(terms, u, {floor!r}))"
        if claim.cost is not None:
            # A step that ends below the floor must still pay its cost, if it starts above it.
            either = f"where({1 - float(claim.decay)!r} * now <= {floor!r}, {either}, value)"
        body += [f"value = {either}"]
    known = "y, " * (claim.cost is not None) + "terms, now"
    program.define(
        f"excess({f'y: {n}, ' * (claim.cost is not None)}terms: {count}, now: 0, u: {m})",
        "'A number that is negative only if the input u keeps the claim.'",
        *body,
        "return value",
    )
    program.table("LOW", plant.u_min)
    program.table("HIGH", plant.u_max)
    program.define(f"clipped(u: {m})", "return minimum(maximum(u, LOW), HIGH)")
    rounding, least = ROUNDING, LEAST_LEVEL
    if program.is_single:
        rounding, least = _SINGLE_ROUNDING, _SINGLE_LEAST_LEVEL
    least = max(least, blurred_level(plant, region, program.real))
    rounding *= float(np.linalg.cond(region.T / extents(region.T)[:, None]))
    # A state on the edge stays guarded when it is rounded in the original units.
    blur = np.finfo(program.real).eps * np.linalg.norm(np.abs(region.W) @ np.abs(plant.x_eq))
    edge = (
        f"now <= {1 + rounding + _BLUR * float(blur)!r}"
        if np.isfinite(claim.gamma)
        else "now < inf"
    )
    terms = plant_terms(successors.exponents, successors.family.atoms, plant.x_eq)
    program.define(
        f"guarded(d: {n}, proposed: {m})",
        "'The input nearest to the proposed one, on the line from the proved one, that keeps the'",
        "'claim. Outside the region it is the proposed one, clipped.'",
        "y = W @ d",
        "now = share(y)",
        *terms,
        f"""
        safe = law(y)
        safe = clipped(where(finite(safe), safe, 0))
        u = clipped(proposed)
        active = {edge}
        u = where(active and not finite(total(abs(u))), safe, u)
        allowed = minimum({KEEP} * excess({known}, safe), -{rounding!r} * now)
        allowed = where(now < {least}, -inf, allowed)
        refused = active and not excess({known}, u) < allowed
        if refused:
            low = 0 * now
            width = 1
            for k in range({_HALVINGS}):
                width = width / 2
                trial = clipped(safe + (low + width) * (u - safe))
                low = where(excess({known}, trial) < allowed, low + width, low)
            u = where(refused, clipped(safe + low * (u - safe)), u)
        return u
        """,
    )


def _define_highest(program: Program, successors: Successors, m: int) -> None:
    region, count = successors.region, len(successors.exponents)
    V, n, split = region.V, len(region.T), len(successors.family.errors)
    program.table("STEPS", flat(successors.steps))
    depth = "target" if V.q is None else "target * (1 + total(OFFSET * y))"
    body = ["y = STEPS[k] @ z", f"value = numerator(y) - {depth}"]
    # For each kind of error: the most that it adds to first order, and its greatest length.
    errors = []
    if successors.covers is not None:
        program.table("COVERS", flat(successors.covers))
        program.table("W_TRANSPOSED", region.W.T)
        program.table("W_LENGTHS", np.linalg.norm(region.W, axis=0))
        body += ["radii = COVERS[k] @ abs(z)"]
        errors += [("total(abs(W_TRANSPOSED @ slope) * radii)", "total(W_LENGTHS * radii)")]
    for i, (table, directions) in enumerate(successors.errors[:split], start=1):
        program.table(
            f"ERROR{i}", flat(np.pad(table, ((0, 0), (0, 0), (0, count - table.shape[2]))))
        )
        program.table(f"DIRECTIONS{i}", directions.T)
        program.define(f"norm{i}(v: {table.shape[1]})", "return sqrt(total(v * v))")
        program.define(
            f"spread{i}(slope: {n})", f"v = DIRECTIONS{i} @ slope", "return sqrt(total(v * v))"
        )
        body += [f"size{i} = norm{i}(ERROR{i} @ z)"]
        errors += [(f"size{i} * spread{i}(slope)", f"size{i} * {_norm(directions)}")]
    if pushes := [directions[:, 0] for _, directions in successors.errors[split:]]:
        program.table("PUSHES", pushes)
        errors += [("total(abs(PUSHES @ slope))", repr(float(sum(map(np.linalg.norm, pushes)))))]
    if errors:
        body += [f"slope = {_gradient(program, region)}"]
        body += [f"value = value + {first}" for first, _ in errors]
        body += ["reach = " + " + ".join(length for _, length in errors)]
        curvature = [_norm(V.P)]
        if V.exponents is not None and V.coefficients is not None:
            body += ["far = sqrt(total(y * y)) + reach"]
            degrees = V.exponents.sum(axis=1)
            for d in np.unique(degrees[degrees > 1]).tolist():
                weight = float(np.abs(V.coefficients)[degrees == d].sum() * d * (d - 1) / 2)
                curvature += [repr(weight) + " * far" * (d - 2)]
        body += [f"value = value + ({' + '.join(curvature)}) * reach * reach"]
    program.define(
        f"highest(terms: {count}, u: {m}, target: 0)",
        "'A number that is negative only if V falls below the target on every plant allowed.'",
        f"z = {with_inputs(m)}",
        "worst = -inf",
        f"for k in range({len(successors.steps)}):\n    "
        + "\n    ".join([*body, "worst = maximum(worst, value)"]),
        "return worst",
    )


def _gradient(program: Program, region: Sublevel) -> str:
    V, n = region.V, len(region.T)
    if V.exponents is None:
        return "2 * (SHAPE @ y)" + " - target * OFFSET" * (V.q is not None)
    basis = monomials(n, 0, max(V.degree, 2) - 1)
    rows = [region.polynomial.derivative(i).coefficients(basis) for i in range(n)]
    return f"{program.table('GRADIENT', rows)} @ {monomial_list(basis)}"


def _norm(matrix: Any) -> str:
    return repr(float(np.linalg.norm(matrix, 2)))


def define_proposal(program: Program, proposal: Any, plant: Any, region: Sublevel) -> None:
    """``proposal(d)``, for a gain or a lookahead."""
    program.table("GAIN", proposal.K @ region.T)
    if isinstance(proposal, Gain):
        program.define(f"proposal(d: {plant.n})", "return -(GAIN @ (W @ d))")
        return
    if hasattr(plant, "equations"):
        step, atoms = plant._table
    else:
        step, atoms = InputAffine.bilinear(plant.A, plant.B, plant.N), ()
    model = region.W @ step.floats
    program.table("MODEL", flat(model))
    program.table("COLUMNS", model[1:])
    program.table("COST_TO_GO", region.T.T @ proposal.X.T @ region.T)
    program.table("WEIGHTS", proposal.R)
    program.table("DIAGONAL", np.diag(proposal.R))
    program.define(
        f"proposal(d: {plant.n})",
        "'One step of lookahead on the cost of the LQR, by coordinate descent from its input.'",
        *plant_terms(step.exponents, atoms, plant.x_eq),
        f"""
        u = clipped(-(GAIN @ (W @ d)))
        for sweep in range({SWEEPS if plant.m > 1 else 1}):
            for k in range({plant.m}):
                column = COLUMNS[k] @ terms
                pull = COST_TO_GO @ column
                ahead = MODEL @ {with_inputs(plant.m)}
                slope = total(pull * ahead) + total(WEIGHTS[k] * u)
                best = u[k] - slope / (total(pull * column) + DIAGONAL[k])
                u[k] = minimum(maximum(best, LOW[k]), HIGH[k])
        return u
        """,
    )
