"""The check, in ball arithmetic, that a polynomial stays near a function on a box of states."""

from functools import lru_cache

import numpy as np
from flint import arb

from ..._poly import exact_polynomial, exact_terms
from .affine import products
from .equations import Atom
from .expression import derivative, evaluate, variables_of

# For each state, its least and its largest deviation.
Box = tuple[tuple[float, float], ...]
# For each monomial, its exponents and then its coefficient.
Fit = tuple[tuple[float, ...], ...]

MOST_BOXES = 4000


def arguments(atom: Atom) -> list[int]:
    """The states that an atom depends on."""
    return sorted(variables_of(atom.expression))


def widths(atom: Atom, box: Box) -> list[float] | None:
    """For a centred atom on a box around the origin, the units in which its remainder grows.

    The remainder is then at most radius·|x / widths|. Otherwise it is at most the radius.
    """
    spans = [box[j] for j in arguments(atom)]
    around = atom.centred and all(low <= 0 <= high for low, high in spans)
    return [max(-low, high) for low, high in spans] if around else None


@lru_cache(maxsize=1024)
def encloses(atom: Atom, x_eq: tuple[float, ...], box: Box, fit: Fit, radius: float) -> bool:
    """Whether |atom − fit| is proved to be within the radius, on the box.

    The box is halved until the mean value theorem settles each part.
    """
    rows, states, units = np.array(fit), arguments(atom), widths(atom, box)
    p = exact_polynomial(rows[:, :-1].astype(int), rows[:, -1].tolist())
    if units is not None and p(*[0] * len(box)) != 0:
        return False
    if any(power for j, power in enumerate(p.degrees()) if j not in states and power > 0):
        return False
    terms = [exact_terms(q) for q in (p, *map(p.derivative, states))]
    slopes = [derivative(atom.expression, j) for j in states]

    def fitted(k: int, x: list[arb]) -> arb:
        return sum((m * c for m, c in zip(products(terms[k][0], x), terms[k][1])), arb(0))

    def settled(part: list[tuple[float, float]]) -> bool:
        balls = [arb(low).union(high) for low, high in part]
        middle, moved = [arb(ball.mid()) for ball in balls], [b + c for b, c in zip(balls, x_eq)]
        gradient = [evaluate(s, moved, arb) - fitted(k + 1, balls) for k, s in enumerate(slopes)]
        if units is not None and all(part[j][0] <= 0 <= part[j][1] for j in states):
            # The way from the origin lies in this part, and the remainder is zero there.
            steepest = sum(
                ((g * unit).abs_upper() ** 2 for g, unit in zip(gradient, units)), arb(0)
            )
            return bool(steepest <= arb(radius) ** 2)
        error = atom.value(middle, x_eq, arb) - fitted(0, middle)
        error += sum(g * (balls[j] - middle[j]) for g, j in zip(gradient, states))
        if units is None:
            return bool(abs(error) <= radius)
        nearest = sum((balls[j].abs_lower() / unit) ** 2 for j, unit in zip(states, units))
        return bool(error.abs_upper() ** 2 <= nearest * arb(radius) ** 2)

    todo = [[span if j in states else (0.0, 0.0) for j, span in enumerate(box)]]
    for _ in range(MOST_BOXES):
        if not todo:
            return radius >= 0
        if not settled(part := todo.pop()):
            if not states:
                return False
            j = max(states, key=lambda j: np.ptp(part[j]) / np.ptp(box[j]))
            low, high = part[j]
            if not low < (cut := low / 2 + high / 2) < high:
                return False
            todo += [[*part[:j], half, *part[j + 1 :]] for half in ((low, cut), (cut, high))]
    return False
