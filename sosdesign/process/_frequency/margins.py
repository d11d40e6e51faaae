"""Gain, phase and delay margins, with the delay exact."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Array, frozen
from ..._base.errors import AccuracyWarning
from .._models.delays import as_delay
from .._models.from_control import as_system
from .._models.polynomials import coefficients
from .._models.process import Process
from .crossovers import Loop
from .margins_result import Margins
from .nyquist import is_stable
from .response import bisect, frequency_grid, subdivided, supremum

# Rounding leaves stray poles near zero and stray zeros near infinity, and the phase crosses −180°
# there at gains like 1e±15. A gain margin beyond these limits is reported as none.
_LARGEST_FACTOR = 1e12
_SMALLEST_FACTOR = 1e-12
_SMALLEST_FACTOR_IF_STABLE = 1e-9
# How far past a crossing, as a share of its gain, stability is tried; and at how many crossings.
_JUST_PAST = 1e-6
_CROSSINGS_TRIED = 6
# The user is told when rounding alone may change the response at a crossover by this share.
_COARSE = 1e-2


def margins(loop: Any, delay: float = 0.0) -> Margins:
    """The margins of the loop ``loop(s)·exp(−delay·s)`` under negative unit feedback.

    Parameters
    ----------
    loop : TransferFunction, StateSpace or Process
        Controller times process, with one input and one output, continuous or discrete. It may
        be unstable. A pole that a zero cancels still counts for stability.
    delay : float
        Dead time, in the loop's unit of time, added to a `Process`'s own. For a discrete loop it
        should be a multiple of the sampling time.

    Returns
    -------
    Margins

    Notes
    -----
    ``|L| = 1`` and the turning points of the phase are polynomial equations even with a delay, and
    are solved from exact coefficients. Each crossing of −180° then has a bracket of its own.
    Crossings at zero, infinite and Nyquist frequency count. Stability comes from the closed loop's
    poles, or with a delay from Nyquist's count, and a pole on the boundary to rounding is not
    stable. The peak and the bandwidths come from a refined grid.

    The phase margin of a stable loop is negative if a phase lead is the nearest threat. In an
    unstable loop, a lag past a full turn stays negative. The delay margin is zero if a continuous
    loop's gain does not end below 1.

    At most 200 crossings are listed between two turns of the response. Those left out are never the
    nearest. A gain margin above 1e12 or below 1e-12 (1e-9 in a stable loop) is taken for rounding,
    and left out.

    A discrete system keeps its sampling time. With ``dt=True``, times are counted in samples, and
    `simulate_loop` and `compare` refuse it as a controller. A delay that is not whole samples is
    taken as a phase lag, with a warning; `Process.sample` is exact. A transfer function in z loses
    its slow poles to rounding when it is sampled very fast. There is a warning, and a StateSpace
    avoids it.

    Examples
    --------
    >>> import control
    >>> result = margins(control.tf(0.5, [1, 0]), delay=2)
    >>> result.stable, round(result.gain, 4), round(result.phase, 1), round(result.delay, 3)
    (True, 1.5708, 32.7, 1.142)
    """
    delay = as_delay(delay)
    if isinstance(loop, Process):
        loop, delay = loop.system, loop.delay + delay
    L = Loop.of(as_system(loop, "loop", single=True), delay)
    _warn_of_doubts(L)
    stable = is_stable(L)

    nu_180, factors = L.phase_crossings
    smallest = _SMALLEST_FACTOR_IF_STABLE if stable else _SMALLEST_FACTOR
    real = (factors > smallest) & (factors < _LARGEST_FACTOR)
    nu_180, factors = nu_180[real], factors[real]
    omega_180, omega_c = L.frequency(nu_180), L.frequency(L.gain_crossings)
    gain, gain_frequency = _gain_margin(L, stable, factors, omega_180)

    unwrapped = L.phase(L.gain_crossings) + np.pi
    angles = np.pi - (np.pi - unwrapped) % (2 * np.pi)
    if not stable:
        # A lag of more than a whole turn must not wrap round to a margin that looks safe.
        angles = np.where((unwrapped < 0) & (angles > 1e-9), angles - 2 * np.pi, angles)
    phase, phase_frequency = _least(np.abs(angles), np.degrees(angles), omega_c)
    if not stable:
        spare = (
            min(np.radians(phase) / phase_frequency, 0.0) if omega_c.size else 0.0,
            phase_frequency,
        )
    elif not L.dt and abs(L.final_gain) >= 1:
        spare = (0.0, np.inf)
    else:
        delays = angles % (2 * np.pi) / omega_c
        spare = _least(delays, delays, omega_c)

    grid = _grid(L, nu_180)
    peak, peak_frequency = _sensitivity_peak(L, grid)
    bandwidth, sensitivity_bandwidth = _bandwidths(L, grid) if stable else (np.nan, np.nan)
    return Margins(
        stable=stable,
        gain=gain,
        gain_frequency=gain_frequency,
        gain_range=(
            float(factors[factors <= 1].max(initial=0)),
            float(factors[factors >= 1].min(initial=np.inf)),
        ),
        phase=phase,
        phase_frequency=phase_frequency,
        delay=float(spare[0]),
        delay_frequency=spare[1],
        peak=peak,
        peak_frequency=peak_frequency,
        bandwidth=bandwidth,
        sensitivity_bandwidth=sensitivity_bandwidth,
        gain_crossovers=frozen(np.column_stack([omega_c, np.degrees(angles)])),
        phase_crossovers=frozen(np.column_stack([omega_180, factors])),
        _curve=_bode(L, grid, [gain_frequency, *omega_c]),
    )


def _least(keys: Array, values: Array, frequencies: Array) -> tuple[float, float]:
    if not keys.size:
        return np.inf, np.nan
    return float(values[keys.argmin()]), float(frequencies[keys.argmin()])


def _gain_margin(L: Loop, stable: bool, factors: Array, omega: Array) -> tuple[float, float]:
    distances = np.abs(np.log(factors)).round(12)
    if not stable and factors.size > 1:
        tried = {*np.argsort(distances)[:_CROSSINGS_TRIED], *np.argsort(factors)[:_CROSSINGS_TRIED]}
        for k in sorted(tried, key=lambda k: (distances[k], k)):
            past = factors[k] * (1 + _JUST_PAST * np.sign(factors[k] - 1))
            if distances[k] < _JUST_PAST or is_stable(L.scaled(past)):
                return float(factors[k]), float(omega[k])
    return _least(distances, factors, omega)


def _grid(L: Loop, nu_180: Array) -> Array:
    """Frequencies that resolve every corner, and every listed turn of the delay."""
    crossings = np.concatenate([L.gain_crossings, nu_180[(nu_180 > 0) & (nu_180 < np.inf)]])
    scales = [1 / time for time in (L.delay, L.dt) if time]
    grid = frequency_grid(np.concatenate([L.factors.corners, crossings, scales]), decades=5)
    return np.union1d(grid, subdivided(np.sort(crossings), 16))


def _sensitivity_peak(L: Loop, grid: Array) -> tuple[float, float]:
    def closeness(nu: Array) -> Array:
        return -np.abs(1 + L(nu))

    value, nu = supremum(closeness, np.append(0.0, grid))
    at_end = abs(1 - L.negative_ends[1]) if L.negative_ends[1] else np.inf
    if not L.delay or not L.final_gain:
        at_end = abs(1 + L.final_gain)
    if at_end < -value * (1 - 1e-14) or nu >= grid[-1]:
        value, nu = -min(at_end, -value), np.inf
    return (-1 / value if value else np.inf), float(L.frequency(nu))


def _bandwidths(L: Loop, grid: Array) -> tuple[float, float]:
    def first(rising: Callable[[Array], Array]) -> float:
        past = np.flatnonzero(rising(grid) >= 0)
        if not past.size or not past[0]:
            return 0.0 if past.size else np.inf
        return float(L.frequency(bisect(rising, grid[past[0] - 1], grid[past[0]])))

    def tracking(nu: Any) -> Array:
        return np.abs(L(nu) / (1 + L(nu)))

    blocks_steps = L.factors.integrators < 0 or L.num.is_zero()
    edge = tracking(0.0) / np.sqrt(2)
    return (
        np.nan if blocks_steps else first(lambda nu: edge - tracking(nu)),
        first(lambda nu: np.sqrt(2) - np.abs(1 + L(nu))),
    )


def _bode(L: Loop, grid: Array, marks: list[float]) -> Array:
    """Frequency, size and phase in degrees, for a decade or two round the margins."""
    omega = L.frequency(grid)
    marks = [mark for mark in marks if 0 < mark < np.inf] or [float(np.median(omega))]
    shown = (omega >= min(marks) / 100) & (omega <= max(marks) * 20)
    return frozen([omega[shown], np.abs(L(grid[shown])), np.degrees(L.phase(grid[shown]))])


def _warn_of_doubts(L: Loop) -> None:
    if L.dt and round(L.delay / L.dt, 6) % 1:
        warnings.warn(
            "The delay is not a whole number of samples, so it is taken as a pure phase lag. "
            "Process.sample gives the exact sampled model of a delayed process.",
            AccuracyWarning,
            stacklevel=3,
        )
    if L.dt and L.gain_crossings.size:
        nu = L.gain_crossings[-1]
        for part in L.source:
            size = abs(np.polyval(coefficients(part.value), 1j * nu))
            if np.polyval(coefficients(part.doubt), nu) > _COARSE * size:
                warnings.warn(
                    "The loop is sampled so fast that rounding its coefficients in z blurs its "
                    "response at the crossover. Build it as a StateSpace, or sample more slowly.",
                    AccuracyWarning,
                    stacklevel=3,
                )
                return
