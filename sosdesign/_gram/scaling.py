"""Choosing a frame from the coefficients alone: units, an origin, and axes."""

from collections.abc import Sequence
from math import log2

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from .._base.arrays import Array
from .._base.exact import log2_abs, rational, rational_array, to_float
from .._poly import exact_polynomial, exact_terms
from .._proof.identity import Nonnegativity
from .frame import Frame, magnitude

# The set says more about where the variables live than the polynomial does.
_SET_WEIGHT = 3.0
# A term far smaller than the others does no harm, so the fit follows the large ones.
_SMALL_TERM_WEIGHT = 0.2
_REWEIGHTINGS = 4
# The origin moves when the action is this many units away from it.
_FAR = 2


def simplest(value: float | fmpq, tolerance: float | fmpq) -> fmpq:
    """A fraction with a small denominator that is within `tolerance` of a number."""
    value, tolerance = rational(value), rational(tolerance)
    if abs(value) <= tolerance:
        return fmpq(0)
    # The convergents p/q of its continued fraction. The last is the number itself.
    top, bottom, p, q, p_before, q_before = int(value.p), int(value.q), 1, 0, 0, 1
    while not q or abs(fmpq(p, q) - value) > tolerance:
        whole, top, bottom = top // bottom, bottom, top % bottom
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q
    return fmpq(p, q)


def natural_frame(claim: Nonnegativity, *, move: bool = True) -> Frame:
    """Units that balance the coefficients. With `move`, a better origin and axes too, if found."""
    frame = balanced(claim, Frame.unit(claim.n))
    if not move or not claim.x:
        return frame
    # Far from the origin, the first units blur the centre, which a second round sharpens.
    for _ in range(2):
        here = frame.claim(claim)
        center = _center(claim, frame)
        if not any(center):
            break
        moved = balanced(claim, Frame(frame.center + center, frame.matrix))
        far = any(abs(c) > _FAR * moved.matrix[i, i] for i, c in enumerate(center))
        if not far and _terms(moved.claim(claim)) >= _terms(here):
            break
        frame = moved
    turned = _along_factors(claim, frame)
    if turned is not None and _terms(turned.claim(claim)) < _terms(frame.claim(claim)):
        return balanced(claim, turned)
    return frame


def balanced(claim: Nonnegativity, frame: Frame) -> Frame:
    """The frame with new units, in which each polynomial's large coefficients are alike."""
    moved = frame.claim(claim)
    # A coefficient that an unknown adds to says nothing about units.
    free = {row for part in moved.parts.values() for row in part.monoms()}
    p = moved.p.context().from_dict({row: c for row, c in moved.p.terms() if row not in free})
    polynomials = [p, *moved.constraints]
    weights = [1.0] + [_SET_WEIGHT] * len(moved.constraints)
    logs = _fit_logs(polynomials, weights, claim.n)
    scales = [fmpq(1)] * claim.n
    # Units that differ by a power of ten are undone exactly, which keeps the numbers short.
    for i in np.flatnonzero(np.abs(logs) > 0.75).tolist():
        tens = round(logs[i] / log2(10))
        choices = [
            fmpq(10) ** k * fmpq(2) ** round(logs[i] - k * log2(10))
            for k in dict.fromkeys([0, tens, tens - 1, tens + 1])
        ]
        spreads = [_fives(polynomials, i, scale) for scale in choices]
        decimal = abs(logs[i]) > 2 and min(spreads) < 0.85 * spreads[0]
        scales[i] = choices[int(np.argmin(spreads)) if decimal else 0]
    return frame.scaled(scales)


def _fit_logs(polynomials: Sequence[fmpq_mpoly], weights: Sequence[float], n: int) -> Array:
    """The log₂ of the units, by least squares on the logarithms of the coefficients."""
    data = []
    for p, weight in zip(polynomials, weights):
        exponents, values = exact_terms(p)
        if len(values) > 1:
            data.append((exponents, np.array([log2_abs(c) for c in values]), weight))
    logs = np.zeros(n)
    trust = [np.ones(len(sizes)) for _, sizes, _ in data]
    for _ in range(_REWEIGHTINGS if data else 0):
        blocks = []
        for (exponents, sizes, weight), w in zip(data, trust):
            table = np.column_stack([exponents, sizes])
            table -= np.average(table, axis=0, weights=w**2)
            blocks.append((table, w * weight / np.sqrt(len(sizes))))
        rows = np.vstack([table * w[:, None] for table, w in blocks])
        logs = np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=1e-9)[0]
        trust = [np.where(t @ np.append(logs, 1) < -2, _SMALL_TERM_WEIGHT, 1) for t, _ in blocks]
    return logs


