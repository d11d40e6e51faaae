"""A design's controller as a `Program`, in coordinates y = W·(x − x_eq) that make its region round.

Its entry points are ``control``, ``level`` and ``inside``; ``filter`` if there is a guard; and
``integrate`` if there are integrators. They work in the original units.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.exact import (
    as_floats,
    exact_inverse,
    product,
    rational,
    rational_array,
)
from ..._geometry.sublevel import Sublevel
from ..._poly import exact_polynomial, exact_terms, exact_variables
from ..._proof.claim import Claim
from ..._proof.lyapunov import Lyapunov, lyapunov_of
from .guard import define_guard
from .program import Program
from .terms import monomial_list


def program_of(
    claim: Claim, real: Any, *, saturate: bool, share: float | None, proposal: Any = None
) -> Program:
    """The code. With the `share` of the cost that a guard charges, it has a guard.

    `control` is the guarded `proposal` if there is one, or else the proved law.
    """
    (program, region), plant = law_program(claim, real), claim.plant
    n, m = plant.n, plant.m
    program.table("U_EQ", plant.u_eq)
    _define_region(program, claim)
    if share or saturate:
        define_limited(program, plant)
    result = "limited(law(W @ d))" if saturate else "U_EQ + law(W @ d)"
    if share:
        define_clipped(program, plant)
        define_guard(program, claim, region, share)
        program.define(
            f"filter(x: {n}, proposed: {m})", "return limited(guarded(x - X_EQ, proposed - U_EQ))"
        )
    if proposal is not None:
        proposal.deploy(program, region)
        result = "limited(guarded(d, proposal(d)))"
    program.define(f"control(x: {n})", "d = x - X_EQ", f"return {result}")
    for transform in plant._transforms:
        transform.deploy(program)
    return program


def law_program(claim: Claim, real: Any) -> tuple[Program, Sublevel]:
    """A program with the proved ``law(y)`` and ``share(y)``, and the region in its frame."""
    known, region = _law_program(claim, real)
    program = Program(real)
    program.tables, program.functions = dict(known.tables), dict(known.functions)
    return program, region


@lru_cache(maxsize=8)
def _law_program(claim: Claim, real: Any) -> tuple[Program, Sublevel]:
    program, unit = Program(real), claim.gamma if np.isfinite(claim.gamma) else 1.0
    # W is rounded first and inverted exactly, so its rounding changes neither the law nor V.
    W = program.rounded(Sublevel.of(claim.V, unit, precise=True).W).astype(float)
    try:
        T = exact_inverse(W)
    except ZeroDivisionError:
        raise InputError("The region is too thin for single precision. Use double.") from None
    region = Sublevel(as_floats(T), _moved(claim.V, T, unit))
    vars(region)["W"] = W
    program.table("X_EQ", claim.plant.x_eq)
    program.table("W", W)
    _define_level(program, region.V, bool(np.isfinite(claim.gamma)))
    _define_law(program, claim.law, T)
    return program, region


def define_limited(program: Program, plant: Any) -> None:
    """``limited(u)``, from deviations to the original units."""
    program.table("U_EQ", plant.u_eq)
    program.table("U_MIN", _inward(program, plant.u_eq + plant.u_min, 1))
    program.table("U_MAX", _inward(program, plant.u_eq + plant.u_max, -1))
    program.define(
        f"limited(u: {plant.m})",
        "'The input in the original units, within its limits. A NaN counts as no deviation.'",
        "v = minimum(maximum(U_EQ + u, U_MIN), U_MAX)",
        "return where(finite(v), v, minimum(maximum(U_EQ, U_MIN), U_MAX))",
    )


def define_clipped(program: Program, plant: Any) -> None:
    """``clipped(u)``, in deviations."""
    program.table("LOW", plant.u_min)
    program.table("HIGH", plant.u_max)
    program.define(f"clipped(u: {plant.m})", "return minimum(maximum(u, LOW), HIGH)")


def _define_level(program: Program, V: Lyapunov, bounded: bool) -> None:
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
    note = "'V as a share of gamma.'" if bounded else "'V.'"
    program.define(f"share(y: {n})", note, *body)


def _define_region(program: Program, claim: Claim) -> None:
    n, bounded = claim.plant.n, np.isfinite(claim.gamma)
    start = "value = share(W @ (x - X_EQ))"
    level = f"where(value >= inf, inf, {float(claim.gamma if bounded else 1)!r} * value)"
    program.define(f"level(x: {n})", start, f"return {level}")
    test = "value <= 1" if bounded else "value < inf"
    program.define(f"inside(x: {n})", start, f"return value >= 0 and {test}")


def _define_law(program: Program, law: Any, T: Array) -> None:
    exponents, table = _composed(law.exponents, np.vstack([law.numerators, law.denominator]), T)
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
        return lyapunov_of(P, None if V.q is None else as_floats(rational_array(V.q) @ T))
    exponents, table = _composed(V.exponents, [V.coefficients], T)
    return lyapunov_of(P, None, exponents, table[0] / unit)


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
