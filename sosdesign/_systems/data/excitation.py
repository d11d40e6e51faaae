"""Which state or input a record does not move enough to pin the model down."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._proof.dynamics.expression import variables_of
from ..shapes import counted
from .terms import Terms

# A term follows the earlier ones if no more than this share of it is its own.
_DEPENDENT = 1e-9
# Another term takes part in such a relation from this share on.
_PART = 1e-3
_OPEN = "The record does not pin the model down"
_NEED, _GAIN = "need{s} more excitation", "would gain most from more excitation"


def check_rank(rows: Array, phi: Array, terms: Terms, rough: bool) -> Array:
    """The triangle R of phi = Q·R, less its mean if `rough`. Dependent terms are refused.

    `rows` are the (x, u) at which phi holds the terms.
    """
    count, size = phi.shape
    if count < size + rough:
        raise InputError(
            f"The record has {counted(count, 'sample')}, but each equation has "
            f"{counted(size + rough, 'coefficient')}. Record more, or give fewer terms."
        )
    lengths, R = np.linalg.norm(phi, axis=0), _triangle(phi, rough)
    if (is_dependent := np.abs(np.diag(R)) <= _DEPENDENT * lengths).any():
        j, labels = int(is_dependent.argmax()), terms.labels
        for v in sorted(variables_of(terms.trees[j])):
            if not np.ptp(rows[:, v]):
                raise InputError(
                    f"{_OPEN}: {terms.names[v]} never moves. It needs more excitation."
                )
        parts = solve_triangular(R[:j, :j], R[:j, j]) * lengths[:j] if j else np.zeros(0)
        others = [labels[k] for k in np.flatnonzero(np.abs(parts) > _PART * lengths[j])]
        how = f"moves only together with {', '.join(others)}" if others else "never moves"
        if others and max(variables_of(terms.trees[j])) >= terms.n:
            how += ", as under a feedback with nothing added to it"
        raise InputError(f"{_OPEN}: {labels[j]} {how}. {_advice(terms, j)}")
    return R


def drowned(terms: Terms, phi: Array, blur: Array, rough: bool) -> InputError:
    """The error for a record in which noise on the states could hide some term's own motion."""
    if not blur.any():
        return InputError(f"{_OPEN}: rounding hides what sets its terms apart. Give fewer terms.")
    count = len(terms.texts)
    inverse = solve_triangular(_triangle(phi[:, :count], rough), np.eye(count))
    # A row of R⁻¹ is as long as one over what the other terms leave of its own.
    shares = np.linalg.norm(inverse, axis=1) * np.linalg.norm(blur[:, :count], axis=0)
    j = int(shares.argmax())
    return InputError(
        f"{_OPEN}: the noise on the states can move {terms.labels[j]} by {100 * shares[j]:.3g}% of "
        "how far it moves apart from the other terms. " + _advice(terms, j)
    )


def least_known(terms: Terms, samples: Any, data: Any, plant: Any) -> tuple[str, bool]:
    """Which term's effect is least certain, in words, and whether it is as good as unknown.

    That is so if the record leaves open that an input or a state has no effect at all. So it is if
    the doubt in an input's effect, with the inputs spread to their limits, is above a typical step.
    """
    count, n = len(terms.texts), terms.n
    spread, centre = data.radii[:, :count] @ np.abs(data.basis), np.abs(data.centre[:, :count])
    u, room = samples.u - plant.u_eq, plant._input_room
    u = u * np.where(np.isfinite(room), room / np.maximum(np.abs(u).max(axis=0), 1e-300), 1.0)
    sizes = _typical(terms.values(np.c_[samples.x, plant.u_eq + u]))
    steps = np.maximum(_typical(samples.x_next - samples.x), 1e-300)
    doubts = spread * sizes / steps[:, None]
    holders = [variables_of(tree) for tree in terms.trees]
    for v in [*range(n, len(terms.names)), *range(n)]:
        own = [j for j in range(count) if v in holders[j]]
        if own and (spread >= centre)[:, own].all():
            name = terms.names[v]
            return (
                f"The record does not show that {name} has any effect. "
                f"{name} needs more excitation."
            ), True
    of_inputs = doubts * [max(each) >= n for each in holders]
    is_unknown = bool(of_inputs.max() > 1)
    i, j = np.unravel_index((of_inputs if is_unknown else doubts).argmax(), doubts.shape)
    return (
        f"The record says least of {terms.labels[j]}, whose effect on {terms.names[i]} is in doubt "
        f"by {float(f'{100 * doubts[i, j]:.2g}'):g}% of a typical step. "
        + _advice(terms, int(j), _NEED if is_unknown else _GAIN)
    ), is_unknown


def _advice(terms: Terms, j: int, what: str = _NEED) -> str:
    names = [terms.names[v] for v in sorted(variables_of(terms.trees[j]))]
    return f"{' and '.join(names)} {what.format(s='s' * (len(names) == 1))}."


def _triangle(phi: Array, rough: bool) -> Array:
    R = np.linalg.qr(phi - phi.mean(axis=0) * rough, mode="r")
    return np.asarray(R * np.where(np.diag(R) < 0, -1.0, 1.0)[:, None])


def _typical(columns: Array) -> Array:
    return np.asarray(np.sqrt((columns**2).mean(axis=0)))
