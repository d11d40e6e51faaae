"""The user's system as plants with no input, and a region of it as claims.

A float can be read as typed or as stored in binary. Each reading has its own plant and claim.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from inspect import currentframe
from itertools import takewhile
from math import prod
from traceback import walk_stack
from typing import Any

import numpy as np
import sympy
from flint import fmpq, fmpq_mpoly

from .._base.arrays import Array, as_array, frozen
from .._base.errors import AccuracyWarning, InputError
from .._base.exact import rational, rational_array, to_float
from .._base.report import numbers
from .._gram.frame import Frame, magnitude
from .._gram.scaling import natural_frame
from .._laws.rational import RationalController
from .._poly import exact_polynomial, exact_variables, vector
from .._poly.parser import Parser, brief, check_real
from .._poly.symbolic import exact_to_sympy
from .._proof.claim import Claim
from .._proof.dynamics.enclosure import arguments
from .._proof.dynamics.family import polynomial_family
from .._proof.sos.identity import Nonnegativity
from .._synthesis.enclosure import minimax_fit
from .._systems.equations.entry import from_equations
from .._systems.equations.terms import as_texts
from .._systems.nonlinear import NonlinearSystem
from .._systems.plant import Plant
from .._systems.shapes import as_limits
from .dynamics import Dynamics, read
from .frames import as_lyapunov

# Terms that cancel at the origin to this share of their size were meant to cancel exactly.
_BALANCE = 1e-14
# A constant of this share of a polynomial's other terms is what trimming it in floats left.
_TRIM = 1e-12
# While V is sought, polynomials of this degree stand for other functions. In discrete time it
# multiplies that of V. They give up a share of the slowest decay, as room for their error.
_FIT_DEGREE, _SPARE = {False: 5, True: 3}, 0.02


class PolynomialSystem(Plant):
    """A plant with no input, of any degree, and with rational coefficients."""

    equations = ()

    def __init__(self, dynamics: Dynamics, low: Array, high: Array) -> None:
        n, flow = dynamics.n, not dynamics.discrete
        _check_rest([f_i(*[0] * n) for f_i in dynamics.f])
        self._settle(n, 0, (None, None, low, high), *[None] * 6)
        family = polynomial_family(dynamics.f)
        vars(self).update(_table=(family.vertices[0].step, ()), _family=family)
        vars(self).update(continuous=None, continuous_time=flow, uncertainty=None)


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """ẋ = f(x), or x⁺ = f(x), in sympy, with its state box and the ranges of its parameters.

    One that `is_designed` is taken as a plant with equations, even if they are polynomials.
    """

    f: tuple[Any, ...]
    x: tuple[Any, ...]
    discrete: bool
    x_min: Array
    x_max: Array
    ranges: Mapping[Any, Any] = field(default_factory=dict)
    is_designed: bool = False

    @classmethod
    def of(
        cls, f: Sequence[Any], x: Sequence[Any], discrete: bool, ranges: Any, *box: Any
    ) -> "OpenLoop":
        """The system that a user gave, with any irrational number rounded."""
        low, high = as_limits(_by_state(box[0], x), _by_state(box[1], x), "x", len(x))
        if not isinstance(ranges, Mapping | None):
            raise InputError("ranges must be a dict from parameters to their least and most.")
        if ranges:
            spans = {str(k): (*as_array(v, f"The range of {k}").flat,) for k, v in ranges.items()}
            names = {str(symbol) for f_i in f for symbol in getattr(f_i, "free_symbols", ())}
            if unknown := sorted(names - {*spans, *map(str, x)}):
                raise InputError(f"f holds {unknown[0]}, which is no state and has no range.")
            return cls((*f,), (*x,), discrete, frozen(low), frozen(high), spans, True)
        if _has_functions(f, x):
            f = [_balanced(f_i, x) for f_i in f]
        else:
            f = [rounded(f_i, x, "f") for f_i in f]
        f = _trimmed(f, x)
        return cls((*f,), (*x,), discrete, frozen(low), frozen(high))

    @cached_property
    def is_polynomial(self) -> bool:
        """Whether it is taken as exact polynomials, with no sine, quotient or the like."""
        return not self.is_designed and not _has_functions(self.f, self.x)

    @cached_property
    def plants(self) -> list[Any]:
        """A plant for each reading."""
        if self.is_polynomial:
            return [PolynomialSystem(each, self.x_min, self.x_max) for each in self._polynomials]
        if self.ranges:
            return [self._ranged()]
        readings = dict.fromkeys(tuple(_exact(f, b) for f in self.f) for b in (False, True))
        return [*map(self._enclosed, readings)]

    @cached_property
    def law(self) -> RationalController:
        """u = 0."""
        return RationalController([[0] * len(self.x)], np.zeros((self.plants[0].m, 1)), [1])

    def dynamics(self, reach: Array | None = None) -> Dynamics:
        """The system in polynomials. Other functions are linearised, or fitted out to `reach`."""
        plant, fits = self.plants[0], []
        if self.is_polynomial:
            return self._polynomials[0]
        n, x = len(self.x), exact_variables(len(self.x))
        linear = rational_array(plant.A) @ x
        if reach is None:
            return Dynamics((*linear,), self.discrete, _walls(self.x_min, self.x_max))
        reach = reach.reshape(2, n).max(axis=0)
        box = np.c_[np.maximum(self.x_min, -reach), np.minimum(self.x_max, reach)]
        table, atoms = plant._table
        for a, atom in enumerate(atoms):
            beside = table.exponents[table.exponents[:, n + a] > 0, :n].sum(axis=1).max(initial=0)
            own = tuple((*box[j],) if j in arguments(atom) else (0.0, 0.0) for j in range(n))
            rows = minimax_fit(
                atom, plant.x_eq, own, max(_FIT_DEGREE[self.discrete] - int(beside), 2)
            )[0]
            # What rounding left of a zero would hide a symmetry.
            sizes = np.abs(rows[:, -1]) * np.prod(np.abs(own).max(axis=1) ** rows[:, :-1], axis=1)
            rows = rows[sizes >= 1e-9 * sizes.max()]
            fits.append(exact_polynomial(rows[:, :-1].astype(int), rows[:, -1].tolist()))
        f = table.at([*x, *fits])[0]
        f = linear + vector(
            p.context().from_dict({m: c for m, c in p.terms() if sum(m) > 1}) for p in f
        )
        poles = np.linalg.eigvals(plant.A)
        if self.discrete:
            f = f * rational(1 + _SPARE * (1 - np.abs(poles).max()))
        else:
            f = f - x * rational(_SPARE * poles.real.max())
        return Dynamics((*f,), self.discrete, _walls(*box.T))

    def claims(self, readings: Sequence[fmpq_mpoly], gamma: float, law: Any = None) -> list[Claim]:
        """That V ≤ γ is a region of attraction, for each plant and each reading of V."""
        share = 1 if gamma == np.inf else rational(gamma) / exact_level(gamma)
        return [
            Claim.of(plant, as_lyapunov(V * share), gamma, 0.0, law or self.law)
            for plant in self.plants
            for V in readings
        ]

    @cached_property
    def _polynomials(self) -> list[Dynamics]:
        walls = _walls(self.x_min, self.x_max)
        return [Dynamics(f, self.discrete, walls) for f in read(self.f, self.x)]

    def _ranged(self) -> Any:
        """The plant of a system with ranges, all of which must leave the origin at rest."""
        names = [symbol.name for symbol in self.x]
        plant = from_equations(
            list(self.f), names, ["u" + "_" * max(map(len, [*names, *self.ranges]))],
            continuous=not self.discrete, ranges=self.ranges, x_eq=0, u_eq=0, u_max=1,
            x_min=self.x_min, x_max=self.x_max,
        )  # fmt: skip
        if plant._family.is_pushed:
            raise InputError(
                "The origin is no equilibrium for some values in the ranges. Shift the state so "
                "that it is one for all of them."
            )
        return plant

    def _enclosed(self, f: Sequence[Any]) -> NonlinearSystem:
        """The plant of a system with functions. Its one input does nothing."""
        origin = dict.fromkeys(self.x, 0)
        if all(f_i.subs(origin).is_finite for f_i in f):
            _check_rest([f_i.subs(origin) for f_i in f])
        # The rest is exact, so a constant term may be rounded: the plant takes off what is left.
        constants, rows = zip(*(f_i.as_independent(*self.x, as_Add=True) for f_i in f))
        if any(_irrationals(row) for row in rows):
            raise InputError("f holds an irrational number.")
        whole = [row + sympy.Rational(float(c)) for row, c in zip(rows, constants)]
        texts = as_texts(whole, [*self.x], lambda q: f"{_whole(q.p)}/{_whole(q.q)}")
        options: dict[str, Any] = {"x_min": self.x_min, "x_max": self.x_max, "u_max": 1}
        if len(names := [*dict.fromkeys(symbol.name for symbol in self.x)]) == len(self.x):
            options["state_names"] = names
        options["continuous_time"] = not self.discrete
        plant = NonlinearSystem(
            texts, input_names=["u" + "_" * len(max(names, key=len))], **options
        )
        _check_rest([f_i.subs(origin) for f_i in f])
        return plant


def exact_level(gamma: float) -> fmpq:
    """The larger of a float's two readings."""
    return max(rational(gamma), rational(Fraction(repr(float(gamma)))))


