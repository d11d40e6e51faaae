"""One tool on one case, in a process of its own so that the peak memory is its own."""

import json
import resource
import sys
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import sosdesign as sd
from sosdesign._base.clock import stopwatch

PAPER = ("vatani1", "vatani1_decay", "vatani2", "vatani3", "vatani3_wide")
ROOT = Path(__file__).resolve().parents[2]
_FOLDERS = ROOT / "benchmarks" / "plants", ROOT / "sosdesign" / "_systems" / "files" / "plants"
# A run is repeated this often, or until these seconds have passed, and the fastest counts.
_REPEATS, _SECONDS = 15, 3.0


def problem(name: str) -> sd.Problem:
    """A built-in or a benchmark problem, or else a seeded one, as in "random_50x4"."""
    for path in (folder / f"{name}.json" for folder in _FOLDERS):
        if path.exists():
            return sd.load_problem(path)
    (n, m), rng = map(int, name.partition("_")[2].split("x")), np.random.default_rng(0)
    A, B, N = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(m, n, n))
    A *= 1.05 / np.abs(np.linalg.eigvals(A)).max()
    return sd.Problem(sd.BilinearSystem(A, B, 0.1 * N / n**0.5, u_max=1))


def _design(given: sd.Problem, call: str) -> Any:
    plant = given.plant
    if call in ("cost", "decay"):
        aim = sd.minimize_cost if call == "cost" else sd.maximize_decay
        return aim(plant, np.diag(np.minimum(plant.x_max, -plant.x_min)) / 5)
    options = {"": {"P": given.P}, "free": {}, "3 s": {"time_limit": 3}}
    return sd.synthesize(plant, decay=given.decay, **options.get(call, {"lyapunov": call}))


def _ours(case: str, _: str) -> Callable[[], dict[str, Any]]:
    if case == "rosenbrock":
        import sympy

        x = sympy.symbols("x:10")
        f = 1 + sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))
        bound = sd.sos.lower_bound(f)
        return lambda: {"level": bound.value, "sound": bool(bound.status) and bound.value <= 1}
    name, _, call = case.partition(":")
    design = _design(problem(name), call)
    level = min(design.size, 1e308) if call else design.gamma
    return lambda: {"level": level, "sound": sd.validate(design).ok}


def _drake(case: str, solver: str) -> Callable[[], dict[str, Any]]:
    from . import peer

    if case == "rosenbrock":
        bound = peer.rosenbrock_bound(10, solver)
        return lambda: {"level": bound, "sound": bound <= 1}
    given = problem(case)
    level, law = peer.design(given, solver, 1e-3 if case in PAPER else 2e-2)
    options = {"decay": given.decay}
    return lambda: {
        "level": level,
        "sound": law is not None and sd.validate(given.plant, law, given.P, level, **options).ok,
    }


def main(case: str, solver: str) -> None:
    """Print the time, its stages, the peak memory, the level and whether that survives."""
    run = _ours if solver == "ours" else _drake
    # The smallest case loads every library, which leaves imports out of the time.
    run("vatani3", solver)
    if case == "rosenbrock" and solver == "ours":
        import sympy

        sd.sos.lower_bound(sympy.Symbol("x") ** 4)
    best: dict[str, Any] = {"seconds": np.inf}
    end = perf_counter() + _SECONDS
    for _ in range(_REPEATS):
        with stopwatch() as stages:
            start = perf_counter()
            judge = run(case, solver)
            seconds = perf_counter() - start
        if seconds < best["seconds"]:
            best = {"seconds": seconds, "stages": dict(stages)}
        if perf_counter() > end:
            break
    unit = 1 if sys.platform == "darwin" else 1024
    best["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    print(json.dumps(best | judge()))


if __name__ == "__main__":
    main(*sys.argv[1:])
