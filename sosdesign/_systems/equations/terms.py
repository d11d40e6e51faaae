"""Right-hand sides from sympy expressions or a Python function, as matrices or as text."""

from collections.abc import Callable
from dataclasses import astuple
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..._base.arrays import Array, as_number
from ..._base.errors import InputError
from ..._proof.dynamics.equations import canonical_names
from ..._proof.dynamics.expression import FUNCTIONS
from ..shapes import counted
from .equilibrium import Terms
from .traced import traced

_RULE = "Write it with the functions of numpy or sympy, and with no branch or array of floats."
# What is left after the bilinear terms is simplified only if it is this short, in operations.
_MOST_SIMPLIFIED = 60
# A function that takes no symbols is probed at these magnitudes. A second difference above this
# share of its values is no rounding.
_PROBES = (1.0, 1e-3, 1e3, 1e6)
_CURVATURE = 1e-11
# Its slopes are read over this step, a power of two so long that constants cost no digits.
_LONG_STEP = 2.0**40


_IN_OTHER_TERMS = {
    "tan": lambda a: sympy.sin(a) / sympy.cos(a),
    "cot": lambda a: sympy.cos(a) / sympy.sin(a),
    "sec": lambda a: 1 / sympy.cos(a),
    "csc": lambda a: 1 / sympy.sin(a),
    "sinh": lambda a: (sympy.exp(a) - sympy.exp(-a)) / 2,
    "cosh": lambda a: (sympy.exp(a) + sympy.exp(-a)) / 2,
    "asin": lambda a: sympy.atan(a / sympy.sqrt(1 - a**2)),
    "acos": lambda a: sympy.pi / 2 - sympy.atan(a / sympy.sqrt(1 - a**2)),
}


_NUMPY_NAMES = {"Add": "add", "Mul": "multiply", "Pow": "power", "Min": "minimum", "Max": "maximum"}


def name_of(variable: Any) -> Any:
    """The name of a symbol, or of a function of time such as v(t). Anything else is unchanged."""
    return variable.name if isinstance(variable, sympy.Symbol | AppliedUndef) else variable


def read_expressions(
    f: Any, states: tuple[str, ...], inputs: tuple[str, ...], values: dict[str, Any]
) -> tuple[list[Any], list[Any]]:
    """The right-hand sides with the parameters' `values` put in, and the symbols of x and u."""
    variables = [sympy.Dummy(name, real=True) for name in states + inputs]
    x, u = np.array(variables[: len(states)]), np.array(variables[len(states) :])
    if clash := [name for name in states + inputs if name in values]:
        raise InputError(f"{clash[0]} is a state or an input, so it cannot be a parameter too.")
    if callable(f) and not isinstance(f, sympy.Basic | sympy.MatrixBase):
        try:
            f = np.array(f(x.copy(), u.copy()), dtype=object)
        except Exception:
            # It works on floats only: it fills an array, branches, or calls math or numpy.
            try:
                terms = _probed(f, states, inputs)
            except InputError:
                if (f := traced(f, x, u)) is None:
                    raise
            else:
                c, A, B, N = (np.vectorize(sympy.Rational, "O")(a) for a in astuple(terms))
                return list(c + A @ x + (B + (N @ x).T) @ u), variables
    values, rows = values | dict(zip(states + inputs, variables)), []
    for state, expression in zip(states, _expressions(f, len(states))):
        atoms = expression.atoms(sympy.Symbol, AppliedUndef)
        if unknown := {a.name for a in expression.free_symbols - _times_of(atoms)} - set(values):
            raise InputError(
                f"The equation of {state} holds {', '.join(sorted(unknown))}, "
                "which is neither a state nor an input. Give its value in parameters."
            )
        rows.append(expression.xreplace({a: values[a.name] for a in atoms if a.name in values}))
    return rows, variables


def _times_of(atoms: set[Any]) -> set[Any]:
    """The t of each v(t)."""
    return {t for atom in atoms if isinstance(atom, AppliedUndef) for t in atom.args}


