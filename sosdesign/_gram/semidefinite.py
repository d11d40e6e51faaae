"""A semidefinite program in floats, as a sparse matrix of equations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._conic import Outcome, check_memory, choose_solver, memory_needed
from .._conic.interior import INTERIOR, minimize
from .._poly import Polynomial
from .bases import ADVICE
from .program import GramProgram

# Finding a Gram matrix's kernel takes every digit that an interior-point method can give, so
# Clarabel is used for as long as it needs less memory than this: one block of side 70.
_INTERIOR_BYTES = 4.2e8
# One block of side 45, which takes it about a second.
_QUICK_BYTES = 7.5e7
# On blocks up to this side its time is linear in their number, so it is used while its factors
# take less than this.
_SHORT_SIDE, _FACTOR_BYTES = 45, 1.2e9
# The sides of the largest block at which our own method is used. Below, Clarabel is as fast, and
# gives more digits. Above, a step takes many seconds.
OWN_SIDES = (24, 220)
_ACCURACY = {"CLARABEL": 1e-10, "SCS": 1e-7}
# `GramProgram` tells equations apart by 16-bit exponents, so a row's number is two such digits.
_RADIX = 2**15

# Takes the cvxpy vector of a point without its leading 1, and returns further constraints on it.
Extension = Callable[[Any], list[Any]]


def work(sides: Sequence[int]) -> float:
    """A measure of the cost of a solve with these blocks."""
    return memory_needed(sides, "CLARABEL")


def is_small(sides: Sequence[int]) -> bool:
    """Whether an interior-point method solves a program with these blocks in seconds."""
    return work(sides) <= _INTERIOR_BYTES


def is_quick(sides: Sequence[int]) -> bool:
    """Whether a solve is cheap enough to try without being asked."""
    return work(sides) <= _QUICK_BYTES


def is_interior(sides: Sequence[int]) -> bool:
    """Whether an interior-point method suits these blocks: they are few, or each is short."""
    factors = work(sides) - memory_needed(sides, "SCS")
    return is_small(sides) or (max(sides) <= _SHORT_SIDE and factors <= _FACTOR_BYTES)


def solver_for(sides: Sequence[int], solver: str | None) -> str:
    """The solver's name. It raises `InputError` if the program cannot fit in memory.

    `INTERIOR` allows our own method, where that is the fastest.
    """
    if solver == INTERIOR and OWN_SIDES[0] <= max(sides, default=0) <= OWN_SIDES[1]:
        return INTERIOR
    solver = None if solver == INTERIOR else solver
    name = choose_solver(sides, solver or ("CLARABEL" if is_interior(sides) else "SCS"))
    check_memory(sides, name, ADVICE)
    return name


def matrix_columns(free: int, sides: Sequence[int]) -> list[Array]:
    """Where the entries of each matrix stand in a point that starts with `free` other entries."""
    return _program(free, sides)[1]


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a solver returned: a point, the margin or the cost there, and each equation's dual."""

    outcome: Outcome
    point: Array | None
    value: float
    duals: Array


@dataclass(frozen=True, eq=False)
class SemidefiniteProgram:
    """A·point = 0, where a point is the number 1, free numbers, and then semidefinite matrices."""

    A: Any
    free: int
    sides: Sequence[int]
    solver: str | None = None
    extension: Extension | None = None

    def widest(self, limits: Sequence[Array] = ()) -> Iterate:
        """Maximise t ≤ 1 with every matrix ⪰ t·I, and with limit·point ≥ 0 for each limit."""
        from scipy.sparse import csr_array, hstack

        program, columns = _program(self.free, self.sides)
        t, trace = program.scalar(), np.zeros(self.A.shape[1])
        trace[np.concatenate([np.zeros(0, int), *map(np.diag, columns)])] = 1
        A = hstack([self.A, csr_array((self.A @ trace)[:, None])])
        program.require_nonnegative(1 - t)
        for limit in limits:
            program.require_nonnegative(_scalar(limit) + t * float(limit @ trace[: len(limit)]))
        cost, top = -np.eye(1, A.shape[1], len(trace))[0], np.r_[1, 0 * trace[1:], -1]
        found = (None if limits else self._solve_here(A, cost, [top])) or self._solve(
            program, A, -t
        )
        if found.point is None:
            return Iterate(found.outcome, None, -np.inf, found.duals)
        margin = float(found.point[-1])
        return Iterate(found.outcome, found.point[:-1] + margin * trace, margin, found.duals)

    def cheapest(self, cost: Array, limits: Sequence[Array] = ()) -> Iterate:
        """Minimise cost·point. A cost or a limit may stop short of the point's end."""
        program, _ = _program(self.free, self.sides)
        for limit in limits:
            program.require_nonnegative(_scalar(limit))
        found = self._solve_here(self.A, cost, limits)
        return found or self._solve(program, self.A, _scalar(cost))

    def _solve_here(self, A: Any, cost: Array, limits: Sequence[Array]) -> Iterate | None:
        """By our own method, if that is the solver. Each limit gets a matrix of one entry."""
        from scipy.sparse import block_array, csr_array, eye_array

        if solver_for(self.sides, self.solver) != INTERIOR:
            return None
        (count, width), columns = A.shape, matrix_columns(self.free, self.sides)
        cost, *rows = (np.pad(row, (0, width - len(row))) for row in (cost, *limits))
        if rows:
            A = block_array([[A, None], [csr_array(np.array(rows)), -eye_array(len(rows))]])
            columns += [np.array([[width + k]]) for k in range(len(rows))]
        A, point = A.tocsc(), np.eye(1, A.shape[1])[0]
        free = np.setdiff1d(np.arange(1, width), np.concatenate([c.ravel() for c in columns]))
        # An entry off the diagonal stands in two places of its matrix.
        blocks = [A[:, c.ravel()] * (1 + np.eye(len(c)).ravel()) / 2 for c in columns]
        found = minimize(cost[free], A[:, free], blocks, -A[:, [0]].toarray()[:, 0])
        for own, values in zip([free, *columns], [found.free, *found.matrices]):
            point[own] = values
        return Iterate(found.outcome, point[:width], cost @ point[:width], found.duals[:count])

    def _solve(self, program: GramProgram, A: Any, cost: Polynomial) -> Iterate:
        name, extension, entries = solver_for(self.sides, self.solver), self.extension, A.tocoo()
        digits = np.column_stack(np.divmod(entries.row, _RADIX))
        program.require_zero(Polynomial(digits, entries.data, entries.col))
        extend = (lambda v: (0.0, extension(v))) if extension else None
        found = program.solve(cost, name, extend=extend, direct=True, accuracy=_ACCURACY.get(name))
        (rows, values), duals = found.moments[0], np.full(A.shape[0], np.nan)
        if values is not None:
            duals[rows.astype(int) @ [_RADIX, 1]] = values
        if found.values is None:
            return Iterate(found.outcome, None, np.nan, duals)
        return Iterate(found.outcome, found.values[: program.width], found.number(cost), duals)


def _program(free: int, sides: Sequence[int]) -> tuple[GramProgram, list[Array]]:
    program = GramProgram(2)
    program.polynomial(np.zeros((free - 1, 2)))
    return program, [program.matrix(side) for side in sides]


def _scalar(row: Array) -> Polynomial:
    used = np.flatnonzero(row)
    return Polynomial(np.zeros((len(used), 2)), row[used], used)
