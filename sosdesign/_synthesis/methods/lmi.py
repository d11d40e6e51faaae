"""Linear feedback by an LMI, for plants beyond the reach of the SOS program.

The matrix is the exact check's own. It is affine in each group of unknowns, so a difference gives
its coefficients.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import as_floats
from ..._conic import Outcome
from ..._geometry.sublevel import Sublevel
from ..._gram import Affine, Solution
from ..._laws.rational import linear_law
from ..._poly import Polynomial
from ..._proof.certificate import Arrays, Certificate
from ..._proof.check import Proof
from ..._proof.dynamics.pieces import gradient_sizes, pieces
from ..._proof.limits import check_work
from ..._proof.loop import gain_of
from ..._proof.lyapunov import Lyapunov
from ..._proof.proofs.inequality import (
    HANDLED,
    LinearLoop,
    decrease_matrix,
    linear_table,
    without_products,
)
from ..._proof.requirements import admit
from ..._proof.requirements.cost import cost_terms
from ..record import Solve
from ..task import Task
from .method import Domain, Method, Program
from .sos import SquaresProgram
from .steepest import horizon, judge_of

# The gains stay this share inside the input limits, and the certificate's frame this share outside
# the region.
_INSIDE_LIMITS, _OUTSIDE_REGION = 1e-7, 1e-9
# Bounds on the scaled multipliers. Λ would grow without end for an input with Nᵢ = 0, and sink
# into the solver's noise for one that the law leaves at zero.
_LEAST_MULTIPLIER = {False: 1e-6, True: 1e-3}
_LARGEST_MULTIPLIER = 1e4
_LEAST_TRUST = 0.2
# Past this side Clarabel's dense blocks take minutes. Below it SCS is no faster, and stalls.
_LARGEST_INTERIOR_SIDE = 72


class InequalityProgram(Program):
    """The unknowns are Y = K·Q for the region y'Q⁻¹y ≤ 1, the pace, and each piece's multipliers.

    Inputs and multipliers are in their typical units. `values` maps each unknown to its number.
    """

    def __init__(self, task: Task, region: Sublevel, domain: Domain, base: Any = None) -> None:
        super().__init__(task, region, domain, base, 1)
        plant, scaled, (n, m) = task.plant, self.scaled, task.plant.B.shape
        # An input that is not used gets a unit that leaves nothing of it.
        self.unit = np.where(
            scaled.active, scaled.input_unit, 1e-12 / np.maximum(scaled.effect, 1e-12)
        )
        self.limit = np.where(
            scaled.active, scaled.limit / self.unit * (1 - _INSIDE_LIMITS), np.inf
        )
        # The rows of the matrix that stand for states.
        self.states = n * (1 + plant._time.still)
        self.least = _LEAST_MULTIPLIER[self.is_first_order]
        self.Y, self.pace = self.numbers_for(m * n).reshape(m, n), self.numbers_for(1)
        self.cost, self.pieces = None, []
        if task.price:
            terms = np.concatenate([each.table for each in cost_terms(self.arrays, n, m)], axis=1)
            self.cost = self._in_frame(terms) * np.sqrt(task.price)
        sizes = gradient_sizes(region.W.T @ region.W)
        for piece in pieces(without_products(plant._family, region.T), sizes, self.arrays):
            errors, units = [], []
            for own, directions, weights in piece.perturbations:
                table = self._in_frame(as_floats(linear_table(own)))
                directions = region.W @ as_floats(directions) * np.sqrt(as_floats(weights))
                units.append(
                    max(np.abs(table).max(), 1e-100) / max(np.abs(directions).max(), 1e-100)
                )
                size = np.sqrt(units[-1])
                errors.append((table / size, directions * size, np.ones(directions.shape[1])))
            spread, (i, j) = np.zeros((m, m), int), np.triu_indices(m)
            spread[i, j] = spread[j, i] = self.numbers_for(len(i))
            step = region.W @ self._in_frame(piece.step.floats)
            self.pieces.append(
                (step, errors, spread, self.numbers_for(len(errors)), np.array(units))
            )
        self.values = np.eye(1, self.gram.width)[0]
        if base is not None:
            self.values[self.Y], self.values[self.pace] = base[0] / self.unit[:, None], base[1]
            for (_, _, spread, columns, _), (Lambda, multipliers) in zip(self.pieces, base[2]):
                self.values[spread] = Lambda * scaled.rate / np.outer(self.unit, self.unit)
                self.values[columns] = multipliers
        self._congruences: dict[int, Array] = {}

    def matrix(self, k: int, values: Array) -> Array:
        """The matrix of piece k, in variables in which all of it is of order one."""
        task, n, rate = self.task, self.task.plant.n, self.scaled.rate
        step, errors, spread, multipliers, _ = self.pieces[k]
        Q, faster, inner = np.eye(n), 0.0, task.floor / task.landing
        if self.base is not None:
            Q, faster = Q + 2 * values[self.D], values[self.faster.columns[0]]
        contraction = task.contraction - (0 if task.price else rate * faster)
        pace = rate * values[self.pace[0]] * bool(inner)
        loop = LinearLoop(
            np.eye(n), Q, values[self.Y], Q, contraction, pace, inner, self.cost, 1 - faster
        )
        loop = loop._replace(is_flow=task.plant._is_flow)
        M = decrease_matrix(loop, step, errors, values[spread] / rate, values[multipliers])
        if k not in self._congruences:
            S, m, one = np.eye(len(M)), len(spread), self.states
            S[:n, :n] /= np.sqrt(rate)
            if not loop.is_flow:
                S[n : 2 * n, :n] = -self.scaled.shift * step[0, :, 1:] / np.sqrt(rate)
            S[one, one] = 1 / np.sqrt(rate * (inner or 1))
            S[one + 1 : one + 1 + m] *= np.sqrt(rate)
            self._congruences[k] = S if inner else np.delete(S, one, axis=1)
        return self._congruences[k].T @ M @ self._congruences[k]

    def require(self, margin: Polynomial | float) -> None:
        gram, m, values = self.gram, len(self.Y), self.values
        margin = Polynomial.constant(0.0, 1) + margin
        moving = [] if self.base is None else [*np.unique(self.D), *self.faster.columns]
        for k, (_, _, spread, multipliers, _) in enumerate(self.pieces):
            columns = np.array(
                [*self.Y.ravel(), *self.pace, *np.unique(spread), *multipliers, *moving]
            )
            M = self.matrix(k, values)
            upper, slopes = np.triu_indices(len(M)), []
            for column in columns:
                values[column] += 1
                slopes.append((self.matrix(k, values) - M)[upper])
                values[column] -= 1
            table = np.array(slopes).T
            table[np.abs(table) < 1e-13 * np.abs(M).max()] = 0.0
            # The margin leaves the multipliers out, whose scale is not V's.
            own = ((upper[0] == upper[1]) & (upper[0] < self.states + bool(self.task.floor)))[
                :, None
            ]
            table = np.c_[M[upper] - table @ values[columns], table, -(own * margin.values)]
            gram.require_semidefinite(
                len(M), Affine.dense(table, np.r_[0, columns, margin.columns])
            )
            self._above(spread, 1, self.least * np.eye(m))
            gram.require_nonnegative(
                _LARGEST_MULTIPLIER * m - self.linear(np.ones(m), np.diag(spread))
            )
            for column in multipliers:
                self._above(np.array([[column]]), 1, np.full((1, 1), self.least))
                self._above(np.array([[column]]), -1, np.full((1, 1), _LARGEST_MULTIPLIER))
        pace = self.linear(np.ones(1), self.pace)
        gram.require_nonnegative(pace) if self.task.floor else gram.require_zero(pace)
        known = None if self.task.law is None else gain_of(self.task.law) @ self.region.T
        for i, row in enumerate(self.Y):
            if known is not None or not self.scaled.active[i]:
                for j, column in enumerate(row):
                    gram.require_zero(
                        self.linear(
                            [1, 0 if known is None else -known[i, j] / self.unit[i]], [column, 0]
                        )
                    )
            elif np.isfinite(self.limit[i]):
                self._limit(row, self.limit[i])

    def stay_near(self, trust: float, price: float) -> None:
        # The product of the changes in Λ and in Q is left out, so Λ must stay near its last value.
        ratio = 1 + min(max(trust, _LEAST_TRUST), 0.5)
        for columns in [piece[2] for piece in self.pieces] + [self.pace[None]] * bool(
            self.task.floor
        ):
            last = self.values[columns]
            # In a new frame, a Λ that was at its largest may have come out above that.
            excess = np.trace(last) / (_LARGEST_MULTIPLIER * len(last))
            self._above(columns, 1, last / max(ratio, 1.1 * excess))
            self._above(
                columns,
                -1,
                ratio * last
                + max(2 * self.least, 1e-3 * (columns[0, 0] == self.pace[0])) * np.eye(len(last)),
            )
        # Q = I + 2·D stays above I / 4.
        self._above(self.D, 1, -3 / 8 * np.eye(len(self.D)))

    def descent(self, last: Any, smooth: bool) -> Polynomial:
        (A, B, _), objective = self.scaled.model, self.task.objective
        B, R = B * self.unit, 0 if objective is None else self.task.price * objective.R
        H = B.T @ B * horizon(self.task, self.scaled) + R * np.outer(self.unit, self.unit)
        H = H + 1e-12 * self.scaled.speed * np.eye(len(self.unit))
        A = judge_of(self.task, self.region).V.P if self.task.plant._is_flow else A
        size = np.abs(B.T @ A).sum() + np.trace(H)
        self.gram.add_curvature(self.Y.ravel(), np.kron(H, np.eye(len(A))) / size)
        return self.linear((B.T @ A).ravel() / size, self.Y.ravel())

    def iterate(self, solution: Solution) -> Any:
        values, units = (
            np.asarray(solution.values),
            np.outer(self.unit, self.unit) / self.scaled.rate,
        )
        Y = values[self.Y] * self.scaled.active[:, None]
        if self.base is not None:
            Y = Y @ np.linalg.inv(self.motion(solution))
        multipliers = []
        for _, _, spread, errors, _ in self.pieces:
            levels, axes = np.linalg.eigh(values[spread])
            Lambda = (axes * np.maximum(levels, self.least)) @ axes.T * units
            multipliers.append(((Lambda + Lambda.T) / 2, np.maximum(values[errors], self.least)))
        return Y * self.unit[:, None], max(values[self.pace[0]], 0.0), multipliers

    def motion(self, solution: Solution) -> Array:
        levels, axes = np.linalg.eigh(np.eye(len(self.D)) + 2 * np.asarray(solution.values)[self.D])
        return (axes * np.sqrt(np.maximum(levels, 1 / 8))) @ axes.T

    def proof(self, solution: Solution, V: Lyapunov, gamma: float) -> Proof:
        plant, (gains, pace, multipliers) = self.task.plant, self.iterate(solution)
        T, K = Sublevel.of(V, gamma, precise=True).T * (1 + _OUTSIDE_REGION), gains @ self.region.W
        K /= np.maximum(1, np.linalg.norm(K @ T, axis=1) / (self.limit * self.unit))[:, None]
        law = self.task.law or linear_law(K, plant)
        claim, arrays = self.claim(V, gamma, law), Arrays(self.arrays)
        arrays.update({"pace": np.array([pace * self.scaled.rate])} if claim.floor else {})
        for k, (Lambda, errors) in enumerate(multipliers):
            arrays[f"spread[{k}]"], arrays[f"errors[{k}]"] = Lambda, errors * self.pieces[k][4]
        step = float(np.sqrt(self.scaled.rate))
        proof = Proof(claim, Certificate(T, self.scaled.shift, step, {}, arrays))
        check_work(proof)
        proof.check()
        return proof

    def _in_frame(self, table: Array) -> Array:
        table = np.concatenate([table[..., :1], table[..., 1:] @ self.region.T], axis=-1)
        return table * np.append(1.0, self.unit)[:, None, None]

    def _above(self, columns: Array, sign: int, bound: Array) -> None:
        """Keep sign·(a matrix of unknowns − bound) semidefinite."""
        upper = np.triu_indices(len(columns))
        rows = np.arange(len(upper[0]))
        entries = np.r_[columns[upper], 0 * rows], sign * np.r_[np.ones(len(rows)), -bound[upper]]
        self.gram.require_semidefinite(len(columns), Affine(len(rows), np.tile(rows, 2), *entries))

    def _limit(self, row: Array, reach: float) -> None:
        """Keep row·Q⁻¹·row' ≤ reach²."""
        n = len(row)
        if self.base is None:
            self.gram.require_norm(Affine.dense(np.diag([1, *[1 / reach] * n]), np.r_[0, row]))
            return
        columns = np.block([[self.D, row[:, None]], [row, 0]])
        factors = np.block([[np.full((n, n), 2.0), np.full((n, 1), 1 / reach)], [np.zeros(n + 1)]])
        i, j = np.triu_indices(n + 1)
        entries = np.r_[columns[i, j], 0 * i], np.r_[factors[i, j], i == j]
        self.gram.require_semidefinite(
            n + 1, Affine(len(i), np.tile(np.arange(len(i)), 2), *entries)
        )


