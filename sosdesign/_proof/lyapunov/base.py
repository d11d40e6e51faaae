"""What every V supplies."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import rational, rational_array


class Lyapunov:
    """V(x) = n(x) / d(x), where n starts with x'Px and d is affine.

    The entries are floats, rationals, or polynomials that hold the unknowns of a search, and so
    are those of the vectors that its methods take.
    """

    # Its name, and its formula in a state called {x}.
    kind: ClassVar[str]
    formula: ClassVar[str]
    # Whether its sublevel sets are ellipsoids, and whether they are centred ones.
    is_ellipsoidal: ClassVar[bool] = True
    is_quadratic: ClassVar[bool] = False

    P: Array
    q: Any = None
    exponents: Any = None
    coefficients: Any = None

    @property
    def degree(self) -> int:
        """The degree of n."""
        return 2

    @property
    def parts(self) -> dict[str, Array]:
        """Its arrays by name, as `lyapunov_of` takes them."""
        return dict(vars(self))

    def numerator(self, x: Array, legendre: bool = False) -> Any:
        """n(x), or with `legendre`, x'∇n(x) − n(x)."""
        return x @ (self.P @ x)

    def denominator(self, x: Array) -> Any:
        """d(x)."""
        return 1

    def gradient(self, x: Array) -> Array:
        """∇n(x)."""
        return self.P @ x * 2

    def mapped(self, change: Callable[[Array], Array], unit: Any = 1) -> Self:
        """V / unit, with a change made to each array of coefficients first."""
        parts = {key: change(a) for key, a in self.parts.items() if key != "exponents"}
        scaled = {k: a if k == "q" or unit == 1 else a / unit for k, a in parts.items()}
        return replace(self, **scaled)  # type: ignore[type-var]

    def exact(self, unit: float = 1.0) -> Self:
        """V / unit, in rationals."""
        return self.mapped(rational_array, rational(unit))

    @property
    def parameters(self) -> Array:
        """The numbers that set V in a frame in which its region is round."""
        *_, rest = self.parts.values()
        return np.concatenate([self.P[np.triu_indices(len(self.P))], rest])

    def with_parameters(self, values: Array) -> Self:
        """The inverse of `parameters`, for numbers or polynomials."""
        P, (i, j) = np.zeros(self.P.shape, values.dtype), np.triu_indices(len(self.P))
        P[i, j] = P[j, i] = values[: len(i)]
        return replace(self, P=P, **{[*self.parts][-1]: values[len(i) :]})  # type: ignore[type-var]
