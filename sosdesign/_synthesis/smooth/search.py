"""The stages of the search on a smooth plant, for each aim."""

import numpy as np

from ..._base.arrays import Array
from ..._base.report import numbers
from ..._geometry.cells import loop_for
from ..._geometry.frames import extents, frame, shape
from ..._geometry.regulator import default_weights, ranges, regulator
from ..._laws.rational import RationalController, soft_law
from ..._proof.cells.loop import CellLoop
from ..._proof.certificate import Arrays
from ..._proof.loop import gain_of
from ..._proof.lyapunov import Lyapunov, Quadratic
from ..methods.cells import CELLS
from ..methods.method import claim_of
from ..record import Note, Offer, Search, Stage
from ..task import Task
from ..trial import try_region
from .one_cell import one_cell
from .proposal import Proposal, Samples, holds_points, pace_of, propose, within_room

# The region stays this share inside the limits, and inside the domain of the plant's functions.
_INSIDE_LIMITS, _INSIDE_DOMAIN = 1e-6, 0.03
# The most of a limit that is given up for the path between two samples.
_MOST_BULGE = 0.1
# A proposal from one cell is tried at these shares of its radius.
_RETREATS = (1.0, 0.997, 0.99, 0.97, 0.9, 0.7)
# A proposal with no more margin than this serves as the estimate.
_NO_MARGIN = 0.02
# Under a law that levels off, K·x may reach this multiple of the limit. The input peaks at 2.
_PAST_LIMITS = 3.0
# Less margin makes a slower law, and a gain in log volume below this is not worth that.
_SLIGHT = 0.02
# A gain whose part in its input is below this share is what rounding left of a zero.
_NOISE = 1e-10
_FIRST_RADII = 0.5 ** np.arange(0, 40, 1.0)


def search_cells(task: Task) -> Search[None]:
    """A first region; then samples propose with ever less margin, for as long as cells prove it.

    If they cannot, one cell's convex program is solved, and the samples go on from there in a box
    between what is proved and what was not.
    """
    task, settings = task.but(method=CELLS), task.settings
    yield Stage("starts")
    if (start := _start(task)) is None:
        return
    room, small = _room(task, start), start
    for radius in (1.0, 0.5, 0.1) * (not task.floor):
        if (yield from _prove(task.but(points=None), small := _scaled(start, radius), task)):
            break
    if settings.iterations == 0:
        return
    stage = Stage("shape" if settings.aim == "region" else settings.aim)
    margins = settings.margins[: {"region": None, "decay": 3, "cost": 2}[settings.aim]]
    # A flow has no guard to make up for what a margin costs its law.
    margins = settings.margins if task.plant._is_flow else margins
    if _bends(task, start, 1e-6).sum() > settings.most_bends and settings.aim == "region":
        # Cutting is unlikely to finish, so it gets one try, from the best of one cell.
        yield Stage("one cell")
        if not settings.fixed and (proved := (yield from _with_one_cell(task, small, room))):
            yield stage
            yield from _ladder(task, proved, room, margins)
            return
    yield stage
    softer = yield from _softer(task, start, room)
    if softer and (yield from _ladder(task, *softer, margins[1:]))[0]:
        return
    proved, failed = yield from _ladder(task, start, room, margins)
    if failed is None and proved is not None:
        return
    if proved is None and not settings.fixed:
        yield Stage("one cell")
        proved = yield from _with_one_cell(task, small, room)
    yield stage
    proved = proved or small
    for _ in range(settings.bisections if failed and settings.aim == "region" else 0):
        assert failed is not None
        if failed.log_size - proved.log_size < 2 * settings.coarse:
            break
        between = np.sqrt(np.maximum(_extents(failed), _extents(proved)) * _extents(proved))
        box = np.where(_bends(task, failed), np.minimum(between, room), room)
        better, worse = yield from _ladder(task, proved, box, settings.margins[:1])
        if better is None and worse is None:
            break
        proved, failed = better or proved, worse or failed


def estimate(task: Task, best: Offer) -> Search[float]:
    """The log size of the best ellipsoid for a linear law that samples suggest, with any shape."""
    at = yield from suggestion(task, best)
    return -np.inf if at is None else at.log_size


