"""An SOS program on arrays: unknowns, Gram blocks and polynomial identities, handed to cvxpy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolverError
from .._conic import Outcome, solve
from .._poly import Polynomial, unique_rows
from .._proof.squares import Square


@dataclass(frozen=True, eq=False)
class Block:
    """An unknown sum of squares m'(Q + shift·I)m with Q ⪰ 0. `columns` numbers Q's entries."""

    basis: Array
    columns: Array
    shift: Polynomial
    polynomial: Polynomial


class GramProgram:
    """Unknown polynomials in n variables, and the conditions on them.

    A scalar that is affine in the unknowns is a constant `Polynomial`.
    """

    def __init__(self, n: int) -> None:
        self.n = n
        self.width = 1
        self._cones: list[Array] = []
        self._identities: list[Polynomial] = []
        self._nonnegative: list[Polynomial] = []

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
        i, j = np.triu_indices(side)
        columns = np.zeros((side, side), np.int64)
        columns[i, j] = columns[j, i] = self._columns(len(i))
        self._cones.append(columns)
        return columns

    def sos(self, basis: Array, margin: Polynomial | float = 0.0) -> Block:
        """An unknown sum of squares on a basis of monomials, with its Gram matrix ⪰ margin·I."""
        side = len(basis)
        i, j = np.triu_indices(side)
        columns = self.matrix(side)
        shift = Polynomial.constant(0.0, self.n) + margin
        form = Polynomial(basis[i] + basis[j], np.where(i == j, 1.0, 2.0), columns[i, j])
        return Block(basis, columns, shift, form + shift * Polynomial(2 * basis, np.ones(side)))

    def require_zero(self, p: Polynomial) -> int:
        """Make every coefficient of p vanish. The number returned asks for its moments."""
        self._identities.append(p)
        return len(self._identities) - 1

    def require_nonnegative(self, scalar: Polynomial) -> None:
        """Keep a scalar at or above zero."""
        self._nonnegative.append(scalar)

    def require_sos(
        self,
        p: Polynomial,
        basis: Array,
        multipliers: Sequence[tuple[Polynomial, Array]] = (),
        margin: Polynomial | float = 0.0,
    ) -> list[Block]:
        """Require p = σ + Σ gᵢ·sᵢ, which gives p ≥ σ wherever every gᵢ ≥ 0 (Putinar).

        `multipliers` holds each gᵢ with the basis of its sᵢ. The blocks returned are σ's and
        then those of the sᵢ. Only σ needs the margin: it absorbs every rounding error.
        """
        blocks = [self.sos(basis, margin), *(self.sos(b) for _, b in multipliers)]
        products = [g * block.polynomial for (g, _), block in zip(multipliers, blocks[1:])]
        self.require_zero(p - Polynomial.sum([blocks[0].polynomial, *products]))
        return blocks

    def affine(self, scalars: Sequence[Polynomial], unknowns: Any) -> Any:
        """Scalars as a cvxpy vector, in the variable that `solve` hands to its `extend`."""
        rows = np.repeat(np.arange(len(scalars)), [len(s.values) for s in scalars])
        return self._expression(rows, Polynomial.sum(scalars), len(scalars), unknowns)

    def solve(
        self,
        minimize: Polynomial | None = None,
        solver: str | None = None,
        *,
        extend: Callable[[Any], tuple[Any, list[Any]]] | None = None,
        **options: Any,
    ) -> "Solution":
        """Solve the program. `options` go to the solver path.

        `extend` takes the cvxpy vector of the unknowns, and returns a convex cost to add and
        further cvxpy constraints.
        """
        import cvxpy as cp

        unknowns = cp.Variable(max(self.width - 1, 1))
        supports, rows, count = [], [], 0
        for identity in self._identities:
            first, row = unique_rows(identity.exponents)
            supports.append((identity.exponents[first], count))
            rows.append(row + count)
            count += len(first)
        equalities = []
        if count:
            terms = Polynomial.sum(self._identities)
            equalities.append(self._expression(np.concatenate(rows), terms, count, unknowns) == 0)
        constraints = [unknowns[cone - 1] >> 0 for cone in self._cones if len(cone) > 1]
        signs = [
            Polynomial(np.zeros((1, self.n)), [1.0], cone[0])
            for cone in self._cones
            if len(cone) == 1
        ]
        if signs := signs + self._nonnegative:
            constraints.append(self.affine(signs, unknowns) >= 0)
        row_of_costs = np.zeros(unknowns.size + 1)
        if minimize is not None:
            np.add.at(row_of_costs, minimize.columns, minimize.values)
        cost, extra = extend(unknowns) if extend else (0.0, [])
        objective = cp.Minimize(row_of_costs[1:] @ unknowns + cost)
        outcome = solve(cp.Problem(objective, equalities + constraints + extra), solver, **options)
        values = np.append(1.0, unknowns.value) if outcome.has_point else None
        duals = equalities[0].dual_value if equalities else None
        moments = [
            (support, None if duals is None else -np.ravel(duals)[start : start + len(support)])
            for support, start in supports
        ]
        return Solution(outcome, values, moments)

    def _columns(self, count: int) -> Array:
        self.width += count
        return np.arange(self.width - count, self.width)

    def _expression(self, rows: Array, terms: Polynomial, count: int, unknowns: Any) -> Any:
        from scipy.sparse import csc_array

        free = terms.columns > 0
        entries = (terms.values[free], (rows[free], terms.columns[free] - 1))
        matrix = csc_array(entries, shape=(count, unknowns.size))
        matrix.eliminate_zeros()
        return matrix @ unknowns + np.bincount(rows[~free], terms.values[~free], count)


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
        shift = self.number(block.shift) * np.eye(len(block.basis))
        return Square(block.basis, self._point()[block.columns] + shift)

    def _point(self) -> Array:
        if self.values is None:
            raise SolverError(f"{self.outcome.solver} called the program {self.outcome.status}.")
        return self.values
