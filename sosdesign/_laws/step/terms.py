"""Monomials and a plant's other functions of the state, as text of a `Program`."""

from functools import reduce
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._proof.dynamics.equations import Atom
from ..._proof.dynamics.expression import Expression, children, evaluate, variables_of
from .program import Program


def monomial_list(exponents: Array, vector: str = "y", filler: str | None = None) -> str:
    """The monomials of a vector. Factors of `filler` bring them all to the highest degree."""
    degree, terms = int(exponents.sum(axis=1).max()), []
    for row in exponents.tolist():
        factors = [f"{vector}[{j}]" for j, power in enumerate(row) for _ in range(power)]
        factors += [filler] * (degree - len(factors)) if filler else []
        terms.append(" * ".join(factors) or "1")
    return f"[{', '.join(terms)}]"


def plant_terms(exponents: Array, atoms: tuple[Atom, ...], point: Array) -> list[str]:
    """Statements that set ``terms`` to a plant's monomials at d, and at u if that counts."""
    if not atoms:
        return [f"terms = {monomial_list(exponents, 'd')}"]
    n = exponents.shape[1] - len(atoms)
    names = [f"x[{j}]" for j in range(n)] + [
        f"(u[{i}] + {c!r})" for i, c in enumerate(point[n:].tolist())
    ]
    rests = [float(evaluate(a.expression, point, np.float64)) * a.centred for a in atoms]
    values = [_formula(a.expression, names) + f" - {c!r}" * bool(c) for a, c in zip(atoms, rests)]
    return [
        "x = X_EQ + d" * any("x[" in value for value in values),
        f"f = [d, {', '.join(values)}]",
        f"terms = {monomial_list(exponents, 'f')}",
    ]


def define_broken(program: Program, plant: Any) -> None:
    """``broken(d, u)``, which is 0 where every constraint is kept, and otherwise 1."""
    constraints = plant._constraints
    signals = [f"d[{j}]" for j in range(plant._own)] + [f"u[{i}]" for i in range(plant.m)]
    names = [f"({name} + {at!r})" for name, at in zip(signals, constraints.point.tolist())]
    kept = " and ".join(f"{_formula(tree, names)} <= 0" for tree in constraints.trees)
    program.define(f"broken(d: {plant.n}, u: {plant.m})", f"return where({kept}, 0, 1)")


def with_inputs(used: Array) -> str:
    """The products of 1, or of an input, and a term, which a table of x⁺ multiplies."""
    parts = []
    for i, row in enumerate(used):
        terms = ["terms"] if row.all() else [f"terms[{k}]" for k in np.flatnonzero(row)]
        parts += [f"u[{i - 1}] * " * bool(i) + each for each in terms]
    return f"[{', '.join(parts)}]"


def _formula(tree: Expression, names: list[str]) -> str:
    kind, parts = tree[0], [_formula(part, names) for part in children(tree)]
    if not variables_of(tree):
        return repr(float(evaluate(tree, (), np.float64)))
    if kind == "variable":
        return names[tree[1]]
    if kind == "power":
        power = " * ".join(parts * abs(tree[2])) or "1"
        return f"({power})" if tree[2] >= 0 else f"(1 / ({power}))"
    if kind == "root":
        return f"sqrt({parts[0]})" if tree[2] == 0.5 else f"exp({tree[2]!r} * log({parts[0]}))"
    if kind in ("sum", "product"):
        return "(" + (" + " if kind == "sum" else " * ").join(parts) + ")"
    if kind in ("min", "max"):
        return reduce(f"{kind}imum({{}}, {{}})".format, parts)
    return f"{kind}({parts[0]})"
