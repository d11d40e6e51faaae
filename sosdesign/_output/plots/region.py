"""The proved region of a design or of a system with no input, and what lies around it."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, as_array, as_integer
from ..._base.errors import InputError
from ..._base.figure import canvas
from ..._base.files import PathLike
from ..._base.report import at_least
from ..._geometry.rays import sphere
from ..arguments import label, labelled
from .basin import converges, paths, recovers
from .loops import ClosedLoop, FreeLoop, Loop, loop_of
from .plane import Plane, legend_below, planes

# The window is this many times as wide as the region, and stretches this far for a landmark.
_MARGIN = 1.6
_STRETCH = 2.5
# The states that could recover are sought this many windows out, and shown half as far.
_SEARCHED = 5
_GRID, _COARSER = 200, 3
_BASIN = {"color": "#dcd8c6", "label": "converges in simulation"}
_RECOVERS = {"color": "#dff0dc", "label": "some input recovers, on a grid"}
_RISING = {"color": "tab:red", "alpha": 0.15, "label": "V does not fall"}
_BOX = {"color": "0.15", "linestyle": "--", "linewidth": 1}
_CEILING = {"color": "crimson", "marker": "X", "markersize": 9, "linestyle": "", "zorder": 5}
_START = {"color": "darkorange", "marker": "D", "mec": "black", "linestyle": "", "zorder": 5}
_INK = "#12395b"


class _Layers(NamedTuple):
    """What to draw beside the regions."""

    starts: Any
    basin: bool
    recoverable: bool
    steps: int | None


def plot_region(
    design: Any,
    *,
    states: Any = None,
    view: str = "projection",
    starts: Any = None,
    basin: bool | None = None,
    recoverable: bool = False,
    steps: int | None = None,
    ax: Any = None,
    path: PathLike | None = None,
) -> Any:
    """Draw the proved region with its floor, trajectories, the ceiling's state and the state box.

    Behind it lie the starts that converge in simulation, which shows how much is left unproved.
    The axes are in the original units. All simulation is of the model, with no uncertainty. For a
    wired design, the region is that of the starts, with the controller at rest.

    Parameters
    ----------
    design : Design or RegionOfAttraction, or a list or a dict of them
        A dict's keys are the labels. Several are drawn as their regions alone.
    states : pair, list of pairs, or "all", optional
        The states on the axes, by name or by position from 0. By default the first two.
    view : {"projection", "slice"}
        With more than two states: the region's shadow, or its cut with the others at rest.
    starts : int or array_like, optional
        How many trajectories start on the edge (12 by default), or their starts, as deviations.
        Given starts are marked, and the window grows to hold them.
    basin : bool, optional
        Whether to shade the starts from which the first design reaches its region, with clipped
        inputs and within the state box. By default, yes for a single design.
    recoverable : bool
        For two states: shade the starts from which some sequence of admissible inputs reaches the
        region within the state box. It is an estimate, by dynamic programming on a grid.
    steps : int, optional
        How long to simulate. By default until the trajectories arrive, and 2000 for the shading.
    ax : matplotlib Axes, optional
        One for each pair of states.
    path : str or Path, optional
        A .png, .svg or .pdf file to write.

    Returns
    -------
    matplotlib Axes, or a list of them for a list of pairs
    """
    loops = {name: loop_of(each) for name, each in labelled(design, "design").items()}
    first, alone = next(iter(loops.values())), len(loops) == 1
    n = len(first.names)
    if any(len(each.names) != n for each in loops.values()):
        raise InputError("Designs on one plot must have the same number of states.")
    if recoverable and (n != 2 or not isinstance(first, ClosedLoop)):
        raise InputError("recoverable=True needs a state feedback for a plant of two states.")
    starts = 12 * alone if starts is None else starts
    if isinstance(starts, int | np.integer):
        starts = as_integer(starts, "starts", most=1000)
    else:
        starts = first.states(as_array(starts, "starts"), "starts")
    basin = alone and first.plant is not None if basin is None else basin
    steps = None if steps is None else as_integer(steps, "steps")
    layers = _Layers(starts, basin and first.is_bounded, recoverable and first.is_bounded, steps)
    if n == 1:
        with canvas(ax, path) as axes:
            _draw_line(axes, loops, layers)
            legend_below([axes], ax is None)
        return axes
    chosen, single = planes(first.names, first.x_eq, states, view)
    # `canvas` stacks panels that share an axis, so a grid of planes starts from one and splits it.
    with canvas(ax, path, 1 if ax is None else len(chosen), _size(len(chosen))) as axes:
        panels = _split(axes, len(chosen)) if ax is None else list(np.ravel(axes))
        for panel, plane in zip(panels, chosen):
            _draw_plane(panel, plane, loops, layers)
        legend_below(panels, ax is None, 3 * min(len(chosen), 2))
    return panels[0] if single else panels


def _draw_plane(ax: Any, plane: Plane, loops: dict[str, Loop], layers: _Layers) -> None:
    first, alone, pair = next(iter(loops.values())), len(loops) == 1, plane.pair
    # Another design may rest elsewhere, so each is moved to the first one's deviations.
    edges = [
        np.vstack([plane.outline(k.region, k.level), plane.beyond(k.region, k.level)])
        + (k.x_eq - first.x_eq)
        for k in loops.values()
    ]
    bounded = [edge for edge, loop in zip(edges, loops.values()) if loop.is_bounded]
    shown = np.vstack(bounded or edges)[:, pair]
    window = _around(shown, _MARGIN if bounded else 1.15)
    witness = first.witness if alone else None
    if witness is not None and _holds(_around(shown, _STRETCH), witness[pair]):
        window = _widened(window, witness[None, pair])
    if not isinstance(layers.starts, int):
        window = _widened(window, layers.starts[:, pair])
    if layers.recoverable and isinstance(first, ClosedLoop):
        window = _shade_recoverable(ax, plane, first, window)
    grid = _grid(window)
    x = plane.lift(first.region, grid.reshape(-1, 2))
    if layers.basin:
        # A wired loop is run to its end from each node, so it gets fewer.
        nodes = grid[::_COARSER, ::_COARSER] if first.wired else grid
        good = converges(first, plane.lift(first.region, nodes.reshape(-1, 2)), layers.steps)
        _shade(ax, plane, nodes, good - 0.5, _BASIN)
    if first.plant is not None and first.plant.wiring.constraints:
        _draw_constraints(ax, plane, first, grid, x)
    if alone and isinstance(first, FreeLoop):
        with np.errstate(all="ignore"):
            _shade(ax, plane, grid, first.change(x), _RISING)
    for k, (name, loop) in enumerate(loops.items()):
        own = Plane(plane.names, loop.x_eq, pair, plane.view)
        _draw_region(ax, own, loop, name, f"C{k}", grid + (first.x_eq - loop.x_eq)[pair], alone)
        _draw_paths(ax, own, loop, layers, _INK if alone else f"C{k}", alone)
    low, high = window + first.x_eq[pair]
    corners = plane.shown(np.array([first.x_min, first.x_max])).T
    if (corners[0] > low).any() or (corners[1] < high).any():
        (left, bottom), (right, top) = np.clip(corners, 2 * low - high, 2 * high - low)
        sides = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        ax.plot(*sides, label="state box", **_BOX)
    if not first.floor:
        ax.plot(*first.x_eq[pair], "k+", zorder=4)
    if not isinstance(layers.starts, int) and len(layers.starts):
        ax.plot(*plane.shown(layers.starts), label="starts", **_START)
    if witness is not None and _holds(window, witness[pair]):
        text = "ceiling's state" + ", projected" * (len(witness) > 2)
        ax.plot(*plane.shown(witness), label=text, **_CEILING)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    plane.name_axes(ax)


def _draw_constraints(ax: Any, plane: Plane, loop: Loop, grid: Array, x: Array) -> None:
    """Where each is met: under the design's law, or in a wired loop with the inputs at rest."""
    plant = loop.plant
    with np.errstate(all="ignore"):
        u = loop.inputs(x) if isinstance(loop, ClosedLoop) else np.zeros((len(x), plant.m))
        shares = plant._constraints.shares(np.hstack([x[:, : plant._own], u]))
    for values in (each.reshape(grid.shape[:2]) for each in shares.T if np.nanmax(each) > 1):
        ax.contour(
            *_coordinates(plane, grid), values, [1], colors="purple", linestyles="-.", linewidths=1
        )
        ax.plot([], [], color="purple", linestyle="-.", linewidth=1, label="constraint")


