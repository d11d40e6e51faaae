"""Continuous time, beside neural methods. ``python -m benchmarks.continuous``.

The 56.6 was computed from the published network of the Verified-Intelligence group's two-stage
training. The other areas are LyZNet's, and were not checked against its papers. The aircraft is
NASA's Generic Transport Model in closed loop, with the coefficients of CaΣoS's examples.
"""

import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

from sympy import Rational, pi, sin, symbols

import sosdesign as sd
from sosdesign._systems.equations.text import read_equations

x, y, u, v, w = symbols("x y u v w")


def aircraft() -> tuple[list[Any], list[Any]]:
    """Four states, of degree 5."""
    data = json.loads((Path(__file__).parent / "plants" / "gtm.json").read_text(encoding="utf-8"))
    f = read_equations(data["equations"], data["state_names"])
    return f, sorted(set().union(*(row.free_symbols for row in f)), key=str)


def plates() -> tuple[list[Any], list[Any]]:
    """Two coupled electrostatic plates in metres and seconds, with made-up values.

    The pull across a gap of 2 µm is expanded to degree 8, and the air's damping grows as it closes.
    """

    def acceleration(own: Any, other: Any, speed: Any, stiffness: float) -> Any:
        share = own / Rational(2, 10**6)
        pull = 6e3 * sum((k + 1) * share**k for k in range(1, 9))
        return pull - stiffness * own + 4e9 * (other - own) - 6e4 * (1 + share) ** 2 * speed

    return [v, w, acceleration(x, y, v, 2e10), acceleration(y, x, w, 3e10)], [x, y, v, w]


def problems() -> dict[str, tuple[Callable[[], Any], str]]:
    """Each call, with the published area if there is one."""
    region, box = sd.region_of_attraction, {"x_min": [-2, -3], "x_max": [3, 1.5]}
    limits = {"continuous": True, "x_eq": 0, "u_max": 1, "x_max": [4.8, 10.8]}
    plant = sd.from_equations([y, -x + (1 - x**2) * y + u], [x, y], [u], **limits)
    pendulum = [y, -y / 2 - sin(x + pi / 3) + sin(pi / 3)]

    def reversed_oscillator(mu: int) -> Any:
        return region([-y, x + mu * (x**2 - 1) * y], [x, y], degree=6)

    return {
        "Van der Pol, design, degree 6": (lambda: sd.synthesize(plant, lyapunov=6), "56.6"),
        "lopsided pendulum, degree 6": (lambda: region(pendulum, [x, y], degree=6, **box), "8.22"),
        "reversed Van der Pol, μ = 1, degree 6": (lambda: reversed_oscillator(1), "13.17"),
        "reversed Van der Pol, μ = 3, degree 6": (lambda: reversed_oscillator(3), "17.99"),
        "aircraft, degree 2": (lambda: region(*aircraft()), ""),
        "aircraft, degree 4": (lambda: region(*aircraft(), degree=4), ""),
        "plates, degree 2": (lambda: region(*plates()), ""),
    }


def main() -> None:
    """Print the table, or the rows that hold a word of the command line."""
    warnings.simplefilter("ignore", sd.AccuracyWarning)
    print("| problem | volume | published | s |\n" + "| --- " * 4 + "|")
    for name, (call, published) in problems().items():
        if any(word in name for word in sys.argv[1:] or [""]):
            started, found = process_time(), call()
            seconds = process_time() - started
            if not sd.validate(found, samples=20_000):
                sys.exit(f"The region for {name} is false.")
            print(f"| {name} | {found.volume:.4g} | {published} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
