"""A draft of a loop, and its plants in floats about that draft's equilibria."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._geometry.cases import Cases
from ..._geometry.frames import directions, extents, inverse_of
from ..._geometry.lqg import period_of
from ..._geometry.regulator import ranges
from ..._proof.cells.equilibria import Equilibria
from ..._proof.cells.flow import excursion
from ..._proof.cells.intervals import Interval
from ..._proof.loop import Loop
from ..._proof.wiring import LinearLaw, Wires
from ..task import Task

_COMPLEX_STEP = 1e-40
# An offset below this share of a state's range is rounding.
_NO_OFFSET = 1e-9
# The most of its room that a state gives up for the path between two samples.
_MOST_BULGE = 0.1
# A start that is this share of its room from the equilibrium leaves too little for anything else.
_MOST_GAP = 0.6
# The commands of a law that clips may reach this multiple of their room.
_PAST_LIMITS = 5.0
# The lowest floor that cells resolve. A push at a moving equilibrium is enclosed less tightly.
_LEAST_FLOOR = {False: 1e-5, True: 2e-3}
# With no starts, each state costs from this share of its range. Else alone, from that of theirs.
_TYPICAL, _ALONE = 0.1, 0.2
_TANGENTS, _RAYS = 300, 12


class Draft(NamedTuple):
    """The region T·(unit ball) about each equilibrium, a controller's table, and their numbers.

    `floor` is the level from which V must fall, as a share of γ. Each push may undo a share of V,
    its `pace`, there. `radius` is the region's at other references, and `inner` that of the starts.
    """

    T: Array
    table: Array
    decay: float
    floor: float
    paces: Array
    radius: float = 1.0
    price: float = 0.0
    inner: float = 1.0


def rows_of(wires: Wires, table: Any) -> tuple[Any, Any, Any]:
    """In floats, on (ξ, w, r): the next memory, v = (x, u), and the command."""
    rows, width = wires.whole(table) @ wires.signals, wires.signals.shape[1]
    memory = np.concatenate([rows[: wires.kept], wires.fresh])
    v = np.concatenate([np.eye(wires.own, width), rows[-wires.m :]])
    return memory, v, rows[wires.kept : -wires.m]


class Scene:
    """What stays the same through a search."""

    def __init__(self, task: Task, estimates: int) -> None:
        self.task, self.plant = task, (plant := task.plant)
        self.wires, self.cases, own = Wires(plant, estimates), Cases(plant), plant._own
        if plant._is_flow:
            self.wires.fixed[: self.wires.sums, :own] *= period_of(plant)
        self.moves, self.is_away = plant.wiring._moves, not self.cases.home.all()
        # The share of their room that constraints are given, which falls if their proof needs more.
        self.constraint_room = 1.0
        # The logarithm of the first regulator's cost, once there is one.
        self.least_cost = np.inf
        self.has_memory = bool(plant.wiring._parts or estimates)
        self.least_floor = _LEAST_FLOOR[self.moves and "always" in self.cases.kinds]
        self.low = np.r_[plant.x_min[:own], plant.u_min]
        self.high = np.r_[plant.x_max[:own], plant.u_max]
        x, u = ranges(plant)
        self.unit = np.r_[x[:own], u]
        points = np.zeros((0, plant.n)) if task.points is None else task.points
        self.starts = np.pad(points[:, :own], ((0, 0), (0, self.wires.size - own)))
        if self.moves or self.wires.held:
            self.starts = np.vstack([self.starts, np.zeros(self.wires.size)])
        self.far = task.settings.largest_growth * np.maximum(
            self.unit, np.pad(np.abs(points[:, :own]).max(axis=0, initial=0), (0, plant.m))
        )

    @cached_property
    def spread(self) -> Array:
        """Columns of the plant's own states from which a cost is counted.

        They are the starts, and a little of each state alone, so that no observer learns them.
        """
        unit, points = self.unit[: self.wires.own], self.task.points
        if points is None:
            return np.diag(_TYPICAL * unit)
        points = points[:, : self.wires.own] / np.sqrt(len(points))
        sizes = np.linalg.norm(points, axis=0)
        sizes = np.maximum(sizes, np.linalg.norm(sizes / unit) / len(unit) * unit / 3)
        return np.hstack([points.T, np.diag(_ALONE * sizes)])

    @property
    def may_clip(self) -> bool:
        """Whether a law that clips is an option. A state feedback is no such law."""
        return (
            self.has_memory
            and not self.plant.wiring.constraints
            and bool(np.isfinite(self.plant._input_room).any())
        )

    @property
    def R(self) -> Array:
        """The weight on the commands. Inputs that are clipped one by one need a diagonal bound."""
        assert self.task.objective is not None
        R = self.task.objective.R
        unit = np.sqrt(np.diag(R) + 1e-300)
        return np.diag(np.abs(R) @ (1 / unit) * unit) if self.cases.clips else R

    def equilibria(self, table: Array) -> Equilibria:
        """The equations of rest under a table."""
        wires = self.wires
        law = LinearLaw(table, np.zeros((0, wires.references)), np.zeros((wires.size, 0)))
        return Equilibria(Loop(self.plant, law))


class About:
    """For each case under a table: its equilibrium `v`, the step's `slopes` there, and `pushes`."""

    def __init__(self, scene: Scene, table: Array) -> None:
        self.scene, cases, wires = scene, scene.cases, scene.wires
        own, count = wires.own, len(cases.home)
        self.v, self.states = np.zeros((count, own + wires.m)), np.zeros((count, wires.size))
        if scene.moves:
            self.equations = scene.equilibria(table)
            self.a, J, _ = self.equations.roots(cases.p)
            self.in_r = J[..., self.equations.is_reference]
            at = np.hstack([self.a, cases.p])
            self.v, self.states = at @ self.equations.v.mid.T, at @ self.equations.state.mid.T
        ahead, self.slopes = cases.linearised(self.v, cases.member, cases.parameters)
        offsets = ahead - self.v[:, :own]
        is_pushed = (np.abs(offsets) > _NO_OFFSET * scene.unit[:own]).any()
        is_pushed |= scene.moves and "always" in cases.kinds
        self.rounding = offsets * (not is_pushed)
        columns = np.broadcast_to(cases.disturbance, (count, *cases.disturbance.shape))
        self.pushes = np.concatenate([columns, offsets[..., None][..., : int(is_pushed)]], axis=2)
        self.rooms = np.minimum(scene.high - self.v, self.v - scene.low)
        self.rooms[:, own:] *= _PAST_LIMITS if cases.clips else 1.0
        self.rooms = np.minimum(self.rooms, scene.far)

    @property
    def is_near_model(self) -> bool:
        """Whether a region about each equilibrium has room for the model's at that reference."""
        gaps = np.abs(self.v - self.v[self.scene.cases.model_of])
        return bool((gaps.max(axis=0) < _MOST_GAP * self.rooms.min(axis=0)).all())

    @property
    def needs_clipping(self) -> bool:
        """Whether a step moves an input so far that the mirror image of that passes its limit."""
        (first, second), own = self.scene.cases.steps_between, self.scene.wires.own
        gaps = np.abs(self.v[first] - self.v[second])[:, own:]
        return bool((gaps > 0.95 * self.rooms[self.scene.cases.home, own:].min(axis=0)).any())

    @cached_property
    def rates(self) -> Array:
        """The slopes of ẋ at each equilibrium, times dt."""
        cases = self.scene.cases
        step = cases.linearised(self.v, cases.member, cases.parameters, substeps=-1)[1]
        return step - np.eye(*step.shape[1:])

    def loops(self, table: Array) -> Array:
        """The matrix of each case's linearised loop."""
        (memory, v, _), size = rows_of(self.scene.wires, table), self.scene.wires.size
        rest = np.broadcast_to(memory[:, :size], (len(self.slopes), *memory[:, :size].shape))
        return np.concatenate([self.slopes @ v[:, :size], rest], axis=1)

    def bulge(self, G: Array, off_chord: bool = False) -> Array:
        """About how far each entry of v = G·y passes the ends of a period, or leaves its chord."""
        wires, plant = self.scene.wires, self.scene.plant
        if not plant._is_sampled:
            return np.zeros(len(G))
        rates = self.rates
        speed = np.abs(rates) @ np.minimum(extents(G), self.scene.high - self.scene.low)
        most = excursion(Interval(rates[..., : wires.own]), Interval.about(0.0, speed), off_chord)
        most = np.pad(1.5 * most.max(axis=0), (0, wires.m))
        return most if off_chord else np.minimum(most, _MOST_BULGE * extents(G))

    def late_step(self) -> Array:
        """About how far a step within a period ends from a mean of two that fall on samples."""
        cases, own, (first, second) = (
            self.scene.cases,
            self.scene.wires.own,
            self.scene.cases.steps_between,
        )
        if not (self.scene.plant._is_sampled and len(first)):
            return np.zeros(own)
        first, second = np.r_[first, second], np.r_[second, first]
        ahead = cases.path(self.v[first], cases.member[second], cases.parameters[second])[-1]
        slopes = np.abs(self.rates[..., :own]).max(axis=0)
        return np.asarray(2 * slopes @ np.abs(ahead - self.v[first, :own]).max(axis=0))

    def tangents(self, at: Draft, G: Array) -> tuple[Array, Array, Array]:
        """Half-spaces row·(v − equilibrium) + bulge ≤ 1 for the constraints, with their cases.

        On a sampled plant, half of them are for the next states under the same inputs.
        """
        scene, size, width, own = self.scene, G.shape[1], len(G), self.scene.wires.own
        if not (count := len(scene.plant.wiring.constraints)):
            return np.zeros((0, width)), np.zeros(0), np.zeros(0, int)
        rays = np.vstack([G, -G, directions(_RAYS * width, width) @ (G / extents(G)[:, None])])
        rng = np.random.default_rng(0)
        case = rng.integers(len(self.v), size=len(rays) * count * min(1 + len(self.v), 6))
        which, y = np.arange(len(case)) // len(rays) % count, np.resize(rays, (len(case), size))
        radii, found = np.where(scene.cases.home[case], 1.0, at.radius)[:, None], []
        is_late = (rng.random(len(case)) < 0.5) & scene.plant._is_sampled
        M = np.tile(np.eye(width), (len(case), 1, 1))
        M[is_late, :own] = self.slopes[case[is_late]]
        bulges = np.array([self.bulge(G), self.bulge(G, off_chord=True)])
        for _ in range(6):
            way = (M @ (y / (extents(y)[:, None] + 1e-300) * radii @ G.T)[..., None])[..., 0]
            v = (self.v[case] + way)[:, None] + 1j * _COMPLEX_STEP * np.eye(width)
            shares = scene.plant._constraints.shares(v)[np.arange(len(case)), :, which]
            slopes, share = shares.imag / _COMPLEX_STEP, shares.real[:, 0]
            room = (1 - share + (slopes * way).sum(axis=1)) * scene.constraint_room
            slopes = slopes / np.where(room > 0, room, np.nan)[:, None]
            bulge = bulges[1 * (np.count_nonzero(slopes[:, :own], axis=1) > 1)]
            found.append(((slopes[:, None] @ M)[:, 0], (np.abs(slopes) * bulge).sum(axis=1), case))
            y = np.where(room[:, None] > 0, found[-1][0] @ G, -y)
        rows, bulge, case = map(np.concatenate, zip(*found[1::2]))
        reach = np.nan_to_num(extents(rows @ G) + bulge) * np.tile(radii[:, 0], 3)
        best = np.argsort(-reach)[: min(_TANGENTS, np.count_nonzero(reach))]
        return rows[best], bulge[best], case[best]

    def within_limits(self, y: Array, G: Array, case: Array) -> Array:
        """The share of each y at which the input that acts is within its limits, at most 1."""
        scene, own = self.scene, self.scene.wires.own
        if scene.cases.clips or not scene.plant.wiring.delay:
            return np.ones(len(y))
        u, rest = y @ G[own:].T, self.v[case, own:]
        shares = np.maximum(u / (scene.high[own:] - rest), u / (scene.low[own:] - rest))
        return np.asarray(1 / np.maximum(shares.max(axis=1), 1.0))

    def held(self, W: Any) -> Any:
        """The columns of W·ξ that held noise spans."""
        wires = self.scene.wires
        return W[:, wires.size - wires.held :] * wires.noise[wires.noise > 0][: wires.held]

    def needed(self, T: Array) -> float:
        """The radius at which the region holds the starts and the steps."""
        return float(extents(self.gaps(self.states) @ inverse_of(T).T).max(initial=0.0))

    def gaps(self, states: Any) -> Any:
        """Each start less each equilibrium at home, and then each step."""
        scene, (first, second) = self.scene, self.scene.cases.steps_between
        home = states[: scene.cases.home.sum() if scene.moves else 1]
        starts = (scene.starts[:, None] - home).reshape(-1, scene.wires.size)
        return np.concatenate([starts, states[first] - states[second]])