def _draw_region(
    ax: Any, plane: Plane, loop: Loop, name: str, colour: str, grid: Array, alone: bool
) -> None:
    region, text = loop.region, loop.label(name)
    if not loop.is_bounded:
        span = (grid[..., 1] + loop.x_eq[plane.pair[1]])[0, [0, -1]]
        ax.axhspan(*span, color=colour, alpha=0.15, label=text)
        for share in (1, 4 / 9, 1 / 9):
            curve = plane.shown(plane.outline(region, share * loop.level))
            words = "level sets of V" if share == 1 and alone else None
            ax.plot(*curve, color=colour, linewidth=0.9, linestyle=":", label=words)
    elif loop.wired or len(plane.beyond(region, 1.0)):
        # It is no ellipsoid, or parts of it lie behind others, so no one outline holds it.
        depth = 1 - loop.share(plane.lift(region, grid))
        _shade(ax, plane, grid, depth, {"color": colour, "alpha": 0.22, "label": text})
        ax.contour(*_coordinates(plane, grid), depth, [0], colors=colour, linewidths=1.6)
    else:
        outline = plane.shown(plane.outline(region, 1.0))
        # The shading must not show through the region and muddy its colour.
        ax.fill(*outline, color="white", linewidth=0, zorder=1.5)
        ax.fill(*outline, fc=(colour, 0.22), ec=colour, linewidth=1.6, zorder=2, label=text)
    if loop.floor:
        outline = plane.shown(plane.outline(region, loop.floor / loop.unit))
        fill = "gold" if alone else colour
        ax.fill(
            *outline,
            fc=fill,
            ec="darkgoldenrod",
            linewidth=1,
            zorder=3.5,
            label=_floor_label(name, loop),
        )


