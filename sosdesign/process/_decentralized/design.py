"""Decentralised PI control of a 2×2 plant whose only unstable poles are integrators."""

from typing import Any

import numpy as np

from ..._base.arrays import as_choice, as_number, frozen
from ..._base.errors import InfeasibleError, InputError
from .._models.from_control import as_system, in_half_plane, read_entries, sampling_time
from .._models.polynomials import S
from .._models.rational_function import Ratio
from .closed_loop import closed_loop, decay_rates
from .coprime import factorise
from .decay_search import DecaySearch
from .plant import TwoByTwoPlant, origin_name, read_plant
from .result import DecentralizedDesign
from .rounding import rounded, rounded_matrix, verified_poles
from .theorem import Choice, LoopDesign, Theorem

# Where the theorem sets no bound, no rate exceeds α and the plant's poles by more than this.
_HEADROOM = 10.0


def decentralized_pi(
    plant: Any,
    alpha: float = 1.0,
    *,
    f: Any = None,
    Q1: Any = None,
    Q2: Any = None,
    integral: bool = True,
    fraction: float = 0.5,
    search: str | None = None,
) -> DecentralizedDesign:
    """Design uⱼ = Cⱼ·(rⱼ − yⱼ) for both channels, each a PI block and first-order blocks.

    The method is Theorem 1 of Gündeş and Özgüler, "PI and low-order controllers for two-channel
    decentralized systems". The controllers' orders depend on the plant's integrators alone.

    Parameters
    ----------
    plant : TransferFunction or StateSpace
        2×2 and proper, continuous or discrete, with no unstable poles but at s = 0 (z = 1).
    alpha : float
        The lead or lag blocks have their pole at −alpha. Choose it near the plant's fast poles.
        For a discrete plant it is cut to 2/dt, which puts that pole at z = 0.
    f : pair of float or None, optional
        The fⱼ of the PI blocks hⱼ₁·(fⱼ + 1/(Gⱼ(0)·s)). Zero gives pure integral action. By
        default each is chosen to widen the bound on hⱼ₁.
    Q1, Q2 : float, TransferFunction or StateSpace, optional
        The stable free parameters of formula (3). In case (i), Q1 is the Q̃₁ of formula (2).
    integral : bool
        False gives the stable controllers of the paper's Comment 4, without integral action.
    fraction : float
        Each h is this share of its bound, strictly between 0 and 1.
    search : {None, "within", "beyond"}
        Look for a faster loop of the same orders, within the theorem's bounds or beyond them.

    Returns
    -------
    DecentralizedDesign

    Raises
    ------
    InputError
        If the plant is not 2×2, is improper, or has an unstable pole elsewhere, a hidden
        integrator or a transmission zero at the origin; or if a Q breaks its condition.
    VerificationError
        If the controllers, once rounded to floats, fail the exact check of stability.

    Notes
    -----
    The default f is the one of four values that allows the largest hⱼ₁. An infinite or huge bound
    on hⱼ₁ is cut to ten times the larger of alpha and the plant's fastest pole. Q2 may be any
    stable function that keeps C₂ proper. Q1 must also keep the paper's W̃ a unit, that is, stable
    with a stable inverse. If it does not, the error gives a norm below which any Q1 does. A
    discrete plant is carried to s by the bilinear transform, and alpha, f and h are then those of
    the transformed plant. Past 2/dt, alpha would make the loop ring at the Nyquist frequency.

    A search keeps alpha, and moves every h, and each f that you did not fix. "within" stays below
    98% of each bound. It minimises the root sum of squares of the closed loop's time constants, by
    Nelder and Mead's method, and is deterministic. Penalties keep the slowest pole from getting
    slower, each channel's sensitivity peak below 2, and the fastest pole below ten times the larger
    of alpha and the plant's fastest. Where the nominal design is already past a limit, its value is
    the limit. A search cannot be combined with Q1 or Q2.

    The exact check takes a StateSpace's matrices as given. For a TransferFunction it takes the pole
    polynomial of a minimal realisation, the least common denominator of all minors, after rounding
    is removed as follows. A pole or zero is at the origin if it is within the coefficients'
    rounding, or below 1e-10 of the fastest pole. The channels share an integrator, or have a
    transmission zero at the origin, if the two products in det P agree there to about 1e-9, or
    within their rounding. An entry is zero if it is below 1e-9 of its neighbours, or is only the
    rounding of a conversion from state space. An entry with an integrator is dropped only if all
    four have one denominator.

    There is an `AccuracyWarning` if the loop is as slow as the poles that were taken for
    integrators, is 1e12 times slower than the plant, or takes 1e8 samples to settle.

    Examples
    --------
    >>> import control
    >>> plant = control.tf([[[1], [1]], [[1], [2]]], [[[1, 0], [1, 1]], [[1, 2], [1, 3]]])
    >>> design = decentralized_pi(plant)
    >>> design.q, design.closed_loop.dcgain().round(9).diagonal().tolist()
    ((2, 1), [1.0, 1.0])
    """
    alpha = as_number(alpha, "alpha", positive=True)
    fraction = as_number(fraction, "fraction", positive=True)
    if fraction >= 1:
        raise InputError(f"fraction must be below 1, but is {fraction:g}. Try search='beyond'.")
    if not isinstance(integral, bool | np.bool_):
        raise InputError(f"integral must be True or False, but is {repr(integral)[:40]}.")
    search = None if search is None else as_choice(search, "search", ("within", "beyond"))
    dt = sampling_time(as_system(plant, "plant"))
    # Past 2/dt the blocks' pole is at a negative z, and the loop rings at the Nyquist frequency.
    alpha = min(alpha, 2 / dt) if dt else alpha
    model = read_plant(plant, alpha)
    if integral and model.zero_at_origin:
        raise InputError(
            f"The plant has a transmission zero at {origin_name(model.dt)}: N(0) is singular, so "
            "by Lemma 1 no controller with integral action stabilises it."
        )
    first, second = _as_parameter(Q1, "Q1", model), _as_parameter(Q2, "Q2", model)
    if search and (first or second):
        raise InputError("A search tunes the nominal controllers: leave out Q1 and Q2, or search.")

    factors = factorise(model, alpha)
    theorem = Theorem(factors, alpha, bool(integral), _HEADROOM * max(alpha, model.speed))
    one, two = (Choice((fraction,) * max(q, 1), fj) for q, fj in zip(theorem.q, _as_pair(f)))
    if first is not None and not theorem.q[0]:
        channels, first = theorem.given_first(first, two), None
    else:
        channels = _nominal(theorem, one, two)
    if search:
        one, two = (
            Choice(choice.shares, choice.f, channel.f / channel.gain)
            for choice, channel in zip((one, two), channels)
        )
        faster = DecaySearch(model, factors, theorem, channels).improve(
            (one, two), search == "beyond"
        )
        channels = theorem.channels(*faster)

    exact = theorem.controllers(*channels, first, second)
    controllers = rounded(exact[0], model), rounded(exact[1], model)
    poles = verified_poles(model, controllers)
    rates = decay_rates(poles, model.dt)
    poles = poles[np.argsort(rates, kind="stable")]
    return DecentralizedDesign(
        controllers=controllers,
        blocks=tuple(tuple(rounded(b, model) for b in _blocks(c, theorem)) for c in channels),
        closed_loop=closed_loop(model, exact),
        poles=frozen((2 + poles * model.dt) / (2 - poles * model.dt) if model.dt else poles),
        decay_rate=float(rates.min(initial=np.inf)),
        N=rounded_matrix(factors.N, model),
        D=rounded_matrix(factors.D, model),
        m=factors.m,
        w=factors.w,
        beta=theorem.beta,
        q=theorem.q,
        alpha=alpha,
        f=(channels[0].f, channels[1].f),
        h=tuple(channel.h for channel in channels),
        bounds=None if search == "beyond" else tuple(channel.bounds for channel in channels),
    )


