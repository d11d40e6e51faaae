"""The terms in which a measured plant is linear, and the model that coefficients make of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..._base.arrays import Array, as_choice
from ..._base.errors import InputError
from ..._proof.dynamics.data import MAX_COEFFICIENTS, MAX_TERMS, term_tables
from ..._proof.dynamics.equations import canonical_names
from ..._proof.dynamics.expression import (
    Expression,
    derivative,
    evaluate,
    parse,
    show,
    variables_of,
)
from ..bilinear import BilinearSystem
from ..equations.terms import as_texts, name_of
from ..equations.text import read_equations, transparent
from ..nonlinear import NonlinearSystem
from ..shapes import counted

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
        plain = _of_entries(self._replace(point=0 * self.point), self.entries or ())
        return [show(tree, self.names)[:80] for tree in plain.trees or self.trees]

    @property
    def kind(self) -> str | None:
        """Which of `KINDS` these are, if any."""
        standard = (_of_entries(self, _entries(self, kind)).texts for kind in KINDS)
        return next((kind for kind, texts in zip(KINDS, standard) if texts == self.texts), None)

    def values(self, rows: Array) -> Array:
        """Each term at rows of (x, u), less its value at the operating point."""
        with np.errstate(all="ignore"):
            columns = [_at(tree, rows) - _at(tree, self.point[None]) for tree in self.trees]
        return np.column_stack(columns)

    def blur(self, rows: Array, state_noise: Array) -> Array:
        """How far noise on the states can move each term, to first order."""
        found = np.zeros((len(rows), len(self.texts)))
        with np.errstate(all="ignore"):
            for k, tree in enumerate(self.trees):
                for j in variables_of(tree) & {*np.flatnonzero(state_noise).tolist()}:
                    found[:, k] += state_noise[j] * np.abs(_at(derivative(tree, j), rows))
        return found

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


def read_terms(given: Any, n: int, point: Array, names: tuple[str, ...]) -> tuple[Terms, bool]:
    """The terms that a user asks for, and whether a constant was among them."""
    none = Terms((), n, point, names)
    if given is None or isinstance(given, str):
        entries = _entries(none, as_choice(given or KINDS[0], "kind of terms", KINDS))
        _check_count(len(entries), n)
        return _of_entries(none, entries), False
    if not isinstance(given, list | tuple | np.ndarray | sympy.MatrixBase):
        raise InputError("terms must be 'bilinear', 'linear', or a list of sympy expressions.")
    given = np.array(given, dtype=object).ravel()
    _check_count(len(given), n)
    texts = dict.fromkeys(_text(term, n, names) for term in given)
    terms = none._replace(texts=tuple(filter(None, texts)))
    if not terms.texts:
        raise InputError("terms must hold at least one expression in the states or the inputs.")
    return _ordered(terms), None in texts


def _check_count(count: int, n: int) -> None:
    if count > MAX_TERMS or count * n > MAX_COEFFICIENTS:
        raise InputError(
            f"{counted(n, 'state')} with {counted(count, 'term')} each are past the limit of "
            f"{MAX_TERMS} terms, or {MAX_COEFFICIENTS} coefficients in all. Give fewer terms."
        )


def _at(tree: Expression, rows: Array) -> Array:
    return np.broadcast_to(evaluate(tree, rows.T, np.float64), len(rows))


def _entries(terms: Terms, kind: str) -> list[Entry]:
    states, inputs = range(1, terms.n + 1), range(1, len(terms.point) - terms.n + 1)
    products = [(i, j) for i in inputs for j in states if kind == "bilinear"]
    return [*((0, j) for j in states), *((i, 0) for i in inputs), *products]


def _of_entries(terms: Terms, entries: Sequence[Entry]) -> Terms:
    n, names = terms.n, canonical_names(terms.n, len(terms.point) - terms.n)
    moved = [f"({x} - {c!r})" if c else x for x, c in zip(names, terms.point.tolist())]
    texts = ("*".join([moved[j - 1]] * bool(j) + [moved[n + i - 1]] * bool(i)) for i, j in entries)
    return terms._replace(texts=tuple(texts), entries=entries)


def _text(term: Any, n: int, names: tuple[str, ...]) -> str | None:
    """One term as a formula, or None for a constant. x1, u1, … serve beside the user's names."""
    variables = [sympy.Dummy(name) for name in names]
    known = dict(zip([*canonical_names(n, len(names) - n), *names], variables * 2))
    if isinstance(term, str):
        term = transparent(read_equations([term], [*known])[0])
    if isinstance(term, int | float):
        return None
    if not isinstance(term, sympy.Expr):
        raise InputError(f"A term must be a sympy expression, but one is {repr(term)[:40]}.")
    if not term.free_symbols:
        return None
    if unknown := sorted({name_of(symbol) for symbol in term.free_symbols} - set(known)):
        raise InputError(
            f"The term {str(term)[:80]} holds {unknown[0]}, but the states and inputs are "
            f"{', '.join(names)}. Give state_names and input_names, or put a number in its place."
        )
    own = term.xreplace({symbol: known[name_of(symbol)] for symbol in term.free_symbols})
    try:
        return as_texts([own, *[sympy.S.Zero] * (n - 1)], variables)[0]
    except InputError as error:
        raise InputError(f"The term {str(term)[:80]} cannot be used. {error}") from None


def _ordered(terms: Terms) -> Terms:
    """The simplest terms first, so that whitening leaves them simple.

    Terms that span just some entries of A, B and N become those entries.
    """
    n, m = terms.n, len(terms.point) - terms.n
    plain = terms._replace(entries=[(0, 1)]).model(np.zeros((n, 1)))
    table, _ = term_tables(terms.texts, plain)
    used, exponents = table.floats != 0, table.exponents
    entries = [(i, j) for i, j in np.argwhere(used.any(axis=1)).tolist()]
    if len(entries) == len(terms.texts) and len(exponents) == n + 1:
        return _of_entries(terms, [e for e in _entries(terms, "bilinear") if e in entries])
    degrees = exponents[:, :n].sum(axis=1) + np.minimum(np.arange(1 + m), 1)[:, None]
    has_atoms = used[:, :, exponents[:, n:].any(axis=1)].any(axis=(0, 2))
    order = np.lexsort(
        [used[1:].any(axis=(0, 2)), (used * degrees[:, None]).max(axis=(0, 2)), has_atoms]
    )
    return terms._replace(texts=tuple(terms.texts[k] for k in order))
