"""The search for a proof by cells: a cell that fails is halved, until all hold."""

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._conic.batch import widest
from ..._geometry.cells import tube_for
from ..._proof.cells.intervals import Estimate, Interval
from ..._proof.cells.loop import (
    CellLoop,
    Enclosure,
    Matrices,
    as_multipliers,
    coupling_matrix,
    decrease_matrix,
    holds_origin,
    multiplier_counts,
)
from ..._proof.proofs.cells import is_homogeneous, keeps_path
from ..record import Solve

# A tree has at most so many levels, and so many more for each variable.
_LEVELS, _MORE_LEVELS = 16, 5
_BATCH_ENTRIES, _FEW = 3e6, 24
# A tree is promising while this share of its last level holds, and steady at this.
_PROMISING, _STEADY = 0.2, 0.42
# It is also promising while its open cells are fewer than this share of those that were tried.
_NEARLY_DONE = 0.03
# About equilibria, this share of the vertices' spread counts as loss: some are of no true plant.
_OF_VERTICES = 0.15
# There a loss hardly falls with one cut, so a side counts against its own cut by this power.
_THINNESS = 0.05
# No multiplier is more than this many times its first value.
_LARGEST = 1e7


def grow_tree(
    claims: Sequence[tuple[CellLoop, float]], patience: float, rate: float
) -> Generator[Solve, None, tuple[dict[str, Array], int] | None]:
    """The cuts, multipliers and tubes of a proof, and which of some ever weaker claims it proves.

    Each claim has the count of tries after which the next takes over, with the cells that hold so
    far. A steady tree may take `patience` times as many, and so may a promising one under the last
    claim. V changes by about `rate` in a step.
    """
    (loop, most), which = claims[0], 0
    cells, found, tried, settled = loop.root[None], [], 0.0, 0.0
    size = sum(multiplier_counts(loop))
    batch = int(_BATCH_ENTRIES / (loop.rates.vertices * size * (2 * loop.size + 1) ** 2)) + 1
    for _ in range(_LEVELS + _MORE_LEVELS * cells.shape[1]):
        tried += cells.shape[0] / (patience if settled > _STEADY and claims[which + 1 :] else 1)
        while tried > most and which + 1 < len(claims):
            loop, most = claims[which := which + 1]
        is_promising = settled > _PROMISING or cells.shape[0] < _NEARLY_DONE * tried
        if tried > most * (patience if is_promising else 1):
            return None
        parts = []
        for start in range(0, cells.shape[0], batch):
            parts.append(_try(loop, cells[start : start + batch], rate))
            yield Solve()
        cuts, values, tubes = map(np.concatenate, zip(*parts))
        holds = cuts[:, 0] < 0
        settled = holds.mean()
        found.append((cuts, values[holds], tubes[holds]))
        if holds.all():
            arrays = dict(zip(("cuts", "multipliers", "tubes"), map(np.concatenate, zip(*found))))
            return {key: array for key, array in arrays.items() if array.size}, which
        cells = halves_of(cells[~holds], cuts[~holds, 0].astype(int), cuts[~holds, 1])
    return None


def _try(loop: CellLoop, cells: Interval, rate: float) -> tuple[Array, Array, Array]:
    """For each cell: its cut, or −1 if it holds; and its multipliers and tube."""
    box, count = loop.tightened(cells), cells.shape[0]
    cuts, tubes = np.tile([-1.0, 0.0], (count, 1)), np.zeros((count, 2, loop.own * loop.is_sampled))
    values = np.zeros((count, loop.rates.vertices, sum(multiplier_counts(loop))))
    if not (used := np.flatnonzero(~(box.low > box.high).any(axis=1))).size:
        return cuts, values, tubes
    tube, found = tube_for(loop, box := box[used])
    holds = np.isfinite(found.radii).all(axis=(1, 2, 3)) & (found.radii.max(axis=(1, 2, 3)) < 1e100)
    if loop.is_sampled:
        tubes[used], holds = (
            np.stack([tube.low, tube.high], 1),
            holds & keeps_path(loop, box, tube, found),
        )
    if holds.any():
        own = Enclosure(*(part[holds] for part in found))  # type: ignore[arg-type]
        values[used[holds]], margins = _multipliers(loop, box[holds], own, rate)
        holds[holds] = (margins > 0).all(axis=1)
    if not holds.all():
        cuts[used[~holds]] = _cuts(loop, box[~holds], cells[used[~holds]])
    return cuts, values, tubes


