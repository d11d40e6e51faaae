"""What simulation says of a loop: how long it takes, and from where it, or any input, converges."""

from itertools import product

import numpy as np

from ..._base.arrays import Array
from ..._geometry.rays import sphere
from .loops import ClosedLoop, Loop, WiredLoop

# A trajectory has arrived, to the eye, when V is down to this share of its start or of γ.
_ARRIVED = 1e-4
_MOST_STEPS, _WELL_INSIDE = 4000, 0.3
# A state this many times above the region's level is taken to be gone.
_GONE = 1e10
# The search over input sequences: the constant inputs that it tries, the cells that the state must
# cross before the input may change, the steps that this may take, and the passes over the grid.
_INPUTS, _CELLS, _LONGEST_HOLD, _MOST_PASSES = 25, 3, 200, 1000
# An input with no limit may be this many times as large as the controller's are on the region.
_UNLIMITED = 10


def paths(loop: Loop, starts: Array, steps: int | None) -> Array:
    """Trajectories, for so many steps or until they have all arrived. NaN follows an early end."""
    if isinstance(loop, WiredLoop):
        return loop.runs(starts, steps)
    goal = _ARRIVED * np.minimum(loop.share(starts), loop.level) if steps is None else -np.inf
    track, gone = [starts], _GONE * np.maximum(np.abs(starts), np.abs(loop.region.T).max()).max()
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS if steps is None else steps):
            going = (loop.share(track[-1]) > goal) & (np.abs(track[-1]) < gone).all(axis=1)
            if not going.any():
                break
            ahead = np.full(starts.shape, np.nan)
            ahead[going] = np.clip(loop.step(track[-1][going]), -gone, gone)
            track.append(ahead)
    return np.stack(track, axis=1)


def converges(loop: Loop, x: Array, steps: int | None) -> Array:
    """Which rows of x reach the proved region without leaving the box.

    From there on, the proof takes over.
    """
    if isinstance(loop, WiredLoop):
        return np.concatenate(
            [_settles(loop, part, steps) for part in np.array_split(x, len(x) // 2000 + 1)]
        )
    result, index = np.full(len(x), False), np.arange(len(x))
    with np.errstate(all="ignore"):
        for _ in range((_MOST_STEPS // 2 if steps is None else steps) + 1):
            share = loop.share(x)
            result[index[share <= 1]] = True
            # An offset V is infinite on a half-space, from which a state may still come back.
            near = (x @ loop.region.W.T) ** 2 @ np.ones(x.shape[1]) < _GONE
            going = (share > 1) & near & loop.in_box(x)
            if not going.all():
                x, index = x[going], index[going]
            if not len(x):
                break
            x = loop.step(x)
    return result


def _settles(loop: WiredLoop, x: Array, steps: int | None) -> Array:
    """With a memory, reaching a proved start is not enough: the run must end well inside."""
    track = loop.runs(x, steps)
    is_kept = ((track >= loop.x_min) & (track <= loop.x_max)).all(axis=(1, 2))
    return np.asarray(
        is_kept & (np.linalg.norm(track[:, -1] @ loop.region.W.T, axis=1) < _WELL_INSIDE)
    )


def recovers(loop: ClosedLoop, grid: Array, pair: list[int]) -> Array:
    """A number that is positive where some input sequence reaches the region, on an even grid.

    The grid's axes, and its last axis, hold the two states in the order of `pair`.
    This is dynamic programming: a node is worth the most that any of its moves is worth, the region
    is worth 1, and a move's end takes its worth from the four nodes around it. A move that leaves
    the grid or the box is worth nothing. The answer is the worth less one half.
    """
    from scipy.sparse import csr_array

    x, shape = grid.reshape(-1, 2)[:, pair], np.array(grid.shape[:2])
    corner, cell = grid[0, 0], (grid[-1, -1] - grid[0, 0]) / (shape - 1)
    worth, moves = (loop.share(x) <= 1) * 1.0, []
    for u in [None, *_constant_inputs(loop)]:
        end = _moved(loop, x, u, cell[pair])
        worth[loop.share(end) <= 1] = 1.0
        place = (end[:, pair] - corner) / cell
        rows = np.flatnonzero(((place > -1e-6) & (place < shape - 1 + 1e-6)).all(axis=1))
        low = np.clip(place[rows].astype(int), 0, shape - 2)
        steps = np.array(list(product((0, 1), repeat=2)))[:, None]
        weights = np.abs(1 - steps - (place[rows] - low)).prod(axis=2)
        columns = (low + steps) @ [shape[1], 1]
        moves.append(
            csr_array((weights.ravel(), (np.tile(rows, 4), columns.ravel())), (len(x),) * 2)
        )
    for _ in range(_MOST_PASSES):
        before = worth.copy()
        for move in moves:
            np.maximum(worth, move @ worth, out=worth)
        if (worth - before).max() < 1e-3:
            break
    return worth.reshape(shape) - 0.5


def _constant_inputs(loop: ClosedLoop) -> Array:
    """An even grid of admissible inputs, with the corners of their box."""
    plant, region = loop.plant, loop.region
    far = _UNLIMITED * np.abs(loop.inputs(region.rim(sphere(2, 64)) @ region.T.T)).max(axis=0)
    low, high = (np.where(np.isinf(u), np.sign(u) * far, u) for u in (plant.u_min, plant.u_max))
    if 2**plant.m > _INPUTS:
        return np.where(np.random.default_rng(0).random((_INPUTS, plant.m)) < 0.5, low, high)
    count = min(int(_INPUTS ** (1 / plant.m)), 11)
    return np.array(list(product(*np.linspace(low, high, count).T)))


def _moved(loop: ClosedLoop, x: Array, u: Array | None, cell: Array) -> Array:
    """Where a held input, or the controller, takes each node. NaN is outside the box.

    A finely sampled plant moves less than a cell in a step, and interpolation would then blur more
    than the plant moves. So the input is held until the state has crossed some cells.
    """
    end, going = np.where(loop.in_box(x)[:, None], x, np.nan), np.flatnonzero(loop.in_box(x))
    with np.errstate(all="ignore"):
        for _ in range(_LONGEST_HOLD):
            ahead = loop.step(
                end[going], None if u is None else lambda x: loop.plant._advance(x, u)
            )
            end[going] = np.where(loop.in_box(ahead)[:, None], ahead, np.nan)
            near = (np.abs(end[going] - x[going]) < _CELLS * cell).all(axis=1)
            if not (going := going[near & (loop.share(ahead) > 1)]).size:
                break
    return end
