"""What a design says of its loop. docs/mathematics.md gives the argument behind each part."""

from dataclasses import dataclass
from typing import Any

from .loop import Loop
from .lyapunov import Lyapunov
from .requirements import Cost, Moves, PathLimits, Requirement
from .time import SAMPLED_THROUGHOUT, Time


@dataclass(frozen=True, eq=False)
class Claim:
    """At every x ≠ 0 with V(x) ≤ γ, and for every plant that the loop's dynamics allow, each
    requirement is kept, and either V(x⁺) < (1 − decay)·V(x) or V(x⁺) ≤ floor < γ.

    In continuous time, either dV/dt < −decay·V or V(x) < floor < γ. In a wired loop, x is the
    whole loop's state, less its equilibrium, and its past inputs are within their limits.
    """

    loop: Loop
    V: Lyapunov
    gamma: float
    requirements: tuple[Requirement, ...]
    decay: float = 0.0
    floor: float = 0.0

    @classmethod
    def of(
        cls,
        plant: Any,
        V: Lyapunov,
        gamma: float,
        decay: float,
        law: Any,
        floor: float = 0.0,
        cost: Cost | None = None,
        path: PathLimits | None = None,
        moves: Moves | None = None,
    ) -> "Claim":
        """The claim that keeps all that a plant requires, and any cost and limits of the path."""
        requirements = (*plant._requirements, *filter(None, [path, cost, moves]))
        return cls(Loop(plant, law), V, gamma, requirements, decay, floor)

    @property
    def plant(self) -> Any:
        """The loop's plant, as the object that it was given as."""
        return self.loop.plant

    @property
    def law(self) -> Any:
        """The same for its law."""
        return self.loop.law

    @property
    def cost(self) -> Cost | None:
        """The cost that it bounds, if any."""
        return next((each for each in self.requirements if isinstance(each, Cost)), None)

    @property
    def path(self) -> PathLimits | None:
        """The limits that it keeps between samples, if any."""
        return next((each for each in self.requirements if isinstance(each, PathLimits)), None)

    @property
    def moves(self) -> Moves | None:
        """What lets its equilibrium move, if it does."""
        return next((each for each in self.requirements if isinstance(each, Moves)), None)

    @property
    def time(self) -> Time:
        """When it holds."""
        return SAMPLED_THROUGHOUT if self.path else self.loop.time
