"""The conditions of Vatani, Hovd and Olaru, written once for the SDP and for the exact check.

The vectors are arrays of polynomials: ours, with unknowns, in a program, and flint's in the check.
"""

from typing import Any, NamedTuple

from .._base.arrays import Array
from .._poly import times
from .._proof.schur import schur_form


class Model(NamedTuple):
    """The matrices of x⁺ = A x + Σᵢ (Nᵢ x + B[:, i]) uᵢ, with entries of any kind."""

    A: Array
    B: Array
    N: Array


class Law(NamedTuple):
    """The feedback uᵢ = numerators[i] / denominator, the paper's cᵢ / c₀."""

    numerators: Array
    denominator: Any


def successor(model: Model, law: Law, x: Array, v: Array) -> Array:
    """c₀·x⁺, where v is x. In the matrix condition v is a free vector, and cᵢ is Cᵢ(x)·v."""
    total = times(law.denominator, model.A @ v)
    for N_i, b_i, c_i in zip(model.N, model.B.T, law.numerators, strict=True):
        total = total + times(c_i, N_i @ x + b_i)
    return total


def decrease_form(
    model: Model, P: Array, decay: Any, law: Law, x: Array, v: Array, z: Array
) -> Any:
    """The form [v; z]'·M(x)·[v; z] of Theorem 1, with the decay rate of (18).

    With v = x, its minimum over z is c₀·((1 − decay)·V(x) − V(x⁺)), yet it is linear in the law.
    """
    c0 = law.denominator
    corner = c0 * (1 - decay) * (v @ (P @ v))
    return schur_form(corner, P @ successor(model, law, x, v), [times(c0, row) for row in P], z)


def slack_variable(model: Model, shift: Any, step: Any, v: Array, w: Array) -> Array:
    """z = step·w − shift·A·v, a change of variable under which w covers every z.

    The minimising z is −x⁺. Measured from −A·v, in steps of its own size, the conditions of a
    plant that moves little in one sample are as well scaled as any.
    """
    return times(step, w) - times(shift, model.A @ v)


def limit_form(law: Law, i: int, limit: Any) -> Any:
    """c₀·(1 − uᵢ / limit), which is nonnegative on the allowed side of a nonzero limit."""
    return law.denominator - law.numerators[i] * (1 / limit)


def interval_form(law: Law, i: int, low: float, high: float, z: Any) -> Any:
    """The matrix of Theorem 2 as a form in z, for an interval of any centre.

    Its minimum over z is c₀·(1 − ū²), where ū is uᵢ on a scale on which the limits are ±1.
    """
    c0 = law.denominator
    centred = (2 * law.numerators[i] - (high + low) * c0) / (high - low)
    return schur_form(c0, [centred], [[c0]], [z])
