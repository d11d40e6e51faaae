"""A test bench: compiled firmware against sympy's own equations, integrated here."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

import sosdesign as sd

from .jobs import Job

SUBSTEPS = 6
# What the integrator's own error may account for, as a share of a limit's room.
SLACK = 1e-6
_MANY = """
#include "controller.h"
#include <stdlib.h>
static controller_memory *kept;
void start(int count, const double *r) {
    kept = realloc(kept, count * sizeof *kept);
    for (int k = 0; k < count; ++k) { controller_init(&kept[k] FIRST); }
    (void)r;
}
void step(int count, const double *y, const double *r, double *u, int *status) {
    for (int k = 0; k < count; ++k) {
        status[k] = controller_step(
            &kept[k], y + k * CONTROLLER_READINGS, ASKED u + k * CONTROLLER_INPUTS);
    }
    (void)r;
}
"""


class Firmware:
    """Copies of a design's exported C, one for each row."""

    def __init__(self, design: Any, **options: Any) -> None:
        self.plant, moves = design.plant, bool(design.plant.wiring.setpoints)
        own = "r + k * CONTROLLER_SETPOINTS"
        with tempfile.TemporaryDirectory() as folder:
            sd.export(design, "c", path=Path(folder, "controller.c"), **options)
            text = _MANY.replace("FIRST", f", {own}" * moves).replace("ASKED", f"{own}," * moves)
            Path(folder, "many.c").write_text(text)
            flags = "-std=c99 -O1 -Wall -Wextra -pedantic -Werror -shared -fPIC -o many.so"
            command = ["cc", *flags.split(), "controller.c", "many.c", "-lm"]
            subprocess.run(command, cwd=folder, check=True)
            self.library = ctypes.CDLL(str(Path(folder, "many.so")))

    def start(self, setpoints: np.ndarray) -> None:
        """Put each at rest."""
        self.library.start(len(setpoints), np.ascontiguousarray(setpoints, float).ctypes)

    def __call__(self, y: np.ndarray, setpoints: np.ndarray) -> np.ndarray:
        u, self.status = np.zeros((len(y), self.plant.m)), np.zeros(len(y), np.intc)
        given = [np.ascontiguousarray(a, float) for a in (y, setpoints)]
        self.library.step(len(y), *(a.ctypes for a in (*given, u, self.status)))
        return u


class Runs(NamedTuple):
    """States at each sample, inputs, and for each run its nearest share of a limit, and alarms."""

    x: np.ndarray
    u: np.ndarray
    nearest: np.ndarray
    alarms: np.ndarray


