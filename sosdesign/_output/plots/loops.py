"""A design and a region of attraction as one kind of thing to draw: a loop with a proved region."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.report import at_most
from ..._design.comparison import steps_to_settle
from ..._geometry.rays import sphere
from ..._geometry.sublevel import Sublevel
from ..._proof.lyapunov import Quadratic
from ..._simulation import simulate
from ..._simulation.integration import stiff_step
from ..._systems.plant import as_rows, as_states
from ..extent import shown_level

# In continuous time only a trajectory's shape is drawn, so each step is this share of the way home.
_STRIDE = 0.04


class Loop:
    """An autonomous system in deviations, and its region V ≤ γ.

    `region` holds V / `unit`, and is drawn at `level`: 1, or for the whole space a telling one.
    """

    names: tuple[str, ...]
    x_eq: Array
    x_min: Array
    x_max: Array
    gamma: float
    floor: float = 0.0
    witness: Array | None
    region: Sublevel
    level: float
    unit: float
    is_proved: bool
    discrete: bool
    # The plant whose inputs the loop sets, if it has any.
    plant: Any = None
    # A design whose controller has a memory, so that a state alone does not say where it goes.
    wired: Any = None

    @property
    def is_bounded(self) -> bool:
        """Whether the region is less than the whole space."""
        return bool(np.isfinite(self.gamma))

    def share(self, x: Array) -> Array:
        """V / `unit` at each row of x."""
        with np.errstate(all="ignore"):
            return self.region.value(x @ self.region.W.T)

    def in_box(self, x: Array) -> Array:
        """Which rows of x keep the state limits."""
        return np.asarray(((x >= self.x_min) & (x <= self.x_max)).all(axis=1))

    def label(self, name: str) -> str:
        """The region's entry in a legend."""
        extent = f"V ≤ {at_most(self.gamma, 4)}" if self.is_bounded else "the whole space"
        if not self.is_proved:
            return f"{name} NOT PROVED: {extent}".lstrip()
        return f"{name or 'proved'}: {extent}"

    def states(self, value: Array, name: str) -> Array:
        """A user's states, in rows."""
        return as_rows(value, name, len(self.names), "state").reshape(-1, len(self.names))

    @property
    def sizes(self) -> Array:
        """About how far each state ranges on the region."""
        return np.asarray(np.linalg.norm(self.region.T, axis=1))

    def field(self, x: Array) -> Array:
        """x⁺, or ẋ, at each row of x."""
        raise NotImplementedError

    def change(self, x: Array) -> Array:
        """V(x⁺) − V(x), or dV/dt, at each row of x."""
        if self.discrete:
            return self.unit * (self.share(self.field(x)) - self.share(x))
        y, W = x @ self.region.W.T, self.region.W
        slope = self.region.gradient(y, self.share(x)) / self.region.denominator(y)[:, None]
        return self.unit * (slope * (self.field(x) @ W.T)).sum(axis=1)

    def step(self, x: Array, field: Any = None) -> Array:
        """The next point of the trajectory through each row of x, in this field or another."""
        field = field or self.field
        if self.discrete:
            return field(x)
        way, speed = (np.linalg.norm(v @ self.region.W.T, axis=1) for v in (x, field(x)))
        times = _STRIDE * (way + 1e-300) / (speed + 1e-300)
        return stiff_step(lambda x, _: field(x), x, np.arange(len(x)), times, self.sizes)[0]


class ClosedLoop(Loop):
    """A design's model under its controller, with clipped inputs."""

    def __init__(self, design: Any) -> None:
        self.plant = plant = design.plant
        self.names, self.x_eq = plant.state_names, plant.x_eq
        self.x_min, self.x_max = plant.x_min, plant.x_max
        self.gamma, self.floor, self.witness = design.gamma, design.floor, design.ceiling_state
        self.region, self.level, self.unit = (
            design._sublevel,
            shown_level(design, plant),
            design._unit,
        )
        self.is_proved, self._law = not design._fault, design._uncounted
        self.discrete = not plant._is_flow

    def states(self, value: Array, name: str) -> Array:
        return as_states(value, name, self.plant)

    def inputs(self, x: Array) -> Array:
        """The clipped inputs at each row of x."""
        return self.plant._clipped(self._law(x))

    def field(self, x: Array) -> Array:
        return self.plant._advance(x, self.inputs(x))


class WiredLoop(Loop):
    """The starts of a wired design. `region` is an ellipsoid around them."""

    def __init__(self, design: Any) -> None:
        self.wired, self.plant, own = design, design.plant, design.plant._own
        self.names, self.x_eq = self.plant.state_names[:own], self.plant.x_eq[:own]
        self.x_min, self.x_max = self.plant.x_min[:own], self.plant.x_max[:own]
        self.gamma, self.unit, self.level, self.witness = design.gamma, design.gamma, 1.0, None
        self.region = Sublevel.of(Quadratic(design.P[:own, :own]), design.gamma)
        self.is_proved, self.discrete = not design._fault, True

    def share(self, x: Array) -> Array:
        return np.asarray(self.wired.V(x)) / self.unit

    def label(self, name: str) -> str:
        return f"{name} {'proved starts' if self.is_proved else 'NOT PROVED'}".lstrip()

    def states(self, value: Array, name: str) -> Array:
        return as_states(value, name, self.plant)[:, : self.plant._own]

    def runs(self, starts: Array, steps: int | None) -> Array:
        """The plant's own states, from each start with the controller at rest."""
        steps = steps_to_settle(self.wired) if steps is None else steps
        return simulate(self.plant, self.wired, starts, steps, noise=False).x[
            ..., : len(self.names)
        ]


class FreeLoop(Loop):
    """The system of a region of attraction."""

    def __init__(self, result: Any) -> None:
        import sympy

        n, self.discrete = len(result.x), result.discrete
        self.names, self.x_eq = tuple(map(str, result.x)), np.zeros(n)
        self.x_min, self.x_max = result.x_min, result.x_max
        self.gamma, self.witness, self.is_proved = result.gamma, result.witness, not result._fault
        # Trajectories are drawn for the middle of any ranges.
        middle = {name: np.mean(span) for name, span in result.ranges.items()}
        f = [e.subs({s: middle.get(s.name, s) for s in e.free_symbols}) for e in result.f]
        self._f = sympy.lambdify(result.x, f, "numpy", dummify=True)
        self.unit, self.level = self.gamma if self.is_bounded else self._telling_level(result), 1.0
        self.region = result._sublevel(self.unit)

    def field(self, x: Array) -> Array:
        return np.column_stack([value + 0 * x[:, 0] for value in self._f(*x.T)])

    def _telling_level(self, result: Any) -> float:
        """The least of some levels at which f is far from linear. A linear f gets 1."""
        region = result._sublevel(1.0)
        for level in 10.0 ** np.arange(-12, 13):
            x = region.rim(sphere(len(self.names), 16), level) @ region.T.T
            with np.errstate(all="ignore"):
                near, far = (self.field(k * x) @ region.W.T / k for k in (1, 2))
            if np.linalg.norm(far - near) > np.linalg.norm(near):
                return float(level)
        return 1.0


def loop_of(item: Any) -> Loop:
    """The loop of a design or of a region of attraction."""
    from ..._analysis import RegionOfAttraction
    from ..._design import Design

    if isinstance(item, Design):
        return WiredLoop(item) if item._claim.loop.is_wired else ClosedLoop(item)
    if isinstance(item, RegionOfAttraction):
        return FreeLoop(item)
    raise InputError(
        f"Expected a design or a region of attraction, but got a {type(item).__name__}."
    )
