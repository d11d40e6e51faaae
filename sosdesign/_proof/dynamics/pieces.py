"""A family of plants as a list of polynomial ones, each of which needs a decrease condition.

There is a piece for each vertex, each corner of a disturbance, and each cell of states on which the
atoms have their own polynomials. The certificate chooses how, and any choice is sound.
"""

from collections.abc import Iterator
from itertools import pairwise, product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import as_floats, rational, rational_array
from ..._poly import exact_polynomial, exact_variables
from ..certificate import Arrays
from .affine import InputAffine, Perturbation, interval_perturbations
from .enclosure import Box, arguments, encloses, widths
from .expression import size_of
from .family import Family

# A disturbance is taken corner by corner, which loses nothing, up to this many pieces.
MOST_CORNERS = 8
MOST_PIECES = 256
# The atoms, and the numbers, variables and operations in one. Each box costs the latter's square.
_MOST_ATOMS, _LARGEST_ATOM = 8, 200


class Piece(NamedTuple):
    """x⁺ = step + the perturbations, on the states where each row of `cell` is nonnegative."""

    step: InputAffine
    perturbations: list[Perturbation]
    cell: InputAffine | None
    holds_origin: bool


def obstacle(family: Family) -> str:
    """Why a family cannot be written as pieces, if it cannot."""
    if not family.is_whole:
        return "it is sampled, or a ranged parameter stands inside a function"
    if not family.is_affine:
        return "an input enters nonlinearly"
    if len(family.atoms) > _MOST_ATOMS:
        return f"it is past the limit of {_MOST_ATOMS} non-polynomial terms"
    if any(size_of(atom.expression) > _LARGEST_ATOM for atom in family.atoms):
        return f"a non-polynomial term is past the limit of {_LARGEST_ATOM} symbols"
    return ""


def pieces(family: Family, sizes: Array, arrays: Arrays) -> Iterator[Piece]:
    """Every piece. `sizes` are typical sizes of the entries of V's gradient."""
    if cause := obstacle(family):
        raise VerificationError(f"Only cells can prove this plant: {cause}.")
    count = family.disturbance.shape[1]
    corners = len(family.vertices) << count <= MOST_CORNERS
    signs = np.array([*product((-1, 1), repeat=count * corners)], int)
    pushes = signs @ rational_array(family.disturbance.T[: count * corners])
    for vertex in family.vertices:
        errors = family.errors + ([] if corners else family.pushes())
        if (cover := vertex.cover) is not None:
            errors = errors + interval_perturbations(cover, sizes, "entrywise" in arrays)
        for push in pushes:
            step = vertex.step
            if count:
                step = InputAffine(step.exponents, rational_array(step.table))
                step.table[0, :, 0] += push
            if family.atoms:
                yield from _on_cells(family, step, errors, arrays)
            else:
                yield Piece(step, errors, None, True)


def cells(family: Family, arrays: Arrays) -> Iterator[tuple[tuple[int, ...], Box]]:
    """The cells that cover the certificate's box, each with its place along every state."""
    box = arrays.take("box", len(family.x_eq), 2)
    edges = [
        [low, *arrays.take(f"cuts[{j}]", None).tolist(), high]
        for j, (low, high) in enumerate(box.tolist())
    ]
    if any(np.diff(each).min() <= 0 for each in edges):
        raise VerificationError("The cuts between cells must rise, within the certificate's box.")
    if prod(len(each) - 1 for each in edges) * len(family.vertices) > MOST_PIECES:
        raise VerificationError(f"The certificate is past the limit of {MOST_PIECES} cells.")
    for chosen in product(*(enumerate(pairwise(each)) for each in edges)):
        yield tuple(k for k, _ in chosen), tuple(span for _, span in chosen)


def fit_key(family: Family, a: int, place: tuple[int, ...]) -> str:
    """The name of atom a's polynomial on a cell."""
    return f"atom[{a}]{[place[j] for j in arguments(family.atoms[a])]}"


def _on_cells(
    family: Family, step: InputAffine, errors: list[Perturbation], arrays: Arrays
) -> Iterator[Piece]:
    n, outer = len(family.x_eq), arrays.take("box", len(family.x_eq), 2)
    x, zero = exact_variables(n), exact_variables(n)[0] * 0
    for place, box in cells(family, arrays):
        fits, remainders = [], []
        for a, atom in enumerate(family.atoms):
            key = fit_key(family, a, place)
            fit, radius = arrays.polynomial(key, n), arrays.take(f"{key} radius", 1).item()
            own = tuple(span if j in arguments(atom) else (0.0, 0.0) for j, span in enumerate(box))
            if not encloses(
                atom, (*family.x_eq.tolist(),), own, (*map(tuple, fit.tolist()),), radius
            ):
                raise VerificationError(f"The polynomial {key} does not enclose its function.")
            fits.append(exact_polynomial(fit[:, :-1].astype(int), fit[:, -1].tolist()))
            units = widths(atom, box)
            growth = [x[j] / rational(unit) for j, unit in zip(arguments(atom), units or ())]
            remainders.append([each * rational(radius) for each in growth or [zero + 1]])
        main, loose = _substituted(step, fits, remainders)
        found = [Perturbation(terms, column[:, None], np.ones(1)) for terms, column in loose]
        for error in errors:
            main_terms, loose = _substituted(error.terms, fits, remainders)
            found.append(error._replace(terms=main_terms))
            for terms, column in loose:
                found.append(
                    error._replace(
                        terms=terms, weights=rational_array(error.weights) * (column @ column)
                    )
                )
        # The region lies in the box, so the outermost cells need no outer side.
        sides = [
            [x[j] - rational(low)] * bool(low > outer[j, 0])
            + [rational(high) - x[j]] * bool(high < outer[j, 1])
            for j, (low, high) in enumerate((float(a), float(b)) for a, b in box)
        ]
        walls = [prod(each[1:], start=each[0]) for each in sides if each]
        cell = InputAffine.of([walls], n) if walls else None
        yield Piece(main, found, cell, all(low <= 0 <= high for low, high in box))


def _substituted(
    function: InputAffine, fits: list[Any], remainders: list[list[Any]]
) -> tuple[InputAffine, list[tuple[InputAffine, Array]]]:
    """The function with each atom's polynomial in its place, and what that leaves out.

    Each part that is left out is its column times a number of at most the length of its terms.
    """
    n = fits[0].context().nvars()
    x, loose = exact_variables(n), []
    main = InputAffine.of(
        [[p.compose(*x, *fits) for p in row] for row in function.polynomials()], n
    )
    for i, k in np.argwhere((function.table != 0).any(axis=1)).tolist():
        for a in np.flatnonzero(function.exponents[k, n:]).tolist():
            monomial = exact_polynomial(function.exponents[[k], :n], [1])
            rows = [
                [monomial * r * int(j == i) for r in remainders[a]]
                for j in range(len(function.table))
            ]
            loose.append((InputAffine.of(rows, n), rational_array(function.table[i, :, k])))
    return main, loose


def gradient_sizes(P: Array) -> Array:
    """Typical sizes of the entries of V's gradient, up to a factor. Any positive ones would do."""
    return np.sqrt(np.clip(as_floats(np.diag(P)), 1e-300, 1e300))
