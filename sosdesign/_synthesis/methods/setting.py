"""The SDP's side of a condition: a task in polynomials with unknowns, in its region's frame."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import as_floats
from ..._poly import Polynomial, monomials, times, variables, vector
from ..._proof.conditions import Condition, Law, Setting
from ..._proof.dynamics.affine import InputAffine
from ..._proof.dynamics.pieces import gradient_sizes, pieces
from ..._proof.requirements.cost import cost_terms
from ..._proof.walls import box_of, walls_of

if TYPE_CHECKING:
    from .sos import SquaresProgram

# The levels of one shell span at most this ratio, so that its margin stays above a solver's noise.
_SHELL_RATIO = 3e3


class Unknowns(Setting):
    """The variables are y, then w, and with the matrix condition its free vector v."""

    def __init__(self, program: "SquaresProgram") -> None:
        self.program, task, region = program, program.task, program.region
        plant, scaled, self.moves = task.plant, program.scaled, program.base is not None
        self.x, w, *free = variables(program.gram.n).reshape(-1, plant.n)
        self.v, self.free, self.step = (
            free[0] if free else self.x,
            w[0],
            float(np.sqrt(scaled.rate)),
        )
        self.point, self.V, self.bounded = self.x, region.V, program.domain == "region"
        if not task.plant._is_flow:
            self.point = (scaled.shift * region.W @ plant.A @ region.T) @ self.v - times(
                self.step, w
            )
        self.time, self.contraction, self.floor = plant._time, task.contraction, task.floor
        self.inner = self.floor / task.landing
        shells = int(-np.log(self.inner) / np.log(_SHELL_RATIO)) if self.floor else 0
        self.levels = np.geomspace(self.inner or 1, 1, shells + 2)[1:-1].tolist()
        program.arrays.update({"levels": np.array(self.levels)} if shells else {})
        self.walls = (
            None
            if region.V.is_ellipsoidal
            else walls_of(box_of(plant, plant._requirements, program.arrays), program.arrays)
        )
        if task.price:
            self.price = task.price
            self.state_cost, self.input_cost = cost_terms(program.arrays, plant.n, plant.m)
        if self.moves:
            own = region.V.parameters
            changed = (program.linear([1.0, c], [k, 0]) for c, k in zip(own, program.reshape))
            self.V = region.V.with_parameters(vector(changed))
            if task.price:
                self.price = task.price * (1 + program.faster)
            else:
                self.contraction = self.contraction - scaled.rate * program.faster
        self.pieces = pieces_of(task, region.W.T @ region.V.P @ region.W)
        # The scale of each further unknown polynomial, and of its condition's free number.
        self.sizes: dict[str, tuple[float, float]] = {}
        self.polynomial_of: dict[str, tuple[Polynomial, int]] = {}
        self._tables: dict[bytes, tuple[Array, Array]] = {}

    def use(self, law: Law) -> "Unknowns":
        """Take a law."""
        self.law, self.used_inputs = law, [c.values.any() for c in law.numerators]
        self.is_rational = bool(law.denominator.exponents.any())
        self.requirements = self.program.task.plant._requirements
        return self

    def numbers(self, array: Array) -> Array:
        return as_floats(array)

    def polynomials(self, function: InputAffine) -> Array:
        return self._vectors(*self._in_frame(function), is_state=False)

    def successors(self, step: InputAffine) -> Array:
        exponents, table = self._in_frame(step)
        parts = self._vectors(exponents, self.program.region.W @ table, is_state=True)
        if self.v is not self.x:
            parts[0] = vector(
                Polynomial(np.roll(p.exponents, 2 * len(self.x), axis=1), p.values, p.columns)
                for p in parts[0]
            )
        return parts

    def vectors(self, columns: Array) -> Array:
        table, constant = (
            self.program.region.W @ as_floats(columns),
            np.zeros((1, self.program.gram.n)),
        )
        return self._vectors(constant, table.T[..., None], is_state=True).T if self.moves else table

    def multiplier(self, place: Condition, spread: Any, terms: Array) -> Any:
        size = max(size_of(term, place) for term in terms) / np.sqrt(size_of(spread, place))
        degree = min(2 * (self.program.half - self.program.pull_degree), max(self.program.below, 2))
        return self._unknown(place, self.program.basis(0, max(degree, 0)), size, -1)

    def bound(self, place: Condition, term: Any, multiplier: Any = None) -> Any:
        size = size_of(term, place)
        free = 1.0 if multiplier is None else size / size_of(multiplier, place)
        self.sizes[place.key] = size * free, free
        slack = self.V.degree if multiplier is None and not self.program.task.plant._is_flow else 0
        half = self.program.half
        if multiplier is not None:
            half = min(half, max(2, degree_of(term) - degree_of(multiplier) // 2))
        support = self.program.basis(2 * place.vanishes, 2 * half, slack)
        return self._unknown(place, support, size * free, 1)

    def _unknown(self, place: Condition, support: Array, size: float, power: int) -> Polynomial:
        """A polynomial of this size on its domain, which scales with this power of V's unit."""
        own = self.program.gram.polynomial(support)
        own.values *= size / np.sqrt(place.top) ** support.sum(axis=1)
        if self.moves and place.key in self.program.base.polynomials:
            own = own + self.program.base.polynomials[place.key]
        self.polynomial_of[place.key] = own, power
        return own

    def _in_frame(self, function: InputAffine) -> tuple[Array, Array]:
        """A function's monomials in y, and its table on them."""
        if (key := function.exponents.tobytes()) not in self._tables:
            n, T = len(self.x), self.program.region.T
            degree = max(1, int(function.exponents.sum(axis=1).max()))
            support = self.program.basis(0, degree)
            if degree == 1:
                change = np.c_[~function.exponents.any(axis=1), function.exponents @ T]
            else:
                x = [p.merged() for p in T @ variables(n)]
                images = (Polynomial(row[None], [1.0]).compose(*x) for row in function.exponents)
                change = np.array([p.coefficients(monomials(n, 0, degree)) for p in images])
            self._tables[key] = support, change
        support, change = self._tables[key]
        return support, function.floats @ change

    def _vectors(self, exponents: Array, table: Array, *, is_state: bool) -> Array:
        """A table's polynomials. In a step y is (I + D)·y, and a state is multiplied by I − D."""
        count, n = len(exponents), len(self.x)
        values, columns = table, np.zeros((table.shape[1], count), int)
        if self.moves:
            D, unit = self.program.D, np.eye(n, exponents.shape[1], dtype=np.int16)
            k, j, l = np.nonzero(exponents[:, :n, None] * np.ones(n))
            rows = [exponents, exponents[k] - unit[j] + unit[l]]
            parts = [table, table[..., k] * exponents[k, j]]
            places = [columns, np.tile(D[j, l], (table.shape[1], 1))]
            if is_state:
                rows.append(np.tile(exponents, (n, 1)))
                parts.append(np.repeat(-table.reshape(len(table), 1, -1), n, axis=1))
                places.append(np.repeat(D, count, axis=1))
            exponents, values, columns = np.vstack(rows), np.dstack(parts), np.hstack(places)
        found = np.empty(table.shape[:2], object)
        for i, j in np.ndindex(found.shape):
            used = values[i, j] != 0
            found[i, j] = Polynomial(exponents[used], values[i, j, used], columns[j, used])
        return found


def pieces_of(task: Any, P: Array) -> list[Any]:
    """A task's pieces. P only weights the errors that share a multiplier."""
    arrays, family = task.arrays(), task.plant._family
    if "entrywise" not in arrays and family.vertices[0].cover is not None:
        return list(pieces(family, gradient_sizes(P), arrays))
    if (key := ("pieces", id(task.enclosure))) not in task.known:
        task.known[key] = list(pieces(family, gradient_sizes(P), arrays)), task.enclosure
    return list(task.known[key][0])


def degree_of(p: Polynomial) -> int:
    """A polynomial's total degree."""
    return int(p.exponents.sum(axis=1).max(initial=0))


def size_of(p: Polynomial, place: Condition) -> float:
    """A polynomial's largest term on a condition's domain, with each unknown at 1."""
    sizes = np.abs(p.values) * np.sqrt(place.top) ** p.exponents.sum(axis=1)
    return float(sizes.max(initial=0.0)) or 1e-12
