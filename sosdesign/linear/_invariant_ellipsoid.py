"""The largest ellipsoid that a linear feedback keeps invariant within input limits."""

import warnings
from dataclasses import dataclass, replace
from math import lgamma
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, frozen, shape_text
from .._base.errors import AccuracyWarning, InputError, SolverError, VerificationError
from .._base.exact import rational_matrix
from .._base.report import Rows, numbers
from .._proof.definite import is_positive_definite
from .._proof.linear.regions import exceeded_limits, is_inverse
from ._arguments import Plants, guarded, is_discrete, read_plants
from ._controllability import movable, radius
from ._regions.certified_gain import CertifiedGain, certified_fields
from ._regions.feasibility import check_solver, feasible_iterate
from ._regions.lmi import Iterate, improve, negative
from ._regions.region import Region, as_region, stability

# The ellipsoid is this much smaller than the limits allow, to leave room for rounding P.
_ROOM = 1e-7
# A mode this near to the region, beside the fastest, can be held inside by almost no input.
_MARGINAL = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class InvariantEllipsoid(CertifiedGain):
    """A gain and an ellipsoid x'Px ≤ 1, in which x'Px falls and the limits hold.

    It has the attributes and methods of `CertifiedGain`, with X = P⁻¹ exactly, and these.

    Attributes
    ----------
    P : ndarray
        n×n.
    volume : float
        The ellipsoid's volume.
    u_peak, x_peak : ndarray
        The largest size of each input and each state on the ellipsoid.
    """

    P: Array
    volume: float
    u_peak: Array
    x_peak: Array
    _limits: Array

    def verify(self) -> None:
        """Check P, the region and the limits in rational arithmetic, or raise an error."""
        super().verify()
        if not is_inverse(self.P, self.X):
            raise VerificationError("P is not the inverse of the certificate X.")
        for i in exceeded_limits(self.X, np.vstack([self.K, np.eye(len(self.P))]), self._limits):
            name = f"u[{i}]" if i < len(self.K) else f"x[{i - len(self.K)}]"
            raise VerificationError(f"{name} exceeds its limit on the ellipsoid.")

    def _title(self) -> str:
        return "Invariant ellipsoid x'Px ≤ 1"

    def _figures(self) -> Rows:
        return [
            ("P", numbers(self.P, 6)),
            ("volume", f"{self.volume:.6g}"),
            ("peak |u|", numbers(self.u_peak)),
            ("peak |x|", numbers(self.x_peak)),
        ]


