"""The laws that cells take: u = K·x / (1 + x'Sx), with S positive semidefinite.

With S = 0 the law is linear. Otherwise it levels off towards its limits, as a clipped law would.
"""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import as_floats, product, rational_array
from ..definite import is_positive_definite
from ..dynamics.expression import Expression
from ..loop import RationalLaw
from .intervals import Interval
from .slopes import Sloped, constant, sloped


def gains_and_bend(law: RationalLaw, T: Array) -> tuple[Array, Array]:
    """K and S in y, where x = T·y, exactly. A law of any other form is refused."""
    degrees, below = law.exponents.sum(axis=1), rational_array(law.denominator)
    one, S = sum(below[degrees == 0]), rational_array(np.zeros(T.shape))
    if one <= 0 or below[~np.isin(degrees, (0, 2))].any() or law.numerators[:, degrees != 1].any():
        raise VerificationError("The certificate has no Gram matrix for the decrease of V.")
    for powers, value in zip(law.exponents[degrees == 2], below[degrees == 2]):
        i, j = np.repeat(range(len(T)), powers)
        S[i, j] += value / one / 2
        S[j, i] += value / one / 2
    if S.any() and not is_positive_definite(S := product(T.T, product(S, T)), semi=True):
        raise VerificationError("The law's denominator falls below its value at rest.")
    K = product(rational_array(law.numerators), rational_array(law.exponents))
    return product(K, T) / one, S


def softness_of(gains: Array, bend: Array) -> Array:
    """The c for which y'Sy is nearest to Σ cⱼ·wⱼ², where w = gains·y."""
    sizes = (gains * gains).sum(axis=1) + 1e-300
    squares = (gains[:, :, None] * gains[:, None]).reshape(len(gains), -1) / sizes[:, None]
    return np.linalg.lstsq(squares.T, bend.ravel(), rcond=1e-13)[0].clip(0.0) / sizes


class Clipping:
    """The inputs as formulas of the commands, which are clipped to their limits."""

    def __init__(self, low: Array, high: Array) -> None:
        self.trees: list[Expression] = [("variable", j) for j in range(len(low))]
        for kind, limits in (("max", low), ("min", high)):
            for j in np.flatnonzero(np.isfinite(limits)):
                self.trees[j] = kind, self.trees[j], ("number", float(limits[j]))

    def inputs(self, w: list[Sloped], point: Any) -> list[Sloped]:
        """The inputs about their operating `point`."""
        return [
            Sloped(f.before + at, f.after + at, f.slopes)
            for f, at in zip(sloped(self.trees, w), point)
        ]


class Softening:
    """The inputs as formulas of w = K·x, on the unit ball: u = w / (1 + Σ cⱼ·wⱼ² + rest).

    Floats propose c. The rest is a bounded number, which is constant while the input is held.
    """

    def __init__(self, gains: Array, bend: Array) -> None:
        c, m = softness_of(as_floats(gains), as_floats(bend)), len(gains)
        rest = bend - product(gains.T * rational_array(c), gains)
        self.rest = Interval.of(rest.ravel()).norm()[None]
        squares = [("product", ("number", c[j]), ("power", ("variable", j), 2)) for j in range(m)]
        share = ("power", ("sum", ("number", 1.0), ("variable", m), *squares), -1)
        self.trees: list[Expression] = [("product", ("variable", j), share) for j in range(m)]

    def inputs(self, w: list[Sloped], point: Any) -> list[Sloped]:
        """The inputs about their operating `point`."""
        found = sloped(self.trees, [*w, constant(w[0].before.about(0.0, self.rest))])
        return [Sloped(f.before + at, f.after + at, f.slopes) for f, at in zip(found, point)]
