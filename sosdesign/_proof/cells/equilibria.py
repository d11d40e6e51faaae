"""A wired loop's equilibria, for all constant parameters θ and references r. p is (θ, r).

The memory's rows are linear, and are solved exactly. That leaves one unknown a for each of the
plant's own states. On a box of p, Krawczyk's test puts a root at a₀ + J·(p − p₀) + Y·g, for a
small g. Floats propose a₀, J and Y.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import UnsupportedError, VerificationError
from ..._base.exact import exact_inverse, product, rational_array
from ..dynamics.expression import evaluate
from ..loop import Loop
from ..wiring import reference_range
from .intervals import Interval
from .rates import Rates, ranged_parameters
from .rests import Rests
from .slopes import Sloped, constant, seeds, sloped

# Newton's method takes so many steps at each of these shares of the way from the nominal p.
_WAY, _NEWTON_STEPS = (0.25, 0.5, 0.75, 1.0, 1.0), 3
_COMPLEX_STEP = 1e-40
# A box of g is tried so many times, each time this much wider than the last one asked for.
_TRIES, _WIDER, _DOUBLINGS = 4, 1.2, 14


class Pieces(NamedTuple):
    """For each p of each box, a root is start + J·(p − its middle) + Y·g, with |g| ≤ room.

    The room is NaN where no root was proved.
    """

    box: Interval
    start: Array
    J: Array
    Y: Array
    room: Array

    def take(self, which: Any) -> "Pieces":
        """Some of them."""
        return Pieces(*(part[which] for part in self))  # type: ignore[arg-type]


class Equilibria:
    """The equations of rest of a loop. Parameters that always change are at their model's value."""

    def __init__(self, loop: Loop) -> None:
        plant: Any = loop.plant
        wires, closed = loop.wires, loop.closed
        self.rates, self.own, size = Rates(plant), wires.own, wires.size
        if len(self.rates.members) > 1:
            raise UnsupportedError(
                "Set points do not combine with vertices. Give the parameters' ranges instead."
            )
        names, self.model, kinds = ranged_parameters(plant)
        if set(plant.wiring.changes) - set(names):
            raise UnsupportedError("changes names a parameter whose range has no equations.")
        self.constant, references = np.flatnonzero(kinds != "always"), wires.references
        self.jumps = np.r_[kinds[self.constant] == "steps", np.zeros(references, bool)]
        self.is_reference = np.arange(len(self.jumps)) >= len(self.constant)
        self.nominal = np.r_[self.model[self.constant], np.zeros(references)]
        spans = self.rates.parameters[self.constant]
        self.whole = Interval.joined([spans, Interval(*reference_range(plant))])
        self.home = self.whole.where(~self.is_reference, 0.0)

        # On (ξ, r): v = (x, u), and rows that are a, then 0 at rest, and then r.
        kept, one = np.r_[:size, -references:0], rational_array(np.eye(size + references))
        v = np.vstack([one[: self.own], closed.inputs[:, kept]])
        A, B = plant._linear.A[: self.own, : self.own], plant._linear.B[: self.own]
        self.slope = np.hstack([A - np.eye(self.own), B])
        rows = product(rational_array(self.slope), v), closed.memory[:, kept] - one[self.own : size]
        try:
            inverse = exact_inverse(np.vstack([*rows, one[size:]]))
        except ZeroDivisionError:
            raise VerificationError("The loop has a pole at 1, so it has no one rest.") from None
        free = inverse[:, np.r_[: self.own, -references:0]]
        # ξ and v on (a, p).
        spread = [self.own] * len(self.constant)
        self.state, self.v = (
            Interval.of(np.insert(M, spread, 0, axis=1)) for M in (free[:size], product(v, free))
        )

    def roots(self, p: Array) -> tuple[Array, Array, Array]:
        """In floats, for each row of p: a, its slope in p, and its slope in the equations."""
        a, own, width = np.zeros((len(p), self.own)), self.own, self.own + p.shape[1]
        for share in np.repeat(_WAY, _NEWTON_STEPS):
            at = np.hstack([a, self.nominal + share * (p - self.nominal)])[:, None]
            at = at + 1j * _COMPLEX_STEP * np.eye(width)
            values = [*np.moveaxis(at @ self.v.mid.T + self.rates.members[0].point, -1, 0)]
            values += self.model.tolist()
            for k, place in enumerate(self.constant.tolist()):
                values[self.rates.count + place] = at[..., own + k]
            trees = self.rates.members[0].trees
            f = np.stack([evaluate(t, values, np.float64) + 0 * at[..., 0] for t in trees], 1)
            slopes = f.imag / _COMPLEX_STEP
            is_lost = ~(np.abs(np.linalg.det(np.nan_to_num(slopes[..., :own]))) > 0)
            Y = np.linalg.inv(np.where(is_lost[:, None, None], np.nan, slopes[..., :own]))
            a = a - (Y @ f.real[..., :1])[..., 0]
        return a, -Y @ slopes[..., own:], Y

    def enclose(self, box: Interval) -> Pieces:
        """The roots on boxes of p."""
        found = Pieces(box, *self.roots(box.mid), np.zeros((box.shape[0], self.own)))
        holds, best = np.zeros((box.shape[0], 1), bool), found.room + np.nan
        for _ in range(_TRIES):
            value, in_p, in_g = self._slopes(found)
            forced = (value + (in_p @ (box - box.mid)[..., None])[..., 0]).size
            loss = (np.eye(self.own) - in_g).size
            image = ((Interval(loss) @ found.room[..., None])[..., 0] + forced).high
            # By Brouwer's theorem, g − f has a fixed point if it maps the box into itself.
            best = np.where(holds, best, image)
            if (holds := holds | (image <= found.room).all(axis=1, keepdims=True)).all():
                break
            found = found._replace(room=_WIDER * _settled(loss, forced[..., None])[..., 0])
        return found._replace(room=np.where(holds, best, np.nan))

    def spanned(self, rows: Interval, found: Pieces) -> tuple[Interval, Interval, Interval]:
        """Rows on (a, p) at the roots: at each middle, their slopes in p, and the columns of g."""
        middle = rows @ np.hstack([found.start, found.box.mid])[..., None]
        of_a = rows[:, : self.own]
        return middle, of_a @ found.J + rows[:, self.own :], of_a @ found.Y * found.room[:, None]

    def rests(self, found: Pieces, stepped: bool = False) -> Rests:
        """The roots as cells take them, with the push there, or that once something `stepped`."""
        middle, slopes, columns = self.spanned(self.v, found)
        boxes = middle + slopes @ (found.box - found.box.mid)[..., None] + columns @ self._ones
        push = Interval(np.zeros(self.own))
        anywhere = np.ones(len(self.model), bool)
        anywhere[self.constant] = self.jumps[: len(self.constant)] & stepped
        if anywhere.any():
            value, in_p, in_g = self._slopes(found, anywhere=anywhere)
            push = in_p @ (found.box - found.box.mid)[..., None]
            push = push + in_g @ Interval.about(0.0, found.room[..., None])
            push = (value + push[..., 0]).hull_along(0)
        count, known = len(self.model), len(self.constant)
        places = np.r_[self.constant, count + np.arange(len(self.jumps) - known)]
        p = Interval.joined([self.rates.parameters, found.box[:, known:]])
        p.low[:, places], p.high[:, places] = found.box.low, found.box.high
        offsets = middle - slopes @ found.box.mid[..., None] + columns @ self._ones
        slopes = slopes @ np.eye(p.shape[1])[places]
        return Rests(p, boxes[..., 0], offsets[..., 0], slopes, push)

    def speeds(self, W: Interval, found: Pieces) -> Array:
        """For each piece and each entry of p, how far a unit change of it can move W·ξ.

        It is NaN unless the piece has just one root for each p.
        """
        _, in_p, in_g = self._slopes(found, everywhere=True)
        loss = (np.eye(self.own) - in_g).size
        most = _settled(loss, in_p.size)
        holds = ((Interval(loss) @ most + in_p.size).high < most).all(axis=(1, 2))
        _, slopes, _ = self.spanned(rows := W @ self.state, found)
        columns = (rows[:, : self.own] @ found.Y)[:, None] * most.swapaxes(1, 2)[:, :, None]
        return np.where(np.c_[holds], reach(slopes.T[..., None], columns), np.nan)

    def joined(self, found: Pieces) -> Pieces:
        """The pieces, with room for the roots of all that touch them.

        If each still has one root for each p, then they agree where they meet.
        """
        first, second, shared = touching(found.box, np.ones(len(self.jumps), bool))
        own, other = found.take(first), found.take(second)

        def at(piece: Pieces) -> Interval:
            return (
                piece.J @ (shared.of(shared.mid) - piece.box.mid)[..., None]
                + piece.start[..., None]
            )

        gap = at(other) - at(own) + (Interval(other.J) - own.J) @ (shared - shared.mid)[..., None]
        gap = gap + (Interval(other.Y) * other.room[:, None]) @ self._ones
        # g = Y⁻¹·gap, where floats give a matrix X near that inverse.
        X = np.linalg.inv(found.Y)[first]
        loss, forced = (np.eye(self.own) - Interval(X) @ own.Y).size, (X @ gap).size
        most = _settled(loss, forced)
        holds = ((Interval(loss) @ most + forced).high < most).all(axis=1, keepdims=True)
        room = found.room.copy()
        np.maximum.at(room, first, np.where(holds, most, np.nan)[..., 0])
        return found._replace(room=room)

    def longest_step(self, W: Interval, found: Pieces) -> float:
        """The furthest that W·ξ is moved by any jump of the parameters that step."""
        first, second, shared = touching(found.box, ~self.jumps)
        middle, slopes, columns = self.spanned(W @ self.state, found)
        ends, ways = [], []
        for k in (first, second):
            box = found.box[k].where(self.jumps, shared)
            ends.append(middle[k] + slopes[k] @ (box.of(box.mid) - found.box.mid[k])[..., None])
            ways += [(slopes[k] * box.radius[:, None])[..., self.jumps], columns[k]]
        ways.append(((slopes[first] - slopes[second]) * shared.radius[:, None])[..., ~self.jumps])
        return float(reach(ends[0] - ends[1], Interval.joined(ways)).max())

    def around(self, W: Interval, found: Pieces, r: Array) -> tuple[Interval, Interval]:
        """The middles and the columns that span W·ξ at one reference."""
        box = found.box.where(~self.is_reference, np.r_[self.nominal[~self.is_reference], r])
        holds = ((found.box.low <= box.low) & (box.high <= found.box.high)).all(axis=1)
        middle, slopes, columns = self.spanned(W @ self.state, found)
        middle = middle + slopes @ (box.of(box.mid) - found.box.mid)[..., None]
        return middle[holds], Interval.joined([slopes * box.radius[:, None], columns])[holds]

    @cached_property
    def _ones(self) -> Interval:
        return Interval(-np.ones((self.own, 1)), np.ones((self.own, 1)))

    def _slopes(
        self, found: Pieces, everywhere: bool = False, anywhere: Any = False
    ) -> tuple[Interval, Interval, Interval]:
        """The equations at each middle, and their slopes in p and in g.

        Some parameters may be `anywhere` in their ranges, whatever the root's own are.
        """
        box, member, count = found.box, self.rates.members[0], found.box.shape[1]
        middle, in_p, _ = self.spanned(self.v, found)
        slopes = box.joined([in_p, self.v[:, : self.own] @ found.Y])
        # What scales an equation, and moves no root, goes first. Its slope is then next to none.
        moves = np.nan_to_num(np.abs(found.J) * box.radius[:, None]).max(axis=0)
        shares = (moves / (moves.max(axis=1, keepdims=True, initial=0.0) + 1e-300)).sum(axis=0)
        order = np.r_[np.argsort(shares, kind="stable"), count + np.arange(self.own)]
        ways = box.joined([box - box.mid, Interval.about(0.0, found.room)])
        own = seeds(ways, ways.of(np.zeros(ways.shape)), order, everywhere)
        before, after = (
            slopes @ Interval.joined([getattr(each, k)[:, None] for each in own], -2)
            + (middle + member.point[:, None])
            for k in ("before", "after")
        )
        variables = [
            Sloped(before[:, i], after[:, i], slopes[:, i]) for i in range(len(member.point))
        ]
        anywhere = np.broadcast_to(anywhere, self.model.shape)
        given = self.rates.parameters.where(anywhere, self.model)
        variables += [constant(box.of(given[k])) for k in range(len(self.model))]
        for k, place in enumerate(self.constant.tolist()):
            if anywhere[place]:
                continue
            at = box.mid[:, k, None]
            variables[self.rates.count + place] = Sloped(
                own[k].before + at, own[k].after + at, own[k].slopes
            )
        zero, rows = np.zeros(ways.shape), []
        for f in sloped(member.trees, variables):
            row = Interval.joined(
                [(f.before + zero)[:, order[:1]], (f.slopes or Interval(0.0)) + zero]
            )
            is_defined = np.isfinite(f.after.size + f.before.size + zero).all(axis=1, keepdims=True)
            rows.append(row.where(is_defined, np.nan)[:, None])
        whole = Interval.joined(rows, -2)
        return whole[..., 0], whole[..., 1 : 1 + count], whole[..., 1 + count :]


