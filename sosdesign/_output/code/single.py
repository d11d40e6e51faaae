"""Code in single precision, tried on the region's edge and within it."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.report import at_least
from ..._geometry.rays import sphere
from ..._geometry.steps import Steps
from ..._geometry.successors import Successors, is_tabular
from ..._laws.running import RunningController
from ..._laws.step.program import Program
from ..._simulation.counterexamples.wired import worst_run
from ..extent import shown_level
from .python import source

_RAYS, _STEPS, _MOST_STEPS = 500, 300, 10_000
# The levels that are tried, as shares of γ. The code fails if the claim does on one of the first
# few. Further in, the rounding of x itself must win at some level.
_LEVELS, _MUST_HOLD = (1.0, 0.9, 0.5, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8), 5
# An input that is not clipped may pass its limit by this share of its size: a few roundings.
_ROUNDING = 1e-6


class Finding(NamedTuple):
    """Whether the code kept the claim, and the words for it."""

    ok: bool
    text: str


def try_out(design: Any, program: Program) -> Finding:
    """Give the code true states, rounded, and apply its inputs to the worst plant that is found."""
    plant, region, top = design.plant, design._sublevel, shown_level(design, design.plant)
    module: dict[str, Any] = {"np": np}
    # This is the text that the Python export has, and all of it is our own.
    exec(source(program), module)
    rays = sphere(plant.n, _RAYS)[: 2 * _RAYS]
    failures, gaps = [], []
    for share in _LEVELS:
        level = np.full(len(rays), top * share)
        x = region.rim(rays, top * share) @ region.T.T
        outputs = [module["controller"](plant.x_eq + x)]
        if "filter" in module:
            # A guard is at its tightest where it steps in, so it gets proposals far from its law's.
            size = np.abs(outputs[0] - plant.u_eq).max(axis=0)
            wild = np.random.default_rng(0).uniform(-3, 3, outputs[0].shape) * size
            outputs.append(module["filter"](plant.x_eq + x, plant.u_eq + wild))
        kept = [_keeps(design, x, u.astype(float), level) for u in outputs]
        failures.append(int((~np.all(kept, axis=0)).sum()))
        gaps.append(np.abs(module["level"](plant.x_eq + x) / (design._unit * level) - 1).max())
    edge = "gamma" if np.isfinite(design.gamma) else f"{top:.3g}"
    text = (
        f"Single precision was tested, not proved, at {len(rays)} states on each of "
        f"{len(_LEVELS)} levels, from V = {edge} down to {_LEVELS[-1]:g} times that. "
    )
    held = next((k for k, count in enumerate(failures) if count), len(_LEVELS))
    if held < _MUST_HOLD:
        text += (
            f"It FAILED: V did not fall as claimed, or an input passed its limit, at {failures[0]} "
            f"states of the first level and at {sum(failures[1:_MUST_HOLD])} more down to "
            f"{_LEVELS[_MUST_HOLD - 1]:g} times it. Use double precision, or design with a decay "
            "rate, which leaves room for rounding."
        )
    else:
        text += "V fell as claimed and the inputs kept their limits, to rounding, at all of them"
        lowest = f" down to {_LEVELS[held - 1]:g} times. Further in, rounding outweighs the fall."
        text += "." if held == len(_LEVELS) else lowest
    error = f" On the first level, the code's V is off by at most {at_least(gaps[0], 2)} of itself."
    return Finding(held >= _MUST_HOLD, text + error)


def _keeps(design: Any, x: Array, outputs: Array, level: Array) -> Array:
    """At which states the inputs keep their limits and V falls from its level as claimed."""
    plant, region, floor = design.plant, design._sublevel, design.floor / design._unit
    u, y = outputs - plant.u_eq, x @ region.W.T
    target = level if plant._is_flow else np.maximum((1 - design.decay) * level, floor)
    with np.errstate(all="ignore"):
        if is_tabular(plant) and not (plant._is_sampled and region.V.is_quadratic):
            successors = Successors(plant, region)
            parts = successors.worst(successors.terms(x), u, target, y).parts
            ahead = parts[:, 0] + np.einsum("ki,kin->kn", u, parts[:, 1:])
        else:
            steps = Steps(plant)
            vertex = np.arange(len(x)) % steps.count
            ahead = steps.worst(x, u, vertex, region.W.T @ region.W)[0] @ region.W.T
        past = np.maximum(u - plant.u_max, plant.u_min - u) > _ROUNDING * np.abs(outputs)
        falls = region.value(ahead) < target
        if plant._is_flow:
            rise = region.rise(y, ahead, level) + design.decay * region.numerator(y)
            falls = (rise < 0) | (level < floor)
        return falls & ~past.any(axis=1)


def try_runs(design: Any) -> Finding:
    """The same for a wired loop, by runs of its step."""

    def start() -> RunningController:
        return RunningController(design._proof, design.controller, None, "law", np.float32)

    steps = int(min(design.move_periods or design.settling_periods or _STEPS, _MOST_STEPS)) + 1
    with np.errstate(all="ignore"):
        worst = worst_run(design, start, steps, np.random.default_rng(0))
    text = (
        f"Single precision was tested, not proved, in runs of {steps:,} periods from the edge of "
        "the starts, on the corners of the ranges and with all noise at its bounds. "
    )
    failed = "It FAILED: a run passed a limit, left the region or did not settle. Use double."
    return Finding(worst.ok, text + ("Every run kept the claim." if worst.ok else failed))
