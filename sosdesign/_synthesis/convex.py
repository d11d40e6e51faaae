"""The largest invariant ellipsoid of an uncertain linear plant, which is a convex problem.

Its unknowns are Q = P⁻¹ and Y = K·Q, as in Boyd, El Ghaoui, Feron and Balakrishnan, "Linear Matrix
Inequalities in System and Control Theory". It only proposes: a trial proves what it finds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array
from .._base.errors import SolverError
from .._base.exact import as_floats
from .._conic import solve
from .._geometry.frames import extents, frame, inverse_of, shape
from .._geometry.scaled import Scaled
from .._proof.dynamics.pieces import gradient_sizes, pieces
from .._proof.lyapunov import Lyapunov, Quadratic
from .._proof.proofs.inequality import linear_table
from .record import Search, Solve
from .task import Task

# The share of a typical change of V that is kept as a margin, and the room for the points.
_MARGIN, _ROOM_FOR_POINTS = 2e-4, 1.002
# One solve may stretch its frame this much. It is then solved again in its own frame.
_STRETCH, _PASSES = 30.0, 4
_PRICE_OF_POINTS = 1e3
_MOST_STATES = 20
# The gap of a solve, a Q that is as good as flat, and a radius that is only rounding.
_GAP, _FLAT, _DUST = 1e-4, 1e-7, 1e-9


class Inclusion(NamedTuple):
    """x⁺ = step·v + e, for v = (x, u, 1) and any e with this bound for every s:

    s'e ≤ Σᵢⱼ radii[i, j]·|s'directions[i]|·|terms[j]·v|.
    """

    step: Array
    directions: Sequence[Array]
    terms: Sequence[Array]
    radii: Array


class Convex:
    """The program for a task's aim, in variables that are of order one near the frame T.

    It holds the task's points if it can, and otherwise comes as near as it can. With a price, it
    finds the highest price in place of the largest volume.
    """

    def __init__(self, task: Task, T: Array, pace: float = 0.0) -> None:
        import cvxpy as cp

        (n, m), self.task, self.T = task.plant.B.shape, task, T
        self.scaled, self.W, self.pace = Scaled(task.plant, T, task.decay), inverse_of(T), pace
        self.units = block_diag(T, np.diag(self.scaled.input_unit), 1.0)
        self.Q, self.Y = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
        self.worth, self.multipliers = cp.Variable(), {}  # type: ignore[var-annotated]
        self.value, self.price = np.inf, 0.0

    def solve(
        self, vertices: Sequence[Inclusion], rows: Array
    ) -> Search[tuple[Array, Array] | None]:
        """A frame and a gain, with |row·(x, u)| ≤ 1 for each of the `rows`."""
        import cvxpy as cp

        task, Q, n = self.task, self.Q, len(self.T)
        if not all(np.isfinite(vertex.radii).all() for vertex in vertices):
            return None
        self.posed = self._constraints(vertices, rows)
        cost, rest = -cp.log_det(Q), [Q << _STRETCH**2 * np.eye(n)]
        cost = self.worth + cost / _PRICE_OF_POINTS if task.price else cost
        share = cp.Variable()
        if task.points is not None:
            cost, y = (
                cost + _PRICE_OF_POINTS * (1 - share),
                _ROOM_FOR_POINTS * task.points @ self.W.T,
            )
            rest += [share <= 1, *(Q >> share * np.outer(each, each) for each in y)]
        try:
            problem, left = (
                cp.Problem(cp.Minimize(cost), self.posed + rest),
                task.clock.left(task.record),
            )
            outcome = solve(problem, task.settings.solver or "CLARABEL", gap=_GAP, time_limit=left)
        except SolverError:
            outcome = None
        yield Solve()
        if not (outcome and outcome.has_point) or np.linalg.eigvalsh(Q.value)[0] < _FLAT:
            return None
        T = self.T @ np.linalg.cholesky(Q.value)
        self.price = task.price and task.price / max(float(self.worth.value), _FLAT)
        self.value = -np.log(self.price) if task.price else -2 * np.linalg.slogdet(T)[1]
        self.value += 0 if task.points is None else _PRICE_OF_POINTS * (1 - share.value)
        return T, self.scaled.input_unit[:, None] * self.Y.value @ np.linalg.solve(Q.value, self.W)

    def lagrangian(self, vertices: Sequence[Inclusion], rows: Array) -> float:
        """Up to a constant, the optimum for other data that are near those of the last solve."""
        pairs = zip(self.posed, self._constraints(vertices, rows))
        return -sum(float(np.sum(old.dual_value * new.expr.value)) for old, new in pairs)

    def _constraints(self, vertices: Sequence[Inclusion], rows: Array) -> list[Any]:
        import cvxpy as cp

        found, n = [c for k, each in enumerate(vertices) for c in self._fall(k, each)], len(self.T)
        for row in rows[rows.any(axis=1)] @ self.units[:-1, :-1]:
            if row[n:].any():
                edge = row[None] @ cp.vstack([self.Q, self.Y])
                found.append(cp.bmat([[np.ones((1, 1)), edge], [edge.T, self.Q]]) >> 0)
            else:
                found.append(1 - row[None, :n] @ self.Q @ row[:n, None] >> 0)
        return found

    def _fall(self, k: int, vertex: Inclusion) -> list[Any]:
        """V falls on one vertex. Its variables are ξ, with y = Q·ξ, and (x⁺ − x) / √rate."""
        import cvxpy as cp

        task, Q, rate, n = self.task, self.Q, self.scaled.rate, len(self.T)
        inner, constraints = task.floor / task.landing, []
        wide = np.eye(n + bool(inner), n)

        def closed(table: Array) -> Any:
            """A table's rows on ξ and, if something pushes the plant, on the constant."""
            linear = table[:, :-1] @ cp.vstack([Q, self.Y])
            return cp.hstack([linear, table[:, -1:] / np.sqrt(inner)]) if inner else linear

        still = np.eye(n, len(self.units)) * task.plant._time.still
        move = closed(self.W @ vertex.step @ self.units - still) / rate
        head = -(task.decay / rate + self.pace + _MARGIN) * wide @ Q @ wide.T
        head = (
            head - wide @ move - (wide @ move).T + self.pace * (np.eye(len(wide)) - wide @ wide.T)
        )
        room, sides, sizes = 0 * Q, [], []
        if len(vertex.directions):
            ways, terms = (
                [self.W @ U for U in vertex.directions],
                [D @ self.units for D in vertex.terms],
            )
            left, right = (np.array([np.linalg.norm(a) or 1.0 for a in g]) for g in (ways, terms))
            radii = vertex.radii * np.outer(left, right) / rate
            # What rounding alone leaves is for the margin to cover.
            i, j = self.multipliers.setdefault(
                (k, "used"), [np.flatnonzero(radii.max(axis) > _DUST) for axis in (1, 0)]
            )
            if len(i):
                radii = radii[np.ix_(i, j)]
                across, along = np.sqrt(radii.sum(axis=1)), np.sqrt(radii.sum(axis=0))
                alpha, beta = self.multipliers.setdefault(
                    k, (cp.Variable(len(i)), cp.Variable(len(j)))
                )
                radii = radii / np.outer(across, along)
                constraints.append(cp.diag(alpha) - radii @ cp.diag(beta) @ radii.T >> 0)
                U = np.hstack([ways[a] * size / left[a] for a, size in zip(i, across)])
                room = (
                    U
                    @ cp.diag(alpha[np.repeat(range(len(i)), [ways[a].shape[1] for a in i])])
                    @ U.T
                )
                sides.append(
                    closed(np.vstack([terms[b] * size / right[b] for b, size in zip(j, along)]))
                )
                sizes.append(beta[np.repeat(range(len(j)), [len(terms[b]) for b in j])])
        if task.price and task.objective:
            values, axes = np.linalg.eigh(
                self.units.T @ block_diag(*task.objective[:2], 0.0) @ self.units
            )
            sides.append(closed((axes * np.sqrt(values.clip(0) * task.price / rate)).T[1:]))
            sizes.append(self.worth * np.ones(len(values) - 1))
        below = np.sqrt(rate) * (move + room @ wide.T)
        M = head - wide @ room @ wide.T
        if not task.plant._is_flow:
            M = cp.bmat([[M, below.T], [below, Q - rate * room]])
        if sides:
            side = cp.vstack(sides) @ np.eye(len(wide), M.shape[0])
            M = cp.bmat([[M, side.T], [side, cp.diag(cp.hstack(sizes))]])
        return [*constraints, M >> 0]


