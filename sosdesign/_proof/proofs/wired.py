"""The check of a wired loop: cells about each equilibrium, and the room to move between them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import exact_inverse, product, rational, rational_array
from ..cells.equilibria import Equilibria, Pieces, reach
from ..cells.intervals import Interval
from ..cells.law import Clipping
from ..cells.loop import CellLoop
from ..cells.rates import Rates
from ..cells.rests import Rests
from ..certificate import Arrays, Certificate
from ..claim import Claim
from ..definite import is_positive_definite
from ..dynamics.expression import evaluate
from ..requirements import AsWired, Cost, InputLimits, Moves, StateLimits, admit
from ..wiring import reference_range
from . import cells

HANDLED = (*cells.HANDLED, AsWired, Moves)
# The names of the arrays for all other references start with this.
AWAY = "away "
MOST_PIECES = 400
# The tube of a period with a step in it is tried so many times, each time this much wider.
_TUBES, _WIDER = 8, 1.1


class WiredProof:
    """A claim and its certificate, with what both the check and the deployed step read of them."""

    def __init__(self, claim: Claim, certificate: Certificate) -> None:
        self.claim, self.T, self.arrays = claim, certificate.scaling, certificate.arrays
        self.plant, self.wires = claim.plant, claim.loop.wires
        self._pieces: dict[str, Pieces] = {}

    def check(self) -> None:
        """Prove the claim, or raise `VerificationError`."""
        claim, size = self.claim, self.wires.size
        admit(claim.requirements, "The proof of a wired loop", *HANDLED)
        if not claim.V.is_quadratic or {claim.V.P.shape, self.T.shape} != {(size, size)}:
            raise VerificationError("P or the certificate does not fit the loop.")
        if not (np.inf > claim.gamma > claim.floor >= 0 and 0 <= claim.decay < 1):
            raise VerificationError("gamma must be above the floor, and decay from 0 to below 1.")
        if claim.loop.time.is_flow or (claim.path is None) == claim.loop.time.is_sampled:
            raise VerificationError("A wired loop has a period, and keeps its limits throughout.")
        if (claim.moves is None) == self.plant.wiring._moves:
            raise VerificationError("The claim does not say how its equilibrium moves.")
        if claim.cost is not None:
            claim.cost.check_roots(self.arrays, self.plant.n, self.plant.m)
        with np.errstate(all="ignore"):
            for prefix in self.stages:
                own, T, rests = self.stage(prefix)
                arrays = self.arrays_of(prefix)
                _check_ball(own, T)
                loop = CellLoop(own, T, arrays, Interval, rests)
                self.check_limits(loop)
                cells.check_tree(loop, arrays)
            if claim.moves is not None:
                self.check_moves(claim.moves)

    @property
    def stages(self) -> list[str]:
        """The prefix of the nominal reference, and of all others if there are any."""
        return [""] + [AWAY] * bool(np.ptp(reference_range(self.plant), axis=0).any())

    def stage(self, prefix: str) -> tuple[Claim, Array, Rests | None]:
        """The claim at those references, its frame, and its equilibria."""
        claim = self.claim
        if claim.moves is None:
            return claim, self.T, None
        rests, radius = self.equilibria.rests(self.pieces(prefix)), claim.moves.radius
        if not prefix:
            return claim, self.T, rests
        gamma = float((Interval(claim.gamma) * radius * radius).high)
        kept = tuple(each for each in claim.requirements if not isinstance(each, Cost))
        return replace(claim, gamma=gamma, requirements=kept), self.T * radius, rests

    def arrays_of(self, prefix: str) -> Arrays:
        """Those of a stage."""
        own = {k.removeprefix(prefix): a for k, a in self.arrays.items() if k.startswith(prefix)}
        return Arrays(own)

    @cached_property
    def equilibria(self) -> Equilibria:
        """The loop's equations of rest."""
        return Equilibria(self.claim.loop)

    def pieces(self, prefix: str) -> Pieces:
        """The equilibria of a stage."""
        if prefix not in self._pieces:
            root = self.equilibria.whole if prefix else self.equilibria.home
            boxes = cells.leaves(root, self.arrays.take(prefix + "pieces", None, 2))
            if boxes.shape[0] > MOST_PIECES:
                raise VerificationError(
                    f"The equilibria are past the limit of {MOST_PIECES} pieces."
                )
            with np.errstate(all="ignore"):
                self._pieces[prefix] = self.equilibria.enclose(boxes)
        if not np.isfinite(self._pieces[prefix].room).all():
            raise VerificationError("For some parameters or set points, no equilibrium is proved.")
        return self._pieces[prefix]

    @cached_property
    def W(self) -> Interval:
        """Rows whose length is at least √(V/γ)."""
        exact = rational_array(self.T)
        E = Interval.of(product(exact.T, product(self.claim.V.exact(self.claim.gamma).P, exact)))
        stretch = np.sqrt(E.of(E.size).total().high.max()) * (1 + 1e-15)
        return Interval.of(exact_inverse(exact)) * stretch

    def needs(self) -> tuple[Array, float]:
        """The least speeds that hold, and the length of the longest step."""
        own, home = self.equilibria, self.pieces("")
        speeds = np.zeros(self.wires.references)
        if AWAY in self.stages:
            away = self.pieces(AWAY)
            boxes = Interval.joined([home.box, away.box], -2)
            both = Pieces(boxes, *map(np.concatenate, zip(home[1:], away[1:])))
            speeds = own.speeds(self.W, own.joined(both))[:, own.is_reference].max(axis=0)
        return speeds, own.longest_step(self.W, home) if own.jumps.any() else 0.0

    def offsets(self) -> Array:
        """The most by which each state with a set point is off it, at any equilibrium."""
        own, found = self.equilibria, self.pieces(self.stages[-1])
        rows = (
            own.v[[*self.plant.wiring.setpoints]]
            - np.eye(own.v.shape[1])[own.own :][own.is_reference]
        )
        middle, slopes, columns = own.spanned(rows, found)
        sizes = Interval.joined([middle, slopes * found.box.radius[:, None], columns]).size
        return np.asarray(Interval(sizes).total().high.max(axis=0))

    def distance(self, x: Array, r: Array) -> Array:
        """For rows of own states, a bound on √(V/γ) with the controller at rest at r."""
        wires, W = self.wires, self.W
        middle, columns = (
            Interval(np.zeros((1, wires.size, 1))),
            Interval(np.zeros((1, wires.size, 0))),
        )
        if self.claim.moves is not None:
            middle, columns = self.equilibria.around(W, self.pieces(AWAY * bool(r.any())), r)
        held = W[:, wires.size - wires.held :] * wires.noise[wires.noise > 0][: wires.held]
        columns, kept = Interval.joined([columns, held]), slice(wires.own, wires.own + wires.kept)
        memory = self.claim.law.at_rest(r)[kept]
        past = memory[wires.sums : wires.sums + wires.past].reshape(-1, wires.m)
        if not ((self.plant.u_min <= past) & (past <= self.plant.u_max)).all():
            return np.full(len(x), np.inf)
        middle = W[:, kept] @ memory[:, None] - middle
        # As in `reach`, with the part that does not depend on x found once.
        spread = Interval(reach(middle * 0.0, columns)).power(2)
        found = []
        for part in np.array_split(x, len(x) * middle.shape[0] // 20_000 + 1):
            y = (W[:, : wires.own] @ part[:, None, :, None] + middle).T
            square = y.power(2).total() + y.of((y @ columns).size).total() * 2.0
            found.append(np.sqrt((square[..., 0] + spread).high.max(axis=1)) * (1 + 1e-15))
        return np.concatenate(found)

    def check_limits(self, loop: CellLoop) -> None:
        """Prove the limits of the states, the commands and their rates, on a stage's ball."""
        plant, wires, size, own = self.plant, self.wires, self.wires.size, self.wires.own

        def most(exact: Array) -> Array:
            rows = Interval.of(exact)
            noise = rows.of(rows.size[:, size : size + wires.noises]).total()
            return (noise + (rows[:, :size] @ loop.T).norm()).high

        rest, command = loop.rest_of(loop.root[None])[0], self.claim.loop.closed.command
        x, u = loop.root[:own] + rest[:own], rest[own:] + Interval.about(0.0, most(command))
        if self.claim.law.clips:
            # The equilibria are those of the linear law, so it must not clip there.
            u = rest[own:]
            if plant.wiring.constraints:
                raise VerificationError("A law that clips is not proved to keep constraints.")
        for each in (each for each in self.claim.requirements if isinstance(each, StateLimits)):
            if np.isfinite([each.low[own:], each.high[own:]]).any():
                raise VerificationError("In a wired loop, a sum has no limits.")
            if not ((x.low >= each.low[:own]) & (x.high <= each.high[:own])).all():
                raise VerificationError("The region leaves the state box.")
        for limits in (each for each in self.claim.requirements if isinstance(each, InputLimits)):
            if not ((u.low >= limits.low) & (u.high <= limits.high)).all():
                raise VerificationError("The gain passes an input limit on the region.")
        # At an equilibrium the command is the last one, so only the deviation counts.
        rate = plant.wiring.du_max
        if rate is not None and not (most(command - rational_array(wires.last)) <= rate).all():
            raise VerificationError("The gain passes a rate limit on the region.")

    def check_moves(self, moves: Moves) -> None:
        """Prove that the equilibrium moves no further than they say."""
        claim, (speeds, step) = self.claim, self.needs()
        lowest = rational(claim.floor) / rational(claim.gamma)
        if not (0 < moves.radius <= 1 and claim.decay > 0 and lowest < rational(moves.radius) ** 2):
            raise VerificationError("The reference has no room to move above the floor.")
        if moves.speeds.shape != speeds.shape or not (moves.speeds >= speeds).all():
            raise VerificationError("The equilibrium may move faster than the governor assumes.")
        if not (0 < moves.settled <= 1 and lowest <= rational(moves.settled) ** 2):
            raise VerificationError("The loop does not settle below its floor.")
        more = self._between_samples(moves.settled) if moves.any_time else 0.0
        if self.equilibria.jumps.any() and not (Interval(step) + moves.settled + more).high <= 1:
            raise VerificationError("A step of the parameters may leave the region.")

    def _between_samples(self, settled: float) -> float:
        """How much further a step within a period can end, or inf unless it keeps the limits.

        The period ends near a mean of where it ends on the old plant and on the new one. All three
        differ from Euler's step by at most dt²/2 times the slopes times the speed.
        """
        claim, plant, own, wires = self.claim, self.plant, self.wires.own, self.wires
        if not claim.loop.time.is_sampled or plant.uncertainty.relative:
            return np.inf
        rests = self.equilibria.rests(self.pieces(""), stepped=True)
        rates = Rates(
            plant, Clipping(plant.u_min, plant.u_max) if claim.law.clips else None, rests.push
        )
        v = np.vstack(
            [rational_array(np.eye(own, wires.size)), claim.loop.closed.inputs[:, : wires.size]]
        )
        start = Interval.about(0.0, (Interval.of(v) @ self.T * settled).norm())
        others, tube = (
            [start[own:], rests.whole.hull_along(0)],
            start[:own],
        )
        for _ in range(_TUBES):
            box, zero = Interval.joined([tube, *others])[None], np.zeros((1, rates.count))
            rows = (
                rates.on(box, zero, np.arange(rates.count), everywhere=True).hull_along(1)[0]
                * plant.dt
            )
            path = start[:own] + rows[:, -1].hull(0.0)
            if ((tube.low < path.low) & (path.high < tube.high)).all():
                break
            tube = path * _WIDER
        else:
            return np.inf
        seen = rests.boxes + Interval.joined([path, start[own:]])
        at = seen + plant._constraints.point
        values = (
            evaluate(tree, [at[:, j] for j in range(rates.count)], Interval.of)
            for tree in plant._constraints.trees
        )
        is_kept = (seen.low[:, :own] >= plant.x_min[:own]) & (
            seen.high[:, :own] <= plant.x_max[:own]
        )
        if not (is_kept.all() and all((each.high <= 0).all() for each in values)):
            return np.inf
        gap = (Interval(rows.size[:, :own]) @ rows.size[:, -1:]).high
        return float(reach(Interval(np.zeros((wires.size, 1))), self.W[:, :own] * gap.T))


def _check_ball(claim: Claim, T: Array) -> None:
    """Prove that the region lies in T·(unit ball)."""
    exact = rational_array(T)
    E = product(exact.T, product(claim.V.exact(claim.gamma).P, exact))
    if not is_positive_definite(E - rational_array(np.eye(len(T))), semi=True):
        raise VerificationError("P is not symmetric, or the region leaves the certificate's ball.")
