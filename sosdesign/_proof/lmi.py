"""The decrease under a linear law as one matrix inequality, for the SDP and the exact check.

The bilinear term and each model error are bounded by Petersen's lemma with constant multipliers.
The matrix then has only a few rows for each state, where a Gram matrix has n²/2.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.exact import product, rational_array
from .dynamics.affine import InputAffine
from .dynamics.family import Family, Vertex


class LinearLoop(NamedTuple):
    """The loop in ξ, where x = right·ξ and u = gains·ξ, with left = right'·P / γ.

    Every state of the region has x·x' ⪯ shape. The claim is that, on the region,

        V(x⁺) + |cost·(x, u)|² / worth < (contraction − pace)·V(x) + pace·inner,

    so V falls where it is above `inner`, and ends below contraction·inner elsewhere.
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
    M[s, s] = energy - product(product(left, room), left.T)
    M[z, z][:m, :m] = spread
    np.fill_diagonal(M[z, z][m:, m:], corners)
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
    return Family(vertices, family.errors, family.disturbance, family.atoms, family.x_eq)


def linear_table(terms: InputAffine) -> Array:
    """A table of degree 1 with a column for 1 and for every state."""
    n = terms.exponents.shape[1]
    table = np.zeros((*terms.table.shape[:2], n + 1), terms.table.dtype)
    table[:, :, terms.exponents @ np.arange(1, n + 1)] = terms.table
    return table
