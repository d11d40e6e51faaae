"""The terms in which a measured plant is linear, and the model that coefficients make of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._proof.cells.intervals import Estimate
from ..._proof.dynamics.data import term_ranges
from ..._proof.dynamics.equations import canonical_names
from ..._proof.dynamics.expression import (
    Expression,
    evaluate,
    parse,
    show,
)
from ..bilinear import BilinearSystem
from ..nonlinear import NonlinearSystem

KINDS = ("bilinear", "linear")

# A term's place in a bilinear table: its input and its state, from 1, with 0 for none.
Entry = tuple[int, int]


class Terms(NamedTuple):
    """Formulas in x1, x2, … and u1, u2, …, in the original units.

    `point` and `names` are those of the n states and then of the inputs. Where each term is one
    entry of A, B or N, `entries` says which.
    """

    texts: tuple[str, ...]
    n: int
    point: Array
    names: tuple[str, ...]
    entries: Sequence[Entry] | None = None

    @property
    def trees(self) -> list[Expression]:
        names = canonical_names(self.n, len(self.point) - self.n)
        return [parse(text, names) for text in self.texts]

    @property
    def labels(self) -> list[str]:
        """Each term in the user's names. Those of A, B and N leave the operating point out."""
        plain = self._replace(point=0 * self.point).with_entries(self.entries or ())
        return [show(tree, self.names) for tree in plain.trees or self.trees]

    @property
    def kind(self) -> str | None:
        """Which of `KINDS` these are, if any."""
        standard = (self.with_entries(self.entries_of(kind)).texts for kind in KINDS)
        return next((kind for kind, texts in zip(KINDS, standard) if texts == self.texts), None)

    def entries_of(self, kind: str) -> list[Entry]:
        """All the entries of one of `KINDS`: those of A, of B, and then of N."""
        states, inputs = range(1, self.n + 1), range(1, len(self.point) - self.n + 1)
        products = [(i, j) for i in inputs for j in states if kind == "bilinear"]
        return [*((0, j) for j in states), *((i, 0) for i in inputs), *products]

    def with_entries(self, entries: Sequence[Entry]) -> "Terms":
        """The terms of these entries, which are products of deviations."""
        n, names = self.n, canonical_names(self.n, len(self.point) - self.n)
        moved = [f"({x} - {c!r})" if c else x for x, c in zip(names, self.point.tolist())]
        factors = ([moved[j - 1]] * bool(j) + [moved[n + i - 1]] * bool(i) for i, j in entries)
        return self._replace(texts=tuple(map("*".join, factors)), entries=entries)

    def values(self, rows: Array) -> Array:
        """Each term at rows of (x, u), less its value at the operating point."""
        with np.errstate(all="ignore"):
            columns = [_at(tree, rows) - _at(tree, self.point[None]) for tree in self.trees]
        return np.column_stack(columns)

    def blurred(self, rows: Array, state_noise: Array) -> tuple[Array, Array]:
        """The middle and the radius of each term's range, over the states within the noise."""
        if not state_noise.any():
            return (values := self.values(rows)), np.zeros(values.shape)
        ranges = term_ranges(self.texts, rows, self.point, state_noise, Estimate)
        with np.errstate(all="ignore"):
            middles, radii = zip(*((each.mid, each.radius) for each in ranges))
        return np.column_stack(middles), np.column_stack(radii)

    def model(self, coefficients: Array, **options: Any) -> Any:
        """The plant x⁺ = x_eq + coefficients·`values`."""
        n, m = self.n, len(self.point) - self.n
        options |= {"x_eq": self.point[:n], "u_eq": self.point[n:]}
        options |= {"state_names": self.names[:n], "input_names": self.names[n:]}
        if self.entries is not None:
            table, (i, j) = np.zeros((1 + m, 1 + n, n)), np.transpose(self.entries)
            table[i, j] = coefficients.T
            A, B, N = table[0, 1:].T, table[1:, 0].T, table[1:, 1:].transpose(0, 2, 1)
            return BilinearSystem(A, B, N, **options)
        rest = np.concatenate([_at(tree, self.point[None]) for tree in self.trees])
        equations = [
            " + ".join(
                [f"{c!r}*({text})" for c, text in zip(row, self.texts)]
                + [repr(constant)] * bool(constant)
            )
            for row, constant in zip(
                coefficients.tolist(), (self.point[:n] - coefficients @ rest).tolist()
            )
        ]
        return NonlinearSystem(equations, **options)


def _at(tree: Expression, rows: Array) -> Array:
    return np.broadcast_to(evaluate(tree, rows.T, np.float64), len(rows))
