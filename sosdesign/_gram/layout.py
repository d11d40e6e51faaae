"""The shape of a claim's certificate: its Gram blocks, and the multipliers of its equalities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.arrays import Array
from .._poly import exact_polynomial, exact_terms, vector
from .._proof.identity import Nonnegativity
from .bases import SignSymmetry, cliques, half_newton, prune, up_to_degree


@dataclass(frozen=True, eq=False)
class Cone:
    """A Gram block that multiplies the inequalities `factors`.

    Its polynomials are the monomials of `basis`, or the combinations of them in the integer rows
    of `face`, each divided by a power of two that brings it near unit length.
    """

    factors: tuple[int, ...]
    basis: Array
    face: Array | None = None

    @property
    def side(self) -> int:
        """The size of the Gram matrix."""
        return len(self.basis if self.face is None else self.face)

    @cached_property
    def integers(self) -> Array:
        """The rows of the face, as Python's integers."""
        return np.eye(self.side, dtype=int).astype(object) if self.face is None else self.face

    @cached_property
    def divisors(self) -> list[int]:
        """What each row is divided by."""
        return [1 << (int(row @ row).bit_length() - 1) // 2 for row in self.integers]

    @cached_property
    def rows(self) -> Array:
        """The polynomials' coefficients, in floats."""
        return np.array([row / d for row, d in zip(self.integers, self.divisors)], float)

    @cached_property
    def polynomials(self) -> Array:
        """The polynomials, exactly."""
        if self.face is None:
            return vector(exact_polynomial(row[None], [1]) for row in self.basis)
        return vector(
            exact_polynomial(self.basis, [fmpq(entry, divisor) for entry in row])
            for row, divisor in zip(self.face, self.divisors)
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """The blocks of one identity, and the monomials of each equality's multiplier."""

    cones: tuple[Cone, ...] = ()
    ideal: tuple[Array, ...] = ()
    symmetry: SignSymmetry | None = None

    @property
    def sides(self) -> list[int]:
        """The size of each Gram matrix."""
        return [cone.side for cone in self.cones]


def coupled(claim: Nonnegativity) -> list[list[int]]:
    """The groups of variables that correlative sparsity gives a Gram matrix each."""
    x = np.array(claim.x, int)
    groups = [x[row > 0].tolist() for row in claim.support[:, x]]
    return cliques(groups + [_variables(g) for g in claim.constraints]) or [[]]


def plan(
    claim: Nonnegativity, degree: int, *, sparse: bool = False, products: bool = False
) -> Layout:
    """The smallest layout known for a certificate of this total degree in x (Putinar's).

    With `products`, each product of two inequalities gets a multiplier too.
    """
    n, groups = claim.n, coupled(claim) if sparse else [claim.x]
    z = np.eye(n, dtype=np.int16)[list(claim.z)] if claim.z else np.zeros((1, n), np.int16)

    def home(g: fmpq_mpoly) -> list[int] | None:
        return next((group for group in groups if set(_variables(g)) <= set(group)), None)

    def candidates(group: list[int], room: int) -> Array:
        if claim.constraints:
            return _sums(z, _reduced(up_to_degree(n, group, room // 2), claim.eq, group))
        diagonal = (claim.support[(claim.support >= 2 * row).all(axis=1)] - 2 * row for row in z)
        return np.vstack([half_newton(own, group) + row for own, row in zip(diagonal, z)])

    blocks: list[tuple[tuple[int, ...], Array]] = [((), candidates(g, degree)) for g in groups]
    for count in (1, 2) if products else (1,):
        for factors in combinations(range(len(claim.ge)), count):
            g = claim.weight(factors)
            if g != 0 and g.total_degree() <= degree and (group := home(g)) is not None:
                blocks.append((factors, candidates(group, degree - int(g.total_degree()))))

    # An equality may change its sign along with its multiplier, so only its terms' ratios count.
    equalities = [exact_terms(h)[0] for h in claim.eq]
    fixed = [exact_terms(g)[0] for g in claim.ge] + [rows + rows[:1] for rows in equalities]
    symmetry = SignSymmetry(np.vstack([claim.support, *fixed]))
    i, j = np.triu_indices(len(z))
    ideal = []
    for h, rows in zip(claim.eq, equalities):
        room = degree - int(h.total_degree()) if h != 0 else -1
        basis = _sums(z[i] + z[j], up_to_degree(n, home(h) or [], room))
        ideal.append(basis[[not c for c in symmetry.classes(basis + rows[:1].sum(axis=0))]])

    blocks = [(factors, part) for factors, basis in blocks for part in symmetry.split(basis)]
    terms = (exact_terms(claim.weight(factors)) for factors, _ in blocks)
    weights = [(rows, np.array([1 if c > 0 else -1 for c in values])) for rows, values in terms]
    support = np.vstack([claim.support, *map(_sums, equalities, ideal)])
    bases = prune([basis for _, basis in blocks], weights, support)
    cones = (Cone(factors, basis) for (factors, _), basis in zip(blocks, bases) if len(basis))
    return Layout(tuple(cones), tuple(ideal), symmetry)


def _reduced(basis: Array, equalities: Sequence[fmpq_mpoly], group: list[int]) -> Array:
    """Drop multiples of an equality's leading monomial: on the set they equal lower ones."""
    for h in equalities:
        if h.total_degree() > 0 and set(_variables(h)) <= set(group):
            leading = max(exact_terms(h)[0].tolist(), key=lambda row: (sum(row), row))
            basis = basis[~(basis >= leading).all(axis=1)]
    return basis


def _sums(left: Array, right: Array) -> Array:
    return (left[:, None] + right).reshape(-1, left.shape[1])


def _variables(p: fmpq_mpoly) -> list[int]:
    return [i for i, degree in enumerate(p.degrees()) if degree > 0]
