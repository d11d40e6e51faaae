"""Whether a loop with exact delay is stable once it is closed by negative feedback."""

from itertools import pairwise

import numpy as np

from ..._base.exact import rational
from .._models.polynomials import roots
from .crossovers import CONTACT, Loop


def is_stable(loop: Loop) -> bool:
    """Well posed and internally stable. A pole on the boundary, to rounding, is not stable."""
    if _hides_unstable_mode(loop) or any(abs(size - 1) < CONTACT for size in loop.negative_ends):
        return False
    if loop.num.is_zero():
        return True
    if not loop.delay:
        closed = loop.num + loop.den
        return bool((roots(closed).real < 0).all())
    if loop.excess.is_zero() or (loop.endless and abs(loop.final_gain) >= 1):
        return False
    if (np.abs(1 + loop(loop.gain_crossings)) < CONTACT).any():
        return False
    return _encirclements(loop) == int((loop.factors.poles.real > 0).sum())


def _hides_unstable_mode(loop: Loop) -> bool:
    """A pole that a zero cancels is still a pole of the closed loop."""
    zeros, poles = loop.factors.zeros, loop.factors.poles
    # The bilinear transform sends z = −1 to infinity, where a cancellation shows as a lost degree.
    degree = max(loop.num.degree(), loop.den.degree()) + loop.hidden.degree()
    return bool(
        (roots(loop.hidden).real >= 0).any()
        or any((np.abs(zeros - p) < CONTACT * abs(p)).any() for p in poles[poles.real == 0])
        or (loop.dt and degree < max(part.doubt.degree() for part in loop.source))
    )


def _encirclements(loop: Loop) -> int:
    """Nyquist's anticlockwise turns round −1: the passes through −180° while |L| > 1."""
    nu = loop.gain_crossings
    # At both ends the contour goes on in its mirror image, about a point on the real axis.
    start = -np.pi * loop.factors.negative
    arc = (loop.den.degree() - loop.num.degree()) / 2
    end = 0.0 if loop.endless else np.pi * round(loop.final_half_turns + arc)
    if not nu.size:
        return round((end - start) / np.pi) if loop.excess.leading_coefficient() > 0 else 0
    phases = loop.phase(nu)
    phases = np.concatenate([[2 * start - phases[0]], phases, [2 * end - phases[-1]]])
    sheets = np.floor((phases + np.pi) / (2 * np.pi))
    edges = [rational(x) for x in (0, *nu, 2 * nu[-1])]
    above = np.array([loop.excess(((a + b) / 2) ** 2) > 0 for a, b in pairwise(edges)])
    mirrored = np.array([1, *[2] * (len(nu) - 1), 1])
    return int((np.diff(sheets) * mirrored)[above].sum())
