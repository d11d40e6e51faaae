"""A controller that the user already has, as a table on the signals of its loop."""

from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, shape_text
from .._base.errors import InputError
from .._proof.wiring import Wires
from .._systems.integrator import with_integrator
from .._systems.shapes import counted

_MOST_STATES = 30


def read_controller(plant: Any, controller: Any) -> tuple[Any, Array | None]:
    """The plant with the sums that its set points need, and the table of any given controller."""
    if controller is None:
        return _with_sums(plant), None
    wires = Wires(plant, 0)
    p, sums, m = wires.readings, wires.sums, plant.m
    A, B, C, D = _state_space(plant, controller)
    if len(D) != m or len(D.T) not in (p, p + sums):
        reads = counted(p, "reading") + f", or {p + sums} with the sums" * bool(sums)
        raise InputError(
            f"The controller's gain is {shape_text(D)}, but the loop has {counted(m, 'input')} and "
            f"{reads}. Say what it reads with with_sensors, and add any sums with with_integrator."
        )
    if len(A):
        plant._need_period("A controller with memory")
    if len(A) > _MOST_STATES:
        raise InputError(f"The controller has {len(A)} states, and the limit is {_MOST_STATES}.")
    if sums and not np.vstack([B, D])[:, p:].any():
        raise InputError(
            "The plant has an integrator that this controller does not read. Leave out "
            "with_integrator, or give a gain on the sums too."
        )
    wires = Wires(plant, len(A))
    ends = [p + sums, p + sums + wires.past, p + wires.kept]
    error, _, z, r = np.split(-np.eye(len(wires.signals)), ends)
    error[:p] -= wires.C[:, [*plant.wiring.setpoints]] @ r
    return plant, np.vstack([D, B]) @ error[: len(D.T)] - np.vstack([C, A]) @ z


def _with_sums(plant: Any) -> Any:
    for j in plant.wiring.setpoints:
        row, rank = np.eye(1, plant.n, j), np.linalg.matrix_rank
        if not len(plant.integrals) or rank(np.vstack([plant.integrals, row])) > rank(
            plant.integrals
        ):
            plant = with_integrator(plant, row)
    return plant


def _state_space(plant: Any, controller: Any) -> tuple[Array, Array, Array, Array]:
    """Its matrices at the plant's period."""
    if all(hasattr(controller, field) for field in ("kp", "ki", "kd", "filter_time")):
        import control

        s, pid = control.tf("s"), controller
        if pid.kd and not pid.filter_time:
            raise InputError("A PID with a derivative needs a filter_time.")
        controller = control.tf(pid.kp, 1)
        controller = controller + pid.ki / s if pid.ki else controller
        controller = controller + pid.kd * s / (1 + pid.filter_time * s) if pid.kd else controller
    if not hasattr(controller, "isctime"):
        if callable(controller):
            raise InputError(
                "Only a linear controller can be proved: a gain, a PID or a python-control system. "
                "For any other law, use design.guard(law)."
            )
        K = as_array(controller, "controller")
        K = K.reshape(plant.m, -1) if K.ndim < 2 and K.size % plant.m == 0 else np.atleast_2d(K)
        return np.zeros((0, 0)), np.zeros((0, K.shape[-1])), np.zeros((len(K), 0)), K
    import control

    try:
        system = control.ss(controller)
    except (ValueError, TypeError, NotImplementedError, control.ControlMIMONotImplemented) as error:
        raise InputError(f"The controller has no state space: {error}") from None
    if system.nstates and system.isctime(strict=True):
        plant._need_period("A controller with memory")
        if plant.dt is None:
            raise InputError("The controller is continuous, and the plant has no dt to sample it.")
        system = system.sample(plant.dt, "tustin")
    elif (
        system.nstates
        and system.dt not in (True, None)
        and not np.isclose(system.dt, plant.dt or 1, 1e-9, 0)
    ):
        raise InputError(
            f"The controller has dt = {system.dt:g}, but the plant has {plant.dt or 1:g}."
        )
    A, B, C, D = (as_array(M, "controller").reshape(M.shape) for M in control.ssdata(system))
    return A, B, C, D
