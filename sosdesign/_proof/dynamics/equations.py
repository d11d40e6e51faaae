"""Equations as sums of polynomials, each times one factor that is not a polynomial."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._base.exact import rational, rational_array
from ..._poly import count_monomials, exact_variables
from .affine import InputAffine
from .expression import Expression, children, evaluate, parse, renumbered, show, variables_of

# A product is multiplied out up to this degree, and so many monomials and factors. Past that it
# stands as a factor itself.
MAX_DEGREE, _MOST_MONOMIALS, _MOST_PARTS = 7, 20_000, 32
_MOST_ATOMS = 400
# The polynomial that multiplies each product of factors.
Parts = dict[tuple[Expression, ...], Any]


class Atom(NamedTuple):
    """A function that is not a polynomial, or not affine in the inputs.

    It takes the loop's states and then the inputs, in the original units.

    A `centred` one has its value at the operating point taken off, so that it vanishes there.
    """

    expression: Expression
    centred: bool

    def value(self, x: Any, x_eq: Any, number: Any = float) -> Any:
        """The value at a deviation x. `number` converts floats to the kind of its entries."""
        rest = [number(entry) for entry in x_eq]
        value = evaluate(self.expression, [a + b for a, b in zip(x, rest)], number)
        return value - evaluate(self.expression, rest, number) if self.centred else value


def canonical_names(n: int, m: int) -> list[str]:
    """What a plant's stored equations call its states and inputs."""
    return [f"x{i + 1}" for i in range(n)] + [f"u{i + 1}" for i in range(m)]


def tables(plants: Sequence[Any]) -> tuple[list[InputAffine], tuple[Atom, ...]]:
    """Each plant's x⁺ or ẋ in deviations, on shared monomials, and the atoms among those.

    The value at the operating point is left out. `rest.py` bounds it.
    """
    first = plants[0]
    n, m, own = first.n, first.m, len(first.equations)
    names, z = [*first.state_names[:own], *first.input_names], exact_variables(n + m)
    point = [*np.r_[z[:own], z[n:]] + rational_array(np.r_[first.x_eq[:own], first.u_eq])]
    rows = [
        _separated(parse(text, canonical_names(own, m)), point, names)
        for plant in plants
        for text in plant.equations
    ]
    places: dict[Atom, int] = {}
    terms = []
    for row, parts in enumerate(rows):
        for factors, polynomial in parts.items():
            for monomial, coefficient in polynomial.terms():
                inputs = [i for i, power in enumerate(monomial[n:]) for _ in range(power)]
                moves = [
                    ("sum", ("variable", own + i), ("number", -float(first.u_eq[i])))
                    for i in inputs[1:]
                ]
                atom = Atom(
                    renumbered(("product", *factors, *moves), own, n - own), not any(monomial)
                )
                if factors or any(monomial):
                    place = places.setdefault(atom, len(places)) if factors or moves else None
                    terms.append(
                        (row, 1 + inputs[0] if inputs else 0, monomial[:n], place, coefficient)
                    )
    if len(places) > _MOST_ATOMS:
        raise InputError(
            f"The model has more than the limit of {_MOST_ATOMS} non-polynomial terms."
        )
    x = exact_variables(n + len(places))
    is_euler = first.continuous_time and not first._is_flow
    step = rational(first.dt if is_euler else 1)
    sums = np.full((1 + m, len(plants), n), None, object)
    for i, k, j in np.ndindex(sums.shape):
        sums[i, k, j] = x[j] * int(i == 0 and is_euler and j < own)
        for state, c in zip(x, first._memory[j - own] if j >= own and i == 0 else ()):
            sums[i, k, j] += state * rational(c)
    for row, i, powers, place, coefficient in terms:
        exponents = (*powers, *(int(a == place) for a in range(len(places))))
        sums[i, row // own, row % own] += x[0].context().from_dict({exponents: step * coefficient})
    whole = InputAffine.of([list(each.ravel()) for each in sums], n)
    maps = [InputAffine(whole.exponents, t) for t in np.split(whole.table, len(plants), axis=1)]
    return maps, tuple(places)


def _separated(tree: Expression, point: Sequence[Any], names: Sequence[str]) -> Parts:
    kind, one = tree[0], point[0] ** 0
    if kind in ("number", "variable"):
        return {(): one * rational(tree[1]) if kind == "number" else point[tree[1]]}
    if kind == "sum":
        total: Parts = {}
        for part in tree[1:]:
            for factors, p in _separated(part, point, names).items():
                total[factors] = total.get(factors, 0) + p
        return total
    if kind == "product" or (kind == "power" and tree[2] >= 0):
        product: Any = {(): one}
        parts = [_separated(part, point, names) for part in children(tree)]
        for each in parts * (1 if kind == "product" else tree[2]):
            if (product := _times(product, each)) is None:
                return {(tree,): one}
        return product
    if kind == "power" and not variables_of(tree):
        base = _separated(tree[1], point, names)
        if list(base) == [()]:
            if base[()] == 0:
                raise InputError(f"The term {show(tree, names)[:80]} divides by zero.")
            return {(): one * base[()].coeffs()[0] ** tree[2]}
    return {(tree,): one}


def _times(left: Parts, right: Parts) -> Parts | None:
    product: Parts = {}
    for a, p in left.items():
        for b, q in right.items():
            degree, count = int(p.total_degree() + q.total_degree()), p.context().nvars()
            size = min(len(p) * len(q), count_monomials(count, 0, max(degree, 0)))
            if degree > MAX_DEGREE or size > _MOST_MONOMIALS or len(product) > _MOST_PARTS:
                return None
            factors = tuple(sorted(a + b, key=repr))
            product[factors] = product.get(factors, 0) + p * q
    return product