def _multipliers(
    loop: CellLoop, box: Interval, found: Enclosure, rate: float
) -> tuple[Array, Array]:
    """For each cell and vertex, multipliers and the margin that they leave."""
    from scipy.linalg import block_diag

    n, stack = loop.size, found.radii.shape[:2]

    def flat(array: Array) -> Array:
        return np.broadcast_to(array, stack + array.shape[-2:]).reshape(-1, 1, *array.shape[-2:])

    parts = Matrices(*(flat(each.mid) for each in loop.matrices(box, found)))
    at_rest, radii = np.repeat(is_homogeneous(loop, box), stack[1]), flat(found.radii).copy()
    radii[at_rest, ..., loop.count] = 0.0
    # Each multiplier is measured in a typical value, at which the coupling is well inside its cone.
    a, b = (
        np.sqrt((columns[:, 0] ** 2).sum(axis=1) @ np.eye(groups[-1] + 1)[groups]) + 1e-100
        for columns, groups in (
            (parts.ways, loop.direction_groups),
            (parts.terms, loop.term_groups),
        )
    )
    weights, least = 2 * radii[:, 0] * a[..., None] * b[:, None], 1e-6 * rate
    squares = (
        np.hstack([weights.sum(axis=2) + least, weights.sum(axis=1) + least])
        / np.hstack([a, b]) ** 2
    )
    sides = np.linalg.norm(parts.above[:, 0], axis=1) * np.linalg.norm(parts.below[:, 0], axis=1)
    units = np.hstack([squares, rate / (sides + 1e-200), np.full((len(a), 2), rate)])
    start, most = (
        np.where(np.arange(len(units.T)) < len(squares.T), 1.0, 0.1) + 0 * units,
        _LARGEST + 0 * units,
    )
    most[:, -1] = min(0.999 * loop.most_pace / rate, _LARGEST)
    start[:, -1] = np.minimum(0.1, most[:, -1] / 2)
    units[at_rest, len(squares.T) :], units[:, -1] = (
        0.0,
        units[:, -1] * ~at_rest * bool(loop.claim.floor),
    )
    given = as_multipliers(loop, units[:, None] * np.eye(len(units.T) + 1, len(units.T), -1))
    scale = np.where(np.arange(2 * n + 1) <= n, rate**-0.5, 1.0) * ~(
        (np.arange(2 * n + 1) == n) & at_rest[:, None]
    )
    blocks = []
    for M, s in (
        (decrease_matrix(loop, parts, given), scale),
        (coupling_matrix(radii, given), squares**-0.5),
    ):
        M[:, 1:] -= M[:, :1]
        blocks.append(M * s[:, None, :, None] * s[:, None, None])
    blocks[0][at_rest, 0, n, n] = 1.0
    if loop.directions.shape[1] < n:
        # No error reaches the rest of s, where the matrix is E, which is I but for rounding.
        spanned = np.linalg.qr(loop.W.mid @ loop.directions.mid)[0]
        basis = block_diag(np.eye(n + 1), spanned)
        blocks[0] = basis.T @ blocks[0] @ basis
    y, margins = start.copy(), np.zeros(len(start))
    # A cell that fails mostly does so at any vertex, so the others wait for the first.
    is_first = (np.arange(len(y)) % stack[1] == 0) | (len(y) < _FEW)

    def solve(own: Array) -> None:
        if own.any():
            y[own], margins[own] = widest([M[own] for M in blocks], start[own], most[own])

    solve(is_first)
    solve(~is_first & np.repeat(margins[:: stack[1]] > 0, stack[1]))
    return (y * units).reshape(*stack, -1), margins.reshape(stack)


