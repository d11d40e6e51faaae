"""Every model that could have made a measured record, and the check of that from its samples.

A model is x⁺ = x_eq + Θ·φ(x, u), where φ holds the terms less their values at the operating point.
If that point is `rough`, φ ends with a 1. Each row of Θ is centre + δ·basis for some δ, and the
samples show that |δ| ≤ radii. docs/mathematics.md gives the argument.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import product, rational_array, rational_matrix
from ..cells.intervals import Interval
from ..model import Model
from .affine import InputAffine, Perturbation
from .equations import Atom, canonical_names, tables
from .expression import evaluate, parse

# The terms of one equation, and the coefficients of all. They keep the check of any file short.
MAX_TERMS, MAX_COEFFICIENTS = 64, 800
# Up to this many coefficients, each is an error of its own. Past it, those of a term share one.
# A saved proof has a multiplier for each error, so this number is part of the file format.
_MOST_APART = 40


class Evidence(NamedTuple):
    """The samples that matter, as rows of (x, u, x⁺) in the original units, and their weights.

    The sum of weights[i, side, j] times the samples picks[i, side, j] bounds δ[i, j]: from above
    for side 0, and from below for side 1. Any weights give a true bound.
    """

    samples: Array
    picks: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class DataEnclosure:
    """The models with these `terms` under which no x⁺ of a record is off by more than `noise`,
    for some true states within `state_noise` of the measured ones.

    With no `evidence` it is only a set of models, and says nothing of a record.
    """

    terms: tuple[str, ...]
    noise: Array
    state_noise: Array
    rough: bool
    centre: Array
    basis: Array
    radii: Array
    evidence: Evidence | None


def errors_of(
    data: DataEnclosure, plant: Model, step: InputAffine, atoms: tuple[Atom, ...]
) -> list[Perturbation]:
    """How far the enclosed models are from the plant's own `step`, apart from their constant."""
    own, count, terms = plant._own, len(data.terms), _terms_on(data, plant, step, atoms)
    table = _mixed(data.centre[:, :count], terms)
    if (table != rational_array(step.table[:, :own])).any():
        raise VerificationError("The plant is not the model at the centre of its data's enclosure.")
    table, axes, radii = _mixed(data.basis, terms), np.eye(plant.n, own), data.radii[:, :count]
    groups = np.arange(own)[:, None]
    if radii.size > _MOST_APART:
        # A box lies in the ellipsoid whose axes are √n times its own.
        groups, radii = groups.T, _above(radii * _above(np.sqrt(own)))
    return [
        Perturbation(
            InputAffine(step.exponents, table[:, [j]]),
            axes[:, rows] * radii[rows, j],
            np.ones(len(rows)),
        )
        for j in range(count)
        for rows in groups
    ]


def pushes_of(data: DataEnclosure, plant: Model) -> Array:
    """The columns of a disturbance that covers the constant of each enclosed model."""
    axes = np.eye(plant.n, plant._own)
    if not data.rough:
        return axes[:, :0]
    return axes * _above(np.abs(data.centre[:, -1]) + data.radii[:, -1])


def confirm(data: DataEnclosure, plant: Model) -> None:
    """Prove that the enclosure holds every model that could have made its samples.

    Let t be the largest |δⱼ| / radiiⱼ in a row. By `bounds_of`, t·radiiⱼ ≤ a + t·C·radii for that
    j, which for t > 1 contradicts max(a, 0) + C·radii < radiiⱼ.
    """
    if rational_matrix(data.basis).det() == 0 or (data.radii <= 0).any():
        raise VerificationError("The data's enclosure has a singular basis, or an empty side.")
    if min(data.noise.min(), data.state_noise.min()) < 0:
        raise VerificationError("The bound on the data's noise is negative.")
    point = np.r_[plant.x_eq[: plant._own], plant.u_eq]
    for name, radii, (a, C) in zip(
        plant.state_names, rational_array(data.radii), bounds_of(data, point)
    ):
        if not (np.maximum(a, 0) + C @ radii < radii).all():
            raise VerificationError(
                f"The samples do not confirm the enclosure of the equation of {name}."
            )


