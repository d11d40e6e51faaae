"""What the check reads of a plant. It is all data: what the data mean is decided in `_proof`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

from .._base.arrays import Array

if TYPE_CHECKING:
    from .dynamics.data import DataEnclosure
    from .dynamics.family import Family
    from .requirements import Requirement
    from .wiring import Wiring


class Errors(Protocol):
    """How the true plant may differ from its model. `uncertain` describes each field."""

    vertices: Sequence["Model"]
    offsets: Array
    disturbance: Array
    relative: float
    error: tuple[float, float]
    sampled: bool
    ranges: Any
    # The equations that hold the ranged parameters, and whether the vertices span their ranges.
    _source: Any
    _is_hull: bool
    data: "DataEnclosure | None"


class Model(Protocol):
    """A plant in deviations from (x_eq, u_eq). The first `_own` states are physical.

    A bilinear one is given by A, B and N, and perhaps by the `continuous` matrices behind them.
    Any other is given by its `equations`. The states after those follow x⁺ = `_memory`·x exactly.
    If it `_is_flow`, it has no dt, and all of these give ẋ.
    """

    n: int
    m: int
    A: Array
    B: Array
    N: Array
    equations: Sequence[str]
    continuous: Any
    continuous_time: bool
    dt: Any
    x_eq: Array
    u_eq: Array
    u_min: Array
    u_max: Array
    state_names: Sequence[str]
    input_names: Sequence[str]
    uncertainty: Errors | None
    wiring: "Wiring"
    _own: int
    _memory: Array
    _is_bilinear: bool
    _is_flow: bool
    _requirements: tuple["Requirement", ...]
    # `family_of` the plant, which the plant keeps.
    _family: "Family"
