"""An interior-point method with hundreds of bits, for systems on which floats lose every digit.

At a high degree, Gram matrices on monomials have eigenvalues that span more digits than a float
holds. Chebyshev's polynomials mend that only on an interval that is known to a few percent. Here
each step changes every basis, so that the Gram matrix and its dual are one and the same diagonal
matrix (Nesterov and Todd's scaling). Those stay in floats. Only the bases and the Newton equations
need many bits. The solvers that offer such precision are under the GPL.

The steps are Mehrotra's, on the homogeneous self-dual embedding of Ye, Todd and Mizuno. Each
identity is imposed at as many random points as it has monomials, which makes the Newton equations
cheap to form (Löfberg and Parrilo, "From coefficients to samples").
"""

from collections.abc import Sequence
from copy import copy
from math import prod
from operator import mul

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from ..._base.arrays import Array
from ..._base.exact import rational_array, to_float
from ..._base.threads import working_precision
from ..._conic import Outcome
from ..system import Proposal, System
from .rounding import ExactSolution, exact_entries, settle
from .search import SearchResult

SOLVER_NAME = "multiprecision"
# From this degree on, what a solver says on monomials may be wrong in every digit.
HIGH_DEGREE = 10
# The most equations and free unknowns together, at which a step takes a few seconds. At a low
# degree there is little to gain, and only this share of them is worth the time.
_MOST_ROWS, _LOW_DEGREE_SHARE = 500, 0.2
# The working precision: so many bits, and so many more for each degree.
_BITS, _BITS_PER_DEGREE = 256, 14
# The most steps towards the optimum, and then onto the equations.
_STEPS, _FINAL_STEPS = 250, 30
# After those fail, they are tried again once the gap has shrunk by this factor.
_PROGRESS = 1e-8
# The share of the way to the cones' boundary that a step takes.
_DAMPING = 0.9
# The steps end when the duality gap is this share of the cost.
_CONVERGED = 1e-11


def is_high_degree(system: System) -> bool:
    """Whether floats on monomials are not to be relied on."""
    return max(claim.degree for claim in system.claims) >= HIGH_DEGREE


def solve_precisely(
    system: System, cost: Sequence[fmpq] = (), tolerance: float = 0.0
) -> SearchResult | None:
    """An exact solution, with a cost·unknowns within about `tolerance` of the least.

    It is None unless the Gram matrices can all be definite, the cost is bounded, and the system is
    small and all in rationals, which cvxpy constraints are not.
    """
    if not system.cones or system.extension or not system.is_small:
        return None
    degree = max(claim.degree for claim in system.claims)
    most = _MOST_ROWS * (1 if degree >= HIGH_DEGREE else _LOW_DEGREE_SHARE)
    if len(system.equations[1]) + system.free > most:
        return None
    bits = _BITS + _BITS_PER_DEGREE * degree
    with working_precision(bits), np.errstate(all="raise", under="ignore"):
        try:
            return _solve(_Embedding(system, cost), cost, tolerance)
        except (ArithmeticError, np.linalg.LinAlgError):
            return None


def _solve(path: "_Embedding", cost: Sequence[fmpq], tolerance: float) -> SearchResult | None:
    last_try = np.inf
    for steps in range(1, _STEPS):
        value, duals = path.advance()
        # With no solution τ vanishes, and with no definite one the gap does before one is found.
        if min(path.tau, gap := path.gap) < 2.0 ** max(-ctx.prec / 3, -400):
            break
        enough = max(tolerance, _CONVERGED * abs(value)) if any(cost) else 1.0
        # A gap can close for a while before a far minimum shows, so a failure is not the end.
        if gap > enough:
            last_try = np.inf
        elif gap <= last_try * _PROGRESS:
            if exact := path.branch().finish(_FINAL_STEPS if any(cost) else 2):
                value = to_float(sum(map(mul, cost, exact.unknowns), fmpq(0))) - gap
                outcome = Outcome("solved", SOLVER_NAME, steps)
                return SearchResult(
                    Proposal(outcome, exact.point, value, duals, path.system), exact
                )
            last_try = gap
    return None


