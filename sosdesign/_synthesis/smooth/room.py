"""Where the search on a smooth plant starts, and how far it may go."""

import numpy as np

from ..._base.arrays import Array
from ..._geometry.cells import loop_for
from ..._geometry.frames import extents, frame, shape
from ..._geometry.regulator import default_weights, ranges, regulator
from ..._laws.rational import RationalController, soft_law
from ..._proof.cells.loop import CellLoop
from ..._proof.certificate import Arrays
from ..._proof.lyapunov import Quadratic
from ..methods.method import claim_of
from ..task import Task
from .proposal import Proposal, Samples

# The region stays this share inside the limits, and inside the domain of the plant's functions.
_INSIDE_LIMITS, _INSIDE_DOMAIN = 1e-6, 0.03
# The most of a limit that is given up for the path between two samples.
_MOST_BULGE = 0.1
# A gain whose part in its input is below this share is what rounding left of a zero.
_NOISE = 1e-10
_FIRST_RADII = 0.5 ** np.arange(0, 40, 1.0)


def first_proposal(task: Task) -> Proposal | None:
    """An LQR, or a given shape with its best gain, on the largest level that samples allow."""
    plant, given = task.plant, task.settings.fixed or task.settings.start
    weights = default_weights(plant) if task.objective is None else task.objective[:2]
    if task.objective is not None:
        # A state that costs nothing would make the region endless.
        own, size = default_weights(plant)[0], np.trace(weights[0] * ranges(plant)[0] ** 2) or 1.0
        weights = weights[0] + 1e-4 * size * own, weights[1]
    if (
        found := regulator(
            plant, *weights, min(2 * task.decay, (plant._time.fastest + task.decay) / 2)
        )
        or regulator(plant, *weights, task.decay)
    ) is None:
        return None
    X, K = found
    if given is not None:
        X, root, A = given.P, np.linalg.cholesky(given.P).T, plant._linear.A
        if plant._is_flow:
            # Where the inputs have a grip on V, they undo its drift and lower it besides.
            speed = task.scaled(X).speed
            A = A + np.linalg.solve(X, A.T @ X) + 2 * speed * np.eye(plant.n)
        K = np.linalg.lstsq(
            root @ plant._linear.B * (plant._input_room > 0), root @ A, rcond=1e-12
        )[0]
    x, u = ranges(plant)
    at = Proposal(frame(X), -K, task.decay)
    limits = np.r_[np.minimum(*task.walls.reshape(2, -1)), plant._input_room]
    at = at.scaled(
        1
        / (at.extents / np.where(limits > 0, np.fmin(limits, np.r_[x, u * np.inf]), np.inf)).max(),
    )
    if task.objective is not None:
        level = np.trace(at.T.T @ found[0] @ at.T) / plant.n
        at = at._replace(price=0.1 / level)
    samples, least = Samples(task.but(floor=0.0), 0.0), []
    for radius in _FIRST_RADII:
        least.append(samples.worst(at.scaled(radius * (1 - _INSIDE_LIMITS))))
        if least[-1] < 0 or (len(least) > 3 and least[-2] < 1e3 and least[-1] > 0.9 * least[-2]):
            break
    return at.scaled(_FIRST_RADII[np.argmin(least)] * (1 - _INSIDE_LIMITS))


def room_of(task: Task, start: Proposal) -> Array:
    """How far each state and input may go both ways: its limits, its functions' domain, or far."""
    plant, loop, reached = task.plant, loop_of(task, start), start.extents
    far = task.settings.largest_growth * np.maximum(
        reached, task.settings.coarse * np.concatenate(ranges(plant))
    )
    if task.points is not None:
        far[: plant.n] = np.maximum(far[: plant.n], 10 * np.abs(task.points).max(axis=0))
    limits = np.r_[np.minimum(*task.walls.reshape(2, -1)), plant._input_room]
    room, own = np.where(np.isfinite(limits), limits * (1 - _INSIDE_LIMITS), far), _places(task)
    low, high, each = 0 * room[own], room[own], np.eye(loop.count)
    for step in range(30):
        tried = high if not step else np.where(low > 0, np.sqrt(low * high), high / 16)
        box = loop.root.joined([loop.root.about(0.0, each * tried), loop.root[loop.count :]])
        fine = np.isfinite(loop.rates.on(box, 0 * each, loop.order).size).all(axis=(1, 2, 3))
        low, high = np.where(fine, tried, low), np.where(fine, high, tried)
        if (low >= 0.999 * high).all():
            break
    # Intervals may fail on a wide box where the plant is well defined, so its values decide.
    ends = np.vstack([np.diag(1.01 * high), np.diag(-1.01 * high)]) @ np.eye(len(room))[own]
    slopes = [
        plant._step(k * ends[:, : plant.n], k * ends[:, plant.n :]) for k in (1.0, 0.995, 0.98)
    ]
    is_smooth = np.abs(slopes[0] - slopes[1]) <= 2 * np.abs(slopes[1] - slopes[2]) + 1e-300
    is_edge = (low < room[own]) & ~is_smooth.all(axis=1).reshape(2, -1).all(axis=0)
    room[own] = np.where(is_edge, low * (1 - _INSIDE_DOMAIN), room[own])
    return room


def room_between_samples(task: Task, at: Proposal, room: Array) -> Array:
    """The room that is left once the paths between samples have theirs."""
    if not task.plant._is_sampled:
        return room
    loop, own = loop_of(task, at), task.plant._own
    root, limits = loop.root[None], np.minimum(*task.walls.reshape(2, -1))[:own]
    bulge = loop.bulge(root, root[:, :own], np.zeros((1, loop.count)))[0]
    inside = room.copy()
    inside[:own] = np.fmin(room[:own], np.fmax(limits - 1.2 * bulge, limits * (1 - _MOST_BULGE)))
    return inside


def bending(task: Task, at: Proposal, least: float = 0.01) -> Array:
    """Which states and inputs widen the plant's enclosure as they grow, by at least this share."""
    loop, bends = loop_of(task, at.scaled(0.5)), np.zeros(len(at.extents), bool)
    boxes = loop.root * (1 - np.eye(loop.count + 1, loop.root.shape[0], -1) / 2)
    radii = loop.rates.on(boxes, np.zeros((loop.count + 1, loop.count)), loop.order).radius
    sizes = (radii * loop.units / loop.units[: loop.own, None]).sum(axis=(1, 2, 3))
    bends[_places(task)] = ~(sizes[1:] >= (1 - least) * sizes[0])
    return bends


def loop_of(task: Task, at: Proposal) -> CellLoop:
    """The proposal's loop on cells."""
    arrays, law = Arrays(), law_of(task, at)
    claim = claim_of(task.but(price=0.0), Quadratic(shape(at.T)), 1.0, law, arrays)
    return loop_for(claim, at.T, arrays)


def law_of(task: Task, at: Proposal) -> RationalController:
    """The proposal's law."""
    sizes = np.abs(at.K) * extents(at.T)
    K = at.K * (sizes > _NOISE * sizes.max(axis=1, keepdims=True))
    return soft_law(K, at.softness, at.T, task.plant)


def _places(task: Task) -> Array:
    """Where the plant's own states and its inputs stand in (x, u)."""
    return np.r_[: task.plant._own, task.plant.n : task.plant.n + task.plant.m]
