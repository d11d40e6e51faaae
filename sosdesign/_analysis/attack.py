"""A search for a state of a region at which V does not fall. It uses no certificate."""

import numpy as np

from .._base.arrays import Array, frozen
from .._base.exact import rational, rational_array, to_float
from .._geometry.rays import edge
from .._poly import to_floats
from .._simulation import Validation, WorstCase
from .._simulation.ellipsoid import sample_ball
from .._simulation.search import Leaders, climb
from .ceiling import natural_level
from .dynamics import Candidate
from .rays import round_frame

_BATCH = 2**13
# States are tried from this many times inside the edge, and for the whole space, as far outside.
_SPAN = 1e4
_JUDGED = 32


def attack(candidate: Candidate, gamma: float, samples: int, seed: int) -> Validation:
    """Sample the region, climb from the worst states, and judge the peaks exactly."""
    n, rng, bounded = candidate.dynamics.n, np.random.default_rng(seed), gamma < np.inf
    level = rational(gamma) if bounded else natural_level(candidate)
    frame = round_frame(candidate.V, level)
    V, fall = (to_floats(frame(p) / level) for p in (candidate.V, candidate.fall))
    least, most, tried = 1 / _SPAN, 1.0 if bounded else _SPAN, 0

    def stretched(u: Array) -> Array:
        """The unit ball's points, moved along their rays so that its edge meets the region's."""
        if not bounded:
            return u
        radii = edge(V, u / np.linalg.norm(u, axis=1, keepdims=True))
        return u * np.where(np.isfinite(radii), radii, 0).max(axis=1, keepdims=True) * (1 - 1e-12)

    def score(u: Array) -> Array:
        nonlocal tried
        tried += len(u)
        with np.errstate(all="ignore"):
            y = stretched(u)
            height = V(y)
            rise = -fall(y) / height
        return np.where(np.isfinite(rise) & ((height <= 1) | (not bounded)), rise, -1e300)

    leaders = Leaders(rng, n, least, most)
    for done in range(0, samples, _BATCH):
        u = sample_ball(rng, min(_BATCH, samples - done), n, least, most, edge=bounded)
        leaders.offer(u, score(u))
    peaks = climb(score, leaders.points, least, most, rng)[:_JUDGED]

    worst, state = None, np.zeros(n)
    for floats in frame.floats(stretched(peaks)):
        x = rational_array(floats)
        if (height := candidate.V(*x)) > 0 and (not bounded or height <= level):
            rise = -candidate.fall(*x) / height
            if worst is None or rise > worst:
                worst, state = rise, floats
    what, bound = ("V(x⁺)/V(x)", 1) if candidate.dynamics.discrete else ("(dV/dt)/V", 0)
    value = -np.inf if worst is None else to_float(worst + bound)
    case = WorstCase(what, value, bound, frozen(state), worst is None or worst < 0)
    return Validation(case, samples=tried)
