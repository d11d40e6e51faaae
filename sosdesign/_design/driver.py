"""From a request to a design: rule out what cannot work, run the search, and report."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.clock import timed
from .._base.errors import AccuracyWarning, InfeasibleError, TimeLimitError, UnsupportedError
from .._base.threads import single_thread
from .._ceiling import Ceiling, box_ceiling, find_ceiling
from .._geometry.regulator import default_weights, regulator
from .._proof.certificate import Arrays
from .._proof.claim import Claim
from .._proof.loop import gain_of
from .._proof.proofs.wired import HANDLED
from .._proof.requirements import admit
from .._synthesis.candidates import best_controller
from .._synthesis.enclosure import enclosure_for, needs_extent
from .._synthesis.level import LARGEST_RADIUS
from .._synthesis.methods import CELLS, LMI, SOS, VATANI
from .._synthesis.methods.method import Method
from .._synthesis.planning.effort import choose_method
from .._synthesis.planning.failures import check_feasible, no_design, salvaged
from .._synthesis.planning.stages import search
from .._synthesis.planning.tolerance import search_tolerance
from .._synthesis.record import Clock, Display, Offer, Search, run, run_to_end
from .._synthesis.task import Task
from .design import Design
from .region import region_of
from .true_flow import on_true_flow

# A mode is nearly still if it is this many times slower than the slowest under the default LQR.
_STILL = 200.0
# Up to this many states, a linear law's tolerance is found by the SOS program, which loses less.
_FEW_STATES = 4
# A ceiling at this multiple of the level is sought a second time.
_FAR_CEILING = 1.01
_NO_BETTER = "No {} V was found that does better than this {}."
_NO_BOUND = "Its region holds the states, but no bound on the cost was proved yet."
_OFFSET = "No centred ellipsoid was found to hold the states, so the region is an offset one."


@single_thread()
def design_for(task: Task, progress: Any) -> Design:
    """The best design that the search proves, or the error that says why there is none."""
    if task.plant.wiring or task.law is not None:
        return _wired_design(task, progress)
    if _is_pushed_integrator(task):
        with suppress(InfeasibleError):
            return _wired_design(task, progress)
    method, reason = choose_method(task, task.settings.method, task.settings.kind)
    task, record, remarks = task.but(method=method), task.record, [reason] * bool(reason)
    with np.errstate(all="ignore"):
        cause, is_interrupted = run_to_end(_checked_search(task), record, task.clock, progress)
        best, is_whole = record.best or (salvaged(task) if cause else None), not cause
        if best is None and is_interrupted:
            raise KeyboardInterrupt
        if best is None or (task.objective and not best.proof.claim.cost and is_whole):
            raise no_design(task, is_whole)
        claim = best.proof.claim
        ceiling, controller = box_ceiling(claim), None
        try:
            ceiling = _ceiling(best, is_whole)
            if task.objective and claim.cost:
                # With no time left, this is the guarded LQR at once.
                clock = Clock(0.0) if is_interrupted else task.clock
                with timed("candidates"):
                    controller = best_controller(claim, task.objective.starts, clock)
        except KeyboardInterrupt:
            cause = "Interrupted"
    remarks += [f"{cause}: this is the best design proved by then."] * bool(cause)
    remarks += [_NO_BOUND] * bool(task.objective and not claim.cost)
    notes = [*remarks, *record.notes.values()]
    if claim.V.kind != task.settings.kind and np.isfinite(claim.gamma):
        own = "centred ellipsoid" if claim.V.is_quadratic else f"{claim.V.kind} one"
        notes.append(_NO_BETTER.format(task.settings.kind, own) if claim.V.q is None else _OFFSET)
    if task.settings.aim == "region":
        if np.isinf(ceiling.level) and np.isfinite(claim.gamma) and is_whole and not record.notes:
            notes.append(
                "No ceiling was found, but the whole space could not be proved. The level search "
                f"goes no further than {LARGEST_RADIUS:g} times the plant's natural radius."
            )
        if still := _still_mode(claim):
            warnings.warn(still, AccuracyWarning, stacklevel=4)
            notes.append(still)
    if fault := on_true_flow(claim, controller or claim.law):
        warnings.warn(fault, AccuracyWarning, stacklevel=4)
        notes.append(fault)
    for name, low, high in zip(task.plant.input_names, task.plant.u_min, task.plant.u_max):
        if not (low and high):
            notes.append(f"{name} has a limit of 0, so a smooth law keeps it at 0.")
    offers = record.steps if method is VATANI and record.steps else record.history
    history = tuple(region_of(offer.proof.claim.V, offer.proof.claim.gamma) for offer in offers)
    report = best.task.method.name, task.clock.seconds, tuple(notes), history
    return Design._of(
        best.proof,
        ceiling,
        *report,
        controller=controller,
        starts=task.objective and task.objective.starts,
    )


def _is_pushed_integrator(task: Task) -> bool:
    """Whether its floor is so near its edge that the two are best sought together, as there."""
    plant, settings = task.plant, task.settings
    is_free = (settings.method, settings.kind, settings.fixed, settings.start) == (
        "auto",
        "quadratic",
        None,
        None,
    )
    is_plain = (plant._input_room > 0).all() and (
        task.points is None or not task.points[:, plant._own :].any()
    )
    is_plain = is_plain and np.isinf([plant.x_min, plant.x_max])[:, plant._own :].all()
    return bool(
        is_free
        and is_plain
        and plant._transforms
        and not plant._is_bilinear
        and plant._family.is_pushed
    )


def _wired_design(task: Task, progress: Any) -> Design:
    """The same for a plant with any wiring, or for a controller that is given."""
    from .._synthesis.wired.search import search_wired

    settings, what = task.settings, " and ".join(task.plant.wiring._parts) or "constraints"
    what = f"a loop with {what}" if task.plant.wiring else "a given controller"
    for is_asked, option in (
        (settings.method not in ("auto", LMI.name), f"method={settings.method!r}"),
        (settings.kind != "quadratic", f"lyapunov={settings.kind!r}"),
        (settings.fixed or settings.start, "A given P or start"),
    ):
        if is_asked:
            raise UnsupportedError(f"{option} cannot handle {what}. Leave it out.")
    task, record = task.but(method=CELLS), task.record
    admit(task.plant._requirements, "The proof by cells", *HANDLED)
    cause, is_interrupted = run_to_end(search_wired(task), record, task.clock, progress)
    if record.best is None:
        if is_interrupted:
            raise KeyboardInterrupt
        raise record.breakdown or TimeLimitError(
            f"The time limit of {task.clock.limit:g} s ended before anything was proved. That "
            "does not show that nothing can be. Allow more time."
        )
    proof, starts = record.best.proof, task.objective and task.objective.starts
    claim, ceiling, controller = proof.claim, Ceiling(np.inf), None
    notes = [f"{cause}: this is the best design proved by then."] * bool(cause)
    notes += record.notes.values()
    if not claim.loop.is_wired:
        with np.errstate(all="ignore"):
            ceiling = box_ceiling(claim)
            if task.objective and task.law is None:
                controller = best_controller(claim, task.objective.starts, task.clock)
        if fault := on_true_flow(claim, controller or claim.law):
            warnings.warn(fault, AccuracyWarning, stacklevel=5)
            notes.append(fault)
    report = CELLS.name, task.clock.seconds, tuple(notes), ()
    return Design._of(proof, ceiling, *report, controller=controller, starts=starts)


def _checked_search(task: Task) -> Search[None]:
    check_feasible(task)
    yield from search(task)


@single_thread()
def tolerance_of(design: Design, share: float) -> Design | None:
    """The design's law and V under the largest relative error that leaves a share of its volume."""
    design._require_proof("tolerance")
    claim, plant = design._claim, design.plant
    is_large = claim.law.degree == 1 and plant.n > _FEW_STATES and claim.V.is_quadratic
    method: Method = LMI if is_large and design.method == LMI.name else SOS
    method, arrays = CELLS if design._certificate.has_cells else method, design._certificate.arrays
    enclosure = Arrays(
        {key: a for key, a in arrays.items() if key.startswith(("box", "cuts[", "atom", "extent"))}
    )
    if not (design._between or method is CELLS) and needs_extent(plant):
        enclosure = enclosure_for(plant, 2 * design._sublevel.reach)
    # The error adds to what pushes the plant, so the floor is given room.
    top = claim.loop.time.landing(claim.decay)
    floor = claim.floor and max(min(4 * claim.floor / claim.gamma, 0.9 * top), 0.03 * top)
    task = Task(plant, method, decay=claim.decay, floor=floor, law=claim.law, enclosure=enclosure)
    with np.errstate(all="ignore"):
        run(search_tolerance(task, claim, share), task.record, task.clock, Display())
        if (best := task.record.best) is None:
            return None
        return Design._of(best.proof, _ceiling(best, True), method.name, task.clock.seconds, (), ())


