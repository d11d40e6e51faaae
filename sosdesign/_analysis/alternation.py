"""The search for a V: a start from the linearisation, then V and its multiplier in turns.

The condition fall − s·(1 − V) is linear in s for a fixed V, and in V for a fixed s.
Nothing here is proved: each V is a proposal.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from math import prod

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.arrays import Array
from .._base.errors import SolverError
from .._base.exact import rational, rational_array, to_float
from .._geometry.rays import along, content, edge, sphere
from .._gram.bases import SignSymmetry
from .._gram.exact.rounding import identities_at
from .._gram.exact.search import find_exact
from .._gram.frame import Frame, View, magnitude
from .._gram.layout import plan
from .._gram.scaling import balanced
from .._gram.system import System
from .._poly import (
    count_monomials,
    exact_polynomial,
    exact_terms,
    exact_variables,
    monomials,
    to_floats,
)
from .._proof.sos.identity import Nonnegativity
from .._synthesis.record import Search, Solve
from .._synthesis.task import Task
from .dynamics import Candidate, Dynamics
from .frames import frame_for, round_frame, volume
from .squares import Attempt, highest_powers

# The shares of the ceiling at which a multiplier is sought, in turn.
_SHARES = (0.995, 0.97, 0.9, 0.75, 0.5, 0.25, 0.05, 1e-3)
# How far towards the new V a step may go. The whole way would leave the next multiplier no room.
_STEPS = (0.9, 0.5, 0.25, 0.1, 0.03)
# The most by which one round lowers V, as a share of it, and the share at which it gives up.
_TRUST = 0.5
_LEAST_TRUST = 0.01
# A basis this short is cheap, so its certificate gets a higher degree than it must have.
_CHEAP_BASIS = 36
# A stage ends once this many rounds together gain less than this share of the volume.
_PATIENCE = 2
_GAIN = 3e-3
# The most by which one round raises the level of a V that has no ceiling.
_GROWTH = 4.0
# V stays above this multiple of the squares in its frame, which bounds its sublevel sets.
_FLOOR = fmpq(1, 10**4)
# Under a time limit, the time of this many rounds is kept for the proof.
_ROUNDS_FOR_A_PROOF = 3
# One round cannot take a region to a wall that is this many times as far as its edge.
_FAR = 2.0
_ONE = fmpq(1)


def natural_units(dynamics: Dynamics) -> Frame:
    """Units of the states in which the terms of each equation are alike in size."""
    x = exact_variables(dynamics.n)
    rate = abs(dynamics.jacobian.det())
    speed = 1.0 if dynamics.discrete or not rate else to_float(rate) ** (1 / dynamics.n)
    # Adding xᵢ ties the unit of a state to the size of its own equation.
    sizes = [f_i.context().from_dict({m: abs(c) for m, c in f_i.terms()}) for f_i in dynamics.f]
    rows = tuple(size + x_i * rational(speed or 1.0) for size, x_i in zip(sizes, x))
    return balanced(Nonnegativity(x[0] * 0, rows), Frame.unit(dynamics.n))


def starts(dynamics: Dynamics, is_stable: bool) -> Iterator[fmpq_mpoly]:
    """Quadratic first guesses: Lyapunov's for the linearisation, or plain squares."""
    n, y = dynamics.n, exact_variables(dynamics.n)
    natural = natural_units(dynamics)
    for frame in [natural] + [Frame.unit(n)] * (natural.images != Frame.unit(n).images):
        P = np.eye(n)
        if is_stable:
            A = np.vectorize(to_float)(np.array(dynamics.within(frame).jacobian.tolist(), object))
            try:
                P = _lyapunov_matrix(A, dynamics.discrete)
            except (np.linalg.LinAlgError, ValueError):
                continue
        if np.isfinite(P).all():
            P = rational_array(P)
            yield tidy(frame.inverse(sum(y[i] * y[j] * P[i, j] for i, j in np.ndindex(n, n))))


def _lyapunov_matrix(A: Array, discrete: bool) -> Array:
    """The P whose x'Px falls by a multiple of |x|²."""
    from scipy.linalg import solve_sylvester

    Q = np.eye(len(A))
    if discrete:
        cayley = np.linalg.inv(A + Q)
        A, Q = (A - Q) @ cayley, 2 * cayley.T @ cayley
    # The Lyapunov solvers warn of an ill-conditioned solution, but this one is only a guess.
    A = A / np.abs(A).max()
    return solve_sylvester(A.T, A, -Q)


