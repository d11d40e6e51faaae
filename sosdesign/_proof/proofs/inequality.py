"""The decrease under a linear law as one matrix inequality, for the SDP and the exact check.

The bilinear term and each model error are bounded by Petersen's lemma with constant multipliers.
The matrix then has only a few rows for each state, where a Gram matrix has n²/2.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import product, rational, rational_array
from ..cells.law import gains_and_bend
from ..certificate import Certificate
from ..claim import Claim
from ..definite import is_positive_definite
from ..dynamics.affine import InputAffine, Perturbation, rounded_up
from ..dynamics.family import Family, Vertex
from ..dynamics.pieces import gradient_sizes, pieces
from ..requirements import Cost, InputLimits, PathLimits, StateLimits, admit
from ..requirements.cost import cost_terms

HANDLED = (InputLimits, StateLimits, PathLimits, Cost)


class LinearLoop(NamedTuple):
    """The loop in ξ, where x = right·ξ and u = gains·ξ, with left = right'·P / γ.

    Every state of the region has x·x' ⪯ shape. The claim is that, on the region,

        V(x⁺) + |cost·(x, u)|² / worth < (contraction − pace)·V(x) + pace·inner,

    so V falls where it is above `inner`, and ends below contraction·inner elsewhere.
    In a flow, dV/dt stands in the place of V(x⁺).
    """

    left: Array
    right: Array
    gains: Array
    shape: Array
    contraction: Any
    pace: Any = 0
    inner: Any = 0
    cost: Array | None = None
    worth: Any = 1
    is_flow: bool = False


def decrease_matrix(
    loop: LinearLoop,
    step: Array,
    errors: Sequence[tuple[Array, ...]],
    spread: Array,
    multipliers: Array,
) -> Array:
    """A matrix that is positive definite only if the loop's claim holds for this bilinear table.

    `errors` holds the table of terms, the directions and the weights of each perturbation. Its
    rows stand for ξ, for the s with x⁺ = −right·s, for the constant 1, and for Schur complements.
    A flow has s = −ξ, and so no rows for s.
    """
    left, right, n = loop.left, loop.right, len(loop.right)

    def closed(table: Array) -> Array:
        """A table's terms of degree 1 and 0, on ξ and on 1."""
        linear = product(table[0, :, 1:], right) + product(table[1:, :, 0].T, loop.gains)
        return np.hstack([linear, table[0, :, :1]])

    energy = product(left, right)
    # 2·Σ uᵢ·s'Nᵢx ≤ u'Λ⁻¹u + Σ Λᵢⱼ·(s'Nᵢx)·(s'Nⱼx), for the matrix multiplier Λ = spread.
    N = step[1:, :, 1:]
    mixed = product(spread, N.reshape(len(N), -1)).reshape(N.shape)
    room = product(np.hstack([product(N_i, loop.shape) for N_i in N]), np.hstack(list(mixed)).T)
    rows, corners = [np.hstack([loop.gains, loop.gains[:, :1] * 0])], []
    for (terms, directions, weights), multiplier in zip(errors, multipliers, strict=True):
        room = room + product(directions * (weights * multiplier), directions.T)
        rows.append(closed(terms))
        corners += [multiplier] * len(rows[-1])
    if loop.cost is not None:
        rows.append(closed(loop.cost))
        corners += [loop.worth] * len(rows[-1])
    terms, after, m = np.vstack(rows), product(left, closed(step)), len(spread)
    M = np.zeros((2 * n + 1 + len(terms),) * 2, energy.dtype)
    xi, s, z = [*range(n), 2 * n], slice(n, 2 * n), slice(2 * n + 1, None)
    M[s, xi], M[z, xi] = after, terms
    M = M + M.T
    M[:n, :n], M[2 * n, 2 * n] = energy * (loop.contraction - loop.pace), loop.pace * loop.inner
    M[s, s] = energy * int(not loop.is_flow) - product(product(left, room), left.T)
    M[z, z][:m, :m] = spread
    np.fill_diagonal(M[z, z][m:, m:], corners)
    if loop.is_flow:
        M[:n] -= M[s]
        M[:, :n] -= M[:, s]
        return np.delete(np.delete(M, s, 0), s, 1)
    return M


def without_products(family: Family, T: Array) -> Family:
    """The family with each error in N moved into B, which covers it on T times the unit ball."""
    # The factor is far above the rounding of a norm.
    reach, vertices = rational_array(np.hypot.reduce(T, axis=1, initial=0.0) * (1 + 1e-12)), []
    for vertex in family.vertices:
        if (cover := vertex.cover) is not None:
            radii = cover.table.copy()
            radii[1:, :, 0] += radii[1:, :, 1:] @ reach
            radii[1:, :, 1:] *= 0
            vertex = Vertex(vertex.step, radii)
        vertices.append(vertex)
    errors = [part for error in family.errors for part in _linear_parts(error, T)]
    return Family(vertices, errors, family.disturbance, family.atoms, family.x_eq, family.is_whole)