def rounded(expression: Any, x: Sequence[Any], name: str) -> Any:
    """A polynomial whose irrational coefficients, if it has any, are rounded to floats."""
    parts = Parser(x, len(x))(expression)
    irrational = [key for key in parts if key != 1]
    if not irrational:
        return expression
    _warn(f"{name} holds the irrational number {brief(irrational[0])}, which is rounded to a float")
    total: Any = sum(key * exact_to_sympy(p, x) for key, p in parts.items())
    # Each coefficient is rounded as a whole, so that one that nearly cancels keeps its sign.
    terms = total.as_poly(*x, domain="EX").terms()
    return sum(c.evalf(15, maxn=2000) * prod(s**e for s, e in zip(x, row)) for row, c in terms)


def _walls(low: Array, high: Array) -> tuple[fmpq_mpoly, ...]:
    pairs = zip([*exact_variables(len(low))] * 2, [*low, *high])
    return tuple(1 - x / rational(limit) for x, limit in pairs if np.isfinite(limit))


def _balanced(f_i: Any, x: Sequence[Any]) -> Any:
    """The same for an equation with functions, which must then still rest at the origin."""
    for symbol in f_i.free_symbols:
        check_real(symbol)
        if symbol not in x:
            raise InputError(f"The symbol {symbol} was never declared. Give it a value.")
    origin = dict.fromkeys(x, 0)
    if irrational := _irrationals(f_i.as_independent(*x, as_Add=True)[1]):
        if not all(number.is_real for number in irrational):
            raise InputError(f"f must be real and finite, but holds {brief(f_i)}.")
        _warn(f"f holds the irrational number {brief(irrational[0])}, which is rounded to a float")
        f_i = f_i.xreplace({number: number.evalf(15, maxn=2000) for number in irrational})
    rest = [_exact(f_i, binary).subs(origin) for binary in (False, True)]
    size = sum(abs(term.subs(origin)) for term in sympy.Add.make_args(sympy.expand_mul(f_i)))
    if any(r != 0 for r in rest) and rest[1].is_finite and abs(rest[1].evalf()) <= _BALANCE * size:
        if not irrational:
            _warn("f(0) is zero only to rounding, and is taken off")
        return _exact(f_i, True) - rest[1]
    return f_i


