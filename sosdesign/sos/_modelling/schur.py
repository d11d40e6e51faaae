"""The scalarized Schur complement, in sympy."""

from typing import Any

from ..._base.errors import InputError
from ..._poly.parser import as_expression
from ..._proof.sos import schur
from .._statement import as_matrix, as_symbols, is_matrix


def schur_form(corner: Any, coupling: Any, weight: Any, z: Any) -> Any:
    """The polynomial corner + 2 z'·coupling + z'·weight·z.

    Where weight ≻ 0, its minimum over z is corner − coupling'·weight⁻¹·coupling. So it is
    nonnegative for all z exactly when that Schur complement is, yet it is linear in all three
    arguments (Vatani, Hovd and Olaru, Lemma 1).

    Parameters
    ----------
    corner : sympy expression, or 1×1 matrix
    coupling : vector of k sympy expressions
    weight : k×k matrix, or one expression that stands for that multiple of the identity
    z : k sympy symbols
        New variables, which occur in no other argument.

    Examples
    --------
    >>> from sympy.abc import x, z
    >>> schur_form(x**4, [x**2], 1, [z]).expand()
    x**4 + 2*x**2*z + z**2
    """
    import sympy

    z = as_symbols(z, "z")
    corner, coupling = as_matrix(corner, "corner"), as_matrix(coupling, "coupling")
    if not is_matrix(weight):
        weight = as_expression(weight, "weight") * sympy.eye(len(z))
    weight = as_matrix(weight, "weight")
    if corner.shape != (1, 1):
        raise InputError(f"corner is {corner.rows}×{corner.cols}: it must be one expression.")
    if coupling.shape not in ((len(z), 1), (1, len(z))) or weight.shape != (len(z), len(z)):
        raise InputError(
            f"z has {len(z)} symbols, so coupling must be a vector of {len(z)} and weight "
            f"{len(z)}×{len(z)}, but they are {coupling.rows}×{coupling.cols} and "
            f"{weight.rows}×{weight.cols}."
        )
    for symbol in z:
        if any(part.has(symbol) for part in (corner, coupling, weight)):
            raise InputError(f"z must hold new symbols, but {symbol} occurs in another argument.")
    return schur.schur_form(corner[0], list(coupling), weight.tolist(), z)
