"""What a solver hands to the exact check. None of it is trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Array
from .._base.errors import VerificationError
from .sos.squares import Square

MAX_DEGREE = 12


class Arrays(dict[str, Array]):
    """Arrays of finite floats by name, each of which is checked for its shape when it is taken."""

    def take(self, key: str, *shape: int | None) -> Array:
        """An array of this shape, where None is any length. A missing list is an empty one."""
        array = self.get(key, np.zeros(0))
        fits = array.ndim == len(shape) and all(s in (None, k) for s, k in zip(shape, array.shape))
        if not (fits and np.isfinite(array).all()):
            raise VerificationError(f"The certificate's {key!r} is missing, or of the wrong shape.")
        return array

    def polynomial(self, key: str, n: int) -> Array:
        """A polynomial in n variables: for each term, its exponents and then its coefficient."""
        rows = self.take(key, None, n + 1)
        powers = rows[:, :-1]
        if (powers < 0).any() or (powers % 1).any() or (powers.sum(axis=1) > MAX_DEGREE).any():
            raise VerificationError(f"The certificate's {key!r} is no polynomial of low degree.")
        return rows


@dataclass(frozen=True, eq=False)
class Certificate:
    """A change of variables, the squares of each condition, and whatever else a claim needs.

    The states are x = scaling·y, and a tangent is taken at shift·A·x − step·scaling·w. A condition
    has σ and then a multiplier for each inequality of its domain, on monomials in (y, w). A
    certificate with no squares is that of one matrix inequality, or of one for each cell.
    """

    scaling: Array
    shift: float
    step: float
    squares: Mapping[str, list[Square]]
    arrays: Arrays = field(default_factory=Arrays)

    @property
    def is_narrowed(self) -> bool:
        """Whether it proves tighter input limits than the plant's."""
        return "inputs" in self.arrays

    @property
    def follows_law(self) -> bool:
        """Whether it follows the paths between samples only under the claim's own law."""
        return self.has_cells or self.is_narrowed

    @property
    def has_cells(self) -> bool:
        """Whether it is that of a proof by cells."""
        return not self.squares and "cuts" in self.arrays
