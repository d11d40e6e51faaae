"""Wired loops. ``python -m benchmarks.wired [sizes | costs | jobs] [NAME ...]``.

A size is the volume of the starts over that of the unit ball. Costs and jobs are set beside an LQG
that python-control designs with the same weights, run with its input clipped.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import control
import numpy as np
from sympy import symbols

import sosdesign as sd

from ..smooth import plants
from .bench import SLACK, Bench, Firmware
from .jobs import JOBS, Job, car


def converter() -> Any:
    """A boost converter from 12 V to 24 V, with no losses."""
    i, v, duty = symbols("i v duty")
    rates = [(12 - (1 - duty) * v) / 220e-6, ((1 - duty) * i - v / 12) / 470e-6]
    limits = {"x_min": [0, 12], "x_max": [8, 36], "u_min": 0.1, "u_max": 0.9, "x_eq": {v: 24}}
    return sd.from_equations(
        rates, [i, v], [duty], continuous=True, dt=2e-5, sampled=True, **limits
    )


LOOPS: dict[str, Callable[[], Any]] = {
    "reactor, delay": lambda: sd.with_delay(plants.reactor(sampled=True), 1),
    "cart and pole, delay": lambda: sd.with_delay(plants.cart_and_pole(sampled=True), 1),
    "pendulum, angle": lambda: sd.with_sensors(plants.pendulum(sampled=True), [1, 0]),
    "reactor, temperature": lambda: sd.with_sensors(plants.reactor(sampled=True), [0, 1]),
    "converter, voltage": lambda: sd.with_sensors(converter(), [0, 1]),
    "tanks, lower levels": lambda: sd.with_sensors(plants.tanks(sampled=True), np.eye(2, 4)),
}


class LQG:
    """An LQR on (x, sums, past input) behind a Kalman filter, with a ramp on its set point.

    Its sums stop while an input is clipped. It needs a delay of at most one period.
    """

    def __init__(self, design: Any, noise: np.ndarray, ramp: Any = np.inf) -> None:
        self.plant, self.ramp, wiring = (plant := design.plant), ramp, design.plant.wiring
        n, m = plant.n - len(plant.integrals), plant.m
        rates = control.ss(
            (plant.A[:n, :n] - np.eye(n)) / plant.dt, plant.B[:n] / plant.dt, np.eye(n), 0
        )
        self.A, self.B, *_ = control.ssdata(rates.sample(plant.dt))
        self.C, self.sums = wiring.C, plant.integrals[:, :n]
        A, B = plant.A.copy(), plant.B.copy()
        A[:n, :n], B[:n], Q = self.A, self.B, design.Q
        if wiring.delay:
            A, B = (
                np.block([[A, B], [np.zeros((m, plant.n + m))]]),
                np.eye(plant.n + m, m, -plant.n),
            )
            Q = np.pad(Q, (0, m))
        self.K = control.dlqr(A, B, Q, design.R)[0]
        # States wander by a hundredth of their range. No reading is better than a thousandth.
        span = (plant.x_max - plant.x_min)[:n] / 2
        V = np.diag(np.maximum(noise, 1e-3 * self.C @ span) ** 2)
        P = control.dlqe(self.A, np.eye(n), self.C, np.diag((0.01 * span) ** 2), V)[1]
        self.L = P @ self.C.T @ np.linalg.inv(self.C @ P @ self.C.T + V)
        self.moved = [*wiring.setpoints]

    def start(self, setpoints: np.ndarray) -> None:
        """At rest at the operating point."""
        count = len(setpoints)
        self.r, self.x = np.zeros(setpoints.shape), np.zeros((count, len(self.A)))
        self.z, self.u = np.zeros((count, len(self.sums))), np.zeros((count, self.plant.m))

    def __call__(self, y: np.ndarray, setpoints: Any = None) -> np.ndarray:
        plant, wiring, aim = self.plant, self.plant.wiring, np.zeros(self.x.shape)
        if self.moved:
            self.r += np.clip(setpoints - plant.x_eq[self.moved] - self.r, -self.ramp, self.ramp)
            aim[:, self.moved] = self.r
        y = y - self.C @ plant.x_eq[: len(self.A)]
        x = self.x + (y - self.x @ self.C.T) @ self.L.T
        wanted = -np.hstack([x - aim, self.z, *[self.u] * wiring.delay]) @ self.K.T
        most = np.inf if wiring.du_max is None else wiring.du_max
        u = np.clip(np.clip(wanted, self.u - most, self.u + most), plant.u_min, plant.u_max)
        self.z += (
            (y @ np.linalg.pinv(self.C).T - aim) @ self.sums.T * (u == wanted).all(axis=1)[:, None]
        )
        self.x, self.u = x @ self.A.T + (self.u if wiring.delay else u) @ self.B.T, u
        return u + plant.u_eq

    def one(self, y: np.ndarray) -> np.ndarray:
        """The same for a single loop."""
        return self(y[None])[0]


def sizes(names: list[str]) -> None:
    """The largest sets of starts."""
    print("| loop | size | s |\n| --- | --- | --- |")
    for name in names or LOOPS:
        design = sd.synthesize(LOOPS[name]())
        if not sd.validate(design, samples=10_000):
            sys.exit(f"The design for {name} is false.")
        print(f"| {name} | {design.size:.3g} | {design.seconds:.0f} |", flush=True)


def costs(names: list[str]) -> None:
    """The least cost from twelve starts at half the radius of those sets, over the LQG's."""
    print("| loop | cost over the LQG's | s |\n| --- | --- | --- |")
    for name in names or [name for name in LOOPS if "delay" not in name]:
        plant, rng = LOOPS[name](), np.random.default_rng(0)
        P = sd.synthesize(plant).P[: plant.n, : plant.n]
        starts = rng.normal(size=(12, plant.n)) @ np.linalg.inv(np.linalg.cholesky(P))
        starts /= 2 * np.sqrt(((starts @ P) * starts).sum(axis=1))[:, None]
        design = sd.minimize_cost(plant, starts)
        rival, found = LQG(design, plant.wiring.noise), []
        for x0 in starts:
            rival.start(np.zeros((1, 0)))
            run = sd.simulate(plant, rival.one, plant.x_eq + x0, 600, deviations=False)
            x, u = run.x[:-1] - plant.x_eq, run.u - plant.u_eq
            found.append(
                (((x @ design.Q) * x).sum() + ((u @ design.R) * u).sum(), run.within_limits)
            )
        theirs, kept = np.transpose(found)
        ratio = design.compare(starts, 600).design / theirs.mean()
        remark = ", which breaks a limit" * (not kept.all())
        print(f"| {name} | {ratio:.2f}{remark} | {design.seconds:.0f} |", flush=True)


