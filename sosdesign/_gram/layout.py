"""The shape of a claim's certificate: its Gram blocks, and the multipliers of its equalities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from .._base.arrays import Array
from .._poly import vector
from .._poly.pickling import Picklable
from .._poly.sparse import Monomial, from_rows, from_terms, support_of, to_rows, variables_of
from .._proof.sos.identity import Nonnegativity
from .bases import SignSymmetry, half_newton, hashed, prune, up_to_degree
from .semidefinite import work
from .sparsity import coupled, split_by_terms

# Term sparsity is tried once a Gram matrix is larger than this, at these orders.
_TERMS_ABOVE = 45
_TERM_ORDERS = (1, 2, 3)


@dataclass(frozen=True, eq=False)
class Cone(Picklable):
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
    def monomials(self) -> list[Monomial]:
        """The basis, without its zero exponents."""
        return from_rows(self.basis)

    @cached_property
    def polynomials(self) -> Array:
        """The polynomials, exactly."""
        ring = fmpq_mpoly_ctx.get(("x", self.basis.shape[1]), "lex")
        if self.face is None:
            return vector(from_terms([(m, 1)], ring) for m in self.monomials)
        return vector(
            from_terms(((m, fmpq(c, divisor)) for m, c in zip(self.monomials, row) if c), ring)
            for row, divisor in zip(self.face, self.divisors)
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """The blocks of one identity, and the monomials of each equality's multiplier.

    With `is_split`, sparsity has divided the blocks, which may lose certificates.
    """

    cones: tuple[Cone, ...] = ()
    ideal: tuple[Array, ...] = ()
    symmetry: SignSymmetry | None = None
    is_split: bool = False

    @property
    def sides(self) -> list[int]:
        """The size of each Gram matrix."""
        return [cone.side for cone in self.cones]


def plan(
    claim: Nonnegativity, degree: int, *, sparse: bool = False, products: bool = False
) -> Layout:
    """The smallest layout known for a certificate of this total degree in x (Putinar's).

    With `sparse`, each group of coupled variables has its own blocks. With `products`, each product
    of two inequalities gets a multiplier too.
    """
    n, support, groups = claim.n, claim.support, coupled(claim) if sparse else [claim.x]
    z = to_rows([((i, 1),) for i in claim.z] or [()], n)
    equalities = [support_of(h) for h in claim.eq]
    homes = _holders(groups)
    # Each term, and each equality, is filed under its first variable.
    terms_at = _holders(
        [[min((i for i, _ in m if i not in claim.z), default=-1)] for m in claim.monomials]
    )
    equalities_at = _holders([variables_of(h)[:1] for h in claim.eq])

    def home(g: fmpq_mpoly) -> list[int] | None:
        own = variables_of(g)
        near = (groups[k] for k in (homes[own[0]] if own else [0]))
        return next((group for group in near if set(own) <= set(group)), None)

    def candidates(group: list[int], room: int) -> Array:
        if claim.constraints:
            near = [equalities[k] for i in group for k in equalities_at.get(i, ())]
            return _sums(z, _reduced(up_to_degree(n, group, room // 2), near, group))
        own = support[[k for i in (-1, *group) for k in terms_at.get(i, ())]]
        return np.vstack([_newton_basis(own, group, row) for row in z])

    blocks: list[tuple[tuple[int, ...], Array]] = [((), candidates(g, degree)) for g in groups]
    for count in (1, 2) if products else (1,):
        for factors in combinations(range(len(claim.ge)), count):
            g = claim.weight(factors)
            if g != 0 and g.total_degree() <= degree and (group := home(g)) is not None:
                blocks.append((factors, candidates(group, degree - int(g.total_degree()))))

    # An equality may change its sign along with its multiplier, so only its terms' ratios count.
    inequalities = [support_of(g) for g in claim.ge]
    ratios = [rows + rows[:1] for rows in equalities]
    symmetry = SignSymmetry(np.vstack([support, *inequalities, *ratios]))
    i, j = np.triu_indices(len(z) if claim.eq else 0)
    ideal = []
    for h, rows in zip(claim.eq, equalities):
        room = degree - int(h.total_degree()) if h != 0 else -1
        basis = _sums(z[i] + z[j], up_to_degree(n, home(h) or [], room))
        ideal.append(basis[[not c for c in symmetry.classes(basis + rows[:1].sum(axis=0))]])

    blocks = [(factors, part) for factors, basis in blocks for part in symmetry.split(basis)]
    weight_of = {factors: _signed(claim.weight(factors)) for factors in dict(blocks)}
    weights = [weight_of[factors] for factors, _ in blocks]
    multiples = [(hashed(h)[:, None] + hashed(t)).ravel() for h, t in zip(equalities, ideal)]
    present = np.concatenate([hashed(support), *multiples])
    bases = prune([basis for _, basis in blocks], weights, present)
    cones = (Cone(factors, basis) for (factors, _), basis in zip(blocks, bases) if len(basis))
    return Layout(tuple(cones), tuple(ideal), symmetry, is_split=len(groups) > 1)


def term_sparse(claim: Nonnegativity, layout: Layout) -> Iterator[Layout]:
    """Ever less sparse layouts that are much cheaper than this one, if it has a large block."""
    if max(layout.sides, default=0) <= _TERMS_ABOVE:
        return
    present = np.concatenate(
        [hashed(claim.support), *map(hashed, map(support_of, claim.constraints))]
    )
    weights = [hashed(support_of(claim.weight(cone.factors))) for cone in layout.cones]
    last = None
    for order in _TERM_ORDERS:
        parts = split_by_terms([cone.basis for cone in layout.cones], weights, present, order)
        cones = (Cone(cone.factors, b) for cone, own in zip(layout.cones, parts) for b in own)
        split = replace(layout, cones=tuple(cones), is_split=True)
        if sorted(split.sides) != last and work(split.sides) < work(layout.sides) / 2:
            yield split
        last = sorted(split.sides)


def _holders(groups: Sequence[Sequence[int]]) -> dict[int, list[int]]:
    """For each member, the numbers of the groups that hold it."""
    holders: dict[int, list[int]] = {}
    for k, group in enumerate(groups):
        for i in group:
            holders.setdefault(i, []).append(k)
    return holders


def _newton_basis(support: Array, group: list[int], z: Array) -> Array:
    """z times the monomials in a group's variables that z²'s coefficient allows in its squares."""
    rest = support[(support[:, z > 0] == 2).all(axis=1)] - 2 * z
    own = half_newton(rest[rest.sum(axis=1) == rest[:, group].sum(axis=1)][:, group])
    rows = np.tile(z, (len(own), 1))
    rows[:, group] = own
    return rows


def _reduced(basis: Array, equalities: Sequence[Array], group: list[int]) -> Array:
    """Drop multiples of an equality's leading monomial: on the set they equal lower ones."""
    for rows in equalities:
        if rows.sum() == rows[:, group].sum():
            leading = max(rows[:, group].tolist(), key=lambda row: (sum(row), row))
            basis = basis[~(basis[:, group] >= leading).all(axis=1)]
    return basis


def _signed(g: fmpq_mpoly) -> tuple[Array, Array]:
    return hashed(support_of(g)), np.array([1 if c > 0 else -1 for c in g.coeffs()])


def _sums(left: Array, right: Array) -> Array:
    return (left[:, None] + right).reshape(-1, left.shape[1])
