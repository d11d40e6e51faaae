"""The SOS program: a rational law, and a sum of squares with multipliers for each condition."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._conic import choose_solver
from ..._geometry.rays import sphere
from ..._geometry.sublevel import Sublevel
from ..._gram import Block, Solution, Square, fit_squares
from ..._gram.fitting import definite
from ..._laws.rational import RationalController
from ..._poly import (
    Polynomial,
    count_monomials,
    embed,
    evaluate_monomials,
    first_order,
    monomials,
    vector,
)
from ..._proof.certificate import Arrays, Certificate
from ..._proof.check import Proof
from ..._proof.conditions import Condition, Law, conditions
from ..._proof.conditions.decrease import DECREASE
from ..._proof.limits import check_work
from ..._proof.lyapunov import Lyapunov
from ..task import Task
from .method import Domain, Method, Program
from .setting import Unknowns, degree_of, size_of
from .steepest import descent_cost, typical_states

_LEAST_DENOMINATOR_TRUST = 0.2
# A law with no pole keeps its denominator's Gram matrix above this.
_LEAST_DENOMINATOR = 1e-4
# A law's degree is reduced by what an offset V or the plant adds, so that its program is
# no larger than that of a bilinear plant with a quadratic V. Two states can afford this much more.
_SPARE_DEGREES = 2
# Many cones take Clarabel only as long as their sum, and SCS settles them badly.
_LARGEST_OF_MANY = 56


class Iterate(NamedTuple):
    """A solved law, the other polynomials by name, and each condition's multipliers."""

    law: Law
    polynomials: dict[str, Polynomial]
    multipliers: dict[str, list[Polynomial]]
    margin: float


class Posed(NamedTuple):
    """A condition's identity and blocks. Its form and domain were divided by the `norms`, and its
    variables by the `units`."""

    identity: int
    blocks: list[Block]
    norms: list[float]
    units: Array


