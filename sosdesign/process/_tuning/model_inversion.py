"""Controllers found by inverting the model: direct synthesis and feedforward."""

from typing import Any

import numpy as np

from ..._base.arrays import Array, as_array, as_integer, as_number, shape_text
from ..._base.errors import InfeasibleError, InputError
from ..._base.exact import rational, to_float
from .._models.from_control import transfer_function
from .._models.half_rule import stable_parts
from .._models.polynomials import S, polynomial
from .._models.process import Process, as_process
from .._models.rational_function import Ratio
from .loop_check import checked, sensitivity_peak
from .pid import PID


def _factor(points: list[complex]) -> Ratio:
    """Π(1 − s/point), with s for a point at the origin."""
    away = np.array([1 / point for point in points if point])
    return Ratio(polynomial(np.atleast_1d(np.poly(away)).real[::-1]) * S ** points.count(0))


def _export(G: Ratio) -> Any:
    return transfer_function(G.num, G.den)


def _lag(time: float, power: int) -> Ratio:
    return Ratio((1 + S * rational(time)) ** power)


def direct_synthesis(process: Any, Tc: float, *, order: int | None = None) -> Any:
    """The controller that gives the set-point response ``B(s)·(1 − τs)/(1 + Tc·s)^order``.

    B holds the zeros that must not be cancelled, those in the closed right half plane, and
    1 − τs stands in for the delay. The response is exact when there is no delay.

    Parameters
    ----------
    process : Process, TransferFunction or StateSpace
        Stable, or with one integrator.
    Tc : float
    order : int, optional
        By default the least for which the response is proper, which gives a PI for a first-order
        process and an ideal PID for a second-order one. Each further one filters the controller.

    Returns
    -------
    TransferFunction
    """
    process, Tc = as_process(process), as_number(Tc, "Tc", positive=True)
    zeros, poles = stable_parts(process, "direct synthesis")
    if poles.count(0) > 1:
        raise InputError("Direct synthesis would cancel an integrator of this process. Use simc.")
    kept = _factor([z for z in zeros if z.real >= 0]) * Ratio(1 - S * rational(process.delay))
    least = max(kept.num.degree(), 1)
    order = least if order is None else as_integer(order, "order", least=least, most=50)
    invertible = process.gain * _factor([z for z in zeros if z.real < 0]) / _factor(poles)
    gap = _lag(Tc, order) - kept
    promised = sensitivity_peak(1, Process(_export(kept / gap)))
    return checked(_export(1 / (invertible * gap)), process, promised)


def pole_placement_pi(process: Any, Tc: float, damping: float = 1.0) -> PID:
    """The PI that gives a first-order process the closed-loop poles of Tc²s² + 2·damping·Tc·s + 1.

    The process is (b₁s + b₀)/(a₁s + a₀) with no delay: a lag, a lead-lag, an inverse response, an
    integrator or an unstable pole.
    """
    process = as_process(process)
    Tc, zeta = as_number(Tc, "Tc", positive=True), as_number(damping, "damping", positive=True)
    num, den = process._polynomials()
    if process.delay or den.degree() != 1 or num.degree() > 1 or not num[0]:
        raise InputError(
            "A PI places both poles only for a first-order process with no delay and no zero at "
            "the origin. Try half_rule(process, inverse_response=True) first."
        )
    b1, b0, a1, a0 = num[1], num[0], den[1], den[0]
    p2, p1 = rational(Tc) ** 2, 2 * rational(zeta) * rational(Tc)
    # s·den + (kp·s + ki)·num = ki·b₀·(p₂s² + p₁s + 1), solved by Cramer's rule.
    det = b0**2 * p2 - b0 * b1 * p1 + b1**2
    if not det or a1 * b0 == a0 * b1:
        raise InfeasibleError(
            "The process's zero is at its pole or at a wanted one: no PI does it."
        )
    kp, ki = a1 * (b0 * p1 - b1) - a0 * b0 * p2, a1 * b0 - a0 * b1
    return checked(PID(kp=to_float(kp / det), ki=to_float(ki / det)), process)


def _inverse(process: Process) -> Ratio:
    """A stable inverse with the right gain at every frequency: unstable zeros are mirrored."""
    zeros, poles = stable_parts(process, "feedforward")
    if any(not z.real for z in zeros):
        raise InputError(
            "The process has a zero on the imaginary axis, so it has no stable inverse."
        )
    return _factor(poles) / (process.gain * _factor([complex(-abs(z.real), z.imag) for z in zeros]))


def _made_proper(G: Ratio, filter_time: float | None) -> Any:
    excess = max(G.num.degree() - G.den.degree(), 0)
    if filter_time is None and excess:
        raise InputError(
            f"The ideal feedforward has {excess} more zeros than poles: give a filter_time."
        )
    time = 1.0 if filter_time is None else as_number(filter_time, "filter_time", positive=True)
    return _export(G / _lag(time, excess))


def reference_feedforward(process: Any, filter_time: float | None = None) -> Any:
    """The TransferFunction from the reference to u that inverts the process as far as it can.

    The delay is left out, zeros in the right half plane are mirrored, and as many lags of
    `filter_time` are added as make it proper.
    """
    return _made_proper(_inverse(as_process(process)), filter_time)


def disturbance_feedforward(
    process: Any, disturbance: Any, filter_time: float | None = None
) -> Process:
    """The block from a measured disturbance v to u, for ``y = process·u + disturbance·v``.

    It is −disturbance/process, with the inverse of `reference_feedforward`. Its delay is what
    the disturbance's path has to spare. It cancels v exactly if that is not negative, the
    process has no zero in the right half plane and no filter is needed.
    """
    process, disturbance = as_process(process), as_process(disturbance)
    ideal = -_inverse(process) * Ratio(*disturbance._polynomials())
    if not (ideal / _lag(1.0, max(ideal.num.degree(), 0))).is_stable:
        raise InputError(
            "The disturbance's path has an unstable pole or an integrator that the process lacks, "
            "so the feedforward would grow without bound."
        )
    return Process(_made_proper(ideal, filter_time), max(disturbance.delay - process.delay, 0.0))


def static_feedforward(B: Any, C: Any) -> Array:
    """The gain G in u = G·v that best cancels v in ẋ = Ax + Bu + Cv.

    It is −B⁻¹C, or the least-squares answer for a B that is not square. The cancellation is
    complete when B·G + C = 0.
    """
    B, C = (np.atleast_1d(as_array(m, name)) for m, name in ((B, "B"), (C, "C")))
    if max(B.ndim, C.ndim) > 2 or len(B) != len(C) or not B.size or not C.size:
        raise InputError(
            f"B is {shape_text(B)} and C is {shape_text(C)}: each needs a row a state."
        )
    B, C = B.reshape(len(B), -1), C.reshape(len(C), -1)
    sizes = np.linalg.norm(B, axis=0)
    sizes[sizes == 0] = 1
    gain, _, rank, _ = np.linalg.lstsq(B / sizes, -C)
    if rank < min(B.shape):
        raise InputError("B is singular: its inputs do not act independently.")
    return np.asarray(gain / sizes[:, None])