def bounds_of(data: DataEnclosure, point: Array) -> list[tuple[Array, Array]]:
    """For each row of Θ, rationals a and C ≥ 0 with ±δⱼ ≤ a[side, j] + C[side, j]·|δ|.

    A sample says |residual − z·δ| ≤ noise + blur·|Θ's row|, where z = basis·φ and the true φ is
    within `blur` of the one used. The weights sum the z to nearly ±eⱼ, and C takes the rest.
    """
    if data.evidence is None:
        raise VerificationError("The data's enclosure has no samples to confirm it.")
    (samples, picks, weights), (own, size) = data.evidence, data.centre.shape
    phi, blur = map(rational_array, _features(data, samples[:, :-own], point))
    basis, centre = np.eye(size), rational_array(data.centre)
    basis[: len(data.basis), : len(data.basis)] = data.basis
    basis = rational_array(basis)
    z, growth = product(phi, basis.T), product(blur, abs(basis).T)
    residuals = rational_array(samples[:, -own:]) - rational_array(point[:own])
    residuals = residuals - product(phi, centre.T)
    noise = rational_array(data.noise) + rational_array(data.state_noise)
    noise = noise + product(blur, abs(centre).T)
    targets, found = np.kron([[1], [-1]], np.eye(size, dtype=int)), []
    for i in range(own):
        used, places = np.unique(picks[i], return_inverse=True)
        floats = np.zeros((2 * size, len(used)))
        np.add.at(
            floats,
            (np.arange(2 * size)[:, None], places.reshape(2 * size, -1)),
            weights[i].reshape(2 * size, -1),
        )
        if not np.isfinite(floats).all():
            raise VerificationError("The weights of the data's samples overflow.")
        signed = product(rational_array(floats), np.c_[residuals[used, i], z[used]])
        spread = product(rational_array(abs(floats)), np.c_[noise[used, i], growth[used]])
        a, C = signed[:, 0] + spread[:, 0], abs(signed[:, 1:] - targets) + spread[:, 1:]
        found.append((a.reshape(2, size), C.reshape(2, size, size)))
    return found


def term_ranges(
    terms: Sequence[str], rows: Array, point: Array, state_noise: Array, number: Any = Interval
) -> Iterator[Interval]:
    """Each entry of φ at rows of (x, u), over all the true states that the noise allows."""
    own = len(state_noise)
    names = canonical_names(own, len(point) - own)
    near = [*map(number.about, rows.T[:own], state_noise), *map(number, rows.T[own:])]
    for tree in (parse(text, names) for text in terms):
        with np.errstate(all="ignore"):
            value = evaluate(tree, near, number) - evaluate(tree, [*map(number, point)], number)
        yield value + np.zeros(len(rows))


def term_tables(terms: Sequence[str], plant: Any) -> tuple[InputAffine, tuple[Atom, ...]]:
    """φ in deviations from a plant's operating point, with a row for each term."""
    own, texts = plant._own, [*terms, *["0"] * (-len(terms) % plant._own)]
    same = ("n", "m", "state_names", "input_names", "x_eq", "u_eq", "_memory")
    shared = {key: getattr(plant, key) for key in same} | {"continuous_time": False}
    parts, atoms = tables(
        [SimpleNamespace(equations=texts[k : k + own], **shared) for k in range(0, len(terms), own)]
    )
    table = np.concatenate([part.table[:, :own] for part in parts], axis=1)
    return InputAffine(parts[0].exponents, table[:, : len(terms)]), atoms


def _terms_on(
    data: DataEnclosure, plant: Model, step: InputAffine, atoms: tuple[Atom, ...]
) -> Array:
    """The table of φ on the monomials of the plant's step."""

    def keys(exponents: Array, atoms: tuple[Atom, ...]) -> list[Any]:
        variables = [*range(plant.n), *atoms]
        return [
            frozenset((v, k) for v, k in zip(variables, row) if k) for row in exponents.tolist()
        ]

    terms, own_atoms = term_tables(data.terms, plant)
    places = {key: k for k, key in enumerate(keys(step.exponents, atoms))}
    table = rational_array(np.zeros((*terms.table.shape[:2], len(places))))
    for k, key in enumerate(keys(terms.exponents, own_atoms)):
        if key not in places:
            raise VerificationError("The data has a term that the plant's equations lack.")
        table[:, :, places[key]] = terms.table[:, :, k]
    return table


def _mixed(weights: Array, table: Array) -> Array:
    """A table whose rows are these sums of another's."""
    return np.array([product(rational_array(weights), part) for part in table])


def _features(data: DataEnclosure, rows: Array, point: Array) -> tuple[Array, Array]:
    """φ at rows of (x, u) in floats, and how far from that it can be at the true states."""
    ranges = [*term_ranges(data.terms, rows, point, data.state_noise)]
    ranges += [Interval(np.ones(len(rows)))] * data.rough
    phi = Interval.joined([each[:, None] for each in ranges])
    if not np.isfinite([phi.mid, phi.radius]).all():
        raise VerificationError("A term is not finite at one of the data's samples, or near it.")
    # The least blur keeps the rationals short.
    return phi.mid, np.maximum(phi.radius, 2.0**-60 * phi.size.max(axis=0))


def _above(floats: Any) -> Array:
    """No less than the exact result of the one operation that was rounded to these floats."""
    return np.nextafter(floats, np.inf)
