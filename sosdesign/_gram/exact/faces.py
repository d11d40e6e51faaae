"""Removing the kernel of singular Gram matrices, so that rounding has room.

A rational Gram matrix has a rational range. Its short integer vectors are found by lattice
reduction, as in Monniaux and Corbineau, "On the generation of Positivstellensatz witnesses in
degenerate cases". Every face is a guess: a wrong one costs time, and cannot give a false proof.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from ..._base.arrays import Array
from ..._poly.sparse import value_at
from ..layout import Cone
from ..system import DENSE_ENTRIES, SOLVABLE, System

# The eigenvalues that may belong to the kernel lie below the first figure, under a gap of the
# second. Those below the third are all noise, whatever their ratios.
_LARGEST_ZERO = 2e-2
_GAP = 8.0
_NOISE = 1e-10
_SPLITS = 3
# A monomial is idle if its diagonal entry is below this share of the largest.
_IDLE = 1e-5
# The binary places to which an irrational zero is given.
ZERO_BITS = 600
# How accurate a computed kernel may be. Each is tried, and the clearest lattice is taken.
_PRECISIONS = (1e3, 1e5, 1e7, 1e10, 1e13)
# Integer vectors count as exact relations if the next one is this many times longer.
_LATTICE_GAP = 3.0
_NEWTON_STEPS = 40


def vanishing_at(system: System, exact: Sequence[Array], close: Sequence[Array] = ()) -> System:
    """The face on which each square vanishes at points of the set where the polynomial does.

    The points `close` stand for irrational ones. A rational square that vanishes at such a point
    vanishes at its conjugates too, which lattice reduction finds by itself.
    """
    cones = []
    for k, cone in system.cones:
        weight = system.claims[k].weight(cone.factors)
        if points := [y for y in exact if value_at(weight, y) > 0]:
            rows = fmpq_mat(_values(cone, points).tolist()).numer_denom()[0]
            cone = _orthogonal(cone, _integers(np.array(rows.tolist(), object)))
        if cone.side and (
            points := [y for y in close if value_at(weight, y) * 2 ** (ZERO_BITS // 2) > 1]
        ):
            tails = cone.integers @ _values(cone, points).T * 2**ZERO_BITS
            face, _ = _reduce(cone.integers, np.frompyfunc(lambda t: int(t.round()), 1, 1)(tails))
            # A vector that is short by chance still has about this many bits.
            chance = ZERO_BITS / cone.side
            cone = replace(
                cone, face=face[[int(row @ row).bit_length() < 1.5 * chance for row in face]]
            )
        cones.append(cone)
    return system.with_cones(cones)


def _values(cone: Cone, points: Sequence[Array]) -> Array:
    return np.array(
        [[prod((y[i] ** e for i, e in m), start=fmpq(1)) for m in cone.monomials] for y in points],
        object,
    )


def _orthogonal(cone: Cone, kernel: Array) -> Cone:
    """The block on the vectors that are orthogonal to these integer rows."""
    tails = cone.integers @ kernel.T
    if not tails.any():
        return cone
    heavy = (1 + max(abs(entry) for entry in tails.ravel())) ** min(tails.shape) << cone.side
    face, tails = _reduce(cone.integers, tails * heavy)
    return replace(cone, face=face[[not any(tail) for tail in tails]])


def _without_idle_monomials(system: System, point: Array) -> list[Cone]:
    """The blocks without the monomials that no square holds. This needs no accurate kernel."""
    cones = []
    for (_, cone), columns in zip(system.cones, system.columns):
        diagonal = np.einsum("im,ij,jm->m", cone.rows, point[columns], cone.rows)
        idle = diagonal < _IDLE * min(diagonal.max(), 1) + _NOISE
        if cone.face is None:
            cones.append(replace(cone, basis=cone.basis[~idle]) if idle.any() else cone)
        else:
            cones.append(_orthogonal(cone, np.eye(len(idle), dtype=int).astype(object)[idle]))
    return cones


def smaller_faces(system: System, point: Array) -> Iterator[System]:
    """Guesses at the face that holds every rational solution, from a point on the boundary."""
    seen = {_key([cone for _, cone in system.cones])}
    for cones in _guesses(system, point):
        if (key := _key(cones)) not in seen:
            seen.add(key)
            # Most wrong faces leave the linear equations unsolvable, which spares a solve.
            smaller = system.with_cones(cones)
            if smaller.is_roundable and smaller.redundancy[1] <= SOLVABLE:
                yield smaller


def _key(cones: list[Cone]) -> str:
    return str([(cone.monomials, cone.integers.tolist()) for cone in cones])


def _guesses(system: System, point: Array) -> Iterator[list[Cone]]:
    yield _without_idle_monomials(system, point)
    spectra = [np.linalg.eigh(point[columns]) for columns in system.columns]
    for threshold in _thresholds([values for values, _ in spectra]):
        factors = [V[:, w > threshold] * np.sqrt(w[w > threshold]) for w, V in spectra]
        yield [_rational_range(cone, L) for (_, cone), L in zip(system.cones, factors)]
        if (refined := _refined(system, point, factors)) is not factors:
            yield [_rational_range(cone, L) for (_, cone), L in zip(system.cones, refined)]


def _thresholds(spectra: list[Array]) -> list[float]:
    """Levels that may part zero eigenvalues from the rest, the widest gap first."""
    values = np.sort(np.concatenate([[1.0], *spectra]))
    values = np.maximum(values, max(_NOISE, -values[0]))
    gaps = values[1:] / values[:-1] * (values[:-1] < _LARGEST_ZERO)
    order = np.argsort(-gaps, kind="stable")[:_SPLITS]
    return [float(np.sqrt(values[i] * values[i + 1])) for i in order if gaps[i] > _GAP]


def _refined(system: System, point: Array, factors: list[Array]) -> list[Array]:
    """Gauss–Newton steps on Q = L·L', which sharpen the kernel by several digits."""
    from scipy.linalg import lstsq

    A, _ = system.equations
    sizes = [system.free - 1, *(L.size for L in factors)]
    if not 0 < A.shape[0] * max(sum(sizes), A.shape[1]) <= DENSE_ENTRIES:
        return factors
    A, point = A.toarray(), point.copy()
    # Each equation's coefficients as a symmetric matrix, doubled: the derivative by L is this·L.
    slopes = [A[:, c] * (1 + np.eye(len(c))) for c in system.columns]
    best, least, stalled = factors, np.inf, 0
    for _ in range(_NEWTON_STEPS):
        for columns, L in zip(system.columns, factors):
            point[columns] = L @ L.T
        residual = A @ point
        error = float(np.linalg.norm(residual))
        stalled = 0 if error < 0.7 * least else stalled + 1
        if error < least:
            best, least = factors, error
        if stalled > 3 or not error < 1e3:
            break
        blocks = [(slope @ L).reshape(len(A), -1) for slope, L in zip(slopes, factors)]
        jacobian = np.hstack([A[:, 1 : system.free], *blocks])
        step = lstsq(jacobian, -residual, cond=1e-10, lapack_driver="gelsy")[0]
        free, *steps = np.split(step, np.cumsum(sizes)[:-1])
        point[1 : system.free] += free
        factors = [L + change.reshape(L.shape) for L, change in zip(factors, steps)]
    return best


