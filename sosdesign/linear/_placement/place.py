"""Exact pole placement with the least gain."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_choice, as_integer, as_number, frozen
from ..._base.errors import AccuracyWarning, InfeasibleError, InputError, SolverError
from ..._base.files import PathLike
from ..._base.report import Report, Rows, numbers
from ..._proof.linear.regions import closed_loop
from .._arguments import as_poles, as_rows, guarded, paired, read_problem
from .._controllability import Movable, movable, rank
from .._pole_plot import pole_plot
from .characteristic import Target, coefficient_sizes, matched, roots, unit_size
from .conditioning import condition_number, condition_text, weighted_minima
from .gain_norms import size_of
from .last_digits import polish
from .multistart import default_starts, is_affine, local_minima

# The polynomial's relative error above which a gain comes with a warning, or is no answer at all.
_ACCURATE = 1e-6
_USELESS = 1e-2
# A simple pole that misses by this fraction gets a warning. A pole repeated k times moves as the
# k-th root of the polynomial's error, and is allowed that.
_POLE_MISS = 1e-2
# So does one that rounding moves by this fraction, for K or one of so many neighbours.
_VISIBLE = 1e-3
_NEIGHBOURS = 4
# With an error this small, the open loop has the poles already, and the least gain is zero.
_ALREADY_PLACED = 1e-12
# How many of the least candidates are polished before the search gives up on accuracy.
_POLISHED = 8
# The weights on conditioning that are tried after those.
_RESCUES = (0.05, 0.5, 1.0)


@dataclass(frozen=True, repr=False, eq=False)
class Placement(Report):
    """A gain that places poles, with what an exact check of it found.

    Attributes
    ----------
    K : ndarray
        The gain of u = −K x, m×n, or of u = −K y, m×p.
    norm : float
        The norm of K that was minimised.
    poles, targets : ndarray
        The poles reached, each in the place of its target. They are the roots of the exact
        characteristic polynomial of the numbers in K.
    pole_error : float
        The largest distance from a pole to its target.
    polynomial_error : float
        The largest relative error in a coefficient of the characteristic polynomial.
    condition : float
        The condition number of the closed loop's unit eigenvectors. It is infinite for a Jordan
        block, and large where rounding K has split one.
    is_global : bool
        True if no gain with these poles has a smaller norm. If False, K is the best of several
        local minima, and a smaller gain may exist.
    """

    K: Array
    norm: float
    poles: Array
    targets: Array
    pole_error: float
    polynomial_error: float
    condition: float
    is_global: bool
    _A: Array
    _discrete: bool | None

    def plot(self, *, ax: Any = None, path: PathLike | None = None) -> Any:
        """Draw the open loop's poles, the targets and the poles reached. Returns the axes."""
        return pole_plot(
            self._A, self.poles, ax, path, targets=self.targets, discrete=self._discrete
        )

    def _title(self) -> str:
        return "Pole placement"

    def _rows(self) -> Rows:
        kind = "the global minimum" if self.is_global else "a local minimum, the best found"
        return [
            ("K", numbers(self.K, 6)),
            ("norm", f"{self.norm:.6g} ({kind})"),
            ("poles", numbers(self.poles)),
            ("pole error", f"{self.pole_error:.2g}"),
            ("polynomial error", f"{self.polynomial_error:.2g}"),
            ("condition", condition_text(self.condition)),
        ]


