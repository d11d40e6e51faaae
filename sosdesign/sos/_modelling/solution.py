"""The result of solving a `Program`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..._base.errors import InputError
from ..._base.exact import to_float
from ..._base.report import Report, Rows, numbers
from ..._gram.system import Proposal
from ..._poly import exact_polynomial, exact_terms
from ..._poly.parser import as_expression
from ..._poly.sparse import to_rows
from ..._proof.sos.identity import Identity
from .._certificate import Certificate
from .._certificate.decomposition import Decomposition
from .._proving.moments import Moments
from .._statement import as_matrix, is_matrix
from .scaling import ScaledProgram


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Report):
    """Values for the unknowns of a `Program`. It is truthy only if the status is ``"proved"``.

    ``solution[expression]`` puts the values into a sympy expression or matrix. They are rationals
    if the status is ``"proved"``, and floats otherwise.

    Attributes
    ----------
    status : str
        ``"proved"``: every sympy constraint holds exactly for these values. ``"numerical"``: the
        residual is tiny in the user's own units, but no exact certificate was found.
        ``"unknown"``: the values are the solver's last iterate.
    objective : float or None
        The objective at these values. The proof is of feasibility, and not of optimality.
    reason : str
    certificate : Certificate or None
    warning : str or None
        Says so if the objective is much worse than the solver's own, or may be.
    """

    status: Literal["proved", "numerical", "unknown"]
    objective: float | None
    reason: str
    certificate: Certificate | None
    warning: str | None
    _values: Mapping[Any, Any]
    _symbols: Sequence[Any]
    _identities: Sequence[Identity]
    _scaled: ScaledProgram
    _dual: tuple[Proposal, float]

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __getitem__(self, expression: Any) -> Any:
        convert = as_matrix if is_matrix(expression) else as_expression
        return convert(expression, "expression").xreplace(self._values)

    def decomposition(self, constraint: Any) -> Decomposition:
        """The Gram matrices and the squares of a constraint. They are exact only if proved."""
        return Decomposition(self._identities[self._index(constraint)], self._symbols)

    def moments(self, constraint: Any) -> dict[Any, float]:
        """The dual of a constraint, in floats: a linear functional, by its value on monomials.

        Adding ε·m to the constraint improves the optimum by about ε times the value on m. When
        γ is maximised with p − γ a sum of squares, these are the moments of the minimisers.
        """
        import sympy

        k, (proposal, factor) = self._index(constraint), self._dual
        view, dual = self._scaled.views[k], Moments(proposal, k)
        found = {}
        rows = to_rows([*dual.known, *view.original.monomials], view.claim.n)
        wanted = set(map(tuple, rows.tolist()))
        wanted |= {(*m[:i], m[i] - 1, *m[i + 1 :]) for m in wanted for i in range(len(m)) if m[i]}
        for row in sorted(wanted, key=lambda m: (sum(m), m[::-1])):
            image = view.frame(exact_polynomial(np.array([row]), [1])) / view.size
            exponents, values = exact_terms(image)
            value = factor * dual(exponents) @ np.array([to_float(c) for c in values])
            if np.isfinite(value):
                found[sympy.Mul(*map(pow, self._symbols, row))] = float(value)
        return found

    def _index(self, constraint: Any) -> int:
        if getattr(constraint, "_model", None) is not self._scaled.model:
            raise InputError("Pass what require_sos of the same program returned.")
        if constraint._index >= len(self._identities):
            raise InputError("This constraint was added after the program was solved.")
        return constraint._index

    def _title(self) -> str:
        return f"Solution: {self.status}"

    def _rows(self) -> Rows:
        rows = [("objective", numbers(self.objective, 10))] if self.objective is not None else []
        for symbol in (s for s in self._scaled.model.parameters if s in self._values):
            rows.append((symbol.name, numbers(float(self._values[symbol]), 10)))
        rows.append(("reason", self.reason))
        return rows + ([("warning", self.warning)] if self.warning else [])
