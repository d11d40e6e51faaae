"""The exact check that a certificate proves a claim. docs/mathematics.md gives the argument."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.clock import timed
from .._base.errors import VerificationError
from .._base.exact import as_floats, product, rational, rational_array, rational_matrix
from .._poly import exact_polynomial, exact_variables, monomials, times, vector
from .certificate import Certificate
from .claim import Claim
from .conditions import Condition, Law, Setting, conditions
from .definite import is_positive_definite
from .dynamics.affine import InputAffine
from .dynamics.enclosure import arguments
from .dynamics.pieces import Piece, pieces
from .lmi import LinearLoop, decrease_matrix, linear_table, without_products
from .sos.squares import Square, check_nonnegative


@dataclass(frozen=True, eq=False)
class Proof:
    """A claim with its certificate. It is proved once `check` has returned."""

    claim: Claim
    certificate: Certificate

    def check(self, built: Iterable[Condition] | None = None) -> None:
        """Prove the claim in rational and ball arithmetic, or raise `VerificationError`.

        `built` saves building again what `conditions` has just given.
        """
        with timed("exact check"):
            if not self.certificate.squares:
                self._check_claim()
                self._check_inequality()
                return
            for condition in self.conditions() if built is None else built:
                self.checked_squares(condition)

    def conditions(self) -> Iterator[Condition]:
        """Check what needs no squares, and rebuild from the claim every form that needs them."""
        self._check_claim()
        return conditions(_Exact(self))

    def checked_squares(self, condition: Condition) -> list[Square]:
        """The squares of one condition, with σ corrected so that its identity is exact."""
        name = condition.key.replace("decrease", "the decrease of V")
        if not (squares := self.certificate.squares.get(condition.key)):
            raise VerificationError(f"The certificate has no Gram matrix for {name}.")
        basis, n = squares[0].basis, self.claim.plant.n
        if not self.claim.plant.m:
            # With no input the origin may be degenerate, and σ singular. The form is then strict by
            # a last square, which is definite on a power of each state.
            last = squares[-1]
            pure = last.basis[np.count_nonzero(last.basis, axis=1) == 1, :n]
            if not (pure.any(axis=0).all() and is_positive_definite(last.exact_gram)):
                raise VerificationError(f"The certificate does not show that {name} is strict.")
            domain = [*condition.domain, condition.form**0]
            return [check_nonnegative(condition.form, squares, domain, name=name), *squares[1:]]
        degrees = basis.sum(axis=1)
        if condition.strict and degrees.all() and not basis[degrees == 1, :n].any(axis=0).all():
            raise VerificationError(f"The basis for {name} lacks a state, so it is not strict.")
        form, domain, strict = condition.form, condition.domain, condition.strict
        first = check_nonnegative(form, squares, domain, strict=strict, clear=True, name=name)
        return [first, *squares[1:]]

    def _check_claim(self) -> None:
        claim, certificate = self.claim, self.certificate
        plant, V, law, n = claim.plant, claim.V, claim.law, claim.plant.n
        if not (claim.gamma > claim.floor >= 0 and 0 <= claim.decay < 1):
            raise VerificationError(
                "gamma must be positive and above the floor, and decay from 0 to below 1."
            )
        shapes = V.P.shape, certificate.scaling.shape, law.exponents.shape[1], len(law.numerators)
        if shapes != ((n, n), (n, n), n, plant.m):
            raise VerificationError("P, the controller or the certificate does not fit the plant.")
        if V.exponents is not None and (V.q is not None or V.exponents.sum(axis=1).min() < 3):
            raise VerificationError("V's further terms must be of degree 3 or more, with no q.")
        # A V of higher degree has a condition of its own that makes it definite.
        semi = not V.is_ellipsoidal and rational_matrix(certificate.scaling).det() != 0
        if certificate.step == 0 or not is_positive_definite(self._energy, semi=semi):
            raise VerificationError(
                "P is not symmetric positive definite, or the certificate's scaling is singular."
            )
        if not sum(rational_array(law.denominator[~law.exponents.any(axis=1)])) > 0:
            raise VerificationError("The controller's denominator is not positive at the origin.")
        if claim.flow and (
            law.numerators.any() or law.denominator[law.exponents.any(axis=1)].any()
        ):
            raise VerificationError("A claim about a flow has no law.")
        if np.isinf(claim.gamma) and (claim.floor or V.q is not None or self.walls is not None):
            raise VerificationError("The whole space does not fit in the state box, or this V.")
        if self.walls is not None and V.is_ellipsoidal:
            self._check_ellipsoid(self.walls)
        if claim.cost is not None:
            self._check_cost()

    @cached_property
    def _energy(self) -> Array:
        T = rational_array(self.certificate.scaling)
        return product(T.T, product(rational_array(self.claim.V.P), T))

    @cached_property
    def walls(self) -> InputAffine | None:
        """b − a'x for each half-space that must hold the region."""
        claim, arrays = self.claim, self.certificate.arrays
        depth = claim.cost is not None and claim.V.q is not None
        return walls_of(claim.plant, arrays, claim.V.q if depth else None)

    def _check_ellipsoid(self, walls: InputAffine) -> None:
        """With c = γ·P⁻¹q / 2 the region is (x − c)'P(x − c) ≤ γ + c'Pc."""
        V, gamma = self.claim.V.exact(), rational(self.claim.gamma)
        inverse = np.array(rational_matrix(V.P).inv().tolist(), object)
        centre = V.P[0] * 0 if V.q is None else inverse @ V.q * gamma / 2
        level = gamma + centre @ (V.P @ centre)
        for row, floats in zip(rational_array(walls.table[0]), walls.floats[0]):
            used = np.flatnonzero(floats[1:])
            a, room = row[1:][used], row[0] + row[1:] @ centre
            if room < 0 or level * (a @ inverse[np.ix_(used, used)] @ a) > room**2:
                names = ", ".join(self.claim.plant.state_names[j] for j in used)
                raise VerificationError(f"The region leaves the state box, in {names}.")

    def _check_cost(self) -> None:
        """The certificate's factors bound Q and R, which are semidefinite."""
        assert self.claim.cost is not None
        Q, R, scale = self.claim.cost
        for weight, name, size in ((Q, "Q", self.claim.plant.n), (R, "R", self.claim.plant.m)):
            F = rational_array(self.certificate.arrays.take(f"root of {name}", size, size))
            if weight.shape != F.shape or not 0 < scale < np.inf:
                raise VerificationError("The cost does not fit the plant.")
            if not is_positive_definite(product(F.T, F) - rational_array(weight), semi=True):
                raise VerificationError(f"The certificate's root of {name} does not bound it.")

    def _check_inequality(self) -> None:
        claim, arrays, plant = self.claim, self.certificate.arrays, self.claim.plant
        law, n, m, degrees = claim.law, plant.n, plant.m, claim.law.exponents.sum(axis=1)
        linear = not (law.denominator[degrees > 0].any() or law.numerators[:, degrees != 1].any())
        bilinear = not hasattr(plant, "equations") and not claim.flow
        if not (linear and bilinear and claim.V.is_quadratic and np.isfinite(claim.gamma)):
            raise VerificationError("The certificate has no Gram matrix for the decrease of V.")
        T, gamma = rational_array(self.certificate.scaling), rational(claim.gamma)
        if not is_positive_definite(self._energy - np.eye(n, dtype=int) * gamma, semi=True):
            raise VerificationError("The certificate's scaling does not cover the region.")
        K = product(rational_array(law.numerators), rational_array(law.exponents))
        gains = product(K, T) / sum(rational_array(law.denominator))
        for row, reach in zip(gains, np.minimum(plant.u_max, -plant.u_min).tolist()):
            if np.isfinite(reach) and row @ row > rational(reach) ** 2:
                raise VerificationError("The gain passes an input limit on the region.")
        contraction = 1 - rational(claim.decay)
        pace = rational(arrays.take("pace", 1).item() if claim.floor else 0)
        if not 0 <= pace < contraction:
            raise VerificationError("The certificate's pace must be from 0 to below 1 − decay.")
        left = product(T.T, claim.V.exact(claim.gamma).P)
        inner = rational(claim.floor) / gamma / contraction
        loop = LinearLoop(left, T, gains, product(T, T.T), contraction, pace, inner)
        if claim.cost is not None:
            table = np.concatenate([each.table for each in cost_terms(arrays, n, m)], axis=1)
            loop = loop._replace(
                cost=rational_array(table), worth=gamma * rational(claim.cost.scale)
            )
        family = without_products(plant._family, self.certificate.scaling)
        for k, piece in enumerate(pieces(family, gradient_sizes(claim.V.P), arrays)):
            errors = [
                (*map(rational_array, (linear_table(terms), directions, weights)),)
                for terms, directions, weights in piece.perturbations
            ]
            spread, multipliers = (
                arrays.take(f"spread[{k}]", m, m),
                arrays.take(f"errors[{k}]", len(errors)),
            )
            M = decrease_matrix(
                loop,
                rational_array(piece.step.table),
                errors,
                *map(rational_array, (spread, multipliers)),
            )
            if not (M[2 * n] != 0).any():
                # Nothing pushes the plant, so the row of the constant is not needed.
                M = np.delete(np.delete(M, 2 * n, 0), 2 * n, 1)
            if not is_positive_definite(M, clear=True):
                raise VerificationError(
                    "The matrix for the decrease of V is not positive definite."
                )