def bilinear_terms(rows: list[Any], variables: list[Any]) -> Terms | None:
    """The terms of right-hand sides, or None if they are not bilinear."""
    n, one = len(rows), sympy.S.One
    # Row 0 and column 0 stand for the constant 1, so that one array holds all four kinds of term.
    places = {
        x * u: (i, j)
        for j, x in enumerate([one, *variables[:n]])
        for i, u in enumerate([one, *variables[n:]])
    }
    table = np.zeros((len(variables) - n + 1, n, n + 1))
    for row, expression in enumerate(rows):
        for monomial, coefficient in _collected(expression, variables, places).items():
            if monomial not in places:
                return None
            i, j = places[monomial]
            name = f"A coefficient of {variables[row].name}'s equation"
            table[i, row, j] = as_number(coefficient, name)
    return _split(table)


def as_texts(
    rows: list[Any], variables: list[Any], spell: Any = None, parameters: Any = ()
) -> list[str]:
    """Right-hand sides as the text that a `NonlinearSystem` keeps. `spell` writes a fraction.

    Any parameters are called p1, p2, and so on.
    """
    n = len(rows)
    names = dict(zip(variables, canonical_names(n, len(variables) - n)))
    names |= {symbol: f"p{k + 1}" for k, symbol in enumerate(parameters)}

    def text(e: Any, state: str) -> str:
        if e in names:
            return names[e]
        if spell and e.is_Rational:
            return f"({spell(e)})"
        if not e.free_symbols and not e.atoms(AppliedUndef):
            return f"({as_number(e, f'A coefficient in the equation of {state}')!r})"
        if e.is_Add or e.is_Mul:
            return "(" + (" + " if e.is_Add else "*").join(text(a, state) for a in e.args) + ")"
        if e.is_Pow and e.exp.is_number and e.exp.is_real and float(e.exp).is_integer():
            base = text(e.base, state)
            return (f"({base})" if e.base.is_Pow else base) + f"^{int(e.exp)}"
        name = type(e).__name__
        if e.is_Pow and e.exp.is_number and e.exp.is_real:
            return f"({text(e.base, state)})^({float(e.exp)!r})"
        if e.is_Pow:
            return f"exp({text(e.exp, state)}*log({text(e.base, state)}))"
        if name in _IN_OTHER_TERMS and not isinstance(e, AppliedUndef):
            return text(_IN_OTHER_TERMS[name](*e.args), state)
        if name.lower() in FUNCTIONS and not isinstance(e, AppliedUndef):
            return f"{name.lower()}({', '.join(text(a, state) for a in e.args)})"
        raise InputError(
            f"The equation of {state} has the term {plain(e)}. Only arithmetic, real powers, the "
            "trigonometric and hyperbolic functions, atan, exp, log, Abs, Min and Max are allowed."
        )

    return [text(row, state.name) for row, state in zip(rows, variables)]


def plain(expression: Any) -> str:
    """An expression for a message, in the user's names."""
    dummies = expression.atoms(sympy.Dummy)
    return str(expression.xreplace({v: sympy.Symbol(v.name) for v in dummies}))[:200]


def _expressions(f: Any, n: int) -> list[Any]:
    entries = list(f) if isinstance(f, sympy.MatrixBase) else np.array(f, dtype=object).ravel()
    if any(isinstance(entry, str | bytes) for entry in entries):
        raise InputError(
            "Equations must be sympy expressions or a function. Text is never evaluated."
        )
    try:
        expressions = [sympy.sympify(entry, strict=True) for entry in entries]
    except sympy.SympifyError:
        expressions = [None]
    if not all(isinstance(each, sympy.Expr) and not each.is_Matrix for each in expressions):
        raise InputError("f must give the right-hand sides: one expression for each state.")
    if len(expressions) != n:
        raise InputError(
            f"f gives {counted(len(expressions), 'equation')}, but x has {counted(n, 'state')}."
        )
    return expressions


def _collected(expression: Any, variables: list[Any], allowed: Any, simplify: bool = True) -> Any:
    """The nonzero coefficient of each product of the variables."""
    found: dict[Any, Any] = {}
    for term in sympy.Add.make_args(sympy.expand(expression)):
        coefficient, monomial = term.as_independent(*variables, as_Add=False)
        found[monomial] = found.get(monomial, 0) + coefficient
    found = {monomial: c for monomial, c in found.items() if not c.is_zero}
    rest = sympy.Add(*(c * monomial for monomial, c in found.items() if monomial not in allowed))
    short = simplify and rest != 0 and sympy.count_ops(rest) <= _MOST_SIMPLIFIED
    if short and not _is_curved(rest, variables, allowed):
        kept = sympy.Add(*(c * monomial for monomial, c in found.items() if monomial in allowed))
        simpler = _collected(kept + sympy.simplify(rest), variables, allowed, False)
        if all(monomial in allowed for monomial in simpler):
            return simpler
    return found


