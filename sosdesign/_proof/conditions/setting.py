"""What a condition is written in. An SDP and the exact check each supply a `Setting`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..._base.arrays import Array
from ..._poly import vector
from ..dynamics.affine import InputAffine
from ..dynamics.pieces import Piece
from ..lyapunov import Lyapunov
from ..time import Time


class Law(NamedTuple):
    """The feedback uᵢ = numerators[i] / denominator, the paper's cᵢ / c₀."""

    numerators: Array
    denominator: Any

    def times(self, parts: Array) -> Array:
        """c₀ times a function that is affine in u, from its 1 + m vectors."""
        return parts.T @ vector([self.denominator, *self.numerators])


class Condition(NamedTuple):
    """A form that must be nonnegative wherever each polynomial of the domain is.

    A `strict` one must be positive there, where x ≠ 0. For the SDP's sake it also says whether it
    `vanishes` at the origin, the share of γ that is the `top` of its domain, and whether it
    is in proportion to the law, or `lawless`.
    """

    key: str
    form: Any
    domain: list[Any]
    strict: bool = False
    vanishes: bool = False
    top: Any = 1.0
    lawless: bool = False


class Setting(ABC):
    """A claim in polynomials of y and w: flint's in the check, and ours with unknowns in an SDP.

    Vectors of states are in the coordinates of whoever supplies them, and V is scaled so that the
    region is V ≤ 1.

    Attributes
    ----------
    time
        In a flow, the pieces give ẋ.
    x, v
        The state. The unscalarized condition has a free vector v in the places where x is a factor.
    point
        Where V's tangent is taken. It covers every state as w varies.
    free
        One entry of w, for a condition that needs a free number.
    step
        The form of the decrease is divided by its square.
    contraction, floor, inner, levels
        The time's contraction; the floor; the level from which V must fall; and where the levels
        above that are cut into shells.
    price, state_cost, input_cost
        If there is a cost: what a unit of it takes from V, and terms whose squares bound it.
    requirements, used_inputs
        What the claim requires, and for each input whether the law uses it.
    walls
        Functions of x that must be nonnegative on the region.
    """

    time: Time
    x: Array
    v: Array
    point: Array
    free: Any
    V: Lyapunov
    law: Law
    # Whether the law's denominator is more than a constant.
    is_rational: bool
    bounded: bool
    step: Any
    contraction: Any
    floor: Any
    inner: Any
    levels: list[Any]
    pieces: Iterable[Piece]
    requirements: Iterable[Any]
    used_inputs: list[bool]
    walls: InputAffine | None
    price: Any = None
    state_cost: InputAffine
    input_cost: InputAffine

    @property
    def region(self) -> list[Any]:
        """The inequality of the region, or none for the whole space."""
        return [self.V.denominator(self.x) - self.V.numerator(self.x)] if self.bounded else []

    @abstractmethod
    def numbers(self, array: Array) -> Array:
        """Exact numbers as this setting's."""

    @abstractmethod
    def polynomials(self, function: InputAffine) -> Array:
        """A function's 1 + m vectors."""

    @abstractmethod
    def successors(self, step: InputAffine) -> Array:
        """The same for a function whose value is a state."""

    @abstractmethod
    def vectors(self, columns: Array) -> Array:
        """Directions of the plant's states, in this setting's coordinates."""

    @abstractmethod
    def multiplier(self, place: Condition, spread: Any, terms: Array) -> Any:
        """A polynomial in x, which is best near |terms| / √spread."""

    @abstractmethod
    def bound(self, place: Condition, term: Any, multiplier: Any = None) -> Any:
        """A polynomial that is to lie above term² / multiplier, or with none, above |term|."""
