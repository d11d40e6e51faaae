"""An ellipsoid and a law that keep the claim at sampled states. Nothing here is proved.

With x = T·y and w = K·y, SLSQP moves T and K in a trust region, with exact gradients. After each
round, a climb finds the states at which V falls least, and they join the samples.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._geometry.frames import directions, extents, inverse_of
from ..._geometry.regulator import default_weights, growth, regulator, speed_of
from ..._geometry.scaled import Scaled
from ..._geometry.steps import Steps
from ..record import Search, Solve
from ..task import Task

_RAYS_PER_STATE, _CLIMBERS_PER_STATE, _CLIMBS = 64, 8, 12
# The samples that are kept, for each unknown. Those nearer than this to a worse one are dropped.
_KEPT, _SAME = 3, 0.02
_FIRST_TRUST, _LEAST_TRUST, _ITERATIONS = 0.3, 2e-3, 8
# What it costs to miss the fall of V by all of the plant's pace, and a point by all of its level.
_PRICE_OF_RISE, _PRICE_OF_POINTS = 100.0, 20.0
# For the other aims, volume counts against the region: a smaller one needs fewer cells.
_WORTH_OF_VOLUME = {"region": 1.0, "decay": -2e-3, "cost": -2e-3}
_ROOM_FOR_POINTS = 1.004
# This radius stands for the linearisation.
_NEAR_ZERO = 0.02


class Proposal(NamedTuple):
    """The region T·(unit ball), the gain of w = K·x, and the rates that go with them.

    The law is u = w / (1 + Σ softnessⱼ·wⱼ²).
    """

    T: Array
    K: Array
    decay: float = 0.0
    price: float = 0.0
    softness: Any = 0.0

    @property
    def log_size(self) -> float:
        """The logarithm of the volume over that of the unit ball."""
        return float(np.linalg.slogdet(self.T)[1])

    @property
    def extents(self) -> Array:
        """How far each state and each entry of w goes on the region."""
        return extents(np.vstack([self.T, self.K @ self.T]))

    def scaled(self, radius: float) -> "Proposal":
        """The same on this share of the radius."""
        return self._replace(T=self.T * radius, price=self.price / radius**2)


def pace_of(task: Task) -> float:
    """The share of V that the slowest mode loses in a unit of time, under the default LQR."""
    if "pace" not in task.known:
        plant, found = task.plant, regulator(task.plant, *default_weights(task.plant))
        loop = plant._linear.A - (plant._linear.B @ found[1] if found else 0)
        pace = plant._time.still - growth(np.linalg.eigvals(loop), plant).max()
        flow = plant._is_flow
        task.known["pace"] = max(pace, 1e-9 * speed_of(plant)) if flow else np.clip(pace, 1e-9, 0.5)
    return float(task.known["pace"])


class Samples:
    """States y, each with a vertex, at which V must fall by a `margin` of the pace to spare."""

    def __init__(self, task: Task, margin: float) -> None:
        self.task, self.steps, self.pace = task, Steps(task.plant), pace_of(task)
        self.margin, self.rng = margin, np.random.default_rng(0)
        self.y, self.vertex = np.zeros((0, task.plant.n)), np.zeros(0, int)

    def target(self, at: Proposal) -> float:
        """The share of V that may be left after a step, in units of the pace."""
        time, spare = self.task.plant._time, self.margin * (self.pace + at.decay)
        return float(time.contraction(at.decay) - time.landing(at.decay) * spare) / self.pace

    def excess(self, at: Proposal, y: Array, vertex: Array, slopes: bool = False) -> Any:
        """By what share of the pace each state misses, and with `slopes`, its gradient's parts."""
        task, W, x = self.task, inverse_of(at.T), y @ at.T.T
        w, level = x @ at.K.T, (y * y).sum(axis=1)
        share = 1 / (1 + (at.softness * w * w).sum(axis=1, keepdims=True))
        u = w * share
        ahead, way = self.steps.worst(x, u, vertex, W.T @ W)
        after, v = ahead @ W.T, np.hstack([x, w])
        pull = (
            0 * v
            if task.objective is None
            else np.hstack([x @ task.objective.Q, w @ task.objective.R])
        )
        cost, unit = (pull * v).sum(axis=1), 1 / (self.pace * level)
        # Half of V's gradient, which a flow takes at y itself.
        half, factor = (y, 2) if task.plant._is_flow else (after, 1)
        value = (factor * (half * after).sum(axis=1) + at.price * cost) * unit
        value = np.nan_to_num(value - self.target(at), nan=1e3).clip(max=1e3)
        if not slopes:
            return value
        in_v = (self.steps.slopes(x, u, vertex, way) @ (half @ W)[..., None])[..., 0]
        in_u = in_v[:, len(W) :]
        in_u[:] = share * in_u - 2 * share * at.softness * u * (in_u * w).sum(axis=1, keepdims=True)
        parts = 2 * (in_v + at.price * pull), after, cost[:, None], 2 * half
        in_v, cost, twice = (np.nan_to_num(parts[k] * unit[:, None]) for k in (0, 2, 3))
        return value, in_v, np.nan_to_num(after), twice, cost[:, 0]

    def worst(self, at: Proposal) -> float:
        """Climb from seeded states and from the samples, keep the peaks, and return the highest."""
        n, inner = self.task.plant.n, self.task.floor / self.task.plant._time.landing(at.decay)
        least = max(np.sqrt(inner), _NEAR_ZERO)
        count = _RAYS_PER_STATE * n * int(np.sqrt(self.steps.count))
        radii = np.clip(self.rng.uniform(-0.3, 2, (count, 1)), least, 1.0)
        y = np.vstack([directions(count, n, int(self.rng.integers(2**32))) * radii, self.y])
        vertex = np.r_[self.rng.integers(self.steps.count, size=count), self.vertex]
        y = _within(y, least)
        value = self.excess(at, y, vertex)
        fresh, known = np.argsort(-value[:count]), count + np.argsort(-value[count:])
        chosen = np.r_[fresh[: _CLIMBERS_PER_STATE * n], known[: _CLIMBERS_PER_STATE * n]]
        y, vertex, step = y[chosen], vertex[chosen], np.full((len(chosen), 1), 0.2)
        value, rise = self._rise(at, y, vertex)
        for _ in range(_CLIMBS):
            radius = np.linalg.norm(y, axis=1, keepdims=True)
            outward = (rise * y).sum(axis=1, keepdims=True) / radius**2
            blocked = ((radius > 0.9999) & (outward > 0)) | (
                (radius < least * 1.0001) & (outward < 0)
            )
            way = rise - blocked * outward * y
            moved = _within(
                y + step * radius * way / (np.linalg.norm(way, axis=1, keepdims=True) + 1e-300),
                least,
            )
            new, slope = self._rise(at, moved, vertex)
            better = new > value
            y[better], value[better], rise[better] = moved[better], new[better], slope[better]
            step *= np.where(better, 1.3, 0.35)[:, None]
        self._keep(at, np.vstack([y, self.y]), np.r_[vertex, self.vertex])
        return float(value.max())

    def _rise(self, at: Proposal, y: Array, vertex: Array) -> tuple[Array, Array]:
        value, in_v, after, *_ = self.excess(at, y, vertex, slopes=True)
        rest = after * self.task.plant._is_flow / self.pace - (value + self.target(at))[:, None] * y
        return value, in_v @ np.vstack([at.T, at.K @ at.T]) + 2 * rest / (y * y).sum(1)[:, None]

    def _keep(self, at: Proposal, y: Array, vertex: Array) -> None:
        order = np.argsort(-self.excess(at, y, vertex))
        y, vertex, (n, m) = y[order], vertex[order], self.task.plant.B.shape
        gaps = np.linalg.norm(y[:, None] - y, axis=2) / np.linalg.norm(y, axis=1)
        is_new = ~np.tril((gaps < _SAME) & (vertex[:, None] == vertex), -1).any(axis=1)
        most = 40 + _KEPT * n * (n + 1 + 2 * m)
        self.y, self.vertex = y[is_new][:most], vertex[is_new][:most]


