"""The search for a counterexample: samples, trajectories from the edge, and a local search."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_integer, as_number, as_positive_definite
from ..._base.errors import InputError
from ..._base.threads import single_thread
from ..._proof.lyapunov import Lyapunov, Quadratic
from ..._proof.requirements import Constraints, InputLimits, StateLimits, admit
from ..._systems.plant import Plant
from ..._systems.shapes import as_decay
from ..ellipsoid import directions, natural_radii, sample_ball, squares
from ..feedback import Feedback
from .allowed import AllowedPlants
from .conditions import Conditions
from .findings import Validation, WorstCase
from .levelset import LevelSet
from .search import Leaders, climb

# Samples are taken in batches that fit the processor's cache.
_BATCH = 2**13
_TRAJECTORIES = 64
_TRAJECTORY_STEPS = 100
# States are tried from this many times below the plant's own scale, where the loop is linear, to
# as far above it, where only the terms of highest degree count.
_SPAN = 1e6
# Radii stay in a range whose squares are floats with room to spare.
_RADII = (1e-150, 1e150)
# How many of the worst states found are judged in rational arithmetic.
_JUDGED = 16


def validate(
    design: Any,
    controller: Any = None,
    P: Any = None,
    gamma: float | None = None,
    *,
    decay: float | None = None,
    floor: float | None = None,
    samples: int = 100_000,
    seed: int = 0,
) -> Validation:
    """Search a region for a state at which a design's claim fails.

    ``validate(design)`` tests a design of this package. ``validate(plant, controller, P, gamma)``
    tests one from anywhere. The claim is that at every x ≠ 0 with V(x) ≤ γ, and for every plant
    and disturbance that is allowed, u and x are within their limits, and either
    V(x⁺) < (1 − decay)·V(x) or V(x⁺) ≤ floor. Above floor / (1 − decay), a design with a cost
    must also lower its `cost_bound` by each step's cost. In continuous time, dV/dt < −decay·V
    from the floor up.

    A sampled plant is integrated, and must keep its limits between the samples too.

    It reads neither the certificate nor the proof's enclosures of the plant. It shares with the
    proof the rational arithmetic, and a nonlinear plant's expansion into terms.

    Parameters
    ----------
    design : Design, a plant, or the result of `region_of_attraction`
    controller : callable, optional
        Takes a state, as a deviation from the operating point, and returns the inputs. It is
        faster if it also takes an array with a state in each row, which is found out by trial.
    P : array_like, n×n, optional
    gamma : float, optional
        ``inf`` claims the whole space.
    decay, floor : float, optional
        With a design, each of these five replaces the design's own.
    samples : int
        The number of random states. The trajectories and the local search come on top.
    seed : int

    Returns
    -------
    Validation
        Truthy only if nothing was found. A counterexample is confirmed in rational arithmetic,
        and names the plant and the disturbance that give it.

    Examples
    --------
    With u = −x, x⁺ = 1.5 x + u is stable, but |u| ≤ 1 holds only up to x² = 1.

    >>> from sosdesign import BilinearSystem
    >>> plant = BilinearSystem(1.5, 1, 0, u_max=1)
    >>> validate(plant, lambda x: -x, P=1, gamma=1).ok
    True
    >>> round(validate(plant, lambda x: -x, P=1, gamma=4).input.value, 6)
    2.0
    """
    samples = as_integer(samples, "samples", least=1, most=10**9)
    seed = as_integer(seed, "seed")
    given = {"controller": controller, "P": P, "gamma": gamma, "decay": decay, "floor": floor}
    if hasattr(design, "_validate"):
        if any(value is not None for value in given.values()):
            raise InputError("This result is validated as it stands: give only samples and seed.")
        return design._validate(samples=samples, seed=seed)
    return _search(_conditions(design, given), samples, seed)


def validate_open_loop(
    plant: Any, V: Lyapunov, gamma: float, shape: Any, samples: int, seed: int
) -> Validation:
    """The same search with no input. On the whole space, `shape` is a typical sublevel set."""
    allowed, region = AllowedPlants(plant, True), LevelSet(V, gamma, shape)
    conditions = Conditions(allowed, Feedback(None, plant.n, plant.m), region)
    return _search(conditions, samples, seed, (1 / _SPAN, 1.0 if region.bounded else _SPAN))


@single_thread()
@np.errstate(all="ignore")
def _search(
    conditions: Conditions, samples: int, seed: int, radii: tuple[float, float] | None = None
) -> Validation:
    """The worst case of each condition, among the points z whose length is within `radii`."""
    rng, n = np.random.default_rng(seed), conditions.plant.n
    least, most = radii or _radii(conditions)
    leaders = {name: Leaders(rng, n, least, most) for name in conditions.names}
    for z, scores in _survey(conditions, rng, samples, least, most):
        for name, values in scores.items():
            leaders[name].offer(z, values)

    def worst(name: str) -> WorstCase:
        def score(z: Array) -> Array:
            return conditions.scores(z, [name])[0][name]

        peaks = climb(score, leaders[name].points, least, most, rng)
        # Rounding may have ranked the peaks wrongly, so a spread of the lower ones is judged too.
        chosen = [*peaks[: _JUDGED // 2], *peaks[_JUDGED // 2 :: len(peaks) // (_JUDGED // 2) + 1]]
        return max((conditions.judge(name, z) for z in chosen), key=lambda c: (not c.ok, c.value))

    cases = {name: worst(name) for name in conditions.names}
    return Validation(**cases, box=_box(conditions, rng, least), samples=conditions.tried)


def _conditions(design: Any, given: dict[str, Any]) -> Conditions:
    plant = getattr(design, "plant", design)
    if not isinstance(plant, Plant):
        raise InputError(
            "validate takes a design, or a plant with a controller, P and gamma, "
            f"but got a {type(design).__name__}."
        )
    admit(plant._requirements, "validate", InputLimits, StateLimits, Constraints)
    fields = {k: getattr(design, k, None) if v is None else v for k, v in given.items()}
    V = getattr(design, "_V", None) if fields["P"] is None else None
    missing = [key for key in ("controller", "P", "gamma") if fields[key] is None]
    if missing := [key for key in missing if key != "P" or V is None]:
        raise InputError(
            f"With a plant, validate also needs {' and '.join(missing)}: "
            "validate(plant, controller, P, gamma). The whole space is gamma=inf."
        )
    gamma = as_number(fields["gamma"], "gamma", positive=True, infinite=True)
    floor = 0.0 if fields["floor"] is None else as_number(fields["floor"], "floor")
    if not 0 <= floor < gamma:
        raise InputError(f"floor must be from 0 to below gamma = {gamma:g}, but is {floor:g}.")
    V = V or Quadratic(as_positive_definite(fields["P"], "P", plant.n))
    # The cost is tied to the design's own V.
    has_cost = getattr(design, "_cost", None) is not None and given["P"] is None
    return Conditions(
        AllowedPlants(plant, V.is_ellipsoidal),
        Feedback(fields["controller"], plant.n, plant.m),
        LevelSet(V, gamma),
        as_decay(fields["decay"], plant),
        floor,
        (design.Q, design.R, design._cost_scale) if has_cost else None,
        plant._is_sampled and getattr(design, "_between", True),
    )


def _radii(conditions: Conditions) -> tuple[float, float]:
    """The range of |z| to search. It follows the plant's own scales, so units do not matter."""
    scales, region = natural_radii(conditions.plant, conditions.region.shape), conditions.region
    scales = np.append(scales, [np.sqrt(conditions.lowest)] * bool(conditions.floor))
    most = 1.0 if region.bounded else np.clip(float(scales.max()) * _SPAN, *_RADII)
    # A bilinear term with next to no linear one must not drag the search into underflow.
    least = max(min(scales.min(), most) / _SPAN, most / _SPAN**5, min(_RADII[0], most))
    return float(min(least, most)), float(most)


