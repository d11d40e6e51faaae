"""One step on V: the conditions, linearised in the frame and solved in a trust region.

The frame moves from T to T·exp(D), so the region stays round, and only the plant changes: by
A·D − D·A, and likewise for the rest. A V that is not quadratic also changes within its frame. The
law and the multipliers are solved afresh together with both, which is what an alternation cannot
do, and why it stalls.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag

from ..._base.arrays import Array
from ..._base.clock import timed
from ..._conic import Outcome
from ..._geometry.rays import sphere
from ..._geometry.sublevel import Sublevel
from ..._gram import Affine
from ..._poly import Polynomial, evaluate_monomials
from ..methods.method import Program, solved
from ..record import Search
from ..task import Task

Aim = Literal["volume", "decay", "cost", "whole space"]

# The margin that a step keeps, and the price of falling short of it, in units of log volume.
MARGIN = {False: 3e-6, True: 3e-4}
_PRICE_OF_MARGIN = {False: 1e4, True: 3e2}
_PRICE_OF_POINTS = 1e2
# Many laws are equally good, but the linearisation holds only near the last one. So moving away
# from it has a price, which rises as the steps shorten.
_PRICE_OF_DRIFT, _HIGHEST_PRICE_OF_DRIFT = 0.04, 3.0
# For the other aims, volume counts just enough to keep the region from going flat.
_WORTH_OF_VOLUME = {"volume": 1.0, "decay": 1e-3, "cost": 2e-2}
# The points stay this share of the radius inside the region, as room for the final proof.
_ROOM_FOR_POINTS = {"volume": 1e-3, "decay": 1e-3, "cost": 2e-2}
_SCS_ACCURACY, _SCS_ITERATIONS = 1e-4, 1000
# V's own change is measured on the edge and on these shares of it.
_SHELLS = (0.5, 0.1)


@dataclass(frozen=True, eq=False)
class Position:
    """A region, the solution and rates that were predicted for it, and the step that led there.

    `barred` holds states that the region must leave out.
    """

    region: Sublevel
    iterate: Any
    decay: float
    price: float = 0.0
    margin: float = np.nan
    move: Array | None = None
    outcome: Outcome | None = None
    trust: float | None = None
    barred: tuple[Array, ...] = ()


def take_step(
    task: Task, here: Position, aim: Aim, trust: float, box: Array
) -> Search[Position | None]:
    """The best position within `trust` whose region's `reach` stays in the box, or None."""
    task, domain = (
        task.but(decay=here.decay, price=here.price),
        "whole" if aim == "whole space" else "region",
    )
    with timed("assembly"):
        program = task.method.program(task, here.region, domain, here.iterate)
        program.require(program.margin)
        price = min(_PRICE_OF_DRIFT / trust, _HIGHEST_PRICE_OF_DRIFT)
        program.stay_near(trust, price * (_PRICE_OF_DRIFT if aim == "whole space" else 1))
        columns = np.r_[program.D[np.triu_indices(task.plant.n)], program.reshape]
        length, growth = _measures(program, columns)
        cone = np.block([[trust, np.zeros(len(columns))], [np.zeros((len(length), 1)), length]])
        program.gram.require_norm(Affine.dense(cone, np.r_[0, columns]))
        cost = _objective(program, aim, trust, box, here.barred, columns, growth)
    # A long step is only as good as its linearisation, so it need not be solved any better.
    gap = min(1e-2 * trust**2, 2e-3) if aim in ("volume", "cost") else None
    accuracy = _SCS_ACCURACY if program.is_first_order else None
    solution = yield from solved(program, cost, accuracy, here.outcome, gap, _SCS_ITERATIONS)
    if solution is None or solution.values is None:
        return None
    values, faster = solution.values, solution.number(program.faster)
    V = here.region.V.with_parameters(here.region.V.parameters + values[program.reshape])
    region = Sublevel(here.region.T @ program.motion(solution), V)
    if not V.is_quadratic and not (np.linalg.eigvalsh(V.P)[0] > 0 and np.isfinite(region.log_size)):
        return None
    decay = here.decay + program.scaled.rate * faster * (aim == "decay")
    rates = float(np.clip(decay, 0.0, task.fastest_decay)), here.price * (1 + faster)
    margin, move = solution.number(program.margin), length @ values[columns]
    found = program.iterate(solution), *rates, margin, move, solution.outcome
    return Position(region, *found, barred=here.barred)


def _change(region: Sublevel, y: Array) -> Array:
    """How V changes at each of these states with each entry of D, and each of its coefficients."""
    (i, j), V, level = np.triu_indices(y.shape[1]), region.V, region.value(y)
    slope, twice = region.gradient(y, level), np.where(i == j, 1.0, 2.0)
    rows = [-(slope[:, i] * y[:, j] + slope[:, j] * y[:, i]) * twice / 2]
    if not V.is_quadratic:
        rows.append(y[:, i] * y[:, j] * twice)
        rows.append(
            -level[:, None] * y if V.exponents is None else evaluate_monomials(V.exponents, y)
        )
    return np.hstack(rows) / region.denominator(y)[:, None]


