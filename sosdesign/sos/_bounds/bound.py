"""`lower_bound`: Lasserre's relaxation, with a proved bound and the points that attain it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import numpy as np
from flint import fmpq

from ..._base.arrays import Array, as_integer, frozen
from ..._base.errors import AccuracyWarning, InfeasibleError, InputError
from ..._base.exact import rational, to_float
from ..._base.report import Report, Rows, numbers
from ..._base.threads import single_thread
from ..._conic import choose_solver
from ..._poly.parser import brief
from ..._poly.symbolic import exact_to_sympy
from ..._proof.sos.identity import Nonnegativity
from ..._proof.sos.statement import Statement
from .._certificate import Certificate, certify, ring_symbols
from .._proving.hierarchy import check_degree
from .._proving.prover import emptiness
from .._proving.shortcuts import as_written, plus_square
from .._proving.verdict import ROUNDED
from .._statement import as_statement, variables_in
from .minimizers import height
from .relaxation import Relaxation
from .unbounded import falling_curve

# A gap is worth a warning if it is this many times that within which a point attains the bound.
_NOTABLE = 10


@dataclass(frozen=True, repr=False, eq=False)
class Bound(Report):
    """The answer of `lower_bound`. It is truthy only if the status is ``"proved"``.

    Attributes
    ----------
    value : float
        No point of the set has a lower value. It is ``-inf`` if no bound was found.
    status : str
        ``"proved"``: the certificate shows p ≥ `value` exactly. ``"numerical"``: `value` is the
        solver's, less an allowance for its error. ``"unknown"``: there is no finite bound.
    minimizers : ndarray, k×n
        The points found that attain the bound, one in each row, in the order of `variables`.
        p is evaluated exactly at each. There are none if the relaxation is not tight. They
        satisfy equalities to rounding.
    variables : tuple of sympy symbols
    upper : float
        The exact value at `point`, rounded up, or ``inf``. The minimum is at most this.
    point : ndarray or None
        The lowest point found in the set.
    degree : int
        The certificate's total degree.
    reason : str
        What was found, and what to try next.
    certificate : Certificate or None
    warning : str or None
        Says so if `value` is far below `upper`, or below the solver's own bound.
    """

    value: float
    status: Literal["proved", "numerical", "unknown"]
    minimizers: Array
    variables: tuple[Any, ...]
    upper: float
    point: Array | None
    degree: int
    reason: str
    certificate: Certificate | None = None
    warning: str | None = None

    def __bool__(self) -> bool:
        return self.status == "proved"

    def _title(self) -> str:
        return f"Lower bound: {self.status}"

    def _rows(self) -> Rows:
        rows = [("value", repr(self.value)), ("least found", numbers(self.upper, 12))]
        rows.append(("variables", ", ".join(map(str, self.variables))))
        if len(self.minimizers):
            rows.append(("minimizers", numbers(self.minimizers, 7)))
        rows += [("degree", str(self.degree)), ("reason", self.reason)]
        return rows + ([("warning", self.warning)] if self.warning else [])


def lower_bound(
    p: Any,
    ge: Any = (),
    eq: Any = (),
    degree: int | None = None,
    *,
    variables: Any = None,
    solver: str | None = None,
) -> Bound:
    """A proved lower bound of a polynomial on a set, with the points that attain it.

    It is nearly the largest γ with p − γ = σ + Σ gᵢ·sᵢ + Σ hⱼ·tⱼ, where σ and each sᵢ is a sum of
    squares (Lasserre, "Global optimization with polynomials and the problem of moments").

    Parameters
    ----------
    p : sympy expression
    ge, eq : sequence of sympy expressions
        The set on which each of `ge` is ≥ 0 and each of `eq` is 0. ``x <= 1`` works too.
    degree : int, optional
        The certificate's total degree, twice Lasserre's order. By default it rises until a point
        attains the bound, while solves stay quick. With no constraints it is that of p.
    variables : sequence of sympy symbols, optional
        The order of the minimisers' coordinates. By default it is by name, with x2 before x10.
    solver : str, optional
        The name of one of cvxpy's solvers.

    Returns
    -------
    Bound

    Raises
    ------
    InfeasibleError
        If the set is proved empty, or p is proved unbounded below on it.
    InputError
        If a term is no polynomial, or the program is too large.

    Warns
    -----
    AccuracyWarning
        If the bound is far below the least value found, or below the solver's own bound.

    Notes
    -----
    The minimisers attain the bound to about 1e-4 of its size. They may miss some points, and hold
    only samples of a curve. Products of two inequalities are tried as the degree rises. If the
    solver's bound has no certificate, the status is ``"numerical"``, and 1e-6 of the polynomial's
    scale is taken off. The error for an unbounded p gives a curve along which it falls.

    Examples
    --------
    >>> from sympy.abc import x
    >>> bound = lower_bound(-1 - x, eq=[x**2 - 1])
    >>> bound.status, bound.value, bound.minimizers.tolist()
    ('proved', -2.0, [[1.0]])
    """
    statement = as_statement(p, ge, eq)
    if statement.rows > 1:
        raise InputError("lower_bound takes one polynomial. For a matrix, use a Program.")
    if statement.rows:
        statement = Statement(statement.target[0], statement.ge, statement.eq)
    degree = None if degree is None else as_integer(degree, "degree")
    solver = solver if solver is None else choose_solver([], solver)
    with single_thread():
        bound = _bound(statement, variables_in(statement, variables), degree, solver)
    if bound.warning:
        warnings.warn(bound.warning, AccuracyWarning, stacklevel=2)
    return bound


def _bound(statement: Statement, names: list[Any], degree: int | None, solver: str | None) -> Bound:
    n = max(len(names), 1)
    readings, symbols = statement.read(names, n), ring_symbols(names, n)
    claims = readings.claims
    check_degree(degree, claims[0])

    def explain() -> None:
        if readings.complete:
            _name_the_obstacle(search, claims, solver, symbols)

    search = Relaxation(claims[0], degree, solver, partial(as_written, statement, names))
    search.run(explain)
    value, certificate = -np.inf, None
    proofs = search.proofs(claims) if readings.complete else None
    status: Literal["proved", "numerical", "unknown"]
    if proofs:
        value = _float_below(min(bound for bound, _ in proofs))
        one = claims[0].one
        raised = [plus_square(proof, bound - rational(value), one) for bound, proof in proofs]
        identities = readings.check(raised, bound=rational(value))
        status, certificate = "proved", Certificate(tuple(symbols), tuple(identities))
        reason = "The identity was checked in exact arithmetic."
    elif np.isfinite(value := search.estimate()):
        status = "numerical"
        reason = ROUNDED if search.best else "The solver's bound has no exact certificate."
    else:
        status, reason = "unknown", "The relaxation gives no finite bound."
        if search.upper.runs_off:
            reason += " The objective seems unbounded below: it was still falling far away."
    found = [(height(claims, low.x), tuple(low.x[: len(names)])) for low in search.upper.points]
    upper, best = min(found, default=(np.inf, None))
    # A second point counts only if it is as low as the first, up to a small share of the tolerance.
    level = min(value + search.tolerance(), upper + search.tolerance() / 1000)
    points = sorted({x for own, x in found if own <= level})
    if not points:
        reason += " No point was found that attains it." if np.isfinite(value) else ""
        reason += " Raise degree, or add" if claims[0].constraints else " Add"
        reason += " a constraint that bounds the set by a ball."
    minimizers = frozen(np.array(points).reshape(len(points), len(names)))
    point = None if best is None else frozen(np.array(best))
    # A point that satisfies an equality only to rounding may lie a hair below the bound.
    fields = (minimizers, tuple(names), max(upper, value), point, search.degree)
    return Bound(value, status, *fields, reason, certificate, _shortfall(search, value, upper))


def _shortfall(search: Relaxation, value: float, upper: float) -> str | None:
    """A sentence on a bound that is much worse than the solver's, or than the least value found."""
    notable = _NOTABLE * search.tolerance() or 1e-3 * max(abs(value), 1.0)
    claimed = min(search.claimed, upper)
    start = f"The bound {numbers(value, 7)} is far below"
    if not np.isfinite(value):
        return None
    typed = to_float(search.best.bound) if search.best else value
    if typed - value > notable or upper - search.upper.value > notable:
        return (
            f"{start} the least value found, {numbers(upper, 7)}, since the rounding of the floats "
            "changes the minimum. Write the coefficients as sympy.Rational."
        )
    if claimed - value > notable:
        return (
            f"{start} the solver's unproved {numbers(claimed, 7)}: the program is badly "
            "conditioned. Scale the variables, or bound the set by a ball."
        )
    if notable < upper - value < np.inf:
        return (
            f"{start} the least value found, {numbers(upper, 7)}. The minimum lies between them: "
            "the relaxation may not be tight, or the local search may have missed it."
        )
    return None


