"""The ceiling: a level that no controller of any form can prove with a given V."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.clock import timed
from .._base.errors import InputError
from .._base.exact import rational_array, to_float
from .._geometry.cells import loop_for, tube_for
from .._geometry.frames import directions, frame, inverse_of
from .._geometry.scaled import Scaled
from .._geometry.sublevel import Sublevel
from .._geometry.successors import is_tabular
from .._laws.rational import linear_law
from .._proof.cells.intervals import Interval
from .._proof.cells.witness import rises_under_every_input
from .._proof.certificate import Arrays
from .._proof.claim import Claim
from .._proof.lyapunov import Lyapunov
from .._proof.witness import is_witness
from .._systems.uncertainty import nominal, uncertain
from .best_input import Game

# The search covers radii from this far below the plant's smallest natural one to this far
# above its largest.
_BELOW, _ABOVE = 1e-3, 1e5
_RAYS = 64
# On a circle the rays lie so close that a few steps reach the top, unless it is a kink.
_CLIMBS, _CLIMBS_ON_A_CIRCLE = 10, 5
_NEWTON_STEPS = 6
# A quick search follows up no state whose estimate is this far behind the best one.
_HOPELESS = 1.2
_EVALUATIONS = 40
_FANS = np.geomspace(0.2, 2e-4, 4)
# A state is worth the exact check if V falls there by no more than this share of itself.
_ROUNDING = 1e-15
_MOST_CHECKS, _MOST_ENCLOSED = 40, 6
_FURTHER = 1 + np.geomspace(2e-3, 2, 16)
_LEAST_LEVEL = 1e-280
# A proved level this near to the box's leaves nothing to look for.
_ON_THE_BOX = 1e-3


@dataclass(frozen=True, eq=False)
class Ceiling:
    """A level, the state on it that shows why, and whether that is the state box."""

    level: float
    state: Array | None = None
    by_box: bool = False


def find_ceiling(
    claim: Claim, effort: int = 1, hints: Array | None = None, above: float = 0.0
) -> Ceiling:
    """The lowest level of a claim's V found with a state that no input can improve, or the box's.

    The search is local, so the true limit may be lower. It cannot be higher, since the state is
    checked exactly. With `hints`, only the surroundings of those states are searched. There is no
    witness up to `above`, a level that is proved.
    """
    with timed("ceiling"), np.errstate(all="ignore"):
        game, unit = _game(claim)
        box = box_ceiling(claim)
        if box.level < _LEAST_LEVEL:
            raise InputError("The state box is too small for floats to hold its level. Rescale it.")
        if box.level <= above * (1 + _ON_THE_BOX):
            return box
        if hints is None:
            found = _candidates(game, np.sqrt(above / unit), np.sqrt(box.level / unit), effort)
        else:
            y = hints @ game.region.W.T
            found = np.vstack([y, *(_pull_in(game, start, 2) for start in y if start.any())])
        found = _spread(_failing(game, found), _MOST_CHECKS)
        is_enclosed = claim.plant._family.vertices[0].slack is not None
        if len(found) and (is_enclosed or not is_tabular(claim.plant)):
            # A witness must hold for every plant of an enclosure, which takes some room.
            radius, n = np.linalg.norm(found[0]), claim.plant.n
            rays = np.vstack([directions(_RAYS * max(1, n // 2), n), found[[0, 0]] / radius])
            further = _on_spheres(game, rays, radius * _FURTHER, 2)
            found = _failing(game, np.vstack([found[:4], further]))
        found = found if is_tabular(claim.plant) else _spread(found[:_MOST_CHECKS], _MOST_ENCLOSED)
        for x in game.states(found) @ game.region.T.T:
            if (level := level_of(claim.V, x)) >= box.level:
                break
            if _is_witness(claim, game, x):
                return Ceiling(level, x)
        return box


def estimate_ceiling(claim: Claim) -> float:
    """The lowest level of a quadratic V at which samples and ridges show no decrease."""
    with timed("ceiling"), np.errstate(all="ignore"):
        game, n = _game(claim)[0], claim.plant.n
        natural, rays = game.scaled.natural_radii, directions(_RAYS * max(1, n // 2), n)
        low, high = _BELOW * natural.min(), natural.max() / _BELOW
        for count in (16, 12):
            radii = np.geomspace(low, high, count)
            points = radii[:, None, None] * rays
            points[:, ::4] = radii[:, None, None] * _onto_ridges(game.scaled, points[:, ::4])
            fails = (game.excess(points.reshape(-1, n)) > -_ROUNDING).reshape(count, -1).any(axis=1)
            if not fails.any():
                return np.inf
            low, high = radii[max(int(fails.argmax()) - 1, 0)], radii[fails.argmax()]
        return float(low * high)


def confirmed(claim: Claim, claimed: Ceiling) -> Ceiling:
    """A ceiling from a file if its state is a witness on its level, and otherwise the box's."""
    with np.errstate(all="ignore"):
        box, x, plant = box_ceiling(claim), claimed.state, claim.plant
        if x is None or not np.isclose(level_of(claim.V, x), claimed.level, rtol=1e-9, atol=0):
            return box
        on_box = np.maximum(x / plant.x_max, x / plant.x_min).max() >= 1 - 1e-12
        return claimed if on_box or _is_witness(claim, _game(claim)[0], x) else box


