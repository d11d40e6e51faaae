"""A controller with memory."""

from typing import Any

import numpy as np

from .._base.arrays import Array, frozen
from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from .._proof.check import Proof
from .._systems.shapes import counted
from .._systems.wiring import reading_names
from .running import RunningController

# Larger controllers print their size in place of their gains.
_MOST_ENTRIES_SHOWN = 40


class DynamicController(Report):
    """The linear controller of a wired loop: z⁺ = A z + B y + E r, and u = C z + D y + F r.

    y, u and the reference r are deviations from the operating point. The memory z is the sums, the
    past inputs with the newest first, and the estimates. `Design.start` runs it as it is deployed.

    Attributes
    ----------
    A, B, C, D, E, F : ndarray
    clips : bool
        Whether u may pass its limits within the region, so that the proof counts on the clipping.
    memory_names : tuple of str
    """

    def __init__(self, proof: Proof) -> None:
        self._proof, self.proved = proof, proof.claim.law
        plant, wires = proof.claim.plant, proof.claim.loop.wires
        rows = np.split(wires.whole(self.proved.table)[: -wires.m], [wires.kept])
        self.clips, ends = self.proved.clips, [wires.readings, wires.readings + wires.kept]
        (self.B, self.A, self.E), (self.D, self.C, self.F) = (
            map(frozen, np.split(part, ends, axis=1)) for part in rows
        )
        past = [f"{u}[k-{k + 1}]" for k in range(wires.past // wires.m) for u in plant.input_names]
        estimates = [f"z{k + 1}" for k in range(wires.estimates)]
        self.memory_names = (*plant.state_names[wires.own :], *past, *estimates)

    def __call__(self, x: Any) -> Array:
        raise InputError(
            "This controller has a memory, so it is no function of the state. Use "
            "run = design.start(), and call run(y) once a period."
        )

    def start(self, setpoint: Any = None, *, fallback: Any = "law") -> RunningController:
        """As `Design.start`."""
        return RunningController(self._proof, self, setpoint, fallback)

    def _title(self) -> str:
        return f"Linear controller with {counted(len(self.A), 'state')} of memory"

    def _rows(self) -> Rows:
        rows = [(name, numbers(M)) for name in "ABECDF" if (M := getattr(self, name)).size]
        return [("z", ", ".join(self.memory_names) or "none"), *rows]

    def _words(self) -> str:
        """A line or two for a design's print."""
        plant, wires = self._proof.claim.plant, self._proof.claim.loop.wires
        signals = [*reading_names(plant), *self.memory_names]
        signals += [f"r_{plant.state_names[j]}" for j in plant.wiring.setpoints]
        gains = self.proved.table[: wires.m]
        if wires.estimates or gains.size > _MOST_ENTRIES_SHOWN:
            kinds = [counted(wires.sums, "sum")] * bool(wires.sums)
            kinds += [counted(wires.past, "past input")] * bool(wires.past)
            kinds += [counted(wires.estimates, "further state")] * bool(wires.estimates)
            law = "linear" + " and clipped" * self.clips
            return f"{law}, with {', '.join(kinds) or 'no memory'}: print design.controller"
        lines = (
            f"{name} ≈ "
            + " + ".join(f"{k:.4g}·{s}" for k, s in zip(row, signals) if k)
            + ", clipped" * self.clips
            for name, row in zip(plant.input_names, gains)
        )
        note = ["in deviations; r is the governed set point"] * bool(plant.wiring.setpoints)
        return "\n".join([*lines, *(note or ["in deviations"])]).replace("+ -", "- ")
