"""Exact claims with their layouts, as one semidefinite program in floats."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._conic import Outcome, check_memory, choose_solver, memory_needed
from .._poly import Polynomial, to_floats, unique_rows
from .._proof.identity import Nonnegativity
from .._proof.squares import Square
from .bases import ADVICE
from .layout import Cone, Layout
from .program import GramProgram

# Finding a Gram matrix's kernel takes every digit that an interior-point method can give, so
# Clarabel is used for as long as it needs less memory than this: one block of side 70.
_INTERIOR_BYTES = 4.2e8
# One block of side 45, which takes it about a second.
_QUICK_BYTES = 7.5e7
# Dense factorisations are kept to matrices with at most this many entries.
DENSE_ENTRIES = 3_000_000
# An equation depends on the others if it is this near their span, and agrees with them if its
# right side is this near theirs.
_DEPENDENT = 1e-12
SOLVABLE = 1e-9
_ACCURACY = {"CLARABEL": 1e-10, "SCS": 1e-7}

# Takes the cvxpy vector of the unknowns, and returns further cvxpy constraints on them.
Extension = Callable[[Any], list[Any]]


@dataclass(frozen=True, eq=False)
class Proposal:
    """A solver's point: the number 1, the unknowns, the multipliers, then the Gram matrices.

    `value` is the margin or the cost. `moments` holds each identity's monomials and their duals.
    """

    system: "System"
    outcome: Outcome
    point: Array | None
    value: float
    moments: list[tuple[Array, Any]]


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
    def free(self) -> int:
        """How many entries of a point stand before the Gram matrices."""
        return 1 + self.unknowns + sum(len(b) for layout in self.layouts for b in layout.ideal)

    @cached_property
    def columns(self) -> list[Array]:
        """Where the entries of each Gram matrix stand in a point."""
        return self._program()[1]

    @property
    def is_small(self) -> bool:
        """Whether an interior-point method solves this in seconds."""
        return memory_needed([c.side for _, c in self.cones], "CLARABEL") <= _INTERIOR_BYTES

    @property
    def is_quick(self) -> bool:
        """Whether a solve is cheap enough to try without being asked."""
        return memory_needed([c.side for _, c in self.cones], "CLARABEL") <= _QUICK_BYTES

    def with_cones(self, cones: Sequence[Cone]) -> "System":
        """The same system with a new block in the place of each old one. Empty ones go."""
        owned = [(k, new) for (k, _), new in zip(self.cones, cones, strict=True) if new.side]
        layouts = [
            replace(layout, cones=tuple(cone for owner, cone in owned if owner == k))
            for k, layout in enumerate(self.layouts)
        ]
        return replace(self, layouts=layouts)

    @cached_property
    def identities(self) -> list[Polynomial]:
        """For each claim, its left side less its right side."""
        sides, start = [], 1 + self.unknowns
        for claim, layout in zip(self.claims, self.layouts, strict=True):
            terms = [to_floats(claim.p)]
            for k, part in claim.parts.items():
                known = to_floats(part)
                terms.append(Polynomial(known.exponents, known.values, known.columns + 1 + k))
            for h, basis in zip(claim.eq, layout.ideal, strict=True):
                own = np.arange(start, start := start + len(basis))
                terms.append(to_floats(-h) * Polynomial(basis, np.ones(len(basis)), own))
            sides.append(terms)
        for (k, cone), columns in zip(self.cones, self.columns):
            sides[k].append(to_floats(-self.claims[k].weight(cone.factors)) * _form(cone, columns))
        return [Polynomial.sum(terms) for terms in sides]

    @cached_property
    def equations(self) -> tuple[Any, list[tuple[int, tuple[int, ...]]]]:
        """The sparse A with A·point = 0, and the claim and the monomial of each row."""
        from scipy.sparse import csr_array

        rows: list[Array] = []
        labels: list[tuple[int, tuple[int, ...]]] = []
        for k, identity in enumerate(self.identities):
            first, which = unique_rows(identity.exponents)
            rows.append(which + len(labels))
            labels += [(k, tuple(row)) for row in identity.exponents[first].tolist()]
        terms = Polynomial.sum(self.identities)
        width = self.free + sum(c.side * (c.side + 1) // 2 for _, c in self.cones)
        entries = (terms.values, (np.concatenate(rows), terms.columns))
        return csr_array(entries, shape=(len(labels), width)), labels

    @cached_property
    def redundancy(self) -> tuple[Array, float]:
        """The equations that follow from the others, and by how much they contradict those."""
        from scipy.linalg import qr, solve_triangular

        A, _ = self.equations
        if A.shape[1] == 1:
            return np.zeros(0, int), float(np.abs(A.data).max(initial=0.0))
        if not 0 < A.shape[0] * A.shape[1] <= DENSE_ENTRIES:
            return np.zeros(0, int), 0.0
        A = A.toarray()
        R, order = qr(A[:, 1:].T, mode="r", pivoting=True)
        rank = int((np.abs(np.diag(R)) > _DEPENDENT * abs(R[0, 0])).sum())
        b = A[order, 0]
        implied = R[:rank, rank:].T @ solve_triangular(R[:rank, :rank], b[:rank], trans="T")
        return order[rank:], float(np.abs(b[rank:] - implied).max(initial=0.0))

    @cached_property
    def _independent(self) -> list[Polynomial]:
        """The identities for the solver, which stalls on the redundant equations of a face."""
        if all(cone.face is None for _, cone in self.cones) or self.redundancy[1] > SOLVABLE:
            return self.identities
        kept, start = [], 0
        for p in self.identities:
            first, which = unique_rows(p.exponents)
            keep = ~np.isin(which + start, self.redundancy[0])
            kept.append(Polynomial(p.exponents[keep], p.values[keep], p.columns[keep]))
            start += len(first)
        return kept

    def margin(self, point: Array) -> float:
        """The least eigenvalue of the Gram matrices at a point."""
        return min((np.linalg.eigvalsh(point[c])[0] for c in self.columns), default=1.0)

    def widest(self, below: tuple[Array, float] | None = None) -> Proposal:
        """Maximise t ≤ 1 with every Gram matrix ⪰ t·I. `below` bounds a cost of the unknowns."""
        self._choose_solver()
        program, _ = self._program()
        t = program.scalar()
        diagonal = np.concatenate([np.zeros(0, int), *(np.diag(c) for c in self.columns)])
        for identity in self._independent:
            on = np.isin(identity.columns, diagonal)
            shift = Polynomial(identity.exponents[on], identity.values[on])
            program.require_zero(identity + shift * t)
        program.require_nonnegative(1 - t)
        if below is not None:
            program.require_nonnegative(below[1] - self._cost(below[0]))
        found = self._solve(program, -t)
        if found.point is None:
            return replace(found, value=-np.inf)
        found.point[diagonal] += found.point[-1]
        return replace(found, point=found.point[:-1], value=found.point[-1])

    def cheapest(self, cost: Array) -> Proposal:
        """Minimise cost·unknowns."""
        self._choose_solver()
        program, _ = self._program()
        for identity in self._independent:
            program.require_zero(identity)
        return self._solve(program, self._cost(cost))

    def _cost(self, cost: Array) -> Polynomial:
        return Polynomial(np.zeros((len(cost), self.claims[0].n)), cost, 1 + np.arange(len(cost)))

    def _program(self) -> tuple[GramProgram, list[Array]]:
        program = GramProgram(self.claims[0].n)
        program.polynomial(np.zeros((self.free - 1, program.n)))
        return program, [program.matrix(cone.side) for _, cone in self.cones]

    def _choose_solver(self) -> str:
        sides = [cone.side for _, cone in self.cones]
        name = choose_solver(sides, self.solver or ("CLARABEL" if self.is_small else "SCS"))
        check_memory(sides, name, ADVICE)
        return name

    def _solve(self, program: GramProgram, cost: Polynomial) -> Proposal:
        name, extension = self._choose_solver(), self.extension
        extend = (lambda v: (0.0, extension(v[: self.unknowns]))) if extension else None
        found = program.solve(cost, name, extend=extend, accuracy=_ACCURACY.get(name))
        point = None if found.values is None else found.values[: program.width]
        value = np.nan if point is None else found.number(cost)
        return Proposal(self, found.outcome, point, value, found.moments)


def _form(cone: Cone, columns: Array) -> Polynomial:
    """b'·Q·b, where `columns` numbers the unknown entries of Q."""
    support, _, which = Square(cone.basis, columns).products
    if cone.face is None:
        return Polynomial(support[which], np.ones(columns.size), columns.ravel())
    # products[i, j, m] is the coefficient of monomial m in bᵢ·bⱼ.
    halves = np.zeros((len(cone.basis), cone.side, len(support)))
    for half, places in zip(halves, which.reshape(len(cone.basis), -1)):
        half[:, places] = cone.rows
    products = np.tensordot(cone.rows, halves, 1)
    i, j, m = np.nonzero(products)
    return Polynomial(support[m], products[i, j, m], columns[i, j])
