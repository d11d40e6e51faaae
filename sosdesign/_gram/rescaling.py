"""Solving a system again and again, each time in the basis that suits the last solution.

At a high degree, Gram matrices on monomials have eigenvalues that span more digits than a float
holds. Chebyshev's polynomials mend that only on an interval that is known to a few percent. Here
each basis is changed so that the last Gram matrix becomes the identity, as in affine scaling, and
the equations are made orthonormal again. The changes are exact, so each solve sees a
well-conditioned program and adds about four digits. The result is on the system's own bases.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat

from .._base.arrays import Array
from .._base.errors import SolverError
from .._base.exact import log2_abs, rational, rational_array, rational_matrix, to_float
from .._conic import Outcome
from .rounding import ExactSolution, exact_entries, settle
from .search import SearchResult
from .semidefinite import Iterate, SemidefiniteProgram, matrix_columns
from .system import Proposal, System

# From this degree on, what a solver says on monomials may be wrong in every digit.
HIGH_DEGREE = 10
# The most equations, and the most entries of them, since they become dense.
_MOST_EQUATIONS, _MOST_ENTRIES = 500, 1_500_000
# In one round, the matrices may grow to this multiple of the identity, on average.
_GROWTH = 1e3
# The share of the way to the optimum that a round leaves untaken, to stay inside the cones.
_KEPT = 1e-4
# Margins: one that is clearly positive, one that is clearly negative, and the solver's error.
_INSIDE, _OUTSIDE, _BLUR = 1e-6, -1e-5, 1e-6
# The most rounds in search of an inner point, and then of the optimum.
_ROUNDS = (10, 30)
# The binary places of a change of basis. It need not be accurate, only exactly known.
_PLACES = 26
# Equations whose condition number is below about this are made orthonormal in floats.
_MILD = 100.0
# The rounds end when one gains less than this share of the cost.
_CONVERGED = 1e-9


def can_rescale(system: System) -> bool:
    """Whether a system is small enough, and all in rationals, which cvxpy constraints are not."""
    if not system.cones or system.extension or not system.is_small:
        return False
    rows, width = system.equations[0].shape
    return rows <= _MOST_EQUATIONS and rows * width <= _MOST_ENTRIES


def solve_rescaled(
    system: System, cost: Sequence[fmpq] | None = None, tolerance: float = 0.0
) -> SearchResult | None:
    """An exact solution, with a cost·unknowns within about `tolerance` of the least.

    It is None unless the Gram matrices can all be definite, and the cost is bounded. The proposal's
    status is "inaccurate" if the rounds ended early.
    """
    if not can_rescale(system) or (basis := _AdaptedBasis.of(system, cost or ())) is None:
        return None
    try:
        if (outcome := _enter(basis)) is None:
            return None
    except (SolverError, np.linalg.LinAlgError):
        return None
    duals, gap = np.full(len(system.equations[1]), np.nan), 0.0
    if basis.has_cost:
        outcome, duals, gap = _descend(basis, outcome, duals, tolerance)
    if outcome.status == "unbounded" or (exact := basis.exact()) is None:
        return None
    value = to_float(sum((c * u for c, u in zip(cost or (), exact.unknowns)), fmpq(0))) - gap
    return SearchResult(Proposal(outcome, exact.point, value, duals, system), exact)


def _enter(basis: "_AdaptedBasis") -> Outcome | None:
    """Change the bases until the identity matrices satisfy the equations."""
    for _ in range(_ROUNDS[0]):
        found = basis.program.widest([basis.limit])
        if found.point is None:
            # No solution of the equations is within the limit.
            basis.recenter(basis.identity * _GROWTH)
            continue
        point = basis.project(found.point)
        margin = basis.margin(point)
        if margin > _INSIDE:
            basis.recenter(point)
            return found.outcome
        if found.value < _OUTSIDE and not basis.is_limited(point):
            return None
        basis.recenter(point + (_BLUR + 3 * abs(margin)) * basis.identity)
    return None


def _descend(
    basis: "_AdaptedBasis", outcome: Outcome, duals: Array, tolerance: float
) -> tuple[Outcome, Array, float]:
    """Lower the cost round by round. The last optimum's duals and lead are returned."""
    gap, gains = 0.0, [0.0]
    for _ in range(_ROUNDS[1]):
        try:
            found = basis.program.cheapest(basis.cost, [basis.limit])
        except SolverError:
            found = Iterate(outcome, None, np.nan, duals)
        if found.point is None:
            return replace(outcome, status="inaccurate"), duals, gap
        inner, edge = basis.project(basis.identity), basis.project(found.point)
        kept = max(_KEPT, -3 * basis.margin(edge))
        if kept > 0.5 or not basis.margin(inner) > 0.5:
            return replace(outcome, status="inaccurate"), duals, gap
        gains.append(max(basis.value(inner - edge), 0.0))
        duals, gap = basis.duals(found.duals), kept * gains[-1]
        enough = max(tolerance, _CONVERGED * abs(basis.value(edge)))
        # At the limit, a small gain may be the first of ever larger ones.
        settled = gap <= enough and not basis.is_limited(edge)
        basis.recenter(edge + kept * (inner - edge))
        if settled or gains[-1] <= min(enough, gains[-2]):
            return replace(outcome, status="solved"), duals, gap
    growing = gains[-1] > gains[-2]
    return replace(outcome, status="unbounded" if growing else "inaccurate"), duals, gap