class RegulatorProgram(InequalityProgram):
    """The same inequality with no solver: the best of some regulators' gains and multipliers."""

    def require(self, margin: Polynomial | float) -> None:
        pass

    def solve(self, *arguments: Any, **options: Any) -> tuple[Solution | None, Solve]:
        (A, B, _), values, n = self.scaled.model, self.values.copy(), self.task.plant.n
        B, size = B * self.unit, self.states + bool(self.task.floor)
        # A flow's V falls at a rate that is linear in the gain.
        A, curvature = (np.eye(n), 0.0) if self.task.plant._is_flow else (A, B.T @ B)

        def margin(effort: float, spread: float, error: float, pace: float) -> float:
            Y = -np.linalg.solve(
                curvature + np.exp(effort) * self.scaled.rate * np.eye(B.shape[1]), B.T @ A
            )
            values[self.Y] = Y / np.maximum(1, np.linalg.norm(Y, axis=1) / self.limit)[:, None]
            values[self.pace], least = np.exp(pace), np.inf
            for k, (_, _, Lambda, errors, _) in enumerate(self.pieces):
                values[Lambda], values[errors] = np.exp(spread) * np.eye(len(Y)), np.exp(error)
                M = self.matrix(k, values)
                rest = M[:size, size:] @ np.linalg.solve(M[size:, size:], M[size:, :size])
                least = min(least, np.linalg.eigvalsh(np.nan_to_num(M[:size, :size] - rest))[0])
            return float(least)

        # A coordinate search, on logarithmic scales.
        point, used = np.array([0.0, 0.0, 0.0, -3.0]), [0, 1, 2][: 2 + bool(self.pieces[0][1])]
        best = margin(*point)
        for stride, i, sign in product((2.0, 0.7), used + [3] * bool(self.task.floor), (1, -1)):
            while abs((moved := point + sign * stride * np.eye(4)[i])[i]) < 9 and (
                (value := margin(*moved)) > best
            ):
                point, best = moved, value
        values[self.margin.columns] = margin(*point)
        return Solution(Outcome("inaccurate", "none", 0), values, []), Solve(is_free=True)


