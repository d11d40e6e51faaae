"""Plants with polynomial terms, sines and quotients of the states."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from .._base.arrays import Array, as_number, frozen
from .._base.errors import InputError, VerificationError
from .._base.report import Rows
from .._poly import evaluate_monomials
from .._proof.dynamics.affine import InputAffine
from .._proof.dynamics.enclosure import arguments
from .._proof.dynamics.equations import Atom, canonical_names, tables
from .._proof.dynamics.expression import derivative, evaluate, parse, show
from .._proof.dynamics.rest import imbalance, offset_of
from .plant import Model, Plant
from .shapes import counted

MAX_NONLINEAR_STATES = 12
# A box is halved this many times in all before a pole is taken to lie in it.
_MOST_BOXES = 2000
_RUNGE_KUTTA_STEPS = 4


class _NoRest(InputError, VerificationError):
    """In a design's file, a plant that does not rest is a false claim."""


@dataclass(frozen=True, repr=False, eq=False, init=False)
class NonlinearSystem(Plant):
    """The plant x⁺ = f(x) + G(x)·u that `from_equations` gives for a model that is not bilinear.

    It has the limits, names and operating point of a `BilinearSystem`, and `step`.

    Attributes
    ----------
    equations : tuple of str
        The right-hand sides in the original units, with the states called x1, x2, … and the inputs
        u1, u2, …. They are parsed, never evaluated. They must balance at the operating point.
        What rounding leaves there is taken off, so that the plant rests exactly.
    continuous_time : bool
        Whether the equations give ẋ. The plant is then Euler's step of length `dt`.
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
    ) -> None:
        lists = equations, input_names
        if not all(isinstance(each, list | tuple) and each for each in lists) or not all(
            isinstance(text, str) for text in equations
        ):
            raise InputError("equations and input_names must be lists of strings.")
        n = len(equations) + (len(integrals) if hasattr(integrals, "__len__") else 0)
        if max(n, len(input_names)) > MAX_NONLINEAR_STATES:
            raise InputError(
                f"A plant that is not bilinear may have {MAX_NONLINEAR_STATES} states and inputs."
            )
        if continuous_time and dt is None:
            raise InputError("A continuous-time model needs dt, the sampling time.")
        limits = u_min, u_max, x_min, x_max
        self._settle(
            n, len(input_names), limits, dt, state_names, input_names, x_eq, u_eq, integrals
        )
        vars(self).update(
            equations=tuple(equations), continuous_time=bool(continuous_time), continuous=None
        )
        for atom in self._table[1]:
            self._check_box(atom)
        with np.errstate(all="ignore"):
            A, B, _ = self._model
        as_number(np.abs(A).sum() + np.abs(B).sum(), "The linearisation")
        vars(self).update(A=frozen(A), B=frozen(B))
        if not isinstance(self, VertexSystem):
            self._check_rest()
        self._admit(uncertainty)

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
        slopes = [
            [evaluate(derivative(atom.expression, j), self.x_eq, np.float64) for j in range(self.n)]
            for atom in atoms
        ]
        at = features(atoms, np.zeros((1, self.n)), self.x_eq)
        lowered = np.maximum(step.exponents - np.eye(at.size, dtype=int)[:, None], 0)
        partials = step.exponents * np.vstack([evaluate_monomials(rows, at) for rows in lowered]).T
        linear = step.floats @ partials @ np.vstack([np.eye(self.n), *slopes])
        return Model(linear[0], self._parts(np.zeros((1, self.n)))[1][0], linear[1:])

    def _parts(self, x: Array) -> tuple[Array, Array]:
        step, atoms = self._table
        terms = evaluate_monomials(step.exponents, features(atoms, x, self.x_eq))
        parts = np.einsum("ijk,ak->aji", step.floats, terms)
        return parts[..., 0], parts[..., 1:]

    def _step(self, x: Array, u: Array) -> Array:
        f, G = self._parts(x.reshape(-1, self.n))
        return f.reshape(x.shape) + (G.reshape(*x.shape, self.m) * u[..., None, :]).sum(axis=-1)

    def _flow(self, x: Array, u: Array, parts: int) -> Array:
        share, states, whole = 1 / (parts * _RUNGE_KUTTA_STEPS), [], np.zeros((len(x), self.n))

        def move(x: Array) -> Array:
            whole[:, : self._own] = x
            return share * (self._step(whole, u) - whole)[:, : self._own]

        for _ in range(parts * _RUNGE_KUTTA_STEPS):
            c = move(x + (b := move(x + (a := move(x)) / 2)) / 2)
            states.append(x := x + (a + 2 * b + 2 * c + move(x + c)) / 6)
        return np.stack(states[_RUNGE_KUTTA_STEPS - 1 :: _RUNGE_KUTTA_STEPS], axis=1)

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


def features(atoms: tuple[Atom, ...], x: Array, x_eq: Array) -> Array:
    """Rows of states, each followed by the atoms' values there."""
    if not atoms:
        return x
    return np.column_stack([x, *(a.value(x.T, x_eq, np.float64) + 0 * x[:, 0] for a in atoms)])
