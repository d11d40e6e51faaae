"""The check that a file's vertices are those that its ranges and equations give."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_array
from ..._base.errors import InputError, VerificationError
from ..._base.records import fields
from ..._proof.dynamics.equations import canonical_names
from ..integrator import with_integrator
from .entry import from_equations
from .text import read_equations

# Two derivations differ by rounding, which stays below this share of an equation's largest term.
_ROUNDING = 1e-10
_STATES = 40


def with_ranges_confirmed(plant: Any, source: Any) -> Any:
    """The plant with the members of its ranges, or `VerificationError` if they are not covered."""
    spec, own, m = plant.uncertainty, plant._own, plant.m
    texts, values = fields(source, "source", "equations", "parameters")
    names = {f"p{k + 1}": name for k, name in enumerate(sorted(spec.ranges))}
    if (values := as_array(values, "parameters")).shape != (len(names),) or not spec.vertices:
        raise InputError("source must have a value for each range, and vertices beside it.")
    variables, model = canonical_names(own, m), getattr(plant, "continuous", None)
    fresh = from_equations(
        read_equations(texts, [*variables, *names]),
        variables[:own],
        variables[own:],
        continuous=plant.continuous_time,
        dt=plant.dt,
        discretization=model and model.discretization,
        parameters=dict(zip(names, values.tolist())),
        ranges={key: spec.ranges[name] for key, name in names.items()},
        x_eq=plant.x_eq[:own],
        u_eq=plant.u_eq,
        x_min=(plant.x_min + plant.x_eq)[:own],
        x_max=(plant.x_max + plant.x_eq)[:own],
    )
    if len(plant.integrals):
        fresh = with_integrator(fresh, plant.integrals[:, :own])
    stored, derived = _signatures(plant, spec), _signatures(plant, fresh.uncertainty or spec)
    for signature in derived:
        gap = np.abs(stored - signature) / (np.abs(signature).max(axis=0) + 1e-300)
        if not (fresh.uncertainty and gap.max(axis=(1, 2)).min() <= _ROUNDING):
            raise VerificationError("The vertices do not cover the ranges of the parameters.")
    members = tuple(
        ({names[key]: value for key, value in point.items()}, *rest)
        for point, *rest in fresh.uncertainty._members
    )
    return replace(plant, uncertainty=replace(spec, _members=members, _source=source))


def _signatures(plant: Any, spec: Any) -> Array:
    """For each vertex, its steps and any rates at seeded states and inputs of all sizes."""
    rng, own = np.random.default_rng(0), plant._own
    x, u = (
        rng.uniform(-1, 1, (_STATES, len(room))) * np.where(np.isfinite(room), room, 1 + abs(rest))
        for room, rest in (
            (np.minimum(plant.x_max, -plant.x_min), plant.x_eq),
            (np.minimum(plant.u_max, -plant.u_min), plant.u_eq),
        )
    )
    found, dt = [], plant.dt if plant.continuous_time else 1.0
    for vertex, offset in zip(spec.vertices, spec.offsets):
        steps = rates = vertex._step(x, u)[:, :own] + dt * offset
        if (model := vertex.continuous) is not None:
            pushes = model.B + np.einsum("iab,kb->kai", model.N, x[:, :own])
            rates = x[:, :own] @ model.A.T + np.einsum("kai,ki->ka", pushes, u) + offset
        found.append(np.hstack([steps, rates]))
    return np.array(found)
