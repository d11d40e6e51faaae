"""What is asked of a search."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._ceiling import Ceiling, estimate_ceiling, find_ceiling
from .._geometry.frames import frame
from .._geometry.scaled import Scaled
from .._geometry.sublevel import Sublevel
from .._proof.certificate import Arrays
from .._proof.claim import Claim, Lyapunov
from .._proof.dynamics.enclosure import arguments
from .._systems.uncertainty import nominal
from .record import Clock, Offer, Record

# Each entry of an interval error has a multiplier of its own, up to this many states, and this many
# entries in all the conditions together.
_FEW_STATES, _MOST_ENTRIES = 3, 72


@dataclass(frozen=True, eq=False)
class Task:
    """A plant, the claim that is wanted of it, and the means.

    Attributes
    ----------
    lean
        Whether the law may be of a lower degree, to keep the program small.
    points, starts
        States that the region must hold, and those from which the cost is counted.
    floor
        As a share of γ.
    weights, price
        Q and R, and the share of γ that a unit of cost takes from V.
    law
        A law to keep, in place of one to find.
    enclosure
        The polynomials that stand for the plant's other functions, and their box.
    record, clock
        For a search to read. Only `run` changes the record.
    """

    plant: Any
    method: Any
    decay: float = 0.0
    degree: int = 2
    lean: bool = True
    solver: str | None = None
    points: Array | None = None
    starts: Array | None = None
    floor: float = 0.0
    weights: tuple[Array, Array] | None = None
    price: float = 0.0
    law: Any = None
    flow: bool = False
    enclosure: Arrays = field(default_factory=Arrays)
    record: Record = field(default_factory=Record)
    clock: Clock = field(default_factory=Clock)
    known: dict[Any, Any] = field(default_factory=dict)

    def but(self, **changes: Any) -> "Task":
        """A copy with other values."""
        if "plant" in changes:
            changes["known"] = {}
        return replace(self, **changes)

    @property
    def is_plain(self) -> bool:
        """Whether the claim is the paper's, about one bilinear plant."""
        return not (self.plant.uncertainty or hasattr(self.plant, "equations") or self.weights)

    def is_first_order(self, V: Lyapunov | None = None) -> bool:
        """Whether its programs go to SCS, for this kind of V or a quadratic one."""
        return bool(self.method.solver(self, V or Lyapunov(np.eye(self.plant.n))) == "SCS")

    def scaled(self, P: Array) -> Scaled:
        """The plant in y, where x'Px is |y|²."""
        key = "scaled", P.tobytes(), self.decay
        return self.known.get(key) or self.known.setdefault(
            key, Scaled(self.plant, frame(P), self.decay)
        )

    def arrays(self) -> Arrays:
        """The choices that each of its certificates starts from."""
        return Arrays(self.enclosure | ({"entrywise": np.zeros(0)} if self._is_entrywise else {}))

    @property
    def copies(self) -> int:
        """About how many decrease conditions the vertices, the pushes and the floor ask for."""
        family = self.plant._family
        return len(family.vertices) * (4 if family.disturbance.size else 1 + int(family.is_pushed))

    @property
    def error_count(self) -> int:
        """How many terms of errors are bounded in each piece of the dynamics."""
        count, entries = (
            sum(e.terms.table.shape[1] for e in self.plant._family.errors),
            self._entries,
        )
        return count + int((entries if self._is_entrywise else entries.any(axis=1)).sum())

    @property
    def _entries(self) -> Array:
        """Which entries of the plant's table may be off."""
        vertex = self.plant._family.vertices[0]
        return np.any(
            [part != 0 for part in (0 * vertex.step.floats, *vertex[1:]) if part is not None],
            axis=0,
        )

    @property
    def _is_entrywise(self) -> bool:
        is_small = self.plant.n <= _FEW_STATES and self.plant.uncertainty is not None
        return is_small and bool(0 < self._entries.sum() * self.copies <= _MOST_ENTRIES)

    @property
    def walls(self) -> Array:
        """How far each state may go above zero, and then how far below."""
        plant = self.plant
        walls = np.r_[plant.x_max, -plant.x_min]
        for j in (j for atom in plant._family.atoms for j in arguments(atom) if self.enclosure):
            low, high = self.enclosure["box"][j]
            walls[[j, j + plant.n]] = high, -low
        return walls

    def ceiling(self, V: Lyapunov, effort: int = 1, hints: Array | None = None) -> Ceiling:
        """The model's ceiling for a quadratic V. It is sought again only with effort or hints."""
        key = "ceiling", V.P.tobytes(), self.decay
        known = self.known.get(key)
        if known is None or effort > 1 or hints is not None:
            found = find_ceiling(self._nominal(V), effort, hints)
            if known is None or found.level < known.level:
                self.known[key] = found
        return self.known[key]

    def estimate(self, V: Lyapunov) -> float:
        """The same roughly, and with no exact check."""
        return estimate_ceiling(self._nominal(V))

    def _nominal(self, V: Lyapunov) -> Claim:
        model = self.known.get("model") or self.known.setdefault("model", nominal(self.plant))
        return Claim(model, V, 1.0, self.decay, None, flow=self.flow)

    def room(self, V: Lyapunov, near: float = 1.0) -> float:
        """The level at which a region meets a wall. It is sought `near` a level."""
        for _ in range(1 if V.is_quadratic else 30):
            with np.errstate(all="ignore"):
                share = float((Sublevel.of(V, near).reach / self.walls).max())
            if share < 1e-150 or (share < 0.5 and not V.is_quadratic):
                return np.inf
            # Towards its far end, an offset region grows as fast as its level.
            near /= share ** (2 if V.is_quadratic else 1)
            if abs(share - 1) < 1e-11:
                break
        return near

    def level_needed(self, V: Lyapunov) -> float:
        """The least level of V that holds the points, with room for rounding."""
        return 0.0 if self.points is None else float(values_of(V, self.points).max()) * (1 + 1e-9)

    def mean_bound(self, claim: Claim) -> float:
        """The mean of a claim's bound on the cost, over the starts."""
        if claim.cost is None or self.starts is None:
            return np.inf
        return float(values_of(claim.V, self.starts).mean() * claim.cost.scale)


@dataclass(frozen=True, eq=False)
class Request:
    """What a user asked for, beside the task: the aim, and how V is to be chosen."""

    aim: str
    fixed: Lyapunov | None = None
    start: Lyapunov | None = None
    kind: str = "quadratic"
    method: str = "auto"
    iterations: int | None = None
    nested: bool = False
    lead: Offer | None = None


def values_of(V: Lyapunov, x: Array) -> Array:
    """V at rows of states."""
    return Sublevel(np.eye(len(V.P)), V).value(x)
