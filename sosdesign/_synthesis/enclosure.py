"""Polynomials that stand for sines and quotients, cell by cell. The exact check confirms each."""

from functools import cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InfeasibleError
from .._geometry.scaled import Scaled
from .._poly import evaluate_monomials, monomials
from .._proof.cells.intervals import Interval
from .._proof.certificate import Arrays
from .._proof.dynamics.enclosure import Box, arguments, encloses, widths
from .._proof.dynamics.expression import show
from .._proof.dynamics.pieces import cells, fit_key
from .._proof.requirements.path_limits import path_room

# A cell is split while its error is above this share of a typical step, or that of its function,
# up to so many pieces. Each is a condition of its own, and those of three states are slow.
_TOLERANCE, _COARSEST = 0.02, 0.15
_MOST_PIECES = {True: 7, False: 3}
# The check bounds the paths of a slightly smaller box, in other units.
_PATH_SAFETY = 1.02
_DEGREE, _SAMPLES, _REWEIGHTINGS = 3, 400, 12
# The radius starts this much above the error that was seen, and at this share of the function.
_SAFETY, _LEAST_RADIUS = 1.1, 1e-4
# With several arguments, the check of so tight a radius would run out of boxes, and slowly.
_SAFETY_OF_SEVERAL, _LEAST_OF_SEVERAL = 1.5, 3e-3


def enclosure_for(plant: Any, reach: Array, fineness: int = 0) -> Arrays:
    """The box, the cuts and the fits, for regions that go no further than `reach` each way.

    Each step of `fineness` allows two more degrees and twice the cells, for a far smaller error.
    """
    family, n = plant._family, plant.n
    if needs_extent(plant):
        return Arrays(extent=_extent(plant, reach))
    if not family.atoms:
        return Arrays()
    low, high = np.maximum(plant.x_min, -reach[n:]), np.minimum(plant.x_max, reach[:n])
    arrays = Arrays(box=np.c_[low, high])
    used = np.any([vertex.step.floats for vertex in family.vertices], axis=(0, 1, 2))
    exponents = family.vertices[0].step.exponents[used]

    @cache
    def fit(a: int, box: Box) -> tuple[Array, float, float]:
        beside = int(exponents[exponents[:, n + a] > 0, :n].sum(axis=1).max(initial=0))
        return minimax_fit(
            family.atoms[a], family.x_eq, box, max(2, _DEGREE - beside) + 2 * fineness
        )

    def own_cells() -> dict[str, tuple[int, Box]]:
        return {
            fit_key(family, a, place): (
                a,
                tuple(s if j in arguments(atom) else (0.0, 0.0) for j, s in enumerate(box)),
            )
            for place, box in cells(family, arrays)
            for a, atom in enumerate(family.atoms)
        }

    # How far a unit of each atom can move a state, as a share of what a step does anyway.
    # The box may cut the region's reach in some states, and the others then shrink with them.
    sizes = np.maximum(reach[:n], reach[n:])
    sizes = sizes * (np.maximum(high, -low) / sizes).min()
    scaled = Scaled(plant, np.diag(sizes))
    table = np.max([np.abs(vertex.step.floats[..., used]) for vertex in family.vertices], axis=0)
    table = table * np.append(1, scaled.input_unit)[:, None, None] / sizes[:, None] / scaled.rate
    table = table * np.prod(sizes ** exponents[:, :n], axis=1)
    effects = table.max(axis=(0, 1)) @ exponents[:, n:]

    def miss(cell: tuple[int, Box]) -> float:
        (_, error, size), radius = fit(*cell), (np.abs(cell[1]).max(axis=1) / sizes).max() or 1.0
        return max(error * effects[cell[0]] / radius / _TOLERANCE, error / size / _COARSEST)

    while miss(worst := max(own_cells().values(), key=miss)) > 30.0**-fineness:
        box = worst[1]
        j = int(np.argmax(np.ptp(box, axis=1) / (high - low)))
        cuts = {k: len(arrays.take(f"cuts[{k}]", None)) + 1 + (k == j) for k in range(n)}
        if prod(cuts.values()) * len(family.vertices) > max(
            _MOST_PIECES[n < 3] << fineness, 3 * len(family.vertices)
        ):
            break
        # The origin stays inside a cell, where the remainder can vanish with the state.
        cut = max(box[j], key=abs) / 2 if box[j][0] < 0 < box[j][1] else sum(box[j]) / 2
        arrays[f"cuts[{j}]"] = np.sort(np.append(arrays.take(f"cuts[{j}]", None), cut))
    for key, (a, box) in own_cells().items():
        rows, error, size = fit(a, box)
        atom, terms = family.atoms[a], (*map(tuple, rows.tolist()),)
        radii = max(_SAFETY * error, _LEAST_RADIUS * size / 3**fineness) * 2.0 ** np.arange(12)
        if len(arguments(atom)) > 1:
            radii *= max(_SAFETY_OF_SEVERAL * error, _LEAST_OF_SEVERAL * size) / radii[0]
        radius = next(
            (r for r in radii.tolist() if encloses(atom, (*family.x_eq.tolist(),), box, terms, r)),
            None,
        )
        if radius is None:
            term = show(atom.expression, plant.state_names)[:120]
            raise InfeasibleError(f"The term {term} could not be enclosed. Narrow the state box.")
        arrays[key], arrays[f"{key} radius"] = rows, np.array([radius])
    return arrays


