"""An SOS program on arrays: unknowns, Gram blocks and polynomial identities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolverError
from .._conic import ConeProgram, Outcome, solve
from .._poly import Polynomial, unique_rows
from .._proof.sos.squares import Square

triangle = cache(np.triu_indices)


class Affine(NamedTuple):
    """A vector whose entries are affine in the unknowns, as a sparse matrix. Unknown 0 is 1."""

    height: int
    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, scalars: Sequence[Polynomial]) -> "Affine":
        """Constant polynomials as a vector."""
        rows = np.repeat(np.arange(len(scalars)), [len(s.values) for s in scalars])
        terms = Polynomial.sum(scalars)
        return cls(len(scalars), rows, terms.columns, terms.values)

    @classmethod
    def dense(cls, matrix: Array, columns: Array) -> "Affine":
        """matrix·x, where x holds these unknowns."""
        i, j = np.nonzero(matrix)
        return cls(len(matrix), i, columns[j], matrix[i, j])

    @classmethod
    def stack(cls, parts: Sequence["Affine"]) -> "Affine":
        """Vectors, one below another."""
        parts = [cls(0, np.zeros(0, int), np.zeros(0, int), np.zeros(0)), *parts]
        starts = np.cumsum([0, *(part.height for part in parts)]).tolist()
        shifted = [(p.rows + start, p.columns, p.values) for p, start in zip(parts, starts)]
        return cls(starts[-1], *map(np.concatenate, zip(*shifted)))


@dataclass(frozen=True, eq=False)
class Block:
    """An unknown sum of squares m'(Q + shift·diag(weights))m. `columns` numbers Q's entries."""

    basis: Array
    columns: Array
    shift: Polynomial
    weights: Array
    polynomial: Polynomial


class GramProgram:
    """Unknown polynomials in n variables, and the conditions on them.

    A scalar that is affine in the unknowns is a constant `Polynomial`.
    """

    def __init__(self, n: int) -> None:
        self.n = n
        self.width = 1
        self._identities: list[Polynomial] = []
        self._signs: list[Affine] = []
        self._norms: list[Affine] = []
        self._matrices: list[tuple[int, Affine]] = []
        self._curvature: list[tuple[Array, Array, Array]] = []

    @property
    def identity_count(self) -> int:
        """How many identities there are, which is the number that the next one will have."""
        return len(self._identities)

    def polynomial(self, exponents: Array) -> Polynomial:
        """A polynomial with an unknown coefficient for each of these monomials."""
        return Polynomial(exponents, np.ones(len(exponents)), self._columns(len(exponents)))

    def scalar(self) -> Polynomial:
        """An unknown number."""
        return self.polynomial(np.zeros((1, self.n)))

    def matrix(self, side: int) -> Array:
        """An unknown positive semidefinite matrix, as the number of each entry's unknown."""
        i, j = triangle(side)
        columns = np.zeros((side, side), np.int64)
        columns[i, j] = columns[j, i] = own = self._columns(len(i))
        self.require_semidefinite(side, Affine(len(i), np.arange(len(i)), own, np.ones(len(i))))
        return columns

    def sos(self, basis: Array, margin: Polynomial | float = 0.0, weights: Any = 1.0) -> Block:
        """An unknown sum of squares, with its Gram matrix ⪰ margin·diag(weights)."""
        side = len(basis)
        (i, j), weights = triangle(side), weights * np.ones(side)
        columns = self.matrix(side)
        shift = Polynomial.constant(0.0, self.n) + margin
        form = Polynomial(basis[i] + basis[j], np.where(i == j, 1.0, 2.0), columns[i, j])
        return Block(basis, columns, shift, weights, form + shift * Polynomial(2 * basis, weights))

    def require_zero(self, p: Polynomial) -> int:
        """Make every coefficient of p vanish. The number returned asks for its moments."""
        self._identities.append(p)
        return len(self._identities) - 1

    def require_nonnegative(self, scalars: Polynomial | Affine) -> None:
        """Keep a scalar, or each entry of a vector, at or above zero."""
        self._signs.append(scalars if isinstance(scalars, Affine) else Affine.of([scalars]))

    def require_norm(self, vector: Affine) -> None:
        """Keep a vector's first entry at or above the length of the rest."""
        self._norms.append(vector)

    def require_semidefinite(self, side: int, upper: Affine) -> None:
        """Keep a symmetric matrix semidefinite. `upper` is its upper triangle, row by row."""
        self._matrices.append((side, upper))

    def add_curvature(self, columns: Array, matrix: Array) -> None:
        """Add x'·matrix·x / 2 to the cost, where x holds these unknowns."""
        i, j = np.nonzero(matrix)
        self._curvature.append((columns[i], columns[j], matrix[i, j]))

    def require_sos(
        self,
        p: Polynomial,
        basis: Array,
        multipliers: Sequence[tuple[Polynomial, Array]] = (),
        margin: Polynomial | float = 0.0,
        weights: Any = 1.0,
    ) -> list[Block]:
        """Require p = σ + Σ gᵢ·sᵢ, which gives p ≥ σ wherever every gᵢ ≥ 0 (Putinar).

        `multipliers` holds each gᵢ with the basis of its sᵢ. The blocks returned are σ's and
        then those of the sᵢ. Only σ needs the margin: it absorbs every rounding error.
        """
        blocks = [self.sos(basis, margin, weights), *(self.sos(b) for _, b in multipliers)]
        products = [g * block.polynomial for (g, _), block in zip(multipliers, blocks[1:])]
        self.require_zero(p - Polynomial.sum([blocks[0].polynomial, *products]))
        return blocks

    def affine(self, scalars: Sequence[Polynomial], unknowns: Any) -> Any:
        """Scalars as a cvxpy vector, in the variable that `solve` hands to its `extend`."""
        from scipy.sparse import csc_array

        height, rows, columns, values = Affine.of(scalars)
        matrix = csc_array((values, (rows, columns)), shape=(height, unknowns.size + 1))
        return matrix[:, 1:] @ unknowns + matrix[:, [0]].toarray()[:, 0]

    def solve(
        self,
        minimize: Polynomial | None = None,
        solver: str | None = None,
        *,
        extend: Callable[[Any], tuple[Any, list[Any]]] | None = None,
        direct: bool = False,
        **options: Any,
    ) -> "Solution":
        """Solve the program. `options` go to the solver path.

        `extend` takes the cvxpy vector of the unknowns, and returns a convex cost to add and
        further cvxpy constraints. Without it, `direct` skips cvxpy's compilation.
        """
        program, supports = self._cone_program(minimize)
        if direct and extend is None:
            outcome = solve(program, solver, **options)
        else:
            import cvxpy as cp

            unknowns = cp.Variable(len(program.cost))
            cost, constraints = program.in_cvxpy(unknowns)
            more, extra = extend(unknowns) if extend else (0.0, [])
            problem = cp.Problem(cp.Minimize(cost + more), constraints + extra)
            outcome = solve(problem, solver, **options)
            program.point = unknowns.value
            duals = constraints[0].dual_value if program.zeros else None
            program.duals = None if duals is None else -duals
        duals, point = program.duals, program.point if outcome.has_point else None
        moments = [
            (support, None if duals is None else np.ravel(duals)[start : start + len(support)])
            for support, start in supports
        ]
        return Solution(outcome, None if point is None else np.append(1.0, point), moments)

    def _cone_program(
        self, minimize: Polynomial | None
    ) -> tuple[ConeProgram, list[tuple[Array, int]]]:
        """The program as arrays, and each identity's monomials with the row of the first."""
        supports, equations, zeros = [], [], 0
        for identity in self._identities:
            first, row = unique_rows(identity.exponents)
            supports.append((identity.exponents[first], zeros))
            equations.append(Affine(len(first), row, identity.columns, identity.values))
            zeros += len(first)
        signs = self._signs + [triangle for side, triangle in self._matrices if side == 1]
        matrices = [(side, triangle) for side, triangle in self._matrices if side > 1]
        whole = Affine.stack([*equations, *signs, *self._norms, *(each for _, each in matrices)])
        cost = np.zeros(max(self.width, 2))
        if minimize is not None:
            np.add.at(cost, minimize.columns, minimize.values)
        sizes = sum(each.height for each in signs), [each.height for each in self._norms]
        curvature: Any = tuple(map(np.concatenate, zip(*self._curvature))) or None
        sides = [side for side, _ in matrices]
        return ConeProgram(cost[1:], *whole[1:], zeros, *sizes, sides, curvature), supports

    def _columns(self, count: int) -> Array:
        self.width += count
        return np.arange(self.width - count, self.width)


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver proposed for a `GramProgram`. It proves nothing yet.

    `moments` holds, for each identity, its monomials and the dual value of each, if there is one.
    """

    outcome: Outcome
    values: Array | None
    moments: list[tuple[Array, Array | None]]

    def polynomial(self, p: Polynomial) -> Polynomial:
        """An unknown polynomial's value."""
        return p.resolved(self._point())

    def number(self, scalar: Polynomial) -> float:
        """An unknown scalar's value."""
        return float(scalar.values @ self._point()[scalar.columns])

    def square(self, block: Block) -> Square:
        """A block's basis and Gram matrix."""
        shift = self.number(block.shift) * np.diag(block.weights)
        return Square(block.basis, self._point()[block.columns] + shift)

    def _point(self) -> Array:
        if self.values is None:
            raise SolverError(f"{self.outcome.solver} called the program {self.outcome.status}.")
        return self.values