def _draw_paths(ax: Any, plane: Plane, loop: Loop, layers: _Layers, ink: str, alone: bool) -> None:
    if isinstance(starts := layers.starts, int):
        # Equal steps along the outline, in the coordinates in which it is round.
        outline = plane.outline(loop.region, loop.level)
        lengths = np.cumsum(np.linalg.norm(np.diff(outline, axis=0) @ loop.region.W.T, axis=1))
        starts = outline[np.searchsorted(lengths, np.linspace(0, lengths[-1], starts + 1)[:-1])]
        if loop.wired and len(starts):
            starts = starts * loop.wired._edge(starts)[:, None]
    if len(starts):
        tracks = plane.shown(paths(loop, starts, layers.steps))
        lines = ax.plot(tracks[0].T, tracks[1].T, color=ink, linewidth=0.8, zorder=3)
        ax.plot(*tracks[:, :, 0], "o", color=ink, markersize=3, zorder=3)
        lines[0].set_label("trajectories" if alone else None)


def _shade_recoverable(ax: Any, plane: Plane, loop: ClosedLoop, window: Array) -> Array:
    """Shade the states that could recover, and return a window that shows them."""
    box = np.array([loop.x_min, loop.x_max])[:, plane.pair]
    searched = np.clip(_around(window, _SEARCHED), *box)
    # A second pass spends its nodes where the first found something, if that is much less.
    for _ in range(2):
        worth = recovers(loop, grid := _grid(searched), plane.pair)
        searched, last = np.clip(_widened(window, grid[worth > 0]), *searched), searched
        if (np.ptp(searched, axis=0) > 0.7 * np.ptp(last, axis=0)).all():
            break
    _shade(ax, plane, grid, worth, _RECOVERS)
    if worth.min() < 0 < worth.max():
        ax.contour(*_coordinates(plane, grid), worth, [0], colors="seagreen", linewidths=0.7)
    return _widened(window, np.clip(grid[worth > 0], *_around(window, _SEARCHED / 2)))


