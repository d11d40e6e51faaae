"""What uncertainty costs, and seeded uncertain plants. ``python -m benchmarks.uncertain [COUNT]``.

It fails on a false design or on a crash.
"""

import re
import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are

import sosdesign as sd

from .robustness import attack

CASES = [
    *((name, {"relative": 0.02}) for name in ("vatani1", "vatani3", "chen_allgoewer", "dc_motor")),
    *((name, {"sampled": True}) for name in ("statcom", "cuk_converter")),
]
KINDS = ("vertices", "relative", "error", "disturbance", "sampled", "all together")


def seeded(seed: int) -> tuple[Any, dict[str, Any], Any]:
    """A plant of 1 to 3 states with the seed's kind of uncertainty, and an aim with its options."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n, m, dt = (
        int(rng.choice([1, 2, 2, 2, 3])),
        int(rng.integers(1, 3)),
        10 ** rng.uniform(-2, -0.7),
    )
    A, B, N = rng.normal(size=(n, n)), rng.normal(size=(n, m)), 0.2 * rng.normal(size=(m, n, n))
    limits, size = rng.uniform(0.5, 2, (2, m)), 10 ** rng.uniform(-2.5, -1)

    def model(share: float) -> Any:
        moved = (M * (1 + share * rng.uniform(-1, 1, M.shape)) for M in (A, B, N))
        return sd.from_continuous(*moved, dt=dt, u_min=-limits[0], u_max=limits[1], x_max=10)

    plant = model(0)
    kinds = {
        "vertices": [model(size), model(size)],
        "relative": size,
        "error": (dt * size, dt * size),
        "disturbance": dt * size * rng.normal(size=n),
        "sampled": True,
    }
    P = solve_discrete_are(plant.A, plant.B, np.eye(n), np.eye(m))
    is_linear = rng.random() < 0.3 or (kind not in kinds and n > 1)
    options: dict[str, Any] = {"P": P, "method": "lmi" if is_linear else "auto"}
    aim = [sd.synthesize, sd.synthesize, sd.maximize_decay, sd.minimize_cost][rng.integers(4)]
    options |= {} if aim is sd.synthesize else {"contains": 0.1 * rng.normal(size=n)}
    return sd.uncertain(plant, **{kind: kinds[kind]} if kind in kinds else kinds), options, aim


def volumes() -> None:
    """Print the share of the nominal volume that each case keeps."""
    print("| plant | uncertainty | share of the nominal volume | s |\n" + "| --- " * 4 + "|")
    for name, options in CASES:
        plant = sd.load_problem(name).plant
        design = sd.synthesize(sd.uncertain(plant, **options))
        if not sd.validate(design, samples=20_000):
            sys.exit(f"The design for {name} is false.")
        share, ((key, value),) = design.size / sd.synthesize(plant).size, options.items()
        print(f"| {name} | `{key}={value}` | {share:.1%} | {design.seconds:.1f} |", flush=True)


def main(count: int = 300, first: int = 0) -> None:
    """Print the volumes, and then how the seeded plants fared."""
    warnings.simplefilter("ignore", sd.AccuracyWarning)
    if not first:
        volumes()
    outcomes: Counter[str] = Counter()
    for seed in range(first, count):
        plant, options, aim = seeded(seed)
        try:
            design = aim(plant, **options)
        except sd.InfeasibleError as error:
            outcomes[re.split(r"[.:] ", str(error))[0]] += 1
            print(f"seed {seed}: {error}", file=sys.stderr)
            continue
        attack(design, seed)
        print(f"seed {seed}: {design.seconds:.1f} s", file=sys.stderr)
        outcomes["Proved, and passed validate"] += 1
    for outcome, number in outcomes.most_common():
        print(f"{number}: {outcome}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
