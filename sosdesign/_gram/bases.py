"""Which monomials a Gram matrix needs. No reduction here loses a certificate."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from .._base.arrays import Array
from .._conic import check_memory
from .._poly import count_monomials, monomials

ADVICE = "Lower the degree or the number of variables."
# Random integer directions that cut the box down towards the Newton polytope. They only save
# time: `prune` removes whatever they leave outside it.
_CUTS = 64
# A basis this long is listed even if its Gram matrix cannot fit, since sparsity may yet split it.
_LONGEST_LISTED = 6000


def up_to_degree(n: int, variables: Sequence[int], degree: int) -> Array:
    """The monomials of at most this degree in some of the n variables."""
    _check_length(count_monomials(len(variables), 0, degree))
    own = monomials(len(variables), 0, degree)
    rows = np.zeros((len(own), n), np.int16)
    rows[:, list(variables)] = own
    return rows


def _check_length(length: int) -> None:
    if length > _LONGEST_LISTED:
        check_memory([length], "SCS", ADVICE)


def hashed(exponents: Array) -> Array:
    """A number for each monomial, such that a product's number is the sum of its factors'."""
    used = np.flatnonzero(exponents.any(axis=0))
    return exponents[:, used].astype(np.uint64) @ _hashing(exponents.shape[1])[used]


@cache
def _hashing(n: int) -> Array:
    return np.random.default_rng(0).integers(1, 2**63, n).astype(np.uint64)


def half_newton(support: Array) -> Array:
    """Monomials that cover half the Newton polytope of `support`.

    Every square of a decomposition has its monomials there (Reznick, "Extremal PSD forms with
    few terms").
    """
    n = support.shape[1]
    if not len(support):
        return np.zeros((0, n), np.int16)
    degrees = support.sum(axis=1)
    rows = np.zeros((1, n), np.int16)
    for i in range(n):
        room = np.minimum(degrees.max() // 2 - rows.sum(axis=1), support[:, i].max() // 2) + 1
        _check_length(int(room.sum()))
        rows = np.repeat(rows, room, axis=0)
        rows[:, i] = np.arange(len(rows)) - np.repeat(np.cumsum(room) - room, room)
    random = np.random.default_rng(0).integers(-3, 4, (n, _CUTS))
    cuts = np.hstack([-np.ones((n, 1)), -np.eye(n), random])
    rows = rows[(2 * rows @ cuts <= (support @ cuts).max(axis=0)).all(axis=1)]
    return rows[np.lexsort([*-rows.T[::-1], rows.sum(axis=1)])]


def prune(
    bases: Sequence[Array], weights: Sequence[tuple[Array, Array]], present: Array
) -> list[Array]:
    """Remove each monomial whose diagonal entry must vanish in p = Σ gₖ·mₖ'Qₖmₖ.

    `weights` holds the hashed monomials and the signs of each gₖ, and `present` the hashed
    monomials that may occur in p. If a monomial is not among those, and only diagonal entries
    produce it, all with one sign, then each of them is zero, and so is its row (Löfberg, "Pre- and
    post-processing sum-of-squares programs in practice"). A collision of hashes could only keep a
    needless monomial.
    """
    keys = [hashed(basis) for basis in bases]
    kept = [np.ones(len(basis), bool) for basis in bases]
    diagonals = [(own + own)[:, None] + shift for own, (shift, _) in zip(keys, weights)]
    mixed, positive, negative = ([present[:0]] * len(bases) for _ in range(3))
    changed = list(range(len(bases)))
    while changed:
        for k in changed:
            own, (shift, signs) = keys[k][kept[k]], weights[k]
            pairs = (own[:, None] + own)[np.tri(len(own), k=-1, dtype=bool)]
            mixed[k] = (pairs[:, None] + shift).ravel()
            positive[k] = diagonals[k][kept[k]][:, signs > 0].ravel()
            negative[k] = diagonals[k][kept[k]][:, signs < 0].ravel()
        lone = np.setxor1d(np.concatenate(positive), np.concatenate(negative))
        lone = lone[~among(lone, np.sort(np.concatenate([present, *mixed])))]
        gone = [among(d, lone).any(axis=1) & alive for d, alive in zip(diagonals, kept)]
        changed = [k for k, rows in enumerate(gone) if rows.any()]
        for k in changed:
            kept[k] &= ~gone[k]
    return [basis[alive] for basis, alive in zip(bases, kept)]


def among(keys: Array, known: Array) -> Array:
    """Which hashes are among the sorted ones that are known."""
    if not len(known):
        return np.zeros(keys.shape, bool)
    return known[np.searchsorted(known, keys) % len(known)] == keys


class SignSymmetry:
    """The changes of the variables' signs that leave some monomials as they are.

    Averaging a certificate over them cancels each product of two monomials that transform
    differently, so a Gram matrix splits into one block for each class.
    """

    def __init__(self, invariant: Array) -> None:
        # Vectors over GF(2) that span the invariant parities, each under its leading bit.
        self._span: dict[int, int] = {}
        for parity in sorted(set(_parities(invariant)), key=int.bit_count):
            if reduced := self._reduce(parity):
                self._span[reduced.bit_length()] = reduced

    def classes(self, exponents: Array) -> list[int]:
        """A label for each monomial, which is 0 for those that no change of sign affects."""
        return [self._reduce(parity) for parity in _parities(exponents)]

    def split(self, basis: Array) -> list[Array]:
        """A basis, class by class."""
        labels = self.classes(basis)
        return [basis[[label == each for each in labels]] for label in dict.fromkeys(labels)]

    def _reduce(self, parity: int) -> int:
        rest = 0
        while length := parity.bit_length():
            if length not in self._span:
                rest |= 1 << length - 1
            parity ^= self._span.get(length, 1 << length - 1)
        return rest


def _parities(exponents: Array) -> list[int]:
    return [int.from_bytes(row.tobytes()) for row in np.packbits(exponents & 1 == 1, axis=1)]
