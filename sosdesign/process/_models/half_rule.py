"""Reduction to first or second order plus delay, by the half rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import as_integer
from ..._base.errors import InputError
from ..._base.report import numbers
from .process import Process, as_process
from .repeated_roots import merged_roots

# A zero cancels a pole that agrees with it to this share.
_SAME = 1e-9
# A lead pairs with the next smaller lag only if it is less than this many times that lag.
_NEAR_LAG = 1.6 - _SAME
# The lead rules depend on the final delay, and that on them. A few rounds settle both.
_ROUNDS = 20
# A model that lags this much less than the process at its own crossover misleads a tuning rule.
_HIDDEN_LAG = np.radians(12)


@dataclass(frozen=True)
class TimeConstantForm:
    """A process as its gain, integrators, lags (longest first), leads and oscillating pairs."""

    gain: float
    integrators: int
    lags: list[float]
    leads: list[float]
    pairs: list[tuple[float, float]]  # (τ₀, ζ) in τ₀²s² + 2ζτ₀s + 1
    delay: float  # With every inverse response added.

    def phase(self, omega: float) -> float:
        """The phase in radians, less that of the gain and the integrators."""
        leads, lags = (np.arctan(omega * np.array(T)).sum() for T in (self.leads, self.lags))
        pairs = sum(np.arctan2(2 * z * t * omega, 1 - (t * omega) ** 2) for t, z in self.pairs)
        return float(leads - lags - pairs - self.delay * omega)

    def process(self) -> Process:
        """A model with no leads or pairs, as a `Process`."""
        return Process.from_lags(
            self.gain, self.lags, delay=self.delay, integrators=self.integrators
        )


def stable_parts(process: Process, rule: str) -> tuple[list[complex], list[complex]]:
    """The zeros and poles of a process that is stable or on the boundary, less common ones."""
    process._proper()
    num, den = process._polynomials()
    if num.is_zero():
        raise InputError(f"The process is zero, so {rule} has nothing to work with.")
    zeros, poles = list(merged_roots(num)), list(merged_roots(den))
    if any(pole.real > 0 for pole in poles):
        pole = numbers(max(poles, key=lambda p: p.real))
        raise InputError(f"The process is unstable (a pole at {pole}): {rule} needs a stable one.")
    for zero in list(zeros):
        same = [pole for pole in poles if abs(pole - zero) <= _SAME * abs(zero)]
        if same:
            zeros.remove(zero)
            poles.remove(same[0])
    if 0 in zeros:
        raise InputError(f"The process has a zero at the origin: {rule} needs a steady-state gain.")
    return zeros, poles


def time_constant_form(process: Process, rule: str) -> TimeConstantForm:
    zeros, poles = stable_parts(process, rule)
    if any(z.imag and z.real <= 0 for z in zeros):
        raise InputError(
            f"The process has complex zeros in the left half plane: {rule} takes none."
        )
    return TimeConstantForm(
        gain=process.gain,
        integrators=poles.count(0),
        lags=sorted((-1 / p.real for p in poles if p and not p.imag), reverse=True),
        leads=sorted((-1 / z.real for z in zeros if z.real < 0), reverse=True),
        pairs=sorted(((1 / abs(p), -p.real / abs(p)) for p in poles if p.imag > 0), reverse=True),
        delay=process.delay + sum((1 / z).real for z in zeros if z.real > 0),
    )


def reduced(shape: TimeConstantForm, order: int) -> TimeConstantForm:
    """The half rule. An integrator counts as an infinitely long lag, and a pair as two lags.

    With leads, several delays can be consistent with the rules. The shortest allows the fastest
    loop, but serves only if its model is true to the process where that loop would cross over.
    Otherwise the longest is taken.
    """
    kept = order - shape.integrators
    if kept < 0:
        raise InputError(
            f"The process has {shape.integrators} integrators: too many for order {order}."
        )
    model = _settled(shape, kept, shape.delay)
    crossover = 1 / (2 * model.delay) if model.delay else 0.0
    hidden = model.phase(crossover) - shape.phase(crossover) if crossover else np.inf
    if not shape.leads or hidden <= _HIDDEN_LAG:
        return model
    return _settled(shape, kept, np.inf, cautious=True)


def _settled(
    shape: TimeConstantForm, kept: int, delay: float, *, cautious: bool = False
) -> TimeConstantForm:
    """The model with so many lags, from this first guess of its delay.

    The half of a lag that goes to an integrator is lost. A cautious model counts it as delay.
    """
    for _ in range(_ROUNDS if shape.leads else 1):
        gain, lags = _absorb_leads(shape, delay)
        lags = sorted(lags + [damping * period for period, damping in shape.pairs] * 2)[::-1]
        head, (split, *rest) = lags[:kept], lags[kept:] or [0.0]
        if head:
            head[-1] += split / 2
        elif cautious:
            rest.append(split / 2)
        delay = shape.delay + split / 2 + sum(rest)
    return TimeConstantForm(gain, shape.integrators, sorted(head, reverse=True), [], [], delay)


def reduced_lags(shape: TimeConstantForm, order: int) -> TimeConstantForm:
    """The half rule, for a process whose oscillating pairs are all fast enough to neglect."""
    model = reduced(shape, order)
    lags = _absorb_leads(shape, model.delay)[1]
    for period, damping in shape.pairs:
        if period > [np.inf, *lags, 0.0, 0.0][order - shape.integrators] or not damping:
            raise InputError(
                f"The process oscillates (damping {abs(damping):.3g}), and the half rule takes "
                "real lags. Tune it with simc or direct_synthesis, which take such a process."
            )
    return model


def _absorb_leads(shape: TimeConstantForm, delay: float) -> tuple[float, list[float]]:
    """Skogestad's rules: each lead is set against a nearby lag, at the frequency 1/delay."""
    gain, lags = shape.gain, list(shape.lags)
    for lead in shape.leads:
        above = min((lag for lag in lags if lag >= lead), default=np.inf)
        below = max((lag for lag in lags if lag < lead), default=0.0)
        if not below and above == np.inf:
            raise InputError(
                f"The lead {lead:g} has no lag to cancel against. Use direct_synthesis."
            )
        if below and (above == np.inf or lead / below < min(above / lead, _NEAR_LAG)):
            lags.remove(below)
            gain *= max(lead / max(below, delay), 1.0)
        else:
            lags.remove(above)
            seen = max(min(above, 5 * delay), lead)
            gain *= seen / above
            lags += [seen - lead] if seen > lead else []
    return gain, sorted(lags, reverse=True)