def propose(
    task: Task, start: Proposal, room: Array, margin: float, rounds: int
) -> Search[Proposal | None]:
    """The best for the task's aim that the samples allow, with (x, u) within ± `room`."""
    samples, trust, here, best = Samples(task, margin), _FIRST_TRUST, start, None
    samples.worst(here)
    merits = [-np.inf]
    for _ in range(rounds):
        there = _round(task, samples, here, room, trust)
        miss = samples.worst(there)
        yield Solve()
        merit = _merit(task, there)
        if miss < margin / 2 and (best is None or merit > _merit(task, best)):
            best = there
        merits.append(merit - 3 * max(miss, 0.0))
        if miss < 1e3 and merits[-1] > merits[-2] - 1:
            here = there
        else:
            merits[-1] = merits[-2]
        gain = merits[-1] - merits[-2]
        trust *= 1.3 if gain > trust / 2 else 0.9 if gain > trust / 20 else 0.5
        if (trust := min(trust, _FIRST_TRUST * 1.5)) < _LEAST_TRUST or (
            best is there and abs(gain) < 1e-3
        ):
            break
    return best


def holds_points(task: Task, at: Proposal) -> bool:
    """Whether its region holds the task's points."""
    return _furthest(task, at.T) <= 1


def _furthest(task: Task, T: Array) -> float:
    return (
        0.0
        if task.points is None
        else float(((task.points @ inverse_of(T).T) ** 2).sum(axis=1).max())
    )


