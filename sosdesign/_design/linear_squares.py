"""A linear design's inequality as sums of squares, which is how version 1 of the file holds it.

On the unit ball the bilinear term is N̄·η, with η = u ⊗ y and η'(Λ⁻¹ ⊗ I)η ≤ u'Λ⁻¹u. That bound
is itself a sum of squares.
"""

from contextlib import suppress

import numpy as np

from .._base.errors import InputError, VerificationError
from .._geometry.frames import inverse_of
from .._gram import Square, fit_squares
from .._poly import embed, monomials
from .._proof.certificate import Certificate
from .._proof.check import Proof, needed_limits
from .._proof.conditions.decrease import DECREASE
from .._proof.limits import MAX_SOS_STATES, check_work
from .._synthesis.methods.lmi import gain_of


def with_squares(proof: Proof) -> Proof:
    """The same claim with a checked certificate of squares, or if there is none, as it is."""
    claim, old = proof.claim, proof.certificate
    if claim.plant.n > MAX_SOS_STATES:
        return proof
    solved = _limit_squares(proof) | {DECREASE: _decrease_squares(proof)}
    with suppress(VerificationError, InputError):
        built = list(Proof(claim, Certificate(old.scaling, old.shift, old.step, {})).conditions())
        squares = {c.key: fit_squares(c.form, solved[c.key], c.domain) for c in built}
        check_work(new := Proof(claim, Certificate(old.scaling, old.shift, old.step, squares)))
        new.check(built)
        return new
    return proof


def _decrease_squares(proof: Proof) -> list[Square]:
    """Theorem 1 for u = −K·y, with the multiplier u'Λ⁻¹u + fill·|y|².

    The basis is y, w and the quadratic monomials q of y, in which η = W·q. The fill makes the
    block of q definite.
    """
    claim, certificate = proof.claim, proof.certificate
    plant, T, rate, (n, m) = (
        claim.plant,
        certificate.scaling,
        certificate.step**2,
        claim.plant.B.shape,
    )
    A, B, N = (inverse_of(T) @ M for M in (plant.A @ T, plant.B, plant.N @ T))
    K, (i, j) = -gain_of(claim.law) @ T, np.triu_indices(n)
    W = np.zeros((m, n, len(i)))
    W[:, j, np.arange(len(i))] = -K[:, i]
    W[:, i, np.arange(len(i))] = -K[:, j]
    inverse = np.linalg.inv(certificate.arrays["spread[0]"] * rate)
    y, w, q = np.split(np.eye(2 * n + len(i)), [n, 2 * n])
    z = certificate.step * w - certificate.shift * A @ y
    after = (A - B @ K) @ y + np.einsum("iab,ibk->ak", N, W) @ q
    gram = ((1 - claim.decay) * y.T @ y + z.T @ z + z.T @ after + after.T @ z) / rate
    quartic = W.reshape(m * n, -1).T @ np.tensordot(inverse, W, 1).reshape(m * n, -1)
    gram += q.T @ quartic @ q - y.T @ K.T @ inverse @ K @ y
    filling = q.T @ np.diag(np.where(i == j, 1.0, 2.0)) @ q - y.T @ y
    fill = max(np.geomspace(1e-10, 1, 16), key=lambda f: np.linalg.eigvalsh(gram + f * filling)[0])
    linear = monomials(2 * n, 1, 1)
    return [
        Square(np.vstack([linear, linear[i] + linear[j]]), gram + fill * filling),
        Square(linear[:n], K.T @ inverse @ K + fill * np.eye(n)),
    ]


def _limit_squares(proof: Proof) -> dict[str, list[Square]]:
    """1 − u/limit = ½·(1 − 2·u/limit + |y|²) + ½·(1 − |y|²), for each limit."""
    plant, squares = proof.claim.plant, {}
    gains = gain_of(proof.claim.law) @ proof.certificate.scaling
    basis = embed(monomials(plant.n, 0, 1), 2 * plant.n)
    for key, i, limit in needed_limits(plant, gains.any(axis=1)):
        gram = np.eye(plant.n + 1) / 2
        gram[0, 1:] = gram[1:, 0] = -gains[i] / limit / 2
        squares[key] = [Square(basis, gram), Square(basis[:1], gram[:1, :1])]
    return squares
