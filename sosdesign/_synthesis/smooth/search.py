"""The stages of the search on a smooth plant, for each aim."""

import numpy as np

from ..._base.arrays import Array
from ..._base.report import numbers
from ..._geometry.frames import frame, shape
from ..._proof.loop import gain_of
from ..._proof.lyapunov import Lyapunov, Quadratic
from ..methods.cells import CELLS
from ..record import Note, Offer, Search, Stage
from ..task import Task
from ..trial import try_region
from .one_cell import one_cell
from .proposal import Proposal, holds_points, pace_of, propose, within_room
from .room import bending, first_proposal, law_of, room_between_samples, room_of

# A proposal from one cell is tried at these shares of its radius.
_RETREATS = (1.0, 0.997, 0.99, 0.97, 0.9, 0.7)
# A proposal with no more margin than this serves as the estimate.
_NO_MARGIN = 0.02
# Under a law that levels off, K·x may reach this multiple of the limit. The input peaks at 2.
_PAST_LIMITS = 3.0
# Less margin makes a slower law, and a gain in log volume below this is not worth that.
_SLIGHT = 0.02
# The gap in log volume that further trees are grown for, and the work on the first region's.
_WORTH_BISECTING, _FIRST_WORK = 0.15, 3e3


def search_cells(task: Task) -> Search[None]:
    """A first region; then samples propose with ever less margin, for as long as cells prove it.

    If they cannot, one cell's convex program is solved, and the samples go on from there in a box
    between what is proved and what was not.
    """
    task, settings = task.but(method=CELLS), task.settings
    yield Stage("starts")
    if (start := first_proposal(task)) is None:
        return
    room, small = room_of(task, start), start
    brief = task if settings.iterations == 0 else task.with_settings(cell_work=_FIRST_WORK)
    for radius in (1.0, 0.5, 0.1) * (not task.floor):
        if (yield from _prove(brief, small := start.scaled(radius))):
            break
    if settings.iterations == 0:
        return
    stage = Stage("shape" if settings.aim == "region" else settings.aim)
    margins = settings.margins[: {"region": None, "decay": 3, "cost": 2}[settings.aim]]
    # A flow has no guard to make up for what a margin costs its law.
    margins = settings.margins if task.plant._is_flow else margins
    if bending(task, start, 1e-6).sum() > settings.most_bends and settings.aim == "region":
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
        if failed.log_size - proved.log_size < _WORTH_BISECTING:
            break
        between = np.sqrt(np.maximum(failed.extents, proved.extents) * proved.extents)
        box = np.where(bending(task, failed), np.minimum(between, room), room)
        better, worse = yield from _ladder(task, proved, box, settings.margins[:1])
        if worse is None and (better is None or better.log_size < proved.log_size + _SLIGHT):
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
    if last_margin > _NO_MARGIN and (start := first_proposal(free)) is not None:
        room = room_of(free, start)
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
    inside, margin = room_between_samples(task, start, room), settings.margins[2]
    plain = yield from propose(task, within_room(start, inside), inside, margin, _rounds(task))
    if plain is None:
        return None
    if _is_free(task):
        task.known["suggested", task.floor] = margin, plain
    if not (binds := (limits > 0) & (plain.extents[plant.n :] > 0.99 * limits)).any():
        return None
    wider = room * np.r_[np.ones(plant.n), np.where(binds, _PAST_LIMITS, 1.0)]
    softness = np.where(binds, 0.25 / (room[plant.n :] + 1e-100) ** 2, 0.0)
    start = plain._replace(K=plain.K * np.where(binds, 1.5, 1.0)[:, None], softness=softness)
    inside = room_between_samples(task, start, wider)
    found = yield from propose(task, start, inside, settings.margins[1], _rounds(task))
    return (found, wider) if found and found.log_size > plain.log_size + settings.coarse else None


def _ladder(
    task: Task, start: Proposal, room: Array, margins: tuple[float, ...]
) -> Search[tuple[Proposal | None, Proposal | None]]:
    """The last proposal that was proved, and the one that was not, as the margin falls."""
    proved, here = None, start
    for margin in margins:
        inside = room_between_samples(task, here, room)
        if (
            found := (
                yield from propose(task, within_room(here, inside), inside, margin, _rounds(task))
            )
        ) is None:
            continue
        here = within_room(found, room_between_samples(task, found, room))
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
        inside = room_between_samples(task, start, room)
        found = yield from one_cell(task, start, inside, steps)
        for radius in _RETREATS if found else ():
            assert found is not None
            at = within_room(found, room_between_samples(task, found, room)).scaled(radius)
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


def _prove(task: Task, at: Proposal) -> Search[bool]:
    """Try a proposal, and offer it if it holds the task's points."""
    V, gamma = _region(task, at)
    own = task.but(law=law_of(task, at), decay=at.decay, price=at.price)
    proof = (yield from try_region(own, V, gamma)).proof
    if proof is not None and gamma >= own.level_needed(V):
        yield Offer.of(proof, own)
    return proof is not None


def _region(task: Task, at: Proposal) -> tuple[Lyapunov, float]:
    """V, with a trace of n unless it was given, and its level."""
    P = shape(at.T)
    V = task.settings.fixed or Quadratic(P * (len(P) / np.trace(P)))
    return V, float(np.trace(V.P) / np.trace(P))


def _is_free(task: Task) -> bool:
    return task.points is None and not task.settings.fixed


def _rounds(task: Task) -> int:
    settings = task.settings
    return settings.iterations or min(settings.rounds, settings.round_work // task.plant.n**2 + 4)
