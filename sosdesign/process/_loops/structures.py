"""Ratio control and split range."""

from typing import Any

import numpy as np

from ..._base.arrays import Array, as_array, as_number, frozen
from ..._base.errors import InputError
from .discrete_pid import DiscretePID, as_signal


class RatioControl:
    """Keeps the flow q_B at `ratio` times the measured flow q_A.

    Parameters
    ----------
    ratio : float
        It may be changed between steps.
    follower : DiscretePID
        The flow controller of B. Its reference is ratio·q_A.
    leader : DiscretePID, optional
        A flow controller of A. Without one, A is set by hand or by something upstream.
    """

    def __init__(
        self, ratio: float, follower: DiscretePID, leader: DiscretePID | None = None
    ) -> None:
        if not isinstance(follower, DiscretePID) or not isinstance(leader, DiscretePID | None):
            raise InputError("follower and leader must be DiscretePID controllers.")
        if follower is leader:
            raise InputError(
                "follower and leader are the same object, but each needs its own state."
            )
        self.ratio, self.follower, self.leader = as_number(ratio, "ratio"), follower, leader

    def step(
        self, flow_a: float, flow_b: float, reference: float | None = None
    ) -> tuple[float | None, float]:
        """The inputs (u_A, u_B), of which u_A is None without a leader. `reference` is A's."""
        if (reference is None) != (self.leader is None):
            raise InputError("Give a reference for flow A if, and only if, there is a leader.")
        flow_a, flow_b = as_signal(flow_a, "flow_a"), as_signal(flow_b, "flow_b")
        wanted = as_signal(self.ratio, "ratio") * flow_a
        u_a = (
            None
            if self.leader is None or reference is None
            else self.leader.step(reference, flow_a)
        )
        return u_a, self.follower.step(wanted, flow_b)


class SplitRange:
    """Shares one controller output among several actuators, each over its own part of the range.

    Parameters
    ----------
    spans : array_like, shape (n, 2)
        For each actuator, the controller outputs between which it moves. Spans may overlap or
        leave a gap.
    positions : array_like, shape (n, 2)
        Its positions at the start and the end of its span, which it keeps outside of it.

    Examples
    --------
    A cooler closes over the lower half of the range, and then a heater opens.

    >>> valves = SplitRange([(0, 50), (50, 100)], [(1, 0), (0, 1)])
    >>> valves(25).tolist(), valves(100).tolist()
    ([0.5, 0.0], [0.0, 1.0])
    """

    def __init__(self, spans: Any, positions: Any) -> None:
        self.spans = frozen(as_array(spans, "spans"))
        self.positions = frozen(as_array(positions, "positions"))
        if self.spans.shape[1:] != (2,) or self.spans.shape != self.positions.shape:
            raise InputError("spans and positions must each hold one pair for every actuator.")
        if (np.diff(self.spans) <= 0).any():
            raise InputError("Each span must rise. To reverse an actuator, swap its positions.")

    @classmethod
    def balanced(cls, positions: Any, gains: Any) -> "SplitRange":
        """Adjoining spans that give the controller a process gain of 1 throughout.

        `gains` are the process gains from the actuators, in the order of their use. Each must
        raise the output as it goes from its first position to its second. The range starts at 0.
        """
        positions, gains = as_array(positions, "positions"), as_array(gains, "gains")
        if gains.ndim != 1 or positions.shape != (len(gains), 2):
            raise InputError("Give one pair of positions and one gain for every actuator.")
        effects = gains * np.diff(positions)[:, 0]
        if (effects <= 0).any():
            raise InputError(
                f"Actuator {effects.argmin()} does not raise the output: swap its positions."
            )
        edges = np.append(0, np.cumsum(effects))
        return cls(np.column_stack([edges[:-1], edges[1:]]), positions)

    @property
    def limits(self) -> tuple[float, float]:
        """The controller's u_min and u_max, outside of which nothing moves."""
        return float(self.spans.min()), float(self.spans.max())

    def __call__(self, u: Any) -> Array:
        """The actuators' positions, along a new last axis."""
        u = as_array(u, "u")
        return np.stack([np.interp(u, *each) for each in zip(self.spans, self.positions)], axis=-1)
