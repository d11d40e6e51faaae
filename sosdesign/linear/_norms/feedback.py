"""Entry points: `h2_feedback`, `hinf_feedback` and `mixed_feedback`."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import as_number
from ..._base.errors import AccuracyWarning, InputError
from .._arguments import Plants, guarded, is_discrete, read_plants, vertex_count
from .._controllability import rank
from .._placement.gain_norms import size_of
from .._regions.certificate import as_fractions, certificate
from .._regions.certified_gain import certified_fields
from .._regions.feasibility import check_solver, movable_parts
from .._regions.lmi import Iterate
from .._regions.region import Region, as_region, stability
from .channel import H2, HINF, PerformanceChannel
from .lmi_design import gentlest, least_bound, least_h2_within, not_reached, prove_bound
from .lyapunov import NormProof, prove_norm
from .one_plant import Optimum, optimum
from .results import MixedDesign, NormDesign

# Where the least norm takes an infinite gain, this fraction of it is given up for a finite one.
_SLACK = 0.005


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

    For one plant this is the Riccati gain, unless that has poles outside the region. Otherwise an
    LMI minimises a bound, with one Lyapunov matrix for the norm and the region. In continuous
    time, dependent columns in D can make the least norm need an infinite gain, so 0.5% of it is
    then given up for a moderate one. The bound is proved in rational arithmetic.

    Parameters
    ----------
    A, B : array_like
        The plant, a polytope or a python-control system, as for `place_in_region`.
    E : array_like, optional
        n×q. The default is the identity. Like A and B, each of E, C and D may be a list with a
        matrix for each vertex of a polytope.
    C, D : array_like, optional
        p×n and p×m. The default is z = (x, u). A system's own C and D are not used.
    region : Region, optional
        Where the poles must lie, besides being stable.
    discrete : bool, optional
        Whether the plant is x⁺ = A x + B u + E w. The default is the system's kind, or False.
    solver : str, optional
        The name of a solver that cvxpy has.

    Notes
    -----
    With Aₖ = A − B K and Cₖ = C − D K, the proof of a bound γ is a matrix X ≻ 0, held in
    ``.X_bound``, for which N = Aₖ X + X Aₖ' + E E' ≺ 0 and tr(Cₖ X Cₖ') ≤ γ², or the discrete-time
    counterpart.

    The plant is balanced first, so its units do not matter. It is singular if D leaves an input
    free of cost, or a zero is on the stability boundary. A small weight is then added, which falls
    step by step, and a bound that is still falling at the end gives an `AccuracyWarning`. If D K =
    C gives a stable loop, that gain is returned. The LMIs start in the coordinates of the Riccati
    design, and also take over if its gain cannot be proved.

    Examples
    --------
    >>> import sosdesign as sd
    >>> sd.linear.h2_feedback([[0, 1], [0, 0]], [[0], [1]]).K.round(4)
    array([[1.    , 1.7321]])
    """
    plants, (channel,), region = _read(A, B, E, [(H2, C, D, None, "")], region, discrete, solver)
    with guarded():
        iterate, X, proof, settled = _design(plants, channel, region, 0, _h2_slack(channel), solver)
        return NormDesign(**_fields(iterate, X, channel, proof, settled))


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
    a second gives up a little of it for the least control effort, tr(K X K'). Both stages solve
    Riccati equations for one plant, and LMIs for a polytope or a region that holds the poles
    back. The bound is proved in rational arithmetic.

    Parameters
    ----------
    A, B, E, C, D, region, discrete, solver
        As for `h2_feedback`.
    F : array_like, optional
        p×q, or a list with one for each vertex. The default is zero.
    gamma : float, optional
        A bound that is good enough. The result is the least effort that meets it.
    slack : float
        Without `gamma`, the fraction by which the bound may exceed the least.

    Raises
    ------
    InfeasibleError
        If `gamma` is not reached. The message gives the least bound found.

    Notes
    -----
    The method and the letters are those of `h2_feedback`, with bisection on γ. The proof is an X ≻
    0 for which the symmetric block matrix with the diagonal N and F F' − γ² I, and with Cₖ X + F E'
    below it, is negative definite, or the discrete-time counterpart.

    Examples
    --------
    >>> import sosdesign as sd
    >>> design = sd.linear.hinf_feedback([[0, 1], [0, 0]], [[0], [1]], gamma=3)
    >>> design.norm <= design.bound <= 3
    True
    """
    plants, (channel,), region = _read(A, B, E, [(HINF, C, D, F, "")], region, discrete, solver)
    goal = 0.0 if gamma is None else as_number(gamma, "gamma", positive=True)
    slack = as_number(slack, "slack")
    if slack < 0:
        raise InputError(f"slack must be at least 0, but is {slack:g}.")
    with guarded():
        iterate, X, proof, settled = _design(plants, channel, region, goal, slack, solver)
        return NormDesign(**_fields(iterate, X, channel, proof, settled))


def mixed_feedback(
    A: Any,
    B: Any = None,
    *,
    gamma: float,
    E: Any = None,
    C: Any = None,
    D: Any = None,
    C_inf: Any = None,
    D_inf: Any = None,
    F_inf: Any = None,
    region: Region | None = None,
    discrete: bool | None = None,
    solver: str | None = None,
) -> MixedDesign:
    """The u = −K x with a small H₂ norm to one output, and an H∞ norm within `gamma` to another.

    This is the mixed design of Chilali and Gahinet, "H∞ design with pole placement constraints: an
    LMI approach". One Lyapunov matrix serves both norms and the region, and the result has the
    least H₂ bound that such a matrix proves. If the H₂ optimum of one plant meets the other
    demands already, it is returned.

    Parameters
    ----------
    A, B, E, region, discrete, solver
        As for `h2_feedback`. The same disturbance drives both outputs.
    gamma : float
        The bound on the H∞ norm.
    C, D : array_like, optional
        The output z = C x + D u whose H₂ norm is minimised. The default is z = (x, u).
    C_inf, D_inf, F_inf : array_like, optional
        The output C_inf x + D_inf u + F_inf w whose H∞ norm is bounded. The default is (x, u).

    Raises
    ------
    InfeasibleError
        If `gamma` is not reached. The message gives the least bound found.

    Examples
    --------
    >>> import sosdesign as sd
    >>> design = sd.linear.mixed_feedback(-1, 1, gamma=0.25, C_inf=1, D_inf=0)
    >>> design.hinf_norm <= design.hinf_bound <= 0.25, round(design.K.item())
    (True, 3)
    """
    outputs = [(H2, C, D, None, ""), (HINF, C_inf, D_inf, F_inf, "_inf")]
    plants, (h2, hinf), region = _read(A, B, E, outputs, region, discrete, solver)
    goal = as_number(gamma, "gamma", positive=True)
    with guarded():
        best, X = _by_riccati(plants, h2, region, 0, _h2_slack(h2))
        peak = prove_norm(best.iterate, hinf) if best and X is not None else None
        if best and peak and peak.bound <= goal:
            iterate, proof, settled = best
        else:
            seed, _ = _by_riccati(plants, hinf, region, goal, 0)
            seen, _ = least_bound(plants, hinf, region, seed and seed.iterate, goal, solver)
            start = min(seen, key=lambda pair: pair[1])[0]
            iterate, settled = least_h2_within(start, h2, hinf, goal, solver)
            proof, peak = prove_bound(iterate, h2), prove_bound(iterate, hinf, goal)
            X = proof.X
        return MixedDesign(
            **_fields(iterate, X, h2, proof, settled),
            hinf_bound=peak.bound,
            hinf_norm=min(peak.norm, peak.bound),
            X_hinf=as_fractions(peak.X),
            _hinf_channel=hinf,
        )


def _read(
    A: Any, B: Any, E: Any, outputs: list[Any], region: Any, discrete: Any, solver: Any
) -> tuple[Plants, list[PerformanceChannel], Region]:
    """The plants and a channel for each output, all with the same number of vertices."""
    plants = read_plants(A, B)
    plants = replace(plants, discrete=is_discrete(plants, discrete))
    channels = [PerformanceChannel.read(kind, plants, E, *rest) for kind, *rest in outputs]
    stacks = {"A and B": plants.A, "E": channels[0].E}
    for channel, (*_, suffix) in zip(channels, outputs):
        stacks |= {name + suffix: getattr(channel, name) for name in "CDF"}
    count = vertex_count(stacks)

    def repeated(stack: Any) -> Any:
        return np.repeat(stack, count // len(stack), axis=0)

    check_solver(solver)
    region = stability(bool(plants.discrete), None if region is None else as_region(region, plants))
    plants = replace(plants, A=repeated(plants.A), B=repeated(plants.B))
    return plants, [channel.mapped(repeated) for channel in channels], region


def _h2_slack(channel: PerformanceChannel) -> float:
    singular = all(rank(D) < D.shape[1] for D in channel.D)
    return _SLACK if singular and not channel.discrete else 0.0


def _design(
    plants: Plants,
    channel: PerformanceChannel,
    region: Region,
    goal: float,
    slack: float,
    solver: str | None,
) -> tuple[Iterate, fmpq_mat | None, NormProof, bool]:
    """The design, the proofs of its region and its bound, and whether the bound has settled."""
    best, X = _by_riccati(plants, channel, region, goal, slack)
    if best and X is not None:
        return best.iterate, X, best.proof, best.settled
    seen, settled = least_bound(plants, channel, region, best and best.iterate, goal, solver)
    iterate = gentlest(seen, channel, goal, slack, solver)
    proof = prove_bound(iterate, channel, goal)
    return iterate, proof.X, proof, settled


def _by_riccati(
    plants: Plants, channel: PerformanceChannel, region: Region, goal: float, slack: float
) -> tuple[Optimum | None, fmpq_mat | None]:
    """The Riccati design, with a proof of the region if it is the answer and not only a start.

    For a polytope it is the design for the mean of the vertices.
    """
    movable_parts(plants, region)
    if len(plants.A) > 1:
        mean = replace(plants, A=plants.A.mean(axis=0)[None], B=plants.B.mean(axis=0)[None])
        channel = channel.mapped(lambda stack: stack.mean(axis=0)[None])
        usable = channel.E.any() and mean.B.any()
        return (optimum(mean, channel, region, goal, _SLACK) if usable else None), None
    best = optimum(plants, channel, region, goal, slack)
    if best is None:
        return None, None
    if goal and best.proof.bound > goal:
        if best.settled:
            raise not_reached(goal, best.proof.norm)
        return best, None
    if len(region._blocks) == 1:
        # The region is stability alone, which the proof of a norm includes.
        return best, best.proof.X
    inside = region.contains(np.linalg.eigvals(best.iterate.closed[0])).all()
    return best, certificate(plants.loops(best.iterate.K)[0], region) if inside else None


def _fields(
    iterate: Iterate,
    X: fmpq_mat | None,
    channel: PerformanceChannel,
    proof: NormProof,
    settled: bool,
) -> dict[str, Any]:
    fields = certified_fields(iterate.plants, iterate.region, iterate.K, X)
    if not settled:
        warnings.warn(
            f"The {channel.kind} bound, {proof.bound:.6g}, holds, but it had not settled at a gain "
            f"of norm {size_of(iterate.K):.3g}, so it may not be the least. If the least takes an "
            "infinite gain, weigh every input in D, or give a bounded region.",
            AccuracyWarning,
            stacklevel=3,
        )
    return fields | {
        "bound": proof.bound,
        # The bound is proved, so a norm above it is only the rounding of floats.
        "norm": min(proof.norm, proof.bound),
        "X_bound": as_fractions(proof.X),
        "_channel": channel,
    }
