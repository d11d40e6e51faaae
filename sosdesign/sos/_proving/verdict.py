"""`is_sos`: a certificate, a witness, or the reason why there is neither."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from ..._base.arrays import as_integer
from ..._base.errors import InputError
from ..._base.report import Report, Rows, numbers
from ..._base.threads import single_thread
from ..._conic import choose_solver
from ..._gram.exact.search import CLEARLY_NEGATIVE
from ..._gram.layout import plan
from ..._gram.system import System
from ..._poly.parser import brief
from ..._poly.symbolic import exact_number, exact_to_sympy
from ..._proof.sos.identity import Nonnegativity
from .._certificate import Certificate, ring_symbols
from .._statement import as_statement, variables_in
from .counterexamples import counterexample
from .hierarchy import check_degree, is_slow
from .local_search import Landscape
from .moments import Moments, separate
from .prover import Prover
from .shortcuts import as_written

Status = Literal["proved", "numerical", "refuted", "unknown"]

ROUNDED = (
    "It holds with the floats as typed or with irrational numbers rounded, but no certificate "
    "covers every reading of them. Write the coefficients as integers or sympy.Rational."
)


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Report):
    """The answer of `is_sos`. It is truthy only if the status is ``"proved"``.

    Attributes
    ----------
    status : str
        ``"proved"``: there is an exact certificate. ``"refuted"``: there is an exact witness.
        ``"numerical"``: the solver's residual is tiny, but no exact certificate was found.
        ``"unknown"``: none of these.
    reason : str
        What was found, and what to try next.
    certificate : Certificate or None
    point : dict or None
        An exact sympy number for each variable. The point is in the set, and p is negative there.
    direction : sympy.Matrix or None
        For a matrix M, a vector z with z'Mz < 0 at `point`.
    functional : dict or None
        A linear functional L, as its rational values on a basis, and zero on the rest. L(p) < 0,
        but L(q²) ≥ 0 for every q that a decomposition could hold. So p is no sum of squares,
        though it may be nonnegative. The basis is the monomials, unless the origin was moved or
        the axes were turned: then it is the monomials in the new coordinates.
    """

    status: Status
    reason: str
    certificate: Certificate | None = None
    point: dict[Any, Any] | None = None
    direction: Any = None
    functional: dict[Any, Any] | None = None

    @property
    def witness(self) -> dict[Any, Any] | None:
        """The point or the functional of a refutation."""
        return self.functional if self.point is None else self.point

    def __bool__(self) -> bool:
        return self.status == "proved"

    def _title(self) -> str:
        return f"Sum of squares: {self.status}"

    def _rows(self) -> Rows:
        rows = [("reason", self.reason)]
        if self.point:
            rows.append(("point", ", ".join(f"{x} = {brief(c)}" for x, c in self.point.items())))
        if self.direction is not None:
            rows.append(("direction", brief(list(self.direction))))
        return [*rows, *(self.certificate._rows()[-1:] if self.certificate else [])]


@single_thread()
def is_sos(
    p: Any, ge: Any = (), eq: Any = (), *, degree: int | None = None, solver: str | None = None
) -> Verdict:
    """Prove that a polynomial or a polynomial matrix is a sum of squares, or refute it.

    On a set, the certificate is p = σ + Σ gᵢ·sᵢ + Σ hⱼ·tⱼ with σ and each sᵢ a sum of squares,
    so that p ≥ 0 there (Putinar). Products of two gᵢ are used where that helps. Only a point
    refutes such a claim, since a higher degree might succeed.

    Parameters
    ----------
    p : sympy expression, or symmetric matrix of them
        Every symbol is a real variable. A matrix M stands for z'Mz.
    ge, eq : sequence of sympy expressions
        The set on which each of `ge` is ≥ 0 and each of `eq` is 0. ``x <= 1`` works too.
    degree : int, optional
        The certificate's total degree on a set. By default it rises while solves stay quick.
    solver : str, optional
        The name of one of cvxpy's solvers.

    Returns
    -------
    Verdict
        A proof or a witness holds for floats both as typed and as stored in binary.

    Raises
    ------
    InputError
        If a term is no polynomial, a matrix is not symmetric, or the program is too large.

    Notes
    -----
    The variables are scaled, and the basis is cut by the Newton polytope, sign symmetry and the
    equalities. The solver's Gram matrices are rounded, and moved back onto the identity in rational
    arithmetic (Peyrl and Parrilo). If one is singular, its kernel is made rational and removed, and
    the program is solved again. Only the last step is trusted: an exact check in your variables.

    "As typed" is the shortest decimal that prints as the float. Arithmetic that Python or sympy did
    on floats before the call, as in ``expand``, has already rounded. `Program.require_equal` reads
    floats as typed only, since no number equals both readings.

    An irrational coefficient such as ``sqrt(2)`` is enclosed to 25 digits, and every corner is
    proved. With more than six of them, or one in an equality, the best status is ``"numerical"``.

    A symbol declared complex, imaginary or noncommutative is an `InputError`.

    Examples
    --------
    >>> from sympy.abc import x, y
    >>> is_sos(2*x**4 + 2*x**3*y - x**2*y**2 + 5*y**4).status
    'proved'
    >>> is_sos(x**4*y**2 + x**2*y**4 - 3*x**2*y**2 + 1).status
    'refuted'
    >>> bool(is_sos(1.1 - x**2, ge=[x + 1, 1 - x]))
    True
    """
    statement = as_statement(p, ge, eq)
    degree = None if degree is None else as_integer(degree, "degree")
    solver = solver if solver is None else choose_solver([], solver)
    variables = variables_in(statement)
    n = max(len(variables) + statement.rows, 1)
    readings, symbols = statement.read(variables, n), ring_symbols(variables, n)
    claims = readings.claims
    check_degree(degree, claims[0])
    identities = [each for claim in claims if (each := as_written(statement, variables, claim))]
    if readings.complete and len(identities) == len(claims):
        return Verdict(
            "proved",
            "It is written as a sum of squares.",
            Certificate(tuple(symbols), tuple(readings.check(identities))),
        )

    prover = Prover(claims[0], degree, solver)
    if first := prover.prove():
        identities = [first]
        for other in claims[1:]:
            if identity := prover.carried_to(other) or Prover(other, degree, solver).prove():
                identities.append(identity)
            else:
                break
        if len(identities) < len(claims) or not readings.complete:
            return Verdict("numerical", ROUNDED)
        reason = "The identity was checked in exact arithmetic."
        if prover.is_empty:
            reason = "The set is empty, so the claim holds vacuously."
        return Verdict(
            "proved", reason, Certificate(tuple(symbols), tuple(readings.check(identities)))
        )
    verdict = (
        _refute(prover, claims, symbols, len(variables), solver) if readings.complete else None
    )
    return _undecided(prover, claims) if verdict is None else verdict


def _refute(
    prover: Prover,
    claims: Sequence[Nonnegativity],
    symbols: list[Any],
    count: int,
    solver: str | None,
) -> Verdict | None:
    """The refutation, if one is found that holds for every reading."""
    import sympy

    view, claim = prover.view, claims[0]
    point, functional = counterexample(view, prover.lows, claims), None
    if point is None and not claim.constraints and (system := _dense_system(view.claim, solver)):
        proposal = system.widest()
        lows = Landscape(view.claim).lows(Moments(proposal).points()[0], projective=True)
        point, functional = counterexample(view, lows, claims), separate(proposal)
    if point is not None:
        where = "a point of the set" if claim.constraints else "a point"
        return Verdict(
            "refuted",
            f"It {'has a negative eigenvalue' if claim.z else 'is negative'} at {where}.",
            point=dict(zip(symbols[:count], point)),
            direction=sympy.ImmutableMatrix(point[count:]) if claim.z else None,
        )
    if functional is None or not all(functional.separates(view.of(other)) for other in claims):
        return None
    axes = [exact_to_sympy(y, symbols).as_content_primitive() for y in view.frame.inverse.images]
    values = {}
    for m, value in functional.values.items():
        unit = sympy.Mul(*(axes[i][0] ** e for i, e in m))
        values[sympy.Mul(*(axes[i][1] ** e for i, e in m))] = exact_number(value) / unit
    reason = (
        "A linear functional separates it from the sums of squares. It may still be nonnegative: "
        "try multiplying it by 1 plus the sum of the variables' squares."
    )
    return Verdict("refuted", reason, functional=values)


def _dense_system(claim: Nonnegativity, solver: str | None) -> System | None:
    """The program with no sparsity, which a functional has to answer for, if it is within reach."""
    try:
        system = System([claim], [plan(claim, claim.degree)], 0, solver)
    except InputError:
        return None
    return None if is_slow(system) else system


def _undecided(prover: Prover, claims: Sequence[Nonnegativity]) -> Verdict:
    claim = claims[0]
    if len(claims) > 1 and counterexample(prover.view, prover.lows, [claim]):
        reason = (
            "It is negative at a point under one reading of its floats or irrational numbers, but "
            "only by their rounding. Write the coefficients as integers or sympy.Rational."
        )
        return Verdict("numerical", reason)
    if prover.is_numerical:
        reason = (
            "The solver's residual is tiny, but no exact certificate was found. It lies within "
            "rounding of the boundary, on either side. Try adding a small positive term."
        )
        return Verdict("numerical", reason)
    if prover.lows and Landscape(prover.view.claim).values(prover.lows[0])[0] < CLEARLY_NEGATIVE:
        x = numbers(prover.view.frame.floats(prover.lows[0]), 7)
        reason = (
            f"It appears to be negative near {x}, but no exact point of the set was found there."
        )
        return Verdict("unknown", reason)
    verdict = Verdict("unknown", "Neither a certificate nor a witness was found.")
    if claim.constraints:
        advice = (
            f" The highest degree tried was {prover.degree}. Raise degree, or add a constraint "
            "that bounds the set by a ball."
        )
        return replace(verdict, reason=verdict.reason + advice)
    return verdict
