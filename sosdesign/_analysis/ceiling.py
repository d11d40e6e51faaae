"""The ceiling of a V: a state at which V does not fall, so that no level from there up is valid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from .._base.arrays import Array
from .._base.exact import rational, rational_array, to_float
from .._geometry.rays import along, crossings, sphere
from .._gram.frame import Frame, magnitude
from .._gram.scaling import natural_frame
from .._poly import to_floats
from .._proof.identity import Nonnegativity
from ..sos._points import snapped
from .dynamics import Candidate
from .rays import round_frame

# The best rays are improved by rounds of random turns, which shrink when they bring no gain.
_LEADERS = 8
_TURNS = 12
_ROUNDS = 30
# Steps past a computed root, to where the sign of the exact value has surely changed.
_PAST = (0.0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2)


@dataclass(frozen=True, eq=False)
class Ceiling:
    """V at a state where it does not fall, rounded up, and that state. Or inf and None."""

    level: float
    witness: Array | None


def natural_level(candidate: Candidate) -> fmpq:
    """A level of V near which the terms of its fall are alike in size."""
    return magnitude(natural_frame(Nonnegativity(candidate.fall), move=False)(candidate.V))


def find_ceiling(readings: Sequence[Candidate]) -> Ceiling:
    """The lowest state found at which V fails to fall, checked exactly under each reading."""
    main, best = readings[0], Ceiling(np.inf, None)
    level = natural_level(main)
    # The set's shape depends on its level, so the search is redone if that was far off.
    for _ in range(3):
        frame = round_frame(main.V, level)
        for y in lowest_failures(main, frame, level)[1]:
            if (found := _confirmed(readings, frame, y)).level < np.inf:
                best = min(best, found, key=lambda ceiling: ceiling.level)
                break
        if not 0 < best.level < np.inf or 0.25 < to_float(rational(best.level) / level) < 4:
            break
        level = rational(best.level)
    return best


def lowest_failures(
    candidate: Candidate, frame: Frame, level: fmpq, *, rough: bool = False
) -> tuple[Array, Array]:
    """Points y at which the fall is zero, with their values of V/level, lowest first."""
    fall = frame(candidate.fall)
    V, fall = to_floats(frame(candidate.V) / level), to_floats(fall / magnitude(fall))
    n, rng = V.n, np.random.default_rng(0)

    def lowest(rays: Array) -> tuple[Array, Array]:
        radii = crossings(along(fall, rays))
        with np.errstate(all="ignore"):
            heights = np.polynomial.polynomial.polyval(radii.T, along(V, rays).T, tensor=False).T
        heights = np.where(np.isfinite(heights), heights, np.inf)
        best = np.arange(len(rays)), heights.argmin(axis=1)
        return heights[best], radii[best]

    rays = sphere(n, 256 if rough else 2048)
    heights, radii = lowest(rays)
    chosen: list[int] = []
    for k in np.argsort(heights)[: len(rays) // 4 + 2].tolist():
        if len(chosen) < _LEADERS and all(rays[k] @ rays[j] < 0.98 for j in chosen):
            chosen.append(k)
    rays, heights, radii = rays[chosen], heights[chosen], radii[chosen]
    steps = np.full(len(rays), 0.1)
    for _ in range((_ROUNDS // 5 if rough else _ROUNDS) * (n - 1)):
        turned = rays[:, None] + steps[:, None, None] * rng.standard_normal((len(rays), _TURNS, n))
        turned /= np.linalg.norm(turned, axis=2, keepdims=True)
        new, far = (a.reshape(len(rays), _TURNS) for a in lowest(turned.reshape(-1, n)))
        best = np.arange(len(rays)), new.argmin(axis=1)
        gain = new[best] < heights
        rays[gain], heights[gain], radii[gain] = (
            turned[best][gain],
            new[best][gain],
            far[best][gain],
        )
        steps *= np.where(gain, 1.0, 0.4)
    order = [k for k in np.argsort(heights) if np.isfinite(heights[k])]
    return heights[order], rays[order] * radii[order, None]


def _confirmed(readings: Sequence[Candidate], frame: Frame, y: Array) -> Ceiling:
    """The lowest state of floats near y at which the fall is exactly ≤ 0."""
    states = [frame.floats(y * (1 + past)) for past in _PAST]
    # Where the fall only touches zero, a simple point may be the one witness.
    states += [np.array([to_float(c) for c in x]) for x in snapped(frame, y)]
    best = Ceiling(np.inf, None)
    for state in (s for s in states if np.isfinite(s).all() and s.any()):
        x = rational_array(state)
        if all(each.fall(*x) <= 0 for each in readings):
            exact = max(each.V(*x) for each in readings)
            level = to_float(exact)
            if level < best.level:
                above = level if rational(level) >= exact else np.nextafter(level, np.inf)
                best = Ceiling(float(above), state)
    return best
