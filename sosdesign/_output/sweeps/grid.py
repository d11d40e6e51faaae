"""The points of a grid, and the plant and options that each one stands for."""

import dataclasses
import hashlib
import inspect
import json
import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import as_array, as_choice
from ..._base.errors import InputError
from ..._systems.files.keys import LIMITS, UNCERTAINTY_KEYS, WIRING_KEYS
from ..._systems.files.problem import Problem, load_problem, wired
from ..._systems.files.records import plant_to_dict
from ..._systems.integrator import with_integrator
from ..._systems.plant import Plant
from ..._systems.uncertainty import uncertain
from ..aims import AIMS, call_for, options_of

_MOST_POINTS = 100_000


def points_of(grid: Any) -> list[dict[str, Any]]:
    """Every combination of a dict of lists, the last key fastest, or a list of dicts as it is."""
    if isinstance(grid, Mapping):
        for key, values in grid.items():
            if isinstance(values, str | Mapping) or not np.iterable(values):
                raise InputError(f"grid[{key!r}] must be a list of values.")
        axes = [list(values) for values in grid.values()]
        if math.prod(map(len, axes)) > _MOST_POINTS:
            raise InputError(f"The grid has more than the limit of {_MOST_POINTS:,} points.")
        grid = [dict(zip(grid, values)) for values in product(*axes)] if grid else []
    if not isinstance(grid, list | tuple) or not all(isinstance(p, Mapping) for p in grid):
        raise InputError("grid must be a dict of lists, or a list of dicts.")
    if not grid:
        raise InputError("The grid has no points.")
    return [{k: v.item() if isinstance(v, np.generic) else v for k, v in p.items()} for p in grid]


class Job(NamedTuple):
    """The design to make at one point."""

    plant: Any
    aim: str
    options: dict[str, Any]

    def fingerprint(self) -> str:
        """A name that changes with anything that could change the design.

        Saved folders depend on it, so the aim of a region and options that are None stay out.
        """
        options = self.options | {"aim": None if self.aim == "region" else self.aim}
        plain = {
            key: value
            if isinstance(value, str | bool)
            else as_array(value, key, infinite=True).tolist()
            for key, value in options.items()
            if value is not None
        }
        text = json.dumps([plant_to_dict(self.plant), plain], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]


class Recipe:
    """Sends each key of a point to the plant's function, to the plant, or to the aim's function."""

    def __init__(self, problem: Any, keys: set[str], options: dict[str, Any]) -> None:
        self.parameters: set[str] = set()
        if callable(problem):
            taken = inspect.signature(problem).parameters.values()
            self.parameters = {p.name for p in taken if p.kind != p.VAR_KEYWORD}
            if any(p.kind == p.VAR_KEYWORD for p in taken):
                # Such a function may well have an R or an error of its own.
                self.parameters |= keys - {*options_of("region"), *LIMITS}
        elif not isinstance(problem, Plant | Problem):
            problem = load_problem(problem)
        settings = dict.fromkeys(key for aim in AIMS for key in options_of(aim))
        known = [
            *sorted(self.parameters),
            *LIMITS,
            *UNCERTAINTY_KEYS,
            *WIRING_KEYS,
            "integrator",
            "aim",
            *settings,
        ]
        for key in (keys | set(options)) - set(known):
            proper = as_choice(key, "key", known)
            raise InputError(f"Unknown key {key!r}. Did you mean {proper!r}?")
        if both := keys & set(options):
            raise InputError(f"{min(both)} is given both in the grid and as an option.")
        self.problem, self.options, self.has_one_aim = problem, options, "aim" not in keys

    def job(self, point: dict[str, Any]) -> Job:
        """The design to make at a point."""
        options, source = self.options | point, self.problem

        def taken(keys: Any) -> dict[str, Any]:
            return {key: options.pop(key) for key in list(options) if key in keys}

        if callable(source):
            source = source(**taken(self.parameters))
        if not isinstance(source, Plant | Problem):
            raise InputError(f"The function returned a {type(source).__name__}, not a plant.")
        problem = source if isinstance(source, Problem) else Problem(source, decay=None)  # type: ignore[arg-type]
        plant = _limited(problem.plant, taken(LIMITS))
        if spec := taken(UNCERTAINTY_KEYS):
            plant = uncertain(plant, **spec)
        if (C := options.pop("integrator", None)) is not None:
            # The problem's P has no row for the new states.
            plant, problem = with_integrator(plant, C), dataclasses.replace(problem, P=None)
        plant = wired(plant, *(options.pop(key, None) for key in WIRING_KEYS))
        aim, options = call_for(problem, options, strict=self.has_one_aim)
        return Job(plant, aim, {key: value for key, value in options.items() if value is not None})


def _limited(plant: Any, limits: dict[str, Any]) -> Any:
    """The plant, and its vertices, with other limits."""
    for low, high in (("u_min", "u_max"), ("x_min", "x_max")):
        if high in limits and (getattr(plant, low) == -getattr(plant, high)).all():
            # Limits that were even stay even.
            limits.setdefault(low, None)
    if spec := plant.uncertainty:
        new = dataclasses.replace(plant, **limits, uncertainty=None, wiring=None)
        same = {key: getattr(new, key) for key in LIMITS}
        vertices = tuple(dataclasses.replace(vertex, **same) for vertex in spec.vertices)
        limits = limits | {"uncertainty": dataclasses.replace(spec, vertices=vertices)}
    return dataclasses.replace(plant, **limits)
