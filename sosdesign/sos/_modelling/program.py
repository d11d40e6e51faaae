"""`Program`: unknowns and constraints, written in sympy."""

import warnings
from dataclasses import dataclass, replace
from itertools import chain, combinations_with_replacement
from typing import Any

import numpy as np

from ..._base.arrays import as_integer, as_number
from ..._base.errors import AccuracyWarning, InputError
from ..._base.threads import single_thread
from ..._conic import choose_solver
from ..._poly import count_monomials
from ..._poly.parser import as_expression, brief
from ..._proof.sos.statement import Statement
from .._statement import as_matrix, as_statement, as_symbols, difference, is_matrix
from .formulation import Formulation, Requirement
from .solution import Solution
from .solve import bisect_model, empty_sets, solve_model

# sympy takes about a minute and a gigabyte to build a polynomial with this many unknowns.
_MOST_COEFFICIENTS = 300_000


@dataclass(frozen=True)
class Constraint:
    """A handle on one constraint of a `Program`, with which to ask a `Solution` about it."""

    _model: Formulation
    _index: int

    def __repr__(self) -> str:
        return f"Constraint {self._index} of a Program"


class Program:
    """A sum-of-squares program.

    The unknowns are sympy symbols inside ordinary sympy expressions, so `diff`, `subs`, `jacobian`
    and matrix products all work on them. Each constraint and the objective must be linear in
    them. Every other symbol must be declared as a variable or a parameter.

    Parameters
    ----------
    *variables : sympy symbols, or sequences of them

    Examples
    --------
    >>> from sympy.abc import x
    >>> program = Program(x)
    >>> a = program.scalar("a")
    >>> _ = program.require_sos(x**4 - 2*x**2 + a)
    >>> program.minimize(a)
    >>> solution = program.solve()
    >>> solution.status, solution[a]
    ('proved', 1)
    """

    def __init__(self, *variables: Any) -> None:
        self._model = Formulation()
        self.declare(*variables)

    def __repr__(self) -> str:
        model = self._model
        return (
            f"Program in {len(model.variables)} variables, with {len(model.unknowns)} unknowns "
            f"and {len(model.conditions)} constraints"
        )

    def declare(self, *variables: Any) -> None:
        """Declare symbols as variables. `polynomial` and its kin declare theirs by themselves."""
        declared = set(self._model.variables)
        for symbol in (s for group in variables for s in as_symbols(group, "variables")):
            if symbol in self._model.unknowns or symbol in self._model.parameters:
                raise InputError(f"{symbol} is an unknown or a parameter, and so no variable.")
            if symbol not in declared:
                declared.add(symbol)
                self._model.variables.append(symbol)

    def scalar(self, name: str = "c") -> Any:
        """An unknown number."""
        symbol = _new_symbol(name)
        self._model.unknowns[symbol] = len(self._model.unknowns)
        return symbol

    def parameter(self, name: str = "t") -> Any:
        """A scalar that may multiply unknowns and describe sets. `bisect` finds its value."""
        self._model.parameters.append(_new_symbol(name))
        return self._model.parameters[-1]

    def polynomial(self, variables: Any, degree: int, *, lowest: int = 0, name: str = "c") -> Any:
        """An unknown polynomial, with every monomial of degree `lowest` to `degree`.

        For other monomials, add up their products with `scalar`.
        """
        import sympy

        symbols = as_symbols(variables, "variables")
        degree = as_integer(degree, "degree", most=400)
        lowest = as_integer(lowest, "lowest", most=degree)
        self.declare(symbols)
        if (count := count_monomials(len(symbols), lowest, degree)) > _MOST_COEFFICIENTS:
            raise InputError(
                f"The polynomial is too large: it has {count:,} coefficients, and the limit is "
                f"{_MOST_COEFFICIENTS:,}. Lower the degree or the number of variables."
            )
        choices = (combinations_with_replacement(symbols, k) for k in range(lowest, degree + 1))
        powers = (sympy.Mul(*factors) for factors in chain.from_iterable(choices))
        first = len(self._model.unknowns)
        return sympy.Add(*(self.scalar(f"{name}{k}") * m for k, m in enumerate(powers, first)))

    def sos_polynomial(
        self, variables: Any, degree: int, *, lowest: int = 0, name: str = "s"
    ) -> Any:
        """An unknown sum of squares, with monomials of degree `lowest` to `degree`."""
        p = self.polynomial(variables, degree, lowest=lowest, name=name)
        self.require_sos(p)
        return p

    def matrix(
        self,
        rows: int,
        columns: int,
        variables: Any = (),
        degree: int = 0,
        *,
        lowest: int = 0,
        symmetric: bool = False,
        name: str = "c",
    ) -> Any:
        """A sympy matrix of unknown polynomials, or with no variables, of unknown numbers."""
        import sympy

        rows, columns = as_integer(rows, "rows", least=1), as_integer(columns, "columns", least=1)
        if symmetric and rows != columns:
            raise InputError(f"A {rows}×{columns} matrix cannot be symmetric.")
        matrix = sympy.zeros(rows, columns)
        for i, j in np.ndindex(rows, columns):
            if symmetric and j < i:
                matrix[i, j] = matrix[j, i]
            else:
                matrix[i, j] = self.polynomial(variables, degree, lowest=lowest, name=name)
        return matrix

    def sos_matrix(
        self, size: int, variables: Any = (), degree: int = 0, *, name: str = "s"
    ) -> Any:
        """An unknown SOS matrix, or with no variables, a positive semidefinite one."""
        matrix = self.matrix(size, size, variables, degree, symmetric=True, name=name)
        self.require_sos(matrix)
        return matrix

    def require_sos(
        self, p: Any, ge: Any = (), eq: Any = (), *, degree: int | None = None, sparse: bool = False
    ) -> Constraint:
        """Require an expression or a symmetric matrix to be a sum of squares, on a set if given.

        Parameters
        ----------
        p : sympy expression, or symmetric matrix of them
        ge, eq : sequence of sympy expressions
            The set on which each of `ge` is ≥ 0 and each of `eq` is 0. They hold no unknowns.
        degree : int, optional
            The certificate's total degree on a set. By default it is the least even one, and it
            rises by up to 4 if the program is infeasible.
        sparse : bool
            Use one Gram matrix for each group of coupled variables. It may lose solutions.
        """
        degree = None if degree is None else as_integer(degree, "degree")
        return self._add(Requirement(as_statement(p, ge, eq), degree, bool(sparse)))

    def require_equal(self, left: Any, right: Any = 0) -> None:
        """Require two polynomials, or two matrices of them, to agree in every coefficient."""
        import sympy

        a, b = as_matrix(left, "left"), as_matrix(right, "right")
        if is_matrix(right) and a.shape != b.shape:
            raise InputError(f"left is {a.rows}×{a.cols}, but right is {b.rows}×{b.cols}.")
        for k, entry in enumerate(a):
            relation = sympy.Eq(entry, b[k % len(b)], evaluate=False)
            self._add(Requirement(Statement(difference(relation), is_equality=True)))

    def require(self, *constraints: Any) -> None:
        """Require relations, such as ``a + b <= 1`` or ``sympy.Eq(a, b)``, or cvxpy constraints.

        An inequality that holds variables is required to be a sum of squares. A cvxpy constraint
        is written on the expressions that `cvxpy` gives. It holds to the solver's tolerance only,
        and is no part of the certificate.
        """
        for constraint in constraints:
            operator = getattr(constraint, "rel_op", None)
            if type(constraint).__module__.startswith("cvxpy.constraints"):
                if not constraint.is_dcp():
                    raise InputError(f"The cvxpy constraint {brief(constraint)} is not convex.")
                self._model.extras.append(constraint)
            elif operator == "==":
                self.require_equal(*constraint.args)
            elif operator in (">=", "<="):
                self.require_sos(difference(constraint))
            else:
                raise InputError(
                    f"Cannot require {brief(constraint)}. Write a >= b, a <= b or sympy.Eq(a, b): "
                    "a == b is a truth value, and a strict inequality needs a margin."
                )

    def cvxpy(self, expression: Any) -> Any:
        """A cvxpy expression for a number, vector or matrix that is linear in the unknowns."""
        import cvxpy as cp

        entries = as_matrix(expression, "expression")
        cells = [[self._model.to_cvxpy(entry) for entry in row] for row in entries.tolist()]
        if not is_matrix(expression):
            return cells[0][0]
        return cp.hstack([row[0] for row in cells]) if entries.cols == 1 else cp.bmat(cells)

    def minimize(self, objective: Any) -> None:
        """Set the objective, which is linear in the unknowns and holds no variable."""
        self._model.set_objective(as_expression(objective, "objective"), 1)

    def maximize(self, objective: Any) -> None:
        """Set an objective to be made as large as possible."""
        self._model.set_objective(as_expression(objective, "objective"), -1)

    def solve(self, *, solver: str | None = None) -> Solution:
        """Find values of the unknowns, and an exact certificate for those very values.

        An optimum that is no short fraction is given up by about 1e-8 of the objective's scale,
        which makes room for the proof.

        Raises
        ------
        InfeasibleError
            If the solver finds the program infeasible or its objective unbounded.

        Warns
        -----
        AccuracyWarning
            If the proved objective is much worse than the solver's own.
        """
        if self._model.parameters:
            raise InputError(f"The parameter {self._model.parameters[0]} has no value: use bisect.")
        solver = solver and choose_solver([], solver)
        with single_thread():
            solution = solve_model(self._model, {}, solver)
            remark = empty_sets(self._model, [v.original for v in solution._scaled.views], solver)
        return _announced(replace(solution, reason=f"{solution.reason} {remark}".strip()))

    def bisect(
        self,
        parameter: Any,
        start: float,
        goal: float,
        *,
        tolerance: float = 1e-4,
        solver: str | None = None,
    ) -> Solution:
        """The proved solution whose parameter is nearest to `goal`, found by bisection.

        The feasible values must form an interval that reaches `start`. To maximise, let `goal`
        be the larger. An objective is optimised at the value found. Degrees that were left open
        rise only if no value at all is feasible.

        Parameters
        ----------
        parameter : sympy symbol
            From `parameter`. ``solution[parameter]`` is its exact value.
        start, goal : float
        tolerance : float
            The width of the last bracket, relative to the value.

        Raises
        ------
        InfeasibleError
            If no value is proved feasible.
        """
        if self._model.parameters != [parameter]:
            raise InputError("bisect needs the program's one parameter, from Program.parameter().")
        start, goal = as_number(start, "start"), as_number(goal, "goal")
        tolerance = as_number(tolerance, "tolerance", positive=True)
        solver = solver and choose_solver([], solver)
        with single_thread():
            return _announced(bisect_model(self._model, start, goal, tolerance, solver))

    def _add(self, condition: Requirement) -> Constraint:
        return Constraint(self._model, self._model.add(condition))


def _announced(solution: Solution) -> Solution:
    if solution.warning:
        warnings.warn(solution.warning, AccuracyWarning, stacklevel=3)
    return solution


def _new_symbol(name: str) -> Any:
    from sympy import Dummy

    if not isinstance(name, str):
        raise InputError(f"name must be text, but is {brief(name)}.")
    return Dummy(name)