def half_rule(process: Any, order: int = 1, *, inverse_response: bool = False) -> Process:
    """Reduce a process to ``k·exp(−τs)/((1 + T₁s)(1 + T₂s))``, with T₂ = 0 for order 1.

    Half of the longest neglected lag goes to the shortest kept one. The other half, the shorter
    lags and every inverse response go to the delay. A lead is cancelled against a neighbouring
    lag, which can change the gain.

    Parameters
    ----------
    process : Process, TransferFunction or StateSpace
        Stable or integrating. An integrator is kept, and counts toward the order.
    order : {1, 2}
    inverse_response : bool
        Return the effective delay as a factor 1 − τs, which keeps the model rational.

    Notes
    -----
    Skogestad's rules for a lead depend on the final delay τ, so several reductions can be
    consistent. The one with the shortest delay is taken if that delay is not zero and the model
    hides at most 12° of lag at ω = 1/(2τ). Otherwise the longest is taken, and an integrator then
    absorbs no half of a lag.

    Examples
    --------
    >>> from sosdesign.process import time_constants
    >>> model = half_rule(Process.from_lags(2, [6, 4, 2, 1]))
    >>> model.gain, time_constants(model).tolist(), model.delay
    (2.0, [8.0], 5.0)
    """
    order = as_integer(order, "order", least=1, most=2)
    shape = reduced_lags(time_constant_form(as_process(process), "the half rule"), order)
    if not inverse_response:
        return shape.process()
    return Process.from_lags(
        shape.gain, shape.lags, leads=[-shape.delay], integrators=shape.integrators
    )