def _survey(
    conditions: Conditions, rng: np.random.Generator, samples: int, least: float, most: float
) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Batches of points z with their scores."""
    n, region, names = conditions.plant.n, conditions.region, conditions.names
    for done in range(0, samples, _BATCH):
        z = sample_ball(rng, min(_BATCH, samples - done), n, least, most, edge=region.bounded)
        yield z, conditions.scores(z, names)[0]

    # A disturbance does most harm on the level at which V must first fall.
    if conditions.floor and (conditions.lowest < 1 or not region.bounded):
        rays = directions(rng, min(samples, _BATCH), n)
        z = region.points(region.shape.rim(rays, conditions.lowest * (1 + 1e-9)) @ region.shape.T.T)
        yield z, conditions.scores(z, names)[0]

    if conditions.allowed.flow:
        return

    # Near the origin the loop is linear, and its worst direction is a singular vector.
    jacobian = region.shape.W @ conditions.scores(least * np.eye(n), names)[1].T / least
    if np.isfinite(jacobian).all():
        z = np.outer([least, -least, most, -most], np.linalg.svd(jacobian)[2][0])
        yield z, conditions.scores(z, names)[0]

    # A trajectory drifts to where V falls most slowly. The step that leaves the region, if there
    # is one, raises V, and so is among the scores.
    z = sample_ball(rng, _TRAJECTORIES, n, least, most, edge=False)
    z = most * directions(rng, _TRAJECTORIES, n) if region.bounded else z
    for _ in range(_TRAJECTORY_STEPS):
        scores, ahead = conditions.scores(z, names)
        yield z, scores
        z = region.points(ahead)
        z = z[(squares(z) >= least**2) & (squares(z) <= most**2)]
        if not len(z):
            break


def _box(conditions: Conditions, rng: np.random.Generator, least: float) -> WorstCase | None:
    """The state of the region that comes nearest to a limit, or goes furthest past it."""
    plant, region = conditions.plant, conditions.region
    if np.isinf([plant.x_min, plant.x_max]).all():
        return None

    def share(x: Array) -> Array:
        return np.nan_to_num(conditions.box_shares(x).max(axis=-1))

    x = region.shape.extremes @ region.shape.T.T
    if region.bounded and not region.V.is_ellipsoidal:
        z = np.vstack([region.points(x), directions(rng, _TRAJECTORIES, plant.n)])
        x = region.states(climb(lambda z: share(region.states(z)), z, least, 1.0, rng))
    furthest = x[share(x).argmax()]
    cases = [conditions.judge_box(furthest if region.bounded else 2 * furthest / share(furthest))]
    if conditions.between and region.bounded:
        z = np.vstack([region.points(x), directions(rng, _TRAJECTORIES // 4, plant.n)])
        z = climb(lambda z: share(conditions.furthest(region.states(z))), z, least, 1.0, rng)
        cases.append(conditions.judge_path(region.states(z[:1])[0]))
    return max(cases, key=lambda case: (not case.ok, case.value))