def _cuts(loop: CellLoop, box: Interval, cells: Interval) -> Array:
    """For each box, the variable whose halving most narrows the enclosure, and where to cut it.

    The origin stays inside a cell, since only a cell about it can show a fall down to zero.
    """
    (count, width), at_origin = box.shape, holds_origin(box[:, : loop.count])
    kept = at_origin[:, None] & (np.arange(width) < loop.count)
    places = np.where(kept, np.where(box.high > -box.low, box.high, box.low) / 2, box.mid)
    share = box.radius / (loop.root.radius + 1e-300)
    tried = np.arange(width)
    if loop.rests:
        # The other parameters narrow with the equilibrium.
        tried = np.r_[: loop.count, loop.count + loop.rates.loose, width - loop.count : width]
    places, kept, share, ways = places[:, tried], kept[:, tried], share[:, tried], len(tried)
    row = np.repeat(range(count), ways)
    # Equilibria narrow from the `cells` as they were cut, and not from what that gave.
    whole = box.where(np.arange(width) < loop.count, cells)
    halves = halves_of(whole[row], np.tile(tried, count), places.ravel())
    shrunk = whole[row] * np.tile(np.where(np.eye(width)[tried], 0.5, 1.0), (count, 1))
    halves = halves.where(
        ~np.repeat(kept.ravel(), 2)[:, None], shrunk[np.arange(2 * len(row)) // 2]
    )
    is_empty = ((tight := loop.on_rests(halves)).low > tight.high).any(axis=1)
    losses = _loss(loop, halves.where(np.c_[is_empty], tight), _speed(loop, box), 2 * ways)
    losses = np.where(is_empty, 0.0, losses).reshape(count, ways, 2).mean(axis=2)
    # Among equals, and where the plant is not defined on the whole box, the widest goes first.
    thinness = (share + 1e-100) ** -_THINNESS if loop.rests else 1 - 1e-3 * share
    best = np.argmin(np.fmin(losses, 1e100) * thinness, axis=1)
    return np.c_[tried[best], places[np.arange(count), best]]


def _speed(loop: CellLoop, box: Interval) -> tuple[Array, Array]:
    """The centres, and the rows on ζ of how far a period moves a state of each box."""
    centre = np.where(holds_origin(box[:, : loop.count])[:, None], 0.0, box.mid[:, : loop.count])
    rows = loop.rates.on(box, centre, loop.order).mid.mean(axis=1)
    return centre, np.nan_to_num(rows) * (loop.claim.plant.dt if loop.is_sampled else 0.0)


def _loss(loop: CellLoop, box: Interval, speed: Any, repeats: int) -> Array:
    """About how far the enclosure of each box is from its next state, in the region's frame."""
    v, own = box[:, : loop.count], loop.own
    at_origin = holds_origin(v)[:, None]
    centre, (first, rows) = (
        np.where(at_origin, 0.0, v.mid),
        (np.repeat(a, repeats, 0) for a in speed),
    )
    moves = (rows @ box.joined([v - first, np.ones(1)])[..., None])[..., 0].hull(0.0)
    tube = box.joined([v[:, :own] + moves * (~at_origin | loop.claim.loop.is_wired), box[:, own:]])
    rates = loop.rates.on(tube, centre, loop.order)
    radii = rates.radius.max(axis=1) + _OF_VERTICES * np.ptp(rates.mid, axis=1) * bool(loop.rests)
    # About the origin the bound is homogeneous, so the cell's own size does not help.
    sizes = np.c_[
        np.where(at_origin, loop.root.size[: loop.count], (tube[:, : loop.count] - centre).size),
        np.ones(len(radii)),
    ]
    return np.einsum("i,kij,kj->k", np.linalg.norm(loop.W.mid[:, :own], axis=0), radii, sizes)


def halves_of(cells: Interval, variables: Array, places: Array) -> Interval:
    """The lower and then the upper half of each cell."""
    low, high, rows = (
        np.repeat(cells.low, 2, 0),
        np.repeat(cells.high, 2, 0),
        np.arange(len(places)),
    )
    places = np.clip(places, cells.low[rows, variables], cells.high[rows, variables])
    high[2 * rows, variables] = low[2 * rows + 1, variables] = places
    return Estimate(low, high)