def level_of(V: Lyapunov, x: Array) -> float:
    """V(x), correctly rounded."""
    exact, state = V.exact(), rational_array(x)
    depth = exact.denominator(state)
    return to_float(exact.numerator(state) / depth) if depth > 0 else np.inf


def box_ceiling(claim: Claim) -> Ceiling:
    """The level at which the region first touches the state box."""
    plant, V = claim.plant, claim.V
    walls = np.concatenate([plant.x_max, -plant.x_min])
    if walls.min() > 1e150:
        return Ceiling(np.inf)
    level = claim.gamma
    if V.is_quadratic:
        level = 1.0
    elif np.isinf(level):
        # With no level to start from, the lowest at which an axis meets a wall will do.
        ends = np.vstack([np.diag(plant.x_max), np.diag(plant.x_min)])[np.isfinite(walls)]
        level = min(level_of(V, x) for x in ends)
    region = Sublevel.of(V, level)
    ways, shares = np.vstack([region.T, -region.T]) / walls[:, None], region.reach / walls
    starts = region.extremes / shares[:, None]
    if V.is_quadratic:
        k = int(shares.argmax())
        level = float(shares[k] ** -2)
        return Ceiling(level, region.T @ starts[k], True) if level < 1e300 else Ceiling(np.inf)

    def slide(k: int) -> Ceiling:
        """The lowest state on wall k, by a pattern search along it."""
        y, step = starts[k], np.linalg.norm(starts[k]) / 4
        tangents = np.linalg.svd(ways[k : k + 1])[2][1:]
        moves = np.vstack([0 * y, tangents, -tangents])
        for _ in range(60):
            best = int(region.value(y + step * moves).argmin())
            y, step = y + step * moves[best], step if best else step / 2
        x = region.T @ y
        x[k % plant.n] = walls[k] if k < plant.n else -walls[k]
        return Ceiling(level_of(V, x), x, True)

    near = np.flatnonzero(shares >= shares.max() / 2).tolist()
    lowest = min(map(slide, near), key=lambda c: c.level)
    return lowest if np.isfinite(lowest.level) else Ceiling(np.inf)


def worst_excess(plant: Any, T: Array, decay: float, radius: float = np.inf) -> float:
    """The most by which the best input was seen to miss the decrease, on T times a ball."""
    game, n = Game(plant, Sublevel.ball(T), decay), plant.n
    radii = game.scaled.typical_radius * np.geomspace(1e-2, 1e3, 12)
    radii = radii if np.isinf(radius) else radius * np.geomspace(1e-2, 1, 12)
    return float(game.excess(_on_spheres(game, directions(_RAYS * n, n), radii, 4)).max())


def _game(claim: Claim) -> tuple[Game, float]:
    """The game in a frame of the claim's V, and the level that is 1 there."""
    unit = 1.0 if claim.V.is_quadratic or np.isinf(claim.gamma) else claim.gamma
    region = Sublevel.of(claim.V, unit)
    return Game(claim.plant, region, claim.decay, claim.floor / unit), unit


def _is_witness(claim: Claim, game: Game, x: Array) -> bool:
    y = (game.region.W @ x)[None]
    if not is_tabular(claim.plant):
        return claim.V.is_quadratic and _is_enclosed_witness(claim, x, game.bounds(y)[:, 0])
    u, _, weights, plants = game.reply(y)
    scenarios = [plant.scenario(0, weight) for plant, weight in zip(plants, weights[0].tolist())]
    return is_witness(claim, x, u[0], game.bounds(y)[:, 0], scenarios)


def _is_enclosed_witness(claim: Claim, x: Array, bounds: Array) -> bool:
    """The same by the enclosure of cells. The model is one of the plants, so it alone is used."""
    plant, level = nominal(claim.plant), level_of(claim.V, x)
    plant, T = uncertain(plant, sampled=claim.plant._is_sampled), frame(claim.V.P, level)
    # The law only sets the inputs' units here.
    gains = np.outer(np.abs(bounds).max(axis=0), inverse_of(T)[0])
    law = linear_law(gains, plant)
    loop = loop_for(
        Claim.of(plant, claim.V, level, claim.decay, law, claim.floor), T, Arrays(), Interval
    )
    return rises_under_every_input(loop, x, bounds, tube_for)