class _ScaledGram:
    """A Gram matrix L·diag(λ)·L', whose dual matrix is diag(λ) too on the basis that L gives.

    `values` holds that basis at the points `rows`, and `weight` the inequalities' product there.
    """

    def __init__(self, rows: slice, values: Array, weight: Array) -> None:
        self.rows, self.values, self.weight = rows, _matrix(values), weight
        self.L, self.spectrum = _matrix(np.eye(values.shape[1])), np.ones(values.shape[1])

    def sampled(self, gram: Array) -> Array:
        """The block's term of the identity at each point, for a Gram matrix on this basis."""
        return self.weight * (_array(self.values * _matrix(gram)) * _array(self.values)).sum(axis=1)

    def moments(self, duals: Array) -> arb_mat:
        """The adjoint of `sampled`."""
        weighted = _array(self.values).T * (self.weight * duals[self.rows])
        return _matrix(weighted) * self.values

    def normal(self) -> Array:
        """The matrix of `sampled` after `moments`."""
        products = _array(self.values * self.values.transpose())
        return products * products * np.outer(self.weight, self.weight)

    def reach(self, step: Array) -> float:
        """The reciprocal of the multiple of a step that ends on the cone's boundary."""
        return -np.linalg.eigvalsh(step / np.sqrt(np.outer(self.spectrum, self.spectrum)))[0]

    def target(self, mu: float, second_order: Array | float = 0.0) -> Array:
        """The sum of the primal and the dual step that makes the matrices' product μ·I."""
        rest = np.diag(mu - self.spectrum**2) - second_order
        return (rest + rest.T) / np.add.outer(self.spectrum, self.spectrum)

    def move(self, primal: Array, dual: Array) -> None:
        """Take these steps, and change the basis so that both matrices are diagonal again."""
        X, S = (np.linalg.cholesky(np.diag(self.spectrum) + step) for step in (primal, dual))
        _, self.spectrum, turn = np.linalg.svd(S.T @ X)
        change = _matrix(X @ turn.T / np.sqrt(self.spectrum))
        self.L, self.values = (self.L * change).mid(), (self.values * change).mid()


