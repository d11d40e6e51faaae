"""The terms that a user asks for: a kind, or sympy expressions, or text that is only parsed."""

from typing import Any

import numpy as np
import sympy

from ..._base.arrays import Array, as_choice
from ..._base.errors import InputError
from ..._proof.dynamics.data import MAX_COEFFICIENTS, MAX_TERMS, term_tables
from ..._proof.dynamics.equations import canonical_names
from ..equations.terms import as_texts, name_of
from ..equations.text import read_equations, transparent
from ..shapes import counted
from .terms import KINDS, Terms


def read_terms(given: Any, n: int, point: Array, names: tuple[str, ...]) -> tuple[Terms, bool]:
    """The terms that a user asks for, and whether a constant was among them."""
    none = Terms((), n, point, names)
    if given is None or isinstance(given, str):
        entries = none.entries_of(as_choice(given or KINDS[0], "kind of terms", KINDS))
        _check_count(len(entries), n)
        return none.with_entries(entries), False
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


def _text(term: Any, n: int, names: tuple[str, ...]) -> str | None:
    """One term as a formula, or None for a constant.

    x1, u1, … serve beside the user's names, and so do x and u where there is only one.
    """
    variables = [sympy.Dummy(name) for name in names]
    known = {
        x: variables[k] for x, k, count in (("x", 0, n), ("u", n, len(names) - n)) if count == 1
    }
    known |= zip([*canonical_names(n, len(names) - n), *names], variables * 2)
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
        return terms.with_entries([e for e in terms.entries_of("bilinear") if e in entries])
    degrees = exponents[:, :n].sum(axis=1) + np.minimum(np.arange(1 + m), 1)[:, None]
    has_atoms = used[:, :, exponents[:, n:].any(axis=1)].any(axis=(0, 2))
    order = np.lexsort(
        [used[1:].any(axis=(0, 2)), (used * degrees[:, None]).max(axis=(0, 2)), has_atoms]
    )
    return terms._replace(texts=tuple(terms.texts[k] for k in order))
