"""Local search for the low points of a polynomial on a set, in floats. It proves nothing."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from flint import fmpq_mpoly

from ..._base.arrays import Array
from ..._poly import Polynomial, to_floats
from ..._proof.identity import Nonnegativity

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


class Table:
    """Several polynomials, evaluated together at one point."""

    def __init__(self, terms: Polynomial, count: int) -> None:
        self._terms, self._count = terms, count

    @classmethod
    def of(cls, polynomials: Sequence[fmpq_mpoly]) -> "Table":
        """A table whose entry k is polynomials[k]."""
        floats = enumerate(map(to_floats, polynomials))
        parts = [Polynomial(p.exponents, p.values, p.columns + k) for k, p in floats]
        return cls(Polynomial.sum(parts), len(parts))

    def gradient(self) -> "Table":
        """The table whose entry k·n + i is the derivative of entry k by variable i."""
        n = self._terms.n
        slopes = enumerate(self._terms.derivative(i) for i in range(n))
        parts = [Polynomial(p.exponents, p.values, p.columns * n + i) for i, p in slopes]
        return Table(Polynomial.sum(parts), self._count * n)

    def __call__(self, y: Array, *, absolute: bool = False) -> Array:
        """The values, or with `absolute` the sums of the sizes of the terms."""
        terms = self._terms.values * (y**self._terms.exponents).prod(axis=1)
        return np.bincount(self._terms.columns, np.abs(terms) if absolute else terms, self._count)


class Landscape:
    """A claim's polynomial, its inequalities and its equalities, as entries of one table."""

    def __init__(self, claim: Nonnegativity) -> None:
        self.claim, self.n = claim, claim.n
        self.values = Table.of([claim.p, *claim.constraints])
        self._gradient = self.values.gradient()
        self._hessian = self._gradient.gradient()
        self.ge = np.arange(1, 1 + len(claim.ge))
        self.eq = np.arange(len(claim.eq)) + 1 + len(claim.ge)

    def jacobian(self, y: Array) -> Array:
        """A row for each polynomial."""
        return self._gradient(y).reshape(-1, self.n)

    def active(self, y: Array) -> Array:
        """The entries of the inequalities that are about zero at y."""
        return self.ge[self._relative(y)[self.ge] < _ACTIVE]

    def optimality(self, y: Array, tight: Array) -> tuple[Array, Array]:
        """The Jacobian of the optimality conditions on these constraints, and the multipliers."""
        J, H = self.jacobian(y), self._hessian(y).reshape(-1, self.n, self.n)
        multipliers = np.zeros(len(tight))
        if len(tight) and np.isfinite(J).all():
            multipliers = np.linalg.lstsq(J[tight].T, J[0])[0]
        matrix = np.zeros((self.n + len(tight),) * 2)
        matrix[: self.n, : self.n] = H[0] - np.tensordot(multipliers, H[tight], 1)
        matrix[self.n :, : self.n], matrix[: self.n, self.n :] = J[tight], J[tight].T
        return matrix, multipliers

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
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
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

    def _forms(self) -> list[list[int]]:
        claim = self.claim
        degrees = claim.support[:, claim.x].sum(axis=1)
        homogeneous = claim.x and not claim.constraints and len(set(degrees.tolist())) == 1
        return [group for group in (list(claim.z), claim.x if homogeneous else []) if group]

    def _relative(self, y: Array) -> Array:
        return self.values(y) / (self.values(y, absolute=True) + 1e-3)

    def _is_feasible(self, y: Array) -> bool:
        values = self._relative(y)
        inside = (values[self.ge] > -_FEASIBLE).all() and (abs(values[self.eq]) < _FEASIBLE).all()
        return bool(inside and np.isfinite(values).all())

    def _descend(self, y: Array, held: list[int]) -> Array:
        from scipy.optimize import minimize

        def constraint(kind: str, rows: Array) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda y: self.values(y)[rows],
                "jac": lambda y: self.jacobian(y)[rows],
            }

        bounds = [(y[i], y[i]) if i in held else (-REACH, REACH) for i in range(self.n)]
        # SLSQP needs equalities with independent gradients. Newton's steps restore the others.
        kinds = (("ineq", self.ge), ("eq", self.eq[: self.n - len(held)]))
        for _ in range(3):
            # Its first step is the gradient itself, which must not be far longer than y.
            size = max(1.0, np.abs(self.jacobian(y)[0]).max() / (1 + np.abs(y).max()))
            y = minimize(
                lambda y, size=size: self.values(y)[0] / size,
                y,
                jac=lambda y, size=size: self.jacobian(y)[0] / size,
                method="SLSQP",
                bounds=bounds,
                constraints=[constraint(kind, rows) for kind, rows in kinds if len(rows)],
                options={"ftol": 1e-13, "maxiter": 100 + 10 * self.n},
            ).x
            if size < 100:
                break
        return y

    def _polish(self, start: Array, held: list[int]) -> Array:
        """Newton's method on the optimality conditions of the active constraints."""
        free = np.setdiff1d(np.arange(self.n), held)
        tight = np.concatenate([self.active(start), self.eq])
        y, best = start.copy(), start
        for _ in range(_NEWTON_STEPS if len(free) else 0):
            matrix, multipliers = self.optimality(y, tight)
            J, rows = self.jacobian(y), np.append(free, self.n + np.arange(len(tight)))
            matrix = matrix[np.ix_(rows, rows)]
            rest = np.concatenate([J[0] - multipliers @ J[tight], self.values(y)[tight]])[rows]
            if not (np.isfinite(matrix).all() and np.isfinite(rest).all()):
                break
            step = np.linalg.lstsq(matrix, rest)[0][: len(free)]
            y[free] -= step
            if not np.abs(y).max() <= REACH:
                break
            rise = self.values(y)[0] - self.values(best)[0]
            noise = (1e-8 if len(tight) else 1e-14) * self.values(y, absolute=True)[0]
            if self._is_feasible(y) and (rise <= noise or not self._is_feasible(best)):
                best = y.copy()
            if np.abs(step).max() < 1e-14 * (1 + np.abs(y).max()):
                break
        return best