def gradient_sizes(P: Array) -> Array:
    """Typical sizes of the entries of V's gradient, up to a factor. Any positive ones would do."""
    return np.sqrt(np.clip(as_floats(np.diag(P)), 1e-300, 1e300))


def walls_of(plant: Any, arrays: Any, q: Array | None = None) -> InputAffine | None:
    """The state box, the box on which the atoms are enclosed, and any bound on 1 + q'x."""
    n, low, high = plant.n, plant.x_min, plant.x_max
    if plant._family.atoms:
        box = arrays.take("box", n, 2)
        used = np.isin(np.arange(n), [j for a in plant._family.atoms for j in arguments(a)])
        low = np.where(used, np.maximum(low, box[:, 0]), low)
        high = np.where(used, np.minimum(high, box[:, 1]), high)
    rows = np.vstack([np.c_[high, -np.eye(n)], np.c_[-low, np.eye(n)]])
    rows = rows[rows[:, 0] != np.inf]
    if q is not None:
        rows = np.vstack([rows, np.append(arrays.take("depth", 1), -q)])
    return InputAffine(monomials(n, 0, 1), rows[None]) if len(rows) else None


def cost_terms(arrays: Any, n: int, m: int) -> tuple[InputAffine, InputAffine]:
    """The terms in x and those in u whose squares bound the cost."""
    return (
        InputAffine.bilinear(arrays.take("root of Q", n, n), np.zeros((n, m))),
        InputAffine.bilinear(np.zeros((m, n)), arrays.take("root of R", m, m)),
    )


