"""The time of one simulated step, from one start: python -m benchmarks.simulation

Each law is timed as the package's own, and again behind a plain function, as a user's would be.
"""

from functools import partial
from timeit import repeat
from typing import Any

import sympy

import sosdesign as sd

STEPS = 300


def microseconds(design: sd.Design, law: Any) -> float:
    """The least time of a step, over several runs."""
    run = partial(sd.simulate, design.plant, law, [0.5, 0.5], STEPS)
    return min(repeat(run, number=1, repeat=9)) / STEPS * 1e6


def main() -> None:
    """Print the table."""
    problem, (a, b, u) = sd.load_problem("vatani3"), sympy.symbols("a b u")
    pendulum = sd.from_equations(
        [b, sympy.sin(a) - b / 2 + u], [a, b], [u], continuous=True, dt=0.05, u_max=2, x_max=2
    )
    designs = {
        "rational law, vatani3": sd.synthesize(problem.plant, P=problem.P),
        "guarded gain, vatani3": sd.minimize_cost(problem.plant, [[0.5, 0.5]]),
        "rational law, pendulum": sd.synthesize(pendulum, P=[[2, 1], [1, 1]]),
    }
    for name, design in designs.items():
        own, plain = (
            microseconds(design, f) for f in (design.controller, design.controller.__call__)
        )
        print(
            f"{name:24} {own:5.0f} µs a step, {plain / own:4.1f} times as fast as a plain function"
        )


if __name__ == "__main__":
    main()
