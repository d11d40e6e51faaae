"""Choosing a frame from the coefficients alone: units, an origin, and axes."""

from collections.abc import Callable, Sequence
from math import log2
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from .._base.arrays import Array
from .._base.exact import log2_abs, rational, to_float
from .._poly import exact_polynomial, exact_terms
from .._poly.sparse import MANY_VARIABLES, Monomial, Terms, lowered, sparse_terms
from .._proof.sos.identity import Nonnegativity
from .frame import Frame, magnitude

# The set says more about where the variables live than the polynomial does.
_SET_WEIGHT = 3.0
# A term far smaller than the others does no harm, so the fit follows the large ones.
_SMALL_TERM_WEIGHT = 0.2
_REWEIGHTINGS = 4
# The origin moves when the action is this many units away from it.
_FAR = 2
# Terms look like the dust that float arithmetic leaves in place of zero if they are this many bits
# below the largest, and under a gap of the second figure. They are taken for dust if no choice of
# units brings all terms within the third figure of each other.
_DUST_BITS, _DUST_GAP, _CONSISTENT = 40, 20, 6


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
        moved = balanced(claim, Frame(frame.center + center, frame.axes))
        far = any(abs(c) > _FAR * unit for c, unit in zip(center, moved.units))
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
    free = {m for part in moved.parts.values() for m, _ in sparse_terms(part)}
    known = [(m, c) for m, c in sparse_terms(moved.p) if m not in free]
    polynomials = [known, *map(sparse_terms, moved.constraints)]
    terms = [term for own in polynomials for term in own]
    owners = np.repeat(np.arange(len(polynomials)), list(map(len, polynomials)))
    exponents = exponent_matrix([m for m, _ in terms], claim.n)
    sizes = np.array([log2_abs(c) for _, c in terms])
    logs = ignoring_dust(lambda kept: _fit_logs(exponents, sizes, owners, kept), sizes, owners)
    scales, fives = [fmpq(1)] * claim.n, np.array([_fives(c) for _, c in terms], float)
    # Units that differ by a power of ten are undone exactly, which keeps the numbers short.
    for i in np.flatnonzero(np.abs(logs) > 0.75).tolist():
        scales[i] = fmpq(2) ** round(logs[i])
        if abs(logs[i]) > 2:
            tens, powers = round(logs[i] / log2(10)), exponents[:, [i]].toarray().ravel()
            choices = [0, tens, tens - 1, tens + 1]
            # How unevenly the factor 5 is spread over the coefficients once variable i is scaled.
            spreads = [(_centered(fives + k * powers, owners) ** 2).sum() for k in choices]
            if min(spreads) < 0.85 * spreads[0]:
                k = choices[int(np.argmin(spreads))]
                scales[i] = fmpq(10) ** k * fmpq(2) ** round(logs[i] - k * log2(10))
    return frame.scaled(scales)


def ignoring_dust(
    fit: Callable[[Array], tuple[Array, Array]], sizes: Array, owners: Array
) -> Array:
    """Units that are fitted to all terms, or without those that are only rounding errors.

    `sizes` holds each coefficient's log₂, and `owners` the number of its polynomial. `fit` takes
    a mask of the terms, and returns the log₂ of the units and the misfit of each term.
    """
    real = np.ones(len(sizes), bool)
    logs, misfit = fit(real)
    for own in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(owners)) + 1):
        if len(own) and np.ptp(misfit[own]) > _CONSISTENT:
            levels = np.sort(sizes[own])
            gaps = (np.diff(levels) > _DUST_GAP) & (levels[:-1] < levels[-1] - _DUST_BITS)
            real[own] = sizes[own] > levels[:-1][gaps].max(initial=-np.inf)
    return logs if real.all() else fit(real)[0]


def exponent_matrix(monomials: Sequence[Monomial], n: int) -> Any:
    """Monomials as the rows of a sparse matrix."""
    from scipy.sparse import csc_array

    entries = np.array([(k, i, e) for k, m in enumerate(monomials) for i, e in m], int)
    k, i, e = entries.reshape(-1, 3).T
    return csc_array((e.astype(float), (k, i)), (len(monomials), n))


def least_squares(A: Any, b: Array) -> Array:
    """The shortest x that minimises |A·x − b|, for a sparse A."""
    from scipy.sparse.linalg import lsqr

    if A.shape[1] <= 2 * MANY_VARIABLES:
        return np.linalg.lstsq(A.toarray(), b, rcond=1e-9)[0]
    return lsqr(A, b, atol=1e-14, btol=1e-14, iter_lim=300)[0]


