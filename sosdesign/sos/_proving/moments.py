"""The dual of an SOS constraint: points read from its moments, and separating functionals."""

from dataclasses import dataclass
from math import isfinite, prod

import numpy as np
from flint import fmpq, fmpq_mpoly

from ..._base.arrays import Array
from ..._base.exact import rational, to_float
from ..._gram.bases import up_to_degree
from ..._gram.layout import plan
from ..._gram.system import Proposal
from ..._poly import count_monomials, unique_rows
from ..._poly.sparse import MANY_VARIABLES, Monomial, from_rows, sparse_terms
from ..._proof.definite import is_positive_definite
from ..._proof.sos.identity import Nonnegativity

# Eigenvalues of a moment matrix below this share of the largest count as zero.
_RANK = 1e-6
_LARGEST_MOMENT_MATRIX = 150


class Moments:
    """A linear functional L on the monomials of one identity, from a solver's dual."""

    def __init__(self, proposal: Proposal, k: int = 0) -> None:
        system, duals = proposal.system, proposal.duals.tolist()
        self.claim, self._symmetry = system.claims[k], system.layouts[k].symmetry
        labelled = zip(system.equations[1], duals)
        self.known = {m: dual for (owner, m), dual in labelled if owner == k and isfinite(dual)}

    def __call__(self, exponents: Array) -> Array:
        """L of each monomial: zero where a sign symmetry makes it so, and NaN if unknown."""
        rows = exponents.reshape(-1, exponents.shape[-1])
        first, which = unique_rows(rows)
        values = np.array([self.known.get(m, np.nan) for m in from_rows(rows[first])])
        if self._symmetry is not None:
            values[[bool(label) for label in self._symmetry.classes(rows[first])]] = 0.0
        return values[which].reshape(exponents.shape[:-1])

    def points(self) -> tuple[list[Array], bool]:
        """Points that the measure may sit on, and whether it is seen to sit on one alone.

        They are the joint eigenvalues of multiplication by each variable, which are the atoms if
        the moment matrix is flat (Henrion and Lasserre, "Detecting global optimality and
        extracting solutions in GloptiPoly"). If it is not, they are still good starts.
        """
        n, x = self.claim.n, self.claim.x
        unit = np.eye(n, dtype=np.int16)
        mass = self(np.zeros((1, n), np.int16))[0]
        if not mass > 0:
            return [], False
        mean = np.nan_to_num(self(unit) / mass)
        variance = self(2 * unit[x]) / mass - mean[x] ** 2
        if (np.abs(variance) < np.sqrt(_RANK)).all():
            return [mean], True
        points, degree = [mean, self._corner(mean, variance, mass)], 1
        while (
            len(x) <= MANY_VARIABLES
            and count_monomials(len(x), 0, degree) <= _LARGEST_MOMENT_MATRIX
        ):
            basis = up_to_degree(n, x, degree)
            sums = basis[:, None] + basis
            if np.isnan(matrix := self(sums)).any():
                break
            shifted = np.array([self(sums + unit[i]) for i in x])
            values, vectors = np.linalg.eigh(matrix)
            keep = values > _RANK * values[-1]
            white = vectors[:, keep] / np.sqrt(values[keep])
            operators = white.T @ np.nan_to_num(shifted) @ white
            mix = np.random.default_rng(0).uniform(0.5, 1.5, len(x))
            for vector in np.linalg.eigh(np.tensordot(mix, operators, 1))[1].T:
                points.append(vector @ operators @ vector @ unit[x])
            degree += 1
        return points, False

    def _corner(self, mean: Array, variance: Array, mass: float) -> Array:
        """A point one deviation from the mean, on the sides that the known covariances suggest.

        It needs no full moment matrix, and is an atom if there are two of equal weight.
        """
        links: dict[int, list[tuple[int, float]]] = {}
        for m, value in self.known.items():
            if [e for _, e in m] == [1, 1]:
                (i, _), (j, _) = m
                links.setdefault(j, []).append((i, value / mass - mean[i] * mean[j]))
        step = np.zeros(len(mean))
        for j, deviation in zip(self.claim.x, np.sqrt(np.nan_to_num(variance).clip(0))):
            step[j] = np.copysign(deviation, sum(step[i] * c for i, c in links.get(j, ())))
        return mean + step


@dataclass(frozen=True, eq=False)
class Functional:
    """A linear functional with L(p) < 0 and L(q²) ≥ 0 for each q that a decomposition could hold.

    It is zero on the monomials that `values` lacks.
    """

    values: dict[Monomial, fmpq]

    def __call__(self, p: fmpq_mpoly) -> fmpq:
        return sum((c * self.values.get(m, 0) for m, c in sparse_terms(p)), fmpq(0))

    def separates(self, claim: Nonnegativity) -> bool:
        """The exact check: L(p) < 0, and L's moment matrix on each block of p is semidefinite."""
        return self(claim.p) < 0 and all(
            is_positive_definite(self._matrix(cone.basis), semi=True)
            for cone in plan(claim, claim.degree).cones
        )

    def _matrix(self, basis: Array) -> Array:
        rows = (from_rows(basis + row) for row in basis)
        return np.array([[self.values.get(m, 0) for m in row] for row in rows], object)


def separate(proposal: Proposal) -> Functional | None:
    """A functional that should show that an unconstrained claim is no sum of squares."""
    claim, cones = proposal.system.claims[0], proposal.system.layouts[0].cones
    products = [(cone.basis[:, None] + cone.basis).reshape(-1, claim.n) for cone in cones]
    reached = {m for rows in products for m in from_rows(rows)}
    for monomial, c in sparse_terms(claim.p):
        if monomial not in reached:
            return Functional({monomial: fmpq(-1 if c > 0 else 1)})
    dual = Functional({m: rational(v) for m, v in Moments(proposal).known.items() if m in reached})
    depth = -to_float(dual(claim.p))
    if not depth > 0:
        return None
    # The dual's moment matrices are singular, and those of a measure with a density are not.
    # So some of the uniform measure on a cube is added, as much as leaves L(p) negative.
    cube = Functional(
        {m: fmpq(1) * prod(fmpq(1 - e % 2, e + 1) for _, e in m) for m in sorted(reached)}
    )
    share = rational(depth / 2 / max(to_float(cube(claim.p)), depth))
    mixed = {m: to_float(dual.values.get(m, 0) + share * c) for m, c in cube.values.items()}
    for places in (3, 6, 10, 16):
        found = Functional({m: fmpq(round(v * 10**places), 10**places) for m, v in mixed.items()})
        if found.separates(claim):
            return found
    return None
