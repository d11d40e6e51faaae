"""The regions along a search."""

from typing import Any

import numpy as np

from ..._base.errors import InputError, UnsupportedError
from ..._base.figure import canvas
from ..._base.files import PathLike
from ..._geometry.rays import sphere
from ..arguments import as_design, label
from ..extent import shown_level
from .plane import legend_below, planes


def plot_history(
    design: Any,
    *,
    states: Any = None,
    view: str = "projection",
    ax: Any = None,
    path: PathLike | None = None,
) -> Any:
    """Draw the regions that the search went through, from light to dark.

    Parameters
    ----------
    design : Design
    states : pair, optional
        The states on the axes, by name or by position from 0. By default the first two.
    view : {"projection", "slice"}
        With more than two states: each region's shadow, or its cut with the others at rest.
    ax : matplotlib Axes, optional
    path : str or Path, optional
        A .png, .svg or .pdf file to write.

    Returns
    -------
    matplotlib Axes
    """
    from matplotlib import colormaps

    plant = as_design(design).plant
    if design._claim.loop.is_wired:
        raise UnsupportedError("The design of a wired loop keeps no history. Use plot_region.")
    regions = list(design.history) or [design]
    chosen, single = (
        planes(plant.state_names, plant.x_eq, states, view) if plant.n > 1 else ([], True)
    )
    if not single:
        raise InputError("plot_history draws one pair of states.")
    last = len(regions) - 1
    with canvas(ax, path) as axes:
        for k, region in enumerate(regions):
            shape, level, whole = (
                region._sublevel,
                shown_level(region, plant),
                np.isinf(region.gamma),
            )
            text = {0: "start", last: f"after step {last}" if last else "region"}.get(k, "")
            style = {
                "color": colormaps["Blues"](0.45 + 0.55 * k / last if last else 1.0),
                "linewidth": 2 if text else 0.7,
                "linestyle": ":" if whole else "--" if k < last and text else "-",
                "label": text and text + ": the whole space, a level set of V" * bool(whole),
            }
            if chosen:
                axes.plot(*chosen[0].shown(chosen[0].outline(shape, level)), **style)
            else:
                axes.plot(plant.x_eq + shape.rim(sphere(1), level) @ shape.T[0], [k, k], **style)
        if chosen:
            chosen[0].name_axes(axes)
        else:
            axes.set(xlabel=label(plant.state_names[0]), ylabel="step")
        legend_below([axes], ax is None)
    return axes
