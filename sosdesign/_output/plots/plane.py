"""A plane of two states, and an ellipsoid as it appears in it."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_choice
from ..._base.errors import InputError
from ..._simulation.ellipsoid import Ellipsoid, natural_radii
from ..._systems.bilinear import BilinearSystem
from ..arguments import label, state_index

_OUTLINE_POINTS = 241
_MOST_PANELS = 15


@dataclass(frozen=True)
class Plane:
    """The states on the two axes, and whether the others are held at rest or projected away."""

    plant: BilinearSystem
    pair: list[int]
    view: str

    def spokes(self, ball: Ellipsoid) -> Array:
        """Two states e₁, e₂ such that cos θ·e₁ + sin θ·e₂ runs along the outline of V ≤ 1.

        For a projection that is the rim which casts the shadow: it lies in a plane too.
        """
        if self.view == "projection":
            return (ball.T @ np.linalg.qr(ball.T[self.pair].T)[0]).T
        triangle = np.linalg.qr(ball.W[:, self.pair])[1]
        return np.linalg.inv(triangle).T @ np.eye(self.plant.n)[self.pair]

    def outline(self, ball: Ellipsoid, level: float, count: int = _OUTLINE_POINTS) -> Array:
        """Full states on the outline of V ≤ level. The last repeats the first."""
        angles = np.linspace(0, 2 * np.pi, count)
        return np.sqrt(level) * np.c_[np.cos(angles), np.sin(angles)] @ self.spokes(ball)

    def lift(self, ball: Ellipsoid, points: Array) -> Array:
        """The full states, in the outline's own plane, that appear at these deviations."""
        spokes = self.spokes(ball)
        return points @ np.linalg.solve(spokes[:, self.pair], spokes)

    def shown(self, x: Array) -> Array:
        """The two coordinates on the axes, in the original units, for ``ax.plot(*...)``."""
        return np.moveaxis((x + self.plant.x_eq)[..., self.pair], -1, 0)

    def name_axes(self, ax: Any) -> None:
        """Label the axes, and say what became of the other states."""
        ax.set_xlabel(label(self.plant.state_names[self.pair[0]]))
        ax.set_ylabel(label(self.plant.state_names[self.pair[1]]))
        if self.plant.n > 2:
            note = "projection" if self.view == "projection" else "slice, other states at rest"
            ax.set_title(note, loc="right", fontsize="small", color="0.4")


def planes(plant: BilinearSystem, states: Any, view: str) -> tuple[list[Plane], bool]:
    """The planes that `states` asks for, and whether it named a single pair."""
    view = as_choice(view, "view", ("projection", "slice"))
    if states is None:
        states = (0, 1)
    elif isinstance(states, str) and states == "all":
        states = list(combinations(range(plant.n), 2))
    sequence = list | tuple | np.ndarray
    single = not (isinstance(states, sequence) and len(states) and isinstance(states[0], sequence))
    result = []
    for pair in [states] if single else states:
        indices = [state_index(s, plant.state_names) for s in pair] if np.iterable(pair) else []
        if len(indices) != 2 or indices[0] == indices[1]:
            raise InputError("states must be two different states, a list of such pairs, or 'all'.")
        result.append(Plane(plant, indices, view))
    if len(result) > _MOST_PANELS:
        raise InputError(f"{len(result)} pairs are too many for one figure: name up to 15.")
    return result, single


def drawn_level(plant: BilinearSystem, ball: Ellipsoid, gamma: float) -> float:
    """γ, or for the whole space a level at which the limits and the bilinear terms both act."""
    return gamma if np.isfinite(gamma) else float(natural_radii(plant, ball).max() ** 2)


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
