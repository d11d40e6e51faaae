"""Gram matrices from a solver, moved until their identity holds to rounding."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq_mpoly

from .._base.arrays import Array
from .._base.errors import VerificationError
from .._poly import to_floats
from .._proof.sos.squares import Square, without_multipliers

# A multiplier's eigenvalues are raised to this share of its largest, far above their rounding
# error, so that it is definite beyond doubt.
_MULTIPLIER_FLOOR = 1e-12


def fit_squares(
    p: fmpq_mpoly, squares: Sequence[Square], constraints: Sequence[fmpq_mpoly] = ()
) -> list[Square]:
    """Move a solver's Gram matrices until p = σ + Σ gᵢ·sᵢ holds to rounding.

    The multipliers are made definite, and σ takes the least change that closes the identity
    (Peyrl and Parrilo, "Computing sum of squares decompositions with rational coefficients").
    """
    main, *multipliers = squares
    fitted = [main, *(Square(s.basis, definite(s.gram)) for s in multipliers)]
    support, _, which = main.products
    wanted = to_floats(without_multipliers(p, fitted, constraints)).coefficients(support)
    error = (wanted - main.polynomial().values) / np.bincount(which, minlength=len(support))
    gram = main.gram + error[which].reshape(main.gram.shape)
    if not np.isfinite(gram).all():
        raise VerificationError("The certificate's numbers overflow.")
    return [Square(main.basis, (gram + gram.T) / 2), *fitted[1:]]


def definite(gram: Array) -> Array:
    """A nearby matrix that is clearly definite, or this one if it is so with a unit diagonal."""
    if (diagonal := np.diag(gram)).min(initial=1.0) > 0:
        unit = gram / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
        if np.linalg.eigvalsh(unit).min(initial=1.0) > _MULTIPLIER_FLOOR / 2:
            return (gram + gram.T) / 2
    values, vectors = np.linalg.eigh(gram)
    floor = _MULTIPLIER_FLOOR * values.max(initial=0.0)
    raised = (vectors * np.maximum(values, floor)) @ vectors.T
    return (raised + raised.T) / 2