def _fives(polynomials: Sequence[fmpq_mpoly], i: int, scale: fmpq) -> float:
    """How unevenly the factor 5 is spread over the coefficients once variable i is scaled."""

    def count(number: fmpq) -> int:
        top, bottom, power = number.p, number.q, 0
        while top % 5 == 0:
            top, power = top // 5, power + 1
        while bottom % 5 == 0:
            bottom, power = bottom // 5, power - 1
        return power

    step = count(scale)
    spreads = (
        np.var([count(c) + step * int(row[i]) for row, c in p.terms()]) * len(p)
        for p in polynomials
        if p != 0
    )
    return float(sum(spreads))


def _center(claim: Nonnegativity, frame: Frame) -> Array:
    """The move of the origin that best cancels each polynomial's terms of second-highest degree.

    This is the middle of a box, the centre of a ball, or the mean of a polynomial's roots.
    """
    moved, n, x = frame.claim(claim), claim.n, claim.x
    rows = [np.zeros(n + 1)]
    for k, p in enumerate([moved.p, *moved.constraints]):
        forms = _affine_derivatives(p, x)
        # A linear objective has no centre, and a set outweighs any objective.
        if len(forms) and (k or p.total_degree() > 1):
            rows += list(forms / np.linalg.norm(forms[:, :n]) * (1 if k else 1e-3))
    table = np.array(rows)
    if not np.isfinite(table).all():
        return rational_array(np.zeros(n))
    y = np.linalg.lstsq(table[:, :n], -table[:, n], rcond=1e-9)[0]
    units = np.diag(frame.matrix)
    center = np.array([_tidy(v, unit) for v, unit in zip(y, units)], object)
    # A variable that the highest terms lack is centred by its own highest power.
    for i in (i for i in x if not table[:, i].any()):
        terms = Frame(frame.center + center, frame.matrix)(claim.p).to_dict()
        top = max(terms, key=lambda row: (row[i], sum(row), row), default=None)
        if top is not None and top[i] > 1:
            lower = terms.get((*top[:i], top[i] - 1, *top[i + 1 :]), 0)
            center[i] = _tidy(to_float(-lower / (terms[top] * top[i])), units[i])
    return center


def _affine_derivatives(p: fmpq_mpoly, x: list[int]) -> Array:
    """p's derivatives of order one below its degree in x, each as a row [slopes, constant]."""
    exponents, values = exact_terms(p)
    n, degrees, size = exponents.shape[1], exponents[:, x].sum(axis=1), magnitude(p)
    forms: dict[tuple[int, ...], Array] = {}
    for row, degree, c in zip(exponents.tolist(), degrees, values):
        if degree == degrees.max() - 1:
            forms.setdefault(tuple(row), np.zeros(n + 1))[n] = to_float(c / size)
        elif degree == degrees.max():
            for i in (i for i in x if row[i]):
                key = (*row[:i], row[i] - 1, *row[i + 1 :])
                forms.setdefault(key, np.zeros(n + 1))[i] = to_float(c / size) * row[i]
    table = np.array(list(forms.values())).reshape(-1, n + 1)
    return table if np.abs(table[:, :n]).max(initial=0) > 1e-100 else table[:0]


def _tidy(y: float, unit: fmpq) -> fmpq:
    """y·unit as a short fraction: the one that it equals to rounding, if there is one."""
    value, step = float(y) * to_float(unit), to_float(unit) * max(abs(float(y)), 1)
    if not np.isfinite(value) or not 0 < step < np.inf:
        return fmpq(0)
    exact = simplest(value, 1e-11 * step)
    return exact if int(exact.q) * min(step, 1) <= 1000 else simplest(value, 1e-4 * step)


def _along_factors(claim: Nonnegativity, frame: Frame) -> Frame | None:
    """Axes along the linear factors of the highest terms, where the Newton polytope sees them."""
    if claim.constraints or claim.z or claim.p == 0:
        return None
    exponents, values = exact_terms(frame(claim.p))
    top = exponents.sum(axis=1) == exponents.sum(axis=1).max()
    form = exact_polynomial(exponents[top], np.array(values, object)[top])
    lines = [
        [f.derivative(i)(*[0] * claim.n) / magnitude(f) for i in range(claim.n)]
        for f, _ in form.factor()[1]
        if f.total_degree() == 1
    ]
    if all(sum(map(bool, line)) == 1 for line in lines):
        return None
    rows: list[list[fmpq]] = []
    for line in lines + Frame.unit(claim.n).matrix.tolist():
        if fmpq_mat([*rows, line]).rank() > len(rows):
            rows.append(line)
    return Frame(frame.center, frame.matrix @ np.array(fmpq_mat(rows).inv().tolist(), object))


def _terms(claim: Nonnegativity) -> int:
    return sum(len(p) for p in (claim.p, *claim.constraints, *claim.parts.values()))
