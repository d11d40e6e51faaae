"""What a user chose for a search, and the numbers that steer its stages.

docs/architecture.md explains the stages. Tolerances that only make a solver's answer usable stand
beside the program that they belong to.
"""

from dataclasses import dataclass

from .._proof.lyapunov import Lyapunov


@dataclass(frozen=True, eq=False)
class Settings:
    """The first fields are the arguments of `synthesize`. `fixed` is its P."""

    aim: str = "region"
    fixed: Lyapunov | None = None
    start: Lyapunov | None = None
    kind: str = "quadratic"
    method: str = "auto"
    degree: int = 2
    solver: str | None = None
    iterations: int | None = None
    nested: bool = False

    # While the region is sought, the floor is held at the first of these shares of γ that works.
    # A higher one is then taken if it raises the level by `floor_gain`.
    floors: tuple[float, ...] = (0.03, 0.25, 0.7, 0.95)
    floor_gain: float = 1.04
    # Functions are enclosed out to this multiple of the starting region, and if that stops the
    # region, again, up to so many times.
    enclosed_growth: float = 6.0
    enclosures: int = 3
    # Starts for a decay are Riccati's at these rates, and for a cost at these multiples of R.
    rates: tuple[float, ...] = (0.9, 0.7, 0.5, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4, 0.0)
    dearer: tuple[float, ...] = (1.0, 10.0, 100.0, 1e3, 1e4)
    # A region for a cost reaches this factor past the starts, in level.
    room_for_cost: float = 1.04

    # Under a floor, a convex program trades V's fall against its height at these shares of a
    # typical change.
    paces: tuple[float, ...] = (0.3, 0.1, 0.02)

    # On a smooth plant, samples must leave these shares of the LQR's slowest rate to spare, each in
    # turn, and for at most so many rounds, or about so many over n².
    margins: tuple[float, ...] = (0.2, 0.05, 0.01, 0.002)
    rounds: int = 40
    round_work: int = 1300
    # If more variables than this bend the plant, one cell comes first.
    most_bends: int = 4
    # Up to this many states, a law that levels off at its limits is tried beside the linear one.
    most_states_to_soften: int = 3
    # The cells that one proof may try, times (n + m + 3)^1.5.
    cell_work: float = 2e4
    # A promising tree may try n − 1 times as many, up to this multiple.
    cell_patience: float = 4.0
    # If cells fail: the steps on the box of one cell, and the boxes between that and the failure.
    box_steps: int = 18
    bisections: int = 3

    # A climb's first and largest step, as a relative change of the region's frame.
    first_trust: float = 0.3
    largest_trust: float = 0.6
    # It ends at this step length: from each start, from the best end, and for the other aims.
    coarse: float = 0.04
    fine: float = 3e-3
    decay_resolution: float = 2e-3
    cost_resolution: float = 2e-2
    # The steps of one climb.
    shortest_climb: int = 12
    longest_climb: int = 50
    longest_cost_climb: int = 40
    # A climb has stalled once this many steps together gain less than its resolution. One on the
    # margin is given up once they gain less than this share.
    patience: int = 5
    least_gain: float = 0.15
    # The gain in log volume for which another climb is made, and how near to the largest ellipsoid
    # in the state box a region must come for none to be made.
    worthwhile: float = 0.01
    full: float = 2e-3
    # No state may range over more than this multiple of its range on the starting regions. A
    # climb that has grown by `telling_growth` is probably heading for the whole space.
    largest_growth: float = 1e3
    telling_growth: float = 20.0
