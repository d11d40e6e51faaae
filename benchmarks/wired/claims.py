"""Seeded loops that mix every feature, each judged as compiled firmware on the test bench.

``python -m benchmarks.wired.claims [COUNT [FIRST]]``. It fails on a false claim or on a crash.
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import sympy as sp

import sosdesign as sd

from ..smooth.claims import BENDS
from .bench import fault_of
from .jobs import Job


def seeded_job(seed: int) -> Job:
    """One to three states, with each feature by chance and at least one of them."""
    rng, n = np.random.default_rng(seed), 1 + seed % 3
    m = 1 + int(n > 1 and rng.random() < 0.3)
    x, u, (k, load) = sp.symbols(f"x1:{n + 1}"), sp.symbols(f"u1:{m + 1}"), sp.symbols("k load")
    A, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m)) + np.eye(n, m)
    A += (rng.uniform(-0.8, 0.3) - np.linalg.eigvals(A).real.max()) * np.eye(n)
    rates = list(sp.Matrix(A.round(2)) @ sp.Matrix(x) + sp.Matrix(B.round(2)) @ sp.Matrix(u))
    for _ in range(rng.integers(0, 3)):
        bend = BENDS[rng.integers(len(BENDS))](*((x + u)[j] for j in rng.integers(n + m, size=2)))
        rates[rng.integers(n)] += round(rng.normal() / 4, 2) * bend
    has = dict(
        zip(
            ["delay", "rate", "sensors", "noise", "circle", "k", "load", "moves"],
            rng.random(8) < 0.45,
        )
    )
    limits = {s: (-rng.uniform(1, 2), rng.uniform(1, 2)) for s in (*x, *u)}
    job = Job({}, [*u], rng.uniform(0.03, 0.2), limits, dict.fromkeys((*x, *u), 0.0))
    job.delay = has["delay"] * int(rng.integers(1, 3)) or int(not any(has.values()))
    if has["k"]:
        rates[0] *= k
        job.parameters[k] = 1.0, 0.9, 1.1, rng.choice(["never", "always"])
    if has["load"]:
        rates[-1] += load
        job.parameters[load] = 0.0, -0.02, 0.03, rng.choice(["steps", "never", "always"])
    job.rates = dict(zip(x, rates))
    job.du_max = {u[0]: rng.uniform(0.2, 1)} if has["rate"] else {}
    if has["sensors"] or has["noise"]:
        seen = x[: rng.integers(1, n + 1)] if has["sensors"] else x
        job.sensors = dict.fromkeys(seen, rng.uniform(0.001, 0.005) * has["noise"])
    if has["circle"]:
        job.constraints = [x[0] ** 2 + (x[-1] + u[0]) ** 2 / 2 <= 1, x[0] - u[-1] <= 0.9]
    if has["moves"]:
        job.setpoints = {x[0]: (-0.1, 0.15)}
    elif rng.random() < 0.3:
        job.summed = [x[0]]
    job.starts = 0.08 * rng.normal(size=(2, n))
    return job


def outcome(seed: int, folder: Path, **options: float) -> str:
    """Design, save, reopen and judge one loop."""
    job = seeded_job(seed)
    aim = (sd.synthesize, sd.minimize_cost, sd.minimize_cost, sd.maximize_decay)[seed // 3 % 4]
    try:
        design = aim(job.plant(), contains=None if aim is sd.synthesize else job.starts, **options)
    except (sd.InfeasibleError, sd.InputError) as error:
        return f"refused: {error}"
    design.save(folder / "design.json")
    design = sd.load_design(folder / "design.json")
    str(design)
    fault = fault_of(design, job, seed=seed)
    fault = fault or ("" if (found := sd.validate(design, samples=3000)) else str(found))
    return f"FALSE: {fault}" if fault else "proved"


def main(count: int = 100, first: int = 0) -> None:
    """Print each outcome, and then their counts."""
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            began, found = time.perf_counter(), outcome(seed, Path(folder), time_limit=20)
            tally[found.partition(":")[0]] += 1
            print(f"{seed:3} {time.perf_counter() - began:4.0f} s {found}", flush=True)
    print(dict(tally))
    sys.exit(tally["FALSE"] > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
