"""Which method a call gets, and how many steps, by the plant's size and the time allowed."""

import numpy as np

from ..._base.errors import InputError
from ..._conic import check_memory
from ..._poly import count_monomials, monomials
from ..._proof.limits import MAX_GRAM_ENTRIES, MAX_GRAM_SIDE, MAX_MONOMIALS, MAX_SOS_STATES
from ..._proof.lyapunov import Lyapunov, lyapunov_of
from ..methods import CELLS, LMI, METHODS, SOS, Method
from ..shape.kinds import degree_of_kind
from ..shape.search import Effort
from ..task import Task

# A rough price of one SOS trial for each entry of its Gram matrices, and the seconds that a call
# with no time limit plans for. The plan rests on these and not on the clock, so that the same
# call gives the same answer.
_SECONDS_PER_ENTRY = 2.25e-4
_DEFAULT_SECONDS = 60.0
_TRIALS_FOR_A_LEVEL, _TRIALS_FOR_A_CLIMB = 4, 25
_SMALL_SIDE = 40
# Past this many states cells do better. A polynomial plant, or a given P, may have one more.
_MOST_STATES_FOR_SQUARES = 2
_SECONDS_AFTER_LEAD, _FEWEST_STEPS = 6.0, 8
_MOST_WORK = 4.0
# The bounds on this many errors, over the number of states, take as long as the rest of a program.
_ERRORS_PER_PIECE = 10
# A floor is sought apart, and may need several tries at the region.
_MORE_TRIALS_FOR_A_FLOOR = 5


def choose_method(task: Task, name: str, kind: str) -> tuple[Method, str]:
    """The method named, or for "auto" the SOS program if it fits, with the reason if not."""
    plant, needs_sos = task.plant, kind != "quadratic"
    if name in METHODS and not METHODS[name].is_general:
        plant._need_period(f"method={name!r}")
    if not (plant._is_bilinear or needs_sos) and (
        name == LMI.name or (name == "auto" and not _suits_squares(task))
    ):
        CELLS.admit(task)
        return CELLS, ""
    if name != "auto" or needs_sos or not plant._is_bilinear:
        method, what = (
            METHODS.get(name, SOS),
            "this kind of V" if needs_sos else "a plant that is not bilinear",
        )
        if (needs_sos or not plant._is_bilinear) and method is not SOS:
            raise InputError(f"method={name!r} does not take {what}. Use method='sos'.")
        try:
            plant._check_enclosable()
        except InputError as error:
            asked = f"lyapunov={kind!r}" if needs_sos else f"method={name!r}"
            raise InputError(f"{error} Or leave out {asked}, so that cells prove it.") from None
        if not (method.is_general or task.is_plain):
            raise InputError(
                f"method={name!r} takes no uncertainty and no cost. Use 'sos' or 'lmi'."
            )
        check_size(task.but(method=method), kind)
        return method, ""
    sos = task.but(method=SOS)
    try:
        check_size(sos, kind)
        reason = "" if _trials_allowed(sos) >= _TRIALS_FOR_A_LEVEL else "would take too long"
    except InputError:
        reason = "is too large"
    if not reason:
        return SOS, ""
    check_size(task.but(method=LMI), kind)
    side = _side(sos)
    return (
        LMI,
        f"Picked the LMI, because the SOS program, with a {side}×{side} Gram matrix, {reason}.",
    )


def _suits_squares(task: Task) -> bool:
    """Whether the SOS program is the tighter proof for a plant that is not bilinear."""
    try:
        task.plant._check_enclosable()
        check_size(task.but(method=SOS), "quadratic")
    except InputError:
        return False
    is_cheap = task.plant._is_polynomial or task.settings.fixed is not None
    return task.plant.n <= _MOST_STATES_FOR_SQUARES + is_cheap


