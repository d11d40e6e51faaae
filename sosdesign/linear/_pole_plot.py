"""The pole plot that every linear design carries."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.figure import canvas
from .._base.files import PathLike

_GRID = 241


def pole_plot(
    A: Array,
    poles: Array,
    ax: Any,
    path: PathLike | None,
    *,
    targets: Array | None = None,
    depth: Callable[[Array], Array] | None = None,
    discrete: bool | None = None,
) -> Any:
    """Draw the eigenvalues of A, the closed loop's poles, and what was asked of them.

    `depth` is positive inside the region to shade.
    """
    with canvas(ax, path) as axes:
        before, after = np.linalg.eigvals(A).ravel(), poles.ravel()
        axes.plot(before.real, before.imag, "+", color="0.4", ms=9, label="open loop")
        if targets is not None:
            axes.plot(
                targets.real, targets.imag, "o", color="C1", mfc="none", ms=11, label="target"
            )
        axes.plot(after.real, after.imag, "x", color="C0", ms=7, mew=1.8, label="closed loop")
        shown = np.concatenate([before, after, [-1, 1, 1j] if discrete else [0]])
        pad = 0.15 * (max(np.ptp(shown.real), 2 * shown.imag.max()) or 1.0)
        left, right, top = shown.real.min() - pad, shown.real.max() + pad, shown.imag.max() + pad
        top = max(top, (right - left) / 3)
        if depth is not None:
            x, y = np.meshgrid(np.linspace(left, right, _GRID), np.linspace(-top, top, _GRID))
            inside = depth(x + 1j * y)
            if inside.max() > 0:
                axes.contourf(x, y, inside, [0, inside.max()], colors="C2", alpha=0.2)
            axes.fill([], [], color="C2", alpha=0.2, label="region")
        if discrete:
            circle = np.exp(1j * np.linspace(0, 2 * np.pi, _GRID))
            axes.plot(circle.real, circle.imag, color="0.7", lw=0.8, zorder=0)
            axes.set_aspect("equal")
        axes.axhline(0, color="0.7", lw=0.8, zorder=0)
        axes.axvline(0, color="0.7", lw=0.8, zorder=0)
        axes.set(xlim=(left, right), ylim=(-top, top), xlabel="real part", ylabel="imaginary part")
        axes.legend()
    return axes
