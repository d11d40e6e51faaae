"""Tuning rules from a model: SIMC and its relatives, and Ziegler and Nichols."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import as_choice, as_number
from ..._base.errors import InputError
from .._frequency.crossovers import Loop
from .._frequency.nyquist import is_stable
from .._models.half_rule import (
    TimeConstantForm,
    reduced,
    reduced_lags,
    stable_parts,
    time_constant_form,
)
from .._models.polynomials import coefficients
from .._models.process import Process, as_process
from .loop_check import ROBUST_PEAK, checked, sensitivity_peak
from .pid import PID, as_pid

# SIMC's sensitivity peak on its own first-order and integrating models is at most this.
_SIMC_PEAK = 1.7
# A loop that excites a neglected resonance is slowed by this factor, at most so many times.
_SLOWER, _SLOWINGS = 1.25, 60


def _horizon(Tc: float | None, delay: float) -> float:
    """Tc + τ, the sum that sets every gain."""
    if Tc is None and not delay:
        raise InputError("The model has no delay, so the default Tc = delay is zero: give Tc.")
    horizon = delay + (delay if Tc is None else as_number(Tc, "Tc"))
    if horizon <= 0:
        raise InputError(f"Tc must be above minus the effective delay, {-delay + 0.0:g}.")
    return horizon


def simc(process: Any, Tc: float | None = None, *, derivative: bool | None = None) -> PID:
    """Skogestad's SIMC tuning, after reduction by the half rule where that is needed.

    It takes first-order, second-order, integrating, oscillating and pure-delay processes, of
    either sign. The integral time is the longest lag, but at most 4·(Tc + τ).

    Parameters
    ----------
    process : Process, TransferFunction or StateSpace
        Stable or integrating.
    Tc : float, optional
        The closed loop's time constant. By default it equals the effective delay τ, or is as
        much longer as a neglected resonance needs for a sensitivity peak of 1.7.
    derivative : bool, optional
        True reduces to second order and gives a PID; False to first order and a PI. By default a
        process that has exactly two poles, or that mainly oscillates, gets a PID.

    Notes
    -----
    With H = Tc + τ, the rules for a process times exp(−τs) are these.

    - A gain k gets an I controller with ki = 1/(kH).
    - k/(1 + T₁s) gets a PI with Kp = T₁/(kH) and Ti = min(T₁, 4H).
    - k/s gets a PI with Kp = 1/(kH) and Ti = 4H.
    - A further lag T₂ on either of those two adds Td = T₂, in cascade form.
    - k/s² gets a cascade PID with Kp = 1/(4kH²) and Ti = Td = 4H.
    - k/(τ₀²s² + 2ζτ₀s + 1) gets a parallel PID with (kp, ki, kd) = (2ζτ₀, 1, τ₀²)/(kH).

    Examples
    --------
    >>> simc(Process.from_lags(2, [8], delay=5)).as_ideal()
    Settings(Kp=0.4, Ti=8.0, Td=0.0)
    """
    process = as_process(process)
    shape = time_constant_form(process, "SIMC")
    oscillates = (
        bool(shape.pairs)
        and not shape.integrators
        and shape.pairs[0][0] > max(shape.lags, default=0)
    )
    if derivative is None:
        derivative = (
            oscillates or shape.integrators == 2 or shape.integrators + len(shape.lags) == 2
        )
    # A PID has two zeros to spend, and a pair slower than the second lag needs them most.
    slow_pair = bool(shape.pairs) and shape.pairs[0][0] > [*shape.lags, 0.0, 0.0][1]
    if derivative and (oscillates or (slow_pair and not shape.integrators and not shape.leads)):
        model = _oscillating_model(shape)
    else:
        model = reduced(shape, 2 if derivative else 1)
    horizon = _horizon(Tc, model.delay)
    pid = _simc_settings(model, horizon)
    if Tc is None and shape.pairs and sensitivity_peak(pid, process) > ROBUST_PEAK:
        slower = (_simc_settings(model, horizon * _SLOWER**k) for k in range(1, _SLOWINGS))
        pid = next((each for each in slower if sensitivity_peak(each, process) <= _SIMC_PEAK), pid)
    # The zeros cancel a pair of the model, which leaves the loop of a pure delay.
    plain = replace(model, pairs=[])
    return checked(pid, process, sensitivity_peak(_simc_settings(plain, horizon), plain.process()))


def _oscillating_model(shape: TimeConstantForm) -> TimeConstantForm:
    """The slowest pair, with all else counted as delay."""
    if shape.leads:
        raise InputError("SIMC takes no lead in an oscillating process. Use direct_synthesis.")
    slowest, *faster = shape.pairs
    delay = shape.delay + sum(shape.lags) + sum(2 * t * z for t, z in faster)
    return replace(shape, lags=[], pairs=[slowest], delay=delay)


def _simc_settings(model: TimeConstantForm, horizon: float) -> PID:
    ki, longest = 1 / (model.gain * horizon), 4 * horizon
    T1, T2, *_ = [*model.lags, 0.0, 0.0]
    if model.pairs:
        ((period, damping),) = model.pairs
        return PID(kp=2 * period * damping * ki, ki=ki, kd=period**2 * ki)
    if model.integrators == 2:
        return PID.cascade(ki / longest, longest, longest)
    if model.integrators:
        return PID.cascade(ki, longest, T1)
    return PID.cascade(ki * T1, min(T1, longest), T2) if T1 else PID(ki=ki)


def integrator_pi(
    process: Any, rule: str = "simc", *, Tc: float | None = None, damping: float | None = None
) -> PID:
    """A PI for ``k·exp(−τs)/s``, with Kp = 1/(k·(Tc + τ)) and the integral time of a rule.

    Parameters
    ----------
    process : Process, TransferFunction or StateSpace
        With one integrator. Its lags are reduced by the half rule.
    rule : {"simc", "butterworth", "inverse_response", "pade", "balchen"}
        The first two neglect the delay, and the others are named for what stands in for it.
        With Tc = τ they give Ti = 8τ, 4τ, 5.83τ, 6.5τ and 9.04τ.
    Tc : float, optional
        By default τ.
    damping : float, optional
        The closed loop's damping for "simc" and "inverse_response", by default 1.
    """
    rule = as_choice(rule, "rule", ("simc", "butterworth", "inverse_response", "pade", "balchen"))
    process = as_process(process)
    shape = time_constant_form(process, "this rule")
    if shape.integrators != 1:
        raise InputError(
            f"This rule needs one integrator, but the process has {shape.integrators}."
        )
    if damping is not None and rule not in ("simc", "inverse_response"):
        raise InputError(f"The rule {rule!r} fixes the damping: leave it out.")
    zeta = 1.0 if damping is None else as_number(damping, "damping", positive=True)
    model = reduced_lags(shape, 1)
    tau, horizon = model.delay, _horizon(Tc, model.delay)
    a = {"inverse_response": tau, "pade": tau / 2, "balchen": 2 * tau / np.pi}.get(rule, 0.0)
    if horizon <= a or (rule in ("pade", "balchen") and not tau):
        raise InputError(f"The rule {rule!r} needs a delay, and Tc above {a - tau:g}.")
    if rule in ("pade", "balchen"):
        Ti = a * (10 * horizon - a) / (horizon - a)
    elif rule == "butterworth":
        Ti = 2 * horizon
    else:
        # The larger root of (Ti − a)² = 4ζ²·Ti·(horizon − a).
        middle = 2 * zeta**2 * (horizon - a) + a
        Ti = middle + np.sqrt(middle**2 - a**2)
    pid = PID.ideal(1 / (model.gain * horizon), Ti)
    return checked(pid, process, sensitivity_peak(pid, model.process()))


class Ultimate(NamedTuple):
    """The proportional gain at which the loop oscillates, with that frequency and period."""

    gain: float
    frequency: float
    period: float


def ultimate_gain(process: Any) -> Ultimate:
    """The least proportional gain that makes a stable or integrating process oscillate.

    The delay is exact. The gain has the sign of the process's own.
    """
    process = as_process(process)
    stable_parts(process, "the ultimate gain")
    sign = float(np.sign(process.gain))
    cleaned = Process(tuple(map(coefficients, process._polynomials())))
    loop = Loop.of(cleaned.system, process.delay).scaled(sign)
    omega, gains = loop.phase_crossings
    if not is_stable(loop.scaled(gains.min() / 2 if gains.size else 1.0)):
        raise InputError(
            "The process has no ultimate gain: no small proportional gain makes it stable."
        )
    first = np.log(gains).round(12).argmin() if gains.size else 0
    if not gains.size or np.isinf(omega[first]):
        raise InputError(
            "The process has no ultimate gain: under proportional control it never oscillates at "
            "a finite frequency. Add its delay to the model, or use simc."
        )
    frequency = float(omega[first])
    return Ultimate(sign * float(gains[first]), frequency, 2 * np.pi / frequency)


def ziegler_nichols(process: Any, kind: str = "PI") -> PID:
    """Ziegler and Nichols's closed-loop tuning, from the computed ultimate gain and period.

    `kind` is "P" (Kp = Ku/2), "PI" (Ku/2.2, Ti = Pu/1.2) or "PID" (0.6·Ku, Pu/2, Td = 0.12·Pu),
    in the ideal form.
    """
    table = {"P": (1 / 2, np.inf, 0.0), "PI": (1 / 2.2, 1 / 1.2, 0.0), "PID": (0.6, 0.5, 0.12)}
    Kp, Ti, Td = table[as_choice(kind, "kind", table)]
    process = as_process(process)
    gain, _, period = ultimate_gain(process)
    return checked(PID.ideal(Kp * gain, Ti * period, Td * period), process)


def retune_oscillating(
    pid: PID,
    *,
    damping: float | None = None,
    period: float | None = None,
    target: float = 1.0,
    change: str = "Ti",
) -> PID:
    """Stop the slow oscillation of a PI loop round an integrating or lag-dominated process.

    The damping of such a loop goes as the root of Kp·Ti, so that product is raised. No model is
    needed. It does not cure the fast oscillation of too high a gain.

    Parameters
    ----------
    pid : PID
        The present controller.
    damping, period : float
        One of the two: the damping that was seen, or the period of a lightly damped oscillation.
    target : float
        The damping wanted.
    change : {"Ti", "Kp"}
        Which setting to raise.
    """
    if not as_pid(pid, "pid").kp * pid.ki > 0:
        raise InputError("The rule needs a controller with both proportional and integral action.")
    if (damping is None) == (period is None):
        raise InputError("Give exactly one of damping and period.")
    if period is not None:
        # The period is 2π·τ₀/√(1 − ζ²), and Ti = 2ζτ₀.
        ratio = 2 * np.pi * pid.as_ideal().Ti / as_number(period, "period", positive=True)
        if ratio > 1:
            raise InputError(
                "The period is below 2π·Ti, so integral action does not cause this oscillation. "
                "Lower Kp instead."
            )
        damping = np.sin(np.arcsin(ratio) / 2)
    seen = as_number(damping, "damping", positive=True)
    factor = (as_number(target, "target", positive=True) / seen) ** 2
    if as_choice(change, "setting", ("Ti", "Kp")) == "Ti":
        return replace(pid, ki=pid.ki / factor)
    return replace(pid, kp=pid.kp * factor, ki=pid.ki * factor, kd=pid.kd * factor)