def effort_for(task: Task, iterations: int | None = None, kind: str = "quadratic") -> Effort:
    """What can be spent on the shape, so that up to 20 states it takes about a minute at most."""
    side, n, pieces = _side(task, kind), task.plant.n, _pieces(task)
    if task.method.is_linear:
        steps = 60 if n <= 12 else 0 if task.is_first_order() else 11
        effort = Effort(1, int(steps / pieces**0.5), polish=n <= 12)
    elif not task.is_first_order(_example(n, kind)):
        work = _work(task, kind)
        effort = Effort(3, 180, spare=60) if work < 0.15 else Effort(2, 90)
        effort = Effort(5, 240, spare=300) if work < 0.03 else effort
        effort = effort if work < 0.35 else Effort(1, int(np.clip(33 / work, 8, 60)))
    elif side <= _SMALL_SIDE or kind != "quadratic":
        effort = Effort(1, 40 if side <= 100 else 12, polish=False)
    else:
        effort = Effort(1, 15 if _trials_allowed(task) >= _TRIALS_FOR_A_CLIMB else 0, polish=False)
    return effort if iterations is None else effort._replace(steps=iterations, spare=0)


def steps_after_lead(task: Task) -> int:
    """The SOS steps that a result of the LMI is worth, which is none if only a few would fit."""
    steps = 0 if _side(task) > _SMALL_SIDE else int(_SECONDS_AFTER_LEAD / _work(task))
    return steps if steps >= _FEWEST_STEPS else 0


def has_fuller_law(task: Task, V: Lyapunov) -> bool:
    """Whether a reduced degree has left out a law of higher degree whose trials are affordable."""
    full, kind = task.but(reduced_degree=False), V.kind
    return _side(task, kind) < _side(full, kind) and _work(full, kind) < _MOST_WORK


def check_size(task: Task, kind: str) -> None:
    """Refuse a program that cannot fit, or cannot pose a requirement, before it is built."""
    task.method.admit(task)
    n, V = task.plant.n, _example(task.plant.n, kind)
    sides, solver = task.method.sides(task, V), task.method.solver(task, V)
    if task.method.is_linear:
        check_memory(sides, solver, "Use fewer states or inputs.")
        return
    advice = f"Use {'a lower degree, or ' if task.settings.degree > 2 else ''}method='lmi'."
    if kind != "quadratic" or not task.plant._is_bilinear:
        advice = "Use fewer states, a lower degree, or a quadratic V."
    check_memory(sides, solver, advice)
    entries = max(sides) ** 2 * _pieces(task, with_errors=False)
    too_many = count_monomials(n, 0, task.settings.degree) > MAX_MONOMIALS or n > MAX_SOS_STATES
    if max(sides) > MAX_GRAM_SIDE or too_many or entries > MAX_GRAM_ENTRIES:
        raise InputError(
            f"The program is too large: with {n} states and degree {task.settings.degree}, its "
            f"Gram matrix is {max(sides)}×{max(sides)}, past the limit on memory and time of "
            f"{MAX_GRAM_SIDE} rows, or {MAX_GRAM_ENTRIES:,} entries in all. {advice}"
        )


def _example(n: int, kind: str) -> Lyapunov:
    """A V that has the degrees of a kind."""
    if (degree := degree_of_kind(kind)) > 2:
        return lyapunov_of(np.eye(n), None, degree * monomials(n, 1, 1), np.ones(n))
    return lyapunov_of(np.eye(n), np.zeros(n) if kind == "offset" else None)


def _side(task: Task, kind: str = "quadratic") -> int:
    return int(max(task.method.sides(task, _example(task.plant.n, kind))))


def _work(task: Task, kind: str = "quadratic") -> float:
    """About the seconds of one SOS step with Clarabel."""
    side = _side(task, kind)
    return float(
        0.01 * _pieces(task) * ((side / 8) ** 2.3 + (side > _SMALL_SIDE) * (side / 22) ** 6)
    )


def _pieces(task: Task, with_errors: bool = True) -> int:
    """About how many times the largest cone is repeated."""
    cells = np.prod(
        [len(cuts) + 1 for key, cuts in task.enclosure.items() if key.startswith("cuts")]
    )
    errors = task.error_count if with_errors and not task.method.is_linear else 0
    return int(task.copies * cells * (1 + errors * task.plant.n / _ERRORS_PER_PIECE))


def _trials_allowed(task: Task) -> float:
    seconds = task.clock.limit if np.isfinite(task.clock.limit) else _DEFAULT_SECONDS
    seconds /= _MORE_TRIALS_FOR_A_FLOOR if task.plant._family.is_pushed else 1
    return seconds / (_SECONDS_PER_ENTRY * _side(task) ** 2 * _pieces(task))
