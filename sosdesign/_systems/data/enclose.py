"""The search for a record's enclosure: two linear programs for each coefficient.

It only proposes. Their dual weights are the evidence that the exact check reads.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, frozen
from ..._base.errors import InputError, VerificationError
from ..._base.exact import as_floats
from ..._proof.dynamics.data import DataEnclosure, Evidence, bounds_of
from .excitation import drowned
from .fit import Regression
from .polytope import TOLERANCE, widest_rows

# The radii are this share above what their evidence gives, since the check is strict.
_MARGIN = 1e-6
# The radii that the evidence confirms are a fixed point, which this many steps must reach.
_MOST_STEPS = 2000
# A record is short up to this many samples for each term.
_SHORT = 10


class Box(NamedTuple):
    """The fields of an enclosure and of its evidence, with picks among all the samples."""

    basis: Array
    centre: Array
    radii: Array
    picks: Array
    weights: Array

    @property
    def log_volume(self) -> float:
        return float(np.log(self.radii).sum() + len(self.radii) * np.linalg.slogdet(self.basis)[1])


def enclose(regression: Regression) -> DataEnclosure:
    """A small box around the polytope of each state's coefficients."""
    terms, count = regression.terms, len(regression.terms.texts)
    boxes = (_box(regression, normals) for normals in _normals(regression))
    basis, centre, radii, picks, weights = min(boxes, key=lambda box: box.log_volume)
    # A coefficient of exactly zero would take its term out of the plant's table.
    centre = np.where(centre == 0, _MARGIN * radii @ np.abs(basis), centre)
    picks = np.where(weights == 0, picks[..., :1], picks)
    kept, places = np.unique(picks, return_inverse=True)
    samples = np.c_[regression.rows[kept], regression.samples.x_next[kept]]
    data = DataEnclosure(
        terms.texts,
        frozen(regression.noise),
        frozen(regression.state_noise),
        regression.rough,
        frozen(centre),
        frozen(basis[:count, :count]),
        radii,
        Evidence(*map(frozen, (samples, places.reshape(picks.shape), weights))),
    )
    try:
        bounds = bounds_of(data, terms.point)
    except VerificationError as error:
        raise InputError(str(error)) from None
    confirmed = [
        _confirmed(as_floats(a), as_floats(C), least) for (a, C), least in zip(bounds, radii)
    ]
    if any(each is None for each in confirmed):
        raise drowned(terms, regression.phi, regression.blur, regression.rough)
    return replace(data, radii=frozen(confirmed))


def _normals(regression: Regression) -> Iterator[Array]:
    """The directions that a box's sides may face, as rows in the whitened basis.

    The polytope of a long record is round, and that basis itself suits it. That of a short one is
    nearly the box whose sides are its most telling samples. Those mix all the terms, which costs a
    proof nothing only if they are linear.
    """
    z, terms, count = regression.z, regression.terms, len(regression.terms.texts)
    yield np.eye(z.shape[1])
    if terms.entries and not any(map(all, terms.entries)) and len(z) <= _SHORT * count:
        z = z[:, :count] - z[:, :count].mean(axis=0) * regression.rough
        normals = np.eye(count + regression.rough)
        normals[:count, :count] = z[widest_rows(z)]
        yield normals


def _box(regression: Regression, normals: Array) -> Box:
    fit, size, rows = regression.fit, len(normals), []
    basis = np.linalg.solve(normals.T, regression.basis)
    for i, start in enumerate(fit.coefficients):
        # A polytope that is one point, as under the least noise, is given an inside.
        bound = fit.bounds[:, i] * max(fit.shares[i], 1.0) * (1 + 3 * TOLERANCE)
        polytope = regression.polytope(i, start, bound)
        ends, *evidence = map(np.array, zip(*map(polytope.extreme, np.vstack([normals, -normals]))))
        high, low = ends[:size], -ends[size:]
        radii = np.maximum((high - low) / 2, TOLERANCE * polytope.unit)
        picks, weights = (each.reshape(2, size, size) for each in evidence)
        rows.append((start + (high + low) / 2 @ basis, radii, picks, weights))
    return Box(basis, *map(np.array, zip(*rows)))


def _confirmed(a: Array, C: Array, least: Array) -> Array | None:
    """The smallest radii from `least` on that pass the check, if any do."""
    radii = least
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            needed = (np.maximum(a, 0) + C @ radii).max(axis=0)
            if not np.isfinite(needed).all():
                break
            if (needed * (1 + _MARGIN / 2) < radii).all():
                return radii
            radii = np.maximum(radii, needed * (1 + _MARGIN))
    return None
