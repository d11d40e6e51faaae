"""Exact controllers rounded to floats, and the exact check of the loop that those floats close."""

import warnings
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import AccuracyWarning, InputError, VerificationError
from ..._base.exact import rational
from ..._proof.linear.stability import stable_polynomial
from .._models.polynomials import S, coefficients, polynomial, roots, to_disc
from .._models.rational_function import Ratio
from .closed_loop import pole_terms
from .plant import Matrix, TwoByTwoPlant

# The slowest closed-loop pole should be this much farther out than rounding left the integrators.
_CLEARANCE = 3.0
# A loop this much slower than the plant is of no use, and float eigenvalues barely see its sign.
_CRAWL = 1e-12
# Poles that gather at z = 1 are harder still to tell from it.
_CRAWL_A_SAMPLE = 1e-8


def _floats(G: Ratio, dt: float) -> tuple[Array, Array]:
    """Coefficients in the plant's time base. An integrator survives the rounding exactly."""
    if not dt:
        return coefficients(G.num), coefficients(G.den)
    num, den = (to_disc(p, G.den.degree(), dt) for p in (G.num, G.den))
    num, den = num / den.leading_coefficient(), den / den.leading_coefficient()
    if G.integrators:
        # On a common binary grid, the product of the other factor with z − 1 needs no rounding.
        rest = coefficients(den // (S - 1))
        step = 2 * np.spacing(2 * np.abs(rest).max())
        den = polynomial(np.round(rest / step) * step) * (S - 1)
    return coefficients(num), coefficients(den)


def rounded(G: Ratio, plant: TwoByTwoPlant) -> Any:
    import control

    if plant.dt and not G.den(2 / rational(plant.dt)):
        raise InputError("With this Q a controller would not be causal. Change Q slightly.")
    return control.tf(*_floats(G, plant.dt), plant.system.dt or 0)


def rounded_matrix(matrix: Matrix, plant: TwoByTwoPlant) -> Any:
    import control

    nums, dens = (
        [[_floats(matrix[i, j], plant.dt)[part] for j in (0, 1)] for i in (0, 1)] for part in (0, 1)
    )
    return control.tf(nums, dens, plant.system.dt or 0)


def verified_poles(plant: TwoByTwoPlant, controllers: tuple[Any, Any]) -> Array:
    """The closed loop's poles in s, once the very floats that the user gets are proved stable."""
    terms = pole_terms(plant)
    states = plant.system.nstates if hasattr(plant.system, "A") else terms[0].degree()
    exact = [(polynomial(C.num[0][0]), polynomial(C.den[0][0])) for C in controllers]
    chi = stable_polynomial(terms, states, exact, plant.dt)
    if chi is None:
        raise VerificationError(
            "The controllers, rounded to floats, fail the exact check of stability: the loop is so "
            "slow that rounding decides it. Try an alpha nearer the plant's poles, "
            "search='beyond', or a longer sampling time."
        )
    poles = roots(chi)
    if not hasattr(plant.system, "A") and (np.abs(poles) < _CLEARANCE * plant.blur).any():
        warnings.warn(
            f"Poles of the plant within {plant.blur:.1g} of the origin were taken as integrators, "
            "and the closed loop is about as slow. Try search='beyond'.",
            AccuracyWarning,
            stacklevel=3,
        )
    elif (np.abs(poles) < max(_CRAWL * plant.speed, _CRAWL_A_SAMPLE / (plant.dt or np.inf))).any():
        warnings.warn(
            f"The loop is stable, but its slowest pole is at {np.abs(poles).min():.1g}, beside a "
            f"plant pole at {plant.speed:.1g}. Try an alpha near that pole, or search='beyond'.",
            AccuracyWarning,
            stacklevel=3,
        )
    return poles
