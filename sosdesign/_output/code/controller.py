"""A design's controller as a `Program`, in coordinates y = W·(x − x_eq) that make its region round.

Its entry points are ``control``, ``level`` and ``inside``; ``filter`` if there is a guard; and
``integrate`` if there are integrators. They work in the original units.
"""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.exact import as_floats, product, rational, rational_array, rational_matrix
from ..._geometry.sublevel import Sublevel
from ..._laws.guard import GuardedController
from ..._poly import exact_polynomial, exact_terms, exact_variables
from ..._proof.claim import Lyapunov
from .guard import define_guard, define_proposal
from .program import Program
from .terms import monomial_list


def program_of(
    design: Any, guard: GuardedController | None, is_applied: bool, saturate: bool, real: Any
) -> Program:
    """The code. `control` is the guard's own law if that `is_applied`, or else the proved one."""
    program, plant = Program(real), design.plant
    n, m = plant.n, plant.m
    # W is rounded first and inverted exactly, so its rounding changes neither the law nor V.
    W = program.rounded(design._sublevel.W).astype(float)
    try:
        T = np.array(rational_matrix(W).inv().tolist(), object)
    except ZeroDivisionError:
        raise InputError("The region is too thin for single precision. Use double.") from None
    region = Sublevel(as_floats(T), _moved(design._V, T, design._unit))
    vars(region)["W"] = W
    for name, values in (("X_EQ", plant.x_eq), ("U_EQ", plant.u_eq), ("W", W)):
        program.table(name, values)
    _define_level(program, region.V, design)
    _define_law(program, design._claim.law, T)
    if guard or saturate:
        program.table("U_MIN", _inward(program, plant.u_eq + plant.u_min, 1))
        program.table("U_MAX", _inward(program, plant.u_eq + plant.u_max, -1))
        program.define(
            f"limited(u: {m})",
            "'The input in the original units, within its limits. A NaN counts as no deviation.'",
            "v = minimum(maximum(U_EQ + u, U_MIN), U_MAX)",
            "return where(finite(v), v, minimum(maximum(U_EQ, U_MIN), U_MAX))",
        )
    if guard:
        define_guard(program, guard, region)
        program.define(
            f"filter(x: {n}, proposed: {m})", "return limited(guarded(x - X_EQ, proposed - U_EQ))"
        )
    if guard and is_applied:
        define_proposal(program, guard.proposal, plant, region)
        result = "limited(guarded(d, proposal(d)))"
    else:
        result = "limited(law(W @ d))" if saturate else "U_EQ + law(W @ d)"
    program.define(f"control(x: {n})", "d = x - X_EQ", f"return {result}")
    if len(plant.integrals):
        program.table("SUMS", np.vstack([np.zeros((plant._own, n)), plant.integrals]))
        program.define(
            f"integrate(x: {n})",
            "'A measurement that is not finite leaves the sums as they are.'",
            "change = SUMS @ (x - X_EQ)",
            "return where(finite(change), x + change, x)",
        )
    return program


def _define_level(program: Program, V: Lyapunov, design: Any) -> None:
    n, value = len(V.P), f"total(y * ({program.table('SHAPE', V.P)} @ y))"
    if V.exponents is not None:
        value += (
            f" + total({program.table('HIGHER', V.coefficients)} * {monomial_list(V.exponents)})"
        )
    program.define(f"numerator(y: {n})", f"return {value}")
    body = ["return numerator(y)"]
    if V.q is not None:
        body = [
            f"depth = 1 + total({program.table('OFFSET', V.q)} * y)",
            "return where(depth <= 0, inf, numerator(y) / depth)",
        ]
    note = "'V as a share of gamma.'" if np.isfinite(design.gamma) else "'V.'"
    program.define(f"share(y: {n})", note, *body)
    start = "value = share(W @ (x - X_EQ))"
    level = f"where(value >= inf, inf, {float(design._unit)!r} * value)"
    program.define(f"level(x: {n})", start, f"return {level}")
    test = "value <= 1" if np.isfinite(design.gamma) else "value < inf"
    program.define(f"inside(x: {n})", start, f"return value >= 0 and {test}")


def _define_law(program: Program, law: Any, T: Array) -> None:
    exponents, table = _composed(law.exponents, law._coefficients, T)
    table = table / np.abs(table[-1]).max()
    program.table("NUMERATORS", table[:-1])
    program.table("DENOMINATOR", table[-1])
    program.define(
        f"law(y: {len(T)})",
        "'The proved law. Both polynomials are scaled by a power of h, so that neither overflows.'",
        "h = 1 / maximum(1, total(abs(y)))",
        "z = h * y",
        f"terms = {monomial_list(exponents, 'z', filler='h')}",
        "return (NUMERATORS @ terms) / total(DENOMINATOR * terms)",
    )


def _moved(V: Lyapunov, T: Array, unit: float) -> Lyapunov:
    """V(T·y) / unit, rounded only at the end."""
    P = as_floats(product(T.T, product(rational_array(V.P), T)) / rational(unit))
    if V.exponents is None:
        return Lyapunov(P, None if V.q is None else as_floats(rational_array(V.q) @ T))
    exponents, table = _composed(V.exponents, [V.coefficients], T)
    return Lyapunov(P, None, exponents, table[0] / unit)


def _composed(exponents: Array, rows: Any, T: Array) -> tuple[Array, Array]:
    """Polynomials in x = T·y as polynomials in y: their monomials, and a row for each."""
    x = T @ exact_variables(len(T))
    terms = [exact_terms(exact_polynomial(exponents, row).compose(*x)) for row in rows]
    found = [dict(zip(map(tuple, powers.tolist()), values)) for powers, values in terms]
    basis = sorted(set().union(*found), key=lambda e: (sum(e), e[::-1])) or [(0,) * len(T)]
    table = [[each.get(e, rational(0)) for e in basis] for each in found]
    return np.array(basis), as_floats(np.array(table, object))


def _inward(program: Program, limits: Array, way: int) -> Array:
    """Limits in the working precision, rounded towards the inputs that they allow."""
    near = program.rounded(limits)
    return np.where(way * near < way * limits, np.nextafter(near, program.real(way * np.inf)), near)
