"""`region_of_attraction`."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.arrays import as_integer
from .._base.errors import InfeasibleError, InputError, SolverError, TimeLimitError
from .._base.threads import single_thread
from .._conic import check_memory, choose_solver
from .._conic.interior import INTERIOR
from .._poly import to_floats, to_sympy
from .._poly.parser import as_expression
from .._poly.symbolic import exact_to_sympy
from .._synthesis.record import Record, Search, Solve, Stage, as_clock, run_to_end
from .._synthesis.settings import Settings
from .._synthesis.task import Task
from ..sos._breakdowns import Breakdowns
from ..sos._statement import as_matrix, as_symbols
from .alternation import global_candidate, improve, starts, tidy
from .designed import designed_region, needs_design, sampled_shape
from .dynamics import Dynamics, read
from .frames import sublevel_of
from .region import RegionOfAttraction, prove_region
from .system import OpenLoop, exact_level, rounded

_ROUNDS = 30
# Past this side of its Gram matrix, samples find an ellipsoid sooner than the alternation does.
_SLOW_SIDE = 45
# How many of the best V are put to the exact proof, if the first ones fall short.
_FINALISTS = 3
# While V is sought, functions are fitted out to this multiple of the best region so far. They
# are fitted afresh, up to so many times, while the volume grows by this factor.
_FITTED, _FITS, _WORTH_A_FIT = 1.5, 5, 1.1


def region_of_attraction(
    f: Any,
    x: Any,
    V: Any = None,
    discrete: bool = False,
    *,
    degree: int | None = None,
    iterations: int = _ROUNDS,
    solver: str | None = None,
    x_max: Any = None,
    x_min: Any = None,
    time_limit: float | None = None,
    progress: Any = None,
    ranges: Any = None,
) -> RegionOfAttraction:
    """A proved region V(x) ≤ γ from which a system tends to the origin.

    Parameters
    ----------
    f : sequence of n sympy expressions
        The system ẋ = f(x), with f(0) = 0. It may hold any function that `from_equations` takes.
        The proof is about the true functions.
    x : sequence of n sympy symbols
    V : sympy polynomial, optional
        A positive definite function, which is kept, and whose largest level is sought. By default
        V starts from the linearisation and is improved by alternation, which is a local search.
    discrete : bool
        Whether the system is x⁺ = f(x).
    degree : int, optional
        The even degree of the V that is searched for, 2 by default. With a V as well, the search
        starts from that V.
    iterations : int
        The most rounds of alternation at each degree.
    solver : str, optional
        The name of one of cvxpy's solvers.
    x_max, x_min : float, list or dict, optional
        A state box that must hold the region. None is no limit, and a lower limit that is left out
        altogether is minus the upper.
    time_limit, progress : optional
        As for `synthesize`. Ctrl-C, too, returns the best region proved so far.
    ranges : dict, optional
        The least and the most of each other symbol in f. The region holds for every value between,
        even one that changes with time.

    Returns
    -------
    RegionOfAttraction
        Without `ranges`, its proof holds for floats both as typed and as stored in binary.

    Raises
    ------
    InputError
        If the origin is no equilibrium, V is not positive definite, a function is not allowed, or
        the degree is too high for the system.
    InfeasibleError
        If the origin is unstable, or no level is proved.

    Notes
    -----
    The first level tried is 0.01% below the ceiling. If that fails for a polynomial system, the
    multiplier's degree rises by up to 4. Then the level is lowered until it is proved.

    An irrational number is rounded to a float, with an `AccuracyWarning`. The same warning comes if
    terms such as sin(0.4) − sin(x + 0.4) cancel at the origin only to rounding, or a polynomial in
    floats has a constant below 1e-12 of its other terms. The rest is then taken off, and the
    result's ``f`` holds the system that was proved.

    Past degree 2, a function with no box, or with a pole in it, is an `InputError`. A V that rises
    near the origin, or is constant along a line, is an `InfeasibleError`. So is a marginal
    linearisation for which no V is found: pass one then.

    Examples
    --------
    >>> from sympy.abc import x
    >>> region = region_of_attraction([-x + x**3], [x], V=x**2)
    >>> region.gamma, region.ceiling
    (0.9999, 1.0)
    """
    x, f = as_symbols(x, "x"), list(as_matrix(f, "f"))
    if len(f) != len(x) or not x:
        raise InputError(f"f has {len(f)} entries and x has {len(x)}: each state needs one.")
    if not isinstance(discrete, bool | np.bool_ | int):
        raise InputError(f"discrete must be True or False, but is {repr(discrete)[:40]}.")
    if degree is not None and (degree := as_integer(degree, "degree", least=2, most=100)) % 2:
        raise InputError(f"degree must be even, but is {degree}.")
    iterations = as_integer(iterations, "iterations")
    solver, clock = (
        choose_solver([], solver) if solver else INTERIOR,
        as_clock(time_limit, progress),
    )
    system = OpenLoop.of(f, x, bool(discrete), ranges, x_min, x_max)
    if V is not None:
        V = V[0, 0] if getattr(V, "shape", None) == (1, 1) else V
        V = rounded(as_expression(V, "V"), x, "V")
    record, settings = Record(), Settings(solver=solver, iterations=iterations)
    task = Task(None, None, settings, record=record, clock=clock)
    if needs_design(system, V, degree):
        # The designs choose their own effort, by the size of the system.
        task = task.with_settings(iterations=None if iterations == _ROUNDS else iterations)
        return designed_region(task, system, V, degree, progress)
    if system.discrete and not system.is_polynomial and (degree or 2) > 2:
        raise InputError(
            "In discrete time, with functions that are not polynomials, only a quadratic V is "
            "searched for. Leave degree out. A convex V of higher degree may be given as V."
        )
    with single_thread():
        cause, is_interrupted = run_to_end(
            _search(task, system, V, degree), record, clock, progress
        )
    if record.best is None:
        if is_interrupted:
            raise KeyboardInterrupt
        if record.breakdown and clock.left(record) > 0:
            raise record.breakdown
        raise TimeLimitError(
            f"The time limit of {clock.limit:g} s ended before any level was proved. That does not "
            "show that none can be. Allow more time."
        )
    if cause:
        vars(record.best.result)["notes"] = (f"{cause}: this is the best region proved by then.",)
    return record.best.result


def _search(task: Task, system: OpenLoop, V: Any, degree: int | None) -> Search[None]:
    """A first region, and then larger ones of each degree in turn."""
    x = system.x
    dynamics = system.dynamics()
    if not (is_stable := dynamics.is_linearly_stable()) and not system.is_polynomial:
        raise InfeasibleError(
            "The linearisation is marginal. With functions that are not polynomials, a proof "
            "needs it to be stable."
        )

    is_settled = False
    if V is not None:
        (exact,) = read([V], x)[0]
        _check_size(dynamics, max(int(exact.total_degree()), degree or 2))
        if degree is not None and degree < exact.total_degree():
            raise InputError(f"degree is {degree}, but V has degree {exact.total_degree()}.")
        yield Stage("level")
        yield from prove_region(system, V, task.settings.solver)
    else:
        _check_size(dynamics, degree := degree or 2)
        is_settled = yield from _first(task, system, is_stable, degree)
    if degree is None or not task.settings.iterations:
        return
    first = max(int(read([_best(task).V], x)[0][0].total_degree()), 4 * is_settled)
    for stage in range(first, degree + 1, 2):
        for _ in range(1 if system.is_polynomial else _FITS):
            if (last := _best(task)).gamma == np.inf:
                return
            yield Stage(f"degree {stage}")
            yield from _climb(task, system, stage)
            if _best(task).volume < _WORTH_A_FIT * last.volume:
                break


def _best(task: Task) -> RegionOfAttraction:
    assert task.record.best is not None
    return task.record.best.result


def _check_size(dynamics: Dynamics, degree: int) -> None:
    """Refuse at once a program that cannot fit, before V(f(x)) is so much as expanded."""
    check_memory([dynamics.side(degree)], "SCS", "Lower the degree of V, or the number of states.")


def _first(task: Task, system: OpenLoop, is_stable: bool, degree: int) -> Search[bool]:
    """The regions of the first guesses. True says that samples have settled the best ellipsoid."""
    yield Stage("starts")
    dynamics, solver, breakdowns = system.dynamics(), task.settings.solver, Breakdowns()
    is_settled = False
    if is_stable and dynamics.side(2) > _SLOW_SIDE and task.settings.iterations:
        with breakdowns.tolerated(), suppress(InfeasibleError, InputError):
            V, is_settled = yield from sampled_shape(task, system)
            if V is not None:
                yield from prove_region(system, _as_floats(tidy(V), system.x), solver)
    is_settled &= task.record.best is not None
    for V in () if is_settled else starts(dynamics, is_stable):
        with breakdowns.tolerated(), suppress(InfeasibleError, InputError):
            yield from prove_region(system, _as_floats(V, system.x), solver)
    for stage in range(2, degree + 1, 2):
        if dynamics.walls or (task.record.best and _best(task).gamma == np.inf):
            break
        with breakdowns.tolerated(), suppress(InfeasibleError, InputError):
            if (V := global_candidate(dynamics, stage, solver)) is not None:
                yield from prove_region(system, exact_to_sympy(V, system.x), solver)
        yield Solve()
    if task.record.best is None:
        breakdowns.reraise()
        cause = "is marginal, so the origin may be unstable" if not is_stable else "is too stiff"
        raise InfeasibleError(
            f"No Lyapunov function was found: the linearisation {cause}. Pass a V, or raise degree."
        )
    return is_settled


def _climb(task: Task, system: OpenLoop, degree: int) -> Search[None]:
    """Improve the best V at this degree, and prove the ends that promise more than it has."""
    best = _best(task)
    V = read([best.V], best.x)[0][0] / exact_level(best.gamma)
    reach = None if system.is_polynomial else _FITTED * sublevel_of(V, fmpq(1)).reach
    _check_size(dynamics := system.dynamics(reach), degree)
    found = sorted((yield from improve(task, dynamics, V, degree)), key=lambda each: -each[0])
    for size, V in found[:_FINALISTS]:
        best = _best(task)
        if size > best.volume * 1.01 or (size > best.volume and V is found[0][1]):
            with suppress(InfeasibleError, InputError, SolverError):
                # V ≤ 1 has this size, and a volume grows at least as fast as this with the level.
                least = (best.volume / size) ** (degree / dynamics.n)
                yield from prove_region(system, _as_floats(V, best.x), task.settings.solver, least)


def _as_floats(V: fmpq_mpoly, x: Sequence[Any]) -> Any:
    return to_sympy(to_floats(V), x)
