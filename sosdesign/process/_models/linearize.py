"""Linearisation of a nonlinear model, with a step size found for each derivative."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_array, as_number
from ..._base.errors import InputError

# Steps shrink by a ratio that is not a power of two, so that rounding cannot repeat itself.
_SHRINK = 2.3
_STEPS = 40
# A derivative that no step gives to this relative accuracy is zero, or nearly.
_RESOLVED = 1e-6


def linearize(
    f: Callable[..., Any], x: Any, u: Any, g: Callable[..., Any] | None = None, *, dt: float = 0.0
) -> Any:
    """The StateSpace of ẋ = f(x, u), y = g(x, u) in deviations from a point.

    Each derivative is an extrapolated central difference, at the step where it is steadiest, so
    variables may have any units. The point need not be an equilibrium; if it is not, the
    constant term f(x, u) is left out.

    Parameters
    ----------
    f : function of two one-dimensional arrays
    x, u : array_like
    g : function, optional
        By default the output is the state.
    dt : float
        If positive, f gives the next state of a model with this sampling time.

    Examples
    --------
    >>> pendulum = lambda x, u: [x[1], u[0] - 1.962 * np.sin(x[0]) - 0.05 * x[1]]
    >>> linearize(pendulum, [0, 0], [0]).A.round(9).tolist()
    [[0.0, 1.0], [-1.962, -0.05]]
    """
    import control

    if not callable(f) or not (g is None or callable(g)):
        raise InputError("f and g must be functions of (x, u).")
    if isinstance(f, control.InputOutputSystem):
        raise InputError("f must be a function of (x, u). For a system, use control.linearize.")
    x, u, dt = as_array(x, "x").ravel(), as_array(u, "u").ravel(), as_number(dt, "dt")
    if dt < 0 or not x.size or not u.size:
        raise InputError("x and u must each hold a number at least, and dt must not be negative.")
    n, point = len(x), np.concatenate([x, u])
    if as_array(f(x.copy(), u.copy()), "f(x, u)").size != n:
        raise InputError(f"f(x, u) must return one value for each of the {n} states.")
    outputs = n if g is None else as_array(g(x.copy(), u.copy()), "g(x, u)").size

    def stacked(z: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                parts = [f(z[:n], z[n:]), z[:n] if g is None else g(z[:n], z[n:])]
                return as_array(np.concatenate([np.ravel(part) for part in parts]), "The model")
        except (ValueError, ArithmeticError):
            # The step left the model's domain; a smaller one will not.
            return np.full(n + outputs, np.nan)

    J = np.column_stack([_derivative(stacked, point, k) for k in range(len(point))])
    if not np.isfinite(J).all():
        raise InputError("The model is not defined on both sides of this point.")
    return control.ss(J[:n, :n], J[:n, n:], J[n:, :n], J[n:, n:], dt)


def _derivative(function: Callable[[Array], Array], point: Array, k: int) -> Array:
    # scipy.differentiate.jacobian must be told each variable's scale. With its default step it
    # gives NaN for √x at x = 0.001, and 10 in place of 1000 for sin(1000 x) at 0.
    steps = 0.1 * max(abs(point[k]), 1.0) / _SHRINK ** np.arange(_STEPS)
    shifts = np.outer(steps, np.eye(len(point))[k])
    above, below = (np.array([function(point + sign * h) for h in shifts]) for sign in (1, -1))
    with np.errstate(all="ignore"):
        widths = ((point[k] + steps) - (point[k] - steps))[:, None]
        slopes = (above - below) / widths
        for power in (2, 4):
            slopes = slopes[1:] + np.diff(slopes, axis=0) / (_SHRINK**power - 1)
        changes, slopes = np.abs(np.diff(slopes, axis=0)), slopes[1:-1]
        rounding = (np.finfo(float).eps * (np.abs(above) + np.abs(below)) / widths)[3:-1]
        error = np.nan_to_num(np.maximum(changes[1:], changes[:-1]) + rounding, nan=np.inf)
        relative = np.nan_to_num(error / np.abs(slopes), nan=np.inf)
    best = np.where(relative.min(axis=0) < _RESOLVED, relative.argmin(axis=0), error.argmin(axis=0))
    return np.asarray(slopes[best, np.arange(slopes.shape[1])])
