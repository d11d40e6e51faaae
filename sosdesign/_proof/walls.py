"""The half-spaces that must hold a region."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._base.arrays import Array
from .._base.errors import VerificationError
from .._base.exact import exact_inverse, rational, rational_array
from .._poly import monomials
from .certificate import Arrays
from .dynamics.affine import InputAffine
from .dynamics.enclosure import arguments
from .lyapunov import Lyapunov
from .model import Model
from .requirements import Requirement, StateLimits


def box_of(plant: Model, requirements: Iterable[Requirement], arrays: Arrays) -> Array:
    """The least and the most of each state: its limits, and the certificate's own boxes."""
    low, high = np.full(plant.n, -np.inf), np.full(plant.n, np.inf)
    for limits in (each for each in requirements if isinstance(each, StateLimits)):
        low, high = np.maximum(low, limits.low), np.minimum(high, limits.high)
    if "box" in arrays:
        box, used = arrays.take("box", plant.n, 2), [*map(arguments, plant._family.atoms)]
        for j in {j for each in used for j in each}:
            low[j], high[j] = max(low[j], box[j, 0]), min(high[j], box[j, 1])
    if "extent" in arrays:
        own, (least, most) = slice(plant._own), arrays.take("extent", 2, plant._own)
        low[own], high[own] = np.maximum(low[own], least), np.minimum(high[own], most)
    return np.array([low, high])


def walls_of(box: Array, arrays: Arrays, q: Array | None = None) -> InputAffine | None:
    """b − a'x for each side of a box, and for any bound on 1 + q'x."""
    (low, high), n = box, box.shape[1]
    rows = np.vstack([np.c_[high, -np.eye(n)], np.c_[-low, np.eye(n)]])
    rows = rows[rows[:, 0] != np.inf]
    if q is not None:
        rows = np.vstack([rows, np.append(arrays.take("depth", 1), -q)])
    return InputAffine(monomials(n, 0, 1), rows[None]) if len(rows) else None


def check_ellipsoid(V: Lyapunov, level: float, walls: InputAffine, names: Sequence[str]) -> None:
    """With c = γ·P⁻¹q / 2 the region is (x − c)'P(x − c) ≤ γ + c'Pc."""
    V, gamma = V.exact(), rational(level)
    inverse = exact_inverse(V.P)
    centre = V.P[0] * 0 if V.q is None else inverse @ V.q * gamma / 2
    level = gamma + centre @ (V.P @ centre)
    for row, floats in zip(rational_array(walls.table[0]), walls.floats[0]):
        used = np.flatnonzero(floats[1:])
        a, room = row[1:][used], row[0] + row[1:] @ centre
        if room < 0 or level * (a @ inverse[np.ix_(used, used)] @ a) > room**2:
            where = ", ".join(names[j] for j in used.tolist())
            raise VerificationError(f"The region leaves the state box, in {where}.")
