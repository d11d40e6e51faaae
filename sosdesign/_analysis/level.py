"""The largest proved level of a given V: its ceiling, and trials from just below that."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.arrays import Array
from .._base.errors import InfeasibleError, InputError, SolverError, VerificationError
from .._base.exact import rational, rational_array, to_float
from .._base.report import numbers
from .._ceiling import Ceiling, box_ceiling, find_ceiling
from .._conic.interior import INTERIOR
from .._geometry.rays import along, sphere
from .._gram.frame import magnitude
from .._poly import to_floats
from .._proof.certificate import Certificate
from .._proof.check import Proof
from .._proof.definite import is_positive_definite
from .._proof.dynamics.enclosure import arguments
from .._proof.sos.identity import Nonnegativity
from .._proof.witness import Scenario, is_witness
from .._synthesis.enclosure import enclosure_for
from .._synthesis.methods import SOS
from .._synthesis.record import Offer, Record, Search, Solve
from .._synthesis.roots import highest
from .._synthesis.settings import Settings
from .._synthesis.task import Task
from .._synthesis.trial import Trial, try_region
from ..sos._points import snapped
from .dynamics import Candidate, quadratic_part
from .frames import as_lyapunov, frame_for, round_frame, sublevel_of
from .squares import TooSlow, certificates_for, squares_for
from .system import OpenLoop

# The first level tried is this share below the ceiling, which leaves the solver a clear margin.
_BELOW_CEILING = 1e-4
# Where that fails, the search stops at this relative width, and looks this many times lower.
_TOLERANCE, _SPAN = {True: 2e-4, False: 1e-3}, 1e6
_EXTRA_DEGREES = (0, 2, 4)
# Steps past a computed root, to where the sign of the exact value has surely changed.
_PAST = (0.0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2)
# Functions are enclosed this far out, as a multiple of the region.
_ENCLOSED = 1.01


class Level(NamedTuple):
    """A proved level, the ceiling, and a certificate for each reading."""

    gamma: float
    ceiling: Ceiling
    certificates: list[Certificate]


def largest_level(
    system: OpenLoop,
    V: Sequence[fmpq_mpoly],
    solver: str | None,
    least: float,
    offer: Callable[[Proof, Level], Offer],
) -> Search[None]:
    """Prove a level of V, given in each of its readings, as near to the ceiling as can be.

    The search gives up at the level `least`, and makes an `offer` of each level that it proves.
    """
    main, record = Candidate(system.dynamics(), V[0]), Record()
    _check_definite(V, main.natural_level, solver)
    _check_near_origin(main, system.is_polynomial)
    ceiling = (_ceiling if system.is_polynomial else _enclosed_ceiling)(system, V, main)
    top, bottom = ceiling.level * (1 - _BELOW_CEILING), ceiling.level / _SPAN
    if ceiling.level == np.inf:
        top, bottom = (to_float(main.natural_level) * span for span in (_SPAN, 1 / _SPAN))
    bottom = max(bottom, least)

    @cache
    def enclosed(halvings: int) -> Task:
        return _enclosed_task(system, V[0], ceiling.level / 2**halvings, solver)

    def trial(level: float, extra: int = 0) -> Search[Trial]:
        # The level is as short as it is printed.
        gamma, margin, found = float(f"{level:.6g}"), np.nan, None
        claims = system.claims(V, gamma)
        try:
            if system.is_polynomial:
                frame = frame_for(main, main.natural_level if gamma == np.inf else rational(gamma))
                found = certificates_for(claims, frame, extra, solver)
            else:
                task = enclosed(int(np.log2(ceiling.level / gamma)))
                own = yield from try_region(task, as_lyapunov(V[0], floats=True), gamma)
                margin = own.margin
                found = [own.proof.certificate] * len(claims) if own.proof else None
            proofs = [*map(Proof, claims, found or ())]
            for proof in proofs:
                proof.check()
        except SolverError as error:
            yield Solve(error)
            return Trial(margin)
        except VerificationError:
            found, proofs = None, []
        yield Solve()
        if found:
            yield offer(proofs[0], Level(gamma, ceiling, found))
        return Trial(margin, proofs[0] if proofs else None)

    def search() -> Search[None]:
        if ceiling.level == np.inf and (yield from trial(np.inf)).proof:
            return
        if not 1e-290 < bottom < top < 1e290:
            return
        with suppress(TooSlow):
            for extra in _EXTRA_DEGREES if system.is_polynomial else [0]:
                if (yield from trial(top, extra)).proof:
                    return
                most = extra
        tolerance = _TOLERANCE[system.is_polynomial]
        low, high = np.log([bottom, top * (1 - tolerance)])
        yield from highest(lambda s, _: trial(np.exp(s), most), high, low, high, tolerance, 0.003)

    for event in search():
        record.take(event)
        yield event
    if record.best is not None:
        return
    where = "" if ceiling.state is None else f" It does not at x = {numbers(ceiling.state)}."
    raise record.breakdown or InfeasibleError(
        f"No level of V is proved: V must fall strictly all round the origin.{where} Try another V."
    )


def _enclosed_task(system: OpenLoop, V: fmpq_mpoly, level: float, solver: str | None) -> Task:
    """The task of a design whose law is zero, with the functions enclosed on V ≤ level."""
    plant, flow = system.plants[0], not system.discrete
    # In discrete time the program has twice the variables. And a fine enclosure of a function of
    # several states takes ball arithmetic too long.
    is_fine = plant.n <= (3 if flow else 1)
    is_fine &= all(len(arguments(atom)) == 1 for atom in plant._family.atoms)
    reach = sublevel_of(V, rational(level)).reach * _ENCLOSED
    enclosure = enclosure_for(plant, reach, int(is_fine))
    solver = None if solver == INTERIOR else solver
    return Task(plant, SOS, Settings(solver=solver), law=system.law, enclosure=enclosure)


def _ceiling(system: OpenLoop, V: Sequence[fmpq_mpoly], main: Candidate) -> Ceiling:
    """The lowest witness among the roots of V's fall along rays."""
    best, level = Ceiling(np.inf), main.natural_level
    # The set's shape depends on its level, so the search is redone if that was far off.
    for _ in range(3):
        frame = round_frame(main.V, level)
        for y in main.failures(frame, level)[1]:
            states = [frame.floats(y * (1 + past)) for past in _PAST]
            # Where the fall only touches zero, a simple point may be the one witness.
            states += [np.array([to_float(c) for c in x]) for x in snapped(frame, y)]
            if (found := _lowest_witness(system, V, states)).state is not None:
                best = min(best, found, key=lambda ceiling: ceiling.level)
                break
        if not 0 < best.level < np.inf or 0.25 < to_float(rational(best.level) / level) < 4:
            break
        level = rational(best.level)
    return best


