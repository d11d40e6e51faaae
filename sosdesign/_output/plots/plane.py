"""A plane of two states, and a region as it appears in it."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_choice
from ..._base.errors import InputError
from ..._geometry.rays import edge
from ..._geometry.sublevel import Sublevel
from ..arguments import label, state_index

_OUTLINE_POINTS = 721
_MOST_PANELS = 15
# Where V's highest terms vanish along a ray, their rounding gives roots far past this radius.
_FARTHEST = 100
# The steps that bring a point of the edge to the rim that casts the shadow, and their lengths.
_NEWTON_STEPS, _DAMPINGS = 8, (1.0, 0.25)


@dataclass(frozen=True)
class Plane:
    """The states on the two axes, and whether the others are held at rest or projected away."""

    names: tuple[str, ...]
    x_eq: Array
    pair: list[int]
    view: str

    def axes_in(self, region: Sublevel) -> Array:
        """An orthonormal basis of the region's round coordinates, in rows. Two span the plane.

        For a projection, the others move neither state on the axes.
        """
        columns = region.T[self.pair].T if self.view == "projection" else region.W[:, self.pair]
        return np.linalg.qr(columns, mode="complete")[0].T

    def outline(self, region: Sublevel, level: float) -> Array:
        """Full states on the outline of V ≤ level, seen from rest. The last repeats the first."""
        basis, hidden = np.split(self.axes_in(region), [2])
        y = region.rim(_circle() @ basis, level)
        if self.view == "projection" and len(hidden) and not region.V.is_quadratic:
            # The shadow's rim is where V is least along the hidden states. Every point stays on
            # the edge, so the shadow is never drawn too large.
            for damping in _DAMPINGS * _NEWTON_STEPS:
                slope = region.gradient(y, np.full(len(y), level)) @ hidden.T
                move = np.linalg.solve(hidden @ region.hessian(y) @ hidden.T, slope[..., None])
                trial = region.rim(y - damping * move[..., 0] @ hidden, level)
                gain = np.linalg.norm(trial @ basis.T, axis=1) - np.linalg.norm(y @ basis.T, axis=1)
                y[gain > 0] = trial[gain > 0]
        return y @ region.T.T

    def beyond(self, region: Sublevel, level: float) -> Array:
        """States of the plane, behind the outline, where V crosses the level again."""
        if region.V.is_ellipsoidal:
            return np.zeros((0, len(self.names)))
        rays = _circle() @ self.axes_in(region)[:2]
        radii = edge(region.polynomial * (1 / level), rays)[:, 1:]
        rows, columns = np.nonzero(radii < _FARTHEST)
        return radii[rows, columns, None] * rays[rows] @ region.T.T

    def lift(self, region: Sublevel, points: Array) -> Array:
        """The full states, in the plane through rest, that appear at these deviations."""
        spokes = self.axes_in(region)[:2] @ region.T.T
        if len(self.names) == 2:
            return points[..., np.argsort(self.pair)]
        return points @ np.linalg.solve(spokes[:, self.pair], spokes)

    def shown(self, x: Array) -> Array:
        """The two coordinates on the axes, in the original units, for ``ax.plot(*...)``."""
        return np.moveaxis((x + self.x_eq)[..., self.pair], -1, 0)

    def name_axes(self, ax: Any) -> None:
        """Label the axes, and say what became of the other states."""
        ax.set_xlabel(label(self.names[self.pair[0]]))
        ax.set_ylabel(label(self.names[self.pair[1]]))
        if len(self.names) > 2:
            note = "projection" if self.view == "projection" else "slice, other states at rest"
            ax.set_title(note, loc="right", fontsize="small", color="0.4")


def planes(names: tuple[str, ...], x_eq: Array, states: Any, view: str) -> tuple[list[Plane], bool]:
    """The planes that `states` asks for, and whether it named a single pair."""
    view = as_choice(view, "view", ("projection", "slice"))
    if states is None:
        states = (0, 1)
    elif isinstance(states, str) and states == "all":
        states = list(combinations(range(len(names)), 2))
    sequence = list | tuple | np.ndarray
    single = not (isinstance(states, sequence) and len(states) and isinstance(states[0], sequence))
    result, advice = [], "states must be two of the states, a list of such pairs, or 'all'."
    for pair in [states] if single else states:
        try:
            indices = [state_index(s, names) for s in pair] if np.iterable(pair) else []
        except InputError as error:
            raise InputError(f"{error} {advice}") from None
        if len(indices) != 2 or indices[0] == indices[1]:
            raise InputError(f"A plane needs two different states: {advice}")
        result.append(Plane(names, x_eq, indices, view))
    if len(result) > _MOST_PANELS:
        raise InputError(f"{len(result)} pairs are too many for one figure: name up to 15.")
    return result, single


def _circle() -> Array:
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
    return np.c_[np.cos(angles), np.sin(angles)]


def legend_below(panels: list[Any], own_figure: bool, columns: int = 3) -> None:
    """One legend for all panels, placed where it hides nothing if the figure is ours to lay out."""
    entries = {text: art for ax in panels for art, text in zip(*ax.get_legend_handles_labels())}
    arguments = list(entries.values()), list(entries)
    if entries and own_figure:
        columns = 2 if (len(entries), columns) == (4, 3) else columns
        options = {"ncols": columns, "frameon": False, "fontsize": "small"}
        panels[0].figure.legend(*arguments, loc="outside lower center", **options)
    elif entries:
        panels[0].legend(*arguments, fontsize="x-small", loc="upper right")