class Bench:
    """A job's plant in its original units."""

    def __init__(self, job: Job, plant: Any) -> None:
        self.job, self.n, signals = job, len(job.rates), [*job.rates, *job.inputs]
        self.x_eq, self.u_eq = plant.x_eq[: self.n], plant.u_eq
        self._rates = sp.lambdify([*signals, *job.parameters], [*job.rates.values()], "numpy")
        self._excess = sp.lambdify(signals, [c.lts - c.gts for c in job.constraints], "numpy")
        self.low, self.high = np.array([job.limits.get(s, (-np.inf, np.inf)) for s in signals]).T
        self.C = job.rows(job.rates if job.sensors is None else job.sensors)
        self.noise = np.zeros(self.n) if job.sensors is None else np.array([*job.sensors.values()])
        table = np.array([row[:3] for row in job.parameters.values()], float).reshape(-1, 3)
        self.model, self.spans = table[:, 0], table[:, 1:]
        self.kinds = np.array([row[3] for row in job.parameters.values()], object)
        self.corners = np.array([*product(*self.spans)])
        self.ends = np.reshape([*job.setpoints.values()], (-1, 2)).T
        self.nominal = job.rows(job.setpoints) @ self.x_eq

    def rates(self, x: np.ndarray, u: np.ndarray, values: np.ndarray) -> np.ndarray:
        """ẋ for each row."""
        return np.stack(np.broadcast_arrays(*self._rates(*x.T, *u.T, *values.T), x[:, 0])[:-1], 1)

    def rest(self, setpoints: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states and inputs at which the plant rests, where each input has a set point."""
        from scipy.optimize import fsolve

        def miss(v: np.ndarray, r: np.ndarray) -> np.ndarray:
            rates = self.rates(v[None, : self.n], v[None, self.n :], values[None])[0] * self.job.dt
            return np.r_[rates, self.job.rows(self.job.setpoints) @ v[: self.n] - r]

        v = np.r_[self.x_eq, self.u_eq]
        for r in np.linspace(self.nominal, setpoints, 6):
            v = fsolve(miss, v, (r,), full_output=True)[0]
        return v[: self.n], v[self.n :]

    def shares(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The nearest that each row is to a limit or a constraint: 0 at rest, and 1 on it."""
        v, rest = np.hstack([x, u]), np.r_[self.x_eq, self.u_eq]
        found = [*((v - rest) / (self.high - rest)).T, *((v - rest) / (self.low - rest)).T]
        found += [1 - now / then for now, then in zip(self._excess(*v.T), self._excess(*rest))]
        return np.nan_to_num(np.max(found, axis=0), nan=np.inf)

    def run(
        self,
        controller: Any,
        x: np.ndarray,
        steps: int,
        values: Callable[[int], np.ndarray],
        setpoints: Callable[[int], np.ndarray],
        errors: Callable[[int, np.ndarray], np.ndarray],
        first: Any = None,
    ) -> Runs:
        """Runs from rows of states. `first` is the set points and the inputs at which they rest."""
        job, h = self.job, self.job.dt / SUBSTEPS
        r, last = first or (np.tile(self.nominal, (len(x), 1)), np.tile(self.u_eq, (len(x), 1)))
        controller.start(r)
        most = np.array([job.du_max.get(each, np.inf) for each in job.inputs])
        queue, states, inputs = [last] * job.delay, [x], []
        nearest, alarms = np.zeros(len(x)), np.zeros(len(x), int)
        with np.errstate(all="ignore"):
            for k in range(steps):
                queue.append(controller(x @ self.C.T + errors(k, x) * self.noise, setpoints(k)))
                u, now = queue.pop(0), values(k)
                nearest = np.maximum(nearest, (np.abs(u - last) / most).max(axis=1))
                alarms, last = alarms + (getattr(controller, "status", 0) != 0), u
                for _ in range(SUBSTEPS):
                    nearest = np.maximum(nearest, self.shares(x, u))
                    a = self.rates(x, u, now)
                    b = self.rates(x + h / 2 * a, u, now)
                    c = self.rates(x + h / 2 * b, u, now)
                    x = x + h / 6 * (a + 2 * b + 2 * c + self.rates(x + h * c, u, now))
                states.append(x)
                inputs.append(u)
        return Runs(np.stack(states, 1), np.stack(inputs, 1), nearest, alarms)

    def worst_noise(self, count: int, rng: np.random.Generator) -> Any:
        """Errors at their bounds: random, constant, square waves, and with or against motion."""
        kind, periods = np.arange(count)[:, None] % 5, 2 ** rng.integers(0, 7, (count, 1))
        signs, seen = rng.choice([-1.0, 1.0], (count, len(self.C))), []

        def errors(k: int, x: np.ndarray) -> np.ndarray:
            seen[:] = [*seen[-1:], x @ self.C.T]
            moving, wave = np.where(seen[-1] > seen[0], 1.0, -1.0), (-1) ** (k // periods)
            each = [rng.choice([-1.0, 1.0], signs.shape), signs, signs * wave, moving, -moving]
            return np.select([kind == j for j in range(5)], each)

        return errors


def edge_of(design: Any, n: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Proved starts on the edge, found with `contains` alone."""
    rays = rng.normal(size=(count, n)) @ np.linalg.inv(np.linalg.cholesky(design.P[:n, :n]))
    rays *= np.sqrt(design.gamma / np.einsum("ki,ij,kj->k", rays, design.P[:n, :n], rays))[:, None]
    low, pad = np.zeros((count, 1)), ((0, 0), (0, design.plant.n - n))
    for width in 0.5 ** np.arange(1, 20):
        low += width * design.contains(np.pad((low + width) * rays, pad))[:, None]
    return low * rays


def fault_of(design: Any, job: Job, steps: int = 400, count: int = 60, seed: int = 0) -> str:
    """What runs of the firmware from the edge show to be false, or nothing.

    Half of the runs stay at the nominal set point, where their parameters step once they have
    settled. The others are given a new end of the range now and then, and at last keep one.
    """
    bench, rng = Bench(job, design.plant), np.random.default_rng(seed)
    values = bench.corners[rng.integers(len(bench.corners), size=count)]
    stays, r = np.arange(count)[:, None] % 2 == 0, np.tile(bench.nominal, (count, 1))
    settling = getattr(design, "settling_periods", None) or np.inf
    longest = getattr(design, "move_periods", None) or settling
    quiet = steps - max(longest, settling) if max(longest, settling) < steps else steps

    def values_at(k: int) -> np.ndarray:
        is_due = (stays | (not r.size)) & (0 < k < quiet and k % settling == 0)
        may = (bench.kinds == "always") | ((bench.kinds == "steps") & is_due)
        values[:] = np.where(
            may, bench.corners[rng.integers(len(bench.corners), size=count)], values
        )
        return values

    def setpoints(k: int) -> np.ndarray:
        is_sent = ~stays & ((k == 0) | (rng.random((count, 1)) < 4 / steps * (k < quiet)))
        r[:] = np.where(is_sent, np.where(rng.random(r.shape) < 0.5, *bench.ends), r)
        return r

    starts = bench.x_eq + edge_of(design, bench.n, count, rng)
    errors = bench.worst_noise(count, rng)
    runs = bench.run(Firmware(design), starts, steps, values_at, setpoints, errors)
    if runs.nearest.max() > 1 + SLACK:
        return f"a limit is passed, at {runs.nearest.max():.6g} of its room"
    if runs.alarms.any():
        return "the status was not running"
    if quiet < steps and r.size:
        # Settled is within the floor, or else within a twenty-fifth of the region.
        reach = np.sqrt(np.diag(np.linalg.inv(design.P))[: bench.n] * (design.floor + 0.04**2))
        rows = job.rows(job.setpoints)
        if (np.abs(runs.x[:, -1] @ rows.T - r) > rows @ reach).any():
            return "a run has not reached its set point in the time that was promised"
    return ""
