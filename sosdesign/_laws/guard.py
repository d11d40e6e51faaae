"""The guard: any law, changed as little as is needed to keep a design's claim."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, frozen, shape_text
from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from .._proof.claim import Claim
from .._proof.requirements import admit
from .._simulation.feedback import Feedback
from .._systems.plant import as_rows
from .proposals import Gain, Lookahead
from .step.controller import define_clipped, law_program
from .step.guard import HANDLED, define_guard
from .step.python import compiled


class GuardedController(Report):
    """A law under a design's guard, from `Design.guard` or `minimize_cost`.

    Inside the region it applies the input nearest to the law's, on the line from the proved input,
    that keeps the limits and the decrease of V. Outside, it does the same for as long as the
    proved law, clipped, still lowers V. Past that it applies the law's input, clipped. An input
    that is not a number counts as the proved one while the guard acts, and otherwise as zero.

    Attributes
    ----------
    proved : RationalController
        The law that the certificate is about, and that the guard falls back on.
    proposal : callable
        The law that is guarded.
    calls, interventions : int
        At how many states it was called, and at how many of them it changed the clipped input.
    """

    proved: Any
    proposal: Any
    calls: int
    interventions: int

    def __init__(self, claim: Claim, proposal: Any, share: float = 1.0) -> None:
        admit(claim.requirements, "The guard", *HANDLED)
        plant = claim.plant
        plant._need_period("The guard")
        self._claim, self._share, self.proved = claim, share, claim.law
        if not callable(proposal):
            K = as_array(proposal, "The gain")
            if K.shape != (plant.m, plant.n) and not (
                K.size == plant.m * plant.n and 1 in plant.B.shape
            ):
                raise InputError(
                    f"The gain is {shape_text(K)}, but u = −K·x needs {plant.m}×{plant.n}. Give "
                    "such a gain, or a function of x."
                )
            proposal = Gain(frozen(K.reshape(plant.m, plant.n)))
        self.proposal = proposal
        self._feedback = None if self._is_described else Feedback(proposal, plant.n, plant.m)
        self.reset()

    def __call__(self, x: Any) -> Array:
        """The input at one state, or a row of inputs for each row of states."""
        plant = self._claim.plant
        x = as_rows(x, "x", plant.n, "state")
        with np.errstate(all="ignore"):
            u = (self._feedback or self._step[0]["proposal"])(x.reshape(-1, plant.n))
        return self.filter(x, u.reshape(*x.shape[:-1], plant.m))

    def filter(self, x: Any, u: Any) -> Array:
        """The input to apply at x, where u is proposed from elsewhere."""
        plant = self._claim.plant
        x, u = (
            as_rows(x, "x", plant.n, "state"),
            as_rows(np.asarray(u, float), "u", plant.m, "input"),
        )
        if x.shape[:-1] != u.shape[:-1]:
            raise InputError(
                f"x is {shape_text(x)} and u is {shape_text(u)}: give one u for each x."
            )
        rows, proposed, (step, least) = x.reshape(-1, plant.n), u.reshape(-1, plant.m), self._step
        with np.errstate(all="ignore"):
            applied, wanted = step["guarded"](rows, proposed), plant._clipped(proposed)
            at_rest = step["level"](rows)[:, 0] < least
        self.calls += len(rows)
        # A state that has all but reached the origin gets the proved input, which is no news.
        self.interventions += int(((applied != wanted).any(axis=1) & ~at_rest).sum())
        return applied.reshape(u.shape)

    def reset(self) -> None:
        """Set the counts to zero."""
        self.calls = self.interventions = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return GuardedController, (self._claim, self.proposal, self._share)

    @property
    def _is_described(self) -> bool:
        """Whether the law is data, which a file and exported code can hold."""
        return isinstance(self.proposal, Gain | Lookahead)

    @cached_property
    def _step(self) -> tuple[dict[str, Any], float]:
        """The functions that exported code has too, and the level at which the guard rests."""
        plant, (program, region) = self._claim.plant, law_program(self._claim, np.float64)
        define_clipped(program, plant)
        least = define_guard(program, self._claim, region, self._share)
        program.define(f"level(d: {plant.n})", "return share(W @ d)")
        if self._is_described:
            self.proposal.deploy(program, region)
        return compiled(program), least

    def _afresh(self) -> "GuardedController":
        """The same guard with counts of its own."""
        return GuardedController(self._claim, self.proposal, self._share)

    def _title(self) -> str:
        return "Guarded controller"

    def _rows(self) -> Rows:
        share = f" ({self.interventions / self.calls:.1%})" if self.calls else ""
        rows = [("guards", self._words())]
        rows += [("K", numbers(self.proposal.K))] if hasattr(self.proposal, "K") else []
        return [*rows, ("stepped in", f"at {self.interventions:,} of {self.calls:,} states{share}")]

    def _words(self) -> str:
        return self.proposal.words if self._is_described else "a function of yours"