def _spread(states: Array, most: int) -> Array:
    """A few states of a list, most of them near its start. Each costs an exact check."""
    count = len(states)
    return states[np.unique(np.geomspace(1, max(count, 1), most).astype(int) - 1)[:count]]


def _candidates(game: Game, least: float, most: float, effort: int) -> Array:
    """Climb the excess on spheres of many radii, then pull the best states in to the origin."""
    scaled, n = game.scaled, game.plant.n
    (gap, weakest), natural = scaled.local_gap, scaled.natural_radii
    high = min(_ABOVE * max(natural.max(), least), 1.1 * most)
    low = _BELOW * min(natural.min() * np.clip(gap * scaled.speed / scaled.rate, 1e-6, 1), high)
    rays = np.vstack([directions(_RAYS * effort * max(1, n // 2), n), weakest, -weakest])
    # A proved level is most often just below a witness, so the radii crowd there.
    radii = least * (high / least) ** np.linspace(0, 1, 12) ** 3 if least else None
    radii = np.geomspace(low, high, 24 * effort) if radii is None else radii
    # With two states a missed witness costs less than a long search: a failed trial repeats it.
    quick = n == 2 and effort == 1 and game.is_plain
    found = _on_spheres(game, rays, radii, 2 * effort, quick)
    found = np.vstack([found, _nearest_dead_states(game, rays)])
    # Floats may be wrong about the nearest, so the others stay as candidates.
    if len(nearest := (failing := _failing(game, found))[:1]):
        top = np.linalg.norm(nearest)
        radii = np.geomspace(min(max(top / 8, least), top), top, (3 if least else 8) * effort)
        found = np.vstack([_on_spheres(game, rays, radii, max(4, n) * effort, quick), nearest])
    starts = _promising(game, found, (2 + n // 4) * effort, _HOPELESS if quick else np.inf)
    return np.vstack([found, failing[1:], *(_pull_in(game, y, effort) for y in starts)])


def _nearest_dead_states(game: Game, rays: Array) -> Array:
    """Dead states on these rays, and on ever narrower fans about the nearest that fails."""
    found = _dead_states(game.scaled, rays)
    for spread in _FANS if game.plant.m == game.plant.n > 1 else ():
        if len(nearest := _failing(game, found)[:1]):
            fan = nearest / np.linalg.norm(nearest) + spread * rays
            found = np.vstack([found, _failing(game, _dead_states(game.scaled, fan))[:1]])
    return found


def _dead_states(scaled: Scaled, rays: Array) -> Array:
    """States at which an input loses all effect or, with as many inputs as states, they lose rank.

    The witnesses there may be an island or a thin sheet between two spheres.
    """
    _, B, N = scaled.model
    states = np.array([-np.linalg.lstsq(N_i, b_i)[0] for N_i, b_i in zip(N, B.T)])
    if len(B) == len(N) > 1:
        roots = np.linalg.eigvals(-np.linalg.pinv(B) @ (scaled.input_matrices(rays) - B))
        ray, k = np.nonzero((roots.imag == 0) & (roots != 0))
        states = np.vstack([states, rays[ray] / roots.real[ray, k, None]])
    return states[states.any(axis=1)]


def _failing(game: Game, y: Array) -> Array:
    """The states at which floats see no decrease, nearest first."""
    y = y[np.isfinite(y).all(axis=1) & y.any(axis=1)]
    y = y[game.excess(y) > -_ROUNDING]
    return y[np.argsort(np.linalg.norm(y, axis=1))]


def _on_spheres(game: Game, rays: Array, radii: Array, keep: int, quick: bool = False) -> Array:
    """Local maxima of the excess on each sphere, by BFGS from the best rays, all at once."""
    n = rays.shape[1]
    starts = np.tile(rays, (len(radii), 1, 1))
    starts[:, :-2:2] = _onto_ridges(game.scaled, radii[:, None, None] * starts[:, :-2:2])
    values = game.excess((radii[:, None, None] * starts).reshape(-1, n))
    best = np.argsort(-values.reshape(len(radii), -1), axis=1)[:, :keep]
    d = np.take_along_axis(starts, best[..., None], axis=1).reshape(-1, n)
    r = np.repeat(radii, best.shape[1])[:, None]

    def evaluate(d: Array) -> tuple[Array, Array]:
        value, gradient = game.rise(r * d)
        return value, r * (gradient - d * np.einsum("ki,ki->k", gradient, d)[:, None])

    value, slope = evaluate(d)
    H = np.eye(n) * (0.1 / np.maximum(np.linalg.norm(slope, axis=1), 1e-100))[:, None, None]
    for _ in range(0 if n == 1 else _CLIMBS_ON_A_CIRCLE if quick else _CLIMBS + 2 * n):
        trial = d + np.einsum("kij,kj->ki", H, slope)
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        new_value, new_slope = evaluate(trial)
        s, t = trial - d, slope - new_slope
        curvature = np.einsum("ki,ki->k", s, t)[:, None, None]
        E = np.eye(n) - s[:, :, None] * t[:, None] / curvature
        updated = E @ H @ E.transpose(0, 2, 1) + s[:, :, None] * s[:, None] / curvature
        better = new_value > value
        factor = np.where(better, 2.0, 0.25)[:, None, None]
        H = np.where(curvature > 1e-100, updated * np.minimum(2 * factor, 1), H * factor)
        d[better], value[better], slope[better] = (
            trial[better],
            new_value[better],
            new_slope[better],
        )
    return r * d


def _onto_ridges(scaled: Scaled, states: Array) -> Array:
    """Directions, near these states and on their spheres, in which inputs have no grip on V.

    The excess has a ridge where (Nᵢy + bᵢ)'A·y = 0. With a strong input it is too narrow for any
    sample to hit, but Newton's method finds it.
    """
    A, B, N = scaled.model
    # In a flow, V's gradient is taken at y itself.
    A = np.eye(len(A)) if scaled.plant._is_flow else A
    y = states.reshape(-1, states.shape[-1])
    radius = np.linalg.norm(y, axis=1, keepdims=True)
    for _ in range(_NEWTON_STEPS if len(A) > 1 else 0):
        for i, (N_i, b_i) in enumerate(zip(N, B.T)):
            push, free_step = y @ N_i.T + b_i, y @ A.T
            normal = push @ A + free_step @ N_i
            normal -= y * np.einsum("ki,ki->k", normal, y)[:, None] / radius**2
            length = np.einsum("ki,ki->k", push, free_step) / np.einsum("ki,ki->k", normal, normal)
            # Every other state is moved for one input only, in case they share no ridge.
            k = np.arange(len(y))
            moving = np.isfinite(length) & ((k % 2 == 0) | (k // 2 % len(N) == i))
            y = y - np.where(moving, length, 0.0)[:, None] * normal
            y *= radius / np.sqrt(np.einsum("ki,ki->k", y, y))[:, None]
    return (y / radius).reshape(states.shape)


def _promising(game: Game, y: Array, count: int, spread: float) -> list[Array]:
    """States in distinct directions whose own estimate of the nearest witness is lowest."""
    value, gradient = game.rise(y)
    radius, rise = np.linalg.norm(y, axis=1), np.einsum("ki,ki->k", gradient, y)
    # One Newton step in the logarithm of the radius, trusted only so far.
    jump = np.where(rise > 0, -value / rise, np.where(value >= 0, 0.0, np.inf))
    estimate = np.where(jump < 1, radius * np.exp(np.clip(jump, -0.3, 1)), np.inf)
    chosen: list[Array] = []
    for k in np.argsort(estimate)[: (estimate < spread * estimate.min()).sum()]:
        if all(y[k] @ other < 0.99 * radius[k] * np.linalg.norm(other) for other in chosen):
            chosen.append(y[k])
            if len(chosen) == count:
                break
    return chosen


def _pull_in(game: Game, start: Array, effort: int) -> Array:
    """The nearest state around `start` with no excess to spare, and a few just beyond it."""
    from scipy.optimize import minimize

    radius, rate = np.linalg.norm(start), game.scaled.rate / game.scaled.speed
    last: dict[bytes, tuple[Array, Array]] = {}

    def at(v: Array) -> tuple[Array, Array]:
        if v.tobytes() not in last:
            if len(last) > (_EVALUATIONS + 5 * len(start)) * effort**2:
                raise StopIteration
            value, gradient = game.rise(radius * v[None])
            last[v.tobytes()] = value / rate, radius * gradient / rate
        return last[v.tobytes()]

    try:
        end = minimize(
            lambda v: (v @ v / 2, v),
            start / radius,
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda v: at(v)[0], "jac": lambda v: at(v)[1]},
            options={"maxiter": 30 + 5 * len(start), "ftol": 1e-9},
        ).x
    except StopIteration:
        # On a kink the line search goes on for long, so the nearest witness on the way is taken.
        end = min(map(np.frombuffer, last), key=lambda v: (at(v)[0][0] < 0, v @ v))
    return radius * end * (1 + np.geomspace(1e-9, 1e-2, 8))[:, None]