def _ceiling(best: Offer, thorough: bool) -> Ceiling:
    """The ceiling of a proof's V. With no time left, only one that is known, or cheap."""
    claim, task = best.proof.claim, best.task
    if np.isinf(claim.gamma):
        return Ceiling(np.inf)
    is_model = claim.V.is_quadratic and not (task.plant.uncertainty or task.method.has_cells)
    if is_model and (thorough or task.plant.n <= 2 * _FEW_STATES):
        known = task.ceiling(claim.V)
        if not thorough or known.level < _FAR_CEILING * claim.gamma:
            return known
        # A witness that the first search missed most often lies just above the proved level.
        return min(known, find_ceiling(claim, above=claim.gamma), key=lambda each: each.level)
    return find_ceiling(claim, above=claim.gamma) if thorough else box_ceiling(claim)


def _still_mode(claim: Claim) -> str:
    """A warning if the loop leaves a mode nearly still that an LQR would not."""
    plant = claim.plant

    def pace(K: Array) -> float:
        poles = np.linalg.eigvals(plant._linear.A + plant._linear.B @ K)
        return -float(poles.real.max() if plant._is_flow else np.log(max(*abs(poles), 1 / np.e)))

    if (own := pace(gain_of(claim.law))) * _STILL > plant._time.fastest:
        return ""
    found = regulator(plant, *default_weights(plant))
    if found is None or own * _STILL > (best := pace(-found[1])):
        return ""
    own, best = ((plant.dt or 1) / max(rate, 1e-300) for rate in (own, best))
    unit = f" (with dt = {plant.dt:g})" if plant.dt else " steps" * (not plant._is_flow)
    return (
        f"This law leaves a mode nearly still: its time constant is {own:.3g}{unit}, where an LQR "
        f"has {best:.3g}. Only the region was asked for. Give a decay, or use minimize_cost."
    )
