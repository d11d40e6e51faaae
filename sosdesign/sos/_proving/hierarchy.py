"""Which programs are tried for a claim, and in what order."""

from collections.abc import Iterator
from itertools import chain

from ..._base.errors import InputError
from ..._gram.layout import plan, term_sparse
from ..._gram.semidefinite import is_interior
from ..._gram.sparsity import coupled
from ..._gram.system import System
from ..._poly import count_monomials
from ..._proof.sos.identity import Nonnegativity

# With no degree given, it rises by up to this much, for as long as solves stay quick.
_EXTRA_DEGREE = 6
# Past this many monomials, a dense basis is not even listed to see whether it would be quick.
LONGEST_TRIAL_BASIS = 400
# Correlative sparsity is tried first once a dense basis is longer than this.
_SPARSE_ABOVE = 28
# A Gram matrix larger than this is solved only if no sparser program gave an answer.
_SLOW_SIDE = 150


def relaxations(
    claim: Nonnegativity, degree: int | None, solver: str | None, *, products: bool = False
) -> Iterator[tuple[int, System]]:
    """Ever stronger programs for a claim, each with its degree.

    Only the first layout may be slow, or too large. Before a large one come its term-sparse forms.
    """
    least = claim.degree + claim.degree % 2
    degrees = range(least, least + _EXTRA_DEGREE + 1, 2) if degree is None else [degree]
    unknowns, is_first = len(claim.parts), True
    for d in degrees if claim.constraints else [least]:
        dense = dense_side(claim, d)
        groups = coupled(claim) if dense > _SPARSE_ABOVE else [claim.x]
        kinds, is_in_reach = [(True, False)] * (len(groups) > 1) + [(False, False)], False
        for sparse, pairs in kinds + [(False, True)] * (products and 1 < len(claim.ge) <= 12):
            longest = count_monomials(max(map(len, groups)), 0, d // 2) if sparse else dense
            if not (is_first or longest <= LONGEST_TRIAL_BASIS):
                continue
            # A degree that was asked for, or that is the only one, is worth a slower solve.
            asked = is_first or (not pairs and (degree is not None or not claim.constraints))
            whole = plan(claim, d, sparse=sparse, products=pairs)
            for layout in chain(term_sparse(claim, whole), [whole]):
                system = System([claim], [layout], unknowns, solver)
                affordable = is_interior(system.sides) if asked else system.is_quick
                if affordable or (is_first and (layout is whole or not is_slow(system))):
                    is_in_reach = True
                    yield d, system
            is_first = False
        if not is_in_reach:
            return


def dense_side(claim: Nonnegativity, degree: int) -> int:
    """The side of a Gram matrix on every monomial."""
    return count_monomials(len(claim.x), 0, degree // 2) * max(len(claim.z), 1)


def is_slow(system: System) -> bool:
    """Whether even a first-order solver needs many minutes, if the program fits at all."""
    return max(system.sides, default=0) > _SLOW_SIDE


def check_degree(degree: int | None, claim: Nonnegativity) -> None:
    """Refuse a certificate's degree that is below that of the problem."""
    if degree is not None and degree < claim.degree:
        raise InputError(
            f"degree is {degree}, but the problem has degree {claim.degree}. It is the "
            "certificate's total degree, twice Lasserre's order."
        )