def convex_start(
    task: Task, guess: Lyapunov, level: float
) -> Search[tuple[Lyapunov, float] | None]:
    """For a linear plant with limits or points, the best V for a linear law, and its level."""
    plant, T, found = task.plant, frame(guess.P, level), None
    n, family = plant.n, plant._family
    if not plant._is_bilinear or n > _MOST_STATES or task.law is not None:
        return None
    if any(vertex.step.floats[1:, :, 1:].any() for vertex in family.vertices):
        return None
    if task.points is None and np.isinf(task.walls).any():
        return None

    def flat(table: Array) -> Array:
        table = as_floats(table)
        return np.hstack([table[0, :, 1:], table[1:, :, 0].T, table[0, :, :1]])

    room = np.minimum(*task.walls.reshape(2, n))
    room = np.r_[np.minimum(room, task.settings.largest_growth * extents(T)), plant._input_room]
    rows = np.diag(1 / np.where(room > 0, room, np.inf))
    for pace in task.settings.paces if task.floor else [0.0]:
        for _ in range(_PASSES):
            vertices = []
            for piece in pieces(family, gradient_sizes(shape(T)), task.arrays()):
                errors = piece.perturbations
                ways = [as_floats(e.directions) * np.sqrt(as_floats(e.weights)) for e in errors]
                terms = [flat(linear_table(error.terms)) for error in errors]
                vertices.append(Inclusion(flat(piece.step.table), ways, terms, np.eye(len(ways))))
            if not (
                found := (yield from Convex(task.but(price=0.0), T, pace).solve(vertices, rows))
            ):
                break
            change, T = np.linalg.svd(inverse_of(T) @ found[0], compute_uv=False), found[0]
            if change[0] < _STRETCH / 3 and change[-1] > 3 / _STRETCH:
                break
        if found:
            P = shape(T)
            return Quadratic(P * (n / np.trace(P))), float(n / np.trace(P))
    return None
