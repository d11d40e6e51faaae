"""From a solver's point to rationals that satisfy every identity exactly.

The method is that of Peyrl and Parrilo, "Computing sum of squares decompositions with rational
coefficients": round, then move back onto the linear equations in exact arithmetic.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat

from ..._base.arrays import Array
from ..._base.exact import to_float
from ..._poly.sparse import from_rows, from_terms, sparse_terms
from ..._proof.definite import is_positive_definite
from ..._proof.sos.identity import Identity, Nonnegativity, WeightedSquare
from ..system import Label, System

# An eigenvalue below this is no rounding error, so exact arithmetic would be wasted on it.
_HOPELESS = -1e-9
# The decimal places that a float of size one holds, and those kept of an optimum, or where cvxpy
# constraints, which no exact step restores, must go on holding.
_ALL_PLACES = 16
_FINE_PLACES = 10


@dataclass(frozen=True, eq=False)
class ExactSolution:
    """Exact values of a system's unknowns, and the identities that they satisfy."""

    system: System
    point: Array
    unknowns: list[fmpq]
    identities: list[Identity]

    def carried_to(self, claims: Sequence[Nonnegativity]) -> list[Identity] | None:
        """The same certificate, refitted to claims that differ by rounding, for these unknowns."""
        system = replace(self.system, claims=[claim.resolved(self.unknowns) for claim in claims])
        found = make_exact(system, self.point)
        return found.identities if found else None


def project(system: System, point: Array) -> Array:
    """The nearest point that satisfies the linear equations, to the precision of floats."""
    from scipy.sparse.linalg import lsqr

    A, _ = system.equations
    if not A[:, 1:].nnz:
        return point
    step = lsqr(A[:, 1:], A @ point, atol=1e-10, btol=1e-10, conlim=1e12, iter_lim=500)[0]
    return point - np.append(0.0, step)


def make_exact(system: System, point: Array, *, fine: bool = False) -> ExactSolution | None:
    """An exact solution with semidefinite Gram matrices near a point, if one is found.

    With `fine` it stays within about 1e-10 of the point, as an optimum must.
    """
    point = project(system, point)
    margin = system.margin(point)
    if not margin > _HOPELESS:
        return None
    # Short numbers make a certificate readable, and can hit a singular matrix on the dot.
    largest = max((cone.side for _, cone in system.cones), default=1)
    coarse = int(np.ceil(np.log10(10 * largest / margin))) if margin > -_HOPELESS else 3
    coarse = max(coarse, _FINE_PLACES if fine or system.extension else 2)
    for places in (coarse, _ALL_PLACES):
        values = np.array([fmpq(int(v), 10**places) for v in np.rint(point * 10.0**places)], object)
        if exact := settle(system, values):
            return exact
    return None


def settle(system: System, values: Array) -> ExactSolution | None:
    """Move a point of rationals onto the equations. None unless it is then semidefinite."""
    if not _correct(system, values):
        return None
    floats = np.array([to_float(value) for value in values])
    if not np.isfinite(floats).all() or system.margin(floats) < _HOPELESS * np.abs(floats).max():
        return None
    if not all(is_positive_definite(values[c], semi=True) for c in system.columns):
        return None
    unknowns = list(values[1 : 1 + system.unknowns])
    return ExactSolution(system, floats, unknowns, identities_at(system, values))


def identities_at(system: System, values: Array) -> list[Identity]:
    """The identities that a point of rationals proposes. They need not hold."""
    identities, start = [], 1 + system.unknowns
    columns, unknowns = iter(system.columns), list(values[1:start])
    for claim, layout in zip(system.claims, system.layouts):
        multipliers = []
        for basis in layout.ideal:
            terms = zip(from_rows(basis), values[start : start + len(basis)])
            multipliers.append(from_terms(terms, claim.p.context()))
            start += len(basis)
        squares = [
            WeightedSquare(cone.polynomials, values[next(columns)], cone.factors)
            for cone in layout.cones
        ]
        identities.append(Identity(claim.resolved(unknowns), (*squares,), (*multipliers,)))
    return identities


def _correct(system: System, values: Array) -> bool:
    """Change `values` so that every identity holds exactly. False if no way is found."""
    A, labels = system.equations
    private = {labels[row]: row for row in np.flatnonzero(system.private).tolist()}

    def residual() -> dict[Label, fmpq]:
        sides = enumerate(identity.residual() for identity in identities_at(system, values))
        return {(k, m): c for k, side in sides for m, c in sparse_terms(side)}

    rest = residual()
    if not rest.keys() <= private.keys():
        if not _solve_core(system, values, rest):
            return False
        rest = residual()
    if not rest.keys() <= private.keys():
        return False
    # A private entry occurs once on the diagonal, and twice off it.
    counts = -A[np.arange(len(labels)), system.private] if rest else []
    for label, coefficient in rest.items():
        values[system.private[private[label]]] += coefficient / int(counts[private[label]])
    return True


def _solve_core(system: System, values: Array, rest: dict[Label, fmpq]) -> bool:
    """Settle the equations of the core by exact elimination, on the best-conditioned entries."""
    from scipy.linalg import qr

    (A, labels), (core, used) = system.equations, system.core
    if not len(used) or not system.is_roundable:
        return False
    chosen = used[qr(A[core][:, used].toarray(), mode="r", pivoting=True)[1][: len(core)]].tolist()
    row_of = {labels[i]: row for row, i in enumerate(core)}
    matrix = fmpq_mat(len(core), len(chosen) + 1)
    for place, label, coefficient in exact_entries(system, chosen):
        if label in row_of:
            matrix[row_of[label], place] = coefficient
    for label, row in row_of.items():
        matrix[row, len(chosen)] = -rest.get(label, 0)
    reduced, rank = matrix.rref()
    pivot = 0
    for row in range(rank):
        while reduced[row, pivot] == 0:
            pivot += 1
        if pivot == len(chosen):
            return False
        values[chosen[pivot]] += reduced[row, len(chosen)]
    return True


def exact_entries(system: System, chosen: Sequence[int]) -> Iterator[tuple[int, Label, fmpq]]:
    """The exact entries in some columns of the equations: the place in `chosen`, row and value."""
    ideal = [
        (k, h, m)
        for k, (claim, layout) in enumerate(zip(system.claims, system.layouts))
        for h, basis in zip(claim.eq, layout.ideal)
        for m in from_rows(basis)
    ]
    given = {0: [(k, claim.p) for k, claim in enumerate(system.claims)]}
    for k, claim in enumerate(system.claims):
        for unknown, part in claim.parts.items():
            given.setdefault(1 + unknown, []).append((k, part))
    starts = np.array([columns[0, 0] for columns in system.columns])
    for place, column in enumerate(chosen):
        if column <= system.unknowns:
            effects = given.get(column, [])
        elif column < system.free:
            k, h, m = ideal[column - 1 - system.unknowns]
            effects = [(k, h * from_terms([(m, -1)], h.context()))]
        else:
            which = int(np.searchsorted(starts, column, side="right")) - 1
            k, cone = system.cones[which]
            i, j = np.argwhere(system.columns[which] == column)[0]
            product = cone.polynomials[i] * cone.polynomials[j] * (1 if i == j else 2)
            effects = [(k, -system.claims[k].weight(cone.factors) * product)]
        yield from ((place, (k, m), c) for k, q in effects for m, c in sparse_terms(q))
