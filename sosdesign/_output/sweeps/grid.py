"""The points of a grid, and the plant and options that each one stands for."""

import dataclasses
import hashlib
import inspect
import json
import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from ..._base.arrays import as_array, as_choice
from ..._base.errors import InputError
from ..._systems.bilinear import BilinearSystem
from ..._systems.files.problem import Problem, load_problem
from ..._systems.files.records import plant_to_dict

_LIMITS = ("u_max", "u_min", "x_max", "x_min")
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


class Recipe:
    """Sends each key of a point to the plant's function, to the limits, or to `synthesize`."""

    def __init__(self, problem: Any, keys: set[str], options: dict[str, Any]) -> None:
        from ..._design import synthesize

        settings = [k for k in inspect.signature(synthesize).parameters if k != "plant"]
        settings.remove("progress")
        self.parameters: set[str] = set()
        if callable(problem):
            taken = inspect.signature(problem).parameters.values()
            self.parameters = {p.name for p in taken if p.kind != p.VAR_KEYWORD}
            if any(p.kind == p.VAR_KEYWORD for p in taken):
                self.parameters |= keys - {*settings, *_LIMITS}
        elif not isinstance(problem, BilinearSystem | Problem):
            problem = load_problem(problem)
        known = [*sorted(self.parameters), *_LIMITS, *settings]
        for key in (keys | set(options)) - set(known):
            proper = as_choice(key, "key", known)
            raise InputError(f"Unknown key {key!r}. Did you mean {proper!r}?")
        if both := keys & set(options):
            raise InputError(f"{min(both)} is given both in the grid and as an option.")
        self.problem, self.options = problem, options

    def task(self, point: dict[str, Any]) -> tuple[BilinearSystem, dict[str, Any]]:
        """The arguments of `synthesize` at a point."""
        options, source = self.options | point, self.problem
        if callable(source):
            source = source(**{k: options.pop(k) for k in list(options) if k in self.parameters})
        if isinstance(source, Problem):
            shape = {} if "start" in options else {"P": source.P}
            options = shape | {"decay": source.decay} | options
            source = source.plant
        if not isinstance(source, BilinearSystem):
            raise InputError(f"The function returned a {type(source).__name__}, not a plant.")
        limits = {key: options.pop(key) for key in _LIMITS if key in options}
        for low, high in (("u_min", "u_max"), ("x_min", "x_max")):
            if high in limits and (getattr(source, low) == -getattr(source, high)).all():
                # Limits that were even stay even.
                limits.setdefault(low, None)
        return dataclasses.replace(source, **limits), options


def fingerprint(plant: BilinearSystem, options: dict[str, Any]) -> str:
    """A name that changes with anything that could change the design."""
    plain = {
        key: value
        if isinstance(value, str | bool)
        else as_array(value, key, infinite=True).tolist()
        for key, value in options.items()
        if value is not None
    }
    text = json.dumps([plant_to_dict(plant), plain], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]
