"""How large a design may be. The limits keep the exact check of any file short."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._poly import count_monomials

if TYPE_CHECKING:
    from .check import Proof

MAX_STATES, MAX_SOS_STATES, MAX_INPUTS = 100, 30, 30
# The rows of one Gram matrix, and the entries of all. A linear design for 30 states has 525 rows.
MAX_GRAM_SIDE = 540
MAX_GRAM_ENTRIES = 400_000
# The monomials of a controller's degree and below. Ten states at degree 4 have 1,001.
MAX_MONOMIALS = 1200
# The regions of a history, the notes, and the letters of each. Then a certificate's squares.
MAX_ENTRIES, MAX_SQUARES = 2000, 10_000
# Operations on 64-bit words in the exact check, as `check_work` counts them.
_MOST_WORK = 8e8
_MOST_MULTIPLIED_TERMS = 1_000_000
# The numbers in a certificate's further arrays, and the side of a linear design's matrix.
_MOST_NUMBERS, _LARGEST_INEQUALITY = 500_000, 640
_MOST_INEQUALITY_WORK = 2e10
# The nodes of a tree of cells, and the cells times the vertices times the size of the plant.
MAX_CELLS, _MOST_CELL_WORK = 20_000, 5e7


def check_plant(plant: Any) -> None:
    """Refuse a plant with too many states or inputs."""
    for count, noun, limit in ((plant.n, "states", MAX_STATES), (plant.m, "inputs", MAX_INPUTS)):
        if count > limit:
            raise InputError(f"The plant has {count} {noun}, and the limit is {limit}.")


def check_work(proof: "Proof") -> None:
    """Refuse a proof whose check would take too long, from its sizes alone.

    Exact numbers grow with the spread of the floats' exponents, so that counts as well.
    """
    claim, certificate = proof.claim, proof.certificate
    plant, controller, V, arrays = claim.plant, claim.law, claim.V, certificate.arrays
    n, m, family = plant.n, plant.m, plant._family
    if sum(array.size for array in arrays.values()) > _MOST_NUMBERS:
        raise InputError(f"The certificate is past the limit of {_MOST_NUMBERS:,} numbers.")
    if certificate.has_cells or claim.loop.is_wired:
        symbols = sum(map(len, getattr(plant, "equations", ()))) + (len(V.P) + m) ** 3
        for prefix in (key.removesuffix("cuts") for key in arrays if key.endswith("cuts")):
            cells, vertices, _ = arrays.take(prefix + "multipliers", None, None, None).shape
            vertices = max(vertices, len(family.vertices) * (not plant.wiring._moves))
            if (
                len(arrays.take(prefix + "cuts", None, 2)) > MAX_CELLS
                or cells * vertices * symbols > _MOST_CELL_WORK
            ):
                raise InputError(
                    "The certificate is past the limit on the work of checking its cells."
                )
        return
    degree = controller.degree
    model = [v.step.floats for v in family.vertices] + [family.disturbance]
    others = [a for a in (V.q, V.coefficients, *arrays.values()) if a is not None]
    if not certificate.squares:
        count = sum(key.startswith("spread") for key in arrays)
        side = (
            2 * n
            + m
            + 1
            + max((a.size for k, a in arrays.items() if k.startswith("err")), default=0)
        )
        side += (n + m) * (bool(family.errors) + (claim.cost is not None))
        words = (4 * _bits([certificate.scaling]) + 2 * _bits([V.P, *model]) + _bits(others)) / 64
        if (
            side > _LARGEST_INEQUALITY
            or count * (side**3 + m * n**3) * words**1.5 > _MOST_INEQUALITY_WORK
        ):
            raise InputError("The design is past the limit on the work of the exact check.")
        return
    if n > MAX_SOS_STATES:
        raise InputError(
            f"A certificate with squares is past the limit of {MAX_SOS_STATES} states."
        )
    groups = list(certificate.squares.values())
    entries = sum(square.gram.size for group in groups for square in group)
    if entries > MAX_GRAM_ENTRIES:
        raise InputError(f"The Gram matrices are past the limit of {MAX_GRAM_ENTRIES:,} entries.")
    terms = count_monomials(n, 0, degree)
    if max(terms, len(controller.exponents)) > MAX_MONOMIALS:
        raise InputError(f"The controller is past the limit of {MAX_MONOMIALS} monomials.")
    below = int(controller.exponents[controller.denominator != 0].sum(axis=1).max(initial=0))
    half = max((below + 1) // 2, degree // 2)
    if half and n * count_monomials(n, 0, half) > MAX_GRAM_SIDE:
        raise InputError(f"A law of degree {degree} in {n} states is past the limit on Gram rows.")
    multiplied = sum(square.gram.size for group in groups for square in group[1:]) * n**2 // 4
    if multiplied > _MOST_MULTIPLIED_TERMS:
        raise InputError("The multipliers are past the limit on the work of the exact check.")
    operations = (
        6 * n**3 * count_monomials(n, 0, below)
        + 3 * n**2 * count_monomials(n, 0, degree + 1)
        + (m + 1) * terms * (terms + n**2 + 100)
        + multiplied
        + 60 * entries
    )
    # Each condition that the check reaches has its squares, and the richer ones have more terms.
    fits = max(
        (a[:, :-1].sum(1).max(initial=0) for k, a in arrays.items() if "atom" in k and a.ndim == 2),
        default=0,
    )
    top = (
        degree
        + family.vertices[0].step.degree
        + int(min(abs(fits), 12))
        + V.degree
        - 1
        + (V.q is not None)
    )
    if top > degree + 2 or len(groups) > 2 * m + 1:
        slack = count_monomials(n, 0, V.degree)
        operations += (
            sum(k.startswith("decrease") for k in certificate.squares)
            * slack
            * count_monomials(n, 0, top)
            // 8
        )
        operations += 60 * sum(array.size for array in arrays.values())
    bits = (
        (degree + 2) * _bits([certificate.scaling])
        + 2 * _bits(model)
        + 2 * _bits([np.array([1.0, certificate.shift, certificate.step, claim.decay])])
        + _bits([controller.numerators, controller.denominator])
        + _bits([V.P])
        + _bits(others)
        + _bits(square.gram for group in groups for square in group)
    )
    if operations * (bits / 64) * max(1, bits / 4000) > _MOST_WORK:
        raise InputError(
            "The design is past the limit on the work of the exact check: it is too large for "
            "numbers that differ so widely in size."
        )


def _bits(arrays: Iterable[Array]) -> int:
    """The bits of these floats over a common denominator."""
    exponents = np.concatenate([np.zeros(0), *(np.frexp(a[a != 0])[1] for a in arrays)])
    return 53 + int(np.ptp(exponents)) if exponents.size else 0
