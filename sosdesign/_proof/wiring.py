"""How a controller is wired to its plant, and the exact rows of the loop that this makes.

The loop's state ξ is the plant's own states, the controller's memory, and any held noise. The
memory is the sums, the past inputs with the newest first, and the estimates. The controller's
*signals* are its readings, its memory and its reference r. Rows of the loop multiply (ξ, w, r),
where each |wᵢ| ≤ 1 is a reading's noise over its bound.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import UnsupportedError, VerificationError
from .._base.exact import product, rational_array

CHANGES = ("always", "steps", "never")
# A sum is of what is measured if the readings give each of its terms to this share.
_MEASURED = 1e-12


@dataclass(frozen=True, eq=False)
class Wiring:
    """What stands between a plant and its controller, and what else the loop must do.

    Attributes
    ----------
    delay : int
        The periods from a reading to its input.
    du_max : ndarray or None
        The most that each input may change in one period.
    C, noise : ndarray or None
        The controller reads C·x, with each reading off by at most its noise.
    constraints : tuple of str
        Formulas that must not be positive, in x1, x2, …, u1, u2, … and the original units.
    changes : dict
        "never" or "steps", for each ranged parameter that does not change at all times.
    setpoints : dict
        For the position of each state that the user moves, its least and its most.
    """

    delay: int = 0
    du_max: Array | None = None
    C: Array | None = None
    noise: Array | None = None
    constraints: tuple[str, ...] = ()
    changes: Mapping[str, str] = field(default_factory=dict)
    setpoints: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self._parts or self.constraints)

    @property
    def _parts(self) -> list[str]:
        """The names of what needs more than a state feedback about one equilibrium."""
        given = {"delay": self.delay, "rate limit": self.du_max is not None}
        given |= {"sensors": self.C is not None, "constant parameters": bool(self.changes)}
        return [name for name, has in (given | {"set points": bool(self.setpoints)}).items() if has]

    @property
    def _moves(self) -> bool:
        """Whether the loop has more equilibria than the operating point."""
        return bool(self.changes or self.setpoints)


class LinearLaw(NamedTuple):
    """The command and the next estimates are `table` times the signals.

    At rest at a reference r, the controller takes ξ for `rest` times the monomials `powers` of r.
    If it `clips`, its commands may pass their limits: it keeps them so, and applies them clipped.
    """

    table: Array
    powers: Array
    rest: Array
    clips: bool = False

    def at_rest(self, r: Array) -> Array:
        """That ξ, for each row of references."""
        return np.asarray((r[..., None, :] ** self.powers).prod(axis=-1) @ self.rest.T)


class Closed(NamedTuple):
    """Rows on (ξ, w, r): ξ⁺ past the plant's own states, the input that acts, and the command."""

    memory: Any
    inputs: Any
    command: Any


class Wires:
    """The layout of a plant's loop, under a controller with so many estimates."""

    def __init__(self, plant: Any, estimates: int) -> None:
        wiring, own, m = plant.wiring, plant._own, plant.m
        C = np.eye(own) if wiring.C is None else wiring.C
        self.C, self.noise = C, np.zeros(len(C)) if wiring.noise is None else wiring.noise
        self.own, self.m, self.readings, self.references = own, m, len(C), len(wiring.setpoints)
        self.sums, self.estimates, noisy = plant.n - own, estimates, np.flatnonzero(self.noise)
        self.past = m * max(wiring.delay, wiring.du_max is not None)
        self.kept, self.noises = self.sums + self.past + estimates, len(noisy)
        # With no delay, noise reaches the plant at once. As a state it enters only exact rows.
        self.held = self.noises * (not wiring.delay)
        self.size = own + self.kept + self.held
        ends = np.cumsum([own, self.kept, self.held, self.noises])
        x, z, held, w, r = np.split(np.eye(self.size + self.noises + self.references), ends)
        self.fresh = (self.noise[noisy, None] * w)[: self.held]
        errors = np.eye(len(C))[:, noisy] @ (held if self.held else self.noise[noisy, None] * w)
        self.signals = np.vstack([C @ x + errors, z, r])
        self.last = z[self.sums : self.sums + self.past][:m]

        ends = np.cumsum([len(C), self.sums, self.past, estimates])
        y, sums, past, _, r = np.split(np.eye(len(self.signals)), ends)
        command, ahead = np.split(np.eye(m + estimates), [m])
        summed = summed_readings(plant.integrals[:, :own], C) @ y + sums
        summed -= plant.integrals[:, [*wiring.setpoints]] @ r
        # For each row of (next memory, command, acting input): its fixed part, and its table row.
        blank = np.zeros((self.kept + 2 * m, m + estimates))
        self.fixed, self.place = np.zeros((len(blank), len(self.signals))), blank
        self.fixed[: self.sums] = summed
        self.fixed[self.sums + m : self.sums + self.past] = past[:-m]
        self.place[self.sums : self.sums + self.past][:m] = command[: self.past]
        self.place[self.sums + self.past : self.kept + m] = np.vstack([ahead, command])
        if wiring.delay:
            self.fixed[-m:] = past[-m:]
        else:
            self.place[-m:] = command

    @classmethod
    def of(cls, plant: Any, law: LinearLaw) -> "Wires":
        """The layout under a law, which must fit it."""
        if not isinstance(law, LinearLaw) or law.table.ndim != 2 or len(law.table) < plant.m:
            raise VerificationError("This loop needs a linear controller with memory.")
        wires = cls(plant, len(law.table) - plant.m)
        shapes = law.table.shape[1], law.rest.shape, law.powers.shape[1:]
        if shapes != (len(wires.signals), (wires.size, len(law.powers)), (wires.references,)):
            raise VerificationError("The controller does not fit the plant's wiring.")
        if not law.powers.any(axis=1).all():
            raise VerificationError("At the operating point, the controller's memory must be 0.")
        return wires

    def whole(self, table: Any) -> Any:
        """The next memory, the command and the acting input, on the signals. Nothing rounds."""
        return self.fixed + self.place @ table

    def closed(self, table: Array) -> Closed:
        """The loop under a table, exactly."""
        rows = product(rational_array(self.whole(table)), rational_array(self.signals))
        memory = np.vstack([rows[: self.kept], rational_array(self.fresh)])
        return Closed(memory, rows[-self.m :], rows[self.kept : -self.m])


def summed_readings(integrals: Array, C: Array) -> Array:
    """The H for which H·C is `integrals`."""
    scale = np.abs(C).max(axis=1, keepdims=True)
    H = np.linalg.lstsq((C / scale).T, integrals.T)[0].T / scale.T
    # A weight that is a whole number but for rounding is that number.
    H = np.where(np.abs(H - H.round()) < 1e-15 * np.abs(H).max(initial=0), H.round(), H)
    if (np.abs(H @ C - integrals) > _MEASURED * np.abs(integrals).max(axis=1)[:, None]).any():
        raise UnsupportedError(
            "An integrator sums what is measured, and the sensors do not give its output. Add "
            "that output to the sensors."
        )
    return H


def reference_range(plant: Any) -> Array:
    """The least and the most of r, in deviations."""
    spans = plant.wiring.setpoints
    return np.reshape([*spans.values()], (-1, 2)).T - plant.x_eq[[*spans]]