def _fit_logs(exponents: Any, sizes: Array, owners: Array, kept: Array) -> tuple[Array, Array]:
    """The log₂ of the units, by least squares on the logarithms of the coefficients."""
    from scipy.sparse import csc_array, diags_array, hstack

    if not len(sizes):
        return np.zeros(exponents.shape[1]), sizes
    # Each polynomial may take a factor. Its column is long, so that using it costs next to nothing.
    factors = csc_array((np.full(len(sizes), 1e3), (np.arange(len(sizes)), owners)))
    table, counts = hstack([exponents, factors]), np.bincount(owners, kept)
    weights = kept * np.where(owners > 0, _SET_WEIGHT, 1.0) / np.sqrt(counts[owners])
    trust = np.ones(len(sizes))
    for _ in range(_REWEIGHTINGS):
        logs = least_squares(diags_array(weights * trust) @ table, -weights * trust * sizes)
        misfit, before = table @ logs + sizes, trust
        if ((trust := np.where(misfit < -2, _SMALL_TERM_WEIGHT, 1)) == before).all():
            break
    return logs[: exponents.shape[1]], misfit


def _centered(values: Array, owners: Array) -> Array:
    return values - np.bincount(owners, values)[owners] / np.bincount(owners)[owners]


def _fives(number: fmpq) -> int:
    """The power of 5 in a number."""
    top, bottom, power = number.p, number.q, 0
    while top % 5 == 0:
        top, power = top // 5, power + 1
    while bottom % 5 == 0:
        bottom, power = bottom // 5, power - 1
    return power


def _center(claim: Nonnegativity, frame: Frame) -> Array:
    """The move of the origin that best cancels each polynomial's terms of second-highest degree.

    This is the middle of a box, the centre of a ball, or the mean of a polynomial's roots.
    """
    from scipy.sparse import csc_array

    moved, n, x = frame.claim(claim), claim.n, set(claim.x)
    rows: list[dict[int, float]] = [{n: 0.0}]
    for k, p in enumerate([moved.p, *moved.constraints]):
        forms = _affine_derivatives(p, x)
        slopes = np.array([c for form in forms for i, c in form.items() if i < n])
        # A linear objective has no centre, and a set outweighs any objective.
        if np.abs(slopes).max(initial=0) > 1e-100 and (k or p.total_degree() > 1):
            weight = (1 if k else 1e-3) / float(np.linalg.norm(slopes))
            rows += [{i: c * weight for i, c in form.items()} for form in forms]
    places, columns, values = zip(*((r, *e) for r, row in enumerate(rows) for e in row.items()))
    table = csc_array((values, (places, columns)), (len(rows), n + 1))
    y = least_squares(table[:, :n], -table[:, [n]].toarray().ravel())
    units = frame.units
    center = np.array([_tidy(v, unit) for v, unit in zip(y, units)], object)
    # A variable that the highest terms lack is centred by its own highest power.
    lacking = sorted(x - set(columns))
    for batch in [lacking] if len(lacking) > MANY_VARIABLES else [[i] for i in lacking]:
        terms = dict(sparse_terms(Frame(frame.center + center, frame.axes)(claim.p)))
        tops = _highest_powers(list(terms.items()))
        for i in batch:
            if (power := dict(top := tops.get(i, ())).get(i, 0)) > 1:
                lower = terms.get(lowered(top, i), 0)
                center[i] = _tidy(to_float(-lower / (terms[top] * power)), units[i])
    return center


def _highest_powers(terms: Terms) -> dict[int, Monomial]:
    """For each variable, the monomial of highest degree among those with its highest power."""
    ranked = [(e, sum(f for _, f in m), i, m) for m, _ in reversed(terms) for i, e in m]
    return {i: m for _, _, i, m in sorted(ranked, key=lambda entry: entry[:2])}


def _affine_derivatives(p: fmpq_mpoly, x: set[int]) -> list[dict[int, float]]:
    """p's derivatives of order one below its degree in x: slopes by variable, the constant at n."""
    terms, n, size = sparse_terms(p), p.context().nvars(), magnitude(p)
    degrees = [sum(e for i, e in m if i in x) for m, _ in terms]
    top = max(degrees, default=0)
    forms: dict[Monomial, dict[int, float]] = {}
    for (m, c), degree in zip(terms, degrees):
        if degree == top - 1:
            forms.setdefault(m, {})[n] = to_float(c / size)
        elif degree == top:
            for i, e in m:
                if i in x:
                    forms.setdefault(lowered(m, i), {})[i] = to_float(c / size) * e
    return list(forms.values())


def _tidy(y: float, unit: fmpq) -> fmpq:
    """y·unit as a short fraction: the one that it equals to rounding, if there is one."""
    value, step = float(y) * to_float(unit), to_float(unit) * max(abs(float(y)), 1)
    if not np.isfinite(value) or not 0 < step < np.inf:
        return fmpq(0)
    exact = simplest(value, 1e-11 * step)
    return exact if int(exact.q) * min(step, 1) <= 1000 else simplest(value, 1e-4 * step)


def _along_factors(claim: Nonnegativity, frame: Frame) -> Frame | None:
    """Axes along the linear factors of the highest terms, where the Newton polytope sees them."""
    if claim.constraints or claim.z or claim.p == 0 or claim.n > MANY_VARIABLES:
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
