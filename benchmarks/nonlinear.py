"""Plants that are not bilinear. ``python -m benchmarks.nonlinear``.

The pendulum, the path tracker and their published areas are from Wu, Clark, Kantaros and
Vorobeychik, "Neural Lyapunov Control for Discrete-Time Systems", and were not checked against it.
"""

import sys
import warnings
from typing import Any

from sympy import cos, sin, symbols

import sosdesign as sd

a, b, c, u, v = symbols("a b c u v")
EULER = {"continuous": True, "dt": 0.05, "x_eq": [0, 0]}


def plants() -> dict[str, tuple[Any, str]]:
    """Each plant, with the mean and the best of the published areas if there are any."""
    pendulum = [b, (0.73575 * sin(a) + u - 0.1 * b) / 0.0375]
    tracker = [2 * sin(b), 2 * u - cos(b) / (5 - sin(b))]
    oscillator = [b, (1 - a**2) * b - a + u]
    reactor = [-50 * a - 10 * a**2 + (10 - a) * u, 50 * a - 100 * b - b * u]
    feed = {"dt": 0.002, "u_eq": 34.3, "near": {a: 3}, "u_min": 0, "u_max": 200}
    motor = [
        (u - 0.5 * a) / 2e-3 + 4 * c * b,
        (v - 0.5 * b - 0.2 * c) / 2e-3 - 4 * c * a,
        (0.3 * b - 1e-4 * c - 0.2) / 2e-4,
    ]
    drive = {"dt": 1e-4, "x_eq": {a: 0, c: 100}, "u_max": 40, "x_max": {a: 20, b: 20}}
    make = sd.from_equations
    return {
        "pendulum": (make(pendulum, [a, b], [u], u_max=6, x_max=12, **EULER), "61, 123"),
        "path tracking": (make(tracker, [a, b], [u], u_max=0.84, x_max=3, **EULER), "9, 16"),
        "Van der Pol": (make(oscillator, [a, b], [u], u_max=1, **EULER), ""),
        "Van de Vusse": (
            make(reactor, [a, b], [u], continuous=True, x_min=0, x_max=10, **feed),
            "",
        ),
        "magnet motor": (make(motor, [a, b, c], [u, v], continuous=True, **drive), ""),
    }


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", sd.AccuracyWarning)
    print("| plant | volume | published: mean, best | share of the ceiling | s |")
    print("| --- " * 5 + "|")
    for name, (plant, published) in plants().items():
        design = sd.synthesize(plant)
        if not sd.validate(design, samples=20_000):
            sys.exit(f"The design for {name} is false.")
        cells = f"{design.volume:.4g} | {published} | {design.gamma / design.ceiling:.2%}"
        print(f"| {name} | {cells} | {design.seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
