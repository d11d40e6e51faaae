"""The rational state feedback."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, frozen, shape_text
from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from .._geometry.rays import along, crossings, sphere
from .._poly import Polynomial, evaluate_monomials, monomials, to_sympy
from .._proof.certificate import MAX_DEGREE
from .._systems.plant import as_rows

# States are evaluated in batches whose table of monomials stays in the cache.
_BATCH_ENTRIES = 2**18
# Past this size of a state, a monomial of the highest degree may overflow.
_FAR = 1e20
# A sum of squares gains this share of V, so that it is still one when it is rounded.
_RIDGE = 1e-8


@dataclass(frozen=True, repr=False, eq=False, init=False)
class RationalController(Report):
    """The feedback uᵢ(x) = Σₖ numerators[i, k]·mₖ(x) / Σₖ denominator[k]·mₖ(x).

    Parameters
    ----------
    exponents : array_like, k×n
        Row k holds the powers of the states in the monomial mₖ.
    numerators : array_like, m×k
    denominator : array_like, k
    state_names, input_names : list of str, optional
        By default x1, x2, … and u1, u2, ….

    Examples
    --------
    >>> controller = RationalController([[0], [1], [2]], [[0, -1, 0]], [1, 0, 1])
    >>> controller([2.0])
    array([-0.4])
    """

    exponents: Array
    numerators: Array
    denominator: Array
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]

    def __init__(
        self,
        exponents: Any,
        numerators: Any,
        denominator: Any,
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        exponents = as_exponents(exponents, "exponents", MAX_DEGREE)
        numerators = np.atleast_2d(as_array(numerators, "numerators"))
        denominator = as_array(denominator, "denominator")
        k, n = exponents.shape
        if numerators.shape[1:] != (k,) or denominator.shape != (k,):
            raise InputError(
                f"The controller has {k} monomials, but numerators is {shape_text(numerators)} "
                f"and denominator is {shape_text(denominator)}."
            )
        states = tuple(state_names or (f"x{i + 1}" for i in range(n)))
        inputs = tuple(input_names or (f"u{i + 1}" for i in range(len(numerators))))
        if (len(states), len(inputs)) != (n, len(numerators)):
            raise InputError(
                f"The controller maps {n} states to {len(numerators)} inputs, but there are "
                f"{len(states)} states and {len(inputs)} inputs."
            )
        vars(self).update(
            exponents=frozen(exponents),
            numerators=frozen(numerators),
            denominator=frozen(denominator),
            state_names=states,
            input_names=inputs,
        )

    @property
    def degree(self) -> int:
        """The highest total degree of a monomial."""
        return int(self.exponents.sum(axis=1).max())

    def __call__(self, x: Any) -> Array:
        """The input at one state, or a row of inputs for each row of states. Nothing is clipped."""
        x = as_rows(x, "x", self.exponents.shape[1], "state")
        rows, coefficients = x.reshape(-1, x.shape[-1]), self._coefficients
        u = np.empty((len(rows), len(self.numerators)))
        batch = max(1, _BATCH_ENTRIES // len(self.exponents))
        with np.errstate(all="ignore"):
            for start in range(0, len(rows), batch):
                part = slice(start, start + batch)
                values = coefficients @ evaluate_monomials(self.exponents, rows[part]).T
                u[part] = (values[:-1] / values[-1]).T
            if (np.abs(rows) > _FAR).any():
                far = np.abs(rows).max(axis=1) > _FAR
                # Both polynomials are divided by the size of their highest terms.
                size = np.abs(rows[far]).max(axis=1, keepdims=True)
                degrees = self.exponents.sum(axis=1)
                lower = np.minimum(degrees - degrees[coefficients.any(axis=0)].max(initial=0), 0)
                terms = evaluate_monomials(self.exponents, rows[far] / size) * size**lower
                u[far] = terms @ self.numerators.T / (terms @ self.denominator)[:, None]
        return u.reshape(*x.shape[:-1], len(self.numerators))

    @cached_property
    def _coefficients(self) -> Array:
        return np.vstack([self.numerators, self.denominator])

    def _has_poles(self, T: Array) -> bool:
        """Whether the denominator was seen to vanish anywhere. x = T·y makes the region round."""
        n = len(T)
        if not self.denominator[self.exponents.any(axis=1)].any():
            return False
        with np.errstate(all="ignore"):
            rays = sphere(n, 512) @ T.T
            return bool(
                np.isfinite(
                    crossings(along(Polynomial(self.exponents, self.denominator), rays))
                ).any()
            )

    def formula(self, symbols: Sequence[Any] | None = None) -> list[Any]:
        """One sympy expression for each input, in `symbols` or in the states' names."""
        import sympy

        if symbols is None:
            symbols = [sympy.Symbol(name) for name in self.state_names]
        if len(symbols) != len(self.state_names):
            raise InputError(f"Give {len(self.state_names)} symbols, one for each state.")
        below = to_sympy(Polynomial(self.exponents, self.denominator), symbols)
        return [to_sympy(Polynomial(self.exponents, c), symbols) / below for c in self.numerators]

    def _title(self) -> str:
        return f"Rational controller of degree {self.degree}"

    def _rows(self) -> Rows:
        return self._equations(self.state_names, self.input_names, digits=17)

    def _equations(
        self,
        states: Sequence[str],
        inputs: Sequence[str],
        terms: int | None = None,
        digits: int = 4,
    ) -> list[tuple[str, str]]:
        """Each input's formula and the denominator's, cut after so many terms."""
        *tops, below = (
            polynomial_text(self.exponents, row, states, terms, digits)
            for row in self._coefficients
        )
        if below == "1":
            return [(f"{name} =", top) for name, top in zip(inputs, tops)]
        rows = [(f"{name} =", f"({top}) / c0") for name, top in zip(inputs, tops)]
        return [*rows, ("c0 =", below)]


