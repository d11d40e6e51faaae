"""The scalarized Schur complement."""

from typing import Any


def schur_form(corner: Any, coupling: Any, weight: Any, z: Any) -> Any:
    """corner + 2 z'·coupling + z'·weight·z, for a vector `coupling` and a matrix `weight`.

    Where weight ≻ 0, its minimum over z is corner − coupling'·weight⁻¹·coupling. So it is positive
    for all z exactly when that Schur complement is, yet it is linear in all three arguments
    (Vatani, Hovd and Olaru, Lemma 1). The entries may be any kind of polynomial.
    """
    return corner + sum(
        z_i * (2 * c_i + sum(w_ij * z_j for w_ij, z_j in zip(row, z)))
        for z_i, c_i, row in zip(z, coupling, weight)
    )
