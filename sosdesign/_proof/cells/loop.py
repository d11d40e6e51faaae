"""A loop on cells: the next state, and the matrix that shows the fall of V.

States are x = T·y, the region lies in |y| ≤ 1, and ξ = (y, 1). A cell is a box of v, which holds
the plant's own states and w = K·x. The search and the check share every formula here.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import exact_inverse, product, rational, rational_array
from ..certificate import Arrays
from ..claim import Claim
from ..dynamics.affine import InputAffine
from ..dynamics.expression import Expression, renumbered
from ..requirements.cost import cost_terms
from .flow import excursion, flow
from .intervals import Interval
from .law import Clipping, Softening, gains_and_bend
from .rates import Member, Rates
from .rests import Rests

_SWEEPS = 3


class Enclosure(NamedTuple):
    """For each cell and vertex: x⁺ = step·ζ + e, for ζ = (v − centre, 1) and an error e.

    For every s, s'e ≤ Σᵢⱼ radii[i, j]·|s'directions of group i|·|terms of group j·ζ|. The first
    terms are ζ itself. `path` holds the states between two samples. In a flow it is all of ẋ.
    """

    centre: Array
    step: Interval
    terms: Array
    radii: Array
    path: Interval


class Multipliers(NamedTuple):
    """Those of the directions, the terms, the sides of the cell, the ball, and the floor."""

    alpha: Any
    beta: Any
    sides: Any
    ball: Any
    pace: Any


class CellLoop:
    """A claim in the frame T. Its intervals are of the kind `number`.

    It is about the operating point, or else about each equilibrium in some `rests`.
    """

    def __init__(
        self,
        claim: Claim,
        T: Array,
        arrays: Arrays,
        number: Any = Interval,
        rests: Rests | None = None,
    ) -> None:
        plant, law = claim.plant, claim.law
        self.claim, self.number, self.rests, self.size = claim, number, rests, len(T)
        (n, m), own, exact = (len(T), plant.m), plant._own, rational_array(T)
        self.own, self.count, self.is_sampled = own, own + m, claim.loop.time.is_sampled
        self.order = np.argsort(arrays.take("order", self.count), kind="stable")
        self.halvings = int(arrays.take("halvings", 1).item()) if self.is_sampled else 0
        softening: Clipping | Softening | None
        if claim.loop.is_wired:
            closed, last = claim.loop.closed, n + claim.loop.wires.noises
            gains = product(closed.inputs[:, :n], exact)
            softening = Clipping(plant.u_min, plant.u_max) if law.clips else None
            self.memory, noise = (number.of(a) for a in np.split(closed.memory, [n, last], 1)[:2])
        else:
            gains, bend = gains_and_bend(law, exact)
            softening = Softening(gains, bend) if bend.any() else None
            self.memory, noise = number.of(plant._memory), number.of(np.zeros((n - own, 0)))
        self.rates = Rates(plant, softening, rests and rests.push)
        self.G, self.T = number.of(np.vstack([exact[:own], gains])), number.of(T)
        self.W = number.of(exact_inverse(exact))
        self.E = number.of(product(exact.T, product(claim.V.exact(claim.gamma).P, exact)))
        time, decay = claim.loop.time, rational(claim.decay)
        self.is_flow = time.is_flow
        self.contraction = number.of(np.array(time.contraction(decay), object))
        self.inner = number.of(claim.floor) / claim.gamma
        self.inner = self.inner / number.of(np.array(time.landing(decay), object))
        # The most that V's fall may give way below `inner`. A flow claims nothing there.
        self.most_pace = np.inf if self.is_flow else self.contraction.low
        self.cost = number.of(np.zeros((n, n)))
        if claim.cost is not None:
            # The input is w times a share of at most 1, so it costs no more than w.
            of_x, of_u = (each.table for each in cost_terms(arrays, plant.n, m))
            if isinstance(softening, Clipping) and (of_u[1:, :, 0] * (1 - np.eye(m))).any():
                raise VerificationError("A law that clips each input needs a diagonal root of R.")
            F = number.joined(
                [of_x[0, :, 1:] @ self.T[: plant.n], of_u[1:, :, 0].T @ self.G[own:]], -2
            )
            self.cost = F.T @ F / claim.gamma / claim.cost.scale
        family = claim.loop.dynamics
        errors, self.spread = family.errors + family.pushes(), None
        self.errors = [self._as_formulas(error.terms) for error in errors]
        if radii := [rational_array(v.radii) for v in family.vertices if v.radii is not None]:
            most = InputAffine(family.vertices[0].step.exponents, np.max(radii, axis=0))
            self.spread = self._as_formulas(most)
        members = [*self.rates.members, *(each[1] for each in (*self.errors, self.spread) if each)]
        self.is_pushed = not all(member.rests.all() for member in members)
        if rests:
            self.is_pushed = bool(len(members) > len(self.rates.members) or rests.push.size.any())
        ways = [number.of(e.directions) * number.of(e.weights) ** 0.5 for e in errors]
        ways = [number.joined([way, np.zeros((n - plant.n, way.shape[1]))], -2) for way in ways]
        # Each reading's noise pushes the memory as a disturbance pushes the plant.
        self.noises = noise.shape[1]
        self.is_pushed |= bool(self.noises)
        ways += [number.joined([np.zeros((own, 1)), noise[:, [k]]], -2) for k in range(self.noises)]
        self.directions = number.joined([np.eye(n, own), *ways])
        self.direction_groups = _groups(own, [way.shape[1] for way in ways])
        sizes = [e.terms.table.shape[1] for e in errors] + [1] * self.noises
        self.term_groups = _groups(self.count + 1, sizes)

    @cached_property
    def root(self) -> Interval:
        """The box of v that holds the region, followed by parameters, and any equilibria."""
        extent, rests, plant = self.G.norm(), self.rests, self.claim.plant
        v = Interval(-extent, extent)
        if plant.wiring.delay and not self.claim.law.clips:
            # The input that acts was a command, so it is within its limits wherever V lets it be.
            anywhere = np.full(self.own, np.inf)
            limits = Interval(np.r_[-anywhere, plant.u_min], np.r_[anywhere, plant.u_max])
            v = v.within(limits - rests.boxes.hull_along(0) if rests else limits)
        others = rests.whole.hull_along(0) if rests else self.rates.parameters[self.rates.free]
        return self.number.joined([v, others])

    def rest_of(self, box: Interval) -> Interval:
        """The (x, u) about which the states of each box are taken."""
        return box[:, -self.count :] if self.rests else box.of(0 * box.low[:, : self.count])

    def on_rests(self, box: Interval) -> Interval:
        """Smaller boxes that hold the same equilibria. An empty one has low > high."""
        if not self.rests:
            return box
        return box.joined([box[:, : self.count], self.rests.narrowed(box[:, self.count :])])

    @cached_property
    def units(self) -> Array:
        """Powers of two near the size of each entry of ζ."""
        extent = self.root.size[: self.count]
        return np.append(2.0 ** np.frexp(np.where(extent > 1e-60, extent, 1e-60))[1], 1.0)

    def tightened(self, box: Interval) -> Interval:
        """Smaller boxes that hold the same states of the ball. An empty one has low > high.

        For any weights w, g·y ≤ |g − w'G| + the most of w'v on the box. Floats propose them.
        """
        v, G = box[:, None, : self.count], self.G.mid
        rows = self.number.joined([self.G, -self.G], -2)
        weights = np.zeros((box.shape[0], 2 * self.count, self.count))
        rest, lengths = rows.mid + 0 * weights[..., :1], np.linalg.norm(G, axis=1) + 1e-300
        cut = (v.low > -0.999 * lengths) | (v.high < 0.999 * lengths)
        for k in np.flatnonzero(cut.any(axis=(0, 1))).tolist() * _SWEEPS:
            way = G[k] / lengths[k]
            rest += weights[..., k, None] * G[k]
            along = rest @ way
            across = np.linalg.norm(rest - along[..., None] * way, axis=-1)
            free = along / (np.hypot(along, across) + 1e-300)
            held = np.clip(
                np.clip(free, v.low[..., k] / lengths[k], v.high[..., k] / lengths[k]),
                -0.99999,
                0.99999,
            )
            weights[..., k] = (along - across * held / np.sqrt(1 - held**2)) / lengths[k]
            weights[..., k] *= cut[..., k]
            rest -= weights[..., k, None] * G[k]
        most = ((v * weights).total() + (rows - weights @ self.G).norm()).high
        found = box[:, : self.count].within(Interval(-most[:, self.count :], most[:, : self.count]))
        return self.on_rests(box.joined([found, box[:, self.count :]]))

    def enclosure(
        self, box: Interval, tube: Interval | None = None, alone: bool = False
    ) -> Enclosure:
        """The next state from each box, and unless it stands `alone`, from the ball within it.

        A sampled plant needs a `tube` that holds the box's states, and strictly holds the `path`.
        """
        plant, own, v = self.claim.plant, self.own, box[:, : self.count]
        centre = np.where(holds_origin(v)[:, None], 0.0, v.mid)
        start = box.joined([v - centre, np.ones(1)])
        spread = self._spread(box, centre)
        if self.is_flow:
            rates = self.rates.on(box, centre, self.order) + spread
            errors = self._errors(box, centre, rates.radius)
            return Enclosure(centre, box.of(rates.mid), *errors, v[:, :own])
        if self.is_sampled:
            assert tube is not None
            wide, ball = box.joined([tube, box[:, own:]]), None if alone else self._on_xi(centre)
            rates = self.rates.on(wide, centre, self.order)
            step, path = flow(rates, plant.dt, self.halvings, self.units, start, ball)
            step = step + spread
            if self._is_blurred:
                rates = self._blurred(wide, centre)
                other, path = flow(rates, plant.dt, self.halvings, self.units, start, ball)
                step = step.hull(other)
        else:
            rates, path = self.rates.on(box, centre, self.order), start[:, :own]
            step = rates * self.rates.period + spread
            step = step + np.eye(own, self.count + 1)
        step = step + centre[:, None, :own, None] * np.eye(1, self.count + 1, self.count)
        terms, radii = self._errors(box, centre, step.radius)
        return Enclosure(centre, box.of(step.mid), terms, radii, path + centre[:, :own])

    def bulge(self, box: Interval, tube: Interval, centre: Array, off_chord: bool = False) -> Array:
        """How far a path in the tube can pass both of its ends, or be off its chord."""
        wide = box.joined([tube, box[:, self.own :]])
        slopes = self._blurred(wide, centre, everywhere=True).hull_along(1)
        zeta = box.joined([wide[:, : self.count] - centre, np.ones(1)])[:, None, :, None]
        speed = (self._blurred(wide, centre) @ zeta).hull_along(1)
        speed = speed.within(slopes[..., -1:])
        dt = self.claim.plant.dt
        return excursion(slopes[..., : self.own] * dt, speed[..., 0] * dt, off_chord)

    def matrices(self, box: Interval, found: Enclosure) -> "Matrices":
        """What the matrices of these cells are made of."""
        n, zeta = self.size, self._on_xi(found.centre)[:, None]
        memory = box.joined([self.memory @ self.T, np.zeros((n - self.own, 1))])
        ahead = self.W @ box.joined([found.step @ zeta, memory], -2)
        pushes, lift = self.E @ self.W @ self.directions, np.eye(n, n + 1)
        head = lift.T @ (self.E * self.contraction - self.cost) @ lift
        if self.is_flow:
            # dV/dt = 2·y'E·ẏ is linear in the error, so s has no part in it.
            rise = lift.T @ self.E @ ahead
            head, ways = head - rise - rise.T, np.eye(2 * n + 1, n) @ pushes
        else:
            head, ways = (
                head - ahead.T @ self.E @ ahead,
                box.joined([ahead.T @ pushes, -pushes], -2),
            )
        v, last = box[:, None, : self.count], np.eye(1, n + 1, n)
        rows = self.G @ lift
        floor = last.T * last * self.inner - lift.T @ self.E @ lift
        above, below = rows - v.low[..., None] * last, v.high[..., None] * last - rows
        return Matrices(
            head, self.E, ways, (found.terms[:, None] @ zeta).T, above.T, below.T, floor
        )

    def _on_xi(self, centre: Array) -> Interval:
        """The rows of ζ on ξ."""
        top = self.number.joined([self.G, -centre[..., None]])
        return self.number.joined([top, np.eye(1, top.shape[-1], top.shape[-1] - 1)], -2)

    @property
    def _is_blurred(self) -> bool:
        """Whether a relative error is in the coefficients of the flow, and not only of the step."""
        return self.spread is not None and not self.claim.plant._is_bilinear

    def _blurred(self, box: Interval, centre: Array, everywhere: bool = False) -> Interval:
        """The rates of a sampled plant, with any such error."""
        rates = self.rates.on(box, centre, self.order, everywhere)
        if not self._is_blurred:
            return rates
        return rates + self._spread(box, centre, everywhere) / self.claim.plant.dt

    def _spread(self, box: Interval, centre: Array, everywhere: bool = False) -> Interval:
        """What a relative error adds to the rows of a step."""
        if self.spread is None:
            return box.of(0.0)
        table, member = self.spread
        sizes = self.rates.rows(member, box, centre, self.order, everywhere).size
        return box.about(0.0, (table[: self.own] @ sizes).high)

    def _errors(self, box: Interval, centre: Array, radius: Array) -> tuple[Array, Array]:
        """The terms and the radii, with the plant's own uncertainty added to the enclosure's."""
        count = len(self.errors) + self.noises
        terms = [
            np.broadcast_to(np.eye(self.count + 1), (len(centre), self.count + 1, self.count + 1))
        ]
        radii = np.pad(radius, ((0, 0), (0, 0), (0, count), (0, count)))
        for k, (table, member) in enumerate(self.errors):
            rows = table @ self.rates.rows(member, box, centre, self.order)[:, 0]
            terms.append(rows.mid)
            radii[..., self.own + k, : self.count + 1] = box.of(rows.radius).T.norm()[:, None]
            radii[..., self.own + k, self.count + 1 + k] = 1.0
        for k in range(len(self.errors), count):
            terms.append(terms[0][:, -1:])
            radii[..., self.own + k, self.count + 1 + k] = 1.0
        return np.concatenate(terms, axis=1), radii

    def _as_formulas(self, function: InputAffine) -> tuple[Interval, Member]:
        """A function as a table times its monomials, and each of those as a formula."""
        plant, atoms = self.claim.plant, self.claim.loop.dynamics.atoms
        point, used = self.rates.point.tolist(), np.argwhere((function.table != 0).any(axis=1))
        moves: list[Expression] = [
            ("sum", ("variable", j), ("number", -x)) for j, x in enumerate(point)
        ]
        states = [*moves[: self.own], *[("number", np.nan)] * (plant.n - self.own)]
        functions = [renumbered(a.expression, plant.n, self.own - plant.n) for a in atoms]
        vanish, trees, rests = [True] * plant.n + [atom.centred for atom in atoms], [], []
        for i, k in used.tolist():
            places = np.repeat(range(function.exponents.shape[1]), function.exponents[k]).tolist()
            factors = [[*states, *functions][j] for j in places] + [moves[self.own + i - 1]] * bool(
                i
            )
            trees.append(("product", ("number", 1.0), *factors))
            rests.append(bool(i) or any(vanish[j] for j in places))
        table = self.number.of(function.table[used[:, 0], :, used[:, 1]]).T
        return table, Member(trees, self.rates.point, rests)


class Matrices(NamedTuple):
    """The parts of a cell's matrix, on ξ and then on the s that stands for V's slope at x⁺.

    `head` is (1 − decay)·V(x) − cost − V(x⁺) with no error. The columns of `ways` and `terms` are
    what Petersen's lemma squares. Each product of a column of `above` and of `below` is nonnegative
    on the cell, and `floor` is positive below floor / (1 − decay). In a flow, `head` is
    −decay·V(x) − cost − dV/dt.
    """

    head: Any
    E: Any
    ways: Any
    terms: Any
    above: Any
    below: Any
    floor: Any


def decrease_matrix(loop: CellLoop, parts: Matrices, given: Multipliers) -> Any:
    """A matrix that is definite only if V falls on the cell, for intervals or for floats."""
    n = parts.E.shape[-1]
    ball, sides = np.diag([-1.0] * n + [1.0]), (parts.above * given.sides[..., None, :])
    crossed = sides @ _transposed(parts.below)
    top = parts.head + parts.floor * given.pace[..., None] - (crossed + _transposed(crossed))
    top = top - ball * given.ball[..., None]
    top = top - (parts.terms * given.beta[..., None, loop.term_groups]) @ _transposed(parts.terms)
    xi, s = np.eye(n + 1, 2 * n + 1), np.eye(n, 2 * n + 1, n + 1)
    room = (parts.ways * given.alpha[..., None, loop.direction_groups]) @ _transposed(parts.ways)
    return xi.T @ top @ xi + s.T @ parts.E @ s - room


def coupling_matrix(radii: Array, given: Multipliers) -> Array:
    """It is definite only if 2·Σ radii[i, j]·aᵢ·bⱼ ≤ Σ αᵢ·aᵢ² + Σ βⱼ·bⱼ² for all a and b."""
    diagonal, count = np.concatenate([given.alpha, given.beta], axis=-1), radii.shape[-2]
    M = diagonal[..., None] * np.eye(diagonal.shape[-1]) + 0 * radii[..., :1, :1]
    M[..., :count, count:], M[..., count:, :count] = radii, radii.swapaxes(-1, -2)
    return M


def as_multipliers(loop: CellLoop, values: Array) -> Multipliers:
    """The multipliers that lie along the last axis."""
    return Multipliers(*np.split(values, np.cumsum(multiplier_counts(loop))[:-1], axis=-1))


def multiplier_counts(loop: CellLoop) -> list[int]:
    """How many there are of each kind."""
    return [loop.direction_groups[-1] + 1, loop.term_groups[-1] + 1, loop.count, 1, 1]


def holds_origin(box: Interval) -> Array:
    """Which boxes of v do."""
    return np.asarray(((box.low <= 0) & (box.high >= 0)).all(axis=-1))


def _transposed(M: Any) -> Any:
    return M.T if isinstance(M, Interval) else M.swapaxes(-1, -2)


def _groups(alone: int, sizes: list[int]) -> Array:
    return np.repeat(np.arange(alone + len(sizes)), [1] * alone + sizes)
