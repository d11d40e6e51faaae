"""What a `Program` has been told, and the exact claims that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from flint import fmpq

from ..._base.errors import InputError
from ..._base.exact import to_float
from ..._poly.parser import brief
from ..._proof.sos.statement import Readings, Statement
from .._proving.hierarchy import check_degree

# The value of a parameter while a constraint is checked for mistakes. Nothing cancels at it.
_ANY_VALUE = fmpq(7919, 10007)


@dataclass(frozen=True, eq=False)
class Requirement:
    """A statement that is a sum of squares, or zero."""

    statement: Statement
    degree: int | None = None
    sparse: bool = False


@dataclass(eq=False)
class Formulation:
    """The symbols, the conditions and the objective of a program."""

    variables: list[Any] = field(default_factory=list)
    unknowns: dict[Any, int] = field(default_factory=dict)
    parameters: list[Any] = field(default_factory=list)
    conditions: list[Requirement] = field(default_factory=list)
    # The expression, and 1 to minimise it or −1 to maximise it.
    objective: tuple[Any, int] | None = None
    # cvxpy's constraints, and its variable for each unknown that they hold.
    extras: list[Any] = field(default_factory=list)
    twins: dict[int, Any] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """The variables of the ring: the program's, and the z of its largest matrix."""
        rows = max((c.statement.rows for c in self.conditions), default=0)
        return max(len(self.variables) + rows, 1)

    @property
    def has_open_degree(self) -> bool:
        """Whether a constraint on a set leaves its certificate's degree to the solve."""
        return any(c.degree is None and (c.statement.ge or c.statement.eq) for c in self.conditions)

    def add(self, condition: Requirement) -> int:
        """Check a condition now, so that an error points at its line, and return its number."""
        n = max(len(self.variables) + condition.statement.rows, 1)
        values = dict.fromkeys(self.parameters, _ANY_VALUE)
        readings = condition.statement.read(self.variables, n, self.unknowns, values)
        check_degree(condition.degree, readings.claims[0])
        self.conditions.append(condition)
        return len(self.conditions) - 1

    def read(self, values: Mapping[Any, fmpq]) -> list[Readings]:
        """The readings of each condition."""
        n = self.n
        return [c.statement.read(self.variables, n, self.unknowns, values) for c in self.conditions]

    def set_objective(self, expression: Any, sign: int) -> None:
        """Check an objective, and keep it."""
        self.affine(expression, dict.fromkeys(self.parameters, _ANY_VALUE))
        self.objective = (expression, sign)

    def affine(self, expression: Any, values: Mapping[Any, fmpq]) -> tuple[fmpq, dict[int, fmpq]]:
        """The constant of a scalar that is linear in the unknowns, and the factor of each."""
        claim = Statement(expression).read(self.variables, self.n, self.unknowns, values).claims[0]
        if claim.x:
            raise InputError(
                f"{brief(expression)} holds the variable {self.variables[claim.x[0]]}, where only "
                "unknowns may stand. Substitute a value for it, or integrate over it."
            )
        zero = [0] * claim.n
        return claim.p(*zero), {k: part(*zero) for k, part in claim.parts.items()}

    def to_cvxpy(self, expression: Any) -> Any:
        """A scalar that is linear in the unknowns, as a cvxpy expression."""
        import cvxpy as cp

        if any(expression.has(parameter) for parameter in self.parameters):
            raise InputError(f"A cvxpy expression cannot hold a parameter: {brief(expression)}.")
        constant, factors = self.affine(expression, {})
        terms = (to_float(c) * self.twins.setdefault(k, cp.Variable()) for k, c in factors.items())
        return sum(terms, cp.Constant(to_float(constant)))