def _draw_line(ax: Any, loops: dict[str, Loop], layers: _Layers) -> None:
    """With one state a region is an interval. The loop's map, or V's change, is drawn over it."""
    first = next(iter(loops.values()))
    centre, name, starts = first.x_eq.item(), label(first.names[0]), layers.starts

    def ends(loop: Loop, level: float) -> Array:
        rays = np.sort(loop.region.rim(sphere(1), level) @ loop.region.T[0])
        return loop.x_eq + rays * (loop.wired._edge(rays[:, None]) if loop.wired else 1.0)

    window = _around(np.concatenate([ends(k, k.level) for k in loops.values()]), _MARGIN)
    window = window if isinstance(starts, int) else _widened(window, centre + starts[:, 0])
    x = np.linspace(window[0], window[1], 4 * _GRID)[:, None]
    for k, (title, loop) in enumerate(loops.items()):
        span = ends(loop, 1.0) if loop.is_bounded else window
        ax.axvspan(*span, color=f"C{k}", alpha=0.22, label=loop.label(title), zorder=1)
        if loop.floor:
            span = ends(loop, loop.floor / loop.unit)
            ax.axvspan(*span, color="gold", label=_floor_label(title, loop), zorder=1)
        if loop.wired:
            continue
        with np.errstate(all="ignore"):
            y = (
                loop.change(x - loop.x_eq)
                if isinstance(loop, FreeLoop) or not loop.discrete
                else loop.x_eq + loop.step(x - loop.x_eq)
            )
        ax.plot(x[:, 0], y, color=f"C{k}")
    if layers.basin:
        good = converges(first, x - centre, layers.steps) & (first.share(x - centre) >= 0.99)
        ax.fill_between(x[:, 0], 0, 1, good, zorder=0, transform=ax.get_xaxis_transform(), **_BASIN)
    if first.wired:
        ax.set(yticks=[])
    elif isinstance(first, FreeLoop) or not first.discrete:
        ax.axhline(0, color="0.5", linewidth=0.8, linestyle=":")
        ax.set(ylabel="V(x⁺) − V(x)" if first.discrete else "dV/dt")
    else:
        for sign in (1, -1):
            ax.plot(x, centre + sign * (x - centre), color="0.5", linewidth=0.8, linestyle=":")
        ax.set(ylabel=f"{name} at the next step", ylim=window)
    limits = [end for end in centre + np.r_[first.x_min, first.x_max] if _holds(window, end)]
    for k, limit in enumerate(limits):
        ax.axvline(limit, label=None if k else "state box", **_BOX)
    if not isinstance(starts, int):
        ax.plot(centre + starts[:, 0], [centre] * len(starts), label="starts", **_START)
    if first.witness is not None and _holds(window, centre + first.witness):
        ax.plot(centre + first.witness, centre, label="ceiling's state", **_CEILING)
    ax.set(xlabel=name, xlim=window)


def _floor_label(name: str, loop: Loop) -> str:
    return f"{name} floor: V ≤ {at_least(loop.floor, 3)}".lstrip()


def _around(points: Array, factor: float) -> Array:
    """The lowest and highest corner of the points' bounding box, grown about its centre."""
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2 + np.multiply.outer([-factor, factor], (high - low) / 2)


def _widened(window: Array, points: Array) -> Array:
    """The window, grown until it holds the points with a margin."""
    if not len(points):
        return window
    margin = 0.05 * np.ptp(np.concatenate([window, points]), axis=0)
    return _around(np.concatenate([window, points - margin, points + margin]), 1.0)


def _holds(window: Array, point: Array) -> bool:
    return bool(((window[0] < point) & (point < window[1])).all())


def _grid(window: Array) -> Array:
    sides = np.linspace(window[0], window[1], _GRID).T
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1)


def _coordinates(plane: Plane, grid: Array) -> Array:
    return np.moveaxis(grid + plane.x_eq[plane.pair], -1, 0)


def _shade(ax: Any, plane: Plane, grid: Array, values: Array, style: dict[str, Any]) -> None:
    """Fill where the values on the grid are positive."""
    if (values := np.nan_to_num(values).clip(-1e100, 1e100).reshape(grid.shape[:2])).max() > 0:
        levels, colours = [0, 2 * values.max()], [style["color"]]
        ax.contourf(
            *_coordinates(plane, grid), values, levels, colors=colours, alpha=style.get("alpha")
        )
        ax.fill([], [], linewidth=0, **style)


def _size(panels: int) -> tuple[float, float] | None:
    return None if panels == 1 else (4.0 * min(panels, 3), 0.4 + 3.6 * -(-panels // 3))


def _split(ax: Any, panels: int) -> list[Any]:
    if panels == 1:
        return [ax]
    grid = ax.figure.add_gridspec(-(-panels // 3), min(panels, 3))
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[k]) for k in range(1, panels))]
