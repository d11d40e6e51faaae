"""A design's controller as it is deployed, with its memory inside."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from .._proof.check import Proof
from .._systems.shapes import counted
from .._systems.wiring import as_setpoint, reading_names
from .guard import GuardedController
from .step.controller import program_of
from .step.firmware import STATUSES, as_fallback, define_step
from .step.program import Program
from .step.python import compiled


def deployed(
    proof: Proof, real: Any, fallback: Any, guard: GuardedController | None = None, **options: Any
) -> Program:
    """The whole program of a design. The `options` are those of `program_of`."""
    claim = proof.claim
    options = {"saturate": False, "share": guard and guard._share} | options
    if claim.loop.is_wired:
        program = Program(real)
    else:
        program = program_of(claim, real, proposal=guard and guard.proposal, **options)
    if not claim.loop.time.is_flow:
        define_step(program, proof, as_fallback(fallback, claim.plant))
    read = {name for each in program.functions.values() for name in program.tables_in(each)}
    program.tables = {name: table for name, table in program.tables.items() if name in read}
    return program


class RunningController(Report):
    """What `Design.start` gives. ``u = run(y, setpoint=None)`` is one period, in original units.

    y is the readings, which are the plant's own states unless it has sensors. With a delay, u is
    the input that acts that many periods later. A set point holds until another is given. With a
    row of readings for each, it runs many loops side by side.

    Attributes
    ----------
    status : str
        After the last call: "running"; "outside" the region, as far as the controller can tell;
        "bad reading", if one was not finite; or "set point clipped" to its range.
    reference : ndarray
        Where the governor has brought the set point so far.
    memory : dict
        All that it keeps, as the exported code has it. With a delay, ``memory["output"]`` is the
        last u. Before the first call it is the input at rest, to apply until the first u acts.
    """

    _is_running = True

    def __init__(
        self, proof: Proof, controller: Any, setpoint: Any, fallback: Any, real: Any = np.float64
    ) -> None:
        self._plant = plant = proof.claim.plant
        plant._need_period("A controller that is called once a period")
        guard = controller if isinstance(controller, GuardedController) else None
        if guard and not guard._is_described:
            raise InputError("A guard around a function of yours has no deployed step.")
        self._program = deployed(proof, real, fallback, guard)
        self._functions, self._readings = compiled(self._program), len(reading_names(plant))
        self._first = as_setpoint(setpoint, plant)
        self.reset()

    def __call__(self, y: Any, setpoint: Any = None) -> Array:
        """The inputs for these readings."""
        plant, real = self._plant, self._program.real
        try:
            with np.errstate(all="ignore"):
                y = np.array(y, real, ndmin=1)
        except (TypeError, ValueError):
            y = np.zeros(0)
        if y.shape[-1] != self._readings:
            names = ", ".join(reading_names(plant))
            raise InputError(f"y must hold {counted(self._readings, 'reading')}: {names}.")
        given = []
        if setpoint is not None or plant.wiring.setpoints:
            asked = as_setpoint(setpoint, plant, y.shape[:-1]).astype(real)
            is_kept = np.isnan(asked) & (setpoint is None or isinstance(setpoint, dict))
            given = [np.where(is_kept, self.memory["setpoint"], asked)]
        rows = y.shape[:-1]
        memory = (np.broadcast_to(a, (*rows, a.shape[-1])) for a in self.memory.values())
        with np.errstate(all="ignore"):
            found = self._functions["advance"](*memory, y, *given)
        self._codes = found[..., plant.m].astype(int)
        self._keep(found, plant.m + 1)
        return np.asarray(found[..., : plant.m], float)

    @property
    def status(self) -> Any:
        """The status after the last call, or an array of them."""
        return np.array(STATUSES)[self._codes] if self._codes.ndim else STATUSES[self._codes]

    @property
    def reference(self) -> Array:
        """The governed set point, in the original units."""
        nominal = self._plant.x_eq[[*self._plant.wiring.setpoints]]
        return np.asarray(nominal + self.memory.get("reference", 0.0))

    def reset(self) -> None:
        """Go back to rest, at the set point that it was started with."""
        given = [self._first.astype(self._program.real)] * bool(len(self._first))
        self._codes = np.zeros((), int)
        self._keep(self._functions["rest"](*given), 0)

    def _keep(self, vector: Array, first: int) -> None:
        places = self._program.layout(first)
        self.memory = {name: vector[..., at : at + max(n, 1)].copy() for name, at, n in places}

    def _title(self) -> str:
        return "Running controller"

    def _rows(self) -> Rows:
        return [("status", str(self.status)), *((k, numbers(a)) for k, a in self.memory.items())]