def _nominal(theorem: Theorem, one: Choice, two: Choice) -> tuple[LoopDesign, LoopDesign]:
    try:
        return theorem.channels(one, two)
    except InfeasibleError:
        # Without integral action, one particular gain in channel 1 can make G₂(0) vanish.
        return theorem.channels(Choice(tuple(0.5 * x for x in one.shares), one.f), two)


def _as_pair(f: Any) -> list[float | None]:
    if f is None or np.isscalar(f):
        f = [f, f]
    if not isinstance(f, list | tuple | np.ndarray) or np.shape(np.array(f, object)) != (2,):
        raise InputError("f must be a pair of numbers, one for each channel.")
    return [None if each is None else as_number(each, "f") for each in f]


def _as_parameter(Q: Any, name: str, plant: TwoByTwoPlant) -> Ratio | None:
    if Q is None:
        return None
    system = as_system(Q, name, single=True)
    if system.dt is not None and sampling_time(system) != plant.dt:
        raise InputError(f"{name} must have the plant's sampling time, {plant.dt:g}.")
    num, den = (part.cleaned() for part in in_half_plane(read_entries(system)[0][0], plant.dt))
    if den.is_zero() or not Ratio(num, den).is_stable:
        raise InputError(f"{name} must be stable and proper.")
    return Ratio(num, den)


def _blocks(channel: LoopDesign, theorem: Theorem) -> list[Ratio]:
    s, lag = Ratio(S), Ratio(S) + theorem.alpha
    if not channel.q:
        return [channel.X * lag / s if theorem.integral else channel.X]
    first = channel.h[0] * (channel.f * s + channel.gain) / (s if theorem.integral else lag)
    return [first, *((s + h) / lag for h in channel.h[1:])]
