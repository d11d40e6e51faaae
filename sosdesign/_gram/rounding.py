"""From a solver's point to rationals that satisfy every identity exactly.

The method is that of Peyrl and Parrilo, "Computing sum of squares decompositions with rational
coefficients": round, then move back onto the linear equations in exact arithmetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from .._base.arrays import Array
from .._base.exact import rational, to_float
from .._poly import exact_polynomial
from .._proof.definite import is_positive_definite
from .._proof.identity import Identity, Nonnegativity, WeightedSquare
from .._proof.squares import Square
from .system import System

# An eigenvalue below this is no rounding error, so exact arithmetic would be wasted on it.
_HOPELESS = -1e-9
# The decimal places that a float of size one holds, and those kept of an optimum, or where cvxpy
# constraints, which no exact step restores, must go on holding.
_ALL_PLACES = 16
_FINE_PLACES = 10
# The most entries of a dense matrix that is factored to choose the entries that are solved for.
_LARGEST_CORE = 4_000_000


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
        if _correct(system, values):
            floats = np.array([to_float(value) for value in values])
            if not np.isfinite(floats).all() or system.margin(floats) < _HOPELESS:
                continue
            if all(is_positive_definite(values[c], semi=True) for c in system.columns):
                unknowns = list(values[1 : 1 + system.unknowns])
                return ExactSolution(system, floats, unknowns, identities_at(system, values))
    return None


def identities_at(system: System, values: Array) -> list[Identity]:
    """The identities that a point of rationals proposes. They need not hold."""
    identities, start = [], 1 + system.unknowns
    columns, unknowns = iter(system.columns), list(values[1:start])
    for claim, layout in zip(system.claims, system.layouts):
        multipliers = []
        for basis in layout.ideal:
            multipliers.append(exact_polynomial(basis, values[start : start + len(basis)]))
            start += len(basis)
        squares = [
            WeightedSquare(cone.polynomials, values[next(columns)], cone.factors)
            for cone in layout.cones
        ]
        identities.append(Identity(claim.resolved(unknowns), (*squares,), (*multipliers,)))
    return identities


def _correct(system: System, values: Array) -> bool:
    """Change `values` so that every identity holds exactly. False if no way is found."""
    # An entry of a block on plain monomials occurs in one equation only, and so can settle it.
    private: dict[tuple[int, tuple[int, ...]], tuple[int, int]] = {}
    for (k, cone), columns in zip(system.cones, system.columns):
        if cone.face is None and not cone.factors:
            support, first, _ = Square(cone.basis, columns).products
            for monomial, place in zip(support.tolist(), first.tolist()):
                i, j = divmod(place, cone.side)
                private[k, tuple(monomial)] = (columns[i, j], 1 if i == j else 2)

    def residual() -> dict[tuple[int, tuple[int, ...]], fmpq]:
        sides = enumerate(identity.residual() for identity in identities_at(system, values))
        return {(k, tuple(map(int, m))): c for k, side in sides for m, c in side.terms()}

    rest = residual()
    if not rest.keys() <= private.keys():
        core = [i for i, label in enumerate(system.equations[1]) if label not in private]
        if not _solve_core(system, values, core, rest):
            return False
        rest = residual()
    if not rest.keys() <= private.keys():
        return False
    for label, coefficient in rest.items():
        column, count = private[label]
        values[column] += coefficient / count
    return True


def _solve_core(system: System, values: Array, core: list[int], rest: dict) -> bool:
    """Settle the equations `core` by exact elimination, on the best-conditioned entries."""
    from scipy.linalg import qr

    A, labels = system.equations
    block = A[core]
    used = np.setdiff1d(block.indices, [0])
    if not 0 < len(core) * len(used) <= _LARGEST_CORE:
        return False
    chosen = used[qr(block[:, used].toarray(), mode="r", pivoting=True)[1][: len(core)]].tolist()
    row_of = {labels[i]: row for row, i in enumerate(core)}
    matrix = fmpq_mat(len(core), len(chosen) + 1)
    for place, effects in enumerate(_effects(system, chosen)):
        for k, effect in effects:
            for monomial, coefficient in effect.terms():
                if (row := row_of.get((k, tuple(map(int, monomial))))) is not None:
                    matrix[row, place] = coefficient
    for label, row in row_of.items():
        matrix[row, len(chosen)] = -rest.get(label, rational(0))
    reduced, rank = matrix.rref()
    pivot = 0
    for row in range(rank):
        while reduced[row, pivot] == 0:
            pivot += 1
        if pivot == len(chosen):
            return False
        values[chosen[pivot]] += reduced[row, len(chosen)]
    return True


def _effects(system: System, chosen: list[int]) -> list[list[tuple[int, fmpq_mpoly]]]:
    """What a unit of each chosen entry of a point adds to the residual of each claim."""
    ideal = [
        (k, h, row)
        for k, (claim, layout) in enumerate(zip(system.claims, system.layouts))
        for h, basis in zip(claim.eq, layout.ideal)
        for row in basis
    ]
    starts = [columns[0, 0] for columns in system.columns]
    effects = []
    for column in chosen:
        if column <= system.unknowns:
            claims = enumerate(system.claims)
            effects.append([(k, c.parts[column - 1]) for k, c in claims if column - 1 in c.parts])
        elif column < system.free:
            k, h, row = ideal[column - 1 - system.unknowns]
            effects.append([(k, -h * exact_polynomial(row[None], [1]))])
        else:
            which = int(np.searchsorted(starts, column, side="right")) - 1
            k, cone = system.cones[which]
            i, j = np.argwhere(system.columns[which] == column)[0]
            product = cone.polynomials[i] * cone.polynomials[j] * (1 if i == j else 2)
            effects.append([(k, -system.claims[k].weight(cone.factors) * product)])
    return effects
