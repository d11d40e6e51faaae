"""What every method supplies: a program for one region, and the proof that its solution gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from ..._base.arrays import Array
from ..._base.clock import timed
from ..._base.errors import SolverError
from ..._conic import Outcome, choose_solver
from ..._geometry.scaled import Scaled
from ..._geometry.sublevel import Sublevel
from ..._gram import GramProgram, Solution
from ..._poly import Polynomial
from ..._proof.certificate import Arrays
from ..._proof.check import Proof
from ..._proof.claim import Claim
from ..._proof.lyapunov import Lyapunov
from ..._proof.requirements import Cost
from ..._proof.requirements.path_limits import path_limits
from ..record import Search, Solve
from ..task import Task

# "region" is V ≤ 1. The other three are the whole space, where no multiplier can fill the Gram
# matrix, so its basis must match the growth of the law: "whole" has a law that levels off,
# "linear" a linear law, and "fading" one that tends to zero, for a V that does not drift.
Domain = Literal["region", "whole", "linear", "fading"]

# SCS first solves loosely, which settles the sign of most margins, and tightens only where the
# margin is positive but the exact check cannot yet absorb the residual.
_SCS_ACCURACIES = (1e-4, 1e-5, 1e-6)
_SCS_ITERATIONS = 5000
# Its iterations take longer on a large plant, so they are divided by one more for each of these.
_STATES_PER_DIVISION = 25
# The certificate's roots of Q and R are this much too large, which covers their rounding.
_ROOT_EXCESS = 1e-9


class Program(ABC):
    """The conditions of a task on one region, with a law and multipliers as unknowns.

    With a `base`, which is the `iterate` of an earlier solution, the program is a step. The frame
    then moves from T to T·(I + D), V's own coefficients by `reshape`, and the decay rate or the
    price by `faster`, and the conditions are linearised in all of them about the base.
    """

    def __init__(
        self, task: Task, region: Sublevel, domain: Domain, base: Any, variables: int
    ) -> None:
        self.task, self.region, self.domain, self.base = task, region, domain, base
        self.scaled, self.gram = Scaled(task.plant, region.T, task.decay), GramProgram(variables)
        self.solver, self.arrays, n = (
            task.method.solver(task, region.V),
            task.arrays(),
            task.plant.n,
        )
        self.is_first_order, self.margin = self.solver == "SCS", self.gram.scalar()
        if task.plant._is_flow:
            # A gain with no limit would raise a flow's margin without end.
            self.gram.require_nonnegative(1 - self.margin)
        self.arrays.update(_roots(task))
        if base is not None:
            self.D, (i, j) = np.zeros((n, n), int), np.triu_indices(n)
            self.D[i, j] = self.D[j, i] = self.numbers_for(len(i))
            self.faster = self.gram.scalar()
            self.reshape = self.numbers_for(len(region.V.parameters))

    def numbers_for(self, count: int) -> Array:
        """The columns of new unknown numbers."""
        return self.gram.polynomial(np.zeros((count, self.gram.n))).columns

    def linear(self, factors: Any, columns: Any) -> Polynomial:
        """A combination of unknown numbers."""
        return Polynomial(np.zeros((len(columns), self.gram.n)), factors, columns)

    @abstractmethod
    def require(self, margin: Polynomial | float) -> None:
        """Ask for every condition, each with this margin."""

    @abstractmethod
    def stay_near(self, trust: float, price: float) -> None:
        """Keep a step's law and multipliers where the linearisation holds."""

    @abstractmethod
    def descent(self, last: Any, smooth: bool) -> Polynomial:
        """A cost that makes the law lower V well. A `smooth` law has no pole anywhere."""

    @abstractmethod
    def iterate(self, solution: Solution) -> Any:
        """A solution's law and multipliers, as the base of a step."""

    @abstractmethod
    def proof(self, solution: Solution, V: Lyapunov, gamma: float) -> Proof:
        """The checked proof of V ≤ γ that a solution gives, or `VerificationError`."""

    def motion(self, solution: Solution) -> Array:
        """The matrix by which a step moves the frame."""
        levels, axes = np.linalg.eigh(np.asarray(solution.values)[self.D])
        return (axes * np.exp(levels)) @ axes.T

    @property
    def accuracies(self) -> tuple[float | None, ...]:
        """The accuracies to ask for, in turn."""
        return _SCS_ACCURACIES if self.is_first_order else (None,)

    def solve(
        self,
        cost: Polynomial | None,
        accuracy: float | None = None,
        warm: Outcome | None = None,
        gap: float | None = None,
        iterations: int = _SCS_ITERATIONS,
        *,
        solvable: bool = True,
        quick: bool = False,
    ) -> tuple[Solution | None, Solve]:
        """A solution with a point, or None, and the event that reports it.

        A program whose margin is held is not always `solvable`, so "infeasible" is then an answer.
        """
        task = self.task
        most = _SCS_ITERATIONS // (1 + task.plant.n // _STATES_PER_DIVISION)
        steps = min(iterations, most) if self.is_first_order else None
        options: Any = {"accuracy": accuracy, "warm": warm, "gap": gap, "iterations": steps}
        try:
            with timed("assembly"):
                left = task.clock.left(task.record)
                solution = self.gram.solve(
                    cost, self.solver, direct=True, time_limit=left, quick=quick, **options
                )
        except SolverError as error:
            return None, Solve(error)
        if solution.outcome.has_point:
            return solution, Solve()
        words = f"The solver {self.solver} called a solvable program {solution.outcome.status}."
        return None, Solve(SolverError(words) if solvable else None)

    def claim(self, V: Lyapunov, gamma: float, law: Any) -> Claim:
        """The task's claim about this region and law."""
        depth = 1.0
        if self.task.price and V.q is not None:
            depth = self.region.depth * (1 + 1e-6)
            self.arrays["depth"] = np.array([depth - 1])
        claim = claim_of(self.task, V, gamma, law, self.arrays, depth)
        return claim if self.domain == "region" else replace(claim, gamma=np.inf)


