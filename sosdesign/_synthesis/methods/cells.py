"""A law on any smooth plant, proved by one small inequality for each cell of the region."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.clock import timed
from ..._base.errors import InputError, VerificationError
from ..._base.exact import as_floats, rational_array
from ..._geometry.cells import loop_for
from ..._geometry.scaled import Scaled
from ..._geometry.sublevel import Sublevel
from ..._proof.cells.law import gains_and_bend, softness_of
from ..._proof.certificate import Arrays, Certificate
from ..._proof.check import Proof
from ..._proof.limits import check_work
from ..._proof.loop import gain_of
from ..._proof.lyapunov import Lyapunov
from ..._proof.proofs.cells import HANDLED
from ..._proof.requirements import admit
from ..record import Search, Solve
from ..smooth.proposal import Proposal, Samples
from ..smooth.tree import grow_tree
from ..task import Task
from .method import Method, claim_of

# The certificate's frame is this share outside the region.
_OUTSIDE_REGION = 1e-9


@dataclass(frozen=True)
class Cells(Method):
    """It proves the task's own law, which `smooth.search` proposes."""

    is_linear = True
    has_cells = True

    def admit(self, task: Task) -> None:
        admit(task.plant._requirements, "The proof by cells", *HANDLED)

    def sides(self, task: Task, V: Lyapunov) -> list[int]:
        return [3 * task.plant.n + task.plant.m + 1]

    def solver(self, task: Task, V: Lyapunov) -> str:
        return task.settings.solver or "CLARABEL"

    def prove(self, task: Task, V: Lyapunov, gamma: float) -> Search[Any]:
        """The checked proof of V ≤ γ, or None. Samples refuse a false claim sooner than cells."""
        plant, T = task.plant, Sublevel.of(V, gamma, precise=True).T * (1 + _OUTSIDE_REGION)
        softness = softness_of(*map(as_floats, gains_and_bend(task.law, rational_array(T))))
        at, proof = Proposal(T, gain_of(task.law), task.decay, task.price, softness), None
        if gamma < task.room(V) and Samples(task, 0.0).worst(at) < 0:
            arrays = Arrays()
            claim = claim_of(task, V, gamma, task.law, arrays)
            loop = loop_for(claim, T, arrays)
            most = (
                task.settings.cell_work
                / (plant.n + plant.m + 3) ** 1.5
                / np.sqrt(loop.rates.vertices)
            )
            patience = float(np.clip(plant.n - 1, 1, task.settings.cell_patience))
            if tree := (
                yield from grow_tree(
                    [(loop, int(most))], patience, Scaled(plant, T, task.decay).rate
                )
            ):
                proof = Proof(claim, Certificate(T, 1.0, 1.0, {}, Arrays(arrays | tree[0])))
                try:
                    with timed("exact check"):
                        check_work(proof)
                        proof.check()
                except (VerificationError, InputError):
                    proof = None
        yield Solve(proof=proof)
        return proof


CELLS = Cells("lmi", "linear feedback")
