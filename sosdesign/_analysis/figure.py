"""The figure of a region of attraction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.exact import rational, to_float
from .._base.figure import canvas, literal
from .._base.files import PathLike
from .._geometry.rays import edge, sphere
from .._poly import to_floats
from .dynamics import Candidate, Dynamics
from .frames import round_frame

_GRID = 301
_TRAJECTORIES = 12
_STEPS = 600
_REGION, _RISING, _PATH = "tab:blue", "tab:red", "0.35"


def draw(
    candidate: Candidate,
    gamma: float,
    witness: Array | None,
    x: Sequence[Any],
    states: Any,
    ax: Any,
    path: PathLike | None,
) -> Any:
    """A slice of the region, or for one state, V and its change along the line."""
    n, shown = len(x), _plane(states, x)
    level = rational(gamma) if gamma < np.inf else candidate.natural_level
    rim = _rim(candidate, level, shown)
    reach = 1.5 * np.abs(rim[:, shown]).max(axis=0)
    V, fall = to_floats(candidate.V / level), to_floats(candidate.fall / level)
    label = f"proved: V ≤ {gamma:.6g}" if gamma < np.inf else "proved: the whole space"
    with canvas(ax, path) as axes, np.errstate(all="ignore"):
        grid = np.meshgrid(*(np.linspace(-r, r, _GRID) for r in reach))
        points = np.zeros((grid[0].size, n))
        points[:, shown] = np.column_stack([each.ravel() for each in grid])
        inside = V(points).reshape(grid[0].shape) * (gamma < np.inf)
        rise = -fall(points).reshape(grid[0].shape)
        if n == 1:
            span = {"transform": axes.get_xaxis_transform(), "linewidth": 0, "alpha": 0.25}
            axes.fill_between(grid[0], 0, 1, inside <= 1, color=_REGION, label=label, **span)
            axes.plot(grid[0], rise * to_float(level), color=_PATH)
            axes.axhline(0, color="black", linewidth=0.6)
            axes.set_ylabel("V(x⁺) − V(x)" if candidate.dynamics.discrete else "dV/dt")
        else:
            axes.contourf(*grid, inside, [-1, 1], colors=_REGION, alpha=0.25)
            axes.fill([], [], color=_REGION, alpha=0.25, label=label)
            if gamma < np.inf:
                axes.contour(*grid, inside, [1], colors=_REGION)
            if rise.max() > 0:
                axes.contourf(*grid, rise, [0, 2 * rise.max()], colors=_RISING, alpha=0.15)
                axes.fill([], [], color=_RISING, alpha=0.15, label="V does not fall")
            _trajectories(axes, candidate, level, rim, shown)
            axes.set(ylim=(-reach[1], reach[1]), ylabel=literal(str(x[shown[1]])))
        if witness is not None and n <= 2:
            place = witness[shown] if n == 2 else (witness[0], 0)
            axes.plot(*place, "x", color=_RISING, markeredgewidth=2, label="witness of the ceiling")
        axes.set(xlim=(-reach[0], reach[0]), xlabel=literal(str(x[shown[0]])))
        axes.set_title("Region of attraction" + (", with the other states at 0" if n > 2 else ""))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, frameon=False)
    return axes


def _plane(states: Any, x: Sequence[Any]) -> list[int]:
    if states is None:
        return list(range(min(len(x), 2)))
    place = {**{s: i for i, s in enumerate(x)}, **{i: i for i in range(len(x))}}
    try:
        shown = [place[state] for state in states]
    except (KeyError, TypeError):
        shown = []
    if not len(shown) == len(set(shown)) == min(len(x), 2):
        raise InputError(f"states must be two of {list(x)}, or their indices from 0.")
    return shown


def _rim(candidate: Candidate, level: Any, shown: list[int]) -> Array:
    """States on the edge of the slice."""
    n = candidate.dynamics.n
    frame = round_frame(candidate.V, level, turn=len(shown) == n)
    rays = np.zeros((len(sphere(len(shown), 720)), n))
    rays[:, shown] = sphere(len(shown), 720)
    return frame.floats(rays * edge(to_floats(frame(candidate.V) / level), rays)[:, :1])


def _trajectories(
    axes: Any, candidate: Candidate, level: Any, rim: Array, shown: list[int]
) -> None:
    frame = round_frame(candidate.V, level)
    own = candidate.dynamics.within(frame)
    paths = frame.floats(_flow(own, frame.inverse.floats(rim[:: len(rim) // _TRAJECTORIES])))
    style = {"linestyle": ":", "marker": ".", "markersize": 3} if own.discrete else {}
    lines = axes.plot(*(paths[:, :, i] for i in shown), color=_PATH, linewidth=0.7, **style)
    lines[0].set_label("trajectories from the edge" + (", projected" if own.n > 2 else ""))
    axes.plot(0, 0, "o", color="black", markersize=3)


def _flow(dynamics: Dynamics, y: Array) -> Array:
    """Trajectories from the rows of y, indexed by time first.

    In continuous time only their shape matters, so Runge–Kutta steps of one length are taken.
    """
    f = [to_floats(f_i) for f_i in dynamics.f]

    def field(y: Array) -> Array:
        values = np.column_stack([f_i(y) for f_i in f])
        if dynamics.discrete:
            return values
        lengths = np.linalg.norm(y, axis=1, keepdims=True)
        return values * lengths / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300) / 50

    path = [y]
    for _ in range(_STEPS // 20 if dynamics.discrete else _STEPS):
        a = field(y)
        if not dynamics.discrete:
            b = field(y + a / 2)
            c = field(y + b / 2)
            a = y + (a + 2 * b + 2 * c + field(y + c)) / 6
        path.append(y := a)
    return np.array(path)
