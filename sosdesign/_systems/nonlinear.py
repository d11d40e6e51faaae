"""Plants that are given by their equations."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from .._base.arrays import Array, frozen
from .._base.errors import InputError, VerificationError
from .._base.report import Rows
from .._poly import evaluate_monomials
from .._proof.dynamics.affine import InputAffine
from .._proof.dynamics.enclosure import arguments
from .._proof.dynamics.equations import Atom, canonical_names, tables
from .._proof.dynamics.expression import derivative, evaluate, parse, show
from .._proof.dynamics.pieces import obstacle
from .._proof.dynamics.rest import imbalance, offset_of
from .._proof.wiring import Wiring
from .continuous import runge_kutta
from .plant import Model, Plant
from .shapes import counted
from .terms import features, terms_of

MAX_NONLINEAR_STATES = 12
# A box is halved this many times in all before a pole is taken to lie in it.
_MOST_BOXES = 2000


class _NoRest(InputError, VerificationError):
    """In a design's file, a plant that does not rest is a false claim."""


@dataclass(frozen=True, repr=False, eq=False, init=False)
class NonlinearSystem(Plant):
    """The plant x⁺ = f(x, u) that `from_equations` gives for a model that is not bilinear.

    It has the limits, names and operating point of a `BilinearSystem`, and `step`.

    Attributes
    ----------
    equations : tuple of str
        The right-hand sides in the original units, with the states called x1, x2, … and the inputs
        u1, u2, …. They are parsed, never evaluated. They must balance at the operating point.
        What rounding leaves there is taken off, so that the plant rests exactly.
    continuous_time : bool
        Whether the equations give ẋ. The plant is then Euler's step of length `dt`, or with no
        `dt`, is in continuous time.
    A, B : ndarray
        The linearisation at the operating point.
    """

    equations: tuple[str, ...]
    continuous_time: bool
    u_max: Array
    u_min: Array
    x_max: Array
    x_min: Array
    dt: float | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    x_eq: Array
    u_eq: Array
    uncertainty: Any
    integrals: Array
    wiring: Wiring

    def __init__(
        self,
        equations: Any,
        *,
        input_names: Any,
        continuous_time: bool = False,
        u_max: Any = None,
        u_min: Any = None,
        x_max: Any = None,
        x_min: Any = None,
        dt: float | None = None,
        state_names: Any = None,
        x_eq: Any = None,
        u_eq: Any = None,
        uncertainty: Any = None,
        integrals: Any = None,
        wiring: Wiring | None = None,
    ) -> None:
        lists = equations, input_names
        if not all(isinstance(each, list | tuple) and each for each in lists) or not all(
            isinstance(text, str) for text in equations
        ):
            raise InputError("equations and input_names must be lists of strings.")
        n = len(equations) + (len(integrals) if hasattr(integrals, "__len__") else 0)
        if max(len(equations), len(input_names), n / 2) > MAX_NONLINEAR_STATES:
            raise InputError(
                f"A plant that is not bilinear may have {MAX_NONLINEAR_STATES} states and inputs."
            )
        limits = u_min, u_max, x_min, x_max
        self._settle(
            n, len(input_names), limits, dt, state_names, input_names, x_eq, u_eq, integrals
        )
        vars(self).update(
            equations=tuple(equations), continuous_time=bool(continuous_time), continuous=None
        )
        with np.errstate(all="ignore"):
            A, B, _ = self._model
        if not np.isfinite(slopes := np.c_[A, B].sum(axis=1)).all():
            raise InputError(
                f"The equation of {self.state_names[np.isfinite(slopes).argmin()]} has a pole, no "
                "value or no finite slope at the operating point."
            )
        vars(self).update(A=frozen(A), B=frozen(B))
        if not isinstance(self, VertexSystem):
            self._check_rest()
        self._admit(uncertainty, wiring)

    def _check_rest(self, offset: Array | None = None) -> None:
        try:
            imbalance(self, offset)  # type: ignore[arg-type]
        except VerificationError as error:
            raise _NoRest(str(error)) from None

    def _as_vertex(self, **changes: Any) -> "VertexSystem":
        return VertexSystem(
            **{each.name: getattr(self, each.name) for each in fields(self)} | changes
        )

    def _offset(self) -> Array:
        """By how much the equations miss their rest, unless that is rounding."""
        return offset_of(self)  # type: ignore[arg-type]

    @cached_property
    def _table(self) -> tuple[InputAffine, tuple[Atom, ...]]:
        (step,), atoms = tables([self])
        return step, atoms

    @cached_property
    def _model(self) -> Model:
        step, atoms = self._table
        n, point = self.n, self._point
        slopes = [
            [evaluate(derivative(atom.expression, j), point, np.float64) for j in range(len(point))]
            for atom in atoms
        ]
        at = features(atoms, np.zeros((1, n)), point, np.zeros((1, self.m)))
        lowered = np.maximum(step.exponents - np.eye(at.size, dtype=int)[:, None], 0)
        partials = step.exponents * np.vstack([evaluate_monomials(rows, at) for rows in lowered]).T
        linear = step.floats @ partials @ np.vstack([np.eye(n, len(point)), *slopes])
        B = (step.floats[1:] @ evaluate_monomials(step.exponents, at)[0]).T + linear[0, :, n:]
        return Model(linear[0, :, :n], B, linear[1:, :, :n])

    def _step(self, x: Array, u: Array) -> Array:
        (terms, table), rows = self._floats, np.broadcast_shapes(x.shape[:-1], u.shape[:-1])
        if x.ndim != 2 or x.shape[:-1] != u.shape[:-1]:
            x, u = (
                np.broadcast_to(a, (*rows, a.shape[-1])).reshape(-1, a.shape[-1]) for a in (x, u)
            )
        return (terms(x, u) @ table).reshape(*rows, self.n)

    @cached_property
    def _floats(self) -> tuple[Any, Array]:
        step, atoms = self._table
        used = step.floats.any(axis=1) | (np.arange(len(step.exponents)) == 0)
        return terms_of(atoms, self._point, step.exponents, used), np.moveaxis(step.floats, 1, 2)[
            used
        ]

    def _flow(self, x: Array, u: Array, parts: int) -> Array:
        whole = np.zeros((len(x), self.n))

        def move(x: Array) -> Array:
            whole[:, : self._own] = x
            return (self._step(whole, u) - whole)[:, : self._own]

        # Searches and summaries ask only for the end, and need fewer digits.
        each = -(-2 * self._substeps // parts) if parts > 1 else self._rough_substeps + 1
        return np.stack([*runge_kutta(move, x, each * parts)][each - 1 :: each], axis=1)

    def _check_enclosable(self) -> None:
        """Refuse a plant whose functions no polynomials can stand for, on its whole state box."""
        if cause := obstacle(self._family):
            raise InputError(f"Sums of squares cannot take this plant: {cause}.")
        for atom in self._table[1]:
            self._check_box(atom)

    def _check_box(self, atom: Atom) -> None:
        """Refuse a function that has no box to be enclosed on, or a pole in it."""
        states, term = arguments(atom), show(atom.expression, self.state_names)[:120]
        names = ", ".join(self.state_names[j] for j in states)
        for j in states:
            if np.isinf(self.x_max[j] - self.x_min[j]):
                raise InputError(
                    f"The term {term} is enclosed on a state box, so {self.state_names[j]} needs "
                    "limits on both sides. Give x_min and x_max."
                )
        todo = [[(self.x_min[j], self.x_max[j]) if j in states else (0, 0) for j in range(self.n)]]
        for _ in range(_MOST_BOXES):
            if not todo:
                return
            box = todo.pop()
            value = atom.value([arb(a).union(b) for a, b in box], self.x_eq.tolist(), arb)
            if not (value.is_finite() and abs(value) < 1e100):
                j = max(states or [0], key=lambda j: np.ptp(box[j]) / (self.x_max - self.x_min)[j])
                halves = pairwise(np.linspace(box[j][0], box[j][1], 3))
                todo += [[*box[:j], half, *box[j + 1 :]] for half in halves]
        where = ", ".join(f"{np.mean(box[j]) + self.x_eq[j]:.4g}" for j in states)
        raise InputError(
            f"The term {term} has a pole, or overflows, in the state box, near {names} = {where}. "
            "Narrow the box."
        )

    def _title(self) -> str:
        return f"Nonlinear plant with {counted(self.n, 'state')} and {counted(self.m, 'input')}"

    def _rows(self) -> Rows:
        names = [*self.state_names[: self._own], *self.input_names]
        trees = (parse(text, canonical_names(self._own, self.m)) for text in self.equations)
        mark = "'" if self.continuous_time else "⁺"
        rows = [(name + mark, show(tree, names)[:400]) for name, tree in zip(names, trees)]
        return [*rows, *super()._rows()]


class VertexSystem(NonlinearSystem):
    """A plant about another's operating point. Its uncertainty keeps what it misses that by."""
