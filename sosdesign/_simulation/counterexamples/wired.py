"""The search for a counterexample to a wired loop's claim, in floats.

It finds its own equilibria by Newton's method, integrates the true equations, and runs the very
step that is deployed. It reads no certificate, and shares with the proof the rows of the wiring.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import as_floats
from ..._base.threads import single_thread
from ..._geometry.cases import Cases
from ..._geometry.frames import frame, inverse_of
from ..._proof.wiring import reference_range
from ..ellipsoid import directions, sample_ball, squares
from ..wired import Varied, run_wired
from .findings import Validation, WorstCase
from .search import climb

_NEAR_ZERO, _BATCH, _CLIMBERS = 1e-3, 4096, 12
# Floats and integration leave a value this far off.
_ROUNDING = 1e-7
_RUNS, _FEWEST_STEPS, _MOST_STEPS = 48, 60, 20_000
_WORDS = {
    "decrease": "V(x⁺)/max(V(x), floor/(1 − decay))",
    "input": "a command as a share of its room",
    "box": "a state as a share of its room",
    "constraint": "a constraint as a share of its room",
    "rate": "a change of an input as a share of its limit",
}


@single_thread()
@np.errstate(all="ignore")
def validate_wired(design: Any, samples: int, seed: int) -> Validation:
    """Try states of the region in each case, climb from the worst, and then run the loop."""
    rng, loop = np.random.default_rng(seed), _Loop(design)
    size, leaders, found = len(loop.T), dict[str, tuple[float, int, Array]](), {}
    for done in range(0, samples, _BATCH):
        z = sample_ball(rng, min(_BATCH, samples - done), size, _NEAR_ZERO, 1.0)
        case = rng.integers(len(loop.rests), size=len(z))
        for name, values in loop.scores(z, case).items():
            if values.max() > leaders.get(name, (-np.inf,))[0]:
                best = case[values.argmax()]
                own = np.argsort(-np.where(case == best, values, -np.inf))[:_CLIMBERS]
                leaders[name] = values.max(), best, z[own]
    for name, (_, k, z) in leaders.items():

        def score(z: Array, name: str = name, k: int = k) -> Array:
            return loop.scores(z, np.full(len(z), k))[name]

        z = climb(score, z, _NEAR_ZERO, 1.0, rng)[:1]
        value, bound = float(score(z)[0]), 1 - design.decay * (name == "decrease")
        state = loop.rests[k] + loop.deviations(z, np.array([k]))[0]
        found[name] = WorstCase(
            _WORDS[name], value, bound, state, value <= bound + _ROUNDING, loop.words(k)
        )
    steps = int(np.clip(samples // _RUNS, _FEWEST_STEPS, _MOST_STEPS))
    # A design that is not proved has no controller to run.
    runs = None if design._fault else worst_run(design, design.start, steps, rng, loop)
    return Validation(**found, samples=samples, runs=runs)


class _Loop:
    """A design's cases, with the loop's state at each one's equilibrium."""

    def __init__(self, design: Any) -> None:
        claim, self.plant, self.cases = design._claim, design.plant, Cases(design.plant)
        self.claim, self.wires, self.T = claim, claim.loop.wires, frame(design.P, design.gamma)
        self.memory, self.inputs, self.command = map(as_floats, claim.loop.closed)
        self.cases.clips = claim.law.clips
        self.W, cases, own = inverse_of(self.T), self.cases, self.wires.own
        self.radii = np.where(cases.home, 1.0, claim.moves.radius if claim.moves else 1.0)
        self.rests = self.equilibria(cases.parameters, cases.r)
        self.low = np.r_[self.plant.x_min[:own], self.plant.u_min]
        self.high = np.r_[self.plant.x_max[:own], self.plant.u_max]

    def equilibria(self, parameters: Array, r: Array) -> Array:
        """ξ at rest, with the parameters that always change at the model's values."""
        cases, wires, size = self.cases, self.wires, self.wires.size
        rests = np.zeros((len(r), size))
        v = np.vstack([np.eye(wires.own, self.inputs.shape[1]), self.inputs])
        for share in (*np.repeat([0.25, 0.5, 0.75], 3), *[1.0] * 6) * self.plant.wiring._moves:
            values = cases.model + share * (parameters - cases.model) * (cases.kinds != "always")
            at = np.hstack([rests, np.zeros((len(r), wires.noises)), share * r])
            ahead, slopes = cases.linearised(at @ v.T, np.zeros(len(r), int), values)
            rows = np.concatenate([slopes @ v, self.memory + 0 * slopes[:, :1, :1]], axis=1)
            miss = (np.hstack([ahead, at @ self.memory.T]) - rests) @ self.W.T
            move = np.linalg.solve(
                self.W @ rows[..., :size] @ self.T - np.eye(size), miss[..., None]
            )
            rests = rests - move[..., 0] @ self.T.T
        return rests

    def deviations(self, z: Array, case: Array) -> Array:
        """Those at points of the ball, drawn in until the past inputs are within their limits."""
        d, wires = z * self.radii[case, None] @ self.T.T, self.wires
        if self.cases.clips:
            return np.asarray(d)
        past = slice(wires.own + wires.sums, wires.own + wires.sums + wires.past)
        shape = len(z), wires.past // wires.m, wires.m
        u, rest = d[:, past].reshape(shape), self.rests[case, past].reshape(shape)
        shares = np.maximum(u / (self.plant.u_max - rest), u / (self.plant.u_min - rest))
        return np.asarray(d / shares.max(axis=(1, 2), initial=1.0)[:, None])

    def scores(self, z: Array, case: Array) -> dict[str, Array]:
        """Each condition at points of the ball, under the worst noise and pushes to first order."""
        plant, wires, cases, claim = self.plant, self.wires, self.cases, self.claim
        own, noise = wires.own, slice(wires.size, wires.size + wires.noises)
        d, quiet = self.deviations(z, case), np.zeros((len(z), wires.noises))
        at, rest = (np.hstack([self.rests[case] + e, quiet, cases.r[case]]) for e in (d, 0))
        v, centre = (np.hstack([a[:, :own], a @ self.inputs.T]) for a in (at, rest))
        path = cases.path(v, cases.member[case], cases.parameters[case], 3 * plant._substeps)
        after = (np.hstack([path[-1], at @ self.memory.T]) - self.rests[case]) @ self.W.T
        error = np.zeros((len(z), own)) + cases.error(
            v, after @ self.W[:, :own], cases.member[case]
        )
        pushes = np.hstack(
            [self.W[:, :own] @ cases.disturbance, self.W[:, own:] @ self.memory[:, noise]]
        )
        after = after + error @ self.W[:, :own].T + np.sign(after @ pushes) @ pushes.T
        lowest = claim.floor / claim.gamma / (1 - claim.decay)
        found = {"decrease": squares(after) / np.maximum(squares(d @ self.W.T), lowest)}

        def shares(values: Array, part: slice, blur: Any = 0.0) -> Array:
            way, low, high = (
                a - centre[:, part] for a in (values, self.low[part], self.high[part])
            )
            return np.asarray(np.maximum((way + blur) / high, (way - blur) / low).max(axis=-1))

        blur, states = np.abs(self.command[:, noise]).sum(axis=1), np.array([v[:, :own], *path])
        if np.isfinite([plant.u_min, plant.u_max]).any() and not cases.clips:
            found["input"] = shares(at @ self.command.T, slice(own, None), blur)
        if np.isfinite([plant.x_min, plant.x_max]).any():
            found["box"] = shares(states, slice(own)).max(axis=0)
        if plant.wiring.constraints:
            held = np.concatenate([states, v[:, own:] + 0 * states[..., :1]], axis=2)
            found["constraint"] = plant._constraints.shares(
                held[: None if plant._is_sampled else 1]
            ).max(axis=(0, 2))
        if plant.wiring.du_max is not None:
            change = np.abs(at @ (self.command - wires.last).T) + blur
            found["rate"] = (change / plant.wiring.du_max).max(axis=1)
        return {name: np.nan_to_num(values, nan=1e300) for name, values in found.items()}

    def words(self, case: int) -> str:
        """What is known of a case."""
        return "the whole loop's state" + self.cases.words(case)


