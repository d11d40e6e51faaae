"""Hard random plants: how many are proved, how near their ceilings, and why the rest are not.

``python -m benchmarks.robustness [COUNT]``. It fails on a false design or on a crash.
"""

import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.linalg import solve_discrete_are

import sosdesign as sd

KINDS = (
    "ill-conditioned",
    "nearly uncontrollable",
    "marginally stable",
    "tiny limits",
    "huge limits",
)


def hard_plant(seed: int) -> tuple[sd.BilinearSystem, np.ndarray]:
    """A plant of 1 to 4 states and 1 or 2 inputs, of the seed's kind, and Riccati's P."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n, m = int(rng.integers(1, 5)), int(rng.integers(1, 3))
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A *= rng.uniform(0.9, 1.4) / np.abs(np.linalg.eigvals(A)).max()
    N, limit = rng.normal(size=(m, n, n)) * 10 ** rng.uniform(-2, 0), rng.uniform(0.5, 2, (2, m))
    rotations, S = [np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2)], np.eye(n)
    if kind == "ill-conditioned":
        S = (
            np.diag(10 ** rng.uniform(-3, 3, n))
            @ rotations[0]
            @ np.diag(10 ** rng.uniform(0, 3, n))
        )
    elif kind == "nearly uncontrollable":
        A[0], S = np.eye(n)[0] * rng.uniform(1.0, 1.2), rotations[0]
        B[0] *= 10 ** rng.uniform(-5, -2)
    elif kind == "marginally stable":
        A = rotations[1] if rng.random() < 0.5 else np.eye(n) + 0.1 * np.eye(n, k=1)
    else:
        limit *= 10 ** (rng.uniform(4, 9) * (1 if kind == "huge limits" else -1))
    P, inverse = solve_discrete_are(A, B, np.eye(n), np.eye(m)), np.linalg.inv(S)
    P = inverse.T @ P @ inverse
    matrices = S @ A @ inverse, S @ B, S @ N @ inverse
    return sd.BilinearSystem(*matrices, u_min=-limit[0], u_max=limit[1]), (P + P.T) / 2


def attack(design: sd.Design, seed: int) -> None:
    """Save a design and open it again, and end the run if it is false."""
    with tempfile.TemporaryDirectory() as folder:
        design.save(Path(folder, "design.json"))
        report = sd.validate(sd.load_design(Path(folder, "design.json")), samples=5000)
    if not report.ok or design.gamma > design.ceiling:
        sys.exit(f"The design for seed {seed} is false.\n{report}")


def main(count: int = 500) -> None:
    """Print a row for each kind, and then each cause of failure."""
    shares: dict[str, list[float]] = {kind: [] for kind in KINDS}
    causes: Counter[str] = Counter()
    for seed in range(count):
        plant, P = hard_plant(seed)
        try:
            design = sd.synthesize(plant, P=P)
        except sd.Error as error:
            causes[re.split(r"[.:] ", str(error))[0]] += 1
            print(f"seed {seed}: {error}", file=sys.stderr)
            continue
        attack(design, seed)
        share = 1.0 if np.isinf(design.gamma) else design.gamma / design.ceiling
        shares[KINDS[seed % len(KINDS)]].append(
            share if np.isfinite(design.ceiling) or share else np.nan
        )
        if share < 0.99:
            print(f"seed {seed}: {share:.3g} of the ceiling", file=sys.stderr)
    print("| kind | proved | 99% or more | 90% to 99% | below 90% | no ceiling |")
    print("| --- | --- | --- | --- | --- | --- |")
    for kind, values in shares.items():
        s = np.array(values)
        counts = (
            len(s),
            sum(s >= 0.99),
            sum((s < 0.99) & (s >= 0.9)),
            sum(s < 0.9),
            sum(np.isnan(s)),
        )
        print(f"| {kind} | {' | '.join(map(str, counts))} |")
    for cause, number in causes.most_common():
        print(f"{number} not proved: {cause}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
