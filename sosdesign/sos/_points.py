"""Rational points near a point of floats."""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq

from .._base.arrays import Array
from .._base.exact import rational
from .._gram.frame import Frame
from .._gram.scaling import simplest
from .._poly.sparse import value_at
from .._proof.sos.identity import Nonnegativity

# How far a point may move, in the frame's units, to become a short fraction.
_SNAPS = (0.03, 1e-3, 1e-5, 1e-8)


def in_set(claim: Nonnegativity, x: Sequence[fmpq] | Array) -> bool:
    """Whether a rational point satisfies every constraint exactly."""
    return all(value_at(g, x) >= 0 for g in claim.ge) and not any(value_at(h, x) for h in claim.eq)


def snapped(frame: Frame, y: Array) -> Iterator[Array]:
    """Points x with short fractions near the frame's point y, the simplest first."""
    x, units = frame.point(y), frame.units
    for snap in _SNAPS:
        yield np.array([simplest(c, rational(snap) * unit) for c, unit in zip(x, units)], object)
        yield frame.point([simplest(c, snap) for c in y])
