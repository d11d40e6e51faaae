"""A nonlinear plant's terms in floats, for many states at once. They may be complex."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._proof.dynamics.equations import Atom
from .._proof.dynamics.expression import Expression, children, evaluate, variables_of


def features(atoms: tuple[Atom, ...], x: Array, point: Array, u: Array | None = None) -> Array:
    """Rows of states, each followed by the atoms' values there, and at its inputs if they count."""
    return _columns(atoms, (*point.tolist(),))(x, u)[1 : 1 + x.shape[1] + len(atoms)].T


def terms_of(
    atoms: tuple[Atom, ...], point: Array, exponents: Array, used: Array
) -> Callable[[Array, Array], Array]:
    """The function of (x, u) that gives each `used` product of 1, or an input, and a monomial."""
    width, columns = exponents.shape[1], _columns(atoms, (*point.tolist(),))
    factors = [
        [*(1 + np.repeat(range(width), exponents[k])), *[width + i] * bool(i)]
        for i, k in np.argwhere(used).tolist()
    ]
    degree = max(1, *map(len, factors))
    places = np.array([row + [0] * (degree - len(row)) for row in factors]).T

    def terms(x: Array, u: Array) -> Array:
        values = columns(x, u)
        return reduce(np.multiply, (values[each] for each in places)).T

    return terms


@lru_cache(maxsize=64)
def _columns(atoms: tuple[Atom, ...], point: tuple[float, ...]) -> Any:
    """The function that gives 1, the states, the atoms and the inputs, each as a row.

    A part that several atoms share is computed once.
    """
    places: dict[Expression, int] = {}
    tape: list[Callable[[list[Any], list[Any]], Any]] = []

    def visit(tree: Expression) -> int:
        if tree not in places:
            tape.append(step_of(tree))
            places[tree] = len(tape) - 1
        return places[tree]

    def step_of(tree: Expression) -> Any:
        if not variables_of(tree):
            value = evaluate(tree, (), np.float64)
            return lambda v, done: value
        if tree[0] == "variable":
            return lambda v, done: v[tree[1]] + point[tree[1]]
        parts = [*map(visit, children(tree))]
        if tree[0] in ("sum", "product"):
            join = np.add if tree[0] == "sum" else np.multiply
            return lambda v, done: reduce(join, [done[k] for k in parts])
        own = (tree[0], *(("variable", k) for k in parts), *tree[1 + len(parts) :])
        return lambda v, done: evaluate(own, done, np.float64)

    with np.errstate(all="ignore"):
        ends = [visit(atom.expression) for atom in atoms]
        rests = [
            evaluate(a.expression, np.array(point), np.float64) if a.centred else 0 for a in atoms
        ]

    def columns(x: Array, u: Array | None) -> Array:
        u, n, done = x[:, :0] if u is None else u, x.shape[1], []  # type: ignore[var-annotated]
        table = np.empty((1 + n + len(atoms) + u.shape[1], len(x)), np.result_type(x, u, float))
        table[0], table[1 : 1 + n], table[1 + n + len(atoms) :] = 1.0, x.T, u.T
        v = [*table[1 : 1 + n], *table[1 + n + len(atoms) :]]
        for step in tape:
            done.append(step(v, done))
        for k, (end, rest) in enumerate(zip(ends, rests), start=1 + n):
            table[k] = done[end] - rest
        return table

    return columns