def _trimmed(f: Sequence[Any], x: Sequence[Any]) -> list[Any]:
    """The equations less any constant that trimming a polynomial in floats left behind.

    It is judged against the other terms, at unit states and where those terms are alike in size.
    """
    rows = [*f]
    for i, f_i in enumerate(f):
        if _has_functions([f_i], x) or not f_i.has(sympy.Float):
            continue
        rest = read([f_i], x)[-1][0]
        if not (value := rest(*[0] * len(x))) or not (rest := rest - value):
            continue
        frames = Frame.unit(len(x)), natural_frame(Nonnegativity(rest), move=False)
        if abs(value) <= rational(_TRIM) * max(magnitude(frame(rest)) for frame in frames):
            _warn(f"f(0) is {to_float(value):.3g}, which is zero to rounding, and is taken off")
            rows[i] = exact_to_sympy(rest, x)
    return rows


def _warn(cause: str) -> None:
    text = f"{cause}. The proof is for the rounded expression, which the result holds."
    ours = takewhile(
        lambda at: at[0].f_globals.get("__package__") == __package__, walk_stack(currentframe())
    )
    warnings.warn(text, AccuracyWarning, stacklevel=1 + len([*ours]))


def _check_rest(values: Sequence[Any]) -> None:
    if any(value != 0 for value in values):
        floats = [to_float(v) if isinstance(v, fmpq) else complex(v) for v in values]
        raise InputError(
            f"The origin is no equilibrium: f(0) is {numbers(floats)}, and must be exactly 0. "
            "Shift the state so that the equilibrium is at the origin."
        )


def _has_functions(f: Sequence[Any], x: Sequence[Any]) -> bool:
    return any(
        term.has(*x) and not (term.is_Pow and term.exp.is_nonnegative and (term.exp % 1).is_zero)
        for f_i in f
        for term in f_i.atoms(sympy.Function, sympy.Pow, sympy.Min, sympy.Max)
    )


def _irrationals(e: Any) -> list[Any]:
    if e.is_number:
        return [] if e.is_Rational or e.is_Float else [e]
    return [number for part in e.args for number in _irrationals(part)]


def _exact(e: Any, binary: bool) -> Any:
    """An expression with a fraction in place of each float."""
    parse = Parser([], 1, binary=binary)
    return e.xreplace({c: exact_to_sympy(parse(c)[1], []) for c in e.atoms(sympy.Float) if c})


def _whole(number: int) -> str:
    """A whole number as a sum of floats, since those are what a plant's equations hold."""
    if number.bit_length() > 1000:
        raise InputError("A coefficient of f is beyond the range of floats.")
    parts = [float(number)]
    while number := number - int(parts[-1]):
        parts.append(float(number))
    return f"({' + '.join(map(repr, parts))})"


def _by_state(limits: Any, x: Sequence[Any]) -> Any:
    if not isinstance(limits, Mapping):
        return limits
    named = {str(key): value for key, value in limits.items()}
    if strangers := named.keys() - map(str, x):
        raise InputError(f"The state box names {min(strangers)}, which is no state.")
    return [named.get(str(state)) for state in x]
