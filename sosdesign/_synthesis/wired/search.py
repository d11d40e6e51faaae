"""The stages of the search for a wired loop: descend from a regulator, and prove what is found."""

from typing import NamedTuple

import numpy as np

from ..._base.errors import InfeasibleError
from ..._base.quasi_newton import descend
from ..._base.report import at_most
from ..._geometry.frames import extents
from ..._geometry.lqg import needs_observer
from ..._proof.check import Proof
from ..record import Note, Offer, Search, Solve, Stage
from ..task import Task
from .draft import About, Draft, Scene, rows_of
from .merit import Caution, Merit
from .peaks import find_peaks, room_in_domain
from .prove import NO_CELLS, prove
from .start import check_request, first_drafts

# One round takes at most so many steps, and ends when they gain less than this.
_STEPS, _TOLERANCE = 50, 1e-3
# A descent ends when three rounds gain less than this, and a smaller margin must gain as much.
_SLIGHT = 0.02
# The penalties reach their full price in so many rounds, from a draft that misses by this much.
_WARM_UP, _FAR_OFF = 5, 4.0
# A round is taken back if it raises the miss by this much.
_SETBACK = 2.0
_FIRST_STIFFNESS, _STIFFNESSES = 1.0, (0.2, 100.0)
# The share of each limit that is left to spare, over the margin. Moving equilibria need more.
_ROOM = {False: 0.02, True: 0.1}
_LEAST_ROOM = {False: 0.002, True: 0.012}
# The margins when cells fail at the first, and the shares of the radius that are tried after those.
_WIDER_MARGINS, _RETREATS = (0.5, 1.5), (0.8, 0.6, 0.4, 0.2, 0.05)
_CONSTRAINT_ROOMS = (0.97, 0.9, 0.75, 0.5)
# A law that clips is tried if a command reaches this share of its room, and kept for this gain.
_BINDS, _WORTH_CLIPPING = 0.95, 0.1
# Soft starts are lost if a proof keeps less than this share of a draft's radius.
_SOFT = 0.9


class _Found(NamedTuple):
    """A draft with its merit, and its worst misses of the fall of V and of any room."""

    at: Draft
    aim: float
    rise: float
    room: float
    is_good: bool
    caution: Caution

    @property
    def miss(self) -> float:
        """Both misses as one number."""
        return 2 * max(self.rise, 0.0) + 10 * max(self.room, 0.0)


def search_wired(task: Task) -> Search[None]:
    """Offer what is proved, or raise `InfeasibleError` with how near the search came."""
    check_request(task)
    plant = task.plant
    estimates = plant._own * needs_observer(plant) if task.law is None else len(task.law) - plant.m
    scene, failures = Scene(task, estimates), []
    yield Stage("starts")
    drafts = first_drafts(scene)
    is_short = bool(drafts) and scene.may_clip and About(scene, drafts[0].table).needs_clipping
    # The best start; the same under a law that clips; and the next start.
    tries = [(0, False)] * (not is_short) + [(0, True)] * scene.may_clip + [(1, is_short)]
    for k, scene.cases.clips in (each for each in tries if each[0] < len(drafts)):
        failures.append((yield from _from(scene, drafts[k])))
        if task.record.best is not None:
            break
    else:
        raise InfeasibleError(_failure(scene, failures))
    if task.settings.aim == "region" and scene.may_clip and not scene.cases.clips:
        yield from _with_clipping(scene, failures[-1][0])


def _with_clipping(scene: Scene, found: _Found) -> Search[None]:
    """Enlarge a region that the inputs' limits hold back."""
    about, wires = About(scene, found.at.table), scene.wires
    reach = extents(rows_of(wires, found.at.table)[2][:, : wires.size] @ found.at.T)
    if (reach > _BINDS * about.rooms[scene.cases.home, wires.own :].min(axis=0)).any():
        yield Stage("clipping")
        scene.cases.clips, caution = (
            True,
            found.caution._replace(margin=scene.task.settings.margins[0]),
        )
        better = yield from _descend(scene, found.at, caution)
        if better.is_good and better.aim < found.aim - _WORTH_CLIPPING:
            yield from _offer(scene, better.at, caution)