def _growth(region: Sublevel, y: Array) -> Array:
    """The same for the logarithm of the radius of the level set through each state."""
    rise = (region.gradient(y, region.value(y)) * y).sum(axis=1) / region.denominator(y)
    return -_change(region, y) / np.maximum(rise, 0.2 * region.value(y))[:, None]


def _measures(program: Program, columns: Array) -> tuple[Array, Array]:
    """The matrix that gives a step's length, and the row that gives its gain in log volume."""
    region, n = program.region, len(program.D)
    (i, j), count = np.triu_indices(n), n * (n + 1) // 2
    length, gain = np.diag(np.where(i == j, 1.0, 2**0.5)), (i == j).astype(float)
    if region.V.is_quadratic:
        return length, gain
    rim = region.rim(sphere(n, 64 * (n - 1) or 2))
    own = [_growth(region, share * rim)[:, count:] for share in (1, *_SHELLS)]
    # What a move of the frame can do is left to it, so the region keeps its second moments.
    for row in (rim[:, i] * rim[:, j]).T @ own[0] / len(rim):
        program.gram.require_zero(program.linear(row, program.reshape))
    weights = np.linalg.norm(rim, axis=1) ** n
    changes = np.vstack([own[0], *(rows / 3 for rows in own[1:])]) * np.sqrt(n / len(rim))
    length = block_diag(length, np.linalg.qr(changes, mode="r"))
    return length, np.r_[gain, n * weights @ own[0] / weights.sum()]


def _objective(
    program: Program, aim: Aim, trust: float, box: Array, barred: Any, columns: Array, gain: Array
) -> Polynomial:
    """The cost of a step. Its bounds are added to the program."""
    task, region, gram, faster = program.task, program.region, program.gram, program.faster
    if aim in ("decay", "cost"):
        rate = program.scaled.rate
        gram.require_nonnegative(trust * (2 if aim == "cost" else 1) - faster)
        gram.require_nonnegative(faster + min(trust, task.decay / rate if aim == "decay" else 0.5))
    else:
        gram.require_zero(faster)
    if aim == "whole space":
        gram.require_zero(program.linear(gain, columns))
        return -program.margin

    def beyond(excess: Array, slopes: Array, rim: Array) -> Polynomial:
        """The most by which any of these logarithms of a length is positive after the step."""
        most, table = gram.scalar(), np.c_[-excess, -slopes, np.ones(len(excess))]
        gram.require_nonnegative(Affine.dense(table, np.r_[0, columns, most.columns]))
        gram.require_nonnegative(most)
        if region.V.is_quadratic and not task.method.is_linear:
            # Under exp(D) a length along d gains a further |D·d across d|², which is convex.
            (i, j), n = np.triu_indices(len(program.D)), len(program.D)
            for k in np.argsort(-excess)[: 2 * n]:
                turn = (
                    np.eye(n)[i] * rim[k, j, None] + np.eye(n)[j] * (rim[k, i] * (i != j))[:, None]
                ).T
                across = np.pad(2 * (turn - np.outer(rim[k], rim[k] @ turn)), ((0, 0), (1, 1)))
                one = np.eye(1, table.shape[1])[0] * trust
                cone = np.vstack([table[k] / trust + one, table[k] / trust - one, across])
                gram.require_norm(Affine.dense(cone, np.r_[0, columns, most.columns]))
        return most

    shortfall = MARGIN[program.is_first_order] - program.margin
    gram.require_nonnegative(shortfall)
    cost = _PRICE_OF_MARGIN[program.is_first_order] * shortfall - faster
    cost -= program.linear(_WORTH_OF_VOLUME[aim] * gain, columns)
    if aim == "cost" and task.objective is not None:
        y = task.objective.starts @ region.W.T
        y = y[region.denominator(y) > 0]
        cost += program.linear(
            _change(region, y).sum(axis=0) / (region.value(y).sum() or 1), columns
        )
    if task.points is not None:
        rim = region.rim(y := task.points @ region.W.T)
        outside = np.log(np.linalg.norm(y, axis=1) / np.linalg.norm(rim, axis=1))
        near = np.argsort(-outside)[: 10 * len(box)]
        cost += _PRICE_OF_POINTS * beyond(
            outside[near] + _ROOM_FOR_POINTS[aim], -_growth(region, rim[near]), rim[near]
        )
    if barred:
        rim = region.rim(y := np.array(barred) @ region.W.T)
        inside = np.log(np.linalg.norm(rim, axis=1) / np.linalg.norm(y, axis=1))
        cost += _PRICE_OF_POINTS * beyond(inside, _growth(region, rim), rim)
    excess = np.log(region.reach / box)
    if len(near := np.flatnonzero(excess > -3)):
        rim = region.extremes[near]
        cost += 3 * _PRICE_OF_POINTS * beyond(excess[near], _growth(region, rim), rim)
    return cost