def tidy(V: fmpq_mpoly) -> fmpq_mpoly:
    """V with coefficients of 15 digits, which print as they are."""
    exponents, values = exact_terms(V)
    floats = np.clip([to_float(c) for c in values], -1e300, 1e300)
    return exact_polynomial(exponents, [Fraction(f"{value:.15g}") for value in floats])


def global_candidate(dynamics: Dynamics, degree: int, solver: str | None) -> fmpq_mpoly | None:
    """A V that falls everywhere. With no level there is no multiplier, so this is convex."""
    frame = natural_units(dynamics)
    own, y = dynamics.within(frame), exact_variables(dynamics.n)
    basis = _basis(own, degree)
    falls = {k: own.fall(m) for k, m in enumerate(basis)}
    size, last = magnitude(*falls.values()), len(basis)
    # At a degenerate origin the fall is of higher order, and a floor of squares would ask too much.
    for power in (2,) if own.is_linearly_stable() else (4, 6):
        claims = [
            Nonnegativity(y[0] * 0, parts={**dict(enumerate(basis)), last: -sum(y**2)}),
            Nonnegativity(
                y[0] * 0, parts={k: q / size for k, q in falls.items()} | {last: -sum(y**power)}
            ),
            Nonnegativity(y[0] * 0, parts={last: y[0] ** 0}),
        ]
        system = System(claims, [plan(c, c.degree) for c in claims], last + 1, solver)
        exact = find_exact(system).exact if system.is_quick else None
        if exact and exact.unknowns[last] > 0:
            return frame.inverse(sum(m * u for m, u in zip(basis, exact.unknowns)))
    return None


def improve(
    task: Task, dynamics: Dynamics, V: fmpq_mpoly, degree: int
) -> Search[list[tuple[float, fmpq_mpoly]]]:
    """Ever better V of a degree, each scaled so that V ≤ 1 looks valid, with that set's volume."""
    found: list[tuple[float, fmpq_mpoly]] = []
    solver, clock, last = task.settings.solver, task.clock, task.clock.seconds
    total, trust = _certificate_degree(dynamics, degree), _TRUST
    V = V / rational(_height(Candidate(dynamics, V), round_frame(V, _ONE)))
    # What was found before a breakdown stands.
    with suppress(SolverError):
        state = _multiplier(dynamics, V, _SHARES, total - degree, solver)
        for _ in range(task.settings.iterations or 0):
            yield Solve()
            spent, last = clock.seconds - last, clock.seconds
            if state is None or trust < _LEAST_TRUST:
                break
            if found and clock.left(task.record) < _ROUNDS_FOR_A_PROOF * spent:
                break
            V, frame, s = state
            found = found or [(volume(V, _ONE, rough=True), V)]
            own = Candidate(dynamics.within(frame), frame(V))
            try:
                goal = _reshape(own, s, total, degree, trust, solver)
            except SolverError:
                # On a stiff system the solver may stall on one step, and not on a shorter one.
                trust *= 0.7
                continue
            if goal is None:
                break
            share, better = _towards(own, goal)
            new = _multiplier(dynamics, frame.inverse(better), _SHARES[:3], total - degree, solver)
            size = volume(new[0], _ONE, rough=True) if new else 0.0
            if new is None or size <= found[-1][0]:
                trust /= 4
                continue
            state, trust = new, min(trust * (1.5 if share == _STEPS[0] else 0.5), _TRUST)
            found.append((size, new[0]))
            if len(found) > _PATIENCE and size < (1 + _GAIN) * found[-1 - _PATIENCE][0]:
                break
    return found