def suggestion(task: Task, best: Offer | None = None) -> Search[Proposal | None]:
    """That ellipsoid itself."""
    free = task.but(method=CELLS, points=None, law=None).with_settings(fixed=None)
    key, margin = ("suggested", task.floor), task.settings.margins[-1]
    last_margin, at = task.known.get(key, (1.0, None))
    claim = best.proof.claim if best else None
    if claim and claim.law.degree == 1 and claim.V.is_quadratic and np.isfinite(claim.gamma):
        proved = Proposal(frame(claim.V.P, claim.gamma), gain_of(claim.law), task.decay)
        at = proved if at is None or at.log_size < proved.log_size else at
    if last_margin > _NO_MARGIN and (start := _start(free)) is not None:
        room = _room(free, start)
        found = yield from propose(free, at or start, room, margin, _rounds(free))
        at = found if at is None or (found and found.log_size > at.log_size) else at
    return at


def note_the_estimate(best: Offer, log_size: float) -> Search[None]:
    """Set a region beside what samples suggest."""
    if np.isfinite([log_size, best.log_size]).all():
        share = numbers(100 * np.exp(best.log_size - log_size), 3)
        yield Note(
            "estimate",
            f"The region has {share}% of the volume of the best ellipsoid that sampling suggests "
            f"for a linear law, of size {numbers(np.exp(log_size))}. That is an estimate, and not "
            "proved.",
        )


def _softer(task: Task, start: Proposal, room: Array) -> Search[tuple[Proposal, Array] | None]:
    """A law that levels off at the limits, with the room for its K·x, if samples say it pays."""
    plant, settings, limits = task.plant, task.settings, task.plant._input_room
    if not (settings.aim == "region" and settings.method == "auto" and settings.degree > 1):
        return None
    if plant.n > settings.most_states_to_soften or len(settings.margins) < 3:
        return None
    inside, margin = _inside(task, start, room), settings.margins[2]
    plain = yield from propose(task, within_room(start, inside), inside, margin, _rounds(task))
    if plain is None:
        return None
    if _is_free(task):
        task.known["suggested", task.floor] = margin, plain
    if not (binds := (limits > 0) & (_extents(plain)[plant.n :] > 0.99 * limits)).any():
        return None
    wider = room * np.r_[np.ones(plant.n), np.where(binds, _PAST_LIMITS, 1.0)]
    softness = np.where(binds, 0.25 / (room[plant.n :] + 1e-100) ** 2, 0.0)
    start = plain._replace(K=plain.K * np.where(binds, 1.5, 1.0)[:, None], softness=softness)
    inside = _inside(task, start, wider)
    found = yield from propose(task, start, inside, settings.margins[1], _rounds(task))
    return (found, wider) if found and found.log_size > plain.log_size + settings.coarse else None


def _ladder(
    task: Task, start: Proposal, room: Array, margins: tuple[float, ...]
) -> Search[tuple[Proposal | None, Proposal | None]]:
    """The last proposal that was proved, and the one that was not, as the margin falls."""
    proved, here = None, start
    for margin in margins:
        inside = _inside(task, here, room)
        if (
            found := (
                yield from propose(task, within_room(here, inside), inside, margin, _rounds(task))
            )
        ) is None:
            continue
        here = within_room(found, _inside(task, found, room))
        if len(margins) > 1 and _is_free(task) and not np.any(here.softness):
            task.known["suggested", task.floor] = margin, here
        if not holds_points(task, here):
            continue
        if task.settings.aim == "region" and proved and here.log_size < proved.log_size + _SLIGHT:
            break
        if not (yield from _prove(task, here)):
            return proved, here
        proved = here
    return proved, None


def _with_one_cell(task: Task, start: Proposal, room: Array) -> Search[Proposal | None]:
    """Prove the best of one cell. A decay is found by bisection, each from the last that held."""
    top = task.plant._time.fastest
    steps, proved, low, high = task.settings.box_steps, None, task.decay, top
    for _ in range(task.settings.bisections + 2 if task.settings.aim == "decay" else 1):
        inside = _inside(task, start, room)
        found = yield from one_cell(
            task, start, inside, lambda at, task=task: _loop(task, at), steps
        )
        for radius in _RETREATS if found else ():
            assert found is not None
            at = _scaled(within_room(found, _inside(task, found, room)), radius)
            if holds_points(task, at) and (yield from _prove(task, at)):
                proved, start, low, steps = at, at, task.decay, 1
                break
        else:
            if proved is None:
                break
            high = task.decay
        task = task.but(
            decay=(low + high) / 2
            if high < top
            else min(max(4 * low, pace_of(task)), (top + low) / 2)
        )
    return proved


