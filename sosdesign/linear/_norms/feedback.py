"""H₂ and H∞ state feedback, alone or with a pole region."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import as_number
from ..._base.errors import AccuracyWarning, InfeasibleError, InputError, SolverError
from ..._base.report import Rows
from ..._proof.linear.regions import closed_loop
from .._arguments import Plants, guarded, is_discrete, read_plants
from .._controllability import lengths, rank
from .._placement.gain_norms import size_of
from .._regions.certificate import certificate, gram
from .._regions.certified_gain import CertifiedGain, certified_fields
from .._regions.feasibility import balance, check_solver, feasible_iterate
from .._regions.geometry import movable_into
from .._regions.lmi import Iterate, improve, weighted_square
from .._regions.region import Region, as_region, stability
from .channel import PerformanceChannel
from .system_norms import h2_norm, hinf_norm

_ROUNDS = 14
# Where the least norm takes an infinite gain, this fraction of it is given up for a finite one.
_SLACK = 0.005
# A bound has converged when a step lowers it by less than this fraction.
_CONVERGED = 1e-4
# Two computations of one norm agree to this, or something has gone wrong.
_AGREEMENT = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class NormDesign(CertifiedGain):
    """A state feedback that bounds the H₂ or H∞ norm from w to z.

    It has the attributes and methods of `CertifiedGain`, whose region includes stability, and
    these.

    Attributes
    ----------
    bound : float
        The design's bound on the norm, over the whole of a polytope. It is computed in floats.
    norm : float
        The closed loop's norm computed another way, from its Gramian or its peak gain, at the
        worst vertex. It is at most `bound`.
    """

    bound: float
    norm: float
    _kind: str

    def _title(self) -> str:
        return f"{self._kind} state feedback"

    def _figures(self) -> Rows:
        return [(f"{self._kind} norm", f"{self.norm:.6g}"), ("bound", f"{self.bound:.6g}")]


def h2_feedback(
    A: Any,
    B: Any = None,
    *,
    E: Any = None,
    C: Any = None,
    D: Any = None,
    region: Region | None = None,
    discrete: bool | None = None,
    solver: str | None = None,
) -> NormDesign:
    """The u = −K x with the least H₂ norm from w to z, for ẋ = A x + B u + E w, z = C x + D u.

    For one plant with independent columns in D this is the Riccati gain, unless that has poles
    outside the region. Otherwise an LMI minimises a bound, with one Lyapunov matrix for the
    norm and the region. In continuous time, dependent columns in D make the least norm need an
    infinite gain, so 0.5% of it is then given up for the least effort.

    Parameters
    ----------
    A, B : array_like
        The plant, a polytope or a python-control system, as for `place_in_region`.
    E : array_like, optional
        n×q. The default is the identity.
    C, D : array_like, optional
        p×n and p×m. The default is z = (x, u). A system's own C and D are not used.
    region : Region, optional
        Where the poles must lie, besides being stable.
    discrete : bool, optional
        Whether the plant is x⁺ = A x + B u + E w. The default is the system's kind, or False.
    solver : str, optional
        The name of a solver that cvxpy has.

    Examples
    --------
    >>> import sosdesign as sd
    >>> sd.linear.h2_feedback([[0, 1], [0, 0]], [[0], [1]]).K.round(4)
    array([[1.    , 1.7321]])
    """
    plants, channel, region = _read("H₂", A, B, (E, C, D, None), region, discrete, solver)
    with guarded():
        if optimum := _riccati(plants, channel, region):
            return _checked(channel, *optimum)
        singular = not channel.discrete and rank(channel.D) < channel.D.shape[1]
        return _checked(channel, *_by_lmi(plants, channel, region, 0, singular * _SLACK, solver))


def hinf_feedback(
    A: Any,
    B: Any = None,
    *,
    E: Any = None,
    C: Any = None,
    D: Any = None,
    F: Any = None,
    region: Region | None = None,
    gamma: float | None = None,
    slack: float = _SLACK,
    discrete: bool | None = None,
    solver: str | None = None,
) -> NormDesign:
    """The u = −K x with a small H∞ norm from w to z = C x + D u + F w.

    The very least norm often takes an infinite gain. So a first stage finds the least bound, and
    a second gives up a little of it for the least control effort, tr(K X K').

    Parameters
    ----------
    A, B, E, C, D, region, discrete, solver
        As for `h2_feedback`.
    F : array_like, optional
        p×q. The default is zero.
    gamma : float, optional
        A bound that is good enough. The result is the least effort that meets it.
    slack : float
        Without `gamma`, the fraction by which the bound may exceed the least.

    Raises
    ------
    InfeasibleError
        If `gamma` is not reached. The message gives the least bound found.

    Examples
    --------
    >>> import sosdesign as sd
    >>> design = sd.linear.hinf_feedback([[0, 1], [0, 0]], [[0], [1]], gamma=3)
    >>> design.norm <= design.bound <= 3
    True
    """
    plants, channel, region = _read("H∞", A, B, (E, C, D, F), region, discrete, solver)
    goal = 0.0 if gamma is None else as_number(gamma, "gamma", positive=True)
    slack = as_number(slack, "slack")
    if slack < 0:
        raise InputError(f"slack must be at least 0, but is {slack:g}.")
    with guarded():
        return _checked(channel, *_by_lmi(plants, channel, region, goal, slack, solver))


def _by_lmi(
    plants: Plants,
    channel: PerformanceChannel,
    region: Region,
    goal: float,
    slack: float,
    solver: str | None,
) -> tuple[Iterate, fmpq_mat, float, bool]:
    """The design, its certificate, its bound, and whether the search for the least converged."""
    seen: list[tuple[Iterate, float]] = []

    def bound(iterate: Iterate) -> float:
        seen.append((iterate, channel.bound(iterate)))
        return seen[-1][1]

    start = channel.dominating(feasible_iterate(plants, region, solver))
    tolerance = _CONVERGED if goal else max(_CONVERGED, min(slack, _SLACK) / 10)
    iterate, converged = improve(
        start, channel.step, bound, solver, rounds=_ROUNDS, tolerance=tolerance, enough=goal
    )
    least = channel.bound(iterate)
    if goal and least > goal:
        raise InfeasibleError(
            f"No gain was found with a bound below gamma={goal:g}: the least is {least:.6g}."
        )
    if goal or (slack and least):
        level = goal or least * (1 + slack)
        # The first design that was good enough has not yet chased the last digits with gain.
        first = next(iterate for iterate, value in seen if value <= level)
        iterate = _least_effort(first, channel, level, solver)
    return iterate, gram(iterate.T), channel.bound(iterate), converged


def _least_effort(
    iterate: Iterate, channel: PerformanceChannel, level: float, solver: str | None
) -> Iterate:
    # Each input is measured by its effect, so that their units do not matter.
    weights = np.diag(lengths(np.vstack([iterate.into(B) for B in iterate.plants.B])))

    def effort(iterate: Iterate) -> float:
        within = channel.bound(iterate) <= level
        return size_of(weights @ iterate.K @ iterate.T) if within else np.inf

    def step(iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
        cost, schur = weighted_square(weights @ iterate.effort(X, Y) / effort(iterate), X)
        return cost, [schur, *channel.below(iterate, X, Y, level, 1.0)]

    return improve(iterate, step, effort, solver, rounds=_ROUNDS, tolerance=0.01)[0]


def _read(
    kind: str,
    A: Any,
    B: Any,
    matrices: tuple[Any, Any, Any, Any],
    region: Any,
    discrete: Any,
    solver: Any,
) -> tuple[Plants, PerformanceChannel, Region]:
    plants = read_plants(A, B)
    discrete = is_discrete(plants, discrete)
    channel = PerformanceChannel.read(
        kind, plants.B.shape[1], plants.B.shape[2], *matrices, discrete
    )
    check_solver(solver)
    region = stability(discrete, None if region is None else as_region(region))
    return Plants(plants.A, plants.B, discrete), channel, region


def _riccati(
    plants: Plants, channel: PerformanceChannel, region: Region
) -> tuple[Iterate, fmpq_mat, float] | None:
    """The H₂ optimum, its certificate and its norm, if it exists and lies in the region."""
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    if len(plants.A) > 1 or rank(channel.D) < channel.D.shape[1]:
        return None
    A, B = plants.single()
    movable_into(A, B, region)
    states, inputs = balance(plants, region), lengths(channel.D)
    a, b = A * states / states[:, None], B / states[:, None] / inputs
    c, d, e = channel.C * states, channel.D / inputs, channel.E / states[:, None]
    try:
        if channel.discrete:
            P = solve_discrete_are(a, b, c.T @ c, d.T @ d, s=c.T @ d)
            K = np.linalg.solve(d.T @ d + b.T @ P @ b, b.T @ P @ a + d.T @ c)
        else:
            P = solve_continuous_are(a, b, c.T @ c, d.T @ d, s=c.T @ d)
            K = np.linalg.solve(d.T @ d, b.T @ P + d.T @ c)
    except (np.linalg.LinAlgError, ValueError):
        return None
    iterate = Iterate(plants, region, K / inputs[:, None] / states, np.diag(states))
    if not np.isfinite(K).all() or (region._depth(np.linalg.eigvals(a - b @ K)) <= 0).any():
        return None
    bound, norm = float(np.sqrt(max(0, np.trace(e.T @ P @ e)))), _norm(channel, iterate)
    X = certificate(closed_loop(A, B, iterate.K), region)
    return (iterate, X, bound) if X is not None and abs(norm - bound) <= _AGREEMENT * norm else None


def _norm(channel: PerformanceChannel, iterate: Iterate) -> float:
    measure = h2_norm if channel.kind == "H₂" else hinf_norm
    rest = iterate.into(channel.E), channel.output(iterate), channel.F, channel.discrete
    return max(measure(closed, *rest) for closed in iterate.closed)


def _checked(
    channel: PerformanceChannel, iterate: Iterate, X: fmpq_mat, bound: float, converged: bool = True
) -> NormDesign:
    fields = certified_fields(iterate.plants, iterate.region, iterate.K, X)
    kind, norm = channel.kind, _norm(channel, iterate)
    if not norm <= bound * (1 + _AGREEMENT):
        raise SolverError(
            f"The closed loop's {kind} norm, {norm:.8g}, exceeds its bound {bound:.8g}."
        )
    if not converged:
        warnings.warn(
            f"The {kind} bound, {bound:.6g}, holds, but it had not settled at a gain of norm "
            f"{size_of(iterate.K):.3g}, so it may not be the least. If the least takes an infinite "
            "gain, weigh every input in D, or give a bounded region.",
            AccuracyWarning,
            stacklevel=3,
        )
    return NormDesign(**fields, bound=max(bound, norm), norm=norm, _kind=kind)
