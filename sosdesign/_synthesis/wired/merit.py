"""What a draft is worth, less a penalty on all that it misses, with the plants held linear.

The unknowns are a symmetric change of the frame, a change of the table, and the logarithms of the
draft's numbers. All are zero at the draft.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.tape import derived, value_of, with_gradient
from ..._geometry.frames import extents, inverse_of
from ..._geometry.lqg import period_of
from ..._proof.wiring import reference_range
from .draft import About, Draft, rows_of
from .peaks import Peaks

# So many of the cases that fall slowest are posed as whole matrices.
_MATRICES = 20
# What a squared miss costs: of the fall of V, as a share of it, and of a limit or a start.
_PRICE_OF_RISE, _PRICE_OF_ROOM = 30.0, 1500.0
# The weights of logarithms beside that of the aim: the time to settle and to cross the range, the
# floor's reach, the bound on the cost, and the volume, of which cells want no more than is needed.
_TIME, _FLOOR, _BOUND, _VOLUME = {False: 0.3, True: 2.5}, 0.15, 0.02, 0.02
# Where the equilibrium moves, the floor is all that says how near the loop comes to it.
_MOVING_FLOOR = 1.0
# A loop has settled within this radius, or a little above its floor.
LEAST_SETTLED = 0.04
_HIGHEST_FLOOR = {False: 0.95, True: 0.8}
# The weight of the cost from other equilibria; and the price of passing the LQG's by this share.
_STEPS, _DEARNESS, _NEAR_LQG = 0.2, 2.0, 0.15
_DOUBLINGS = 32
# A peak's miss counts by its logarithm past this size, since near a pole it has no bound.
_TAME = 10.0
# Steps within a period are given room only if they need less than this share of the radius.
_MOST_LATE = 0.2
# Without sums the equilibria depend on the table, and the limits' room with them.
_HELD_EQUILIBRIA = 30.0
# A past input may range over this multiple of its room. Where equilibria move, that costs cells.
_PAST = {False: 10.0, True: 1.5}


class Caution(NamedTuple):
    """What a draft leaves to spare for the proof: a share of each rate, and of each limit.

    V must also fall by that `margin` of a `pace`. With `soft`, it holds starts at each reference.
    """

    margin: float
    room: float
    pace: float
    soft: bool = True

    def fall(self, decay: Any, paces: Any) -> Any:
        """The share of V that must go in a step, where the pushes take these paces."""
        return (decay + (paces).sum()) * (1 + self.margin) + self.margin * self.pace


class Merit:
    """Lower is better. The `stiffness` holds the plant's states near where it was linearised."""

    def __init__(self, about: About, at: Draft, peaks: Peaks, caution: Caution) -> None:
        self.about, self.at, self.caution, self.scene = about, at, caution, about.scene
        scene, wires, size = about.scene, about.scene.wires, about.scene.wires.size
        self.W, self.unit = inverse_of(at.T), float(caution.fall(at.decay, at.paces))
        self.G = rows_of(wires, at.table)[1][:, :size] @ at.T
        self.peaks = peaks.take(np.isfinite(peaks.excess + peaks.slopes.sum(axis=(1, 2))))
        self.stiffness, self.weights = 0.0, np.ones(2)
        gains = np.linalg.norm(self.W @ about.loops(at.table) @ at.T, 2, axis=(1, 2))
        pushed = np.linalg.norm(self.W[:, : wires.own] @ about.pushes, axis=(1, 2))
        self.active = np.unique([0, *np.argsort(-gains)[:_MATRICES], *np.argsort(-pushed)[:4]])
        slopes = about.slopes[self.active]
        self.slopes = slopes + caution.margin / 2 * (slopes - about.slopes[0])
        self.bulge = about.bulge(self.G)
        self.tangents, self.tangent_bulges, case = about.tangents(at, self.G)
        self.late = about.late_step()
        self.late *= extents((self.W[:, : wires.own] * self.late).T).sum() < _MOST_LATE
        self.tangent_is_away = ~scene.cases.home[case]

        i, j = np.triu_indices(size)
        self.places = np.zeros((size, size), int)
        self.places[i, j] = self.places[j, i] = range(len(i))
        # Changes of the table are measured by what they do to the step, in the region's frame.
        acts = np.vstack(
            [about.slopes[0][:, wires.own :] @ wires.place[-wires.m :], wires.place[: wires.kept]]
        )
        span = np.ptp(reference_range(scene.plant), axis=0) * np.sqrt(self.unit)
        seen = np.hstack([wires.signals[:, :size] @ at.T, wires.signals[:, size:]])
        seen[:, size + wires.noises :] *= span
        self.left = _whitening((self.W[:, : len(acts)] @ acts).T).T * np.sqrt(self.unit)
        self.right = _whitening(seen)
        self.ends = np.cumsum([len(i), at.table.size * (scene.task.law is None), len(at.paces)])
        self.count = int(self.ends[-1]) + 5

    def draft(self, z: Any) -> Draft:
        """The draft at some unknowns."""
        at, scene, (a, b, c) = self.at, self.scene, self.ends
        D = z[self.places]
        table = at.table
        if b > a:
            table = table + self.left @ z[a:b].reshape(*table.shape) @ self.right
        factors, least = np.exp(z[b:]), scene.task.decay * period_of(scene.plant)
        decay, floor, radius, price, inner = (factors[c - b + k] for k in range(5))
        return Draft(
            at.T @ (np.eye(len(at.T)) + D + D @ D / 2),
            table,
            least + (at.decay - least) * decay,
            scene.least_floor + (at.floor - scene.least_floor) * floor if at.floor else 0.0,
            at.paces * factors[: c - b],
            at.radius * radius if scene.is_away else 1.0,
            at.price * price,
            at.inner * inner,
        )

    def with_gradient(self, z: Array) -> tuple[float, Array]:
        """The merit with its penalties, or inf, and its gradient."""
        if np.abs(z[self.ends[1] :]).max() < 30:
            try:
                value, slope = with_gradient(self._total, z)
            except np.linalg.LinAlgError:
                return np.inf, z
            if np.isfinite(value + slope.sum()):
                return float(value), slope
        return np.inf, z

    def judged(self) -> tuple[float, float, float]:
        """The draft's own merit, and its worst misses of the fall of V and of any room."""
        aim, rises, rooms, _ = self._parts(np.zeros(self.count))
        rise = max(np.linalg.eigvalsh(rises[0]).max(), rises[1].max(initial=-1.0))
        return float(aim), float(rise), float(rooms.max())

    def _total(self, z: Any) -> Any:
        aim, (matrices, points), rooms, moved = self._parts(z)
        misses = (
            self.weights[0]
            * _PRICE_OF_RISE
            * (_spill(matrices) + _over(_TAME * np.log(1 + np.maximum(points, 0.0) / _TAME)))
        )
        misses = misses + self.weights[1] * _PRICE_OF_ROOM * _over(rooms)
        return aim + misses + self.stiffness * (moved + 0.01 * (z * z).sum())

    def _parts(self, z: Any) -> tuple[Any, Any, Any, Any]:
        at, about, scene = self.draft(z), self.about, self.scene
        wires, size, own = scene.wires, scene.wires.size, scene.wires.own
        memory, v, command = rows_of(wires, at.table)
        W = np.linalg.inv(self.W @ at.T) @ self.W
        G, of_x, kept = v[:, :size] @ at.T, W[:, :own], W[:, own:] @ memory
        noise, kept = kept[:, size : size + wires.noises], kept[:, :size] @ at.T
        cost = np.zeros((size, size))
        if (objective := scene.task.objective) is not None:
            x, period = at.T[: scene.plant.n], period_of(scene.plant)
            cost = (x.T @ objective.Q @ x + G[own:].T @ scene.R @ G[own:]) * period
        A = of_x @ self.slopes @ G + kept
        rises = (
            self._matrices(at, A, of_x, noise, cost),
            self._points(at, G, of_x, kept, noise, cost),
        )

        states, speeds = about.states, 0.0
        if scene.moves:
            states, speeds = self._equilibria(memory, v, W)
        gaps, spare = about.gaps(states) @ W.T, self.caution.room
        held = (_lengths(about.held(W).T)).sum() if wires.held else 0.0
        settled = np.sqrt(at.floor + LEAST_SETTLED**2)
        lengths, count = _lengths(gaps), len(gaps) - scene.cases.steps_between.shape[1]
        rooms = [
            lengths[:count] + held - 1,
            lengths[count:] + settled + _lengths((of_x * self.late).T).sum() - 1,
            *self._limits(at, G, command),
        ]
        is_region = scene.task.settings.aim == "region"
        if is_region and (scene.moves or wires.held):
            rooms.append(lengths[count - count // len(scene.starts) : count] + held + at.inner - 1)
        if scene.is_away and self.caution.soft:
            # At rest at another reference, the plant may be at its own equilibrium or the model's.
            away = (states - states[scene.cases.model_of])[~scene.cases.home]
            away = np.concatenate([away * (np.arange(size) >= own), *[away] * about.is_near_model])
            rooms.append((_lengths(away @ W.T) + held) / at.radius - 1 + 2 * spare)
        ends = [at.radius - 1 - spare, at.decay - 0.99]
        if len(at.paces):
            ends += [at.floor / at.radius**2 - _HIGHEST_FLOOR[scene.is_away]]
        misses = np.concatenate([*rooms, *(end + np.zeros(1) for end in ends)]) + spare

        volume = np.linalg.slogdet(self.W @ at.T)[1] - np.linalg.slogdet(self.W)[1]
        if is_region:
            aim = np.linalg.slogdet(of_x.T @ of_x)[1] / 2
            aim = aim - own * np.log(at.inner) if scene.moves or wires.held else aim
        elif objective is None:
            aim = _VOLUME * volume / size - np.log(at.decay)
        else:
            aim = self._cost(A[0], W, gaps, noise, cost) + _VOLUME * volume / size
            aim = aim - _BOUND * np.log(at.price)
        if len(at.paces):
            reach = ((G[:own] / scene.unit[:own, None]) ** 2).sum()
            aim = aim + (_MOVING_FLOOR if scene.moves else _FLOOR) * np.log(at.floor * reach) / 2
        if scene.moves:
            time = np.log((1 + 1 / settled) * (1 + 1 / at.radius)) + speeds / at.radius
            aim = aim + _TIME[scene.is_away] * np.log(time / at.decay)
        moved = (((G - self.G) / (extents(self.G)[:, None] + 1e-300)) ** 2).sum()
        if scene.moves:
            shift = (states - about.states)[:, :own] / (extents(self.G)[:own] + 1e-300)
            moved = moved + _HELD_EQUILIBRIA * (shift**2).sum() / len(states)
        return aim, rises, misses, moved

    def _matrices(self, at: Draft, A: Any, of_x: Any, noise: Any, cost: Any) -> Any:
        """For each case, a matrix that has no positive eigenvalue if its linearisation holds."""
        size, count = A.shape[-1], len(at.paces)
        head = at.price * cost - (1 - self.caution.fall(at.decay, at.paces)) * np.eye(size)
        if count:
            pushes = [of_x @ self.about.pushes[self.active], noise + np.zeros((len(A), 1, 1))]
            pushes = np.concatenate(pushes, axis=2) * np.sqrt(self.unit / (at.paces * at.floor))
            A, lift = np.concatenate([A, pushes], axis=2), np.eye(size, size + count)
            head = lift.T @ head @ lift - self.unit * (np.eye(size + count) - lift.T @ lift)
        return (A.mT @ A + head) / self.unit

    def _points(self, at: Draft, G: Any, of_x: Any, kept: Any, noise: Any, cost: Any) -> Any:
        """By what share of its fall V misses at each peak."""
        peaks, scene = self.peaks, self.scene
        y = peaks.y * (1 + (at.radius - 1) * ~scene.cases.home[peaks.case, None])
        ahead = peaks.ahead + (peaks.slopes * (y @ G.T - peaks.v)[:, None]).sum(2)
        after, level = ahead @ of_x.T + y @ kept.T, (y * y).sum(1)
        if len(at.paces):
            pushes = np.concatenate([of_x @ scene.cases.disturbance, noise], axis=1)
            after, level = (
                after + np.sign(value_of(after @ pushes)) @ pushes.T,
                np.maximum(level, at.floor),
            )
        value = (after * after + at.price * (y @ cost) * y).sum(1) / level
        fall = self.caution.fall(at.decay, at.paces) - (at.paces).sum()
        return (value - 1 + fall) / self.unit

    def _limits(self, at: Draft, G: Any, command: Any) -> list[Any]:
        """By what share each limit, constraint and rate limit is passed."""
        about, scene, wires = self.about, self.scene, self.scene.wires
        reach, home, size = _lengths(G) + self.bulge, scene.cases.home, wires.size
        noise = (np.abs(command[:, size : size + wires.noises])).sum(1)
        # The limits hold for the command. The input that acts is only kept from running away.
        inputs = np.maximum(
            _lengths(command[:, :size] @ at.T), reach[wires.own :] / _PAST[scene.moves]
        )
        reach, pushed = (
            np.concatenate([reach[: wires.own], inputs]),
            np.concatenate([np.zeros(wires.own), noise]),
        )
        found = [(reach + pushed) / about.rooms[home].min(axis=0) - 1]
        found += [(at.radius * reach + pushed) / about.rooms.min(axis=0) - 1] * scene.is_away
        if len(self.tangents):
            reach = _lengths(self.tangents @ G) + self.tangent_bulges
            found.append(reach * (1 + (at.radius - 1) * self.tangent_is_away) - 1)
        if (most := scene.plant.wiring.du_max) is not None:
            found.append((_lengths((command - wires.last)[:, :size] @ at.T) + noise) / most - 1)
        return found

    def _equilibria(self, memory: Any, v: Any, W: Any) -> tuple[Any, Any]:
        """Each case's ξ at rest, and the length of the way across the references' range."""
        about, wires, cases = self.about, self.scene.wires, self.scene.cases
        size, own, first = wires.size, wires.own, wires.size + wires.noises
        rows = np.concatenate(
            [about.equations.slope @ v, memory - np.eye(*wires.signals.T.shape[:1] * 2)[own:size]]
        )
        inverse = np.linalg.inv(rows[:, :size])
        of_a, of_r = inverse[:, :own], -inverse @ rows[:, first:]
        states = about.a @ of_a.T + cases.r @ of_r.T
        if not self.scene.is_away:
            return states, 0.0
        slopes = W @ (of_a @ about.in_r + of_r)
        # The eighth-power mean over the cases stands for the highest.
        speeds = ((((slopes**2).sum(1) + 1e-60) ** 4).sum(0) / len(slopes)) ** 0.125
        return states, (speeds * np.ptp(reference_range(self.scene.plant), axis=0)).sum()

    def _cost(self, A: Any, W: Any, gaps: Any, noise: Any, cost: Any) -> Any:
        """That of the model's linearisation, from the starts and under the noise, as a logarithm.

        Past a little more than the LQG's it grows faster, so that other wishes do not swamp it.
        """
        scene, X = self.scene, lyapunov(A, cost)
        starts = W[:, : scene.wires.own] @ scene.spread
        # Noise is counted for a few time constants.
        value = np.log((X * (starts @ starts.T + noise @ noise.T / self.unit)).sum())
        value = value + _DEARNESS * np.maximum(value - scene.least_cost - _NEAR_LQG, 0.0) ** 2
        return (
            value + _STEPS * np.log((X * (gaps.T @ gaps)).sum())
            if scene.moves and value_of(gaps).any()
            else value
        )


def _lengths(rows: Any) -> Any:
    return np.sqrt((rows * rows).sum(1) + 1e-200)


def _over(values: Any) -> Any:
    return (np.maximum(values, 0.0) ** 2).sum()


def _whitening(rows: Array) -> Array:
    """A matrix that makes some rows nearly orthonormal. One that is zero stays so."""
    sizes = extents(rows)
    scale = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    values, axes = np.linalg.eigh((rows * scale[:, None]) @ (rows * scale[:, None]).T)
    return np.asarray(axes / np.sqrt(values + 1e-3) @ axes.T * scale)


def _spill(H: Any) -> Any:
    """The sum of the squares of the positive eigenvalues. Its gradient is twice that part of H."""
    values, axes = np.linalg.eigh(value_of(H))
    values = np.maximum(values, 0.0)
    return derived((values**2).sum(), (H, lambda g: 2 * g * axes * values[:, None] @ axes.mT))


def lyapunov(A: Any, Q: Any) -> Any:
    """X = A'XA + Q. It is not finite unless A is stable."""

    def solved(A: Array, Q: Array) -> Array:
        for _ in range(_DOUBLINGS):
            Q, A = Q + A.T @ Q @ A, A @ A
            if np.abs(A).max() < 1e-30:
                return Q
        return Q + np.nan

    X = solved(own := value_of(A), value_of(Q))
    return derived(
        X, (A, lambda g: X @ own @ solved(own.T, g + g.T)), (Q, lambda g: solved(own.T, g))
    )