def _linear_parts(error: Perturbation, T: Array) -> list[Perturbation]:
    """Errors with no product in their terms, whose sum covers this one on T times the unit ball.

    There |terms| ≤ |their linear part| + Σᵢ |uᵢ|·|Nᵢ·T|, in Frobenius's norm.
    """
    exponents, table = error.terms.exponents, error.terms.table
    is_state = exponents.any(axis=1)
    if not (table[1:, :, is_state] != 0).any():
        return [error]
    linear, parts = rational_array(table), []
    linear[1:, :, is_state] *= 0
    for i, N in enumerate(rational_array(linear_table(error.terms)[1:, :, 1:]), start=1):
        if (N != 0).any():
            own, image = np.zeros((len(table), 1, 1)), product(N, rational_array(T))
            own[i] = np.nextafter(np.sqrt(rounded_up((image * image).sum())), np.inf)
            parts.append(InputAffine(0 * exponents[:1], own))
    parts += [InputAffine(exponents, linear)] * bool((linear != 0).any())
    return [error._replace(terms=terms) for terms in parts]


def linear_table(terms: InputAffine) -> Array:
    """A table of degree 1 with a column for 1 and for every state."""
    n = terms.exponents.shape[1]
    table = np.zeros((*terms.table.shape[:2], n + 1), terms.table.dtype)
    table[:, :, terms.exponents @ np.arange(1, n + 1)] = terms.table
    return table


def check_inequality(claim: Claim, certificate: Certificate, energy: Array) -> None:
    """Prove a claim by one matrix for each piece. `energy` is P in the certificate's frame."""
    admit(claim.requirements, "The LMI's proof", *HANDLED)
    arrays, plant = certificate.arrays, claim.plant
    n, m, T, gamma = plant.n, plant.m, rational_array(certificate.scaling), claim.gamma
    if not plant._is_bilinear:
        raise VerificationError("The certificate has no Gram matrix for the decrease of V.")
    gains, gamma = checked_gains(claim, T, energy), rational(gamma)
    time, decay = claim.loop.time, rational(claim.decay)
    contraction, one = time.contraction(decay), n * (1 + time.still)
    pace = rational(arrays.take("pace", 1).item() if claim.floor else 0)
    if pace < 0 or not (time.is_flow or pace < contraction):
        raise VerificationError("The certificate's pace must be from 0 to below 1 − decay.")
    left = product(T.T, claim.V.exact(claim.gamma).P)
    inner = rational(claim.floor) / gamma / time.landing(decay)
    loop = LinearLoop(
        left, T, gains, product(T, T.T), contraction, pace, inner, is_flow=time.is_flow
    )
    if claim.cost is not None:
        table = np.concatenate([each.table for each in cost_terms(arrays, n, m)], axis=1)
        loop = loop._replace(cost=rational_array(table), worth=gamma * rational(claim.cost.scale))
    family = without_products(claim.loop.dynamics, certificate.scaling)
    for k, piece in enumerate(pieces(family, gradient_sizes(claim.V.P), arrays)):
        errors = [
            (*map(rational_array, (linear_table(terms), directions, weights)),)
            for terms, directions, weights in piece.perturbations
        ]
        spread, multipliers = (
            arrays.take(f"spread[{k}]", m, m),
            arrays.take(f"errors[{k}]", len(errors)),
        )
        M = decrease_matrix(
            loop,
            rational_array(piece.step.table),
            errors,
            *map(rational_array, (spread, multipliers)),
        )
        if not (M[one] != 0).any():
            # Nothing pushes the plant, so the row of the constant is not needed.
            M = np.delete(np.delete(M, one, 0), one, 1)
        if not is_positive_definite(M, clear=True):
            raise VerificationError("The matrix for the decrease of V is not positive definite.")


def checked_gains(claim: Claim, T: Array, energy: Array, may_bend: bool = False) -> Array:
    """A law's gains in y, where x = T·y, once the unit ball is shown to hold the region and the
    law to keep its limits there."""
    gains, bend = gains_and_bend(claim.law, T)
    if not (claim.V.is_quadratic and np.isfinite(claim.gamma)) or (bend.any() and not may_bend):
        raise VerificationError("The certificate has no Gram matrix for the decrease of V.")
    ball = np.eye(len(T), dtype=int) * rational(claim.gamma)
    if not is_positive_definite(energy - ball, semi=True):
        raise VerificationError("The certificate's scaling does not cover the region.")
    for limits in (each for each in claim.requirements if isinstance(each, InputLimits)):
        limits.check_gains(gains, bend)
    return gains