def needed_limits(plant: Any, used: Any) -> list[tuple[str, int, float]]:
    """Each finite limit of an input that the law uses. Any other input must be allowed to be 0."""
    found = []
    for i, is_used in enumerate(used):
        for side, limit, sign in (("u_min", plant.u_min[i], -1), ("u_max", plant.u_max[i], 1)):
            if sign * limit < 0 or (is_used and limit == 0):
                raise VerificationError(f"{side}[{i}] leaves the input no room.")
            if is_used and np.isfinite(limit):
                found.append((f"{side}[{i}]", i, float(limit)))
    return found


class _Exact(Setting):
    """A claim in exact polynomials, in the plant's own coordinates."""

    def __init__(self, proof: Proof) -> None:
        claim, certificate, plant = proof.claim, proof.certificate, proof.claim.plant
        self._arrays, variables = certificate.arrays, exact_variables(2 * plant.n)
        self.x, w = variables.reshape(2, -1) @ rational_array(certificate.scaling).T
        self.v, self.free, self.step = self.x, variables[plant.n], rational(certificate.step)
        self.point = self.x
        if not (claim.flow or plant.m or plant._family.atoms) and plant._family.is_single:
            # With no law to find, the tangent is taken at x⁺ itself, which loses nothing for any V.
            self.point = plant._family.vertices[0].step.at([*self.x])[0]
        elif not claim.flow:
            start = rational_array(plant.A) @ self.x
            self.point = times(rational(certificate.shift), start) - times(self.step, w)
        self.bounded = bool(np.isfinite(claim.gamma))
        gamma = rational(claim.gamma if self.bounded else 1)
        self.V, self.walls = claim.V.exact(gamma), proof.walls
        *numerators, denominator = (
            exact_polynomial(claim.law.exponents, row.tolist()).compose(*self.x)
            for row in (*claim.law.numerators, claim.law.denominator)
        )
        self.law = Law(vector(numerators), denominator)
        limits = needed_limits(plant, (c != 0 for c in numerators))
        self.limits = [(key, i, rational(limit)) for key, i, limit in limits]
        self.contraction, self.floor = 1 - rational(claim.decay), rational(claim.floor) / gamma
        self.inner = self.floor / self.contraction
        self.levels = [*rational_array(self._arrays.take("levels", None))]
        self.pieces: Iterable[Piece] = pieces(
            plant._family, gradient_sizes(claim.V.P), self._arrays
        )
        if claim.cost is not None:
            # V(x) − V(x⁺) is −H(x⁺) over d(x)·d(x⁺), and each d is at most 1 + depth.
            depth = 0 if claim.V.q is None else rational(self._arrays.take("depth", 1).item())
            self.price = (1 + depth) ** 2 / gamma / rational(claim.cost.scale)
            self.state_cost, self.input_cost = cost_terms(self._arrays, plant.n, plant.m)

    def numbers(self, array: Array) -> Array:
        return rational_array(array)

    def polynomials(self, function: InputAffine) -> Array:
        return function.at(self.x)

    def successors(self, step: InputAffine) -> Array:
        return step.at(self.x)

    def vectors(self, columns: Array) -> Array:
        return rational_array(columns)

    def multiplier(self, place: Condition, spread: Any, terms: Array) -> Any:
        return self.bound(place, None, True)

    def bound(self, place: Condition, term: Any, multiplier: Any = None) -> Any:
        rows = self._arrays.polynomial(place.key, 2 * len(self.x))
        # A Schur complement bounds these only if they stay the same while its free number varies.
        if multiplier is not None and rows[:, len(self.x) : -1].any():
            raise VerificationError(f"The certificate's {place.key!r} may hold only the states.")
        return exact_polynomial(rows[:, :-1].astype(int), rows[:, -1].tolist())
