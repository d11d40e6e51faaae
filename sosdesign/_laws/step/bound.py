"""The guard's bound on V at the next state, over every plant of a family."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import as_floats
from ..._geometry.steps import Steps
from ..._geometry.sublevel import Sublevel
from ..._poly import monomials
from ..._proof.claim import Claim
from .flow import ACCURACY, flow_lines
from .program import Program
from .terms import monomial_list, plant_terms, with_inputs


def follows_flow(claim: Claim) -> bool:
    """Whether the guard integrates the plant, for want of an enclosure that holds for any input."""
    is_enclosed = claim.plant._is_bilinear and (not claim.path or claim.path.for_any_input)
    return claim.loop.time.is_sampled and not is_enclosed


def guard_caveat(claim: Claim) -> str:
    """What the guard's test of an input leaves unproved, if anything."""
    spec = claim.plant.uncertainty
    ways = ["by numerical integration"] * follows_flow(claim)
    ways += ["at the corners of the ranges and some values between"] * bool(
        spec and not spec._is_hull
    )
    return f"The guard tests an input {', and '.join(ways)}, which is no proof." * bool(ways)


def define_highest(program: Program, claim: Claim, region: Sublevel) -> tuple[list[str], int]:
    """Define ``highest``. Return the statements that set its `terms` from d, and their number.

    It is H at each vertex, the most that the errors add to first order, and a bound on the rest of
    H's Taylor series from the longest that they can be together.
    """
    plant, V, W = claim.plant, region.V, region.W
    (n, m), steps, family = plant.B.shape, Steps(plant), claim.loop.dynamics
    follows, used = follows_flow(claim), steps.used
    if family.is_affine and not follows:
        terms, count = (
            plant_terms(steps.exponents, family.atoms, plant._point),
            len(steps.exponents),
        )
        start = f"z = {with_inputs(used)}"
    else:
        terms, count, start = ["terms = d"], n, "z = products(terms, u)"
        products = plant_terms(steps.exponents, family.atoms, plant._point)
        program.define(f"products(d: {n}, u: {m})", *products, f"return {with_inputs(used)}")

    def flat(table: Array) -> Array:
        """A table of 1 + m matrices, on z."""
        wide = np.pad(as_floats(table), ((0, 0), (0, 0), (0, used.shape[1] - table.shape[2])))
        return np.moveaxis(wide, 0, 1)[:, used]

    depth = "target" if V.q is None else "target * (1 + total(OFFSET * y))"
    if follows:
        body = flow_lines(program, claim, region, steps)
        # A state that has slipped out is to be brought back, even through a limit.
        body += [f"value = numerator(y) - {depth} * {1 - 4 * ACCURACY!r}"]
        body += [f"value = where(over > 0 and target <= {1 + ACCURACY!r}, inf, value)"]
    else:
        program.table("STEPS", [W @ flat(vertex.step.floats) for vertex in family.vertices])
        body = ["y = STEPS[k] @ z", f"value = numerator(y) - {depth}"]
    # For each kind of error: the most that it adds to first order, and its greatest length.
    errors = []
    covers: list[Any] = [
        v.radii if follows else v.cover and v.cover.floats for v in family.vertices
    ]
    if covers[0] is not None:
        program.table("COVERS", [*map(flat, covers)])
        program.table("W_TRANSPOSED", W.T)
        program.table("W_LENGTHS", np.linalg.norm(W, axis=0))
        body += ["radii = COVERS[k] @ abs(z)"]
        errors += [("total(abs(W_TRANSPOSED @ slope) * radii)", "total(W_LENGTHS * radii)")]
    for i, error in enumerate(family.errors, start=1):
        directions = W @ steps.errors[i - 1][1]
        size = len(program.tables[program.table(f"ERROR{i}", flat(error.terms.floats))])
        program.table(f"DIRECTIONS{i}", directions.T)
        program.define(f"norm{i}(v: {size})", "return sqrt(total(v * v))")
        program.define(
            f"spread{i}(slope: {n})", f"v = DIRECTIONS{i} @ slope", "return sqrt(total(v * v))"
        )
        body += [f"size{i} = norm{i}(ERROR{i} @ z)"]
        errors += [(f"size{i} * spread{i}(slope)", f"size{i} * {_norm(directions)}")]
    if pushes := [*(W @ family.disturbance).T]:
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
        *[start] * any("@ z" in line or "abs(z)" in line for line in body),
        "worst = -inf",
        f"for k in range({steps.count}):\n    "
        + "\n    ".join([*body, "worst = maximum(worst, value)"]),
        "return worst",
    )
    return terms, count


def _gradient(program: Program, region: Sublevel) -> str:
    V, n = region.V, len(region.T)
    if V.exponents is None:
        return "2 * (SHAPE @ y)" + " - target * OFFSET" * (V.q is not None)
    basis = monomials(n, 0, max(V.degree, 2) - 1)
    rows = [region.polynomial.derivative(i).coefficients(basis) for i in range(n)]
    return f"{program.table('GRADIENT', rows)} @ {monomial_list(basis)}"


def _norm(matrix: Any) -> str:
    return repr(float(np.linalg.norm(matrix, 2)))