@dataclass(eq=False)
class _AdaptedBasis:
    """A system with its free entries eliminated, and each Gram matrix written as L·X·L'.

    A point is the number 1 and then the matrices X. `forms` holds each equation's coefficients of
    each X as a symmetric matrix, if it has any. Each row of `mix` combines the equations into one
    with no free entry. With `has_cost`, the last row gives the cost in its place.
    """

    system: System
    equations: fmpq_mat
    solved: tuple[list[int], fmpq_mat]
    mix: fmpq_mat
    has_cost: bool

    @classmethod
    def of(cls, system: System, cost: Sequence[fmpq]) -> "_AdaptedBasis | None":
        """The first basis. None if the equations contradict each other or the cost is unbounded."""
        (A, labels), free = system.equations, system.free
        row_of, count = {label: i for i, label in enumerate(labels)}, len(labels)
        table = np.full(A.shape, fmpq(0), object)
        for column, label, value in exact_entries(system, range(A.shape[1])):
            if label not in row_of:
                return None
            table[row_of[label], column] = value
        # Elimination gives the free entries from the rest, and the equations that hold none.
        reduced, pivots = _echelon(np.hstack([table[:, 1:free], np.eye(count, dtype=int)]))
        pivots = [j for j in pivots if j < free - 1]
        top, rest = reduced[: len(pivots)], reduced[len(pivots) :, free - 1 :]
        weights = np.array([*cost, *[0] * (free - 1 - len(cost))], object)
        if any(weights[pivots] @ top[:, : free - 1] - weights):
            return None
        rest = np.vstack([rest, -weights[pivots] @ top[:, free - 1 :]])
        equations = rational_matrix(np.delete(table, np.s_[1:free], axis=1))
        combined = _array(rational_matrix(rest) * equations)
        rows = _echelon(combined[:, 1:].T)[1]
        has_cost = len(rest) - 1 in rows
        if len(rows) == has_cost or rational_matrix(combined[:-1]).rank() > len(rows) - has_cost:
            return None
        solved = ([1 + j for j in pivots], rational_matrix(-top[:, free - 1 :]))
        return cls(system, equations, solved, rational_matrix(rest[rows]), has_cost)

    def __post_init__(self) -> None:
        self.columns = matrix_columns(1, self.system.sides)
        table = _array(self.equations)
        self.identity = np.zeros(table.shape[1])
        self.identity[np.concatenate([np.diag(c) for c in self.columns])] = 1
        # How often each entry of a point stands in its matrix.
        self._counts = (2 - self.identity).astype(int).astype(object)
        self._counts[0] = 1
        self._constants = table[:, 0]
        self.forms = [
            {
                i: rational_matrix(row[c] / self._counts[c])
                for i, row in enumerate(table)
                if row[c].any()
            }
            for c in self.columns
        ]
        self.factors = [rational_matrix(np.eye(len(c))) for c in self.columns]
        self.limit = -self.identity / (_GROWTH * self.identity.sum())
        self.limit[0], self._cost_unit = 1.0, fmpq(1)
        self._orthonormalize()
        # The first matrices get the size of the least ones that satisfy the equations.
        size = np.linalg.norm(self._rows[:, 0])
        if size > 0:
            self.recenter(self.identity * size)

    def margin(self, point: Array) -> float:
        """The least eigenvalue at a point."""
        return min(np.linalg.eigvalsh(point[c])[0] for c in self.columns)

    def is_limited(self, point: Array) -> bool:
        """Whether the limit on growth holds a point back."""
        return bool(self.limit @ point < 0.01)

    def project(self, point: Array) -> Array:
        """The nearest point that satisfies the equations."""
        point = np.append(1.0, point[1:])
        return point - self._step(self._rows @ point)

    def value(self, point: Array) -> float:
        """The system's cost at a point that satisfies the equations."""
        return self.unit * float(self.cost @ point)

    def duals(self, own: Array) -> Array:
        """The duals of the system's equations, from those of `program`."""
        weights = np.append(-own, 1.0) @ self._last
        if not np.isfinite(weights).all():
            return np.full(self.mix.ncols(), np.nan)
        combined = rational_matrix(weights[None]) * self.mix
        return _floats(combined * rational(-self.unit))[0]

    def recenter(self, point: Array) -> None:
        """Change each basis so that this point's definite matrices become identities."""
        for k, columns in enumerate(self.columns):
            change = _short(np.linalg.cholesky(point[columns]).T).transpose()
            back = change.transpose()
            self.factors[k] *= change
            self.forms[k] = {i: back * form * change for i, form in self.forms[k].items()}
        self._orthonormalize()

    def exact(self) -> ExactSolution | None:
        """The exact solution of the system that is nearest to the identity matrices."""
        # On the system's own bases, an error must be far below the least eigenvalue.
        spans = [(_log_size(L), _log_size(L.inv())) for L in self.factors]
        places = 2 * max(0, *(low for _, low in spans)) + 50
        needed = places + 2 * max(0, *(high for high, _ in spans)) + 30
        point = rational_array(np.append(1.0, self.identity[1:]))
        for _ in range(needed // 30 + 1):
            residual = self._combined * rational_matrix((point * self._counts)[:, None])
            errors = residual.entries()[: len(self._rows)]
            if not any(errors):
                break
            unit = fmpq(2) ** int(max(map(log2_abs, errors)))
            inverse = self._last[: len(errors), : len(errors)]
            step = self._step(inverse @ [to_float(e / unit) for e in errors])
            point = point - rational_array(np.round(step * 2.0**50)) * (unit / 2**50)
        for L, columns in zip(self.factors, self.columns):
            point[columns] = _array(L * rational_matrix(point[columns]) * L.transpose())
        values = np.concatenate([point[:1], [fmpq(0)] * (self.system.free - 1), point[1:]])
        free, solved = self.solved
        values[free] = (solved * (self.equations * rational_matrix(point[:, None]))).entries()
        grid = 2**places
        return settle(self.system, np.array([fmpq((v * grid).round(), grid) for v in values]))

    def _step(self, residual: Array) -> Array:
        return np.append(0.0, residual @ self._rows[:, 1:] / (2 - self.identity[1:]))

    def _orthonormalize(self) -> None:
        """Mix the equations by Gram–Schmidt, so that they are orthonormal, and the cost last.

        Floats lose most of an ill-conditioned step, but its product is exact, so repeating it
        converges. The last step is well conditioned, and is left in floats.
        """
        from scipy.linalg import solve_triangular
        from scipy.sparse import csr_array

        table = np.full((len(self._constants), len(self.identity)), fmpq(0), object)
        table[:, 0] = self._constants
        for forms, columns in zip(self.forms, self.columns):
            for i, form in forms.items():
                table[i, columns.ravel()] = form.entries()
        self._combined = self.mix * fmpq_mat(*table.shape, table.ravel().tolist())
        counts = self._counts.astype(float)
        for _ in range(20):
            rows = _floats(self._combined)
            lengths = np.linalg.norm(rows[:, 1:], axis=1)
            R = np.linalg.qr((rows * np.sqrt(counts))[:, 1:].T / lengths, mode="r")
            R *= np.where(np.diag(R) < 0, -1.0, 1.0)[:, None]
            R[np.diag_indices(len(R))] = np.maximum(np.diag(R), 1e-15)
            self._last = solve_triangular(R, np.eye(len(R))).T / lengths
            if not np.isfinite(self._last).all():
                raise np.linalg.LinAlgError
            if np.abs(self._last * lengths).max() < _MILD:
                break
            step = _short(self._last * lengths, 50) * _short(np.diag(1 / lengths))
            self._cost_unit /= step[len(R) - 1, len(R) - 1]
            self.mix, self._combined = step * self.mix, step * self._combined
        rows = self._last @ rows * counts
        self._rows, self.cost = rows[: len(rows) - self.has_cost], rows[-1]
        self.unit = to_float(self._cost_unit) / self._last[-1, -1]
        sides, solver = self.system.sides, self.system.solver
        self.program = SemidefiniteProgram(csr_array(self._rows), 1, sides, solver)


def _short(matrix: Array, places: int = _PLACES) -> fmpq_mat:
    """A triangular matrix, with each row rounded to some binary places of its diagonal entry."""
    units = np.exp2(np.floor(np.log2(np.abs(np.diag(matrix)))) - places)[:, None]
    return rational_matrix(np.round(matrix / units) * units)


def _echelon(table: Array) -> tuple[Array, list[int]]:
    """The reduced row echelon form, and the column of each pivot."""
    reduced, rank = rational_matrix(table).rref()
    rows = _array(reduced)
    return rows, [next(j for j, entry in enumerate(row) if entry) for row in rows[:rank]]


def _array(matrix: fmpq_mat) -> Array:
    return np.fromiter(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


def _floats(matrix: fmpq_mat) -> Array:
    return np.array(list(map(to_float, matrix.entries()))).reshape(matrix.nrows(), matrix.ncols())


def _log_size(matrix: fmpq_mat) -> int:
    """A bound on the log₂ of a matrix's norm."""
    return int(max(map(log2_abs, matrix.entries())) + np.log2(matrix.nrows())) + 1