def edge_starts(design: Any, count: int, rng: np.random.Generator) -> Array:
    """Proved starts on the edge, by bisection along seeded rays."""
    own = design.plant._own
    rays = directions(rng, count, own) @ frame(design.P[:own, :own], design.gamma).T
    return np.asarray(design._edge(rays)[:, None] * rays)


def worst_run(
    design: Any, start: Callable[[], Any], steps: int, rng: np.random.Generator, loop: Any = None
) -> WorstCase:
    """Runs of a deployed controller on the corners, with all noise at its bounds.

    A third of them stay at the nominal set point, and step once they have settled. The others are
    sent to the ends of the range, and half of those are sent on at random times.
    """
    loop, plant = loop or _Loop(design), design.plant
    cases, wires, own, rows = loop.cases, loop.wires, plant._own, np.arange(_RUNS)
    case = rng.permutation(np.resize(np.flatnonzero(cases.home), _RUNS))
    parts = 2 * plant._substeps if plant._is_sampled else None
    plants = {0: Varied(cases, values := cases.parameters[case], parts, cases.member[case])}
    settling, ends = int(min(design.settling_periods or steps, steps)), reference_range(plant)
    last, stays = np.zeros(_RUNS), (rows % 3 == 0) | (not ends.size)
    for k in range(1, steps) if (cases.kinds != "never").any() else ():
        may = (cases.kinds == "always") | np.outer(
            stays & (k % settling == 0), cases.kinds == "steps"
        )
        if may.any():
            jumped = np.where(may, np.where(rng.random(values.shape) < 0.5, *cases.spans), values)
            last[(jumped != values)[:, cases.kinds == "steps"].any(axis=1)] = k
            plants[k] = Varied(cases, values := jumped, parts, cases.member[case])
    r = np.zeros((_RUNS, ends.shape[1]))

    def setpoints(k: int) -> Array | None:
        is_sent = ~stays & ((k == 0) | ((rows % 3 == 2) & (rng.random(_RUNS) < 5 / steps)))
        r[is_sent], last[is_sent] = np.where(rng.random(r.shape) < 0.5, *ends)[is_sent], k
        return r + plant.x_eq[[*plant.wiring.setpoints]] if ends.size else None

    # Half of the runs hold each error for long stretches, which a sum cannot average away.
    holds = np.arange(steps) // np.where(rows % 2, 1, 1 + rows)[:, None]
    signs = rng.choice([-1.0, 1.0], (_RUNS, steps, wires.readings + cases.disturbance.shape[1]))
    errors, w = np.split(signs[rows[:, None], holds], [wires.readings], axis=2)
    x, u = np.zeros((_RUNS, steps * (parts or 1) + 1, plant.n)), np.zeros((_RUNS, steps, plant.m))
    x[:, 0, :own] = edge_starts(design, _RUNS, rng)
    push = w @ plant._family.disturbance.T
    signals = run_wired(plant, start(), x, u, plants, errors * wires.noise, setpoints, push)

    v = np.concatenate([x[:, :-1, :own], np.repeat(u, parts or 1, axis=1)], axis=2)
    shares = [v / loop.high, v / loop.low, plant._constraints.shares(v)]
    if plant.wiring.du_max is not None:
        shares.append(np.abs(np.diff(u, axis=1, prepend=0.0)) / plant.wiring.du_max)
    nearest = np.nan_to_num(
        np.max([s.max(axis=(1, 2), initial=0.0) for s in shares], axis=0), nan=np.inf
    )
    faults = np.where(np.isin(signals.status, ["outside", "bad reading"]).any(axis=1), 1, 0)  # type: ignore[arg-type]
    if (moves := loop.claim.moves) is not None:
        due = last + np.where(stays, design.settling_periods, design.move_periods or 0) <= steps
        gaps = np.abs(x[:, -1, :own] - loop.equilibria(values, r)[:, :own])
        faults[due & (gaps > moves.settled * np.linalg.norm(loop.T[:own], axis=1)).any(axis=1)] = 2
    k = int(np.argmax(nearest + (faults > 0) * 1e3))
    detail = f"in {steps:,} steps" + cases.words(case[k])
    detail += ("", ', where the status was "outside"', ", which had not settled in time")[faults[k]]
    ok = bool(nearest[k] <= 1 + 10 * _ROUNDING and not faults[k])
    return WorstCase(
        "a signal as a share of its limit", float(nearest[k]), 1.0, x[k, 0, :own], ok, detail
    )
