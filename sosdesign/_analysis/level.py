"""The largest proved level of a given V."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from .._base.errors import InfeasibleError, InputError
from .._base.exact import to_float
from .._base.report import numbers
from .._geometry.rays import along, sphere
from .._gram.frame import magnitude
from .._poly import to_floats
from .._proof.definite import is_positive_definite
from ..sos._bisection import bisect
from ..sos._breakdowns import Breakdowns
from .ceiling import Ceiling, find_ceiling, natural_level
from .dynamics import Candidate, quadratic_part
from .proof import Attempt, Positive, frame_for, prove_everywhere
from .rays import round_frame

# The first level tried is this share below the ceiling, which leaves the solver a clear margin.
_BELOW_CEILING = 1e-4
# Where that fails, bisection stops at this relative width, and looks this many times lower.
_TOLERANCE = 5e-4
_SPAN = 1e6
_EXTRA_DEGREES = (0, 2, 4)


@dataclass(frozen=True, eq=False)
class Level:
    """A proved level, its ceiling, and the proofs of V and of its fall under each reading."""

    gamma: float
    ceiling: Ceiling
    proofs: list[tuple[Positive, Positive]]


def largest_level(readings: Sequence[Candidate], solver: str | None) -> Level:
    """Prove a level just below the ceiling, or else the highest that bisection finds."""
    main = readings[0]
    natural = natural_level(main)
    of_V = _positive_definite(readings, natural, solver)
    _check_near_origin(main, natural)
    ceiling, breakdowns = find_ceiling(readings), Breakdowns()

    def level(gamma: float, of_fall: list[Positive]) -> Level:
        return Level(gamma, ceiling, list(zip(of_V, of_fall)))

    if ceiling.level == np.inf:
        falls = [each.fall for each in readings]
        with breakdowns.tolerated():
            if proofs := prove_everywhere(falls, frame_for(main, natural), solver):
                return level(np.inf, proofs)
        top, bottom = to_float(natural) * _SPAN, to_float(natural) / _SPAN
    else:
        top, bottom = ceiling.level * (1 - _BELOW_CEILING), ceiling.level / _SPAN
    if not 1e-290 < bottom < top < 1e290:
        raise InfeasibleError(_no_level(ceiling))
    top, highest = _short(top), 0
    for extra in _EXTRA_DEGREES:
        attempt = Attempt.on_level(readings, top, extra, solver)
        if extra and not attempt.system.is_quick:
            break
        with breakdowns.tolerated():
            if proofs := attempt.prove():
                return level(top, proofs)
        highest = extra

    def prove(share: fmpq) -> Level | None:
        gamma = _short(top * to_float(share))
        with breakdowns.tolerated():
            if share < 1 and (found := Attempt.on_level(readings, gamma, highest, solver).prove()):
                return level(gamma, found)
        return None

    # Most levels lie within a few times of the ceiling, so that bracket comes first.
    start, goal = (0.25, 1.0) if prove(fmpq(1, 4)) else (bottom / top, 0.25)
    if not (best := bisect(prove, start, goal, _TOLERANCE)):
        breakdowns.reraise()
        raise InfeasibleError(_no_level(ceiling))
    return best[1]


def _short(level: float) -> float:
    return float(f"{level:.6g}")


def _no_level(ceiling: Ceiling) -> str:
    where = "" if ceiling.witness is None else f" It does not at x = {numbers(ceiling.witness)}."
    return (
        f"No level of V is proved: V must fall strictly all round the origin.{where} Try another V."
    )


def _positive_definite(readings: Sequence[Candidate], level: fmpq, solver: Any) -> list[Positive]:
    V = readings[0].V
    if any(each.V(*[0] * each.dynamics.n) != 0 for each in readings):
        raise InputError("V must be 0 at the origin. Subtract its value there.")
    frame = round_frame(V, level, turn=is_positive_definite(quadratic_part(V)))
    if not (proofs := prove_everywhere([each.V for each in readings], frame, solver)):
        raise InputError(
            "V is not positive definite, or not provably so: it must be a sum of squares that is "
            "positive at every x ≠ 0 and grows in every direction."
        )
    return proofs


def _check_near_origin(candidate: Candidate, level: fmpq) -> None:
    """Raise if V is seen not to fall at states as near the origin as one likes."""
    n, frame = candidate.dynamics.n, frame_for(candidate, level)
    fall = frame(candidate.fall)
    rays = np.vstack([np.eye(n), -np.eye(n), sphere(n, 256)])
    coefficients = along(to_floats(fall / magnitude(fall)), rays)
    lowest = coefficients[np.arange(len(rays)), (coefficients != 0).argmax(axis=1)]
    rises = not is_positive_definite(quadratic_part(fall), semi=True)
    if rises or lowest.min() < -1e-12 * np.abs(lowest).max():
        cause = "it is no Lyapunov function of this system. Leave V out, and one is searched for"
        if not candidate.dynamics.is_linearly_stable():
            cause = "the origin is unstable, or V is no Lyapunov function of this system"
        raise InfeasibleError(f"V rises at states arbitrarily near the origin: {cause}.")
    if (lowest[: 2 * n] == 0).any():
        way = frame.floats(rays[(lowest == 0).argmax()])
        raise InfeasibleError(
            f"V does not fall on the line through {numbers(way / np.abs(way).max())}. A proof "
            "needs a strict fall, and LaSalle's principle is not used. The origin may not be "
            "asymptotically stable. If it is, try a V with cross terms, or leave V out."
        )
