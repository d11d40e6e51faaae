"""The largest invariant ellipsoid of an uncertain linear plant, which is a convex problem.

Its unknowns are Q = P⁻¹ and Y = K·Q, as in Boyd, El Ghaoui, Feron and Balakrishnan, "Linear Matrix
Inequalities in System and Control Theory". It only proposes: a trial proves what it finds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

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
# Under a floor, V's fall is traded against its height at these multiples of a typical change.
_PACES = (0.3, 0.1, 0.02)


class Inclusion(NamedTuple):
    """x⁺ = step·v + e, for v = (x, u, 1) and any e with this bound for every s:

    s'e ≤ Σᵢⱼ radii[i, j]·|s'directions[i]|·|terms[j]·v|.
    """

    step: Array
    directions: Sequence[Array]
    terms: Sequence[Array]
    radii: Array


def largest_ellipsoid(
    task: Task, vertices: Sequence[Inclusion], T: Array, rows: Array, pace: float = 0.0
) -> Search[tuple[Array, Array] | None]:
    """A frame and a gain, solved for near the frame T, with |row·(x, u)| ≤ 1 for all the `rows`.

    It holds the task's points if it can, and otherwise comes as near as it can.
    """
    import cvxpy as cp

    (n, m), scaled, W = task.plant.B.shape, Scaled(task.plant, T, task.decay), inverse_of(T)
    units = np.zeros((n + m + 1,) * 2)
    units[:n, :n], units[n:, n:] = T, np.diag(np.append(scaled.input_unit, 1.0))
    Q, Y, rate = cp.Variable((n, n), symmetric=True), cp.Variable((m, n)), scaled.rate
    QY, pace, inner = cp.vstack([Q, Y]), pace * rate, task.floor / (1 - task.decay)
    constraints, loss = [Q << _STRETCH**2 * np.eye(n)], task.decay + pace + _MARGIN * rate

    def closed(table: Array) -> Any:
        """A table's rows on y = Q·ξ and, if something pushes the plant, on the constant."""
        return cp.hstack(
            [table[:, :-1] @ QY, table[:, -1:] / np.sqrt(inner or 1)][: 1 + bool(inner)]
        )

    for step, directions, terms, radii in vertices:
        step, ways = W @ step @ units, [W @ each for each in directions]
        terms = [each @ units for each in terms]
        # In the variables ξ and x⁺ − x, with the latter in units of √rate, all is of order one.
        move = closed(step - np.eye(n, n + m + 1)) / rate
        head, room = -loss / rate * Q - move[:, :n] - move[:, :n].T, 0 * Q
        if inner:
            head = cp.bmat([[head, -move[:, n:]], [-move[:, n:].T, np.array([[pace / rate]])]])
        rest = []
        if ways:
            left, right = (np.array([np.linalg.norm(a) or 1.0 for a in g]) for g in (ways, terms))
            radii = radii * np.outer(left, right) / rate
            across, along = np.sqrt(radii.sum(axis=1) + 1e-12), np.sqrt(radii.sum(axis=0) + 1e-12)
            alpha, beta = cp.Variable(len(ways)), cp.Variable(len(terms))
            radii = radii / np.outer(across, along)
            constraints.append(cp.diag(alpha) >> radii @ cp.diag(beta) @ radii.T)
            room = sum(
                alpha[i] * (U @ U.T) * (across[i] / left[i]) ** 2 for i, U in enumerate(ways)
            )
            rest = [closed(D * along[j] / right[j]) for j, D in enumerate(terms)]
            sizes = cp.diag(beta[np.repeat(range(len(terms)), [len(D) for D in terms])])
        wide = np.eye(n + bool(inner), n)
        below = np.sqrt(rate) * (move + room @ wide.T)
        M = cp.bmat([[head - wide @ room @ wide.T, below.T], [below, Q - rate * room]])
        if rest:
            side = cp.vstack(rest) @ np.eye(len(wide), M.shape[0])
            M = cp.bmat([[M, side.T], [side, sizes]])
        constraints.append(M >> 0)
    for row in rows @ units[:-1, :-1]:
        if row[n:].any():
            edge = cp.reshape(row @ QY, (1, n), order="C")
            constraints.append(cp.bmat([[np.ones((1, 1)), edge], [edge.T, Q]]) >> 0)
        else:
            constraints.append(row[:n] @ Q @ row[:n] <= 1)
    cost = -cp.log_det(Q)
    if task.points is not None:
        share = cp.Variable((1, 1))
        cost, y = cost - _PRICE_OF_POINTS * share[0, 0], _ROOM_FOR_POINTS * task.points @ W.T
        constraints += [share <= 1, *(Q >> share[0, 0] * np.outer(each, each) for each in y)]
    try:
        problem = cp.Problem(cp.Minimize(cost), constraints)
        outcome = solve(
            problem,
            task.settings.solver or "CLARABEL",
            accuracy=1e-6,
            time_limit=task.clock.left(task.record),
        )
    except SolverError:
        return None
    yield Solve()
    if not outcome.has_point or np.linalg.eigvalsh(Q.value)[0] <= 0:
        return None
    K = scaled.input_unit[:, None] * Y.value @ np.linalg.solve(Q.value, W)
    return T @ np.linalg.cholesky(Q.value), K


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
    for pace in _PACES if task.floor else [0.0]:
        for _ in range(_PASSES):
            vertices = []
            for piece in pieces(family, gradient_sizes(shape(T)), task.arrays()):
                errors = piece.perturbations
                ways = [as_floats(e.directions) * np.sqrt(as_floats(e.weights)) for e in errors]
                terms = [flat(linear_table(error.terms)) for error in errors]
                vertices.append(Inclusion(flat(piece.step.table), ways, terms, np.eye(len(ways))))
            if not (
                found := (
                    yield from largest_ellipsoid(task, vertices, T, rows[rows.any(axis=1)], pace)
                )
            ):
                break
            change, T = np.linalg.svd(inverse_of(T) @ found[0], compute_uv=False), found[0]
            if change[0] < _STRETCH / 3 and change[-1] > 3 / _STRETCH:
                break
        if found:
            P = shape(T)
            return Quadratic(P * (n / np.trace(P))), float(n / np.trace(P))
    return None
