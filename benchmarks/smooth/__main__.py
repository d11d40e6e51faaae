"""Sizes, costs and times on the named plants. ``python -m benchmarks.smooth [NAME ...]``.

A size is a volume over that of the unit ball. The cost is from 40 starts at half the region's
radius, over a clipped LQR's with the same weights.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np

import sosdesign as sd

from . import plants

CASES = {
    **{
        make.__name__.replace("_", " "): partial(make, sampled=True)
        for make in (
            plants.pendulum,
            plants.reactor,
            plants.tanks,
            plants.cart_and_pole,
            plants.planar_quadrotor,
            plants.quadrotor,
        )
    },
    "aircraft, Euler": plants.aircraft,
    "planar quadrotor to 5.96, Euler": partial(plants.planar_quadrotor, 5.96),
}


def cost_cells(design: sd.Design) -> str:
    """The cost over the LQR's, and the seconds that its design takes."""
    rays = np.random.default_rng(0).normal(size=(40, design.plant.n))
    radii = np.sqrt(design.gamma / np.einsum("ki,ij,kj->k", rays, design.P, rays))
    cheap = sd.minimize_cost(design.plant, rays * radii[:, None] / 2)
    costs = cheap.compare(steps=1000)
    remark = ", which breaks a limit" * bool(costs.breaks_limits["saturated_lqr"])
    return f"{costs.design / costs.saturated_lqr:.3f}{remark} | {cheap.seconds:.0f}"


def main(names: list[str]) -> None:
    """Print the table."""
    warnings.simplefilter("ignore", sd.AccuracyWarning)
    print("| plant | states | size | volume | s | verify, share of that | cost over LQR | s |")
    print("| --- " * 8 + "|")
    for name in names or CASES:
        design, began = sd.synthesize(CASES[name]()), time.perf_counter()
        share = design.verify() * (time.perf_counter() - began) / design.seconds
        if not sd.validate(design, samples=5000):
            sys.exit(f"The design for {name} is false.")
        size = np.linalg.det(design.P / design.gamma) ** -0.5
        cells = f"{design.plant.n} | {size:.4g} | {design.volume:.4g} | {design.seconds:.0f}"
        print(f"| {name} | {cells} | {share:.1%} | {cost_cells(design)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
