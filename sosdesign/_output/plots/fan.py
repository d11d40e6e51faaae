"""Runs of a design on plants that its uncertainty allows."""

from typing import Any

import numpy as np

from ..._geometry.frames import directions
from ..._geometry.sublevel import Sublevel
from ..._geometry.successors import Successors
from ..._simulation import Trajectory
from .loops import ClosedLoop


def fan_of(design: Any, run: Trajectory, count: int) -> Trajectory | None:
    """The design's loop from the run's starts, on so many plants, if there is more than one.

    Half of them are vertices with every error and disturbance at its bound, and the others lie
    between two of those. Signs and directions are drawn once, so each plant is time-invariant.
    """
    plant, rng, steps = design.plant, np.random.default_rng(0), run.u.shape[-2]
    if not (count and plant.uncertainty):
        return None
    family, loop = Successors(plant, Sublevel.ball(np.eye(plant.n))), ClosedLoop(design)
    vertex = np.resize(rng.permutation(len(family.steps)), count)
    tables = family.steps[vertex]
    if family.radii is not None:
        tables = tables + rng.choice([-1, 1], tables.shape) * family.radii[vertex]
    for table, ways in family.errors:
        left, right = (
            directions(count, k, int(rng.integers(2**32))) for k in (ways.shape[1], table.shape[1])
        )
        left = left * rng.choice([-1, 1], (count, 1))
        tables[..., : table.shape[2]] += np.einsum("kn,kr,irt->kint", left @ ways.T, right, table)
    mixed, shares = count // 2, rng.random((count // 2, 1, 1, 1))
    tables[count - mixed :] = (
        shares * tables[:mixed] + (1 - shares) * tables[rng.integers(count - mixed, size=mixed)]
    )
    starts = run._original()[0][..., 0, :].reshape(-1, plant.n) - plant.x_eq
    x, u = np.zeros((count, steps + 1, plant.n)), np.zeros((count, steps, plant.m))
    x[:, 0] = starts[np.arange(count) % len(starts)]
    with np.errstate(all="ignore"):
        for k in range(steps):
            u[:, k] = loop.inputs(x[:, k])
            parts = np.einsum("kint,kt->kin", tables, family.terms(x[:, k]))
            x[:, k + 1] = parts[:, 0] + np.einsum("ki,kin->kn", u[:, k], parts[:, 1:])
    return Trajectory(x, u, plant)