class _Embedding:
    """Σ blocks = B·u + τ·b at each point, where u/τ holds the free entries of a solution."""

    def __init__(self, system: System, cost: Sequence[fmpq]) -> None:
        self.system, self.tau, self.kappa = system, 1.0, 1.0
        labels, rng = system.equations[1], np.random.default_rng(0)
        owners = np.sort([k for k, _ in labels])
        ends = np.searchsorted(owners, np.arange(len(system.claims) + 1))
        points = rational_array(np.cos(rng.uniform(0, np.pi, (len(labels), system.claims[0].n))))
        self._powers = np.zeros((len(labels),) * 2, object)
        for j, (k, m) in enumerate(labels):
            own = slice(ends[k], ends[k + 1])
            self._powers[own, j] = prod((points[own, i] ** e for i, e in m), start=arb(1))
        row_of = {label: i for i, label in enumerate(labels)}
        table = np.zeros((len(labels), system.free), object)
        for column, label, value in exact_entries(system, range(system.free)):
            table[row_of[label], column] = value
        # The columns of B, and then b.
        self._known = np.roll(_array(_matrix(self._powers) * _matrix(table)), -1, axis=1)
        self._cost = np.array([*map(arb, cost), *[0] * (system.free - 1 - len(cost))], object)
        self.blocks = []
        for k, cone in system.cones:
            own, g = slice(ends[k], ends[k + 1]), system.claims[k].weight(cone.factors)
            table = np.array([[arb(q(*y)) for q in (g, *cone.polynomials)] for y in points[own]])
            self.blocks.append(_ScaledGram(own, table[:, 1:], table[:, 0]))

    @property
    def mu(self) -> float:
        """The mean product of a primal eigenvalue and its dual."""
        products = np.concatenate([b.spectrum**2 for b in self.blocks])
        return float(np.append(products, self.tau * self.kappa).mean())

    @property
    def gap(self) -> float:
        """The duality gap."""
        return self.mu * sum(self.system.sides) / self.tau**2

    def advance(self) -> tuple[float, Array]:
        """Predict, correct and move. The cost and the equations' duals are returned."""
        newton, m, tau, kappa = self._newton(), len(self._known), self.tau, self.kappa
        newton[m:-1, -1], newton[-1, m:-1], newton[-1, -1] = -self._cost, self._cost, -kappa / tau
        matrix = _matrix(newton)

        def direction(share: float, last: list, last_product: float) -> tuple:
            """The steps that remove this share of the residuals and of μ, and their reach."""
            mu, own = (1 - share) * self.mu, [np.diag(share * b.spectrum) for b in self.blocks]
            sums = [b.target(mu, X @ S) for b, (X, S) in zip(self.blocks, last)]
            rest = (mu - tau * kappa - last_product) / tau
            right = self._sampled([total + 2 * part for total, part in zip(sums, own)])
            right[-1] = -rest - 2 * share * kappa
            solved = _solved(matrix, right)
            duals = [_floats(b.moments(solved)) - part for b, part in zip(self.blocks, own)]
            steps = [(total - S, S) for total, S in zip(sums, duals)]
            d_tau = float(solved[-1]) - share * tau
            d_kappa = rest - kappa / tau * d_tau
            reach = max(self._reach(steps), -d_tau / tau, -d_kappa / kappa)
            return steps, d_tau, d_kappa, reach, solved

        none = [(0 * np.diag(b.spectrum),) * 2 for b in self.blocks]
        steps, d_tau, d_kappa, reach, _ = direction(1.0, none, 0.0)
        share = 1 - max(1 - 1 / max(reach, 1.0), 0.1) ** 2
        steps, d_tau, d_kappa, reach, solved = direction(share, steps, d_tau * d_kappa)
        length = self._move(steps, reach)
        self.tau, self.kappa = tau + length * d_tau, kappa + length * d_kappa
        solved = solved / solved[-1]
        duals = _floats(_matrix(solved[None, :m]) * _matrix(self._powers))[0]
        return float(self._cost @ solved[m:-1]), duals

    def branch(self) -> "_Embedding":
        """A copy whose steps leave this one where it is."""
        other = copy(self)
        other.blocks = list(map(copy, self.blocks))
        return other

    def finish(self, attempts: int) -> ExactSolution | None:
        """Move onto the equations at a fixed μ, and round, if a full step stays in the cones."""
        for attempt in range(attempts):
            sums = [b.target(self.mu) for b in self.blocks]
            grams = [np.diag(b.spectrum) + total for b, total in zip(self.blocks, sums)]
            right = self._sampled(grams)[:-1]
            right[: len(self._known)] -= self._known[:, -1] * self.tau
            solved = _solved(_matrix(self._newton()[:-1, :-1]), right)
            duals = [b.moments(solved) for b in self.blocks]
            steps = [(total - S, S) for total, S in zip(sums, map(_floats, duals))]
            if max(b.reach(X) for b, (X, _) in zip(self.blocks, steps)) < 0.99:
                grams = [_matrix(gram) - S for gram, S in zip(grams, duals)]
                return self._rounded(solved[len(self._known) :], grams)
            if attempt < attempts - 1:
                self._move(steps, self._reach(steps))
        return None

    def _newton(self) -> Array:
        """The symmetric part of the Newton equations in the duals, u and τ."""
        m, free = self._known.shape
        matrix = np.full((m + free,) * 2, arb(0))
        for block in self.blocks:
            matrix[block.rows, block.rows] += block.normal()
        matrix[:m, m:], matrix[m:, :m] = self._known, self._known.T
        # A ridge just above the rounding errors lets equations and unknowns be redundant.
        size, ridge = max(entry.mid() for entry in matrix.diagonal()), arb(2) ** (50 - ctx.prec)
        matrix[np.diag_indices(m + free)] += [ridge * size] * m + [-ridge / size] * free
        return matrix

    def _sampled(self, grams: list[Array]) -> Array:
        total = np.full(sum(self._known.shape), arb(0))
        for block, gram in zip(self.blocks, grams):
            total[block.rows] += block.sampled(gram)
        return total

    def _reach(self, steps: list) -> float:
        return max(b.reach(step) for b, pair in zip(self.blocks, steps) for step in pair)

    def _move(self, steps: list, reach: float) -> float:
        length = _DAMPING / max(reach, _DAMPING)
        for block, (X, S) in zip(self.blocks, steps):
            block.move(length * X, length * S)
        return length

    def _rounded(self, free: Array, grams: list[arb_mat]) -> ExactSolution | None:
        values, least = np.zeros(self.system.equations[0].shape[1], object), 1.0
        values[: 1 + len(free)] = [arb(self.tau), *free]
        for block, gram, columns in zip(self.blocks, grams, self.system.columns):
            matrix = (block.L * gram * block.L.transpose()).mid()
            values[columns] = _array(matrix)
            inverse = matrix.solve(_matrix(np.eye(len(columns))), algorithm="approx")
            least = min(least, 1 / np.trace(_floats(inverse)) / self.tau)
        # On the system's own bases, rounding must stay far below the least eigenvalue.
        grid = 2 ** (50 - int(np.log2(least)))
        whole = ((value / self.tau * grid + 0.5).mid().floor().unique_fmpz() for value in values)
        return settle(self.system, np.array([fmpq(value, grid) for value in whole]))


def _matrix(array: Array) -> arb_mat:
    """Midpoints alone: flint spends fewer bits on a ball that it takes to be wide."""
    return arb_mat(*array.shape, array.ravel().tolist()).mid()


def _array(matrix: arb_mat) -> Array:
    return np.fromiter(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


def _floats(matrix: arb_mat) -> Array:
    return _array(matrix).astype(float)


def _solved(matrix: arb_mat, right: Array) -> Array:
    return _array(matrix.solve(_matrix(right[:, None]), algorithm="approx"))[:, 0]