def _merit(task: Task, at: Proposal) -> float:
    merit = _WORTH_OF_VOLUME[task.settings.aim] * at.log_size
    if task.settings.aim == "decay":
        merit += at.decay / pace_of(task)
    elif task.objective is not None:
        merit += np.log(
            at.price / ((task.objective.starts @ inverse_of(at.T).T) ** 2).sum(axis=1).mean()
        )
    return float(merit - _PRICE_OF_POINTS * np.log(max(_furthest(task, at.T), 1.0)))


def _round(task: Task, samples: Samples, here: Proposal, room: Array, trust: float) -> Proposal:
    """Some iterations on the samples as they stand.

    The unknowns are a symmetric D, which moves the frame to T·(I + D); the gains on y; the aim's
    own rate; and by how much the fall of V and the points are missed.
    """
    from scipy.optimize import minimize

    (n, m), aim, y = task.plant.B.shape, task.settings.aim, samples.y
    scaled, (i, j) = Scaled(task.plant, here.T, here.decay), np.triu_indices(n)
    gains, time = here.K @ here.T, task.plant._time
    unit = (
        np.fmin(np.maximum(scaled.input_unit, np.linalg.norm(gains, axis=1)), room[n:])[:, None]
        * scaled.active[:, None]
    )
    moves = np.zeros((len(i), n, n))
    moves[range(len(i)), i, j] = moves[range(len(i)), j, i] = 1.0
    moves = np.eye(n)[None] if task.settings.fixed else moves
    count, limited = len(moves), np.isfinite(room) & (room > 0)
    flat, rate = (
        moves.reshape(count, -1).T,
        max(samples.pace, here.decay * time.landing(here.decay)),
    )
    fastest = task.fastest_decay if time.is_flow else 0.999 - task.floor
    points = np.zeros((0, n)) if task.points is None else task.points @ inverse_of(here.T).T

    def unpacked(z: Array) -> tuple[Proposal, Array, Array]:
        stretch = np.eye(n) + np.tensordot(z[:count], moves, 1)
        T, own = here.T @ stretch, gains + unit * z[count:-3].reshape(m, n)
        decay = np.clip(here.decay + rate * z[-3] * (aim == "decay"), 0.0, fastest)
        return (
            Proposal(
                T, own @ inverse_of(T), float(decay), here.price * np.exp(z[-3]), here.softness
            ),
            np.linalg.inv(stretch),
            own,
        )

    def outer(left: Array, right: Array) -> Array:
        return (left[..., None] * right[:, None]).reshape(len(left), left.shape[1] * right.shape[1])

    def levels(inverse: Array, x: Array) -> tuple[Array, Array]:
        """V at states in the last frame, and its gradient in D."""
        own = x @ inverse
        return (own * own).sum(axis=1), -2 * outer(own @ inverse, own) @ flat

    def objective(z: Array) -> tuple[float, Array]:
        inverse, slope = unpacked(z)[1], np.zeros(len(z))
        slope[:count], slope[-2:] = (
            -_WORTH_OF_VOLUME[aim] * inverse.ravel() @ flat,
            (_PRICE_OF_RISE, _PRICE_OF_POINTS),
        )
        slope[-3] = {"region": 0.0, "decay": -rate / samples.pace, "cost": -1.0}[aim]
        value = _WORTH_OF_VOLUME[aim] * np.linalg.slogdet(inverse)[1] + slope[-3:] @ z[-3:]
        if task.objective is not None:
            V, rows = levels(inverse, task.objective.starts @ inverse_of(here.T).T)
            value, slope[:count] = (
                value + np.log(V.mean()),
                slope[:count] + rows.sum(axis=0) / V.sum(),
            )
        return value, slope

    def slack(z: Array) -> Array:
        at, inverse, own = unpacked(z)
        sizes = (np.vstack([at.T, own])[limited] ** 2).sum(axis=1) / room[limited] ** 2
        far = np.log(_ROOM_FOR_POINTS * levels(inverse, points)[0])
        return np.r_[z[-2] - samples.excess(at, y, samples.vertex), 1 - sizes, z[-1] - far]

    def jacobian(z: Array) -> Array:
        at, inverse, own = unpacked(z)
        _, in_v, after, twice, cost = samples.excess(at, y, samples.vertex, slopes=True)
        falls, sizes, far = (np.zeros((k, len(z))) for k in (len(y), n + m, len(points)))
        falls[:, :count] = (outer(twice @ inverse, after) - outer(in_v[:, :n] @ here.T, y)) @ flat
        falls[:, count:-3], falls[:, -2] = -outer(in_v[:, n:] * unit.T, y), 1.0
        steeper = 1 + samples.margin * (1 - time.still * (2 * at.decay + samples.pace))
        falls[:, -3] = -at.price * cost - (aim == "decay") * rate * steeper / samples.pace
        sizes[:n, :count], sizes[n:, count:-3] = (
            outer(here.T, at.T) @ flat,
            outer(np.diag(unit[:, 0]), own),
        )
        V, rows = levels(inverse, points)
        far[:, :count], far[:, -1] = -rows / V[:, None], 1.0
        return np.vstack([falls, -2 * sizes[limited] / room[limited, None] ** 2, far])

    z = np.zeros(count + m * n + 3)
    z[-2:] = (
        max(-slack(z)[: len(y)].min(), 0.0),
        np.log(max(_ROOM_FOR_POINTS * _furthest(task, here.T), 1.0)),
    )
    reach = min(trust, 0.8 / np.sqrt(n)) if count > 1 else trust
    bounds = [(-reach, reach)] * count + [(-2 * trust, 2 * trust)] * (m * n + 1) + [(0, None)] * 2
    z = minimize(
        objective, z, jac=True, method="SLSQP", bounds=bounds,
        constraints={"type": "ineq", "fun": slack, "jac": jacobian},
        options={"maxiter": _ITERATIONS, "ftol": 1e-5},
    ).x  # fmt: skip
    if not np.isfinite(z).all() or np.linalg.eigvalsh(np.tensordot(z[:count], moves, 1))[0] < -0.9:
        return here
    return within_room(unpacked(z)[0], room)


def within_room(at: Proposal, room: Array) -> Proposal:
    """The proposal, shrunk if it must be to keep (x, u) within ± `room`."""
    return at.scaled(1 / max((at.extents / np.where(room > 0, room, np.inf)).max(), 1.0))


def _within(y: Array, least: float) -> Array:
    radius = np.linalg.norm(y, axis=1, keepdims=True)
    return y * np.clip(radius, least, 1.0) / radius
