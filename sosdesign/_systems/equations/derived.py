"""The check that a file's vertices are those that its ranges and equations give."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ..._base.arrays import as_array
from ..._base.errors import InputError, VerificationError
from ..._base.records import fields
from ..._proof.dynamics.equations import canonical_names
from ..hull import MODEL_ROUNDING, covers
from ..integrator import with_integrator
from .entry import from_equations
from .text import read_equations


def with_ranges_confirmed(plant: Any, source: Any, changes: dict[str, str]) -> Any:
    """The plant with the members of its ranges, or `VerificationError` if they are not covered."""
    spec, own, m = plant.uncertainty, plant._own, plant.m
    texts, values = fields(source, "source", "equations", "parameters")
    # The parameters get names that sort as their own do, so that the same members are drawn.
    names = {f"p{k + 1:03}": name for k, name in enumerate(sorted(spec.ranges))}
    written = {f"p{k + 1}": key for k, key in enumerate(names)}
    if (values := as_array(values, "parameters")).shape != (len(names),) or not spec.vertices:
        raise InputError("source must have a value for each range, and vertices beside it.")
    variables, model = canonical_names(own, m), getattr(plant, "continuous", None)
    renamed = {sympy.Symbol(a, real=True): sympy.Symbol(b, real=True) for a, b in written.items()}
    fresh = from_equations(
        [row.xreplace(renamed) for row in read_equations(texts, [*variables, *written])],
        variables[:own],
        variables[own:],
        continuous=plant.continuous_time,
        dt=plant.dt,
        discretization=model and model.discretization,
        parameters=dict(zip(names, values.tolist())),
        ranges={key: spec.ranges[name] for key, name in names.items()},
        changes={key: changes[name] for key, name in names.items() if name in changes},
        x_eq=plant.x_eq[:own],
        u_eq=plant.u_eq,
        x_min=(plant.x_min + plant.x_eq)[:own],
        x_max=(plant.x_max + plant.x_eq)[:own],
        u_min=plant.u_min + plant.u_eq,
        u_max=plant.u_max + plant.u_eq,
    )
    if len(plant.integrals):
        fresh = with_integrator(fresh, plant.integrals[:, :own])
    is_alike = fresh.uncertainty and fresh._is_bilinear == plant._is_bilinear
    if not (is_alike and covers(spec._pairs, fresh.uncertainty._pairs, rates=True)):
        raise VerificationError("The vertices do not cover the ranges of the parameters.")
    model, own_model = [(plant, np.zeros(own))], [(fresh, np.zeros(own))]
    if not (
        plant._is_bilinear
        or covers(spec._pairs, model, rates=True, share=MODEL_ROUNDING, by_term=True)
    ):
        raise VerificationError("The model has a term that its vertices do not cover.")
    if not (
        covers(own_model, model, rates=True, share=MODEL_ROUNDING)
        and covers(own_model, model, rates=True, share=MODEL_ROUNDING, by_term=True)
        and covers(spec._pairs, fresh.uncertainty._pairs, rates=True, by_term=True)
    ):
        if not fresh.uncertainty._is_hull:
            raise VerificationError("The model is not that of the ranges' equations.")
        # A proof may then rest on the vertices alone.
        return plant
    members = tuple(
        ({names[key]: value for key, value in point.items()}, *rest)
        for point, *rest in fresh.uncertainty._members
    )
    return replace(
        plant,
        uncertainty=replace(
            spec, _members=members, _source=source, _is_hull=fresh.uncertainty._is_hull
        ),
    )
