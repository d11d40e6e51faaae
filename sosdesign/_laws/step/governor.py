"""The reference governor: it moves the reference as fast as a bound on V allows.

It reads no sensor. Its `bound` is on √(V/γ) about the equilibrium of the present reference. Each
period that falls as the claim says, and each move of the reference adds to it.
"""

import numpy as np

from ..._proof.claim import Claim
from ..._proof.requirements.wired import periods
from ..._proof.wiring import reference_range
from .program import Program

# The bound is kept this share high, which is far above the rounding of doubles.
_SPARE = 1e-9


class Governor:
    """That of a claim whose equilibrium moves."""

    def __init__(self, claim: Claim) -> None:
        assert claim.moves is not None
        self.claim, self.moves, self.ends = claim, claim.moves, reference_range(claim.plant)
        self.factor = float(np.sqrt(1 - claim.decay * (1 - _SPARE)))
        self.floor = float(np.sqrt(claim.floor / claim.gamma) * (1 + _SPARE))

    @property
    def settling(self) -> float:
        """The most periods from a start or a step until the loop has settled."""
        return float(periods(self.claim.decay, 1.0, self.moves.settled)) + self.moves.any_time

    @property
    def longest(self) -> float:
        """The same from the last change of the set point: the wait, the ramp and the rest."""
        decay, radius = 1 - self.factor**2, self.moves.radius
        room = radius - max(self.factor * radius, self.floor)
        ramp = np.ceil(self.moves.speeds @ np.ptp(self.ends, axis=0) / room) if room > 0 else np.inf
        wait, rest = periods(decay, 1.0, radius), periods(decay, radius, self.moves.settled)
        return float(wait + 1 + ramp + rest)

    def deploy(self, program: Program) -> None:
        """Define ``in_range``, ``governed`` and ``next_bound``, on references in deviations."""
        count, radius = len(self.moves.speeds), self.moves.radius
        program.table("REFERENCE_MIN", self.ends[0])
        program.table("REFERENCE_MAX", self.ends[1])
        program.table("SPEEDS", self.moves.speeds)
        program.define(
            f"in_range(r: {count})", "return minimum(maximum(r, REFERENCE_MIN), REFERENCE_MAX)"
        )
        program.define(
            f"widest(reference: {count})",
            "'The radius of the region about a reference.'",
            f"return where(total(abs(reference)) > 0, {radius!r}, 1)",
        )
        program.define(
            f"governed(reference: {count}, target: {count}, bound: 0)",
            "'The reference, moved towards its target as far as the bound on V leaves room for.'",
            "way = total(SPEEDS * abs(target - reference))",
            f"room = maximum({radius!r} - bound, 0)",
            "partway = reference + room / way * (target - reference)",
            "return where(way <= room, target, in_range(partway))",
        )
        after = f"maximum({self.factor!r} * now, {self.floor!r})"
        body = ["now = bound + total(SPEEDS * abs(moved - reference))"]
        if "steps" in self.claim.plant.wiring.changes.values():
            body += ["'At the nominal set point, a parameter may have stepped at any time.'"]
            after = f"where(total(abs(moved) + abs(target)) > 0, {after}, 1)"
        program.define(
            f"next_bound(reference: {count}, moved: {count}, target: {count}, bound: 0)",
            *body,
            f"return {after}",
        )
