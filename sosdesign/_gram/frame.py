"""Coordinates in which a claim is well conditioned, and the exact way there and back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from .._base.arrays import Array
from .._base.exact import rational_array, to_float
from .._poly import exact_variables, vector
from .._poly.pickling import Picklable
from .._poly.sparse import MANY_VARIABLES, sparse_terms, substitute
from .._proof.sos.identity import Identity, Nonnegativity, WeightedSquare


@dataclass(frozen=True, eq=False)
class Frame(Picklable):
    """The substitution x = center + matrix·y, in rationals. The matrix is invertible.

    `axes` is that matrix, or only its diagonal if the axes are not turned.
    """

    center: Array
    axes: Array

    @classmethod
    def unit(cls, n: int) -> "Frame":
        """x = y."""
        return cls(np.full(n, fmpq(0), object), np.full(n, fmpq(1), object))

    @property
    def matrix(self) -> Array:
        """The matrix in full."""
        return self.axes if self.axes.ndim == 2 else rational_array(np.diag(self.axes))

    @property
    def units(self) -> Array:
        """About how far each x moves in a unit of y."""
        return np.abs(self.axes).reshape(len(self.axes), -1).max(axis=1)

    @cached_property
    def is_unit(self) -> bool:
        """Whether x = y."""
        return self.axes.ndim == 1 and not any(self.center) and all(self.axes == 1)

    def scaled(self, scales: Sequence[fmpq]) -> "Frame":
        """The frame whose unit along each axis is `scales` of this one's."""
        return Frame(self.center, self.axes * np.array(scales, object))

    def moved(self, y: Sequence[fmpq]) -> "Frame":
        """The frame whose origin is this one's point y."""
        return Frame(self.point(y), self.axes)

    def point(self, y: Sequence[fmpq] | Array) -> Array:
        """The exact x of a point y."""
        return self.center + _applied(self.axes, rational_array(y))

    def floats(self, y: Array) -> Array:
        """The x of points y, one in each row."""
        convert = np.vectorize(to_float, otypes=[float])
        with np.errstate(all="ignore"):
            return convert(self.center) + _applied(convert(self.axes), y)

    @cached_property
    def inverse(self) -> "Frame":
        """The substitution that gives y from x."""
        if self.axes.ndim == 1:
            axes = 1 / self.axes
        else:
            axes = np.array(fmpq_mat(self.axes.tolist()).inv().tolist(), object)
        return Frame(-_applied(axes, self.center), axes)

    @cached_property
    def images(self) -> list[fmpq_mpoly]:
        """Each x as a polynomial in y."""
        return list(_applied(self.axes, exact_variables(len(self.center))) + self.center)

    def __call__(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """A polynomial in x, as one in y."""
        if self.is_unit:
            return p
        if len(self.center) > MANY_VARIABLES:
            return substitute(sparse_terms(p), self.images, p * 0)
        return p.compose(*self.images)

    def claim(self, claim: Nonnegativity) -> Nonnegativity:
        """A claim about x, as one about y."""
        return claim if self.is_unit else _mapped(claim, self)


def _applied(axes: Array, y: Array) -> Array:
    return y * axes if axes.ndim == 1 else y @ axes.T


def _mapped(claim: Nonnegativity, change: Callable[[fmpq_mpoly], fmpq_mpoly]) -> Nonnegativity:
    parts = {k: change(q) for k, q in claim.parts.items()}
    ge, eq = tuple(map(change, claim.ge)), tuple(map(change, claim.eq))
    return Nonnegativity(change(claim.p), ge, eq, claim.z, parts)


def magnitude(*polynomials: fmpq_mpoly) -> fmpq:
    """The largest coefficient in absolute value, or 1 if there is none."""
    return max((abs(c) for p in polynomials for c in p.coeffs()), default=fmpq(1))


class View(Picklable):
    """A claim in a frame, with each polynomial divided by its largest coefficient."""

    def __init__(self, original: Nonnegativity, frame: Frame) -> None:
        self.original, self.frame = original, frame
        moved = frame.claim(original)
        self.size = magnitude(moved.p, *moved.parts.values())
        self._ge, self._eq = [magnitude(g) for g in moved.ge], [magnitude(h) for h in moved.eq]
        self.claim = self._divided(moved)

    def of(self, other: Nonnegativity) -> Nonnegativity:
        """Another claim of the same shape, seen in the same way."""
        return self._divided(self.frame.claim(other))

    def restore(self, identity: Identity, claim: Nonnegativity) -> Identity:
        """An identity that was found in this view, as one for the claim in x that it is about."""
        back = self.frame.inverse
        squares = (
            WeightedSquare(
                vector(map(back, s.basis)),
                s.gram * (self.size / prod(self._ge[i] for i in s.factors)),
                s.factors,
            )
            for s in identity.squares
        )
        multipliers = (back(t) * (self.size / c) for t, c in zip(identity.multipliers, self._eq))
        return Identity(claim, tuple(squares), tuple(multipliers))

    def _divided(self, claim: Nonnegativity) -> Nonnegativity:
        return replace(
            claim,
            p=claim.p / self.size,
            parts={k: q / self.size for k, q in claim.parts.items()},
            ge=tuple(g / size for g, size in zip(claim.ge, self._ge, strict=True)),
            eq=tuple(h / size for h, size in zip(claim.eq, self._eq, strict=True)),
        )
