"""States, inputs and V over time."""

from typing import Any

import numpy as np

from ..._base.arrays import as_integer
from ..._base.errors import InputError
from ..._base.figure import canvas
from ..._base.files import PathLike
from ..._simulation import Trajectory
from ..._systems.wiring import constraint_texts
from ..arguments import as_design, label, labelled
from .fan import fan_of

_DASHES = ("-", "--", "-.", ":")
_LIMIT = {"linestyle": (0, (1, 2)), "linewidth": 1.2}
# Values past this would overflow in matplotlib's own arithmetic, so the line ends there.
_LARGEST_DRAWN = 1e100
# A state's limit this many times beyond its range is left out, or the curve would look flat.
_FAR = 3
_MOST_IN_A_LEGEND = 12
_MOST_PANELS = 16
_PLANTS = 24
_FAN = {"linewidth": 0.7, "alpha": 0.3, "zorder": 1}


def plot_trajectory(
    trajectory: Any,
    design: Any = None,
    *,
    separate: bool = False,
    fan: int | None = None,
    ax: Any = None,
    path: PathLike | None = None,
) -> Any:
    """Draw the states, the inputs with their limits, and V over time, in the original units.

    Set points are drawn with their governed reference, and constraints in a panel of their own.

    Parameters
    ----------
    trajectory : Trajectory, or a list or a dict of them
        From `simulate`. A dict's keys are the labels.
    design : Design, or a list with one for each trajectory, optional
        Gives V, γ and the floor. Without it, or for a wired loop, there is no panel for V.
    separate : bool
        Give each state and each input a panel of its own, which suits mixed units.
    fan : int, optional
        How many plants that the design's uncertainty allows are run from the same start, under the
        design's controller, and drawn faintly behind. By default 24 for a single trajectory.
    ax : list of matplotlib Axes, optional
        One for each panel.
    path : str or Path, optional
        A .png, .svg or .pdf file to write.

    Returns
    -------
    list of matplotlib Axes
    """
    runs = labelled(trajectory, "run")
    if not all(isinstance(run, Trajectory) for run in runs.values()):
        raise InputError("plot_trajectory takes results of simulate, and then their designs.")
    plant = next(iter(runs.values())).plant
    designs = [] if design is None else list(map(as_design, labelled(design, "design").values()))
    designs = designs * len(runs) if len(designs) == 1 else designs
    if len(designs) not in (0, len(runs)):
        raise InputError("Give one design, or one for each trajectory.")
    if any(each.plant.B.shape != plant.B.shape for each in [*runs.values(), *designs]):
        raise InputError("Everything on one plot must have the same numbers of states and inputs.")
    if fan and not any(each.plant.uncertainty for each in designs):
        raise InputError("A fan of plants needs a design for an uncertain plant.")
    fan = _PLANTS * (len(runs) == 1) if fan is None else as_integer(fan, "fan", most=1000)
    n, names = plant.n, [label(name) for name in plant.state_names + plant.input_names]
    if separate and len(names) > _MOST_PANELS:
        raise InputError(f"{len(names)} signals are too many for a panel each.")
    # Each panel's signals, as positions in (x, u).
    groups = [[i] for i in range(len(names))] if separate else [range(n), range(n, len(names))]

    has_level = bool(designs) and not any(each._claim.loop.is_wired for each in designs)
    if designs and not has_level:
        # A sum is the controller's own, and V is about an equilibrium that a run does not know.
        groups = [kept for each in groups if (kept := [i for i in each if not plant._own <= i < n])]
    constraints = constraint_texts(plant)

    with canvas(ax, path, len(groups) + bool(constraints) + has_level) as axes:
        for r, (title, run) in enumerate(runs.items()):
            others = fan_of(designs[r], run, fan) if designs else None
            for panel, group in zip(axes, groups):
                for i in group:
                    colour = f"C{r if len(group) == 1 else i - group[0]}"
                    text = ", ".join(filter(None, [names[i] * (len(group) > 1), title]))
                    _draw_signal(panel, run, i, text, color=colour, linestyle=_DASHES[r % 4])
                    _draw_limits(panel, run, i, colour)
                    _draw_reference(panel, run, i, not r)
                    if others:
                        _draw_signal(panel, others, i, "", color=colour, **_FAN)
            for k, text in enumerate(constraints):
                style = {"color": f"C{k}", "linestyle": _DASHES[r % 4]}
                lines = axes[len(groups)].plot(
                    run.t[:-1], _bounded(run._shares()[..., k]).T, **style
                )
                lines[0].set_label("" if r else label(text))
            if has_level:
                _draw_level(axes[-1], run, others, designs[r], title, r)
        for panel, group in zip(axes, groups):
            kind = "states" if group[0] < n else "inputs"
            panel.set_ylabel(names[group[0]] if len(group) == 1 else kind)
        if constraints:
            axes[len(groups)].axhline(1, color="0.2", **_LIMIT)
            axes[len(groups)].set_ylabel("share of room")
        if has_level:
            axes[-1].set_ylabel("V")
        axes[-1].set_xlabel("time" if plant.dt or plant._is_flow else "step")
        for panel in axes:
            panel.margins(x=0)
            if 0 < (count := len(panel.get_legend_handles_labels()[0])) <= _MOST_IN_A_LEGEND:
                panel.legend(fontsize="small", loc="upper right", ncols=1 + (count - 1) // 3)
    return axes


def _draw_signal(ax: Any, run: Trajectory, i: int, text: str, **style: Any) -> None:
    plant, t, (x, u) = run.plant, run.t, run._original()
    if i >= plant.n and plant._is_flow:
        lines = ax.plot(t[:-1], _bounded(u[..., i - plant.n]).T, **style)
    elif i >= plant.n:
        # An input is held until the next sample.
        held = _bounded(np.concatenate([u, u[..., -1:, :]], axis=-2)[..., i - plant.n])
        lines = ax.plot(t[: held.shape[-1]], held.T, drawstyle="steps-post", **style)
    else:
        if run.dense_x is not None and run.dense_t is not None:
            t, x = run.dense_t, run.dense_x + (plant.x_eq if run.deviations else 0)
        lines = ax.plot(t, _bounded(x[..., i]).T, **style)
    for line in lines[:1]:
        line.set_label(text)


def _draw_reference(ax: Any, run: Trajectory, i: int, is_labelled: bool) -> None:
    """The set point that was asked for, and where the governor had brought it."""
    if run.reference is None or run.setpoint is None or i not in run.plant.wiring.setpoints:
        return
    k = [*run.plant.wiring.setpoints].index(i)
    for values, text, style in (
        (run.setpoint, "set point", ":"),
        (run.reference, "governed", "--"),
    ):
        lines = ax.plot(run.t[:-1], values[..., k].T, style, color="0.15", linewidth=1, zorder=3)
        lines[0].set_label(text if is_labelled else "")


def _draw_limits(ax: Any, run: Trajectory, i: int, colour: str) -> None:
    plant = run.plant
    if i >= plant.n:
        i, centre, limits = i - plant.n, plant.u_eq, [plant.u_min, plant.u_max]
    else:
        reach = _FAR * np.nanmax(np.abs(_bounded(run._centred()[0][..., i])), initial=0)
        centre, limits = plant.x_eq, [k for k in (plant.x_min, plant.x_max) if abs(k[i]) <= reach]
    for limit in limits:
        if np.isfinite(limit[i]):
            ax.axhline(centre[i] + limit[i], color=colour, **_LIMIT)


def _draw_level(
    ax: Any, run: Trajectory, others: Trajectory | None, design: Any, title: str, r: int
) -> None:
    def V(run: Trajectory) -> Any:
        return _bounded(design.V(run._original()[0] - design.plant.x_eq)).T

    ax.plot(run.t, V(run), color=f"C{r}", linestyle=_DASHES[r % 4])[0].set_label(title)
    if others:
        lines = ax.plot(others.t, V(others), color=f"C{r}", **_FAN)
        lines[0].set_label("" if r else "other plants allowed")
    if np.isfinite(design.gamma):
        ax.axhline(design.gamma, color=f"C{r}", label="" if r else "γ", **_LIMIT)
    if design.floor:
        ax.axhline(design.floor, color="goldenrod", label="" if r else "floor")
        # A floor is often a thousandth of γ.
        highest = max(*ax.dataLim.intervaly, design.floor)
        ax.set(yscale="log", ylim=(min(design.floor, highest) / 100, 2 * highest))


def _bounded(values: Any) -> Any:
    return np.where(np.abs(values) < _LARGEST_DRAWN, values, np.nan)