def needs_extent(plant: Any) -> bool:
    """Whether a proof with no cells must leave room for the paths between samples."""
    return bool(
        plant._is_bilinear and plant._is_sampled and np.isfinite([plant.x_min, plant.x_max]).any()
    )


def _extent(plant: Any, reach: Array) -> Array:
    """A box whose paths keep the limits. A state with none goes as far as `reach`."""
    limits, sides = np.array([plant.x_min, plant.x_max]), reach.reshape(2, -1)[::-1] * [[-1], [1]]
    limits, box = (
        limits[:, : plant._own],
        np.where(np.isinf(limits), sides, limits)[:, : plant._own],
    )
    for share in 0.5 ** np.arange(20):
        room = (
            np.abs(limits)
            - _PATH_SAFETY * path_room(plant, Interval(*box * share))
            - 1e-9 * np.abs(box)
        )
        if (room > np.abs(box) * share / 2).all():
            break
    else:
        room = np.abs(box) * share
    return np.sign(box) * np.minimum(np.abs(box) * share, room)


def minimax_fit(atom: Any, x_eq: Array, box: Box, degree: int) -> tuple[Array, float, float]:
    """A nearly minimax polynomial by Lawson's reweighting, its error, and the function's size."""
    states, units, ends = arguments(atom), widths(atom, box), np.array(box)
    count = max(4, int(_SAMPLES ** (1 / max(len(states), 1)))) // 2 * 2
    nodes = (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2
    x = np.zeros((count ** len(states), len(box)))
    x[:, states] = (
        ends[states, 0]
        + np.array([*product(nodes, repeat=len(states))]) * np.ptp(ends, axis=1)[states]
    )
    growth = np.ones(len(x)) if units is None else np.linalg.norm(x[:, states] / units, axis=1)
    x, growth = x[growth > 1e-6], growth[growth > 1e-6]
    exponents = monomials(len(box), int(units is not None), degree)
    exponents = exponents[exponents.sum(axis=1) == exponents[:, states].sum(axis=1)]
    values = (atom.value(x.T, x_eq, np.float64) + 0 * growth) / growth
    terms = evaluate_monomials(exponents, x) / growth[:, None]
    sizes, weights = np.abs(terms).max(axis=0), np.ones(len(x))
    for _ in range(_REWEIGHTINGS):
        root = np.sqrt(weights)
        coefficients = np.linalg.lstsq(terms / sizes * root[:, None], values * root)[0] / sizes
        errors = np.abs(terms @ coefficients - values)
        weights = weights * (errors + 1e-300) / (errors.max() + 1e-300) + 1e-12
    return (
        np.c_[exponents, coefficients],
        float(errors.max()),
        float(np.abs(values).max()) or 1e-300,
    )
