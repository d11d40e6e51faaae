"""What a record gives, beside the known plant. ``python -m benchmarks.data [PART ...]``.

The parts are volume, inside, reactor and speed. It fails if a true plant is outside its set.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

import sosdesign as sd

PLANTS = (
    *("vatani1", "vatani3", "chen_allgoewer", "dc_motor", "buck_boost"),
    *("statcom", "cuk_converter", "heat_exchanger", "building"),
)
# [A B] of the batch reactor in De Persis and Tesi, "Formulas for data-driven control". The numbers
# are from a third party's script, and were not checked against the paper.
REACTOR = np.array(
    [
        [1.178, 0.001, 0.511, -0.403, 0.004, -0.087],
        [-0.051, 0.661, -0.011, 0.061, 0.467, 0.001],
        [0.076, 0.335, 0.560, 0.382, 0.213, -0.235],
        [0, 0.335, 0.089, 0.849, 0.213, -0.016],
    ]
)
KINDS = ("noise", "state_noise")


def holds(plant: Any, true: Any) -> bool:
    """Whether a plant's box holds the coefficients of a linear or bilinear one."""
    data = plant.uncertainty.data
    theta = np.hstack([true.A, true.B, *true.N])[:, : len(data.terms)]
    return bool(
        (np.abs(np.linalg.solve(data.basis.T, (theta - data.centre).T).T) <= data.radii).all()
    )


def trajectory(true: Any, rng: Any, steps: int, kind: str, noise: float) -> tuple[Any, Any]:
    """One run from a start in [−1, 1], under inputs in [−1, 1], with uniform noise of a kind."""
    x, u = rng.uniform(-1, 1, (steps + 1, true.n)), rng.uniform(-1, 1, (steps, true.m))
    errors = noise * rng.uniform(-1, 1, x.shape)
    for k in range(steps):
        x[k + 1] = true.step(x[k], u[k]) + errors[k] * (kind == "noise")
    return x + errors * (kind == "state_noise"), u


def volume(*names: str) -> None:
    """200 samples, uniform in the known plant's region and limits. Noise is 2% of the rms step."""
    for name in names or PLANTS:
        true, rng = sd.load_problem(name).plant, np.random.default_rng(0)
        known = sd.synthesize(true)
        y = rng.normal(size=(200, true.n))
        y *= (rng.random(200) ** (1 / true.n) / np.linalg.norm(y, axis=1))[:, None]
        x = y @ np.linalg.inv(np.linalg.cholesky(known.P / known.gamma))
        u = rng.uniform(true.u_min, true.u_max, (200, true.m))
        noise = 0.02 * np.sqrt(((true.step(x, u) - x) ** 2).mean(axis=0))
        x_next, start = true.step(x, u) + noise * rng.uniform(-1, 1, x.shape), time.process_time()
        limits = {key: getattr(true, key) for key in ("u_min", "u_max", "x_min", "x_max")}
        plant = sd.from_data(x, u, x_next, noise=noise, **limits)
        design = sd.synthesize(plant)
        assert holds(plant, true) and sd.validate(design, samples=2000).ok
        share, seconds = design.volume / known.volume, time.process_time() - start
        print(f"{name}: {share:.1%} of the volume, by {design.method}, in {seconds:.0f} s")


def inside(count: int = 200) -> None:
    """Single runs of 40 steps, of seeded bilinear plants with 1 to 4 states."""
    for kind in KINDS:
        held = refused = 0
        for seed in range(count):
            rng = np.random.default_rng(seed)
            n, m = int(rng.integers(1, 5)), int(rng.integers(1, 3))
            A, B, N = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(m, n, n))
            A *= rng.uniform(0.5, 1) / np.abs(np.linalg.eigvals(A)).max()
            true, noise = sd.BilinearSystem(A, B, 0.05 * N), 10 ** rng.uniform(-4, -2)
            try:
                plant = sd.from_data(*trajectory(true, rng, 40, kind, noise), **{kind: noise})
            except sd.InputError as error:
                assert "excitation" in str(error), (seed, error)
                refused += 1
                continue
            assert holds(plant, true), seed
            held += 1
        print(f"{kind}: {held} of {count} sets hold the true plant, and {refused} were refused")


def reactor(*kinds: str) -> None:
    """One run of 15 steps with noise of 0.01, and then a linear law with no limits."""
    true = sd.BilinearSystem(REACTOR[:, :4], REACTOR[:, 4:], 0)
    for kind in kinds or KINDS:
        count, proved, start = 100 if kind == "noise" else 20, 0, time.process_time()
        for seed in range(count):
            x, u = trajectory(true, np.random.default_rng(seed), 15, kind, 0.01)
            try:
                plant = sd.from_data(x, u, terms="linear", **{kind: 0.01})
                # Under a time limit, a failure does not go on to seek the share that is borne.
                limit = 4 if kind == "state_noise" else None
                design = sd.synthesize(plant, method="lmi", time_limit=limit)
            except (sd.InfeasibleError, sd.InputError):
                continue
            starts = np.random.default_rng(0).normal(size=(1000, 4))
            starts *= np.sqrt(min(design.gamma, 1.0) / design.V(starts))[:, None]
            assert (design.V(true.step(starts, design.controller(starts))) < design.V(starts)).all()
            proved += 1
        seconds = (time.process_time() - start) / count
        print(f"{kind}: proved on {proved} of {count} seeds, in {seconds:.1f} s each")


def speed() -> None:
    """A bilinear fit to independent samples of the reactor, with four states and two inputs."""
    for count in (1_000, 10_000, 100_000, 1_000_000):
        rng = np.random.default_rng(0)
        x, u = rng.uniform(-1, 1, (count, 4)), rng.uniform(-1, 1, (count, 2))
        x_next = np.c_[x, u] @ REACTOR.T + rng.uniform(-0.01, 0.01, x.shape)
        start = time.process_time()
        kept = len(sd.from_data(x, u, x_next, noise=0.01).uncertainty.data.evidence.samples)
        print(f"{count:,} samples: {time.process_time() - start:.1f} s, and {kept} are kept")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sd.AccuracyWarning)
    parts = {part.__name__: part for part in (volume, inside, reactor, speed)}
    for word in sys.argv[1:] or parts:
        parts[word]()
