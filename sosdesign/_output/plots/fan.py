"""Runs of a design on plants that its uncertainty allows."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._geometry.cases import Plants
from ..._geometry.steps import Steps
from ..._simulation import Trajectory, simulate
from ..._simulation.integration import Integration
from ..._simulation.wired import timetable
from .loops import ClosedLoop

# The relative error of one step in continuous time, which is far below what the eye can see.
_TOLERANCE = 1e-4


def fan_of(design: Any, run: Trajectory, count: int) -> Trajectory | None:
    """The design's loop from the run's starts, on so many plants, if there is more than one.

    Each is a vertex with every error and disturbance at its bound, along a way that is drawn once.
    Every other one lies between two of those.
    """
    plant, rng, length = design.plant, np.random.default_rng(0), run.u.shape[-2]
    if design._claim.loop.is_wired or run._again:
        return _rerun(run, count)
    is_varied = plant.uncertainty and len(plant.uncertainty._words()) > plant._is_sampled
    if not (count and is_varied) or plant._is_flow != run.plant._is_flow:
        return None
    steps, loop = Steps(plant), ClosedLoop(design)
    vertex = np.resize(rng.permutation(steps.count), count)
    ways = rng.normal(size=(count, plant.n)) @ design._sublevel.W
    partners = rng.permutation(count)
    shares = np.where(np.arange(count) % 2, rng.random(count), 1.0)[:, None]
    starts = run._original()[0][..., 0, :].reshape(-1, plant.n) - plant.x_eq
    x, u = np.zeros((count, length + 1, plant.n)), np.zeros((count, length, plant.m))
    x[:, 0] = starts[np.arange(count) % len(starts)]

    def moved(states: Array, rows: Array) -> Array:
        inputs, total = loop.inputs(states), np.zeros(states.shape)
        for share, chosen in ((shares[rows], rows), (1 - shares[rows], partners[rows])):
            at = states, inputs, vertex[chosen]
            total += share * (steps.path(*at)[-1] + steps.error(*at, ways[chosen]))
        return total

    flow, period, rows = Integration(x[:, 0], loop.sizes, _TOLERANCE), run._period, np.arange(count)
    with np.errstate(all="ignore"):
        for k in range(length):
            u[:, k] = loop.inputs(x[:, k])
            x[:, k + 1] = flow.advance(moved, period) if period else moved(x[:, k], rows)
    return Trajectory(x, u, plant, _period=period)


def _rerun(run: Trajectory, count: int) -> Trajectory | None:
    """The same run on corners of the ranges that it did not set itself."""
    cases, given = (
        Plants(run.plant),
        timetable(run._again and run._again["parameters"], "parameters"),
    )
    taken = {getattr(key, "name", key) for values in given.values() for key in values}
    free = [k for k, name in enumerate(cases.names) if name not in taken]
    if not (count and free and run._again) or any(
        np.ndim(v) for each in given.values() for v in each.values()
    ):
        return None
    corners = np.random.default_rng(0).permutation(np.unique(cases.corners()[1][1:, free], axis=0))[
        :count
    ]
    given[0] = dict(zip((cases.names[k] for k in free), corners.T)) | dict(given.get(0, {}))
    starts = np.resize(run._centred()[0][..., 0, :], (len(corners), run.plant.n))
    again = run._again | {"parameters": [*given.items()]}
    if not hasattr(again["controller"], "status"):
        return None
    return simulate(run.plant, x0=starts, steps=run.u.shape[-2], **again)
