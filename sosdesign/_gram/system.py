"""Exact claims with their layouts, as one semidefinite program in floats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq_mpoly

from .._base.arrays import Array
from .._base.exact import to_float
from .._poly import Polynomial, unique_rows
from .._poly.sparse import Monomial, from_rows, sparse_terms, support_of
from .._proof.sos.identity import Nonnegativity
from .layout import Cone, Layout
from .semidefinite import (
    Extension,
    Iterate,
    SemidefiniteProgram,
    is_quick,
    is_small,
    matrix_columns,
    solver_for,
)

# Dense factorisations are kept to matrices with at most this many entries.
DENSE_ENTRIES = 3_000_000
# An equation depends on the others if it is this near their span, and agrees with them if its
# right side is this near theirs.
_DEPENDENT = 1e-12
SOLVABLE = 1e-9

# An equation matches one monomial's coefficient in one claim, which is given by its number.
Label = tuple[int, Monomial]


@dataclass(frozen=True, eq=False)
class Proposal(Iterate):
    """A solver's point for a system: 1, the unknowns, the multipliers, then the Gram matrices."""

    system: "System"


@dataclass(frozen=True, eq=False)
class System:
    """Claims that share `unknowns` numbers. One whose layout has no blocks is an equality."""

    claims: Sequence[Nonnegativity]
    layouts: Sequence[Layout]
    unknowns: int = 0
    solver: str | None = None
    extension: Extension | None = None

    @cached_property
    def cones(self) -> list[tuple[int, Cone]]:
        """Every Gram block, with the number of its claim."""
        return [(k, cone) for k, layout in enumerate(self.layouts) for cone in layout.cones]

    @cached_property
    def sides(self) -> list[int]:
        """The size of each Gram matrix."""
        return [cone.side for _, cone in self.cones]

    @cached_property
    def free(self) -> int:
        """How many entries of a point stand before the Gram matrices."""
        return 1 + self.unknowns + sum(len(b) for layout in self.layouts for b in layout.ideal)

    @cached_property
    def columns(self) -> list[Array]:
        """Where the entries of each Gram matrix stand in a point."""
        return matrix_columns(self.free, self.sides)

    @property
    def is_small(self) -> bool:
        """Whether an interior-point method solves this in seconds."""
        return is_small(self.sides)

    @property
    def is_quick(self) -> bool:
        """Whether a solve is cheap enough to try without being asked."""
        return is_quick(self.sides)

    @property
    def is_split(self) -> bool:
        """Whether sparsity may have cost it some solutions."""
        return any(layout.is_split for layout in self.layouts)

    def with_cones(self, cones: Sequence[Cone]) -> "System":
        """The same system with a new block in the place of each old one. Empty ones go."""
        owned: list[list[Cone]] = [[] for _ in self.layouts]
        for (k, _), new in zip(self.cones, cones, strict=True):
            owned[k] += [new] * (new.side > 0)
        layouts = [replace(layout, cones=tuple(own)) for layout, own in zip(self.layouts, owned)]
        return replace(self, layouts=layouts)

    @cached_property
    def equations(self) -> tuple[Any, list[Label]]:
        """The sparse A with A·point = 0, and the claim and the monomial of each row."""
        from scipy.sparse import csr_array

        solver_for(self.sides, self.solver)
        row_of: dict[Label, int] = {}
        entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

        def rows(k: int, monomials: Any) -> Array:
            return np.array([row_of.setdefault((k, m), len(row_of)) for m in monomials], int)

        def subtract(k: int, g: fmpq_mpoly, basis: Array, columns: Array, face: Any = None) -> None:
            # The variables that do not occur are left out, so that a block's cost is its own.
            weight = support_of(g)
            used = np.flatnonzero(basis.any(axis=0) | weight.any(axis=0))
            factor = Polynomial(weight[:, used], [-to_float(c) for c in g.coeffs()])
            term = factor * _form(basis[:, used], columns, face)
            first, which = unique_rows(term.exponents)
            own = rows(k, from_rows(term.exponents[first], used))
            entries.append((term.values, own[which], term.columns))

        start = 1 + self.unknowns
        for k, (claim, layout) in enumerate(zip(self.claims, self.layouts, strict=True)):
            for column, part in [(0, claim.p), *((1 + u, q) for u, q in claim.parts.items())]:
                terms = sparse_terms(part)
                values = np.array([to_float(c) for _, c in terms])
                entries.append((values, rows(k, dict(terms)), np.full(len(terms), column)))
            for h, basis in zip(claim.eq, layout.ideal, strict=True):
                subtract(k, h, basis, np.arange(start, start := start + len(basis)))
        for (k, cone), columns in zip(self.cones, self.columns):
            face = None if cone.face is None else cone.rows
            subtract(k, self.claims[k].weight(cone.factors), cone.basis, columns, face)
        values, i, j = map(np.concatenate, zip(*entries))
        width = self.free + sum(side * (side + 1) // 2 for side in self.sides)
        return csr_array((values, (i, j)), shape=(len(row_of), width)), list(row_of)

    @cached_property
    def private(self) -> Array:
        """For each equation, an entry of a point that occurs in no other, or 0 if none is known.

        Each entry of a block on plain monomials with no weight is such a one.
        """
        A, found = self.equations[0].tocsc(), np.zeros(len(self.equations[1]), int)
        plain = [cone.face is None and not cone.factors for _, cone in self.cones]
        own = [np.unique(columns)[::-1] for columns, yes in zip(self.columns, plain) if yes]
        entries = np.concatenate([np.zeros(0, int), *own])
        found[A.indices[A.indptr[entries]]] = entries
        return found

    @cached_property
    def core(self) -> tuple[Array, Array]:
        """The equations with no private entry, and the entries of a point that occur in them."""
        rows = np.flatnonzero(self.private == 0)
        return rows, np.setdiff1d(self.equations[0][rows].indices, [0])

    @property
    def is_roundable(self) -> bool:
        """Whether the core is small enough for the dense algebra that makes it hold exactly."""
        return len(self.core[0]) * len(self.core[1]) <= DENSE_ENTRIES

    @cached_property
    def redundancy(self) -> tuple[Array, float]:
        """The equations that follow from the others, and by how much they contradict those."""
        from scipy.linalg import qr, solve_triangular

        rows, used = self.core
        A = self.equations[0][rows]
        if not len(used):
            return rows, float(np.abs(A.data).max(initial=0.0))
        if not self.is_roundable:
            return rows[:0], 0.0
        R, order = qr(A[:, used].toarray().T, mode="r", pivoting=True)
        rank = int((np.abs(np.diag(R)) > _DEPENDENT * abs(R[0, 0])).sum())
        b = A[:, [0]].toarray()[order, 0]
        implied = R[:rank, rank:].T @ solve_triangular(R[:rank, :rank], b[:rank], trans="T")
        return rows[order[rank:]], float(np.abs(b[rank:] - implied).max(initial=0.0))

    def margin(self, point: Array) -> float:
        """The least eigenvalue of the Gram matrices at a point."""
        return min((np.linalg.eigvalsh(point[c])[0] for c in self.columns), default=1.0)

    def widest(self, below: tuple[Array, float] | None = None) -> Proposal:
        """Maximise t ≤ 1 with every Gram matrix ⪰ t·I. `below` bounds a cost of the unknowns."""
        limits = [] if below is None else [np.append(below[1], -below[0])]
        return Proposal(**vars(self._program().widest(limits)), system=self)

    def cheapest(self, cost: Array) -> Proposal:
        """Minimise cost·unknowns."""
        return Proposal(**vars(self._program().cheapest(np.append(0.0, cost))), system=self)

    def _program(self) -> SemidefiniteProgram:
        A = self.equations[0].copy()
        # The solver stalls on the redundant equations of a face.
        if any(cone.face is not None for _, cone in self.cones) and self.redundancy[1] <= SOLVABLE:
            A.data[np.isin(A.tocoo().row, self.redundancy[0])] = 0
            A.eliminate_zeros()
        return SemidefiniteProgram(A, self.free, self.sides, self.solver, self.extension)


def _form(basis: Array, columns: Array, face: Array | None) -> Polynomial:
    """b'·Q·b or q'·b, where `columns` numbers the unknown matrix Q or the unknown vector q.

    b holds the monomials of `basis`, or the combinations of them in the rows of `face`.
    """
    if columns.ndim == 1:
        return Polynomial(basis, np.ones(len(basis)), columns)
    sums = (basis[:, None] + basis).reshape(len(basis) ** 2, basis.shape[1])
    if face is None:
        return Polynomial(sums, np.ones(columns.size), columns.ravel())
    first, which = unique_rows(sums)
    # products[i, j, m] is the coefficient of monomial m in bᵢ·bⱼ.
    halves = np.zeros((len(basis), len(face), len(first)))
    for half, places in zip(halves, which.reshape(len(basis), -1)):
        half[:, places] = face
    products = np.tensordot(face, halves, 1)
    i, j, m = np.nonzero(products)
    return Polynomial(sums[first[m]], products[i, j, m], columns[i, j])
