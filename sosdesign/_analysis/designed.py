"""A region of attraction as the design for a plant whose one input does nothing.

That serves what the exact squares cannot take: ranges, any smooth function, and many states.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from flint import fmpq_mpoly

from .._base.arrays import as_positive_definite, frozen
from .._base.errors import InfeasibleError, InputError, TimeLimitError
from .._conic.interior import INTERIOR
from .._design.driver import design_for
from .._geometry.frames import shape
from .._gram.semidefinite import OWN_SIDES
from .._poly import exact_polynomial, monomials
from .._proof.lyapunov import KIND_OF_DEGREE, Lyapunov
from .._synthesis.methods import CELLS
from .._synthesis.record import Search
from .._synthesis.smooth.search import suggestion
from .._synthesis.task import Task
from .frames import as_lyapunov
from .region import RegionOfAttraction, readings_of
from .system import OpenLoop

# Past this many states, cells prove more than polynomials that stand for other functions.
_FEW_STATES = 2


def needs_design(system: OpenLoop, V: Any, degree: int | None) -> bool:
    """Whether the system is beyond the squares of this package, or better served by cells."""
    own = 2 if V is None else int(readings_of(V, system.x)[0].total_degree())
    is_quadratic = max(own, degree or 2) == 2
    if system.ranges:
        return True
    if system.is_polynomial:
        dynamics = system.dynamics()
        is_large = is_quadratic and dynamics.side(2) > OWN_SIDES[1]
        return is_large and dynamics.is_linearly_stable() and _twin(system) is not None
    try:
        system.plants[0]._check_enclosable()
    except InputError:
        return True
    # No polynomial follows a kink closely.
    has_kink = any(f_i.has(sympy.Abs, sympy.Min, sympy.Max) for f_i in system.f)
    return (has_kink or len(system.x) > _FEW_STATES) and own == 2


def designed_region(
    task: Task, system: OpenLoop, V: Any, degree: int | None, progress: Any
) -> RegionOfAttraction:
    """The largest region that the search of the designs proves."""
    system, is_kept = replace(system, is_designed=True), V is not None and degree is None
    plant, given = system.plants[0], _quadratic(system, V, degree)
    if not system.dynamics().is_linearly_stable():
        raise InfeasibleError(
            "The linearisation is marginal. With ranges, or functions that are not polynomials, a "
            "proof needs it to be stable."
        )
    solver = None if task.settings.solver == INTERIOR else task.settings.solver
    task = task.but(plant=plant).with_settings(
        kind=KIND_OF_DEGREE[degree or 2], solver=solver, **{"fixed" if is_kept else "start": given}
    )
    try:
        design = design_for(task, progress)
    except TimeLimitError:
        raise
    except InfeasibleError:
        raise InfeasibleError(
            "No region was proved. "
            + ("V must fall strictly along the linearisation" if is_kept else "One V must serve")
            + (" at every value in the ranges. Narrow them" if system.ranges else ". Try another V")
            + (", or leave V out." if is_kept else ".")
        ) from None
    witness = None if design.ceiling_state is None else frozen(design.ceiling_state)
    notes = tuple(note.replace(" for a linear law", "") for note in design.notes)
    found: list[Any] = [V if is_kept else design.V_formula(system.x), design.gamma, design.ceiling]
    found += [witness, design.volume, system.f, system.x, system.discrete, system.x_min]
    found += [system.x_max, [design._certificate], notes, system.ranges, design._claim.law]
    region = RegionOfAttraction(*found)
    # The design's proof is for one reading of the floats. With no ranges, this is for all of them.
    region.verify()
    vars(region)["_fault"] = None
    return region


def sampled_shape(task: Task, system: OpenLoop) -> Search[tuple[fmpq_mpoly | None, bool]]:
    """The quadratic V with the largest set V ≤ 1 on which samples see it fall.

    It comes with whether their search settled before its last round, which a stiff one may not.
    """
    rounds, before = task.settings.rounds, task.record.solves
    own = Task(_twin(system), CELLS, clock=task.clock).with_settings(iterations=rounds)
    if own.plant is None or (found := (yield from suggestion(own))) is None:
        return None, False
    P, rows = shape(found.T), monomials(len(found.T), 2, 2)
    pairs = (np.repeat(range(len(P)), row) for row in rows)
    V = exact_polynomial(rows, [P[i, j] * (1 + (i != j)) for i, j in pairs])
    return V, task.record.solves - before < rounds


def _twin(system: OpenLoop) -> Any:
    """The system as a plant that is given by equations, unless it is past their limits."""
    try:
        return replace(system, is_designed=True).plants[0]
    except InputError:
        return None


def _quadratic(system: OpenLoop, V: Any, degree: int | None) -> Lyapunov | None:
    """A given V as the designs take it. Whatever they cannot do is refused."""
    own = None if V is None else as_lyapunov(readings_of(V, system.x)[0], floats=True)
    if max(degree or 2, own.degree if own else 2) > 2:
        try:
            system.plants[0]._check_enclosable()
        except InputError as error:
            raise InputError(f"{error} Or keep V quadratic.") from None
    if (own and not own.is_quadratic) or (degree or 2) not in KIND_OF_DEGREE:
        raise InputError(
            "With ranges, kinks, or functions and more than two states, a given V must be "
            f"quadratic, and degree at most {max(KIND_OF_DEGREE)}."
        )
    if own is not None:
        as_positive_definite(own.P, "V", len(system.x))
    return own