def place(
    A: Any,
    B: Any = None,
    poles: Any = None,
    C: Any = None,
    *,
    norm: str = "frobenius",
    robustness: float = 0.0,
    starts: int | None = None,
) -> Placement:
    """Give A − B K, or A − B K C, exactly these poles, with the least gain K.

    It serves continuous and discrete time alike. ``place(system, poles)`` takes a python-control
    state-space system. The result is the same on every run.

    Parameters
    ----------
    A, B : array_like
        The plant, n×n and n×m. The columns of B may be dependent.
    poles : array_like
        n poles, the complex ones in conjugate pairs. They may repeat any number of times, and
        must include every mode that feedback cannot move.
    C : array_like, optional
        p×n, for static output feedback u = −K y with y = C x.
    norm : {"frobenius", "spectral"}
        The norm of K to minimise, in the user's units.
    robustness : float
        From 0 to 1, for state feedback. The cost is ‖K‖^(1 − robustness) · κ^robustness, where
        κ² sums the squared condition numbers of the poles that feedback moves.
    starts : int, optional
        The number of first guesses: by default 40, falling to 4 for large plants. As many
        searches again start around the best gain found.

    Returns
    -------
    Placement
        ``.K``, with the poles reached, their error, and whether the minimum is global.

    Raises
    ------
    InfeasibleError
        If a mode that cannot move is not a target, or output feedback finds no solution.
    SolverError
        If the poles are too sensitive for a gain held in floats. A smaller miss gives an
        `AccuracyWarning` with its size, and so do poles that rounding K would move by 0.1%.

    Notes
    -----
    Each first guess places the poles one Schur vector at a time. Newton's method then lowers the
    norm along the set of gains that keep the polynomial. Last, the final digits are chosen against
    the exact polynomial, by lattice reduction where the nearest floats are not good enough. If the
    least gains are still too sensitive to meet 1e-6, a larger one with better conditioned poles is
    tried.

    There is a warning if the polynomial is off by more than 1e-6, or a simple pole by more than 1%,
    and a `SolverError` if the polynomial is off by more than 1%. A k-fold pole moves as the k-th
    root of an error, and is allowed that much more. So a deadbeat design has a tiny polynomial
    error and a visible pole error.

    Examples
    --------
    >>> import sosdesign as sd
    >>> sd.linear.place([[0, 1], [100, 0]], [[0], [1]], [-20 + 10j, -20 - 10j]).K.round(9)
    array([[600.,  40.]])
    """
    plants, poles = read_problem(A, B, poles, "poles")
    A, B = plants.single()
    poles = as_poles(poles, len(A))
    C = None if C is None else as_rows(C, "C", len(A))
    norm = as_choice(norm, "norm", ("frobenius", "spectral"))
    robustness = as_number(robustness, "robustness")
    if not 0 <= robustness <= 1:
        raise InputError(f"robustness must be from 0 to 1, but is {robustness:g}.")
    if robustness and C is not None:
        raise InputError("robustness needs state feedback: leave out C, or robustness.")
    starts = None if starts is None else as_integer(starts, "starts", least=1)
    with guarded():
        K, is_global = least_gain(A, B, C, poles, norm, robustness, starts)
        return Placement(**checked(A, B, C, poles, K, plants.discrete, norm), is_global=is_global)


