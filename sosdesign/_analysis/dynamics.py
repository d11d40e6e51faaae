"""A polynomial system and a candidate Lyapunov function, exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from .._base.arrays import Array
from .._base.errors import InfeasibleError
from .._base.report import numbers
from .._ceiling.rays import lowest_roots
from .._gram.frame import Frame, magnitude
from .._gram.scaling import natural_frame
from .._poly import count_monomials, to_floats
from .._poly.parser import Parser
from .._proof.sos.identity import Nonnegativity


@dataclass(frozen=True, eq=False)
class Dynamics:
    """ẋ = f(x), or x⁺ = f(x), on the states at which each of the `walls` is nonnegative."""

    f: tuple[fmpq_mpoly, ...]
    discrete: bool
    walls: tuple[fmpq_mpoly, ...] = ()

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.f)

    def fall(self, V: fmpq_mpoly) -> fmpq_mpoly:
        """−dV/dt, or V(x) − V(x⁺). It is linear in V."""
        if self.discrete:
            return V - V.compose(*self.f)
        return -sum((V.derivative(i) * f_i for i, f_i in enumerate(self.f)), V * 0)

    def degree(self, degree: int) -> int:
        """The degree of the fall of a V of this degree."""
        growth = max(1, *(int(f_i.total_degree()) for f_i in self.f))
        return degree * growth if self.discrete else degree + growth - 1

    def side(self, degree: int) -> int:
        """The rows of the Gram matrix for that fall."""
        return count_monomials(self.n, 1, (self.degree(degree) + 1) // 2)

    def within(self, frame: Frame) -> "Dynamics":
        """The same system in a frame whose centre is the origin."""
        moved = [frame(f_i) for f_i in self.f]
        f = tuple(y.compose(*moved) for y in frame.inverse.images)
        return Dynamics(f, self.discrete, tuple(map(frame, self.walls)))

    @cached_property
    def jacobian(self) -> fmpq_mat:
        """The linearisation at the origin."""
        origin = [0] * self.n
        return fmpq_mat([[f_i.derivative(j)(*origin) for j in range(self.n)] for f_i in self.f])

    def is_linearly_stable(self) -> bool:
        """Whether the linearisation is stable. It raises if that shows the origin unstable."""
        # Enclosures of the exact roots: floats would split a repeated eigenvalue on the boundary.
        roots = [root for root, _ in self.jacobian.charpoly().complex_roots()]
        growths = [abs(root) - 1 if self.discrete else root.real for root in roots]
        for root, growth in zip(roots, growths):
            if growth > 0:
                where = "outside the unit circle" if self.discrete else "in the right half-plane"
                raise InfeasibleError(
                    f"The origin is unstable: its linearisation has the eigenvalue "
                    f"{numbers(complex(root), 6)}, {where}. So it has no region of attraction."
                    + ("" if self.discrete else " For x⁺ = f(x), pass discrete=True.")
                )
        return all(growth < 0 for growth in growths)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A system with a V."""

    dynamics: Dynamics
    V: fmpq_mpoly

    @cached_property
    def fall(self) -> fmpq_mpoly:
        """How fast V falls."""
        return self.dynamics.fall(self.V)

    @cached_property
    def natural_level(self) -> fmpq:
        """A level of V near which the terms of its fall are alike in size."""
        return magnitude(natural_frame(Nonnegativity(self.fall), move=False)(self.V))

    def failures(self, frame: Frame, level: fmpq, *, rough: bool = False) -> tuple[Array, Array]:
        """Values of V / level, lowest first, and their points y, on a wall or with no fall."""
        bounds = [
            to_floats(p / magnitude(p)) for p in map(frame, (self.fall, *self.dynamics.walls))
        ]
        return lowest_roots(to_floats(frame(self.V) / level), bounds, rough)


def read(expressions: Sequence[Any], x: Sequence[Any]) -> list[tuple[fmpq_mpoly, ...]]:
    """The expressions with their floats as typed, and as stored in binary if that differs."""
    readings = []
    for binary in (False, True):
        parse = Parser(x, len(x), binary=binary)
        readings.append(tuple(sum(parse(e).values(), parse.one * 0) for e in expressions))
    return readings[:1] if readings[0] == readings[1] else readings


def quadratic_part(p: fmpq_mpoly) -> Array:
    """The exact symmetric P with x'Px equal to p's terms of degree 2."""
    n = p.context().nvars()
    rows = [[p.derivative(i).derivative(j)(*[0] * n) / 2 for j in range(n)] for i in range(n)]
    return np.array(rows, object)
