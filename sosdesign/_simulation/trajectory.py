"""The closed loop, step by step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, as_integer, frozen, shape_text
from .._base.errors import InputError
from .._base.files import PathLike
from .._base.report import Report, Rows, numbers
from .._systems.bilinear import BilinearSystem, bilinear_map
from .._systems.plant import as_plant, as_rows
from .._systems.shapes import counted
from .ellipsoid import Ellipsoid
from .feedback import Feedback
from .spreadsheet import unused, write_csv

# The most numbers that one simulation may keep: 400 MB.
_MOST_VALUES = 50_000_000
# How many points of each sampling period a continuous simulation keeps.
_SUBSTEPS = 8
# A value within this share of a limit is on it: adding an operating point rounds.
_ON_THE_LIMIT = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Report):
    """The result of `simulate`. With many starts, the arrays have a first axis for the start.

    Attributes
    ----------
    x : ndarray, (steps + 1)×n
        The states, from x0 on. After an overflow they are NaN.
    u : ndarray, steps×m
        ``u[k]`` is the input applied at ``x[k]``.
    plant : BilinearSystem
    deviations : bool
        Whether x and u are deviations from the operating point, or in the original units.
    dense_x : ndarray or None
        For a continuous simulation, the states at the times `dense_t`, between the samples too.
    """

    x: Array
    u: Array
    plant: BilinearSystem
    deviations: bool = True
    dense_x: Array | None = None

    @property
    def t(self) -> Array:
        """The time of each row of x: k·dt, or k where the plant has no dt."""
        return np.arange(self.x.shape[-2]) * (self.plant.dt or 1.0)

    @property
    def dense_t(self) -> Array | None:
        """The time of each row of `dense_x`."""
        if self.dense_x is None:
            return None
        return np.linspace(0, self.t[-1], self.dense_x.shape[-2])

    @property
    def diverged(self) -> bool:
        """Whether a state overflowed, or the controller returned no number."""
        return not np.isfinite(self.x).all()

    @property
    def within_limits(self) -> bool:
        """Whether every input and every sampled state kept its limits."""
        return not self.diverged and not self._breaches()

    def save(self, path: PathLike, *, P: Any = None) -> None:
        """Write a CSV table in the original units: k, t if there is a dt, states and inputs.

        With `P` there is a column for V. With many starts, the first column numbers them.
        The last state has no input, so those cells are empty.
        """
        plant = self.plant
        x, u = (a.reshape(self.x[..., 0, 0].size, *a.shape[-2:]) for a in self._original())
        V = None if P is None else self._lyapunov(P).reshape(len(x), -1)
        many, timed, t = self.x.ndim == 3, plant.dt is not None, self.t
        names = [*plant.state_names, *plant.input_names]
        before, after = ["start"] * many + ["k"] + ["t"] * timed, ["V"] * (V is not None)
        before, after = ([unused(word, names) for word in words] for words in (before, after))

        def row(i: int, k: int) -> list[Any]:
            inputs = u[i, k].tolist() if k < u.shape[1] else [None] * plant.m
            cells = [i] * many + [k] + [float(f"{t[k]:.12g}")] * timed + x[i, k].tolist() + inputs
            return cells + ([] if V is None else [float(V[i, k])])

        write_csv(path, before + names + after, (row(i, k) for i, k in np.ndindex(x.shape[:2])))

    def _original(self) -> tuple[Array, Array]:
        if self.deviations:
            return self.x + self.plant.x_eq, self.u + self.plant.u_eq
        return self.x, self.u

    def _centred(self) -> tuple[Array, Array]:
        if self.deviations:
            return self.x, self.u
        return self.x - self.plant.x_eq, self.u - self.plant.u_eq

    def _lyapunov(self, P: Any) -> Array:
        return Ellipsoid(P, self.plant.n).level(self._centred()[0])

    def _breaches(self) -> list[str]:
        plant, found = self.plant, []
        x, u = self._centred()
        for values, names, low, high, centre in (
            (x, plant.state_names, plant.x_min, plant.x_max, plant.x_eq),
            (u, plant.input_names, plant.u_min, plant.u_max, plant.u_eq),
        ):
            slack = _ON_THE_LIMIT * (np.minimum(-low, high) + np.abs(centre))
            outside = (values < low - slack) | (values > high + slack)
            outside = outside.any(axis=0) if outside.ndim == 3 else outside
            found += [
                f"{name} at step {column.argmax()}"
                for name, column in zip(names, outside.T)
                if column.any()
            ]
        return found

    def _title(self) -> str:
        starts = f" from {counted(len(self.x), 'start')}" if self.x.ndim == 3 else ""
        model = " of the continuous plant" if self.dense_x is not None else ""
        return f"Simulation{model}: {counted(self.u.shape[-2], 'step')}{starts}"

    def _rows(self) -> Rows:
        plant, rows = self.plant, []
        if self.x.ndim == 2:
            for label, state in (("start", self.x[0]), ("end", self.x[-1])):
                pairs = (f"{name} = {numbers(v, 6)}" for name, v in zip(plant.state_names, state))
                rows.append((label, ", ".join(pairs)))
        for name, values in zip(plant.input_names, self.u.reshape(-1, plant.m).T):
            if (finite := values[np.isfinite(values)]).size:
                rows.append((name, f"from {numbers(finite.min())} to {numbers(finite.max())}"))
        if breaches := self._breaches():
            rows.append(("limits", "broken by " + ", ".join(breaches)))
        elif not self.diverged:
            rows.append(("limits", "kept"))
        if self.diverged:
            step = np.argwhere(~np.isfinite(self.x))[:, -2].min()
            rows.append(("diverged", f"the state is no longer finite at step {step}"))
        return rows


def simulate(
    plant: BilinearSystem,
    controller: Any,
    x0: Any,
    steps: int = 100,
    *,
    saturate: bool = False,
    continuous: bool = False,
    deviations: bool = True,
) -> Trajectory:
    """Run a plant under the feedback u = controller(x).

    Parameters
    ----------
    plant : BilinearSystem
    controller : callable or None
        Takes a state and returns the m inputs. None is the open loop. From a single start it is
        called once a step, in order, so it may keep a state of its own.
    x0 : array_like, n or k×n
        One start, or one in each row.
    steps : int
    saturate : bool
        Clip the inputs to the plant's limits. By default they are applied as they are, so that
        a controller that breaks its limits shows it.
    continuous : bool
        Run the continuous model behind the plant, with each input held for one period.
    deviations : bool
        By default x0, the controller and the result are in deviations from the operating point,
        like ``design.controller``. False puts all three in the original units, like
        ``design.control``.

    Examples
    --------
    >>> plant = BilinearSystem(2, 1, 0)
    >>> simulate(plant, lambda x: -1.5 * x, 8, 3).x.ravel()
    array([8., 4., 2., 1.])
    """
    plant = as_plant(plant)
    n, m = plant.n, plant.m
    feedback = Feedback(controller, n, m)
    start = as_rows(as_array(x0, "x0"), "x0", n, "state")
    if start.ndim > 2 or not start.size:
        raise InputError(f"x0 is {shape_text(start)}: give one state, or one in each row.")
    steps, count = as_integer(steps, "steps"), start.size // n
    if continuous and plant.continuous is None:
        raise InputError(
            "This plant has no continuous model: it was given in discrete time. "
            "Build it with from_continuous or from_equations to keep one."
        )
    substeps = _SUBSTEPS if continuous else 1
    if count * (steps + 1) * (n * substeps + m) > _MOST_VALUES:
        raise InputError(
            f"The simulation would keep more than {_MOST_VALUES:,} numbers: "
            "use fewer steps or fewer starts."
        )
    x_eq, u_eq = (np.zeros(n), np.zeros(m)) if deviations else (plant.x_eq, plant.u_eq)
    x = np.full((count, steps * substeps + 1, n), np.nan)
    u = np.full((count, steps, m), np.nan)
    with np.errstate(all="ignore"):
        x[:, 0] = start - x_eq
        for k in range(steps):
            alive = np.flatnonzero(np.isfinite(x[:, k * substeps]).all(axis=1))
            if not alive.size:
                break
            state = x[alive, k * substeps]
            action = feedback(state + x_eq) - u_eq
            u[alive, k] = action = np.clip(action, plant.u_min, plant.u_max) if saturate else action
            if continuous and plant.continuous and plant.dt:
                ahead = plant.continuous._flow(state, action, plant.dt, substeps)
                x[alive, k * substeps + 1 : (k + 1) * substeps + 1] = ahead
            else:
                x[alive, k + 1] = bilinear_map(plant, state, action)
        x[np.isinf(x)] = np.nan
        x, u = x + x_eq, u + u_eq
    if start.ndim == 1:
        x, u = x[0], u[0]
    dense = frozen(x) if continuous else None
    return Trajectory(frozen(x[..., ::substeps, :]), frozen(u), plant, bool(deviations), dense)
