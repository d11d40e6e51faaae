"""A design's simulated performance, beside the open loop's and a clipped LQR's."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from .._base.arrays import Array, as_integer, frozen
from .._base.errors import InputError
from .._base.exact import as_floats
from .._base.report import Report, Rows
from .._geometry.frames import directions
from .._geometry.lqg import lqg_table, needs_observer
from .._geometry.regulator import default_weights, ranges, regulator, slowest_pole
from .._geometry.scaled import Scaled
from .._simulation import simulate
from .._simulation.counterexamples.wired import edge_starts
from .._simulation.integration import Integration
from .._simulation.wired import Clipped
from .._systems.plant import as_states
from .._systems.shapes import as_weight

_STARTS, _WIRED_STARTS = 64, 16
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
        and its input is clipped to the limits. In a wired loop it has the same readings and noise,
        makes up for the delay, and keeps the rate limit.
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
    # Whether the rival has a Kalman filter.
    _is_lqg: bool = False

    @property
    def saturated_lqg(self) -> float:
        """Where there are sensors, the rival is an LQG, and this is its other name."""
        return self.saturated_lqr

    @property
    def _names(self) -> dict[str, str]:
        return _LOOPS | ({"saturated_lqr": "saturated LQG"} if self._is_lqg else {})

    @property
    def _length(self) -> str:
        return f"a time of {self._duration:.4g}" if self._duration else f"{self.steps} steps"

    def _title(self) -> str:
        return f"Mean of {cost_formula(bool(self._duration))} over {self._length}"

    def _rows(self) -> Rows:
        rows = [("", "cost", "settling time", "peak input")]
        for key, name in self._names.items():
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
            ", ".join(f"{name} {self._cost(key)}" for key, name in self._names.items())
            + f" ({self._length})"
        )


def cost_formula(is_flow: bool) -> str:
    """The cost of a run."""
    return "∫ x'Qx + u'Ru dt" if is_flow else "Σ x'Qx + u'Ru"


def as_weights(plant: Any, Q: Any, R: Any, default: tuple[Array, Array]) -> tuple[Array, Array]:
    """Q and R, or their defaults. In a wired loop, a Q may leave the sums their default."""
    own, whole = plant._own, default[0]
    if Q is not None and plant.wiring and own < plant.n and np.shape(Q)[:1] == (own,):
        part = as_weight(Q, "Q", own)
        whole = whole * (np.trace(part / np.diag(whole)[:own]) / own)
        whole[:own], whole[:, :own] = 0.0, 0.0
        whole[:own, :own] = part
    elif Q is not None:
        whole = as_weight(Q, "Q", plant.n)
    return whole, default[1] if R is None else as_weight(R, "R", plant.m)


def compare(design: Any, starts: Any, steps: int | None, Q: Any, R: Any) -> Comparison:
    """Run the three loops side by side."""
    if design._claim.loop.is_wired:
        return _compare_wired(design, starts, steps, Q, R)
    plant, region = design.plant, design._sublevel
    starts = design._starts if starts is None else starts
    if starts is None:
        radius = 1.0 if np.isfinite(design.gamma) else Scaled(plant, region.T).typical_radius
        radii = radius * np.linspace(1 / _STARTS, 1, _STARTS) ** (1 / plant.n)
        starts = radii[:, None] * region.rim(directions(_STARTS, plant.n)) @ region.T.T
    if not len(starts := as_states(starts, "starts", plant)):
        raise InputError("starts must hold at least one state.")
    own = default_weights(plant) if design.Q is None else (design.Q, design.R)
    Q, R = as_weights(plant, Q, R, own)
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


def _compare_wired(design: Any, starts: Any, steps: int | None, Q: Any, R: Any) -> Comparison:
    plant, own = design.plant, design.plant._own
    if starts is None:
        radii = np.linspace(1 / _WIRED_STARTS, 1, _WIRED_STARTS)[:, None] ** (1 / own)
        is_given = design._starts is not None and design._starts.any()
        starts = (
            design._starts
            if is_given
            else radii * edge_starts(design, _WIRED_STARTS, np.random.default_rng(0))
        )
    if not len(starts := as_states(starts, "starts", plant)):
        raise InputError("starts must hold at least one state.")
    Q, R = as_weights(
        plant, Q, R, default_weights(plant) if design.Q is None else (design.Q, design.R)
    )
    if steps is None:
        steps = steps_to_settle(design)
    steps, has_filter = as_integer(steps, "steps", least=1), plant.wiring.C is not None
    table = lqg_table(plant, Q, R, has_filter and needs_observer(plant))
    unit, found = ranges(plant)[0][:own], []
    for controller in (design, None, None if table is None else Clipped(plant, table)):
        run = simulate(plant, controller, starts, steps)
        x, u = run.x[:, :-1], run.u
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(x[..., :own] / unit, axis=2)
            shares = lengths / np.maximum(lengths[:, :1], 1e-300)
            cost = (((x @ Q) * x).sum() + ((u @ R) * u).sum()) / len(x)
        unsettled = (~(shares <= _SETTLED) * np.arange(1, steps + 1)).max(axis=1)
        time = np.median(np.where(unsettled < steps, unsettled, np.inf)) * (plant.dt or 1.0)
        broken = tuple(text.rsplit(" at step", 1)[0] for text in run._breaches())
        is_lost = run.diverged or (lengths > _DIVERGED * np.maximum(lengths[:, :1], 1e-3)).any()
        found.append(
            (
                np.inf if is_lost else float(cost),
                float(time),
                frozen(np.nanmax(np.abs(u), (0, 1))),
                broken,
            )
        )
    costs, *rest = zip(*found)
    values: list[Any] = [
        *costs,
        steps,
        frozen(Q),
        frozen(R),
        *(dict(zip(_LOOPS, each)) for each in rest),
    ]
    return Comparison(*values, _is_lqg=has_filter)  # type: ignore[misc]


def steps_to_settle(design: Any) -> int:
    """About how long a wired design takes to come to rest, by its slowest mode."""
    plant, own = design.plant, design.plant._own
    (memory, inputs, _), size = map(as_floats, design._claim.loop.closed), len(design.P)
    A, B = plant._linear.A[:own, :own], plant._linear.B[:own]
    loop = np.vstack([A @ np.eye(own, size) + B @ inputs[:, :size], memory[:, :size]])
    slowest = np.clip(np.abs(np.linalg.eigvals(loop)).max(), 0.5, 1 - 1e-9)
    return int(min(2 * np.log(_SETTLED) / np.log(slowest) + 1, _MOST_STEPS[False]))
