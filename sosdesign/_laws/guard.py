"""The guard: any law, changed as little as is needed to keep a design's claim."""

from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, frozen, shape_text
from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from .._geometry.frames import extents
from .._geometry.sublevel import Sublevel
from .._geometry.successors import Successors
from .._proof.claim import Claim
from .._simulation.feedback import Feedback
from .._systems.plant import as_rows
from .proposals import Gain, Lookahead

# An input must keep this share of the proved law's room for error, so that V never just creeps.
KEEP = 0.1
# It must also beat the claim by this share of V, times the condition number of the region's frame.
# That is a thousand times the rounding of the test.
ROUNDING = 1e-13
# Below this level the squares in the test underflow.
LEAST_LEVEL = 1e-280
# The way from the proved input to the user's is cut into this many sections, this many times.
_SECTIONS, _ROUNDS = 32, 4
_BATCH_ENTRIES = 2**21


def blurred_level(plant: Any, region: Sublevel, precision: Any) -> float:
    """The level below which f(x_eq + x) − f(x_eq) has lost half its digits, for a sine."""
    if not plant._family.atoms:
        return 0.0
    return float(np.finfo(precision).eps * (1 + (np.abs(region.W) @ np.abs(plant.x_eq)).max()) ** 2)


class GuardedController(Report):
    """A law under a design's guard, from `Design.guard` or `minimize_cost`.

    Inside the region it applies the input nearest to the law's, on the line from the proved input,
    that keeps the limits and the decrease of V. Outside, it applies the law's input, clipped. An
    input that is not a number counts as the proved one inside the region, and as zero outside.

    Attributes
    ----------
    proved : RationalController
        The law that the certificate is about, and that the guard falls back on.
    proposal : callable
        The law that is guarded.
    calls, interventions : int
        At how many states it was called, and at how many of them it changed the clipped input.
    """

    proved: Any
    proposal: Any
    calls: int
    interventions: int

    def __init__(self, claim: Claim, proposal: Any, share: float = 1.0) -> None:
        plant = claim.plant
        self._claim, self._share, self.proved = claim, share, claim.law
        if not callable(proposal):
            K = as_array(proposal, "The gain")
            if K.shape != (plant.m, plant.n) and not (
                K.size == plant.m * plant.n and 1 in plant.B.shape
            ):
                raise InputError(
                    f"The gain is {shape_text(K)}, but u = −K·x needs {plant.m}×{plant.n}. Give "
                    "such a gain, or a function of x."
                )
            proposal = Gain(frozen(K.reshape(plant.m, plant.n)))
        self.proposal, own = proposal, isinstance(proposal, Gain | Lookahead)
        self._propose = proposal if own else Feedback(proposal, plant.n, plant.m)
        self._unit = claim.gamma if np.isfinite(claim.gamma) else 1.0
        self._region = region = Sublevel.of(claim.V, self._unit, precise=True)
        self._successors = Successors(plant, region)
        self._rounding = ROUNDING * np.linalg.cond(region.T / extents(region.T)[:, None])
        self._least = max(LEAST_LEVEL, blurred_level(plant, region, np.float64))
        self.reset()

    def __call__(self, x: Any) -> Array:
        """The input at one state, or a row of inputs for each row of states."""
        plant = self._claim.plant
        x = as_rows(x, "x", plant.n, "state")
        with np.errstate(all="ignore"):
            u = self._propose(x.reshape(-1, plant.n))
        return self.filter(x, u.reshape(*x.shape[:-1], plant.m))

    def filter(self, x: Any, u: Any) -> Array:
        """The input to apply at x, where u is proposed from elsewhere."""
        plant = self._claim.plant
        x, u = (
            as_rows(x, "x", plant.n, "state"),
            as_rows(np.asarray(u, float), "u", plant.m, "input"),
        )
        if x.shape[:-1] != u.shape[:-1]:
            raise InputError(
                f"x is {shape_text(x)} and u is {shape_text(u)}: give one u for each x."
            )
        rows, wanted = x.reshape(-1, plant.n), self._clipped(u.reshape(-1, plant.m))
        applied = np.where(np.isfinite(wanted), wanted, 0.0)
        with np.errstate(all="ignore"):
            level = self._region.value(rows @ self._region.W.T)
            # A state that rounding puts just outside is guarded too.
            inside = np.flatnonzero(level <= self._claim.gamma / self._unit * (1 + self._rounding))
            batch = _BATCH_ENTRIES // (_SECTIONS * plant.n * len(self._successors.steps)) + 1
            for start in range(0, len(inside), batch):
                k = inside[start : start + batch]
                applied[k] = self._guarded(rows[k], wanted[k], level[k])
        self.calls += len(rows)
        # A state that has all but reached the origin gets the proved input, which is no news.
        self.interventions += int(((applied != wanted).any(axis=1) & ~(level < self._least)).sum())
        return applied.reshape(u.shape)

    def reset(self) -> None:
        """Set the counts to zero."""
        self.calls = self.interventions = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return GuardedController, (self._claim, self.proposal, self._share)

    def _clipped(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self._claim.plant.u_min), self._claim.plant.u_max)

    def _guarded(self, x: Array, wanted: Array, level: Array) -> Array:
        safe, terms = self._clipped(np.nan_to_num(self.proved(x))), self._successors.terms(x)
        wanted = np.where(np.isfinite(wanted).all(axis=1, keepdims=True), wanted, safe)
        excess = self._excess(x, terms, np.stack([safe, wanted], axis=1), level)
        # Where the bound is too coarse to show the proved input's own decrease, it is no yardstick.
        allowed = np.minimum(KEEP * excess[:, 0], -self._rounding * level)
        wanted[level < self._least] = safe[level < self._least]
        k = np.flatnonzero(~(excess[:, 1] < allowed) & (level >= self._least))
        if k.size:
            low, way = np.zeros(len(k)), wanted[k] - safe[k]
            for width in float(_SECTIONS) ** -np.arange(1, _ROUNDS + 1):
                shares = low[:, None] + width * np.arange(1, _SECTIONS)
                u = self._clipped(safe[k, None] + shares[..., None] * way[:, None])
                holds = self._excess(x[k], terms[k], u, level[k]) < allowed[k, None]
                low += width * np.logical_and.accumulate(holds, axis=1).sum(axis=1)
            wanted[k] = self._clipped(safe[k] + low[:, None] * way)
        return wanted

    def _excess(self, x: Array, terms: Array, u: Array, level: Array) -> Array:
        """For several inputs at each state, a number that is negative only if the claim holds."""
        claim, highest = self._claim, self._successors.highest
        target, floor = (1 - claim.decay) * level, claim.floor / self._unit
        excess = highest(terms, u, target)
        if claim.cost is not None:
            Q, R, scale = claim.cost
            cost = ((x @ Q) * x).sum(axis=1)[:, None] + ((u @ R) * u).sum(axis=2)
            # H is d(x⁺) times the change of V, and d is at most its largest value on the region.
            excess += self._region.depth * self._share * cost / (scale * self._unit)
        if floor:
            settles = highest(terms, u, np.full(len(x), floor))
            # A step that ends below the floor must still pay its cost, if it starts above it.
            is_free = (target <= floor)[:, None] | (claim.cost is None)
            excess = np.where(is_free, np.minimum(excess, settles), excess)
        return excess

    def _title(self) -> str:
        return "Guarded controller"

    def _rows(self) -> Rows:
        share = f" ({self.interventions / self.calls:.1%})" if self.calls else ""
        rows = [("guards", self._words())]
        rows += [("K", numbers(self.proposal.K))] if hasattr(self.proposal, "K") else []
        return [*rows, ("stepped in", f"at {self.interventions:,} of {self.calls:,} states{share}")]

    def _words(self) -> str:
        kinds = {Gain: "the gain u = −K·x", Lookahead: "one step of lookahead on the LQR's cost"}
        return kinds.get(type(self.proposal), "a function of yours")
