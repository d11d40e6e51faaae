"""The search for a shape with which the whole space can be proved."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array
from ..._geometry.frames import normalised
from ..._geometry.regulator import balanced, growth
from ..._geometry.sublevel import Sublevel
from ..._proof.lyapunov import Lyapunov, Quadratic
from ..level import prove_whole_space, typical_level
from ..methods.method import solved
from ..record import Search
from ..task import Task
from .climb import climb
from .steps import Position

_MOST_STEPS = 30
_RESOLUTION = 0.02


def may_be_global(task: Task) -> bool:
    """False if the whole space is out of the question, by tests that need no solve.

    A box or a push rules it out. So does a mode that does not decay and that limited inputs
    move by no more than a constant, or one along whose eigenvector they do.
    """
    plant = task.plant
    if np.isfinite(task.walls).any() or task.floor or task.objective:
        return False
    if not plant._is_bilinear:
        return False
    if np.isinf(plant.u_min).any() or np.isinf(plant.u_max).any():
        return True
    A, _, N = (scaled := balanced(plant)).model
    for matrix, gains in ((A, N), (A.T, N.transpose(0, 2, 1))):
        poles, vectors = np.linalg.eig(matrix)
        untouched = np.abs(gains @ vectors).max(axis=(0, 1)) <= 1e-12 * np.abs(N).max()
        if (untouched & (growth(poles, plant) > task.contraction + 1e-9 * scaled.speed)).any():
            return False
    return True


def prove_without_search(task: Task, shapes: Sequence[Lyapunov]) -> Search[bool]:
    """Try the shapes that are known to work: Lyapunov's for a stable plant, else Riccati's.

    The open loop's own cost-to-go comes first. Lowering it is one step of policy iteration, so
    a law that lowers it well also lowers Σ|x|².
    """
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    plant, scaled = task.plant, balanced(task.plant)
    A, unit, candidates = scaled.model.A, np.diag(scaled.T), list(shapes[:2])

    def cost(Q: Array) -> Array:
        if plant._is_flow:
            return solve_continuous_lyapunov(A.T + task.decay / 2 * np.eye(plant.n), -Q)
        return solve_discrete_lyapunov(A.T / np.sqrt(task.contraction), Q, "bilinear")

    if growth(np.linalg.eigvals(A), plant).max() < task.contraction - 2e-12 * scaled.speed:
        costs = [cost(Q) / unit / unit[:, None] for Q in (np.diag(unit**2), np.eye(plant.n))]
        candidates[:0] = [Quadratic(normalised(P)) for P in costs if _is_usable(P)]
    elif plant.N.any() and np.isfinite([plant.u_min, plant.u_max]).any(axis=0).all():
        candidates = [] if task.method.is_linear else candidates[:1]
    for V in candidates:
        hopeful = task.method.is_linear or V not in shapes or np.isinf(task.ceiling(V).level)
        if hopeful and (yield from prove_whole_space(task, V)):
            return True
    return False


def search_whole_space(task: Task, V: Lyapunov) -> Search[bool]:
    """Climb the margin of the global conditions from V, and prove where it is positive."""
    region = Sublevel.of(V, typical_level(task, V))
    program = task.method.program(task, region, "whole")
    # Left free, c₀ would sink wherever the conditions fail, and hide those states from the climb.
    y, half = program.setting.x, task.settings.degree // 2
    program.gram.require_zero(program.law.denominator - program.gram.scalar() * (1 + y @ y) ** half)
    program.require(program.margin)
    if (solution := (yield from solved(program, -program.margin, program.accuracies[0]))) is None:
        return False
    start = Position(
        region, program.iterate(solution), task.decay, 0.0, solution.number(program.margin)
    )
    path = yield from climb(task, start, "whole space", task.walls, _RESOLUTION, _MOST_STEPS)
    for position in [position for position in path if position.margin > -1e-3][:-4:-1]:
        if (yield from prove_whole_space(task, position.region.in_states()[0])):
            return True
    return False


def _is_usable(P: Array) -> bool:
    unit = np.sqrt(np.abs(np.diag(P)))
    return bool(unit.all() and np.linalg.eigvalsh(P / unit / unit[:, None])[0] > 1e-13)
