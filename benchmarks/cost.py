"""Least-cost designs beside the least cost of any inputs. ``python -m benchmarks.cost [plant …]``.

The starts lie at 20% to 70% of the radius of the default region. Q and R are the default ones.
Each cost is a mean over the starts, as a multiple of the least that optimising the whole input
sequence finds.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

import sosdesign as sd

PLANTS = ("chen_allgoewer", "dc_motor", "statcom", "building", "cuk_converter", "mmc")
PLANTS += ("heat_exchanger", "buck_boost", "vatani3_wide")
STARTS, EDGE_STARTS, MOST_STEPS = 12, 200, 3000


def plant_of(name: str) -> Any:
    """A built-in plant, or one of the benchmarks' own."""
    own = Path(__file__).with_name("plants") / f"{name}.json"
    return sd.load_problem(own if own.exists() else name).plant


def spread(region: Any, radii: Any) -> Any:
    """Seeded states at these shares of an ellipsoid's radius."""
    d = np.random.default_rng(0).normal(size=(len(radii), len(region.P)))
    d *= (np.sqrt(region.gamma) * radii / np.linalg.norm(d, axis=1))[:, None]
    return np.linalg.solve(np.linalg.cholesky(region.P).T, d.T).T


def run(plant: Any, law: Any, x: Any, Q: Any, R: Any, X: Any) -> tuple[Any, Any, Any]:
    """Each start's cost, its inputs, and whether it left the state box."""
    total, inputs, left = np.zeros(len(x)), [], np.zeros(len(x), bool)
    with np.errstate(all="ignore"):
        for _ in range(MOST_STEPS):
            inputs.append(u := law(x))
            total += ((x @ Q) * x).sum(axis=1) + ((u @ R) * u).sum(axis=1)
            x = plant.step(x, u)
            left |= ((x > plant.x_max) | (x < plant.x_min)).any(axis=1)
            if not ((tail := ((x @ X) * x).sum(axis=1)) > 1e-5 * total).any():
                break
    return np.where(tail <= 0.1 * total, total + tail, np.inf), np.stack(inputs, axis=1), left


def least_cost(plant: Any, x0: Any, u0: Any, Q: Any, R: Any, X: Any) -> float:
    """Improve a sequence of inputs by L-BFGS-B, with the gradient from the adjoint state."""
    unit = np.diag(R) ** -0.5

    def cost(flat: Any) -> tuple[float, Any]:
        u, x = flat.reshape(u0.shape) * unit, [x0]
        steps = plant.A + np.tensordot(u, plant.N, 1)
        for A, push in zip(steps, u @ plant.B.T):
            x.append(A @ x[-1] + push)
        states, pulls = np.array(x[:-1]), [2 * X @ x[-1]]
        for A, own in zip(steps[:0:-1], 2 * states[:0:-1] @ Q):
            pulls.append(own + pulls[-1] @ A)
        p = np.array(pulls[::-1])
        slope = 2 * u @ R + p @ plant.B + np.einsum("ka,iab,kb->ki", p, plant.N, states)
        value = ((states @ Q) * states).sum() + ((u @ R) * u).sum() + x[-1] @ X @ x[-1]
        return value, (slope * unit).ravel()

    bounds = np.tile(np.c_[plant.u_min / unit, plant.u_max / unit], (len(u0), 1))
    with np.errstate(all="ignore"):
        first = (u0 / unit).ravel()
        return minimize(cost, first, jac=True, bounds=bounds, options={"maxiter": 60}).fun


def row(name: str) -> str:
    """One plant's line of the table."""
    plant = plant_of(name)
    default = sd.synthesize(plant)
    starts = spread(default, np.linspace(0.2, 0.7, STARTS))
    design = sd.minimize_cost(plant, starts)
    Q, R = design.Q, design.R
    X = solve_discrete_are(plant.A, plant.B, Q, R)
    K = np.linalg.solve(R + plant.B.T @ X @ plant.B, plant.B.T @ X @ plant.A)

    def lqr(x: Any) -> Any:
        return np.clip(-x @ K.T, plant.u_min, plant.u_max)

    laws = design.controller, default.guard(K), lqr, default.controller
    runs = [run(plant, law, starts, Q, R, X) for law in laws]
    costs, bounds = np.array([each[0] for each in runs]), design.cost_bound(starts)
    if (bounds < costs[0] * (1 - 1e-4)).any() or not sd.validate(design, samples=20_000):
        sys.exit(f"The design for {name} is false.")
    best = [runs[k][1][i] for i, k in enumerate(costs.argmin(axis=0))]
    least = np.mean([least_cost(plant, x, u, Q, R, X) for x, u in zip(starts, best)])
    edge = spread(default, np.full(EDGE_STARTS, 0.999))
    (cost, _, left), (_, _, ours) = (run(plant, law, edge, Q, R, X) for law in (lqr, laws[1]))
    lost = np.count_nonzero((np.isinf(cost) | left) & ~ours)
    ratios = " | ".join(f"{c:.3f}".replace("inf", "diverges") for c in costs.mean(axis=1) / least)
    loose = bounds.mean() / costs[0].mean()
    return f"| {name} | {ratios} | {loose:.3g} | {lost} | {design.seconds:.1f} |"


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", sd.AccuracyWarning)
    print(
        "| plant | `minimize_cost` | guarded LQR | clipped LQR | largest region's law "
        f"| bound over cost | of {EDGE_STARTS} starts on the edge, lost by the LQR alone | s |"
    )
    print("| --- " * 8 + "|")
    for name in sys.argv[1:] or PLANTS:
        print(row(name), flush=True)


if __name__ == "__main__":
    main()