def _certificate_degree(dynamics: Dynamics, degree: int) -> int:
    """The least degree that holds the fall of V, or two more if that is cheap."""
    least = max(dynamics.degree(degree), degree + 2)
    least += least % 2
    return least + 2 * (count_monomials(dynamics.n, 1, least // 2 + 1) <= _CHEAP_BASIS)


def _height(candidate: Candidate, frame: Frame) -> float:
    """The level at which V seems to stop falling, or as far up as one round may go."""
    heights, _ = candidate.failures(frame, _ONE, rough=True)
    return min(heights[0], _GROWTH) if len(heights) and heights[0] > 0 else _GROWTH


def _multiplier(
    dynamics: Dynamics, V: fmpq_mpoly, shares: Sequence[float], room: int, solver: str | None
) -> tuple[fmpq_mpoly, Frame, fmpq_mpoly] | None:
    """V scaled to nearly its highest level, from about 1, with a frame and the multiplier s(y)."""
    for share in shares:
        scaled = Candidate(dynamics, tidy(V / rational(share)))
        frame, g = frame_for(scaled, _ONE), 1 - scaled.V
        powers = highest_powers(frame(scaled.V), room)
        attempt = Attempt([frame.claim(Nonnegativity(scaled.fall, (g,)))], powers, solver)
        proposal = attempt.system.widest()
        if proposal.point is not None and proposal.value > 0:
            identity = identities_at(attempt.system, rational_array(proposal.point))[0]
            s = sum((q.expansion for q in identity.squares if q.factors), V * 0)
            return scaled.V, frame, s * attempt.view.size / magnitude(frame(g))
    return None


def _reshape(
    old: Candidate, s: fmpq_mpoly, total: int, degree: int, trust: float, solver: str | None
) -> fmpq_mpoly | None:
    """A V with a larger set V ≤ 1, within a trust region. All is in the set's own frame.

    With s held, a V that touches its ceiling can hardly move. So s may change too: the product
    of the new s and 1 − V is taken to first order, as s_new·(1 − V_old) − s·(V − V_old).
    """
    dynamics, n = old.dynamics, old.dynamics.n
    y, basis = exact_variables(n), _basis(dynamics, degree)
    rim = sphere(n, 128) * edge(to_floats(old.V), sphere(n, 128))[:, :1]
    falls = {k: dynamics.fall(m) + s * m for k, m in enumerate(basis)}
    floor = old.V * rational(1 - trust) + _FLOOR * rational(trust) * sum(y**2 + y**degree)
    claims = [
        Nonnegativity(-s * old.V, (1 - old.V,), parts=falls),
        Nonnegativity(-floor, parts=dict(enumerate(basis))),
    ]
    claims += [
        Nonnegativity(-(wall**0), eq=(wall,), parts=dict(enumerate(basis)))
        for wall in dynamics.walls
        if to_floats(wall)(_FAR * rim).min() < 0
    ]
    claims = [View(claim, Frame.unit(n)).claim for claim in claims]
    layouts = [plan(claim, degree if claim.eq else total) for claim in claims]
    system = System(claims, layouts, len(basis), solver)
    proposal = system.cheapest(_shrinkage(old.V, basis))
    if proposal.point is None:
        return None
    return sum(m * rational(u) for m, u in zip(basis, proposal.point[1:]))


def _towards(old: Candidate, goal: fmpq_mpoly) -> tuple[float, fmpq_mpoly]:
    """The share of the way to `goal` whose set is largest at its own ceiling, and that V."""
    best, largest = (_STEPS[-1], old.V), 0.0
    for share in _STEPS:
        V = old.V + (goal - old.V) * rational(share)
        V /= rational(_height(Candidate(old.dynamics, V), Frame.unit(old.dynamics.n)))
        size = content(to_floats(V), 256)
        if largest < size < np.inf:
            best, largest = (share, V), size
        elif largest > content(to_floats(old.V), 256):
            break
    return best


def _shrinkage(V: fmpq_mpoly, basis: list[fmpq_mpoly]) -> Array:
    """The rate at which the volume of V ≤ 1 shrinks with each coefficient, up to a factor."""
    floats = to_floats(V)
    rays = sphere(floats.n, 512)
    radii, coefficients = edge(floats, rays)[:, 0], along(floats, rays)
    powers = np.arange(coefficients.shape[1])
    slopes = (coefficients * powers * radii[:, None] ** powers).sum(axis=1)
    weights = radii**floats.n / np.maximum(slopes, 0.1)
    rates = np.array([weights @ to_floats(m)(rays * radii[:, None]) for m in basis])
    return rates / np.abs(rates).max()


def _basis(dynamics: Dynamics, degree: int) -> list[fmpq_mpoly]:
    """The monomials of V. It keeps each change of signs that leaves the system and its box."""
    x, rows = exact_variables(dynamics.n), monomials(dynamics.n, 2, degree)
    even = [a * b for a, b in zip(x, dynamics.f)] + [prod(dynamics.walls, start=x[0] ** 0)]
    symmetry = SignSymmetry(np.vstack([exact_terms(p)[0] for p in even]))
    kept = rows[[not label for label in symmetry.classes(rows)]]
    return [exact_polynomial(row[None], [1]) for row in kept]
