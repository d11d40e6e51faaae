"""The largest regions of the built-in plants. ``python -m benchmarks.shapes [plant …]``.

It fails on a false design, or if a search returns less than one that it should contain.
"""

import sys
import warnings

import numpy as np
from scipy.linalg import solve_discrete_are

import sosdesign as sd

PLANTS = ("vatani1", "vatani2", "vatani3", "chen_allgoewer", "dc_motor", "buck_boost", "building")


def row(name: str) -> str:
    """One plant's line of the table."""
    problem = sd.load_problem(name)
    plant, P = problem.plant, problem.P
    if P is None:
        P = solve_discrete_are(plant.A, plant.B, np.eye(plant.n), np.eye(plant.m))
    given, published, best = (
        sd.synthesize(plant, **o) for o in ({"P": P}, {"method": "vatani"}, {})
    )
    kinds = ("offset", "quartic") if np.isfinite(best.size) else ()
    others = [sd.synthesize(plant, lyapunov=kind) for kind in kinds]
    if best.size < published.size or any(each.size < best.size for each in others):
        sys.exit(f"{name} falls short.")
    if not all(sd.validate(each) for each in [best, *others]):
        sys.exit(f"A design for {name} is false.")
    cells = [
        f"{given.size:.4g}",
        f"{published.size:.4g}",
        f"{best.size:.4g} ({best.seconds:.1f} s)",
    ]
    cells += [f"×{each.size / best.size:.3g} ({each.seconds:.0f} s)" for each in others] or [""] * 2
    return f"| {name} | {' | '.join(cells).replace('inf', '∞')} |"


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", sd.AccuracyWarning)
    print("| plant | the file's P, or Riccati's | Algorithm 1 | default | offset | quartic |")
    print("| --- " * 6 + "|")
    for name in sys.argv[1:] or PLANTS:
        print(row(name), flush=True)


if __name__ == "__main__":
    main()
