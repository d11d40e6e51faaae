"""What is asked of a search."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._ceiling import Ceiling, estimate_ceiling, find_ceiling
from .._geometry.frames import frame
from .._geometry.regulator import speed_of
from .._geometry.scaled import Scaled
from .._geometry.sublevel import Sublevel
from .._proof.certificate import Arrays
from .._proof.claim import Claim
from .._proof.lyapunov import Lyapunov, Quadratic
from .._proof.walls import box_of
from .._systems.uncertainty import nominal
from .record import Clock, Record
from .settings import Settings

# Each entry of an interval error has a multiplier of its own, up to this many states, and this many
# entries in all the conditions together.
_FEW_STATES, _MOST_ENTRIES = 3, 72
# In units of decay. With no limit on its gain, a flow may decay at any rate.
_FASTEST = {False: 1 - 1e-6, True: 1e3}


class Objective(NamedTuple):
    """The sum of x'Qx + u'Ru from each of the starts."""

    Q: Array
    R: Array
    starts: Array


@dataclass(frozen=True, eq=False)
class Task:
    """A plant, the claim that is wanted of it, and the means.

    Attributes
    ----------
    reduced_degree
        Whether the law may be of a lower degree, to keep the program small.
    points
        States that the region must hold.
    floor
        As a share of γ.
    objective, price
        The cost to bound, and the share of γ that a unit of cost takes from V.
    law
        A law to keep, in place of one to find.
    enclosure
        The polynomials that stand for the plant's other functions, and their box.
    record, clock
        For a search to read. Only `run` changes the record.
    """

    plant: Any
    method: Any
    settings: Settings = field(default_factory=Settings)
    decay: float = 0.0
    reduced_degree: bool = True
    points: Array | None = None
    floor: float = 0.0
    objective: Objective | None = None
    price: float = 0.0
    law: Any = None
    enclosure: Arrays = field(default_factory=Arrays)
    record: Record = field(default_factory=Record)
    clock: Clock = field(default_factory=Clock)
    known: dict[Any, Any] = field(default_factory=dict)

    def but(self, **changes: Any) -> "Task":
        """A copy with other values."""
        if "plant" in changes:
            changes["known"] = {}
        return replace(self, **changes)

    def with_settings(self, **changes: Any) -> "Task":
        """A copy with other settings."""
        return replace(self, settings=replace(self.settings, **changes))

    @property
    def is_plain(self) -> bool:
        """Whether the claim is the paper's, about one bilinear plant."""
        return self.plant._is_bilinear and not (self.plant.uncertainty or self.objective)

    @property
    def contraction(self) -> float:
        """The multiple of V that V(x⁺), or dV/dt, must stay below."""
        return float(self.plant._time.contraction(self.decay))

    @property
    def landing(self) -> float:
        """The floor over the level from which V must fall."""
        return float(self.plant._time.landing(self.decay))

    @property
    def decay_unit(self) -> float:
        """A fast decay for the plant: all of V in one step, or ten of a flow's own rates."""
        return 10 * speed_of(self.plant) if self.plant._is_flow else 1.0

    @property
    def fastest_decay(self) -> float:
        """The decay at which a search ends."""
        return _FASTEST[self.plant._is_flow] * self.decay_unit

    def is_first_order(self, V: Lyapunov | None = None) -> bool:
        """Whether its programs go to SCS, for this kind of V or a quadratic one."""
        return bool(self.method.solver(self, V or Quadratic(np.eye(self.plant.n))) == "SCS")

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
        low, high = box_of(self.plant, self.plant._requirements, self.enclosure)
        return np.r_[high, -low]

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
        return Claim.of(model, V, 1.0, self.decay, None)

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
        if claim.cost is None or self.objective is None:
            return np.inf
        return float(values_of(claim.V, self.objective.starts).mean() * claim.cost.scale)


def values_of(V: Lyapunov, x: Array) -> Array:
    """V at rows of states."""
    return Sublevel(np.eye(len(V.P)), V).value(x)
