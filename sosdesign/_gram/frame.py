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
from .._proof.identity import Identity, Nonnegativity, WeightedSquare


@dataclass(frozen=True, eq=False)
class Frame:
    """The substitution x = center + matrix·y, in rationals. The matrix is invertible."""

    center: Array
    matrix: Array

    @classmethod
    def unit(cls, n: int) -> "Frame":
        """x = y."""
        return cls(rational_array(np.zeros(n)), rational_array(np.eye(n)))

    def scaled(self, scales: Sequence[fmpq]) -> "Frame":
        """The frame whose unit along each axis is `scales` of this one's."""
        return Frame(self.center, self.matrix * np.array(scales, object))

    def moved(self, y: Sequence[fmpq]) -> "Frame":
        """The frame whose origin is this one's point y."""
        return Frame(self.point(y), self.matrix)

    def point(self, y: Sequence[fmpq] | Array) -> Array:
        """The exact x of a point y."""
        return self.center + self.matrix @ rational_array(y)

    def floats(self, y: Array) -> Array:
        """The x of points y, one in each row."""
        convert = np.vectorize(to_float, otypes=[float])
        with np.errstate(all="ignore"):
            return convert(self.center) + y @ convert(self.matrix).T

    @cached_property
    def inverse(self) -> "Frame":
        """The substitution that gives y from x."""
        matrix = np.array(fmpq_mat(self.matrix.tolist()).inv().tolist(), object)
        return Frame(-(matrix @ self.center), matrix)

    @cached_property
    def images(self) -> list[fmpq_mpoly]:
        """Each x as a polynomial in y."""
        y = exact_variables(len(self.center))
        return [
            sum((v * entry for v, entry in zip(y, row) if entry), y[0] * 0) + c
            for row, c in zip(self.matrix, self.center)
        ]

    def __call__(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """A polynomial in x, as one in y."""
        return p.compose(*self.images)

    def claim(self, claim: Nonnegativity) -> Nonnegativity:
        """A claim about x, as one about y."""
        return _mapped(claim, self)


def _mapped(claim: Nonnegativity, change: Callable[[fmpq_mpoly], fmpq_mpoly]) -> Nonnegativity:
    parts = {k: change(q) for k, q in claim.parts.items()}
    ge, eq = tuple(map(change, claim.ge)), tuple(map(change, claim.eq))
    return Nonnegativity(change(claim.p), ge, eq, claim.z, parts)


def magnitude(*polynomials: fmpq_mpoly) -> fmpq:
    """The largest coefficient in absolute value, or 1 if there is none."""
    return max((abs(c) for p in polynomials for c in p.coeffs()), default=fmpq(1))


class View:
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
