"""Seeded smooth plants, each design judged by scipy's integrator on sympy's equations.

``python -m benchmarks.smooth.claims [COUNT [FIRST]]``. It fails on a false claim or on a crash.
"""

import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import sosdesign as sd

# Each is zero where a and b are.
BENDS = (
    lambda a, b: sp.sin(a),
    lambda a, b: a * b,
    lambda a, b: 1 - sp.cos(a + b),
    lambda a, b: sp.tanh(2 * a),
    lambda a, b: sp.exp(a / 2) - 1,
    lambda a, b: sp.sqrt(1 + a) - 1,
    lambda a, b: sp.log(1 + a / 2),
    lambda a, b: sp.atan(a * (1 + b)),
    lambda a, b: a / (1.5 + b),
    lambda a, b: a * sp.Abs(a),
    lambda a, b: sp.Min(sp.Max(a, -0.4), 0.6),
    lambda a, b: (1 + a / 3) ** 1.4 - 1,
    lambda a, b: sp.tan(a / 2) * sp.cos(b),
    lambda a, b: a**3,
)
# What the integrator's own error may account for.
SLACK = 1e-8


def seeded_plant(seed: int, n: int | None = None) -> tuple[Any, Any]:
    """A sampled plant, and its rates as a function of rows of x, u and its one parameter k."""
    rng, n = np.random.default_rng(seed), n or 1 + seed % 6
    m = 1 + int(n > 2 and rng.random() < 0.7)
    x, u, k = sp.symbols(f"x1:{n + 1}"), sp.symbols(f"u1:{m + 1}"), sp.Symbol("k")
    A, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m))
    A += (rng.uniform(-0.3, 0.5) - np.linalg.eigvals(A).real.max()) * np.eye(n)
    rates = list(sp.Matrix(A.round(2)) @ sp.Matrix(x) + sp.Matrix(B.round(2)) @ sp.Matrix(u))
    for j in range(rng.integers(1, 4)):
        a, b = (x + u)[rng.integers(n + m)], (x + u)[rng.integers(n + m)]
        bend = BENDS[rng.integers(len(BENDS))](a * k if j == 0 else a, b)
        rates[rng.integers(n)] += round(rng.normal() / 2, 2) * bend
    box = np.where(rng.random(n) < 0.8, rng.uniform(0.5, 3, n), np.inf)
    options = {"x_min": -box * rng.uniform(0.5, 1.5, n), "x_max": box, "x_eq": [0] * n}
    options |= {"u_eq": [0] * m, "u_max": rng.uniform(0.5, 2, m), "dt": rng.uniform(0.02, 0.3)}
    is_ranged = rng.random() < 0.25 and any(rate.has(k) for rate in rates)
    given = rates if is_ranged else [rate.subs(k, 1) for rate in rates]
    options |= {"parameters": {k: 1}, "ranges": {k: (0.9, 1.1)}} if is_ranged else {}
    plant = sd.from_equations(given, x, u, continuous=True, sampled=True, **options)
    formula = sp.lambdify([*x, *u, k], given, "numpy")
    return plant, lambda x, u, k: np.array(np.broadcast_arrays(*formula(*x.T, *u.T, k), k)[:-1]).T


def fault_of(design: Any, rates: Any, count: int = 400, periods: int = 3) -> str:
    """What is false of the claim from seeded states of the region, if anything."""
    plant, rng = design.plant, np.random.default_rng(0)
    top, Q = min(design.gamma, 1e6), np.linalg.inv(design.P)
    rays = np.vstack([rng.normal(size=(count, plant.n)) @ np.linalg.cholesky(Q).T, Q, -Q])
    radii = np.where(np.arange(len(rays)) < count / 2, rng.random(len(rays)) ** 2 + 1e-3, 1.0)

    def V(x: np.ndarray) -> np.ndarray:
        return np.einsum("ki,ij,kj->k", x, design.P, x)

    x = rays * (radii.clip(max=1 - 1e-12) * np.sqrt(top / V(rays)))[:, None]
    for _ in range(periods):
        u, k = design.controller(x), rng.choice([0.9, 1.0, 1.1], len(x))
        if ((u < plant.u_min - SLACK) | (u > plant.u_max + SLACK)).any():
            return "an input passes its limit"
        run = solve_ivp(
            lambda _, y, u=u, k=k: rates(y.reshape(len(u), -1), u, k).ravel(),
            (0, plant.dt), x.ravel(), t_eval=np.linspace(0, plant.dt, 21), rtol=1e-11, atol=1e-14,
        )  # fmt: skip
        path = run.y.T.reshape(-1, *x.shape)
        if not (
            run.success and ((path > plant.x_min - SLACK) & (path < plant.x_max + SLACK)).all()
        ):
            return "a state passes its limit"
        if not (V(path[-1]) <= np.maximum(V(x), design.floor) * (1 + SLACK)).all():
            return "V rises"
        x = path[-1]
    return ""


def main(count: int = 200, first: int = 0) -> None:
    """Print each outcome, and then their counts."""
    warnings.simplefilter("ignore", sd.AccuracyWarning)
    outcomes: Counter[str] = Counter()
    for seed in range(first, first + count):
        (plant, rates), began = seeded_plant(seed), time.perf_counter()
        try:
            design = sd.synthesize(plant, iterations=6, time_limit=10)
        except sd.InfeasibleError as error:
            outcome = f"no design: {str(error).split('.')[0]}"
        else:
            with tempfile.TemporaryDirectory() as folder:
                design.save(Path(folder, "design.json"))
                fault = fault_of(sd.load_design(Path(folder, "design.json")), rates)
            if fault:
                sys.exit(f"The design for seed {seed} is false: {fault}.")
            outcome = "proved, and not refuted"
        outcomes[outcome] += 1
        print(f"seed {seed}: {outcome}, {time.perf_counter() - began:.1f} s", file=sys.stderr)
    for outcome, times in outcomes.most_common():
        print(f"{times}: {outcome}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