def claim_of(
    task: Task, V: Lyapunov, gamma: float, law: Any, arrays: Arrays, depth: float = 1.0
) -> Claim:
    """A task's claim, where V's denominator is at most `depth`. Any cost's roots go in `arrays`."""
    plant, cost = task.plant, None
    if task.price and task.objective:
        arrays.update(_roots(task))
        cost = Cost(task.objective.Q, task.objective.R, depth**2 / (task.price * gamma))
    path = path_limits(plant, task.method.has_cells)
    return Claim.of(plant, V, float(gamma), task.decay, law, task.floor * gamma, cost, path)


@dataclass(frozen=True)
class Method:
    """A way to turn a task on a region into a conic program."""

    name: str
    description: str
    # Whether its law is linear, and whether it takes more than the paper's claim.
    is_linear: ClassVar[bool] = False
    is_general: ClassVar[bool] = True
    # One with cells has no program. It proves the task's own law.
    has_cells: ClassVar[bool] = False

    def admit(self, task: Task) -> None:
        """Refuse a requirement that it cannot pose. The SOS programs ask each requirement."""

    def program(self, task: Task, region: Sublevel, domain: Domain, base: Any = None) -> Any:
        """The `Program` for a region."""
        raise NotImplementedError

    def sides(self, task: Task, V: Lyapunov) -> list[int]:
        """The sides of its semidefinite cones, without building it."""
        raise NotImplementedError

    def solver(self, task: Task, V: Lyapunov) -> str:
        """The solver for its programs."""
        return choose_solver(self.sides(task, V), task.settings.solver)


def solved(program: Program, *arguments: Any, **options: Any) -> Search[Solution | None]:
    """Solve a program, and report it."""
    solution, event = program.solve(*arguments, **options)
    yield event
    return solution


def _roots(task: Task) -> dict[str, Array]:
    if not (task.price and task.objective):
        return {}
    return {"root of Q": _root(task.objective.Q), "root of R": _root(task.objective.R)}


def _root(weight: Array) -> Array:
    """An F with F'F a little above a semidefinite matrix."""
    scale = np.sqrt(np.diag(weight))
    unit = np.where(scale > 0, scale, 1.0)
    raised = weight / unit / unit[:, None] + _ROOT_EXCESS * np.eye(len(weight))
    return np.linalg.cholesky(raised).T * scale