def trial(job: Job, design: Any, controller: Any) -> tuple[int, float]:
    """The periods that the slowest move takes to 2% of the range, and the nearest share of a limit.

    On each corner, runs go from each start through a step each way. Others are brought to one end
    of the set points, and then moved to the other.
    """
    bench, rng, wait = (
        Bench(job, design.plant),
        np.random.default_rng(0),
        int(design.settling_periods),
    )
    values = np.repeat(bench.corners, len(job.starts), axis=0)
    x, errors = (
        bench.x_eq + np.resize(job.starts, (len(values), bench.n)),
        bench.worst_noise(len(values), rng),
    )
    other, nominal = (
        np.where(bench.kinds == "steps", bench.spans.sum(axis=1) - values, values),
        np.tile(bench.nominal, (len(values), 1)),
    )
    runs = bench.run(
        controller,
        x,
        3 * wait,
        lambda k: other if k // wait == 1 else values,
        lambda k: nominal,
        errors,
    )
    ends, length = np.resize(bench.ends, nominal.shape), max(job.horizon, int(design.move_periods))
    x, far = np.tile(bench.x_eq, (len(values), 1)), bench.ends.sum(axis=0) - ends
    moves = bench.run(
        controller, x, 2 * length, lambda k: values, lambda k: ends if k < length else far, errors
    )
    is_moved = np.ptp(bench.ends, axis=0) > 0
    gaps = np.abs(moves.x[:, length:] @ job.rows(job.setpoints).T - far[:, None])[..., is_moved]
    is_off = ~(gaps <= 0.02 * np.ptp(bench.ends, axis=0)[is_moved]).all(axis=(0, 2))
    return int(np.flatnonzero(is_off).max()) + 1, float(
        max(runs.nearest.max(), moves.nearest.max())
    )


def jobs(names: list[str]) -> None:
    """Each job as compiled C, beside an LQG whose ramp crosses the range in half the horizon."""
    print(
        "| job | s | horizon | proved | arrives | peak | LQG arrives | LQG peak |\n"
        + "| --- " * 8
        + "|"
    )
    for name in names or JOBS:
        job, began = JOBS[name](), time.perf_counter()
        design = sd.minimize_cost(job.plant(), job.starts)
        seconds, bench = time.perf_counter() - began, Bench(job, design.plant)
        ours = trial(job, design, Firmware(design))
        if ours[1] > 1 + SLACK:
            sys.exit(f"The design for {name} is false.")
        theirs = trial(
            job, design, LQG(design, bench.noise, 2 * np.ptp(bench.ends, axis=0) / job.horizon)
        )
        cells = " | ".join(
            f"{arrives:,} | {peak:.0%}" if peak < 10 else "never | diverges"
            for arrives, peak in (ours, theirs)
        )
        print(
            f"| {name} | {seconds:.0f} | {job.horizon:,} | {design.move_periods:,.0f} | {cells} |",
            flush=True,
        )
    for how in () if names else ("steps", "always"):
        seconds = sd.minimize_cost((job := car(how)).plant(), job.starts).seconds
        print(f"The car, whose slope changes {how}: {seconds:.0f} s")


if __name__ == "__main__":
    tables = {each.__name__: each for each in (sizes, costs, jobs)}
    for table in sys.argv[1:2] or tables:
        tables[table](sys.argv[2:])
