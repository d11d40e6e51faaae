"""A record's residuals against the bound on its noise."""

from inspect import signature
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.figure import canvas, literal
from ..._base.files import PathLike
from ..._systems.plant import Plant

# Past this many samples, the points are small and are drawn as an image, which keeps files short.
_MANY = 2000


def plot_residuals(
    *record: Any, ax: Any = None, path: PathLike | None = None, **options: Any
) -> Any:
    """Draw each state's residuals, sample by sample, between the bounds that the noise sets.

    They are those of the model whose worst residual is least. Where no model fits, they are those
    of least squares, in which an outlier stands alone and a missing term leaves a pattern.

    Parameters
    ----------
    *record, **options
        A plant that `from_data` has just made. Or the arguments of `from_data`, which serves also
        for a record that no model fits.
    ax : matplotlib Axes, one for each state, optional
    path : str, optional
        A .png, .svg or .pdf file to save to.

    Returns
    -------
    The Axes, or a list of them for several states.
    """
    names, fit = _fit(record, options)
    count, is_many = len(fit.residuals), len(fit.residuals) > _MANY
    with canvas(ax, path, len(names)) as axes:
        panels, samples = np.ravel(np.array(axes, dtype=object)), np.arange(count)
        shown = np.where(fit.misfits, fit.plain_residuals, fit.residuals)
        for panel, name, off, bound, share, misfits in zip(
            panels, names, shown.T, fit.bounds.T, fit.shares, fit.misfits
        ):
            outside = (np.abs(off) > bound) & misfits
            style = {"ls": "", "marker": ".", "ms": 1 if is_many else 4, "rasterized": is_many}
            panel.plot(samples[~outside], off[~outside], color="C0", label="residual", **style)
            panel.plot(samples[outside], off[outside], color="C3", label="past the bound", **style)
            for sign, label in ((1, "bound"), (-1, None)):
                panel.plot(samples, sign * bound, "k", lw=0.8, label=label, rasterized=is_many)
            panel.set_ylabel(literal(f"next {name}"))
            title = f"the best fit needs {100 * share:,.0f}% of the bound"
            panel.set_title(title, loc="right", fontsize="small")
        panels[-1].set_xlabel("sample")
        lines = [line for line in panels[0].lines[:3] if fit.misfits.any() or len(line.get_xdata())]
        panels[0].legend(
            handles=lines,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            frameon=False,
            fontsize="small",
            borderpad=0,
            columnspacing=0.8,
            handletextpad=0.3,
        )
    return axes


def _fit(record: tuple[Any, ...], options: dict[str, Any]) -> tuple[tuple[str, ...], Any]:
    from ..._systems.data.entry import from_data, regression_of

    if len(record) == 1 and isinstance(plant := record[0], Plant) and not options:
        data = plant.uncertainty and plant.uncertainty.data
        if not data or data.fit is None:
            raise InputError(
                "This plant holds no record: it is not from from_data, or it is from a file, which "
                "keeps only some samples. Give the arguments of from_data."
            )
        return plant.state_names[: plant._own], data.fit
    try:
        given = signature(from_data).bind(*record, **options)
    except TypeError as error:
        raise InputError(
            f"Give a plant from data, or the arguments of from_data: {error}."
        ) from None
    given.apply_defaults()
    regression = regression_of(**given.arguments)
    return regression.terms.names[: regression.terms.n], regression.fit
