"""What `decentralized_pi` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_number
from ..._base.figure import canvas
from ..._base.files import PathLike
from ..._base.report import Report, Rows, numbers

_PLOTTED_POINTS = 600


@dataclass(frozen=True, repr=False, eq=False)
class DecentralizedDesign(Report):
    """Two single-loop controllers, uⱼ = Cⱼ·(rⱼ − yⱼ), whose closed loop was checked exactly.

    Attributes
    ----------
    controllers : (TransferFunction, TransferFunction)
        C₁ and C₂, in the plant's time base.
    blocks : two tuples of TransferFunction
        Each nominal controller in cascade: its PI block, then its lead or lag blocks. Their
        product is the controller unless a free parameter Q was given. In case (i) with a given
        Q1, the first channel's one block is its controller.
    closed_loop : StateSpace
        From the references to the outputs.
    poles : ndarray
        The closed loop's poles, slowest first, in s or z.
    decay_rate : float
        The slowest mode dies out as exp(−decay_rate·t).
    N, D : TransferFunction
        The 2×2 factors in P = D⁻¹N, in the plant's time base.
    m, w, beta : int
        The paper's integers: D has the diagonal Z^(m−1), Z^(w−1).
    q : (int, int)
        The theorem's q₁ and q₂, which are the nominal orders. Case (i) is q₁ = 0, for which C₁
        is one PI block.
    alpha : float
    f : (float, float)
    h, bounds : two tuples of float
        Each channel's h and the theorem's bounds on them. `bounds` is None after a search beyond
        them. Where q is zero they are the size of a constant gain, and its small-gain bound.
    """

    controllers: tuple[Any, Any]
    blocks: tuple[tuple[Any, ...], ...]
    closed_loop: Any
    poles: Array
    decay_rate: float
    N: Any
    D: Any
    m: int
    w: int
    beta: int
    q: tuple[int, int]
    alpha: float
    f: tuple[float, float]
    h: tuple[tuple[float, ...], ...]
    bounds: tuple[tuple[float, ...], ...] | None

    def _title(self) -> str:
        return "Decentralised design: the closed loop is internally stable (checked exactly)"

    def _rows(self) -> Rows:
        rows = [
            [f"C{j}", f"{numbers(C.num[0][0])} / {numbers(C.den[0][0])}"]
            for j, C in enumerate(self.controllers, start=1)
        ]
        case = "(ii)" if self.q[0] else "(i)"
        return [
            *rows,
            ["case", f"{case}: m = {self.m}, w = {self.w}, β = {self.beta}, α = {self.alpha:g}"],
            ["slowest time constant", numbers(1 / self.decay_rate)],
        ]

    def plot(
        self, duration: float | None = None, *, ax: Any = None, path: PathLike | None = None
    ) -> Any:
        """Draw both outputs after a unit step in each reference, on two axes, and return them.

        The default duration is seven of the slowest time constants.
        """
        if duration is None:
            duration = 7 / self.decay_rate or 1.0
        times, outputs = _steps(self.closed_loop, as_number(duration, "duration", positive=True))
        with canvas(ax, path, rows=2) as axes:
            for j, panel in enumerate(axes):
                panel.plot(times, outputs[:, :, j], label=["y₁", "y₂"])
                panel.axhline(1, color="gray", linewidth=0.8, linestyle=":")
                panel.set_ylabel(f"step in r{'₁₂'[j]}")
                panel.legend(loc="center right")
            axes[1].set_xlabel("time")
        return axes


def _steps(system: Any, duration: float) -> tuple[Array, Array]:
    """Times, and the exact step responses at them, indexed by time, output and input."""
    from scipy.linalg import expm

    n, stride = system.nstates, duration / _PLOTTED_POINTS
    block = np.block([[system.A, system.B], [np.zeros((2, n)), np.eye(2) * bool(system.dt)]])
    if system.dt:
        samples = int(np.ceil(stride / system.dt))
        flow, stride = np.linalg.matrix_power(block, samples), samples * system.dt
    else:
        flow = expm(block * stride)
    states = [np.eye(n + 2, 2, -n)]
    for _ in range(round(duration / stride)):
        states.append(flow @ states[-1])
    return stride * np.arange(len(states)), np.hstack([system.C, system.D]) @ np.array(states)