def invariant_ellipsoid(
    A: Any,
    B: Any = None,
    *,
    u_max: Any,
    x_max: Any = None,
    region: Region | None = None,
    discrete: bool | None = None,
    solver: str | None = None,
) -> InvariantEllipsoid:
    """The ellipsoid of largest volume from which u = −K x converges and never saturates.

    The problem is convex (Boyd, El Ghaoui, Feron and Balakrishnan, "Linear Matrix Inequalities
    in System and Control Theory"). The largest ellipsoid has a closed loop that is barely stable,
    so give a region to ask for a rate of decay.

    Parameters
    ----------
    A, B : array_like
        The plant, a polytope or a python-control system, as for `place_in_region`.
    u_max, x_max : float or array_like
        Limits on |uᵢ| and |xᵢ|: one number for all, or a list in which None means no limit.
    region : Region, optional
        Where the poles must lie, besides being stable.
    discrete : bool, optional
        Whether the plant is x⁺ = A x + B u. The default is the system's kind, or False.
    solver : str, optional
        The name of a solver that cvxpy has.

    Raises
    ------
    InputError
        If no ellipsoid is the largest, because a mode needs no input and `x_max` leaves it free.

    Examples
    --------
    >>> import sosdesign as sd
    >>> sd.linear.invariant_ellipsoid(2, 1, u_max=1, discrete=True).x_peak.round(3)
    array([1.])
    """
    plants = read_plants(A, B)
    plants = replace(plants, discrete=is_discrete(plants, discrete))
    n, m = plants.B.shape[1:]
    limits = np.concatenate([_limits(u_max, "u_max", m), _limits(x_max, "x_max", n)])
    region = stability(bool(plants.discrete), None if region is None else as_region(region, plants))
    check_solver(solver)
    limited = np.isfinite(limits)

    def peaks(iterate: Iterate) -> Array:
        return np.linalg.norm(np.vstack([iterate.K @ iterate.T, iterate.T]), axis=1)

    def fitted(iterate: Iterate) -> Iterate:
        return iterate.scaled((1 - _ROOM) / (peaks(iterate) / limits).max())

    def smallness(iterate: Iterate) -> float:
        return float(np.exp(-np.linalg.slogdet(iterate.T)[1] / n) * (peaks(iterate) / limits).max())

    def step(iterate: Iterate, X: Any, Y: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        rows = cp.vstack([iterate.effort(X, Y), iterate.T @ X]) / (peaks(iterate) / limits).max()
        rows = [rows[i : i + 1] / limits[i] for i in np.flatnonzero(limited)]
        return -cp.log_det(X), [negative(-cp.bmat([[np.eye(1), r], [r.T, X]])) for r in rows]

    with guarded():
        _refuse_unbounded(plants, region, limited)
        iterate = feasible_iterate(plants, region, solver)
        iterate, converged = improve(iterate, step, smallness, solver, rounds=14, tolerance=1e-4)
        iterate = fitted(iterate)
        inverse = iterate.into(np.eye(n))
        P = inverse.T @ inverse
        P = (P + P.T) / 2
        if not is_positive_definite(P):
            raise SolverError("The ellipsoid is too thin for floats. Limit the states with x_max.")
        ball = n / 2 * np.log(np.pi) - lgamma(n / 2 + 1)
        result = InvariantEllipsoid(
            **certified_fields(plants, region, iterate.K, rational_matrix(P).inv()),
            P=frozen(P),
            volume=float(np.exp(ball + np.linalg.slogdet(iterate.T)[1])),
            u_peak=frozen(peaks(iterate)[:m]),
            x_peak=frozen(peaks(iterate)[m:]),
            _limits=frozen(limits),
        )
    try:
        result.verify()
    except VerificationError as error:
        raise SolverError(f"The ellipsoid is too thin for floats: {error}") from error
    if not converged:
        warnings.warn(
            f"The ellipsoid is proved, but its volume, {result.volume:.3g}, had not settled, so "
            "it may not be the largest. If it grows without end, limit the states with x_max.",
            AccuracyWarning,
            stacklevel=2,
        )
    return result


def _limits(value: Any, name: str, count: int) -> Array:
    if isinstance(value, list | tuple):
        value = [np.inf if entry is None else entry for entry in value]
    limits = as_array(np.inf if value is None else value, name, infinite=True)
    if limits.size not in (1, count):
        raise InputError(f"{name} is {shape_text(limits)}: it must be one number, or {count}.")
    if (limits <= 0).any():
        raise InputError(f"{name} must be positive, but holds {limits.min():g}.")
    return np.broadcast_to(limits.ravel(), count)


def _refuse_unbounded(plants: Plants, region: Region, limited: Array) -> None:
    """The ellipsoid grows without end along a mode that needs no input and meets no limit."""
    m = plants.B.shape[2]
    if not limited.any():
        raise InputError("No input or state has a limit, so no ellipsoid is the largest.")
    if len(plants.A) > 1:
        return
    A = plants.A[0]
    unseen = movable(A.T, np.diag(limited[m:] * 1.0), None, 0.0).uncontrollable
    free = unseen[region._depth(unseen) >= -_MARGINAL * radius(A)]
    if len(free):
        raise InputError(
            f"No ellipsoid is the largest: the mode at {numbers(free[0])} needs little or no "
            "input, so the ellipsoid can grow without end along it. Limit the states with x_max."
        )