def _enclosed_ceiling(system: OpenLoop, V: Sequence[fmpq_mpoly], main: Candidate) -> Ceiling:
    """The ceiling of a design whose law is zero. There is a box, so there is always one."""
    claim = replace(system.claims(V, 1.0)[0], V=as_lyapunov(V[0], floats=True))
    box = box_ceiling(replace(claim, gamma=_ceiling(system, V, main).level))
    states = [find_ceiling(replace(claim, gamma=box.level)).state, box.state]
    return _lowest_witness(system, V, [x * (1 + p) for x in states if x is not None for p in _PAST])


def _lowest_witness(system: OpenLoop, V: Sequence[fmpq_mpoly], states: list[Array]) -> Ceiling:
    """The lowest of these states that is on the box, or is a witness under every reading."""
    best, claims = Ceiling(np.inf), system.claims(V, 1.0)
    limits = np.array([claims[0].plant.u_min, claims[0].plant.u_max])
    for x in (x for x in states if np.isfinite(x).all() and x.any()):
        level = to_float(exact := max(each(*rational_array(x)) for each in V))
        by_box = bool(((x <= system.x_min) | (x >= system.x_max)).any())
        if level < best.level and (
            by_box or all(is_witness(c, x, 0 * limits[0], limits, [Scenario()]) for c in claims)
        ):
            above = level if rational(level) >= exact else np.nextafter(level, np.inf)
            best = Ceiling(float(above), x, by_box)
    return best


def _check_definite(V: Sequence[fmpq_mpoly], level: fmpq, solver: Any) -> None:
    if V[0].total_degree() == 2:
        is_definite = all(is_positive_definite(quadratic_part(each)) for each in V)
    else:
        frame = round_frame(V[0], level, turn=is_positive_definite(quadratic_part(V[0])))
        is_definite = bool(squares_for([Nonnegativity(frame(each)) for each in V], 0, solver))
    if not is_definite:
        raise InputError(
            "V is not positive definite, or not provably so: it must be a sum of squares that is "
            "positive at every x ≠ 0 and grows in every direction."
        )


def _check_near_origin(candidate: Candidate, is_polynomial: bool) -> None:
    """Raise if V is seen not to fall at states as near the origin as one likes."""
    n, frame = candidate.dynamics.n, frame_for(candidate, candidate.natural_level)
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
    if not (is_polynomial or is_positive_definite(quadratic_part(fall))):
        raise InfeasibleError(
            "With functions that are not polynomials, V's quadratic terms must fall strictly along "
            "the linearisation, since LaSalle's principle is not used. Try a V with cross terms, "
            "or leave V out."
        )
    if (lowest[: 2 * n] == 0).any():
        way = frame.floats(rays[(lowest == 0).argmax()])
        raise InfeasibleError(
            f"V does not fall on the line through {numbers(way / np.abs(way).max())}. A proof "
            "needs a strict fall, and LaSalle's principle is not used. The origin may not be "
            "asymptotically stable. If it is, try a V with cross terms, or leave V out."
        )
