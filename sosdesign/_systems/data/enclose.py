"""The search for a record's enclosure: two linear programs for each coefficient.

It only proposes. Their dual weights are the evidence that the exact check reads.
"""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, frozen
from ..._base.errors import InputError, VerificationError
from ..._base.exact import as_floats
from ..._proof.dynamics.data import DataEnclosure, Evidence, bounds_of
from .excitation import drowned
from .fit import Regression
from .polytope import TOLERANCE

# The radii are this share above what their evidence gives, since the check is strict.
_MARGIN = 1e-6
# The radii that the evidence confirms are a fixed point, which this many steps must reach.
_MOST_STEPS = 2000


def enclose(regression: Regression) -> DataEnclosure:
    """The box, in the whitened basis, around the polytope of each state's coefficients."""
    terms, count = regression.terms, len(regression.terms.texts)
    centre, radii, picks, weights = map(
        np.array, zip(*(_box(regression, i) for i in range(terms.n)))
    )
    # A coefficient of exactly zero would take its term out of the plant's table.
    centre = np.where(centre == 0, _MARGIN * radii @ np.abs(regression.basis), centre)
    picks = np.where(weights == 0, picks[..., :1], picks)
    kept, places = np.unique(picks, return_inverse=True)
    samples = np.c_[regression.rows[kept], regression.samples.x_next[kept]]
    data = DataEnclosure(
        terms.texts,
        frozen(regression.noise),
        frozen(regression.state_noise),
        regression.rough,
        frozen(centre),
        frozen(regression.basis[:count, :count]),
        radii,
        Evidence(*map(frozen, (samples, places.reshape(picks.shape), weights))),
    )
    try:
        bounds = bounds_of(data, terms.point)
    except VerificationError as error:
        raise InputError(str(error)) from None
    confirmed = [_confirmed(*map(as_floats, each), least) for each, least in zip(bounds, radii)]
    if any(each is None for each in confirmed):
        raise drowned(terms, regression.phi, regression.blur, regression.rough)
    return replace(data, radii=frozen(confirmed))


def _box(regression: Regression, i: int) -> tuple[Array, Array, Array, Array]:
    """For state i: the centre and the radii, and the samples and weights that bound each side."""
    fit, basis = regression.fit, regression.basis
    start, size = fit.coefficients[i], len(basis)
    # A polytope that is one point, as under the least noise, is given an inside.
    bound = fit.bounds[:, i] * max(fit.shares[i], 1.0) * (1 + 3 * TOLERANCE)
    polytope = regression.polytope(i, start, bound)
    ends, picks, weights = map(
        np.array, zip(*map(polytope.extreme, np.vstack([np.eye(size), -np.eye(size)])))
    )
    high, low = ends[:size], -ends[size:]
    radii = np.maximum((high - low) / 2, TOLERANCE * polytope.unit)
    shape = 2, size, size
    return start + (high + low) / 2 @ basis, radii, picks.reshape(shape), weights.reshape(shape)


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