def _from(scene: Scene, start: Draft) -> Search[tuple[_Found, str]]:
    """The first margin; then smaller ones while they are proved, or wider ones until one is."""
    settings, loop = scene.task.settings, About(scene, start.table).loops(start.table)[0]
    pace = min(1 - np.abs(np.linalg.eigvals(loop)).max() ** 2, 0.5) * (not scene.moves)
    pace *= 1.0 if settings.aim == "region" else 0.3

    def caution(margin: float, soft: bool) -> Caution:
        room = max(_ROOM[scene.moves] * min(margin, 0.3), _LEAST_ROOM[scene.moves])
        return Caution(margin, room, pace, soft)

    yield Stage(settings.aim)
    # A margin is also the least that the controller converges by, unless it is given.
    first, *finer = settings.margins[: 2 if scene.task.law is None else 3]
    wishes = [(first, True), *[(first, False)] * scene.is_away, (finer[0], not scene.is_away)]
    found = _Found(start, np.inf, np.inf, np.inf, False, caution(first, True))
    for margin, soft in wishes:
        if (found := (yield from _descend(scene, found.at, caution(margin, soft)))).is_good:
            break
    else:
        return found, ""
    # Other references need many more cells, so a wider margin is better than a hard first tree.
    cause = yield from _offer(scene, found.at, found.caution, is_hasty := scene.is_away)
    is_hasty &= cause == NO_CELLS
    for scene.constraint_room in _CONSTRAINT_ROOMS if cause.startswith("Constraint") else ():
        if not (safer := (yield from _descend(scene, found.at, found.caution))).is_good:
            break
        found = safer
        if not (cause := (yield from _offer(scene, found.at, found.caution))).startswith(
            "Constraint"
        ):
            break
    for less in () if cause or scene.moves else (each for each in finer if each < margin):
        better = yield from _descend(scene, found.at, caution(less, soft))
        if not better.is_good or better.aim > found.aim - _SLIGHT:
            break
        if (yield from _offer(scene, better.at, caution(less, soft))):
            break
        found = better
    for more in _WIDER_MARGINS if cause else ():
        if not (safer := (yield from _descend(scene, found.at, caution(more, soft)))).is_good:
            cause = (yield from _offer(scene, found.at, found.caution)) if is_hasty else cause
            break
        found, margin, is_hasty = safer, more, False
        if not (cause := (yield from _offer(scene, found.at, caution(more, soft)))):
            break
    for share in _RETREATS if cause and scene.task.points is None and not scene.moves else ():
        at = found.at._replace(T=found.at.T * share, floor=found.at.floor / share**2)
        if at.floor >= 1 or not (cause := (yield from _offer(scene, at, caution(margin, soft)))):
            break
    return found, cause


def _offer(scene: Scene, at: Draft, caution: Caution, is_hasty: bool = False) -> Search[str]:
    """Prove a draft and offer it. Return why that failed, or nothing."""
    proof = yield from prove(scene, at, caution, is_hasty)
    if not isinstance(proof, Proof):
        return proof
    moves = proof.claim.moves
    if moves and scene.is_away and not (caution.soft and moves.radius > _SOFT * at.radius):
        yield Note("soft", "A start at another set point is proved only where contains says so.")
    yield Offer.of(proof, scene.task.but(objective=None), final=True)
    return ""


