"""The figures of docs/linear.md: pole placement beside scipy's, and CPU time by size of plant.

Run ``python -m benchmarks.linear``. The published placement problems, each with its source, are in
placement_problems.json, where a pole is [real, imaginary]. The exit status is 1 if a norm is
more than 1% above the least known, or a characteristic polynomial is off by more than 1e-6.
"""

import json
import sys
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import sympy
from scipy.signal import place_poles

import sosdesign as sd
from sosdesign._base.report import table


def problems() -> list[dict[str, Any]]:
    loaded = json.loads(Path(__file__).with_name("placement_problems.json").read_text("utf-8"))
    return [problem | {"poles": [complex(*z) for z in problem["poles"]]} for problem in loaded]


def polynomial_error(A: Any, B: Any, K: Any, poles: Any, C: Any = None) -> float:
    """The worst coefficient's relative error, in sympy's rationals and not the package's."""
    C = np.eye(len(A)) if C is None else C
    A, B, K, C = (sympy.Matrix(m).applyfunc(sympy.Rational) for m in (A, B, K, C))
    reached = np.array((A - B * K * C).charpoly().all_coeffs(), dtype=float)
    wanted = np.poly(poles).real
    return float((np.abs(reached - wanted) / np.maximum(np.abs(wanted), 1)).max())


def scipy_figures(problem: dict[str, Any]) -> list[str]:
    """Its norm, condition number and seconds."""
    if "C" in problem:
        return ["no output feedback", "", ""]
    A, B = np.array(problem["A"]), np.array(problem["B"])
    start = process_time()
    try:
        K = place_poles(A, B, np.real_if_close(problem["poles"])).gain_matrix
    except ValueError:
        return ["refuses", "", ""]
    seconds = process_time() - start
    condition = np.linalg.cond(np.linalg.eig(A - B @ K)[1])
    return [f"{np.linalg.norm(K):.5g}", f"{condition:.3g}", f"{seconds:.3f}"]


def sizes() -> str:
    """CPU seconds of each design, on seeded random plants with three inputs."""
    linear = sd.linear
    cone = linear.HalfPlane(-0.5) & linear.Sector(0.5)
    designs = {
        "h2_feedback": linear.h2_feedback,
        "hinf_feedback": linear.hinf_feedback,
        "place_in_region": lambda A, B: linear.place_in_region(A, B, cone),
        "h2_feedback in a region": lambda A, B: linear.h2_feedback(
            A, B, region=linear.HalfPlane(-1)
        ),
    }
    rows = [["states", *designs]]
    for n in (5, 10, 20, 30):
        rng = np.random.default_rng(n)
        A, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, 3))
        rows.append([str(n)])
        for design in list(designs.values())[: None if n <= 20 else -1]:
            start = process_time()
            design(A, B)
            rows[-1].append(f"{process_time() - start:.2g}")
    rows[-1].append("not run")
    return table(rows)


def main() -> int:
    sd.linear.place_in_region(1, 1, sd.linear.Disk(0.5))  # Load the libraries before any timing.
    head = ["problem", "least known", "norm", "error", "condition", "CPU s"]
    rows, missed = [[*head, "scipy: norm", "condition", "CPU s"]], []
    for problem in problems():
        A, B, poles, C = (problem.get(key) for key in ("A", "B", "poles", "C"))
        start = process_time()
        result = sd.linear.place(A, B, poles, C)
        seconds = process_time() - start
        error, least = polynomial_error(A, B, result.K, poles, C), problem["least_norm"]
        ours = [f"{result.norm:.5g}", f"{error:.0e}", f"{result.condition:.3g}", f"{seconds:.3f}"]
        rows.append([problem["name"], f"{least:.5g}", *ours, *scipy_figures(problem)])
        if result.norm > 1.01 * least or error > 1e-6:
            missed.append(problem["name"])
    print(table(rows), sizes(), sep="\n\n")
    if missed:
        print(f"Missed: {', '.join(missed)}", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
