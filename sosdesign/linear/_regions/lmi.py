"""State-feedback LMIs, solved in coordinates that follow the solution.

With Y = K X every condition is linear in (X, Y). A solver resolves X only to about 1e-8 of its
size, and a badly scaled or stiff plant needs far more. So each solve is a bounded step from the
last design, in coordinates in which that design has X = I and Y = 0.

Output feedback has no such change of variables. There Y is the change of K itself, and its
product with X is linearised at X = I, so the steps are shorter and the search is local.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import Array
from ..._base.errors import SolverError
from ..._base.exact import rational_matrix
from ..._conic import choose_solver, solve
from ..._proof.linear.regions import region_matrix
from .._arguments import Plants
from .._controllability import lengths
from .._placement.characteristic import to_floats
from .._time_limit import time_left
from .region import Region

# Strict inequalities are asked for with this margin, well above a solver's residual.
MARGIN = 1e-6
# What a design must keep of it, to be sure of passing the exact check.
_KEPT = 1e-10
# One step may stretch or shrink X by this factor in any direction.
_SPAN = 100.0
# A step is cut back to these fractions. The old design is strictly feasible, so a slightly
# shorter step mends what a solver's residual broke.
_FRACTIONS = (1.0, 0.9999, 0.999, 0.99, 0.9, 0.5, 0.2, 0.05)
_CENTRING_ROUNDS, _KEPT_GAIN_ROUNDS = 12, 3
# Output feedback takes more and shorter steps, and asks for little margin, to keep its gain small.
_LINEARISED_ROUNDS, _LINEARISED_SPAN, _LINEARISED_MARGIN = 25, 2.0, 3e-3
# The price of gain while looking for any feasible design, which keeps that design finite.
_GAIN_PRICE = 1e-5
_FIRST_ORDER_ITERATIONS = 1500


@dataclass(frozen=True)
class Iterate:
    """A design (K, X = T T') for a polytope, and the plant in the coordinates x = T x̃."""

    plants: Plants
    region: Region
    K: Array
    T: Array

    @cached_property
    def _inverse(self) -> fmpq_mat:
        return rational_matrix(self.T).inv()

    def into(self, matrix: Array) -> Array:
        """T⁻¹·matrix. It is formed exactly, because T may be far from orthogonal."""
        return to_floats(self._inverse * rational_matrix(matrix))

    @cached_property
    def closed(self) -> list[Array]:
        T = rational_matrix(self.T)
        return [to_floats(self._inverse * loop * T) for loop in self.plants.loops(self.K)]

    @cached_property
    def inputs(self) -> tuple[Array, Array]:
        """Each T⁻¹ B, in the input units that make it as large as the closed loop, and those."""
        B = np.array([self.into(B) for B in self.plants.B])
        speed = max(np.abs(self.closed).max(), np.abs(self.region.L).max()) or 1.0
        units = speed / lengths(np.vstack([*B]))
        return B * units, units

    @cached_property
    def _output_sizes(self) -> Array:
        return lengths(np.asarray(self.plants.C) @ self.T, 1)

    def gain_change(self, Y: Any) -> Any:
        """What a step (X, Y) adds to K, to first order in X."""
        change = np.diag(self.inputs[1]) @ Y
        if self.plants.C is None:
            return change @ self.into(np.eye(len(self.T)))
        return change @ np.diag(1 / self._output_sizes)

    def weight(self, L: Array, M: Array, closed: Array) -> Array:
        """A congruence that brings a region's inequality to order 1 in fast and slow modes."""
        U, speeds, _ = np.linalg.svd(np.hstack([closed, closed.T]), full_matrices=False)
        sizes = np.abs(L).max() + np.abs(M).max() * (speeds + 1e-10 * speeds[0])
        return np.kron(np.eye(len(L)), (U / np.sqrt(sizes if sizes.all() else 1)) @ U.T)

    @cached_property
    def depth(self) -> float:
        """By how much the region's inequalities hold, or fail if it is negative."""
        if not (np.isfinite(self.K).all() and np.isfinite(self.T).all()):
            return -np.inf
        try:
            matrices = self.conditions(np.eye(len(self.T)), np.zeros(self.K.shape), np.block)
        except ZeroDivisionError:
            return -np.inf
        return float(min(np.linalg.eigvalsh(-matrix)[0] for matrix in matrices))

    @property
    def is_feasible(self) -> bool:
        return self.depth > _KEPT

    def products(self, X: Any, Y: Any) -> list[Any]:
        """(A − B K) X at each vertex, for a step (X, Y)."""
        if self.plants.C is not None:
            Y = Y @ (self.plants.C @ self.T / self._output_sizes[:, None])
        return [A @ X - B @ Y for A, B in zip(self.closed, self.inputs[0])]

    def effort(self, X: Any, Y: Any) -> Any:
        """K T X for a step (X, Y), in the user's input units."""
        return self.K @ self.T @ X + np.diag(self.inputs[1]) @ Y

    def conditions(self, X: Any, Y: Any, block: Callable[..., Any]) -> list[Any]:
        """The matrices that must be negative definite."""
        matrices = []
        for closed, AX in zip(self.closed, self.products(X, Y)):
            for L, M in self.region._blocks:
                S = self.weight(L, M, closed)
                matrices.append(S @ region_matrix(L, M, X, AX, block) @ S)
        return matrices

    def moved(self, X: Array, Y: Array, fraction: float = 1.0) -> "Iterate":
        """The design that lies this fraction of the way along a step."""
        values, axes = np.linalg.eigh(fraction * X + (1 - fraction) * np.eye(len(X)))
        values = np.maximum(values, _SPAN**-2)
        if self.plants.C is None:
            K = self.changed(fraction * self.inputs[1][:, None] * Y @ (axes / values) @ axes.T).K
        else:
            K = self.K + fraction * self.gain_change(Y)
        return replace(self, K=K, T=self.T @ (axes * np.sqrt(values)))

    def changed(self, change: Array) -> "Iterate":
        """The state feedback with this added to its gain in the iterate's coordinates."""
        return replace(self, K=self.K + to_floats(rational_matrix(change) * self._inverse))

    def scaled(self, factor: float) -> "Iterate":
        return Iterate(self.plants, self.region, self.K, self.T * factor)


def negative(matrix: Any, margin: Any = 0.0) -> Any:
    """The constraint matrix ⪯ −margin·I."""
    return (matrix + matrix.T) / 2 + margin * np.eye(matrix.shape[0]) << 0


def weighted_square(G: Any, X: Any) -> tuple[Any, Any]:
    """An expression for tr(G X⁻¹ G'), and the Schur complement that defines it."""
    import cvxpy as cp

    Z = cp.Variable((G.shape[0],) * 2, symmetric=True)
    return cp.trace(Z), negative(-cp.bmat([[Z, G], [G.T, X]]))


# Given an iterate and the variables (X, Y): the cost to minimise, and further constraints.
Step = Callable[[Iterate, Any, Any], tuple[Any, Sequence[Any]]]


def _step(
    iterate: Iterate, step: Step, span: float, solver: str | None, margin: Any
) -> tuple[Array, Array]:
    import cvxpy as cp

    n = len(iterate.T)
    X, Y = cp.Variable((n, n), symmetric=True), cp.Variable(iterate.K.shape)
    cost, more = step(iterate, X, Y)
    constraints = [negative(matrix, margin) for matrix in iterate.conditions(X, Y, cp.bmat)]
    constraints += [*more, X >> np.eye(n) / span, X << span * np.eye(n)]
    name = choose_solver([c.shape[0] for c in constraints if len(c.shape) == 2], solver)
    iterations = _FIRST_ORDER_ITERATIONS if name == "SCS" else None
    problem = cp.Problem(cp.Minimize(cost), constraints)
    outcome = solve(problem, name, iterations=iterations, time_limit=time_left())
    if not outcome.has_point:
        raise SolverError(f"The solver {name} called a step {outcome.status}, which it is not.")
    return X.value, Y.value


def centre(iterate: Iterate, solver: str | None, *, keep_gain: bool = False) -> Iterate:
    """Step toward the largest margin, until the design is feasible or the rounds run out."""
    import cvxpy as cp

    margin, exact = cp.Variable(), keep_gain or iterate.plants.C is None

    def step(iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
        cost = _GAIN_PRICE * cp.norm(Y, "fro") - margin
        limits = [cp.trace(X) == len(iterate.T), margin <= (1 if exact else _LINEARISED_MARGIN)]
        return cost, [*limits, Y == 0] if keep_gain else limits

    for _ in range(
        _KEPT_GAIN_ROUNDS if keep_gain else _CENTRING_ROUNDS if exact else _LINEARISED_ROUNDS
    ):
        if iterate.depth > 100 * MARGIN or not time_left():
            break
        X, Y = _step(iterate, step, _SPAN if exact else _LINEARISED_SPAN, solver, margin)
        trials = (iterate.moved(X, Y, fraction) for fraction in ((1,) if exact else (1, 0.5, 0.2)))
        iterate = max(trials, key=lambda trial: trial.depth)
        if iterate.depth == -np.inf:
            raise SolverError("The Lyapunov matrix became too ill-conditioned for floats.")
    return iterate


def improve(
    iterate: Iterate,
    step: Step,
    measure: Callable[[Iterate], float],
    solver: str | None,
    *,
    rounds: int,
    tolerance: float,
    span: float = _SPAN,
    enough: float = 0.0,
) -> tuple[Iterate, bool]:
    """Lower a positive measure of a feasible design. Also says whether it stopped falling.

    Every design on the way is checked, so a solver that breaks down costs only optimality.
    """
    value = measure(iterate)
    for _ in range(rounds):
        if value <= enough:
            return iterate, True
        if not time_left():
            break
        try:
            X, Y = _step(iterate, step, span, solver, min(MARGIN, 10 * iterate.depth))
        except SolverError:
            span = np.sqrt(span)
            continue
        best, least = iterate, value
        for fraction in _FRACTIONS:
            trial = iterate.moved(X, Y, fraction)
            if trial.is_feasible and (reached := measure(trial)) < least:
                best, least = trial, reached
            elif best is not iterate and fraction < 0.9:
                break
        iterate, value, gained = best, least, 1 - least / value
        if not gained > tolerance:
            return iterate, True
    return iterate, value <= enough
