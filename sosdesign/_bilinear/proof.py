"""A design's claim, its certificate, and the exact check that the one implies the other.

docs/mathematics.md gives the argument. In short, with x = T·y and V(x) = x'Px:

1. T'PT ≻ 0, so P ≻ 0 and y covers every x.
2. The decrease form is σ + s·(1 − V/γ), where σ has a definite Gram matrix on a basis that holds
   every variable. So on the region the form is positive unless x and z are both zero.
3. At x = 0 and z ≠ 0, or at x ≠ 0 and z = 0, that reads c₀ > 0. At z = −x⁺ it reads
   V(x⁺) < (1 − decay)·V(x).
4. Each c₀·(1 − uᵢ/limit) is nonnegative on the region in the same way.
5. The largest xᵢ² on the region is γ·(P⁻¹)ᵢᵢ, which is compared with the box.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.clock import timed
from .._base.errors import VerificationError
from .._base.exact import rational, rational_array, rational_matrix
from .._gram import Square, check_nonnegative, fit_squares
from .._poly import exact_polynomial, exact_variables, vector
from .._proof.definite import is_positive_definite
from .._systems.plant import BilinearSystem
from .conditions import Law, Model, decrease_form, limit_form, slack_variable
from .controller import RationalController
from .limits import check_work

DECREASE = "decrease"


def limit_key(side: str, i: int) -> str:
    """The name in a certificate of the condition for "u_min" or "u_max" of input i."""
    return f"{side}[{i}]"


@dataclass(frozen=True, eq=False)
class Certificate:
    """The change of variables x = scaling·y, z = step·scaling·w − shift·A·x, and the squares.

    Each condition has σ and, unless the region is the whole space, its multiplier. Their bases
    are monomials in (y, w).
    """

    scaling: Array
    shift: float
    step: float
    squares: Mapping[str, list[Square]]


class _Conditions(NamedTuple):
    forms: dict[str, Any]
    region: list[Any]


@dataclass(frozen=True, eq=False)
class Proof:
    """A claim with its certificate. It is proved once `check` has returned."""

    plant: BilinearSystem
    P: Array
    gamma: float
    decay: float
    controller: RationalController
    certificate: Certificate

    @property
    def log_size(self) -> float:
        """The logarithm of √(γⁿ / det P)."""
        return log_size(self.P, self.gamma)

    def check(self) -> None:
        """Prove the claim in rational arithmetic, or raise `VerificationError`."""
        with timed("exact check"):
            self._check(self._conditions)

    def fitted(self) -> "Proof":
        """The same claim with a solver's Gram matrices made to fit it, and then checked."""
        with timed("exact check"):
            forms, region = self._conditions
            squares = {
                key: fit_squares(form, self.certificate.squares[key], region)
                for key, form in forms.items()
            }
            proof = replace(self, certificate=replace(self.certificate, squares=squares))
            # What is returned must open again.
            check_work(proof)
            proof._check(self._conditions)
        return proof

    def _check(self, conditions: _Conditions) -> None:
        self._check_box()
        for key, form in conditions.forms.items():
            name = "the decrease of V" if key == DECREASE else f"the limit {key}"
            squares = self.certificate.squares.get(key)
            if not squares:
                raise VerificationError(f"The certificate has no Gram matrix for {name}.")
            if key == DECREASE:
                linear = squares[0].basis[squares[0].basis.sum(axis=1) == 1]
                if not linear.any(axis=0).all():
                    raise VerificationError(
                        "The basis for the decrease of V lacks a variable, so it leaves the "
                        "strict decrease unproved."
                    )
            check_nonnegative(
                form, squares, conditions.region, strict=key == DECREASE, clear=True, name=name
            )

    def _check_box(self) -> None:
        reach = np.minimum(self.plant.x_max, -self.plant.x_min)
        if np.isinf(reach).all():
            return
        if np.isinf(self.gamma):
            raise VerificationError("The whole space does not fit in the state box.")
        inverse = rational_matrix(self.P).inv()
        for i in np.flatnonzero(np.isfinite(reach)).tolist():
            if reach[i] <= 0 or rational(self.gamma) * inverse[i, i] > rational(reach[i]) ** 2:
                name = self.plant.state_names[i]
                raise VerificationError(f"The region leaves the state box, in {name}.")

    @cached_property
    def _conditions(self) -> _Conditions:
        """Every polynomial that must be nonnegative, rebuilt from the claim."""
        plant, certificate, n = self.plant, self.certificate, self.plant.n
        if not (self.gamma > 0 and 0 <= self.decay < 1):
            raise VerificationError("gamma must be positive, and decay from 0 to below 1.")
        if self.P.shape != (n, n) or self.controller.numerators.shape[0] != plant.m:
            raise VerificationError("P or the controller does not fit the plant.")
        exact_T = rational_matrix(certificate.scaling)
        scaled_P = exact_T.transpose() * rational_matrix(self.P) * exact_T
        if certificate.step == 0 or not is_positive_definite(scaled_P):
            raise VerificationError(
                "P is not symmetric positive definite, or the certificate's scaling is singular."
            )
        bounded = bool(np.isfinite(self.gamma))
        P = rational_array(self.P) / (rational(self.gamma) if bounded else 1)
        model = Model(*map(rational_array, (plant.A, plant.B, plant.N)))
        x, w = exact_variables(2 * n).reshape(2, n) @ rational_array(certificate.scaling).T
        step = rational(certificate.step)
        z = slack_variable(model, rational(certificate.shift), step, x, w)
        *numerators, denominator = (
            exact_polynomial(self.controller.exponents, row.tolist()).compose(*x)
            for row in (*self.controller.numerators, self.controller.denominator)
        )
        law = Law(vector(numerators), denominator)
        forms = {DECREASE: decrease_form(model, P, rational(self.decay), law, x, x, z) / step**2}
        for side, limits, sign in (("u_min", plant.u_min, -1), ("u_max", plant.u_max, 1)):
            for i, limit in enumerate(limits.tolist()):
                if sign * limit == np.inf or (sign * limit >= 0 and numerators[i] == 0):
                    continue
                if sign * limit <= 0:
                    raise VerificationError(f"{limit_key(side, i)} leaves the input no room.")
                forms[limit_key(side, i)] = limit_form(law, i, rational(limit))
        return _Conditions(forms, [1 - x @ (P @ x)] if bounded else [])


def log_size(P: Array, gamma: float) -> float:
    """The logarithm of √(γⁿ / det P), the volume of x'Px ≤ γ over that of the unit ball."""
    return float(len(P) * np.log(gamma) - np.linalg.slogdet(P)[1]) / 2