def touching(boxes: Interval, along: Array) -> tuple[Array, Array, Interval]:
    """The pairs of boxes that meet `along` some variables, and what they have in common."""
    both = boxes[:, None].within(boxes)
    first, second = np.nonzero((both.low <= both.high)[..., along].all(axis=2))
    return first, second, both[first, second].where(along, 0.0)


def reach(middle: Interval, columns: Interval) -> Array:
    """A bound on |middle + columns·s| for all |sᵢ| ≤ 1. The middle is a column too."""
    whole = Interval.joined([middle, columns])
    return np.sqrt(whole.of((whole.T @ whole).size).total().total().high) * (1 + 1e-15)


def _settled(loss: Array, forced: Array) -> Array:
    """A positive g a little above loss·g + forced. It is a proposal."""
    is_fine = np.isfinite(loss).all(axis=(1, 2), keepdims=True)
    loss, forced = np.where(is_fine, loss * 1.001, 0.0), forced * 1.001 + 1e-100
    is_fine &= np.abs(np.linalg.eigvals(loss)).max(axis=1)[:, None, None] < 0.999
    # A series of positive terms keeps the digits of a small entry beside a large one.
    for _ in range(_DOUBLINGS):
        forced, loss = forced + loss @ forced, loss @ loss * is_fine
    return np.where(is_fine, forced, np.nan)
