"""A 2×2 plant as exact rational functions, with its structure at the origin decided once.

How many integrators a plant has, and whether its channels share them, cannot be read from floats
without a judgement of what is rounding. That judgement is made here. All that follows is exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from ..._base.errors import InputError
from ..._base.exact import rational
from ..._base.report import numbers
from .._frequency.response import Factored, frequency_grid
from .._models.from_control import (
    Entry,
    as_system,
    in_half_plane,
    read_entries,
    sampling_time,
    snap_to_origin,
    without_noise,
)
from .._models.polynomials import S, absolute, root_radius, roots, series, valuation
from .._models.rational_function import Ratio

# A root this much slower than the fastest pole is at the origin.
_ORIGIN = 1e-10
# With no pole away from the origin, α is the only scale there is, and it is trusted less.
_ORIGIN_BESIDE_ALPHA = 1e-13
# A determinant that is this small beside its two products is zero: a relative gain of 1e9.
_SINGULAR = 1e-9
# Numerators that came from a state-space model carry the denominator's rounding. It is allowed
# for up to this share, so that a plant with a tiny gain is not wiped out.
_BORROWED_DOUBT = 1e-6
# An entry that is this small beside the others, whatever the units, is zero.
_NEGLIGIBLE = 1e-9
# A numerator found as the difference of two characteristic polynomials is this much less sure.
_ROUNDINGS_IN_CONVERSION = 30

_PLACES = [(0, 0), (0, 1), (1, 0), (1, 1)]
Matrix = dict[tuple[int, int], Ratio]


@dataclass(frozen=True)
class TwoByTwoPlant:
    """The transfer matrix in s (the bilinear transform, if the plant is discrete)."""

    system: Any
    P: Matrix
    given: dict[tuple[int, int], Entry]
    dt: float
    integrators: int  # The McMillan degree at the origin.
    zero_at_origin: bool  # Whether N(0) is singular, which is Lemma 1's test.
    speed: float  # The size of the fastest pole.
    blur: float  # How far from the origin rounding had left the integrators.


def determinant(P: Matrix) -> Ratio:
    return P[0, 0] * P[1, 1] - P[0, 1] * P[1, 0]


def read_plant(system: Any, alpha: float) -> TwoByTwoPlant:
    """Read a plant, or name the assumption of the method that it breaks."""
    system = as_system(system, "plant")
    if (system.noutputs, system.ninputs) != (2, 2):
        raise InputError(
            f"The plant is {system.noutputs}×{system.ninputs}, not 2×2: the method takes two "
            "channels, each with one input and one output."
        )
    dt, entries = sampling_time(system), read_entries(system)
    for i, j in _PLACES:
        num, den = entries[i][j]
        if num.value.degree() > den.value.degree():
            raise InputError(f"The plant is improper: entry [{i}, {j}] has more zeros than poles.")
    given = {(i, j): in_half_plane(entries[i][j], dt) for i, j in _PLACES}

    dens = [den.cleaned() for _, den in given.values()]
    speed = max(np.abs(roots(den)).max(initial=0) for den in dens)
    scale, tolerance = speed, _ORIGIN
    if all(_is_monomial(snap_to_origin(den, alpha, _ORIGIN_BESIDE_ALPHA)) for den in dens):
        speed, scale, tolerance = 0.0, alpha, _ORIGIN_BESIDE_ALPHA
    snapped = {place: _snap(entry, scale, tolerance) for place, entry in given.items()}
    P = _without_negligible({place: Ratio(*pair) for place, pair in snapped.items()}, given)

    has_states = hasattr(system, "A")
    for place in _PLACES:
        den = snapped[place][1] if has_states else P[place].den
        at_infinity = den.degree() < system.nstates if has_states else not P[place].is_proper
        _refuse_unstable(den, at_infinity, dt)

    doubts = {p: _laurent_doubt(given[p], *snapped[p], P) for p in _PLACES}
    P, blocks_steps = _share_integrators(P, doubts)
    integrators = max(entry.integrators for entry in (*P.values(), determinant(P)))
    if has_states and valuation(snapped[0, 0][1]) > integrators:
        raise InputError(
            f"The plant has a hidden mode at {origin_name(dt)}: an integrator that no input "
            "reaches or no output sees, so no controller stabilises these states. If it is only a "
            "duplicate in the model, pass control.tf(plant)."
        )
    blur = max(
        root_radius(given[p][1].value.truncate(valuation(snapped[p][1]) + 1)) for p in _PLACES
    )
    return TwoByTwoPlant(system, P, given, dt, integrators, blocks_steps, float(speed), blur)


def origin_name(dt: float) -> str:
    return "z = 1 (the origin of s)" if dt else "the origin"


def _is_monomial(p: fmpq_poly) -> bool:
    return bool(valuation(p) == p.degree())


def _snap(entry: Entry, scale: float, tolerance: float) -> tuple[fmpq_poly, fmpq_poly]:
    num, den = (snap_to_origin(part.cleaned(), scale, tolerance) for part in entry)
    if den.is_zero():
        raise InputError("A denominator of the plant is zero to rounding.")
    looser = snap_to_origin(num, scale, _BORROWED_DOUBT)
    doubt = entry[1].doubt * _ROUNDINGS_IN_CONVERSION
    return (looser if without_noise(num - looser, doubt).is_zero() else num), den


def _without_negligible(P: Matrix, given: dict[tuple[int, int], Entry]) -> Matrix:
    """Drop each entry that is rounding beside its row, its column and the other diagonal."""
    factors = {place: Factored.of(entry.num, entry.den) for place, entry in P.items()}
    grid = frequency_grid(np.concatenate([each.poles for each in factors.values()]), decades=0.5)
    size = {place: each.log_magnitude(grid) for place, each in factors.items()}
    order = max(entry.integrators for entry in P.values())

    def negligible(i: int, j: int) -> bool:
        own, row, column, far = size[i, j], size[i, 1 - j], size[1 - i, j], size[1 - i, 1 - j]
        if not (P[i, j] and P[i, 1 - j] and P[1 - i, j]):
            return False
        gap = np.max([own - row, own - column, own + far - row - column], axis=0)
        num, den = given[i, j]
        # However weak, an integrator decides stability. It is rounding only in a converted model,
        # whose entries all have one denominator.
        if P[i, j].integrators and any(other.value != den.value for _, other in given.values()):
            return False
        doubt = den.doubt * _ROUNDINGS_IN_CONVERSION
        within_doubt = not without_noise(num.value, doubt).right_shift(order).length()
        return bool(
            gap.max() < np.log(_NEGLIGIBLE)
            or (within_doubt and np.median(gap) < np.log(_BORROWED_DOUBT))
        )

    return {place: Ratio(0) if negligible(*place) else P[place] for place in _PLACES}


def _refuse_unstable(den: fmpq_poly, at_infinity: bool, dt: float) -> None:
    poles = roots(den)
    unstable = poles[(poles.real >= 0) & (poles != 0)]
    if not (unstable.size or at_infinity):
        return
    pole = unstable[-1] if unstable.size else -1.0
    if dt and unstable.size:
        pole = (2 + pole * dt) / (2 - pole * dt)
    raise InputError(
        f"The plant has an unstable pole at {'z' if dt else 's'} = {numbers(pole)}. The method "
        f"allows unstable poles only at {origin_name(dt)}: stabilise that mode first."
    )


def _laurent_doubt(entry: Entry, num: fmpq_poly, den: fmpq_poly, P: Matrix) -> fmpq_poly:
    """A bound on the error in the series of s^r·num/den, for the highest pole order r in P."""
    if num.is_zero():
        return num
    order = max(each.integrators for each in P.values())
    zeros, poles, terms = valuation(num), valuation(den), order + 1
    den_doubt, cap = entry[1].doubt, absolute(num) * rational(_BORROWED_DOUBT)
    borrowed = fmpq_poly([min(den_doubt[k], cap[k]) for k in range(cap.length())])
    num_doubt = (entry[0].doubt + borrowed + absolute(num) * rational(_SINGULAR)).right_shift(zeros)
    # Dividing by this in place of den makes every term of a series add.
    worst = 2 * abs(den[poles]) - absolute(den).right_shift(poles)
    size = series(absolute(num).right_shift(zeros), worst, terms)
    doubt = series(num_doubt + size * den_doubt.right_shift(poles), worst, terms)
    return doubt.left_shift(max(order + zeros - poles, 0))


def _share_integrators(P: Matrix, doubt: dict[tuple[int, int], fmpq_poly]) -> tuple[Matrix, bool]:
    """Make exact the cancellations in det P at the origin that hold to rounding.

    One entry is changed, by no more than the doubt that it came with. Also returned: whether the
    pole of det P has a lower order than an entry's, which is a transmission zero at the origin.
    """
    order = max(entry.integrators for entry in P.values())
    terms = order + 1
    size = {place: absolute(entry.laurent(order, terms)) for place, entry in P.items()}
    error = sum((doubt[i, j] * size[1 - i, 1 - j] for i, j in _PLACES), fmpq_poly())
    det = determinant(P).laurent(2 * order, terms)
    kept = without_noise(det, error)
    lost = terms if kept.is_zero() else valuation(kept)
    # Terms past 1/s^order no longer bear on the number of integrators.
    noise = det.truncate(min(lost, order))
    if not noise.is_zero():
        i, j = max(_PLACES, key=lambda place: (P[place].integrators, _lead(P[place])))
        change = Ratio(series(noise, P[i, j].laurent(order, terms), min(lost, order)), S**order)
        P = {**P, (1 - i, 1 - j): P[1 - i, 1 - j] - change * (-1) ** (i + j)}
    return P, lost > order


def _lead(entry: Ratio) -> fmpq:
    return abs(entry.laurent(entry.integrators, 1)[0])
