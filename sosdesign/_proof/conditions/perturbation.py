"""Bounds on what a model error can take from the decrease, which stay linear in the law."""

from collections.abc import Generator
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import as_floats
from ..dynamics.affine import Perturbation
from .setting import Condition, Setting

Bound = Generator[Condition, None, Any]


def perturbation_bound(
    setting: Setting, place: Condition, error: Perturbation, pull: Array
) -> Bound:
    """Return a polynomial above |c₀·pull'r| for every such error r, and yield what shows it."""
    terms = setting.law.times(setting.polynomials(error.terms))
    along, weights = pull @ setting.vectors(error.directions), setting.numbers(error.weights)
    if setting.V.is_ellipsoidal:
        # Petersen's lemma: 2·|a|·|b| ≤ λ·|a|² + |b|² / λ, here with a polynomial λ.
        spread = (along * weights) @ along
        multiplier = setting.multiplier(place, spread, terms)
        rest = yield from squares_bound(setting, place, terms, multiplier)
        return (multiplier * spread + rest) / 2
    # The square of this V's gradient would raise the degree, so each product is bounded by itself.
    roots = np.nextafter(np.sqrt(np.nextafter(as_floats(error.weights), np.inf)), np.inf)
    total = 0
    for k, a in enumerate(along * setting.numbers(roots)):
        for j, term in enumerate(terms):
            own, both = place._replace(key=f"{place.key}[{k}][{j}]"), a * term
            total = total + (bound := setting.bound(own, both))
            yield own._replace(key=own.key + "+", form=bound + both)
            yield own._replace(key=own.key + "-", form=bound - both)
    return total


def squares_bound(setting: Setting, place: Condition, terms: Array, multiplier: Any) -> Bound:
    """Return a polynomial above |terms|² / multiplier, and yield Schur complements that show it.

    Each also shows that the multiplier is nonnegative, and zero only where its term is.
    """
    total, z = 0, setting.free
    for k, term in enumerate(terms):
        own = place._replace(key=f"{place.key}[{k}]")
        total = total + (bound := setting.bound(own, term, multiplier))
        yield own._replace(form=bound + z * (2 * term + z * multiplier))
    return total
