"""A sublevel set of V."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base.arrays import Array, frozen
from .._base.errors import InputError
from .._base.report import Report, Rows, at_most, numbers
from .._geometry.sublevel import Sublevel, log_size, volume_of
from .._poly import Polynomial, to_sympy, variables
from .._proof.lyapunov import Lyapunov, Quadratic
from .._systems.plant import as_rows


class _NoMatrix(InputError, AttributeError):
    """It is an AttributeError too, so that `hasattr` can ask."""


@dataclass(frozen=True, repr=False, eq=False)
class Region(Report):
    """The set V(x) ≤ gamma, as a design has it and as one entry of its history.

    Attributes
    ----------
    P : ndarray, n×n
        For a centred ellipsoid, the matrix of V = x'Px. Other regions have `V` and `V_formula`.
    gamma : float
    """

    P: Array
    gamma: float

    @property
    def lyapunov(self) -> str:
        """The kind of V: "quadratic", "offset", "quartic", "sextic" or "octic"."""
        return self._V.kind

    @property
    def size(self) -> float:
        """The volume over that of the unit ball. For a centred ellipsoid it is √(γⁿ / det P)."""
        with np.errstate(over="ignore"):
            return float(np.exp(log_size(self._V, self.gamma)))

    @property
    def volume(self) -> float:
        """The region's volume. For a V of higher degree it comes from quadrature."""
        return volume_of(log_size(self._V, self.gamma), len(self._V.P))

    def V(self, x: Any) -> Any:
        """V at one state, or at each row of states. An offset V is inf where 1 + q'x ≤ 0."""
        x = as_rows(x, "x", len(self._V.P), "state")
        with np.errstate(all="ignore"):
            values = self._sublevel.value(x @ self._sublevel.W.T) * self._unit
        return values if values.ndim else float(values)

    def V_formula(self, symbols: Any = None) -> Any:
        """V as a sympy expression, in `symbols` or in the states' names."""
        import sympy

        V, n = self._V, len(self._V.P)
        symbols = [sympy.Symbol(name) for name in self._names] if symbols is None else symbols
        if len(symbols) != n:
            raise InputError(f"Give {n} symbols, one for each state.")
        below = Polynomial.constant(0.0, n) + V.denominator(variables(n))
        return to_sympy(V.numerator(variables(n)).merged(), symbols) / (
            1 if V.q is None else to_sympy(below, symbols)
        )

    def contains(self, x: Any) -> Any:
        """Whether V(x) ≤ γ, for one state or for each row of states."""
        x = as_rows(x, "x", len(self._V.P), "state")
        with np.errstate(all="ignore"):
            inside = Sublevel(self._V.P, self._V).value(x) <= self.gamma
        return inside if inside.ndim else bool(inside)

    @property
    def _V(self) -> Lyapunov:
        return Quadratic(np.asarray(self.P, dtype=float))

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(f"x{i + 1}" for i in range(len(self._V.P)))

    @property
    def _unit(self) -> float:
        """The level that is 1 in `_sublevel`."""
        return self.gamma if np.isfinite(self.gamma) else 1.0

    @cached_property
    def _sublevel(self) -> Sublevel:
        """The region in coordinates in which it is round."""
        return Sublevel.of(self._V, self._unit, precise=True)

    def _rows(self) -> Rows:
        shape = ("P", numbers(self.P)) if self._V.is_quadratic else ("V", self.lyapunov)
        return [shape, ("γ", at_most(self.gamma)), ("size", numbers(self.size))]


def _no_matrix(self: Any) -> Array:
    raise _NoMatrix(
        f"Only a centred ellipsoid has a P, and this region's V is {self.lyapunov}. Use V(x), "
        "V_formula() and contains(x)."
    )


@dataclass(frozen=True, repr=False, eq=False)
class Uncentred(Region):
    """A region whose V is not x'Px."""

    P: ClassVar[Any] = property(_no_matrix)  # type: ignore[misc]
    _shape: Lyapunov = field(kw_only=True)

    @property
    def _V(self) -> Lyapunov:
        return self._shape


def shape_of(V: Lyapunov) -> dict[str, Any]:
    """The field that gives a region this V."""
    if V.is_quadratic:
        return {"P": frozen(V.P)}
    return {"_shape": V.mapped(frozen)}


def region_of(V: Lyapunov, gamma: float) -> Region:
    """The region V ≤ γ."""
    return (Region if V.is_quadratic else Uncentred)(**shape_of(V), gamma=gamma)
