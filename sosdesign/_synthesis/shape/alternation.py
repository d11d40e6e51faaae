"""Algorithm 1 of Vatani, Hovd and Olaru: the law and the shape, each with the other held."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError, VerificationError
from ..._geometry.frames import normalised
from ..._geometry.regulator import plain_regulator
from ..._geometry.sublevel import Sublevel
from ..._gram import Affine
from ..._laws.rational import linear_law
from ..._proof.lyapunov import Lyapunov, Quadratic
from ..level import highest_level, search_level
from ..methods.method import solved
from ..record import Offer, Record, Search, Stage, Step, aside
from ..task import Task
from ..trial import try_region

# Step 7 ends on the edge of what its law allows, so step 6 may have to retreat this far.
_RETREATS = (0.0, 1e-5, 1e-3, 3e-2)
_BISECTIONS = 8
PUBLISHED_ITERATIONS = 15


def alternate(
    task: Task,
    start: Lyapunov | None,
    iterations: int,
    *,
    nested: bool = False,
) -> Search[None]:
    """Run the algorithm, and offer each region.

    With no `start` the first region is the LQ regulator's (steps 1 and 2). A start has no law of
    its own, so its first region is the largest level that any law proves.
    """
    yield Stage("alternation")
    first = yield from _regulator_region(task) if start is None else _given_region(task, start)
    history: list[Offer] = []
    for count in range(iterations + 1):
        if first is None:
            break
        found = yield from _find_law(
            task, *first, _RETREATS[:1] if nested and history else _RETREATS
        )
        if found is None or (history and nested and not _holds(found[0], history[-1])):
            break
        history.append(offer := found[0])
        yield Step(offer)
        if offer.proof.claim.gamma >= task.level_needed(offer.proof.claim.V):
            yield offer
        if count == iterations:
            break
        first = yield from _find_shape(offer, found[1], found[2], nested)


def _given_region(task: Task, V: Lyapunov) -> Search[tuple[Lyapunov, float] | None]:
    own = task.but(points=None, record=Record())
    if (best := (yield from aside(search_level(own, V), own.record))) is None:
        return None
    if best.proof.claim.gamma >= task.level_needed(V):
        yield Offer.of(best.proof, task)
    return None if np.isinf(best.log_size) else (V, best.proof.claim.gamma)


def _regulator_region(task: Task) -> Search[tuple[Lyapunov, float] | None]:
    """Steps 1 and 2: the LQ regulator, and by bisection the level that it can be shown to hold."""
    if (regulator := plain_regulator(task.plant, task.decay)) is None:
        return None
    V, law = Quadratic(normalised(regulator[0])), linear_law(-regulator[1], task.plant)

    def holds(gamma: float) -> Search[bool]:
        return (yield from try_region(task.but(law=law), V, gamma, check=False)).margin > 0

    high = highest_level(task, V)
    for low in high / 4.0 ** np.arange(20):
        if (yield from holds(low)):
            break
    else:
        return None
    high = min(high, 4 * low)
    for _ in range(_BISECTIONS if low < high else 0):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if (yield from holds(middle)) else (low, middle)
    return V, float(low)


def _find_law(task: Task, V: Lyapunov, gamma: float, retreats: tuple[float, ...]) -> Search[Any]:
    """Step 6: a law and multipliers well inside the feasible set, with the region held."""
    for level in gamma * (1 - np.array(retreats)):
        program = task.method.program(task, Sublevel.of(V, level), "region")
        program.require(program.margin)
        solution = yield from solved(program, -program.margin, program.accuracies[-1])
        if solution is not None and solution.number(program.margin) > 0:
            try:
                return Offer.of(program.proof(solution, V, float(level)), task), program, solution
            except (VerificationError, InputError):
                continue
    return None


def _find_shape(
    offer: Offer, last: Any, found: Any, nested: bool
) -> Search[tuple[Lyapunov, float] | None]:
    """Step 7: the highest level over all P of the same trace, with the law and multipliers held."""
    task, n, region, claim = last.task, last.n, last.region, offer.proof.claim
    program = task.method.program(task, region, "region")
    gram, level, y = program.gram, program.margin, program.setting.x
    columns, upper = np.zeros((n, n), int), np.triu_indices(n)
    columns[upper] = columns.T[upper] = program.numbers_for(len(upper[0]))
    shape = np.array([[program.linear([1.0], [k]) for k in row] for row in columns], object)
    program.law, program.setting.V = last.iterate(found).law, Quadratic(shape)
    for key, form, *_ in program.conditions():
        square, multiplier = last.posed[key].blocks
        gram.require_sos(
            form - found.polynomial(multiplier.polynomial) * (level - y @ shape @ y), square.basis
        )
    inverse = region.W * np.sqrt(claim.gamma)
    gram.require_zero(np.sum(shape * (inverse @ inverse.T / np.trace(claim.V.P))) - 1)

    def require_semidefinite(matrix: Array) -> None:
        gram.require_semidefinite(
            len(matrix), Affine.of([*(matrix + 0 * level)[np.triu_indices(len(matrix))]])
        )

    require_semidefinite(shape - 1e-6 * np.eye(n))
    gram.require_nonnegative(1e3 - level)
    if nested:
        require_semidefinite(np.eye(n) * level * (1 - 1e-7) - shape)
    # The box asks for g·t'S⁻¹t ≤ 1, and 2 − g is a lower bound on 1/g.
    box = task.walls.reshape(2, n).min(axis=0) * (1 - 1e-7)
    for t in (region.T / box[:, None])[np.isfinite(box)]:
        require_semidefinite(np.block([[shape, t[:, None]], [t, np.array([2 - level])]]))
    solution = yield from solved(program, -level, program.accuracies[-1], solvable=False)
    if solution is None or solution.values is None or solution.number(level) <= 0:
        return None
    if np.linalg.eigvalsh(S := solution.values[columns])[0] <= 0:
        return None
    P = normalised(inverse.T @ S @ inverse) * (np.trace(claim.V.P) / n)
    return Quadratic(P), claim.gamma * solution.number(level)


def _holds(outer: Offer, inner: Offer) -> bool:
    T = Sublevel.of(inner.proof.claim.V, inner.proof.claim.gamma).T
    return bool(np.linalg.eigvalsh(T.T @ outer.proof.claim.V.P @ T)[-1] <= outer.proof.claim.gamma)