def _prove(task: Task, at: Proposal, asked: Task | None = None) -> Search[bool]:
    """Try a proposal, and offer it if it holds the points that were `asked` for."""
    V, gamma = _region(task, at)
    own = (asked or task).but(law=_law(task, at), decay=at.decay, price=at.price)
    proof = (yield from try_region(own, V, gamma)).proof
    if proof is not None and gamma >= own.level_needed(V):
        yield Offer.of(proof, own)
    return proof is not None


def _region(task: Task, at: Proposal) -> tuple[Lyapunov, float]:
    """V, with a trace of n unless it was given, and its level."""
    P = shape(at.T)
    V = task.settings.fixed or Quadratic(P * (len(P) / np.trace(P)))
    return V, float(np.trace(V.P) / np.trace(P))


def _start(task: Task) -> Proposal | None:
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
    at = _scaled(
        at,
        1
        / (
            _extents(at) / np.where(limits > 0, np.fmin(limits, np.r_[x, u * np.inf]), np.inf)
        ).max(),
    )
    if task.objective is not None:
        level = np.trace(at.T.T @ found[0] @ at.T) / plant.n
        at = at._replace(price=0.1 / level)
    samples, least = Samples(task.but(floor=0.0), 0.0), []
    for radius in _FIRST_RADII:
        least.append(samples.worst(_scaled(at, radius * (1 - _INSIDE_LIMITS))))
        if least[-1] < 0 or (len(least) > 3 and least[-2] < 1e3 and least[-1] > 0.9 * least[-2]):
            break
    return _scaled(at, _FIRST_RADII[np.argmin(least)] * (1 - _INSIDE_LIMITS))


def _room(task: Task, start: Proposal) -> Array:
    """How far each state and input may go both ways: its limits, its functions' domain, or far."""
    plant, loop, reached = task.plant, _loop(task, start), _extents(start)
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


def _inside(task: Task, at: Proposal, room: Array) -> Array:
    """The room that is left once the paths between samples have theirs."""
    if not task.plant._is_sampled:
        return room
    loop, own = _loop(task, at), task.plant._own
    root, limits = loop.root[None], np.minimum(*task.walls.reshape(2, -1))[:own]
    bulge = loop.bulge(root, root[:, :own], np.zeros((1, loop.count)))[0]
    inside = room.copy()
    inside[:own] = np.fmin(room[:own], np.fmax(limits - 1.2 * bulge, limits * (1 - _MOST_BULGE)))
    return inside


def _bends(task: Task, at: Proposal, least: float = 0.01) -> Array:
    """Which states and inputs widen the plant's enclosure as they grow, by at least this share."""
    loop, bends = _loop(task, _scaled(at, 0.5)), np.zeros(len(_extents(at)), bool)
    boxes = loop.root * (1 - np.eye(loop.count + 1, loop.root.shape[0], -1) / 2)
    radii = loop.rates.on(boxes, np.zeros((loop.count + 1, loop.count)), loop.order).radius
    sizes = (radii * loop.units / loop.units[: loop.own, None]).sum(axis=(1, 2, 3))
    bends[_places(task)] = ~(sizes[1:] >= (1 - least) * sizes[0])
    return bends


def _loop(task: Task, at: Proposal) -> CellLoop:
    arrays, law = Arrays(), _law(task, at)
    claim = claim_of(task.but(price=0.0), Quadratic(shape(at.T)), 1.0, law, arrays)
    return loop_for(claim, at.T, arrays)


def _law(task: Task, at: Proposal) -> RationalController:
    sizes = np.abs(at.K) * extents(at.T)
    K = at.K * (sizes > _NOISE * sizes.max(axis=1, keepdims=True))
    return soft_law(K, at.softness, at.T, task.plant)


def _places(task: Task) -> Array:
    """Where the plant's own states and its inputs stand in (x, u)."""
    return np.r_[: task.plant._own, task.plant.n : task.plant.n + task.plant.m]


def _is_free(task: Task) -> bool:
    return task.points is None and not task.settings.fixed


def _rounds(task: Task) -> int:
    settings = task.settings
    return settings.iterations or min(settings.rounds, settings.round_work // task.plant.n**2 + 4)


def _extents(at: Proposal) -> Array:
    return extents(np.vstack([at.T, at.K @ at.T]))


def _scaled(at: Proposal, radius: float) -> Proposal:
    return at._replace(T=at.T * radius, price=at.price / radius**2)