def least_gain(
    A: Array,
    B: Array,
    C: Array | None,
    poles: Array,
    norm: str = "frobenius",
    robustness: float = 0.0,
    starts: int | None = None,
    seeds: Sequence[Array] = (),
) -> tuple[Array, bool]:
    """The best gain found, and whether its norm is known to be the least."""
    target = Target.of(A, B, C, poles)
    zero = np.zeros((B.shape[1], len(target.C)))
    if robustness < 1 and target.error(zero) <= _ALREADY_PLACED:
        return zero, True
    plant = movable(A, B, C, np.abs(poles).max())
    free = _free_poles(plant, poles, unit_size(A, poles))
    if not len(free):
        return zero, True
    starts = starts or default_starts(plant)
    if robustness and not is_affine(plant):
        candidates = weighted_minima(plant, free, robustness, norm, -(-starts // 4))
    else:
        candidates = local_minima(plant, free, starts, norm=norm, seeds=seeds)
    best, least = zero, np.inf
    shortlist = candidates[: _POLISHED - 2] + candidates[_POLISHED - 2 :][-2:]
    # The least gain can be too sensitive for floats where a better conditioned one is not.
    weights = _RESCUES if C is None and not is_affine(plant) else ()
    rescues = (K for w in weights for K in weighted_minima(plant, free, w, norm, 2))
    for candidate in chain(shortlist, rescues):
        K, error = polish(target, candidate)
        if error < least:
            best, least = K, error
        if least <= _ACCURATE:
            break
    if least > _ACCURATE and rank(plant.C.T) < len(free):
        raise InfeasibleError(_no_output_feedback(plant, starts))
    if least > _USELESS:
        raise SolverError(
            f"These poles are too sensitive to place in floating point: the best gain found "
            f"leaves a relative error of {least:.2g} in the characteristic polynomial. Move them "
            "less far, or use place_in_region."
        )
    return best + 0.0, is_affine(plant)


def _free_poles(plant: Movable, poles: Array, unit: float) -> Array:
    """The targets that are left when each mode that cannot move has taken its own."""
    fixed = np.concatenate([plant.uncontrollable, plant.unobservable])
    if not len(fixed):
        return poles
    taken = matched(fixed, poles)
    # A repeated mode is computed inaccurately, but its polynomial is not.
    errors = np.abs(np.poly(fixed) - np.poly(poles[taken]))[:0:-1]
    sizes = coefficient_sizes(poles[taken], unit)
    if any(error > _ACCURATE * float(size) for error, size in zip(errors, sizes)):
        worst = int(np.argmax(np.abs(fixed - poles[taken]) / np.maximum(np.abs(fixed), unit)))
        cause = "uncontrollable: no input reaches it"
        if worst >= len(plant.uncontrollable):
            cause = "unobservable: no output shows it"
        raise InfeasibleError(
            f"The mode at {numbers(fixed[worst], 9)} is {cause}, so no gain moves it, and it is "
            f"not among the targets. The poles must include {numbers(fixed, 9)}."
        )
    return paired(np.delete(poles, taken), _POLE_MISS)


def _no_output_feedback(plant: Movable, starts: int) -> str:
    entries, n = rank(plant.B) * rank(plant.C.T), len(plant.A)
    if is_affine(plant):
        verdict = "With one input or one output the equations are linear, and they have none."
    else:
        verdict = f"The search is local, so one may exist: try more than starts={starts}."
    count = f" K has only {entries} free entries for {n} poles." if entries < n else ""
    return (
        f"Output feedback found no solution: no gain u = −K y reached these poles.{count} "
        f"{verdict} Measure more outputs, or choose other poles."
    )


def _drift(target: Target, K: Array, poles: Array) -> Array:
    """How far each pole is from those that floats compute, for K and for its neighbours."""
    signs = np.random.default_rng(0).choice([-1, 1], (_NEIGHBOURS, *K.shape))
    loops = target.A - target.B @ np.array([K, *(K + signs * np.spacing(K))]) @ target.C
    return np.max([abs(z[matched(poles, z)] - poles) for z in np.linalg.eigvals(loops)], axis=0)


def _advice(B: Array, C: Array | None) -> str:
    rest = "move the poles less far, spread them out, or use place_in_region."
    if C is None and rank(B) > 1:
        return f"Raise robustness, say to 0.5, to trade gain for sturdier poles, or {rest}"
    return f"robustness needs state feedback with several inputs, so {rest}"


def checked(
    A: Array,
    B: Array,
    C: Array | None,
    poles: Array,
    K: Array,
    discrete: bool | None,
    norm: str = "frobenius",
) -> dict[str, Any]:
    """The fields of a `Placement` that are measured on K. A miss gives a warning."""
    target = Target.of(A, B, C, poles)
    reached = roots(target.reached(K))
    reached = reached[matched(poles, reached)]
    error, misses = target.error(K), np.abs(reached - poles)
    sizes = np.maximum(np.abs(poles), unit_size(A, poles))
    repeats = (np.abs(poles[:, None] - poles) <= _POLE_MISS * sizes).sum(axis=0)
    leeway = _ACCURATE ** (1 / repeats)
    if error > _ACCURATE or (misses > np.maximum(_POLE_MISS, leeway) * sizes).any():
        warnings.warn(
            f"The poles miss their targets by up to {misses.max():.2g}, and the characteristic "
            f"polynomial by a relative {error:.2g}: they are very sensitive to the gain's last "
            f"digits. {_advice(B, C)}",
            AccuracyWarning,
            stacklevel=3,
        )
    elif ((drift := _drift(target, K, reached)) > _VISIBLE ** (1 / repeats) * sizes).any():
        warnings.warn(
            f"The poles of these very numbers are right, but one rounding of K, or of A − B K, "
            f"moves them by up to {drift.max():.2g}. {_advice(B, C)}",
            AccuracyWarning,
            stacklevel=3,
        )
    return {
        "K": frozen(K),
        "norm": size_of(K, norm),
        "poles": frozen(reached),
        "targets": frozen(poles),
        "pole_error": float(misses.max()),
        "polynomial_error": error,
        "condition": condition_number(closed_loop(A, B, K, C)),
        "_A": frozen(A),
        "_discrete": discrete,
    }
