"""A design's simulated performance, beside the open loop's and a clipped LQR's."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from .._base.arrays import Array, as_integer, frozen
from .._base.errors import InputError
from .._base.report import Report, Rows
from .._geometry.frames import directions
from .._geometry.regulator import default_weights, ranges, regulator, slowest_pole
from .._geometry.scaled import Scaled
from .._simulation.integration import Integration
from .._systems.plant import as_states
from .._systems.shapes import as_weight

_STARTS = 64
# The steps of a run in discrete time, and in continuous time, where each takes many evaluations.
_MOST_STEPS = {False: 1000, True: 200}
# With each state in units of its range, a run has settled once it stays within this share of its
# first length. It ends far below that, and has diverged at a multiple of it.
_SETTLED, _ENDED, _DIVERGED = 0.02, 1e-4, 1e4
# The integrator's steps for a comparison of no given length, which the print makes too.
_TRIES = 2000
# In continuous time: a step as a share of a time constant, and the relative error of integration.
_LOOK, _TOLERANCE = 0.2, 5e-4
_LOOPS = {"design": "this design", "open_loop": "open loop", "saturated_lqr": "saturated LQR"}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Report):
    """Three loops on the model, from the same starts and for the same steps.

    Attributes
    ----------
    design, open_loop, saturated_lqr : float
        The mean of Σ x'Qx + u'Ru. It is inf where a run diverges. The LQR has the same Q and R,
        and its input is clipped to the limits.
    steps : int
        In continuous time the cost is an integral, and a step is the time between two looks at
        the runs: a fifth of the LQR's slowest time constant.
    Q, R : ndarray
    settling_time : dict
        Under each of those three names, the median time after which the state stays within 2% of
        its first distance. It is in the units of dt, or in steps, and inf if it never came.
    peak_input : dict
        Under each name, the largest |uᵢ| of each input.
    breaks_limits : dict
        Under each name, the states that left their limits. Such a cost is no rival to the design's.
    """

    design: float
    open_loop: float
    saturated_lqr: float
    steps: int
    Q: Array
    R: Array
    settling_time: dict[str, float]
    peak_input: dict[str, Array]
    breaks_limits: dict[str, tuple[str, ...]]
    # In continuous time, the length of the runs.
    _duration: float | None = None

    @property
    def _length(self) -> str:
        return f"a time of {self._duration:.4g}" if self._duration else f"{self.steps} steps"

    def _title(self) -> str:
        return f"Mean of {cost_formula(bool(self._duration))} over {self._length}"

    def _rows(self) -> Rows:
        rows = [("", "cost", "settling time", "peak input")]
        for key, name in _LOOPS.items():
            time, peaks = (
                self.settling_time[key],
                ", ".join(f"{u:.4g}" for u in self.peak_input[key]),
            )
            rows.append(
                (
                    name,
                    self._cost(key),
                    f"{time:.4g}" if np.isfinite(time) else "not settled",
                    peaks,
                )
            )
        return rows

    def _cost(self, key: str) -> str:
        broken = ", ".join(self.breaks_limits[key])
        text = f"{cost:.4g}" if np.isfinite(cost := getattr(self, key)) else "diverges"
        return text + f" but breaks the limits of {broken}" * bool(broken and np.isfinite(cost))

    def _summary(self) -> str:
        return (
            ", ".join(f"{name} {self._cost(key)}" for key, name in _LOOPS.items())
            + f" ({self._length})"
        )


def cost_formula(is_flow: bool) -> str:
    """The cost of a run."""
    return "∫ x'Qx + u'Ru dt" if is_flow else "Σ x'Qx + u'Ru"


def compare(design: Any, starts: Any, steps: int | None, Q: Any, R: Any) -> Comparison:
    """Run the three loops side by side."""
    plant, region = design.plant, design._sublevel
    starts = design._starts if starts is None else starts
    if starts is None:
        radius = 1.0 if np.isfinite(design.gamma) else Scaled(plant, region.T).typical_radius
        radii = radius * np.linspace(1 / _STARTS, 1, _STARTS) ** (1 / plant.n)
        starts = radii[:, None] * region.rim(directions(_STARTS, plant.n)) @ region.T.T
    if not len(starts := as_states(starts, "starts", plant)):
        raise InputError("starts must hold at least one state.")
    own = default_weights(plant) if design.Q is None else (design.Q, design.R)
    Q, R = (
        own[k] if W is None else as_weight(W, "QR"[k], len(own[k])) for k, W in enumerate((Q, R))
    )
    found, unit = regulator(plant, Q, R), ranges(plant)[0]
    K, law = found[1] if found else np.zeros(plant.B.T.shape), design._uncounted
    x, u = np.array([starts] * 3), np.zeros((3, len(starts), plant.m))
    first, total, peaks = np.linalg.norm(starts / unit, axis=1), np.zeros(3), np.zeros((3, plant.m))
    unsettled, count = np.zeros((3, len(starts))), 0
    most = _MOST_STEPS[plant._is_flow] if steps is None else as_integer(steps, "steps", least=1)
    left = np.zeros((3, plant.n), bool)
    period = _LOOK / abs(slowest_pole(plant, K)) if plant._is_flow else plant.dt or 1.0
    run = Integration(x.reshape(-1, plant.n), unit, _TOLERANCE, 1, np.inf if steps else _TRIES)

    def cost(x: Array, u: Array) -> Array:
        return np.asarray(((x @ Q) * x).sum(axis=-1) + ((u @ R) * u).sum(axis=-1))

    def rate(states: Array, rows: Array) -> Array:
        x, loop = states[:, :-1], rows // len(starts)
        u = plant._clipped(-x @ K.T) * (loop == 2)[:, None]
        if (own := loop == 0).any():
            u[own] = law(x[own])
        return np.column_stack([plant._step(x, u), cost(x, u)])

    with np.errstate(all="ignore"):
        while count < most:
            shares, count = np.linalg.norm(x / unit, axis=2) / np.maximum(first, 1e-300), count + 1
            if steps is None and shares[0].max() <= _ENDED:
                # What is left of the design's cost is negligible, and its guard is dear.
                x[0] = run.x[: len(starts), :-1] = 0.0
            u[0] = law(x[0]) if x[0].any() else 0.0
            u[2] = plant._clipped(-x[2] @ K.T)
            if plant._is_flow:
                # A loop that has diverged is followed no further.
                run.x[np.repeat(np.isinf(total), len(starts))] = np.nan
                ahead = run.advance(rate, period).reshape(3, len(starts), -1)
                ahead, total = ahead[..., :-1], ahead[..., -1].mean(axis=1)
                total[np.isnan(total)] = np.inf
            else:
                ahead, total = plant._advance(x, u), total + cost(x, u).mean(axis=1)
            total[~(shares.max(axis=1) <= _DIVERGED)] = np.inf
            unsettled[~(shares <= _SETTLED)], peaks = count, np.fmax(peaks, np.abs(u).max(axis=1))
            ended = shares.max(axis=1) <= [_ENDED, _SETTLED, _SETTLED]
            if steps is None and (ended | np.isinf(total)).all():
                break
            x = ahead.copy()
            left |= ((x > plant.x_max) | (x < plant.x_min)).any(axis=1)
    times = np.median(np.where(unsettled < count, unsettled, np.inf), axis=1) * period
    names = [tuple(compress(plant.state_names, row)) for row in left]
    by_loop = (dict(zip(_LOOPS, values)) for values in (times.tolist(), map(frozen, peaks), names))
    values: list[Any] = [*total.tolist(), count, frozen(Q), frozen(R), *by_loop]
    return Comparison(*values, _duration=count * period if plant._is_flow else None)  # type: ignore[misc]