@dataclass(frozen=True)
class Linear(Method):
    """Petersen's lemma with constant multipliers. On the whole space it is a small SOS program."""

    is_linear = True
    kind: type[InequalityProgram] = InequalityProgram

    def takes(self, task: Task) -> bool:
        """Whether its one inequality can hold the plant and all that it requires."""
        return task.plant._is_bilinear and all(type(r) in HANDLED for r in task.plant._requirements)

    def admit(self, task: Task) -> None:
        admit(task.plant._requirements, "The LMI", *HANDLED)

    def program(self, task: Task, region: Sublevel, domain: Domain, base: Any = None) -> Any:
        return (self.kind if domain == "region" else SquaresProgram)(task, region, domain, base)

    def sides(self, task: Task, V: Lyapunov) -> list[int]:
        (n, m), family = task.plant.B.shape, task.plant._family
        rows = sum(error.terms.table.shape[1] for error in family.errors) + bool(task.objective) * (
            n + m
        )
        rows += (n + m + 1) * (family.vertices[0].cover is not None) + family.disturbance.shape[1]
        return [n * (1 + task.plant._time.still) + m + rows] * len(family.vertices) + [n + 1] * m

    def solver(self, task: Task, V: Lyapunov) -> str:
        is_large = 2 * task.plant.n + task.plant.m > _LARGEST_INTERIOR_SIDE
        return task.settings.solver or ("SCS" if is_large else "CLARABEL")


LMI = Linear("lmi", "linear feedback")
REGULATOR = Linear("lmi", "linear feedback", RegulatorProgram)
