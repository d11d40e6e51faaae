"""Entry points: `synthesize`, `maximize_decay` and `minimize_cost`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import as_choice, as_integer, as_positive_definite, frozen
from .._base.errors import InputError
from .._conic import choose_solver
from .._geometry.regulator import default_weights
from .._proof.certificate import MAX_DEGREE
from .._proof.limits import check_plant
from .._proof.lyapunov import Quadratic
from .._synthesis.methods import METHODS, VATANI
from .._synthesis.record import as_clock
from .._synthesis.settings import Settings
from .._synthesis.task import Objective, Task
from .._systems.plant import as_plant, as_states
from .._systems.shapes import as_decay, as_lyapunov_kind
from .comparison import as_weights
from .design import Design
from .driver import design_for
from .given import read_controller

Progress = bool | Callable[[str, float, float], Any] | None


def synthesize(
    plant: Any,
    *,
    P: Any = None,
    start: Any = None,
    degree: int = 2,
    decay: float = 0.0,
    contains: Any = None,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Progress = None,
    iterations: int | None = None,
    nested: bool = False,
    lyapunov: str | int = "quadratic",
    controller: Any = None,
) -> Design:
    """Design a rational state feedback, with the largest region that can be proved for it.

    At every x ≠ 0 with V(x) ≤ γ, the inputs and states are within their limits and
    V(x⁺) < (1 − decay)·V(x), on every plant that its uncertainty allows. Under a lasting
    disturbance, V instead ends below the design's `floor`. That is checked in exact arithmetic
    before the design is returned. For a plant in continuous time, dV/dt < −decay·V.

    Parameters
    ----------
    plant : BilinearSystem or NonlinearSystem
    P : array_like, n×n, optional
        A shape to keep, for V = x'Px. Without it, the shape is searched for the largest volume.
    start : array_like, n×n, optional
        A shape that only seeds the search. The result is never smaller than its region.
    degree : int
        The even degree of the numerators and of the denominator. The LMI's law is linear.
    decay : float
        The share of V that each step must remove, from 0 to below 1. In continuous time it is a
        rate, with no upper bound.
    contains : array_like, optional
        States that the region must hold, one in each row. If no centred ellipsoid is found to hold
        them, the search goes on to an offset one.
    method : {"auto", "sos", "matrix", "vatani", "lmi"}
        "sos" is the scalarized Schur complement, "matrix" the unscalarized one, "vatani" the
        published Algorithm 1, and "lmi" a linear law for large plants. "auto" picks "sos" or
        "lmi" by size and `time_limit`, and lets the LMI lead the SOS program.
    solver : str, optional
        Any SDP solver that cvxpy has. By default Clarabel or SCS, by size.
    time_limit : float, optional
        Seconds after which the best proved design so far is returned, as it is on Ctrl-C. A
        search with nothing to return goes on for one second more, and then says so.
    progress : bool or callable, optional
        By default a line on standard error, if that is a terminal. True prints each improvement
        there in any case. A function is called with the stage, the volume and the seconds.
    iterations : int, optional
        The most alternations of "vatani" (15), or else the most steps on the shape.
    nested : bool
        For "vatani": make each region contain the last.
    lyapunov : {"quadratic", "offset", "quartic", "sextic", "octic"} or int
        V = x'Px; V = x'Px / (1 + q'x), whose regions are ellipsoids with other centres; or a
        polynomial of degree 4, 6 or 8, which may be given as that number. The others start from
        the best ellipsoid, and hold it shrunk to a quarter of its radii. They never give less than
        it, or than a lower degree.
    controller : array_like, PID or python-control system, optional
        A controller of yours to prove, in place of one to design. It acts on the error: a gain K
        is u = −K·y, where y is the readings and then any sums, in deviations. A continuous one is
        sampled by Tustin's rule.

    Returns
    -------
    Design

    Raises
    ------
    InputError
        An argument is malformed, or the program cannot fit in memory.
    InfeasibleError
        No design exists, or none could be proved.
    SolverError
        The solver is missing, or broke down before anything was proved.

    Examples
    --------
    With x⁺ = 2x + u and |u| ≤ 1, no input helps from |x| ≥ 1.

    >>> from sosdesign import BilinearSystem
    >>> design = synthesize(BilinearSystem(2, 1, 0, u_max=1), P=1)
    >>> round(design.gamma, 4), round(design.ceiling, 4)
    (0.9995, 1.0)
    """
    task = _read(
        "region",
        plant,
        contains,
        P,
        start,
        degree,
        method,
        solver,
        time_limit,
        progress,
        lyapunov,
        controller,
    )
    if iterations is not None:
        iterations = as_integer(iterations, "iterations")
    if nested and task.settings.method != VATANI.name:
        raise InputError("nested is an option of method='vatani'.")
    task = task.with_settings(iterations=iterations, nested=nested)
    return design_for(task.but(decay=as_decay(decay, plant)), progress)


def maximize_decay(
    plant: Any,
    contains: Any = None,
    *,
    P: Any = None,
    start: Any = None,
    degree: int = 2,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Progress = None,
    lyapunov: str | int = "quadratic",
    controller: Any = None,
) -> Design:
    """Design for the fastest decay rate that can be proved on a region that holds given states.

    Parameters
    ----------
    plant : BilinearSystem or NonlinearSystem
    contains : array_like
        The states that the region must hold, one in each row.
    P, start, degree, method, solver, time_limit, progress, lyapunov, controller
        As for `synthesize`, but with no method "vatani".

    Returns
    -------
    Design
        Its `decay` is the rate that was proved.

    Examples
    --------
    From x = 1/2 the best next state is 1/4, so V can fall to a quarter.

    >>> from sosdesign import BilinearSystem
    >>> design = maximize_decay(BilinearSystem(1.5, 1, 0, u_max=0.5), contains=[0.5])
    >>> round(design.decay, 2)
    0.75
    """
    task = _read(
        "decay",
        plant,
        contains,
        P,
        start,
        degree,
        method,
        solver,
        time_limit,
        progress,
        lyapunov,
        controller,
    )
    return design_for(task, progress)


def minimize_cost(
    plant: Any,
    contains: Any = None,
    Q: Any = None,
    R: Any = None,
    *,
    P: Any = None,
    start: Any = None,
    degree: int = 2,
    decay: float = 0.0,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Progress = None,
    lyapunov: str | int = "quadratic",
    controller: Any = None,
) -> Design:
    """Design for the least Σ x'Qx + u'Ru from given states, with a proved bound on that sum.

    V is chosen to make the bound low, on a region that holds the states. The controller is then
    whichever runs cheapest from them: the proved rational law, or under the design's guard, the
    LQR or one step of lookahead on its cost. In continuous time the cost is an integral, and the
    controller is the proved law.

    Parameters
    ----------
    plant : BilinearSystem or NonlinearSystem
    contains : array_like
        The states that the region must hold, one in each row. Integrators may be left out. With
        set points or constant parameters it is optional, since they say what the region must hold.
    Q, R : array_like, optional
        Positive semidefinite weights. A list is a diagonal. By default each state and each input
        costs 1 at its range, so that units do not matter.
    P, start, degree, decay, method, solver, time_limit, progress, lyapunov, controller
        As for `synthesize`, with the methods "auto", "sos" and "lmi".

    Returns
    -------
    Design
        Its `cost_bound` gives the bound at any state of the region.

    Examples
    --------
    Within its limit, the best law for x⁺ = 2x + u is the LQR, which costs (2 + √5)·x².

    >>> from sosdesign import BilinearSystem
    >>> design = minimize_cost(BilinearSystem(2, 1, 0, u_max=1), contains=[0.1], Q=1, R=1)
    >>> round(design.compare([0.1]).design / 0.1**2, 2)
    4.24
    """
    task = _read(
        "cost",
        plant,
        contains,
        P,
        start,
        degree,
        method,
        solver,
        time_limit,
        progress,
        lyapunov,
        controller,
    )
    plant = task.plant
    Q, R = as_weights(plant, Q, R, default_weights(plant))
    if not (Q.any() or R.any()):
        raise InputError("Q and R are both zero, so there is no cost to minimise.")
    starts = np.zeros((1, plant.n)) if task.points is None else task.points
    objective = Objective(frozen(Q), frozen(R), starts)
    task = task.but(decay=as_decay(decay, plant), objective=objective)
    return design_for(task, progress)


def _read(
    aim: str,
    plant: Any,
    contains: Any,
    P: Any,
    start: Any,
    degree: Any,
    method: Any,
    solver: Any,
    time_limit: Any,
    progress: Any,
    lyapunov: Any,
    controller: Any,
) -> Task:
    """Check the arguments that all aims share."""
    check_plant(as_plant(plant))
    plant._check_rest()
    plant, law = read_controller(plant, controller)
    kind = as_lyapunov_kind(lyapunov)
    if P is not None and start is not None:
        raise InputError("Give P to keep a shape, or start to seed the search, but not both.")
    if P is not None and kind != "quadratic":
        raise InputError(f"P keeps V = x'Px, so V cannot be {kind}. Give it as start.")
    degree = as_integer(degree, "degree", least=2, most=MAX_DEGREE)
    if degree % 2:
        raise InputError(f"degree must be even, but is {degree}.")
    clock = as_clock(time_limit, progress)
    points = None
    if contains is not None:
        points = as_states(contains, "contains", plant)
        points = points[points.any(axis=1)] if points.any() else None
    if points is None and aim != "region" and not plant.wiring._moves:
        raise InputError("contains must hold at least one state other than the origin.")
    fixed, seed = (
        None if value is None else Quadratic(as_positive_definite(value, name, plant.n))
        for value, name in ((P, "P"), (start, "start"))
    )
    method = as_choice(method, "method", ("auto", *METHODS))
    if method == VATANI.name and aim != "region":
        raise InputError("method='vatani' searches for a region, not for a decay rate or a cost.")
    solver = None if solver is None else choose_solver([], solver)
    settings = Settings(aim, fixed, seed, kind, method, degree, solver)
    return Task(plant, None, settings, points=points, law=law, clock=clock)
