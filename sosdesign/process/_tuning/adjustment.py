"""Di Ruscio's three iterations that tune a PID to one point of its frequency response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_choice, as_integer, as_number, frozen
from ..._base.errors import InfeasibleError, InputError
from ..._base.report import Report, Rows, numbers
from .._frequency.crossovers import Loop
from .._frequency.response import bisect, frequency_grid
from .._models.half_rule import stable_parts
from .._models.process import as_process
from .loop_check import checked
from .pid import PID, as_pid

# The iteration has settled when neither Kp nor the frequency moves by more than this share.
_SETTLED = 1e-9
_MOST_STEPS = 300


@dataclass(frozen=True, repr=False, eq=False)
class Adjustment(Report):
    """A PID that meets a prescribed sensitivity at one frequency.

    Attributes
    ----------
    pid : PID
    frequency : float
    history : ndarray, shape (steps, 4)
        A row (Kp, Ti, frequency, |sensitivity|) for each step.
    """

    pid: PID
    frequency: float
    history: Array

    def _title(self) -> str:
        return f"PID adjusted in {len(self.history)} steps"

    def _rows(self) -> Rows:
        return [*self.pid._rows(), ["frequency", numbers(self.frequency)]]


def adjust_pid(
    process: Any,
    sensitivity: float = 1.5,
    phase: float = 30.0,
    *,
    integral: float = 4.0,
    derivative: float = 0.0,
    method: int = 3,
    watch: str = "sensitivity",
    start: PID | None = None,
    relaxation: float = 1.0,
) -> Adjustment:
    """Adjust a PID until N = 1/(1 + L) has a given size where it has a given phase.

    Each step finds that frequency ω for the present controller, sets Ti = integral/ω and
    Td = derivative/ω, and updates Kp.

    Parameters
    ----------
    process : Process, TransferFunction or StateSpace
    sensitivity, phase : float
        The wanted size of N, and its phase in degrees.
    integral, derivative : float
    method : {1, 2, 3}
        Kp is updated from the size of L (1), of N (2), or by Newton's method on the size of
        M = 1 − N (3). The first two need not converge.
    watch : {"sensitivity", "complementary"}
        Whether the phase of N or that of M fixes ω.
    start : PID, optional
        By default the controller that puts the crossover at half the frequency at which the
        process has the phase that the target calls for.
    relaxation : float
        The share of each update of Kp that is taken.

    Raises
    ------
    InfeasibleError
        If the process never has the phase that is needed, or the iteration does not settle.
    """
    process = as_process(process)
    stable_parts(process, "this adjustment")
    size = as_number(sensitivity, "sensitivity", positive=True)
    target = size * np.exp(1j * np.radians(as_number(phase, "phase")))
    if target == 1:
        raise InputError("A sensitivity of 1 at zero phase means no control at all.")
    integral = as_number(integral, "integral", positive=True, infinite=True)
    shape = PID.ideal(1.0, integral, as_number(derivative, "derivative"))
    method = as_integer(method, "method", least=1, most=3)
    on_N = as_choice(watch, "signal", ("sensitivity", "complementary")) == "sensitivity"
    relaxation = as_number(relaxation, "relaxation", positive=True)

    sign = float(np.sign(process.gain))
    G = Loop.of(process.system, process.delay).scaled(sign)
    grid = frequency_grid(np.append(G.factors.corners, 1 / process.delay if process.delay else []))
    needed = np.angle((1 - 1 / target) / _response(shape, 1.0)) - np.pi
    omega = _falls_through(lambda w: np.exp(1j * (G.phase(w) - needed)), grid)
    if omega is None:
        raise InfeasibleError(
            f"The process never reaches {np.degrees(needed):.0f}°, the phase that the target needs."
        )
    if start is None:
        Kp = float(1 / abs(G(omega / 2) * _response(shape, 1.0)))
        pid = PID.ideal(Kp, 2 * integral / omega, 2 * derivative / omega)
    else:
        Kp, Ti, Td = as_pid(start, "start").as_ideal()
        pid = PID.ideal(abs(Kp), Ti, Td)

    def N_of(w: Any) -> Array:
        return np.asarray(1 / (1 + G(w) * _response(pid, w)))

    history: list[tuple[float, ...]] = []
    for _ in range(_MOST_STEPS):
        last = omega
        omega = _falls_through(
            lambda w: N_of(w) / target if on_N else (1 - N_of(w)) / (1 - target), grid
        )
        if omega is None:
            break
        N, (Kp, Ti, _) = complex(N_of(omega)), pid.as_ideal()
        history.append((sign * Kp, Ti, omega, abs(N)))
        change = _update(method, N, target)
        if max(abs(change), abs(omega / last - 1)) < _SETTLED:
            pid = PID.ideal(sign * Kp, *pid.as_ideal()[1:])
            promised = size if size < 2 else np.inf
            return Adjustment(checked(pid, process, promised), omega, frozen(history))
        Kp *= 1 + relaxation * change
        if not 0 < Kp < 1e100:
            break
        pid = PID.ideal(Kp, integral / omega, derivative / omega)
    raise InfeasibleError(
        f"Method {method} did not converge. Try method=3 with watch='complementary', or a "
        "relaxation below 1."
    )


def _update(method: int, N: complex, target: complex) -> float:
    """The relative change of Kp, by equation (12.1), (12.9) or (12.10)."""
    if method == 1:
        return abs(1 / target - 1) / abs(1 / N - 1) - 1
    if method == 2:
        return abs(target) / abs(N) - 1
    return (abs(1 - target) / abs(1 - N) - 1) / N.real


def _response(pid: PID, omega: Any) -> Array:
    return np.asarray(pid.kp + 1j * (pid.kd * omega - pid.ki / omega))


def _falls_through(value: Callable[[Array], Array], grid: Array) -> float | None:
    """The first frequency at which the phase of a function falls through zero."""
    angles = np.angle(value(grid))
    found = np.flatnonzero((angles[:-1] > 0) & (angles[1:] <= 0) & (np.diff(angles) > -np.pi))
    if not found.size:
        return None
    return float(bisect(lambda w: -np.angle(value(w)), grid[found[0]], grid[found[0] + 1]))
