"""The kinds of V. To add one, write it in a file of its own and list it here."""

from ..._base.arrays import Array
from .base import Lyapunov
from .offset import Offset
from .polynomial import KIND_OF_DEGREE, HigherDegree
from .quadratic import Quadratic


def lyapunov_of(
    P: Array,
    q: Array | None = None,
    exponents: Array | None = None,
    coefficients: Array | None = None,
) -> Lyapunov:
    """The V that has these parts."""
    if exponents is not None and coefficients is not None:
        return HigherDegree(P, exponents, coefficients)
    return Quadratic(P) if q is None else Offset(P, q)


__all__ = ["KIND_OF_DEGREE", "HigherDegree", "Lyapunov", "Offset", "Quadratic", "lyapunov_of"]