def _descend(scene: Scene, at: Draft, caution: Caution) -> Search[_Found]:
    """Rounds of descent, after each of which the plants are linearised anew."""
    settings, peaks, metric, stiffness = scene.task.settings, None, None, _FIRST_STIFFNESS
    seen: list[_Found] = [_Found(at, np.inf, np.inf, np.inf, False, caution)]
    for k in range(max(settings.iterations or settings.rounds, _WARM_UP + 2)):
        about = About(scene, at.table)
        if not (np.isfinite(about.slopes).all() and (about.rooms > 0).all()):
            at, stiffness = seen[-1].at, 4 * stiffness
            continue
        fall = float(caution.fall(at.decay, at.paces))
        peaks = find_peaks(about, at, fall, caution.margin / 2, peaks, k)
        if not np.isfinite(peaks.excess).all():
            # The region has left the domain of the plant's functions.
            scene.far = np.minimum(scene.far, room_in_domain(about, peaks))
            about = About(scene, at.table)
        merit = Merit(about, at, peaks, caution)
        aim, rise, room = merit.judged()
        is_good = rise < 0.6 * caution.margin / (1 + caution.margin) and room < caution.room / 2
        seen.append(
            _Found(at, aim, rise, room, is_good and bool(np.isfinite(peaks.excess).all()), caution)
        )
        is_flat = k > _WARM_UP and abs(seen[-3].aim - aim) < _SLIGHT
        now, before = (min(each.room for each in part) for part in (seen[-2:], seen[-4:-2] or seen))
        if (is_flat and is_good) or (
            k > _WARM_UP + 1 and now > max(1.5 * caution.room, 0.8 * before)
        ):
            break
        if k > 2 and seen[-1].miss > seen[-2].miss + _SETBACK:
            # The plants were held linear over too long a step. Its peaks are kept.
            at, stiffness, metric = seen[-2].at, min(4 * stiffness, _STIFFNESSES[1]), None
            continue
        is_worse = rise > max(1.5 * seen[-2].rise, caution.margin) or (is_flat and not is_good)
        stiffness = float(np.clip(stiffness * (2 if is_worse else 0.6), *_STIFFNESSES))
        # A draft that is far off is brought back gently, and one that is near is held tight.
        warm = min(2.5 ** (k - _WARM_UP) * max(_FAR_OFF / max(seen[1].miss, 1e-9), 1.0) ** 2, 1.0)
        tight = 0.2 / min(caution.margin, 0.2) * 1.3 ** max(k - 2 * _WARM_UP, 0)
        merit.stiffness, merit.weights = (
            stiffness,
            warm * tight / np.array([np.clip(rise / 10, 1.0, 100.0), 1.0]),
        )
        one = np.eye(merit.count)
        metric = 0.01 * one if metric is None or rise > 10 else metric + 1e-5 * one
        z, metric = descend(merit.with_gradient, 0 * one[0], metric, _STEPS, _TOLERANCE)
        at, metric = merit.draft(z), metric if z.any() else None
        yield Solve()
    return min((each for each in seen if each.is_good), key=lambda each: each.aim, default=seen[-1])


def _failure(scene: Scene, failures: list[tuple[_Found, str]]) -> str:
    """How near the search came, and what to try."""
    task = scene.task
    subject = (
        "No controller was found" if task.law is None else "This controller has no proved region"
    )
    if not failures:
        return f"{subject}: no regulator stabilises the linearised loop within its limits."
    found, cause = min(failures, key=lambda each: (not each[1], each[0].room + each[0].rise))
    asked = ["nearer starts"] * (task.points is not None)
    asked += ["narrower ranges or set points"] * bool(scene.moves or task.plant.uncertainty)
    asked += ["less noise"] * bool(scene.wires.noises) + ["wider limits"]
    asked += ["a shorter dt"] * (task.plant._is_sampled and cause.startswith("Constraint"))
    advice = f"Try {', or '.join(asked)}."
    if cause:
        return f"{subject}: samples suggest one, but its proof failed. {cause} {advice}"
    about, near = About(scene, found.at.table), []
    if (needed := about.needed(found.at.T)) > 1:
        near.append(f"holds the starts and steps at {at_most(100 / needed, 2)}% of their distance")
    if 0 < found.room < np.inf:
        near.append(
            f"misses a limit, a start or the room for noise by {np.ceil(100 * found.room):,.0f}%"
        )
    if found.rise > 0.05:
        near.append("lets V rise somewhere")
    return f"{subject}: the nearest region {', and '.join(near) or 'has no margin'}. {advice}"