class SquaresProgram(Program):
    """The scalarized Schur complement, in the variables y and w."""

    vectors = 2

    def __init__(self, task: Task, region: Sublevel, domain: Domain, base: Any = None) -> None:
        super().__init__(task, region, domain, base, self.vectors * task.plant.n)
        self.n, self.pull_degree = task.plant.n, pull_degree(region.V)
        self.below, self.above, self.half = degrees(task, region.V, domain)
        self.posed: dict[str, Posed] = {}
        self.setting = Unknowns(self)
        self.law = self._unknown_law() if task.law is None else self._known_law()

    def basis(self, low: int, high: int, slack: int = 0, count: int | None = None) -> Array:
        """The monomials of these degrees in y and the first entries of w, up to `slack` in w."""
        count = 0 if not slack else self.n if count is None else count
        return _basis(self.n, count, low, high, slack, self.gram.n)

    def conditions(self) -> Iterable[Condition]:
        """Every condition on the law."""
        return conditions(self.setting.use(self.law))

    def require(self, margin: Polynomial | float) -> None:
        with first_order():
            for condition in self.conditions():
                self.pose(condition, margin)

    def pose(self, condition: Condition, margin: Polynomial | float) -> None:
        """Ask for one condition, in variables and units in which all of it is of order one."""
        key, form, domain, setting = condition.key, condition.form, condition.domain, self.setting
        if self.base is not None:
            last = self.base.multipliers.get(key, ())
            form = form - sum(g.part(known=False) * s for g, s in zip(domain, last))
            domain = [g.part(known=True) for g in domain]
        units = np.full(self.gram.n, np.sqrt(condition.top))
        own = size_of(form, condition) if key.startswith("wall") else condition.top
        norm, free = setting.sizes.get(key.rstrip("+-"), (own, 1.0))
        units[self.n] = free if key in setting.sizes else units[self.n]
        norms = [norm, *(size_of(g, condition) for g in domain)]
        form, *domain = (_rescaled(p, units, 1 / c) for p, c in zip((form, *domain), norms))
        basis, *lower = self.bases(condition, form, domain)
        # The constant is as small as the floor, and each further w brings a factor of the step.
        weights = setting.step ** (2 * np.maximum(basis[:, self.n :].sum(axis=1) - 1, 0))
        if setting.floor and key.startswith(DECREASE):
            weights[~basis.any(axis=1)] = np.clip(setting.inner / condition.top, 1e-3, 1)
        identity = self.gram.identity_count
        blocks = self.gram.require_sos(form, basis, [*zip(domain, lower)], margin, weights)
        self.posed[key] = Posed(identity, blocks, norms, units)

    def bases(
        self, condition: Condition, form: Polynomial, domain: list[Polynomial]
    ) -> list[Array]:
        """The basis of σ, and that of each multiplier."""
        slacks, low = form.exponents[:, self.n :], int(condition.vanishes)
        slack, count = (int(slacks.sum(axis=1).max(initial=0)) + 1) // 2, self.n
        if not slacks[:, 1:].any():
            count = 1
        halves = [(degree_of(g) + 1) // 2 for g in domain]
        # The inequality of a quartic region needs more than a constant for its multiplier.
        half = max((degree_of(form) + 1) // 2, low, *(h + (h > 1 or low) for h in halves))
        found = [self.basis(low, half - h, slack, count) for h in (0, *halves)]
        if self.domain == "fading" and condition.key == DECREASE:
            found[0] = found[0][found[0][:, : self.n].sum(axis=1) < half]
        return found

    def stay_near(self, trust: float, price: float) -> None:
        # The linearisation weighs each state by the last c₀, so the new one must stay near it.
        law, last = self.law, self.base.law
        region = [g.part(known=True) for g in self.setting.region]
        # A solution with a negative margin may have a c₀ that is not positive.
        slack = 0.0
        if self.base.margin < 0 and self.domain == "region":
            y = np.pad(typical_states(self.region, True), ((0, 0), (0, self.gram.n - self.n)))
            slack = max(0.05 - 2 * last.denominator(y).min(), 0.0)
        for sign in (1, -1):
            ratio = (1 + max(trust, _LEAST_DENOMINATOR_TRUST)) ** sign
            room = sign * (ratio * (last.denominator + slack) - law.denominator - slack)
            self.pose(Condition(f"c0 {sign}", room, region), 0.0)
        changes = [p.part(known=False) for p in (*law.numerators, law.denominator)]
        known = zip(changes, (*last.numerators, last.denominator))
        length = sum(((q.coefficients(p.exponents) / p.values) ** 2).sum() for p, q in known)
        columns = np.concatenate([p.columns for p in changes])
        self.gram.add_curvature(columns, 2 * price / length * np.eye(len(columns)))

    def descent(self, last: Any, smooth: bool) -> Polynomial:
        if smooth and self.below > 1:
            self.pose(Condition("c0", self.law.denominator, []), _LEAST_DENOMINATOR)
        return descent_cost(self, self.in_state(self.law), last and last.law)

    def in_state(self, law: Law) -> Law:
        """The law as a function of y alone."""
        return law

    def iterate(self, solution: Solution) -> Iterate:
        law = self.law
        law = Law(
            vector(map(solution.polynomial, law.numerators)), solution.polynomial(law.denominator)
        )
        others = {key: solution.polynomial(p) for key, (p, _) in self.setting.polynomial_of.items()}
        multipliers = {}
        if self.task.floor or not self.region.V.is_quadratic or self.task.plant._family.atoms:
            for key, (_, blocks, norms, units) in self.posed.items():
                multipliers[key] = [
                    _rescaled(solution.polynomial(block.polynomial), 1 / units, norms[0] / norm)
                    for block, norm in zip(blocks[1:], norms[1:])
                ]
        return Iterate(law, others, multipliers, solution.number(self.margin))

    def squares(self, solution: Solution, unit: float) -> dict[str, list[Square]]:
        """The solved squares of each condition, for a V that is `unit` times the program's."""
        found: dict[str, list[Square]] = {}
        for key, (_, blocks, norms, units) in self.posed.items():
            factor, units = unit if key.startswith(DECREASE) else 1.0, units.copy()
            units[self.n] *= unit if key in self.setting.sizes else 1.0
            found[key] = []
            for k, square in enumerate(map(solution.square, blocks)):
                sizes = np.prod(units**square.basis, axis=1)
                gram = definite(square.gram) / norms[k] if k else square.gram
                gram = gram * (factor * norms[0])
                found[key].append(Square(square.basis, gram / sizes / sizes[:, None]))
        return found

    def proof(self, solution: Solution, V: Lyapunov, gamma: float) -> Proof:
        plant, n, (law, others, *_) = self.task.plant, self.n, self.iterate(solution)
        # The check divides V by γ, as the program did, except on the whole space.
        unit, controller, origin = 1.0 if self.domain == "region" else gamma, self.task.law, 1.0
        if controller is None:
            law = self.in_state(law)
            exponents = monomials(n, 0, max(self.below, self.above))
            support = self.basis(0, max(self.below, self.above))
            rows = np.array([p.coefficients(support) for p in (*law.numerators, law.denominator)])
            rows, origin = rows @ substitution(exponents, self.region.W), rows[-1, 0]
            if not (origin > 0 and np.isfinite(rows / origin).all()):
                raise VerificationError("The controller's denominator is not positive.")
            names = {"state_names": plant.state_names, "input_names": plant.input_names}
            controller = RationalController(
                exponents, rows[:-1] / origin, rows[-1] / origin, **names
            )
        claim, arrays = self.claim(V, gamma, controller), Arrays(self.arrays)
        for key, p in others.items():
            values = p.values * unit ** self.setting.polynomial_of[key][1] / origin
            arrays[key] = np.c_[p.exponents[:, : 2 * n], values]
        solved, squares = self.squares(solution, unit), {}
        frame = self.region.T, self.scaled.shift, self.setting.step
        built = list(Proof(claim, Certificate(*frame, {}, arrays)).conditions())
        for condition in built:
            factor = 1.0 if condition.lawless else origin
            own = [Square(s.basis, s.gram / factor) for s in solved.get(condition.key, ())]
            if not own or not all(np.isfinite(square.gram).all() for square in own):
                raise VerificationError("The certificate's numbers overflow.")
            squares[condition.key] = fit_squares(condition.form, own, condition.domain)
        proof = Proof(claim, Certificate(*frame, squares, arrays))
        # What is returned must open again.
        check_work(proof)
        proof.check(built)
        return proof

    def numerator_support(self) -> Array:
        """The monomials of each cᵢ."""
        return self.basis(1, self.above)

    def _unknown_law(self) -> Law:
        """A law with unknown coefficients. The conditions are homogeneous in it, so c₀ is fixed.

        What is fixed is the mean of c₀(0) and of c₀'s mean on the region's edge. Fixing c₀(0) alone
        would leave the program unbounded, which a first-order solver does not take well.
        """
        plant, support, unit = self.task.plant, self.numerator_support(), self.scaled.input_unit
        if self.domain == "linear":
            unit = unit * takes_any_size(plant)
        numerators = vector(
            self.gram.polynomial(support[: len(support) * bool(k)]) * k for k in unit
        )
        c0 = self.gram.polynomial(self.basis(0, self.below))
        if self.base is not None:
            last = self.base.law
            numerators = vector(
                c + (old if len(c.values) else 0) for c, old in zip(numerators, last.numerators)
            )
            c0 = c0 + last.denominator
        if self.region.V.is_quadratic:
            means = _sphere_means(c0.exponents[:, : self.n])
        else:
            rim = self.region.rim(sphere(self.n, 128))
            means = evaluate_monomials(c0.exponents[:, : self.n], rim).mean(axis=0)
        self.gram.require_zero(c0.weighted((means + ~c0.exponents.any(axis=1)) / 2) - 1)
        return Law(numerators, c0)

    def _known_law(self) -> Law:
        law = self.task.law
        exponents = monomials(self.n, 0, max(law.degree, 1))
        own = [Polynomial(law.exponents, row).coefficients(exponents) for row in law._coefficients]
        rows, wide = own @ substitution(exponents, self.region.T), embed(exponents, self.gram.n)
        *numerators, c0 = (Polynomial(wide[row != 0], row[row != 0]) for row in rows)
        return Law(vector(numerators), c0)


@dataclass(frozen=True)
class Scalarized(Method):
    """The scalarized Schur complement."""

    def program(self, task: Task, region: Sublevel, domain: Domain, base: Any = None) -> Any:
        return SquaresProgram(task, region, domain, base)

    def sides(self, task: Task, V: Lyapunov) -> list[int]:
        n, half, sides = task.plant.n, degrees(task, V, "region")[2], []
        for h in (half, half - V.degree // 2):
            slacks = range(V.degree // 2 + 1) if not task.plant._is_flow else [0]
            counts = (count_monomials(n, k, k) * count_monomials(n, 0, h - k) for k in slacks)
            sides += [sum(counts) - 1, *[count_monomials(n, 0, h - 1)] * (2 * task.plant.m)]
        return sides

    def solver(self, task: Task, V: Lyapunov) -> str:
        sides, plain = self.sides(task, V), task.is_plain and V.is_quadratic
        is_small = not plain and max(sides) <= _LARGEST_OF_MANY
        return choose_solver([] if is_small else sides, task.settings.solver)


SOS = Scalarized("sos", "scalarized Schur complement")


def pull_degree(V: Lyapunov) -> int:
    """The degree of the gradient that multiplies x⁺ in the form."""
    return V.degree - 1 + (V.q is not None)


def degrees(task: Task, V: Lyapunov, domain: Domain) -> tuple[int, int, int]:
    """The degrees of c₀ and of the cᵢ, and half that of the form."""
    drift, gain = plant_degrees(task)
    below = above = task.settings.degree
    if task.law is not None:
        above = task.law.degree
        below = int(task.law.exponents[task.law.denominator != 0].sum(axis=1).max())
    elif domain in ("linear", "fading"):
        below, above = (0, 1) if domain == "linear" else (below, below - 1)
    elif task.reduced_degree and task.plant.n > 1:
        added = max(drift, gain) - 1 + (V.q is not None) - _SPARE_DEGREES * (task.plant.n == 2)
        below = max(task.settings.degree - max(added, 0), 0)
        above = max(below, 1)
    half = (max(below + drift, above + gain * (domain != "linear")) + pull_degree(V) + 1) // 2
    if task.law is None and drift > 1:
        # The cᵢ may then be of the degree at which they can cancel the drift, at no further cost.
        above = max(above, below + drift - max(gain, 1))
    return below, above, half


def plant_degrees(task: Task) -> tuple[int, int]:
    """The degrees of f and of G, with each other function's polynomial in its place."""
    if task.plant._is_bilinear:
        return 1, 1
    family = task.plant._family
    fits = [
        max((rows[:, :-1].sum(axis=1).max() for key, rows in task.enclosure.items()
             if key.startswith(f"atom[{a}]") and rows.ndim == 2), default=3)
        for a in range(len(family.atoms))
    ]  # fmt: skip
    used = np.any([vertex.step.floats for vertex in family.vertices], axis=(0, 2))
    own = used * (family.vertices[0].step.exponents @ np.array([1] * task.plant.n + fits))
    return max(int(own[0].max()), 1), int(own[1:].max())


def takes_any_size(plant: Any) -> Array:
    """The inputs that have no limit, and multiply no state."""
    return np.isinf(plant.u_min) & np.isinf(plant.u_max) & ~plant._model.N.any(axis=(1, 2))


def substitution(exponents: Array, M: Array) -> Array:
    """The matrix that takes coefficients on all these monomials of y to those of x, for y = M·x."""
    n, rows = len(M), list(map(tuple, exponents.tolist()))
    place, lower = (
        {row: k for k, row in enumerate(rows)},
        rows[: count_monomials(n, 0, sum(rows[-1]) - 1)],
    )
    raised = [place[(*row[:j], row[j] + 1, *row[j + 1 :])] for row in lower for j in range(n)]
    images = np.eye(len(rows))
    for k, row in enumerate(rows[1:], start=1):
        i = next(i for i, power in enumerate(row) if power)
        parent = images[place[(*row[:i], row[i] - 1, *row[i + 1 :])], : len(lower)]
        images[k] = np.bincount(raised, np.outer(parent, M[i]).ravel(), len(rows))
    return images


def _rescaled(p: Polynomial, units: Array, factor: float) -> Polynomial:
    """factor·p(units·y)."""
    sizes = 1.0 if (units == 1).all() else np.exp(p.exponents @ np.log(units))
    return Polynomial(p.exponents, p.values * sizes * factor, p.columns)


@cache
def _basis(n: int, count: int, low: int, high: int, slack: int, width: int) -> Array:
    blocks = [np.zeros((0, n + count), np.int16)]
    for k in range(min(slack, high) + 1):
        ws, ys = monomials(count, k, k), monomials(n, low - k, high - k)
        blocks.append(np.c_[np.tile(ys, (len(ws), 1)), np.repeat(ws, len(ys), axis=0)])
    return embed(np.vstack(blocks), width)


def _sphere_means(exponents: Array) -> Array:
    """The mean of each monomial on the unit sphere (Folland, "How to integrate a polynomial")."""
    from scipy.special import gammaln

    n, halves = exponents.shape[1], (exponents + 1) / 2
    logs = (
        (gammaln(halves) - gammaln(0.5)).sum(axis=1) + gammaln(n / 2) - gammaln(halves.sum(axis=1))
    )
    return np.where((exponents % 2).any(axis=1), 0.0, np.exp(logs))
