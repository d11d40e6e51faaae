"""An attack on a design: samples, trajectories from the edge, and a local search."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.arrays import Array, as_integer, as_number
from .._base.errors import InputError
from .._systems.bilinear import BilinearSystem
from .._systems.shapes import as_decay
from .claim import Claim
from .ellipsoid import Ellipsoid, directions, natural_radii, sample_ball, squares
from .feedback import Feedback
from .findings import Validation, WorstCase
from .search import Leaders, climb

# Samples are taken in batches that fit the processor's cache.
_BATCH = 2**14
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
    samples: int = 100_000,
    seed: int = 0,
) -> Validation:
    """Search a region for a state at which a design's claim fails.

    ``validate(design)`` tests a design of this package. ``validate(plant, controller, P, gamma)``
    tests one from anywhere. The claim is that at every x ≠ 0 with x'Px ≤ γ, u and x are within
    their limits and V(x⁺) < (1 − decay)·V(x). The search shares no code with the certificate.

    Parameters
    ----------
    design : Design, BilinearSystem, or the result of `region_of_attraction`
    controller : callable, optional
        Takes a state, as a deviation from the operating point, and returns the inputs. It is
        faster if it also takes an array with a state in each row, which is found out by trial.
    P : array_like, n×n, optional
    gamma : float, optional
        ``inf`` claims the whole space.
    decay : float, optional
        With a design, each of these four replaces the design's own.
    samples : int
        The number of random states. The trajectories and the local search come on top.
    seed : int

    Returns
    -------
    Validation
        Truthy only if nothing was found. A counterexample is confirmed in rational arithmetic.

    Examples
    --------
    With u = −x, x⁺ = 1.5 x + u is stable, but |u| ≤ 1 holds only up to x² = 1.

    >>> plant = BilinearSystem(1.5, 1, 0, u_max=1)
    >>> validate(plant, lambda x: -x, P=1, gamma=1).ok
    True
    >>> round(validate(plant, lambda x: -x, P=1, gamma=4).input.value, 6)
    2.0
    """
    samples = as_integer(samples, "samples", least=1, most=10**9)
    seed = as_integer(seed, "seed")
    given = {"controller": controller, "P": P, "gamma": gamma, "decay": decay}
    if hasattr(design, "_validate"):
        if any(value is not None for value in given.values()):
            raise InputError("This result is validated as it stands: give only samples and seed.")
        return design._validate(samples=samples, seed=seed)
    claim = _claim(design, given)
    rng, n = np.random.default_rng(seed), claim.plant.n
    least, most = _radii(claim)
    leaders = [Leaders(rng, n, least, most) for _ in range(2)]
    for y, scores in _survey(claim, rng, samples, least, most):
        for board, values in zip(leaders, scores):
            board.offer(y, values)

    def worst(which: int) -> WorstCase:
        starts = leaders[which].points
        peaks = climb(lambda y: claim.evaluate(y)[which], starts, least, most, rng)
        judge = (claim.decrease_at, claim.input_at)[which]
        # Rounding may have ranked the peaks wrongly, so a spread of the lower ones is judged too.
        chosen = [*peaks[: _JUDGED // 2], *peaks[_JUDGED // 2 :: len(peaks) // (_JUDGED // 2) + 1]]
        return max((judge(claim.ball.T @ y) for y in chosen), key=lambda c: (not c.ok, c.value))

    return Validation(worst(0), worst(1), claim.box(), claim.tried)


def _claim(design: Any, given: dict[str, Any]) -> Claim:
    plant = getattr(design, "plant", design)
    if not isinstance(plant, BilinearSystem):
        raise InputError(
            "validate takes a design, or a plant with a controller, P and gamma, "
            f"but got a {type(design).__name__}."
        )
    fields = {k: getattr(design, k, None) if v is None else v for k, v in given.items()}
    missing = [key for key in ("controller", "P", "gamma") if fields[key] is None]
    if missing:
        raise InputError(
            f"With a plant, validate also needs {' and '.join(missing)}: "
            "validate(plant, controller, P, gamma). The whole space is gamma=inf."
        )
    gamma = as_number(fields["gamma"], "gamma", positive=True, infinite=True)
    decay = as_decay(fields["decay"])
    feedback = Feedback(fields["controller"], plant.n, plant.m)
    return Claim(plant, feedback, Ellipsoid(fields["P"], plant.n), gamma, decay)


def _radii(claim: Claim) -> tuple[float, float]:
    """The range of √V to search. It follows the plant's own scales, so units do not matter."""
    scales, edge = natural_radii(claim.plant, claim.ball), np.sqrt(claim.gamma)
    most = edge if np.isfinite(edge) else np.clip(float(scales.max()) * _SPAN, *_RADII)
    # A bilinear term with next to no linear one must not drag the search into underflow.
    least = max(min(scales.min(), most) / _SPAN, most / _SPAN**5, min(_RADII[0], most))
    return float(min(least, most)), float(most)


def _survey(
    claim: Claim, rng: np.random.Generator, samples: int, least: float, most: float
) -> Iterator[tuple[Array, list[Array]]]:
    """Batches of points y with their scores."""
    n, bounded = claim.plant.n, bool(np.isfinite(claim.gamma))
    for done in range(0, samples, _BATCH):
        y = sample_ball(rng, min(_BATCH, samples - done), n, least, most, edge=bounded)
        yield y, [*claim.evaluate(y)[:2]]

    # Near the origin the loop is linear, and its worst direction is a singular vector.
    jacobian = claim.evaluate(least * np.eye(n))[2].T / least
    if np.isfinite(jacobian).all():
        y = np.outer([least, -least, most, -most], np.linalg.svd(jacobian)[2][0])
        yield y, [*claim.evaluate(y)[:2]]

    # A trajectory drifts to where V falls most slowly. The step that leaves the region, if there
    # is one, raises V, and so is among the scores.
    y = sample_ball(rng, _TRAJECTORIES, n, least, most, edge=False)
    y = most * directions(rng, _TRAJECTORIES, n) if bounded else y
    for _ in range(_TRAJECTORY_STEPS):
        *scores, ahead = claim.evaluate(y)
        yield y, scores
        with np.errstate(all="ignore"):
            y = ahead[(squares(ahead) >= least**2) & (squares(ahead) <= most**2)]
        if not len(y):
            break
