"""ẋ = rate(x) from many starts at once, each with a step length of its own.

A high gain makes a loop stiff, and one start may escape in finite time while the others settle. So
this is a linearly implicit method, and no start waits for another as it would in `solve_ivp`. It is
Rodas3, of Sandu and others, "Benchmarking stiff ODE solvers for atmospheric chemistry problems II".
The tests check its order against closed forms, but its numbers were not checked against the paper.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolverError

# ẋ at rows of states, which belong to the starts that the second argument numbers.
Rate = Callable[[Array, Array], Array]

# The step of the differences for the Jacobian, as a share of each state's size.
_DIFFERENCE = 1e-7
# A start has escaped once its step is this share of the span, or it has grown by this factor.
_LEAST_STEP, _GONE = 1e-14, 1e30
# The steps that may be tried in one span. A run with a budget earns so many more with each span.
_MOST_TRIES, _TRIES_PER_SPAN = 20_000, 20


class Integration:
    """Runs from rows of starts. One that has escaped is NaN from then on.

    `sizes` are typical sizes of the states, of which only the proportions count. A step's error
    stays below `tolerance` times the largest state, in those units. The last `sums` entries are
    integrals that no rate depends on, and follow the steps of the others.
    """

    def __init__(
        self, starts: Array, sizes: Array, tolerance: float, sums: int = 0, budget: float = np.inf
    ) -> None:
        self._budget = budget
        self.x = np.pad(starts, ((0, 0), (0, sums)))
        self._sizes, self._tolerance = sizes, tolerance
        self._steps, self._first = np.full(len(starts), np.inf), _lengths(starts, sizes)

    @np.errstate(all="ignore")
    def advance(self, rate: Rate, span: float) -> Array:
        """The states after a further span of time."""
        x, left = self.x.copy(), np.where(np.isfinite(self.x).all(axis=1), span, 0.0)
        self._budget += _TRIES_PER_SPAN
        for _ in range(int(min(_MOST_TRIES, self._budget))):
            self._budget -= 1
            if not (rows := np.flatnonzero(left > 0)).size:
                self.x = x
                return x
            h = np.minimum(self._steps[rows], left[rows])
            ahead, error = stiff_step(rate, x[rows], rows, h, self._sizes)
            length = np.maximum(*(_lengths(each, self._sizes) for each in (x[rows], ahead)))
            miss = _lengths(error, self._sizes) / (self._tolerance * length + 1e-300)
            miss[~np.isfinite(miss + ahead.sum(axis=1))] = np.inf
            good, wanted = miss <= 1, h * np.clip(0.9 * miss ** (-1 / 3), 0.1, 5.0)
            # A step that the end of the span cut short says nothing against a longer one.
            is_cut = good & (h == left[rows])
            self._steps[rows] = np.where(is_cut, np.maximum(wanted, self._steps[rows]), wanted)
            x[rows[good]], left[rows[good]] = ahead[good], (left[rows] - h)[good]
            far = good & (length > _GONE * np.maximum(self._first[rows], 1.0))
            gone = rows[far | (self._steps[rows] < _LEAST_STEP * span)]
            x[gone], left[gone] = np.nan, 0.0
        raise SolverError(
            "The loop changes too fast to be integrated. A law that switches needs a sampling "
            "period, so give the plant dt. Otherwise, use more steps or a shorter duration."
        )


def stiff_step(rate: Rate, x: Array, rows: Array, h: Array, sizes: Array) -> tuple[Array, Array]:
    """Each row of x after its own time h, and an estimate of the error."""
    (count, width), n, h = x.shape, len(sizes), h[:, None]
    lengths = _lengths(x, sizes)
    moves = _DIFFERENCE * np.where(lengths > 1e-290, lengths, 1.0)[:, None] * sizes
    around = x[:, None] + (np.eye(n + 1, n, -1) * moves[:, None]) @ np.eye(n, width)
    values = rate(around.reshape(-1, width), np.repeat(rows, n + 1)).reshape(count, n + 1, width)
    f, M = values[:, 0], np.eye(width) * 2 / h[..., None]
    M[..., :n] -= ((values[:, 1:] - f[:, None]) / moves[..., None]).transpose(0, 2, 1)
    # Past the step at which M is singular, a run that escapes would come back from infinity.
    is_usable = np.isfinite(M).all(axis=(1, 2)) & (np.linalg.slogdet(M)[0] > 0)
    inverse = np.full(M.shape, np.nan)
    inverse[is_usable] = np.linalg.inv(M[is_usable])

    def stage(value: Array) -> Array:
        return np.asarray((inverse @ value[..., None])[..., 0])

    def at(point: Array) -> Array:
        # A user's controller is never given what is no number.
        return rate(np.where(np.isfinite(point), point, x), rows)

    a = stage(f)
    b = stage(f + 4 * a / h)
    c = stage(at(x + 2 * a) + (a - b) / h)
    d = stage(at(x + 2 * a + c) + (a - b - 8 / 3 * c) / h)
    return x + 2 * a + c + d, d


def _lengths(x: Array, sizes: Array) -> Array:
    return np.asarray(np.abs(x[:, : len(sizes)] / sizes).max(axis=1))
