"""Monomials and a plant's other functions of the state, as text of a `Program`."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._proof.dynamics.equations import Atom
from ..._proof.dynamics.expression import Expression, evaluate, variables_of


def monomial_list(exponents: Array, vector: str = "y", filler: str | None = None) -> str:
    """The monomials of a vector. Factors of `filler` bring them all to the highest degree."""
    degree, terms = int(exponents.sum(axis=1).max()), []
    for row in exponents.tolist():
        factors = [f"{vector}[{j}]" for j, power in enumerate(row) for _ in range(power)]
        factors += [filler] * (degree - len(factors)) if filler else []
        terms.append(" * ".join(factors) or "1")
    return f"[{', '.join(terms)}]"


def plant_terms(exponents: Array, atoms: tuple[Atom, ...], x_eq: Array) -> list[str]:
    """Statements that set ``terms`` to the monomials of a plant's tables, at the deviation d."""
    if not atoms:
        return [f"terms = {monomial_list(exponents, 'd')}"]
    values = [
        _formula(atom.expression)
        + f" - {float(evaluate(atom.expression, x_eq, np.float64))!r}" * atom.centred
        for atom in atoms
    ]
    moves = any(variables_of(atom.expression) for atom in atoms)
    return [
        "x = X_EQ + d" * moves,
        f"f = [d, {', '.join(values).replace(' - 0.0,', ',').removesuffix(' - 0.0')}]",
        f"terms = {monomial_list(exponents, 'f')}",
    ]


def with_inputs(m: int) -> str:
    """The vector that a table of x⁺ multiplies: the terms, and then the terms times each input."""
    return f"[terms, {', '.join(f'u[{i}] * terms' for i in range(m))}]"


def flat(table: Array) -> Array:
    """A table of 1 + m matrices, side by side as `with_inputs` needs them."""
    return np.concatenate(list(np.moveaxis(table, -3, 0)), axis=-1)


def _formula(tree: Expression) -> str:
    kind: Any = tree[0]
    if not variables_of(tree):
        return repr(float(evaluate(tree, (), np.float64)))
    if kind == "variable":
        return f"x[{tree[1]}]"
    if kind == "power":
        power = " * ".join([_formula(tree[1])] * abs(tree[2])) or "1"
        return f"({power})" if tree[2] >= 0 else f"(1 / ({power}))"
    parts = [_formula(part) for part in tree[1:]]
    if kind in ("sum", "product"):
        return "(" + (" + " if kind == "sum" else " * ").join(parts) + ")"
    return f"{kind}({parts[0]})"
