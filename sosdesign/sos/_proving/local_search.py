"""Local search for the low points of a polynomial on a set, in floats. It proves nothing."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq_poly

from ..._base.arrays import Array
from ..._gram.exact.multiprecision import HIGH_DEGREE
from ..._poly.sparse import MANY_VARIABLES, sparse_terms
from ..._proof.sos.identity import Nonnegativity
from .evaluation import Evaluator

# In a balanced frame the action is near the unit ball. The search stays within this box.
REACH = 1e3
# A point counts as in the set if no constraint is off by more, and a constraint as active if it
# is this near zero. Each is relative to the size of the constraint's terms.
_FEASIBLE = 1e-9
_ACTIVE = 1e-6
# Two low points are the same one if they are this near.
_SAME = 1e-3
_NEWTON_STEPS = 40
_STARTS = (6, 24)
_WORK = 700
# Exact evaluation is affordable up to this many terms times variables.
_EXACT_WORK = 2000
# With many variables: the weights of the augmented Lagrangian, the steps under each, and what is
# added to a diagonal that may be singular.
_PENALTIES = (1e1, 1e2, 1e3, 1e4, 1e5, 1e5, 1e5)
_DESCENT_STEPS = 500
_RIDGE = 1e-13


class Landscape:
    """A claim's polynomial, its inequalities and its equalities, numbered in that order.

    With many variables, its matrices are sparse.
    """

    def __init__(self, claim: Nonnegativity) -> None:
        self.claim, self.n, self._is_sparse = claim, claim.n, claim.n > MANY_VARIABLES
        self._is_exact = claim.degree >= HIGH_DEGREE and len(claim.p) * claim.n <= _EXACT_WORK
        entries: dict = {(k,): sparse_terms(p) for k, p in enumerate([claim.p, *claim.constraints])}
        self.values = Evaluator(entries, claim.p.context() if self._is_exact else None)
        self.ge = np.arange(1, 1 + len(claim.ge))
        self.eq = np.arange(len(claim.eq)) + 1 + len(claim.ge)

    def jacobian(self, y: Array) -> Any:
        """A row for each polynomial."""
        slopes = self.values.derivatives
        owners, i = slopes.keys
        return self._matrix(slopes(y), owners, i, (1 + len(self.claim.constraints), self.n))

    def active(self, y: Array) -> Array:
        """The entries of the inequalities that are about zero at y."""
        return self.ge[self._relative(y)[self.ge] < _ACTIVE]

    def optimality(self, y: Array, tight: Array) -> tuple[Any, Array, Array]:
        """The optimality conditions on these constraints: Jacobian, residual and multipliers."""
        from scipy.sparse import block_array

        J, weights = self.jacobian(y), np.eye(1, 1 + len(self.claim.constraints))[0]
        weights[tight] = -self.solve(J[tight].T, weights @ J)
        second = self.values.derivatives.derivatives
        owners, i, j = second.keys
        H = self._matrix(second(y) * weights[owners], i, j, (self.n, self.n))
        if self._is_sparse:
            matrix = block_array([[H, J[tight].T], [J[tight], None]], format="csr")
        else:
            matrix = np.block([[H, J[tight].T], [J[tight], np.zeros((len(tight),) * 2)]])
        return matrix, np.append(weights @ J, self.values(y)[tight]), -weights[tight]

    def solve(self, A: Any, b: Array) -> Array:
        """A least-squares solution of A·x = b, or NaN if the numbers are not finite."""
        from scipy.sparse import block_array, eye_array
        from scipy.sparse.linalg import splu

        rows, columns = A.shape
        if not (columns and np.isfinite(abs(A).sum()) and np.isfinite(b).all()):
            return np.full(columns, np.nan)
        if not self._is_sparse:
            return np.linalg.lstsq(A, b)[0]
        ridge = _RIDGE * (abs(A).max() or 1.0)
        blocks = [[ridge * eye_array(rows), A], [A.T, -ridge * eye_array(columns)]]
        try:
            return splu(block_array(blocks, format="csc")).solve(np.pad(b, (0, columns)))[rows:]
        except RuntimeError:
            return np.full(columns, np.nan)

    def _matrix(self, values: Array, i: Array, j: Array, shape: tuple[int, int]) -> Any:
        from scipy.sparse import csr_array

        if self._is_sparse:
            return csr_array((values, (i, j)), shape)
        return np.bincount(i * shape[1] + j, values, shape[0] * shape[1]).reshape(shape)

    def starts(self) -> Array:
        """Seeded random points on several scales, and fewer where each descent is costly."""
        count = int(np.clip(_WORK // (len(self.claim.p) // 20 + self.n**2), *_STARTS))
        radii = np.resize([1.0, 0.4, 2.5, 1.0, 8.0, 0.1], count)
        return np.random.default_rng(0).standard_normal((count, self.n)) * radii[:, None]

    def lows(
        self, starts: Iterable[Array], *, known: Iterable[Array] = (), projective: bool = False
    ) -> list[Array]:
        """The distinct local minimisers in the set that are reached from these, lowest first.

        With `projective`, the trivial zero of a form is avoided by holding one coordinate at 1.
        """
        found = list(known)
        with np.errstate(all="ignore"):
            for y in () if projective and self._forms() else self._critical_points:
                if self._is_feasible(y) and not any(y is other for other in found):
                    found.append(y)
            for start in starts:
                y, held = np.clip(start, -REACH, REACH), []
                for group in self._forms() if projective else ():
                    held.append(group[np.abs(y[group]).argmax()])
                    y[group] /= abs(y[held[-1]]) or 1.0
                y = self._descend(y, held)
                if any(np.abs(y - other).max() < _SAME for other in found):
                    continue
                y = self._polish(y, held)
                if self._is_feasible(y) and all(np.abs(y - o).max() > _SAME for o in found):
                    found.append(y)
            return sorted(found, key=lambda y: self.values(y)[0])

    @cached_property
    def _critical_points(self) -> list[Array]:
        """In one variable, where the slope or a constraint is zero. No minimiser is elsewhere."""
        found = []
        for q in (self.claim.p.derivative(0), *self.claim.constraints) if self.n == 1 else ():
            terms = q.to_dict()
            roots = fmpq_poly([terms.get((k,), 0) for k in range(q.total_degree() + 1)])
            found += [float(r.real.mid()) for r, _ in roots.complex_roots() if r.imag.is_zero()]
        return [np.array([root]) for root in dict.fromkeys(found)]

    def _forms(self) -> list[list[int]]:
        claim = self.claim
        degrees = claim.support[:, claim.x].sum(axis=1)
        homogeneous = claim.x and not claim.constraints and len(set(degrees.tolist())) == 1
        return [group for group in (list(claim.z), claim.x if homogeneous else []) if group]

    def _relative(self, y: Array) -> Array:
        return self.values(y) / (self.values.sizes(y) + 1e-3)

    def _is_feasible(self, y: Array) -> bool:
        values = self._relative(y)
        inside = (values[self.ge] > -_FEASIBLE).all() and (abs(values[self.eq]) < _FEASIBLE).all()
        return bool(inside and np.isfinite(values).all())

    def _descend(self, start: Array, held: list[int]) -> Array:
        free, y = np.setdiff1d(np.arange(self.n), held), start.copy()
        if len(free):
            y[free] = (self._lagrangian if self._is_sparse else self._sequential)(y, free)
        return y

    def _sequential(self, start: Array, free: Array) -> Array:
        """The free coordinates after sequential quadratic programming."""
        from scipy.optimize import minimize

        def at(own: Array) -> Array:
            y = start.copy()
            y[free] = own
            return y

        def constraint(kind: str, rows: Array) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda own: self.values(at(own))[rows],
                "jac": lambda own: self.jacobian(at(own))[rows][:, free],
            }

        # SLSQP needs equalities with independent gradients. Newton's steps restore the others.
        kinds = (("ineq", self.ge), ("eq", self.eq[: len(free)]))
        # The box is a constraint, because SLSQP warns when it oversteps its own bounds.
        sides = np.vstack([np.eye(len(free)), -np.eye(len(free))])
        box = {"type": "ineq", "fun": lambda own: REACH + sides @ own, "jac": lambda _: sides}
        own = start[free]
        for _ in range(3):
            # Its first step is the gradient itself, which must not be far longer than y.
            size = np.abs(self.jacobian(at(own))[0]).max() / (1 + np.abs(own).max())
            if self._is_exact:
                # Where terms cancel, the values are far below the coefficients.
                size += np.abs(self.optimality(at(own), self.eq[:0])[0]).max() / 10
            size = (size or 1.0) if self._is_exact else max(size, 1.0)
            own = minimize(
                lambda own, size=size: self.values(at(own))[0] / size,
                own,
                jac=lambda own, size=size: self.jacobian(at(own))[0, free] / size,
                method="SLSQP",
                constraints=[box, *(constraint(kind, rows) for kind, rows in kinds if len(rows))],
                options={"ftol": 1e-13, "maxiter": 100 + 10 * self.n},
            ).x.clip(-REACH, REACH)
            if size < 100 and not self._is_exact:
                break
        return own

    def _lagrangian(self, start: Array, free: Array) -> Array:
        """The same by an augmented Lagrangian, each of whose steps is linear in the size."""
        from scipy.optimize import Bounds, minimize

        y, multipliers = start.copy(), np.zeros(1 + len(self.claim.constraints))

        def updated(own: Array, penalty: float) -> tuple[float, Array]:
            y[free] = own
            values = self.values(y)
            new = multipliers - penalty * values
            new[0], new[self.ge] = 0.0, np.maximum(new[self.ge], 0)
            return values[0] + (new @ new - multipliers @ multipliers) / (2 * penalty), new

        def merit(own: Array, penalty: float) -> tuple[float, Array]:
            value, new = updated(own, penalty)
            return value, (np.append(1.0, -new[1:]) @ self.jacobian(y))[free]

        options = {"maxiter": _DESCENT_STEPS, "ftol": 1e-14, "gtol": 1e-9}
        for penalty in _PENALTIES if self.claim.constraints else _PENALTIES[:1]:
            box = Bounds(-REACH, REACH)
            own = minimize(
                merit, y[free], (penalty,), "L-BFGS-B", True, bounds=box, options=options
            )
            multipliers = updated(own.x, penalty)[1]
        return y[free]

    def _polish(self, start: Array, held: list[int]) -> Array:
        """Newton's method on the optimality conditions of the active constraints."""
        free = np.setdiff1d(np.arange(self.n), held)
        tight = np.concatenate([self.active(start), self.eq])
        y, best, rows = start.copy(), start, np.append(free, self.n + np.arange(len(tight)))
        for _ in range(_NEWTON_STEPS if len(free) else 0):
            matrix, rest, _ = self.optimality(y, tight)
            step = self.solve(matrix[rows][:, rows], rest[rows])[: len(free)]
            y[free] -= step
            if not np.abs(y).max() <= REACH:
                break
            value = self.values(y)[0]
            size = abs(value) if self._is_exact and not len(tight) else self.values.sizes(y)[0]
            is_lower = value - self.values(best)[0] <= (1e-8 if len(tight) else 1e-14) * size
            if self._is_feasible(y) and (is_lower or not self._is_feasible(best)):
                best = y.copy()
            if np.abs(step).max() < 1e-14 * (1 + np.abs(y).max()):
                break
        return best
