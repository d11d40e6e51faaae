"""The guard's bound on V at the next state, over every plant of a family."""

from typing import Any

import numpy as np

from ..._geometry.sublevel import Sublevel
from ..._geometry.successors import Successors
from ..._poly import monomials
from .program import Program
from .terms import flat, monomial_list, plant_terms, with_inputs


def define_highest(program: Program, plant: Any, region: Sublevel) -> tuple[list[str], int]:
    """Define ``highest``. Return the statements that set its `terms` from d, and their number.

    It is H at each vertex, the most that the errors add to first order, and a bound on the rest of
    H's Taylor series from the longest that they can be together.
    """
    successors, m = Successors(plant, region), plant.m
    count = len(successors.exponents)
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
    return plant_terms(successors.exponents, successors.family.atoms, plant.x_eq), count


def _gradient(program: Program, region: Sublevel) -> str:
    V, n = region.V, len(region.T)
    if V.exponents is None:
        return "2 * (SHAPE @ y)" + " - target * OFFSET" * (V.q is not None)
    basis = monomials(n, 0, max(V.degree, 2) - 1)
    rows = [region.polynomial.derivative(i).coefficients(basis) for i in range(n)]
    return f"{program.table('GRADIENT', rows)} @ {monomial_list(basis)}"


def _norm(matrix: Any) -> str:
    return repr(float(np.linalg.norm(matrix, 2)))
