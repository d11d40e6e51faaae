"""A proof as the toolbox's identities, in the user's own states."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.exact import rational_array
from .._gram.frame import Frame
from .._poly import exact_variables
from .._proof.check import Proof
from .._proof.dynamics.affine import products
from .._proof.proofs.squares import checked_squares
from .._proof.sos.identity import Identity, Nonnegativity, WeightedSquare
from ..sos import Certificate
from ..sos._certificate.certificate import certify, ring_symbols
from .system import exact_level


def identities_of(proofs: Sequence[Proof], x: Sequence[Any]) -> Certificate:
    """The identities of each proof. Enclosed functions bring a further variable for each state."""
    count = len(x) * (2 if proofs[0].claim.plant.m else 1)
    found = [identity for proof in proofs for identity in _identities(proof, count)]
    return certify(ring_symbols(x, count), found)


def _identities(proof: Proof, count: int) -> Iterator[Identity]:
    claim, n, z = proof.claim, proof.claim.plant.n, exact_variables(count)
    inverse = Frame(rational_array(np.zeros(n)), rational_array(proof.certificate.scaling)).inverse
    point = [*inverse.axes @ z[:n], *(z[n:] if count > n else z * 0)]
    # The check divides V by γ.
    level = 1 if claim.gamma == np.inf else exact_level(claim.gamma)
    conditions = sorted(proof.conditions(), key=lambda condition: condition.key != "V")
    if claim.V.is_quadratic:
        P = claim.V.exact(1.0 if claim.gamma == np.inf else claim.gamma).P * level
        yield Identity(Nonnegativity(z[:n] @ P @ z[:n]), (WeightedSquare(z[:n], P),), ())
    for condition in conditions:
        squares, count = checked_squares(claim, proof.certificate, condition), len(condition.domain)
        form = condition.form - sum(last.expansion for last in squares[1 + count :])
        form, *domain = (p.compose(*point) * level for p in (form, *condition.domain))
        own = (
            WeightedSquare(
                products(square.basis, point),
                rational_array(square.gram) * (1 if k else level),
                (k - 1,) if k else (),
            )
            for k, square in enumerate(squares[: 1 + count])
            if len(square.basis)
        )
        yield Identity(Nonnegativity(form, (*domain,)), (*own,), ())