def _is_curved(rest: Any, variables: list[Any], allowed: Any) -> bool:
    """Whether floats show that no simplification, which can take hours, would leave it bilinear."""
    first = variables[0]
    states = [v for v in variables if first * v not in allowed]
    start, end = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(variables)))
    # Three points along the states alone, and three along the inputs alone.
    is_state = np.array([v in states for v in variables])
    ways = [
        share * (end - start) * is_moved
        for is_moved in (is_state, ~is_state)
        for share in (0, 0.5, 1)
    ]
    points = dict(zip(variables, (start + ways).T))
    if rest.has(sympy.Abs, sympy.Min, sympy.Max):
        return True

    def at(e: Any) -> Any:
        if e in points or e.is_number:
            return points[e] if e in points else np.float64(e)
        name = _NUMPY_NAMES.get(type(e).__name__)
        function, parts = getattr(np, name or type(e).__name__.lower()), [*map(at, e.args)]
        return reduce(function, parts) if name else function(*parts)

    try:
        with np.errstate(all="ignore"):
            terms = np.array([at(term) * np.ones(6) for term in sympy.Add.make_args(rest)])
            bends = np.abs(terms.sum(axis=0).reshape(2, 3) @ [1, -2, 1])
            return not bends.max() <= _CURVATURE * np.abs(terms).sum()
    except (AttributeError, TypeError):
        return False


def _probed(f: Callable[..., Any], states: tuple[str, ...], inputs: tuple[str, ...]) -> Terms:
    """A function is bilinear if no second difference in two states, or two inputs, is nonzero."""
    n, m, names = len(states), len(inputs), states + inputs

    def at(z: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                value = np.array(f(z[:n].copy(), z[n:].copy()), dtype=float).ravel()
        except Exception as error:
            raise InputError(
                f"f(x, u) must give numbers at any x and u, as a bilinear model does, but raised "
                f"{type(error).__name__}: {error}"
            ) from error
        if value.size != n:
            raise InputError(
                f"f gives {counted(value.size, 'equation')}, but x has {counted(n, 'state')}."
            )
        return value

    rng, unit = np.random.default_rng(0), np.eye(n + m)
    pairs = [
        pair
        for group in (range(n), range(n, n + m))
        for pair in combinations_with_replacement(group, 2)
    ]
    size = np.zeros(n)
    for scale in _PROBES:
        for sign in (1, -1):
            for i, j in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
                # The steps cross zero, so that a kink there shows.
                z = sign * scale * rng.uniform(0.5, 1.5, n + m)
                a, b = (-sign * scale * rng.uniform(1, 2) * unit[k] for k in (i, j))
                corners = np.array([at(z), at(z + a), at(z + b), at(z + a + b)])
                with np.errstate(all="ignore"):
                    size = np.fmax(size, np.abs(corners).max(axis=0))
                    bent = ~(np.abs([1, -1, -1, 1] @ corners) <= _CURVATURE * size)
                if (bent := bent | np.isinf(size)).any():
                    term = f"nonlinear in {names[i]}" if i == j else f"in {names[i]}*{names[j]}"
                    raise InputError(
                        f"The model is not bilinear: the equation of {states[bent.argmax()]} has "
                        f"a term {term}. {_RULE}"
                    )
    xs, us = (_LONG_STEP * np.vstack([np.zeros(n + m), part]) for part in (unit[:n], unit[n:]))
    table = np.array([[at(x + u) for x in xs] for u in us]).transpose(0, 2, 1)
    table[:, :, 1:] = (table[:, :, 1:] - table[:, :, :1]) / _LONG_STEP
    table[1:] = (table[1:] - table[:1]) / _LONG_STEP
    return _split(table)


def _split(table: Array) -> Terms:
    return Terms(table[0, :, 0], table[0, :, 1:], table[1:, :, 0].T, table[1:, :, 1:])
