"""The conditions of a region of attraction, and their exact certificates.

With ε > 0 and a floor φ = Σ yᵢ^(2kᵢ) in invertible linear coordinates y, they are

    V − ε·φ is SOS,                    so V is positive definite with bounded sublevel sets;
    fall − ε·φ − s·(γ − V) is SOS,     so V falls at every x ≠ 0 with V(x) ≤ γ.

Then V ≤ γ is invariant, and every trajectory in it tends to the origin (Lyapunov).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from .._base.errors import VerificationError
from .._base.exact import rational
from .._gram.frame import Frame, View, magnitude
from .._gram.layout import plan
from .._gram.search import find_exact
from .._gram.system import System
from .._poly import exact_variables
from .._proof.definite import is_positive_definite
from .._proof.identity import Identity, Nonnegativity
from .dynamics import Candidate, quadratic_part
from .rays import round_frame


@dataclass(frozen=True, eq=False)
class Positive:
    """An identity for p − ε·φ, which shows p > 0 on its set, except at the origin."""

    identity: Identity
    frame: Frame
    powers: tuple[int, ...]
    epsilon: fmpq

    def check(self, p: fmpq_mpoly, ge: tuple[fmpq_mpoly, ...], name: str) -> None:
        """Check it for a p and a set that are given here. Its own claim is not trusted."""
        matrix = fmpq_mat(self.frame.matrix.tolist())
        even = len(self.powers) == matrix.nrows() and all(k > 0 == k % 2 for k in self.powers)
        if not (self.epsilon > 0 and even and matrix.det() != 0 and not self.frame.center.any()):
            raise VerificationError(f"The certificate does not show that {name} is definite.")
        claim = Nonnegativity(p - self.epsilon * _floor(self.frame, self.powers), ge)
        replace(self.identity, claim=claim).check(name)


def exact_level(gamma: float) -> fmpq:
    """The larger of a float's two readings."""
    return max(rational(gamma), rational(Fraction(repr(float(gamma)))))


def region_of(candidate: Candidate, gamma: float) -> tuple[fmpq_mpoly, ...]:
    """The inequality of V ≤ γ, or none for the whole space."""
    return () if gamma == np.inf else (exact_level(gamma) - candidate.V,)


def check_region(
    readings: Sequence[Candidate], gamma: float, proofs: Sequence[tuple[Positive, Positive]]
) -> None:
    """The exact check of a region, under each reading of its floats."""
    if len(proofs) != len(readings) or not gamma > 0:
        raise VerificationError("The certificate does not match the system, V and gamma.")
    for candidate, (of_V, of_fall) in zip(readings, proofs):
        origin = [0] * candidate.dynamics.n
        if any(p(*origin) != 0 for p in (candidate.V, *candidate.dynamics.f)):
            raise VerificationError("V and f must vanish at the origin.")
        of_V.check(candidate.V, (), "V")
        of_fall.check(candidate.fall, region_of(candidate, gamma), "the fall of V")


def frame_for(candidate: Candidate, level: fmpq) -> Frame:
    """The frame of a sublevel set. A degenerate fall keeps its axes, which its basis relies on."""
    return round_frame(
        candidate.V, level, turn=is_positive_definite(quadratic_part(candidate.fall))
    )


def highest_powers(V: fmpq_mpoly, room: int) -> tuple[int, ...]:
    """The highest power of each variable in s·V, for a multiplier s of degree `room`.

    On a bounded set the highest power is the lowest floor, and so asks the least.
    """
    return tuple(room + max(powers, default=2) for powers in _pure_powers(V))


def _pure_powers(p: fmpq_mpoly) -> list[list[int]]:
    n = p.context().nvars()
    return [[int(m[i]) for m in p.monoms() if 0 < m[i] == sum(m)] for i in range(n)]


def prove_everywhere(
    polynomials: Sequence[fmpq_mpoly], frame: Frame, solver: str | None
) -> list[Positive] | None:
    """Show that each reading of a polynomial is positive definite on the whole space."""
    pure = _pure_powers(frame(polynomials[0]))
    if not all(pure):
        return None
    for powers in dict.fromkeys(tuple(map(pick, pure)) for pick in (min, max)):
        if not any(k % 2 for k in powers):
            attempt = Attempt([Nonnegativity(p) for p in polynomials], frame, powers, solver)
            if proofs := attempt.prove():
                return proofs
    return None


class Attempt:
    """The program for p − ε·φ ≥ 0 on a set, for readings of p that differ by rounding."""

    def __init__(
        self,
        claims: Sequence[Nonnegativity],
        frame: Frame,
        powers: tuple[int, ...],
        solver: str | None,
    ) -> None:
        self._frame, self._powers, self._solver = frame, powers, solver
        self._unit = magnitude(frame(claims[0].p))
        floor = {0: -self._unit * _floor(frame, powers)}
        self._claims = [replace(claim, parts=floor) for claim in claims]
        self.view = View(self._claims[0], frame)
        self._sign = Nonnegativity(claims[0].p * 0, parts={0: claims[0].one})
        degree = self.view.claim.degree
        layouts = [plan(self.view.claim, degree), plan(self._sign, 0)]
        self.system = System([self.view.claim, self._sign], layouts, 1, solver)

    @classmethod
    def on_level(
        cls, readings: Sequence[Candidate], gamma: float, extra_degree: int, solver: str | None
    ) -> "Attempt":
        """The program for the fall of V on V ≤ γ."""
        main = readings[0]
        least = int(max(main.fall.total_degree(), main.V.total_degree()))
        room = least + least % 2 + extra_degree - int(main.V.total_degree())
        frame = frame_for(main, rational(gamma))
        claims = [Nonnegativity(each.fall, region_of(each, gamma)) for each in readings]
        return cls(claims, frame, highest_powers(frame(main.V), room), solver)

    def prove(self) -> list[Positive] | None:
        """A certificate for each reading, if all are found."""
        exact = find_exact(self.system).exact
        if exact is None or exact.unknowns[0] <= 0:
            return None
        proofs = []
        for k, claim in enumerate(self._claims):
            found = exact.carried_to([self.view.of(claim), self._sign]) if k else exact.identities
            if found:
                identity = self.view.restore(found[0], claim.resolved(exact.unknowns))
                epsilon = exact.unknowns[0] * self._unit
                proofs.append(Positive(identity, self._frame, self._powers, epsilon))
            elif own := Attempt([claim], self._frame, self._powers, self._solver).prove():
                proofs += own
            else:
                return None
        return proofs


def _floor(frame: Frame, powers: Sequence[int]) -> fmpq_mpoly:
    y = exact_variables(len(powers))
    return frame.inverse(sum(y_i**k for y_i, k in zip(y, powers)))