def _rational_range(cone: Cone, L: Array) -> Cone:
    """The block on the integer vectors that lie in the range of L."""
    rank = L.shape[1]
    if rank == cone.side:
        return cone
    best, clearest = cone.integers[:0], _LATTICE_GAP
    kernel = np.linalg.svd(L)[0][:, rank:] / np.array(cone.divisors, float)[:, None]
    for precision in _PRECISIONS if rank else ():
        # The factor on both sides keeps the rounding of the tails from mattering.
        tails = _integers(np.rint(16 * precision * max(cone.divisors) * kernel))
        face, tails = _reduce(16 * cone.integers, tails)
        lattice = np.hstack([face, tails]).astype(float)
        lengths = np.abs(np.diag(np.linalg.qr(lattice.T, mode="r")))
        for count in range(1, rank + 1):
            gap = lengths[count:].min() / lengths[:count].max()
            # The whole range is the likeliest face, and the one that loses nothing.
            gap *= _LATTICE_GAP if count == rank and gap > _LATTICE_GAP else 1
            if gap > clearest:
                best, clearest = face[:count] // 16, gap
    return replace(cone, face=best)


def _reduce(vectors: Array, tails: Array) -> tuple[Array, Array]:
    """Short integer combinations of the rows of [vectors, tails], by LLL."""
    reduced = fmpz_mat(np.hstack([vectors, tails]).tolist()).lll()
    rows = _integers(np.array(reduced.tolist(), object))
    return rows[:, : vectors.shape[1]], rows[:, vectors.shape[1] :]


def _integers(array: Array) -> Array:
    return np.asarray(np.frompyfunc(int, 1, 1)(array))
