"""A proof by sums of squares, for any V, a rational law and each requirement with conditions."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import rational, rational_array
from ..._poly import exact_polynomial, exact_variables, times, vector
from ..certificate import Certificate
from ..claim import Claim
from ..conditions import Condition, Law, Setting
from ..definite import is_positive_definite
from ..dynamics.affine import InputAffine
from ..dynamics.pieces import Piece, gradient_sizes, pieces
from ..requirements.cost import cost_terms
from ..sos.squares import Square, check_nonnegative


def checked_squares(claim: Claim, certificate: Certificate, condition: Condition) -> list[Square]:
    """The squares of one condition, with σ corrected so that its identity is exact."""
    name = condition.key.replace("decrease", "the decrease of V")
    if not (squares := certificate.squares.get(condition.key)):
        raise VerificationError(f"The certificate has no Gram matrix for {name}.")
    basis, n = squares[0].basis, claim.plant.n
    if not claim.plant.m:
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


class Exact(Setting):
    """A claim in exact polynomials, in the plant's own coordinates."""

    def __init__(self, claim: Claim, certificate: Certificate, walls: InputAffine | None) -> None:
        plant, family, flow = claim.plant, claim.loop.dynamics, claim.loop.time.is_flow
        self.time = time = claim.loop.time
        self._arrays, variables = certificate.arrays, exact_variables(2 * plant.n)
        self.x, w = variables.reshape(2, -1) @ rational_array(certificate.scaling).T
        self.v, self.free, self.step = self.x, variables[plant.n], rational(certificate.step)
        self.point = self.x
        if not (flow or plant.m or family.atoms) and family.is_single:
            # With no law to find, the tangent is taken at x⁺ itself, which loses nothing for any V.
            self.point = family.vertices[0].step.at([*self.x])[0]
        elif not flow:
            start = rational_array(plant.A) @ self.x
            self.point = times(rational(certificate.shift), start) - times(self.step, w)
        self.bounded = bool(np.isfinite(claim.gamma))
        gamma = rational(claim.gamma if self.bounded else 1)
        self.V, self.walls = claim.V.exact(gamma), walls
        *numerators, denominator = (
            exact_polynomial(claim.law.exponents, row.tolist()).compose(*self.x)
            for row in (*claim.law.numerators, claim.law.denominator)
        )
        self.law = Law(vector(numerators), denominator)
        self.is_rational = denominator.total_degree() > 0
        self.requirements, self.used_inputs = claim.requirements, [c != 0 for c in numerators]
        decay, self.floor = rational(claim.decay), rational(claim.floor) / gamma
        self.contraction, self.inner = time.contraction(decay), self.floor / time.landing(decay)
        self.levels = [*rational_array(self._arrays.take("levels", None))]
        self.pieces: Iterable[Piece] = pieces(family, gradient_sizes(claim.V.P), self._arrays)
        if claim.cost is not None:
            # V(x) − V(x⁺) is −H(x⁺) over d(x)·d(x⁺), and each d is at most 1 + depth.
            # In a flow both are d(x).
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
