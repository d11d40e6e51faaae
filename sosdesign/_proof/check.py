"""The exact check that a certificate proves a claim. docs/mathematics.md gives the argument."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.clock import timed
from .._base.errors import VerificationError
from .._base.exact import product, rational_array, rational_matrix
from .certificate import Arrays, Certificate
from .claim import Claim
from .conditions import Condition, conditions
from .definite import is_positive_definite
from .dynamics.affine import InputAffine
from .dynamics.rest import check_drift
from .loop import Loop
from .proofs.cells import check_cells
from .proofs.inequality import check_inequality
from .proofs.squares import Exact, checked_squares
from .proofs.wired import WiredProof
from .requirements import InputLimits
from .walls import box_of, check_ellipsoid, walls_of


@dataclass(frozen=True, eq=False)
class Proof:
    """A claim with its certificate. It is proved once `check` has returned."""

    claim: Claim
    certificate: Certificate

    def check(self, built: Iterable[Condition] | None = None) -> None:
        """Prove the claim in rational and ball arithmetic, or raise `VerificationError`.

        `built` saves building again what `conditions` has just given.
        """
        if self.claim.loop.is_wired:
            with timed("exact check"):
                return self.wired.check()
        if self.certificate.is_narrowed:
            return self._narrowed().check()
        with timed("exact check"):
            if not self.certificate.squares:
                self._check_claim()
                check = check_cells if self.certificate.has_cells else check_inequality
                check(self.claim, self.certificate, self._energy)
                return
            for condition in self.conditions() if built is None else built:
                checked_squares(self.claim, self.certificate, condition)

    @cached_property
    def wired(self) -> WiredProof:
        """The same of a wired loop."""
        return WiredProof(self.claim, self.certificate)

    def conditions(self) -> Iterator[Condition]:
        """Check what needs no squares, and rebuild from the claim every form that needs them."""
        if self.certificate.is_narrowed:
            return self._narrowed().conditions()
        self._check_claim()
        return conditions(Exact(self.claim, self.certificate, self.walls))

    def _narrowed(self) -> "Proof":
        """The same claim with tighter input limits, on which the flow has a tighter enclosure."""
        claim, arrays = self.claim, Arrays(self.certificate.arrays)
        if claim.path is None or claim.path.for_any_input:
            raise VerificationError("Narrowed inputs say nothing of the paths under other inputs.")
        low, high = arrays.take("inputs", 2, claim.plant.m)
        del arrays["inputs"]
        others = [each for each in claim.requirements if not isinstance(each, InputLimits)]
        for each in (each for each in claim.requirements if isinstance(each, InputLimits)):
            low, high = np.maximum(low, each.low), np.minimum(high, each.high)
        loop = Loop(replace(claim.plant, u_min=low, u_max=high), claim.law)
        claim = replace(claim, loop=loop, requirements=(InputLimits(low, high), *others))
        return Proof(claim, replace(self.certificate, arrays=arrays))

    def _check_claim(self) -> None:
        claim, certificate = self.claim, self.certificate
        plant, V, law, n = claim.plant, claim.V, claim.law, claim.plant.n
        if not (claim.gamma > claim.floor >= 0 and 0 <= claim.decay < claim.loop.time.fastest):
            raise VerificationError(
                "gamma must be positive and above the floor, and decay from 0 to below 1."
            )
        shapes = V.P.shape, certificate.scaling.shape, law.exponents.shape[1], len(law.numerators)
        if shapes != ((n, n), (n, n), n, plant.m):
            raise VerificationError("P, the controller or the certificate does not fit the plant.")
        if not V.is_ellipsoidal and V.exponents.sum(axis=1).min() < 3:
            raise VerificationError("V's further terms must be of degree 3 or more.")
        # A V of higher degree has a condition of its own that makes it definite.
        semi = not V.is_ellipsoidal and rational_matrix(certificate.scaling).det() != 0
        if certificate.step == 0 or not is_positive_definite(self._energy, semi=semi):
            raise VerificationError(
                "P is not symmetric positive definite, or the certificate's scaling is singular."
            )
        if not sum(rational_array(law.denominator[~law.exponents.any(axis=1)])) > 0:
            raise VerificationError("The controller's denominator is not positive at the origin.")
        if np.isinf(claim.gamma) and (claim.floor or V.q is not None or self.walls is not None):
            raise VerificationError("The whole space does not fit in the state box, or this V.")
        if self.walls is not None and V.is_ellipsoidal:
            check_ellipsoid(V, claim.gamma, self.walls, plant.state_names)
        if claim.cost is not None:
            claim.cost.check_roots(certificate.arrays, n, plant.m)
        if claim.path is not None and not claim.loop.time.is_sampled:
            raise VerificationError("Only a sampled plant has a path between its samples.")
        if claim.path is not None and (claim.path.for_any_input or not certificate.has_cells):
            claim.path.check_extent(plant, certificate.arrays)
        check_drift(plant, V, claim.gamma)

    @cached_property
    def _energy(self) -> Array:
        T = rational_array(self.certificate.scaling)
        return product(T.T, product(rational_array(self.claim.V.P), T))

    @cached_property
    def walls(self) -> InputAffine | None:
        """b − a'x for each half-space that must hold the region."""
        claim, arrays = self.claim, self.certificate.arrays
        depth = None if claim.cost is None else claim.V.q
        return walls_of(box_of(claim.plant, claim.requirements, arrays), arrays, depth)
