"""The result of a simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, as_positive_definite
from .._base.errors import InputError
from .._base.files import PathLike
from .._base.report import Report, Rows, numbers
from .._proof.lyapunov import Quadratic
from .._systems.plant import Plant
from .._systems.shapes import counted
from .counterexamples.levelset import LevelSet
from .spreadsheet import unused, write_csv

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
    plant : BilinearSystem or NonlinearSystem
        The model, whose names, limits and operating point apply.
    deviations : bool
        Whether x and u are deviations from the operating point, or in the original units.
    dense_x : ndarray or None
        For a continuous simulation, the states at the times `dense_t`, between the samples too.
    y, status, reference, setpoint : ndarray or None
        For a controller that runs as it is deployed, at each step and in the original units: its
        readings, its status, its governed reference, and the set point that was asked for.
    """

    x: Array
    u: Array
    plant: Plant
    deviations: bool = True
    dense_x: Array | None = None
    # In continuous time, the time between two rows.
    _period: float | None = None
    y: Array | None = None
    status: Array | None = None
    reference: Array | None = None
    setpoint: Array | None = None
    # The arguments with which that controller runs the same way on other plants.
    _again: Any = None

    @property
    def t(self) -> Array:
        """The time of each row of x: k·dt, or k for a discrete plant with no dt."""
        return np.arange(self.x.shape[-2]) * (self._period or self.plant.dt or 1.0)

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
        """Whether every input and every sampled state kept its limits, constraints and rates."""
        return not self.diverged and not self._breaches()

    def save(self, path: PathLike, *, P: Any = None, V: Any = None) -> None:
        """Write a CSV table in the original units: k, t if there is a dt, states and inputs.

        There is a column for V if `V` is a design or a function of rows of deviations, or if `P`
        is the matrix of V = x'Px. With many starts, the first column numbers them. The last state
        has no input, so those cells are empty.
        """
        if P is not None and V is not None:
            raise InputError("Give P or V, but not both.")
        V = P if V is None else V
        if hasattr(V, "_claim") and V._claim.loop.is_wired:
            # Its V is of the whole loop, about an equilibrium that a run does not know.
            V = None
        plant = self.plant
        x, u = (a.reshape(self.x[..., 0, 0].size, *a.shape[-2:]) for a in self._original())
        V = None if V is None else self._lyapunov(V).reshape(len(x), -1)
        many, timed, t = self.x.ndim == 3, bool(plant.dt or self._period), self.t
        names = [*plant.state_names, *plant.input_names]
        before, after = ["start"] * many + ["k"] + ["t"] * timed, ["V"] * (V is not None)
        more = [a if many else a[None] for a in (self.setpoint, self.reference) if a is not None]
        moved = [plant.state_names[j] for j in plant.wiring.setpoints] * bool(more)
        after += [f"{word}_{name}" for word in ("setpoint", "reference") for name in moved]
        before, after = ([unused(word, names) for word in words] for words in (before, after))

        def row(i: int, k: int) -> list[Any]:
            inputs = u[i, k].tolist() if k < u.shape[1] else [None] * plant.m
            cells = [i] * many + [k] + [float(f"{t[k]:.12g}")] * timed + x[i, k].tolist() + inputs
            cells += [] if V is None else [float(V[i, k])]
            return cells + [c for a in more for c in a[i, min(k, a.shape[1] - 1)].tolist()]

        write_csv(path, before + names + after, (row(i, k) for i, k in np.ndindex(x.shape[:2])))

    def _original(self) -> tuple[Array, Array]:
        if self.deviations:
            return self.x + self.plant.x_eq, self.u + self.plant.u_eq
        return self.x, self.u

    def _centred(self) -> tuple[Array, Array]:
        if self.deviations:
            return self.x, self.u
        return self.x - self.plant.x_eq, self.u - self.plant.u_eq

    def _lyapunov(self, V: Any) -> Array:
        """V at every state, from a design, a function of rows of states, or a matrix P."""
        x, V = self._centred()[0], getattr(V, "V", V)
        if not callable(V):
            return LevelSet(Quadratic(as_positive_definite(V, "P", self.plant.n)), 1.0).height(x)
        rows = x.reshape(-1, self.plant.n)
        with np.errstate(all="ignore"):
            values = np.asarray(V(rows), dtype=float)
        if values.size != len(rows):
            raise InputError("V must take rows of states, and return one number for each row.")
        return values.reshape(x.shape[:-1])

    def _shares(self) -> Array:
        """Each constraint at each step: 0 at the operating point, and 1 at its bound."""
        x, u = self._centred()
        return self.plant._constraints.shares(
            np.concatenate([x[..., :-1, : self.plant._own], u], -1)
        )

    def _breaches(self) -> list[str]:
        plant, found = self.plant, []
        x, u = self._centred()
        signals: list[Any] = [
            (x, plant.state_names, plant.x_min, plant.x_max, plant.x_eq),
            (u, plant.input_names, plant.u_min, plant.u_max, plant.u_eq),
        ]
        if (most := plant.wiring.du_max) is not None:
            names = [f"the rate of {name}" for name in plant.input_names]
            signals.append(
                (np.diff(u, axis=-2, prepend=u[..., :1, :]), names, -most, most, plant.u_eq)
            )
        if count := len(plant.wiring.constraints):
            names = [f"constraint {k + 1}" for k in range(count)]
            signals.append((self._shares(), names, -np.inf, 1.0, 0.0))
        for values, names, low, high, centre in signals:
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
        if self._period:
            return f"Simulation in continuous time: up to t = {self.t[-1]:.4g}{starts}"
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
        if self.status is not None and self.status.size:
            counts = zip(*np.unique(self.status, return_counts=True))
            rows.append(
                ("status", ", ".join(f"{word} at {counted(int(k), 'step')}" for word, k in counts))
            )
        if self.diverged:
            step = np.argwhere(~np.isfinite(self.x))[:, -2].min()
            rows.append(("diverged", f"the state is no longer finite at step {step}"))
        return rows
