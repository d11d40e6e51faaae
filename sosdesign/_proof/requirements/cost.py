"""V falls by at least the cost of each step, and so bounds the sum of the costs."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import product, rational_array
from ..certificate import Arrays
from ..conditions.setting import Condition, Setting
from ..definite import is_positive_definite
from ..dynamics.affine import InputAffine
from .base import Requirement


@dataclass(frozen=True, eq=False)
class Cost(Requirement):
    """In each step or unit of time, V falls by a further (x'Qx + u'Ru) / scale."""

    name = "cost"
    Q: Array
    R: Array
    scale: float

    def conditions(self, setting: Setting) -> Iterable[Condition]:
        """None of its own: it is a term of the decrease, at the setting's price."""
        return ()

    def check_roots(self, arrays: Arrays, n: int, m: int) -> None:
        """Prove that the certificate's factors bound Q and R, which are semidefinite."""
        for weight, name, size in ((self.Q, "Q", n), (self.R, "R", m)):
            F = rational_array(arrays.take(f"root of {name}", size, size))
            if weight.shape != F.shape or not 0 < self.scale < np.inf:
                raise VerificationError("The cost does not fit the plant.")
            if not is_positive_definite(product(F.T, F) - rational_array(weight), semi=True):
                raise VerificationError(f"The certificate's root of {name} does not bound it.")


def cost_terms(arrays: Arrays, n: int, m: int) -> tuple[InputAffine, InputAffine]:
    """The terms in x and those in u whose squares bound the cost."""
    return (
        InputAffine.bilinear(arrays.take("root of Q", n, n), np.zeros((n, m))),
        InputAffine.bilinear(np.zeros((m, n)), arrays.take("root of R", m, m)),
    )