def _name_the_obstacle(
    search: Relaxation, claims: Sequence[Nonnegativity], solver: str | None, symbols: list[Any]
) -> None:
    """Raise `InfeasibleError` if the set is proved empty, or p is proved unbounded on it."""
    import sympy

    if claims[0].constraints and not search.upper.points:
        proofs = []
        for claim in claims:
            if (proof := emptiness(claim, solver)) is None:
                break
            proofs.append(proof)
        else:
            certify(symbols, proofs)
            raise InfeasibleError(
                "The set is empty: an exact certificate shows that no point satisfies all the "
                "constraints. Check their signs: each of ge must be ≥ 0."
            )
    if found := falling_curve(search.view, search.upper.lows, claims):
        t, (curve, pole) = sympy.Symbol("s" if "t" in map(str, symbols) else "t"), found
        curve = [sympy.expand(exact_to_sympy(c, [t]) / t**pole) for c in curve]
        path = ", ".join(f"{x} = {brief(c)}" for x, c in zip(symbols, curve))
        raise InfeasibleError(
            f"The objective is unbounded below: it falls to −∞ along {path} as {t} grows. "
            "Add constraints that bound it."
        )


def _float_below(bound: fmpq) -> float:
    """The highest float that is not above the bound, as it prints or as it is stored."""
    value = min(to_float(bound), np.finfo(float).max)
    if not np.isfinite(value):
        raise InputError("The bound is too large for a float. Scale the polynomial down.")
    while max(rational(value), rational(Fraction(repr(float(value))))) > bound:
        value = np.nextafter(value, -np.inf)
    return float(value)
