"""The states of a draft's region at which V falls least, with the plant linearised at each."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._geometry.frames import extents, inverse_of
from .draft import About, Draft, rows_of

_RAYS, _CLIMBERS, _CLIMBS = 60, 8, 8
# So many are kept for each state of the loop. Those nearer than this to a worse one are dropped.
_KEPT, _SAME = 40, 0.03
_NEAR_ZERO, _INSIDE_DOMAIN = 0.05, 0.95


class Peaks(NamedTuple):
    """At y·radius in a case's region, the plant's next deviation is `ahead` + `slopes`·(v − v₀)."""

    y: Array
    case: Array
    v: Array
    ahead: Array
    slopes: Array
    excess: Array

    def take(self, which: Array) -> "Peaks":
        """Some of them."""
        return Peaks(*(part[which] for part in self))


def find_peaks(
    about: About, at: Draft, fall: float, spare: float, known: Peaks | None, seed: int
) -> Peaks:
    """Climb from seeded states and the known ones. V must fall by the share `fall`.

    What sets each plant apart from the model's linearisation is taken `spare` times too large.
    """
    scene, W, rng = about.scene, inverse_of(at.T), np.random.default_rng(seed)
    wires, cases, size, own = scene.wires, scene.cases, scene.wires.size, scene.wires.own
    memory, G, _ = rows_of(wires, at.table)
    G, kept, of_x = G[:, :size] @ at.T, W[:, own:] @ memory[:, :size] @ at.T, W[:, :own]
    noise = W[:, own:] @ memory[:, size : size + wires.noises]
    pushes, model = np.hstack([of_x @ cases.disturbance, noise]), about.slopes[0]

    def look(y: Array, case: Array) -> tuple[Peaks, Array]:
        radius = np.where(cases.home[case], 1.0, at.radius)[:, None]
        y = y * about.within_limits(y * radius, G, case)[:, None]
        v, rest = y * radius @ G.T, about.v[case]
        way = (v @ model.T @ of_x.T + y * radius @ kept.T) @ of_x
        ahead, slopes = cases.linearised(rest + v, cases.member[case], cases.parameters[case], way)
        # A complex root or logarithm has a value where the real one has none.
        ahead[np.abs(slopes).max(axis=(1, 2)) > 1e25] = np.nan
        ahead = ahead - rest[:, :own] - about.rounding[case]
        ahead, slopes = ahead + spare * (ahead - v @ model.T), slopes + spare * (slopes - model)
        after = ahead @ of_x.T + y * radius @ kept.T
        after = after + np.sign(after @ pushes) @ pushes.T
        level = np.maximum(((y * radius) ** 2).sum(axis=1), at.floor)
        ratio = (after * after).sum(axis=1) / level
        rise = np.einsum("ki,kij->kj", after @ of_x, slopes) @ G + after @ kept
        rise = np.nan_to_num(rise - ratio[:, None] * y * radius, posinf=0, neginf=0)
        excess = np.nan_to_num((ratio - 1) / fall + 1, nan=np.inf, posinf=np.inf)
        return Peaks(y, case, v, ahead, slopes, excess), rise

    # V falls slowly along few directions, so both the rays and the climb are drawn towards them.
    A = of_x @ model @ G + kept
    values, axes = np.linalg.eigh(np.eye(size) - A.T @ A)
    slow = np.sqrt(fall / (np.abs(values) + fall))
    count = _RAYS * size * min(int(np.sqrt(len(cases.home))), 4)
    y = rng.normal(size=(count, size)) * slow ** rng.choice([0, 0.5, 1], (count, 1)) @ axes.T
    y = y / extents(y)[:, None] * np.clip(rng.uniform(-0.2, 3, (count, 1)), _NEAR_ZERO, 1)
    found = [look(y, rng.integers(len(cases.home), size=count))[0]]
    found += [look(known.y, known.case)[0]] if known else []
    found = [each.take(np.argsort(-each.excess)[: _KEPT * size]) for each in found]
    best = Peaks(*(np.concatenate([p[: _CLIMBERS * size] for p in part]) for part in zip(*found)))
    (best, rise), step = look(best.y, best.case), np.full((len(best.y), 1), 0.3)
    for k in range(_CLIMBS):
        radius, metric = extents(best.y)[:, None], (axes * slow ** (2 - k % 2)) @ axes.T
        way, normal = rise @ metric, best.y @ metric
        outward = (way * best.y).sum(axis=1, keepdims=True) / (normal * best.y).sum(
            1, keepdims=True
        )
        way = way - normal * outward * ((radius > 0.9999) & (outward > 0))
        y = best.y + step * radius * way / (extents(way)[:, None] + 1e-300)
        new, slope = look(y * (np.clip(extents(y), _NEAR_ZERO, 1) / extents(y))[:, None], best.case)
        better = new.excess > best.excess
        for old, part in zip((*best, rise), (*new, slope)):
            old[better] = part[better]
        step *= np.where(better, 1.2, 0.4)[:, None]
    every = Peaks(*map(np.concatenate, zip(best, *found)))
    every = every.take(np.argsort(-every.excess))
    squares = (every.y**2).sum(axis=1)
    is_near = squares[:, None] + squares - 2 * every.y @ every.y.T < _SAME**2 * squares
    is_new = ~np.tril(is_near & (every.case[:, None] == every.case), -1).any(axis=1)
    return every.take(np.flatnonzero(is_new)[: _KEPT * size])


def room_in_domain(about: About, peaks: Peaks) -> Array:
    """How far each state and input may go, if some peaks within the limits have no next state."""
    scene, cases, width = about.scene, about.scene.cases, peaks.v.shape[1]
    v = about.v[peaks.case] + peaks.v
    is_within = ((scene.low < v) & (v < scene.high))[:, : scene.wires.own if cases.clips else None]
    lost = peaks.take(~np.isfinite(peaks.excess) & is_within.all(axis=1))
    if not len(lost.v):
        return np.full(width, np.inf)
    ways, case = (lost.v[:, None] * np.eye(width)).reshape(-1, width), np.repeat(lost.case, width)
    ahead = cases.path(about.v[case] + ways, cases.member[case], cases.parameters[case])[-1]
    is_cause = ~np.isfinite(ahead).all(axis=1).reshape(-1, width)
    if not is_cause.any():
        # None does it alone, so all give way.
        return np.asarray(_INSIDE_DOMAIN * np.abs(peaks.v).max(axis=0))
    return np.asarray(_INSIDE_DOMAIN * np.where(is_cause, np.abs(lost.v), np.inf).min(axis=0))