def polynomial_text(
    exponents: Array, coefficients: Array, names: Sequence[str], most: int | None, digits: int
) -> str:
    """A polynomial as text, cut after so many terms."""
    terms = []
    for row, c in zip(exponents.tolist(), coefficients):
        if c:
            powers = [s if e == 1 else f"{s}^{e}" for s, e in zip(names, row) if e]
            terms.append(("- " if c < 0 else "+ ") + "·".join([numbers(abs(c), digits), *powers]))
    if most is not None and len(terms) > most + 1:
        terms[most:] = [f"+ {len(terms) - most} more terms"]
    text = " ".join(terms) or "+ 0"
    return text[2:] if text[0] == "+" else "-" + text[2:]


def as_exponents(value: Any, name: str, degree: int) -> Array:
    """Monomials of at most this total degree, one in each row."""
    array = as_array(value, name)
    if array.ndim != 2 or not array.size:
        raise InputError(f"{name} is {shape_text(array)}: it must have a row for each monomial.")
    if (array < 0).any() or (array != np.round(array)).any():
        raise InputError(f"{name} must hold whole numbers that are not negative.")
    if array.max() > degree or array.sum(axis=1).max() > degree:
        raise InputError(f"{name} holds a monomial past the limit of degree {degree}.")
    return array.astype(np.int64)


def linear_law(K: Array, plant: Any) -> RationalController:
    """u = K·x, in a plant's names."""
    names = {"state_names": plant.state_names, "input_names": plant.input_names}
    numerators, one = np.pad(K, ((0, 0), (1, 0))), np.eye(1, plant.n + 1)[0]
    return RationalController(monomials(plant.n, 0, 1), numerators, one, **names)


def soft_law(K: Array, softness: Array, T: Array, plant: Any) -> RationalController:
    """u = w / (1 + Σ softnessⱼ·wⱼ²), for w = K·x, on the region T·(unit ball)."""
    if not np.any(softness):
        return linear_law(K, plant)
    exponents, W = monomials(plant.n, 0, 2), np.linalg.inv(T)
    S, degrees = (K.T * softness) @ K + _RIDGE * W.T @ W, exponents.sum(axis=1)
    numerators, denominator = K @ exponents.T * (degrees == 1), 1.0 * (degrees == 0)
    for k in np.flatnonzero(degrees == 2):
        i, j = np.repeat(range(plant.n), exponents[k])
        denominator[k] = S[i, j] * (1 + (i != j))
    names = {"state_names": plant.state_names, "input_names": plant.input_names}
    return RationalController(exponents, numerators, denominator, **names)
