"""A plant from a measured record, in the user's own names and units."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import AccuracyWarning, InputError
from ..._base.report import at_least
from ..._base.threads import single_thread
from ..equations.entry import _entries, _room
from ..equations.terms import name_of
from ..files.records import as_flag
from ..shapes import as_names, check_distinct
from ..uncertainty import certain
from .enclose import enclose
from .excitation import least_known
from .expressions import read_terms
from .fit import Regression
from .log import read_samples
from .measured import Measured

# The values of all terms at all samples. A few arrays of this size are in memory at once.
MAX_VALUES = 20_000_000


@single_thread()
def from_data(
    x: Any,
    u: Any,
    x_next: Any = None,
    *,
    noise: Any = None,
    state_noise: Any = None,
    terms: Any = None,
    x_eq: Any = None,
    u_eq: Any = None,
    rough: bool = False,
    u_max: Any = None,
    u_min: Any = None,
    x_max: Any = None,
    x_min: Any = None,
    dt: float | None = None,
    state_names: Any = None,
    input_names: Any = None,
    log: Any = None,
    run: str | bool | None = None,
    time: str | bool | None = None,
    gaps: str = "refuse",
    decimal: str | None = None,
) -> Any:
    """An uncertain plant that holds every model which could have made a record.

    A design for it is proved for all those models. That rests on two assumptions, which no record
    can prove: the true plant is linear in the `terms`, and the noise kept its bound.

    Parameters
    ----------
    x, u, x_next : array_like or data frame
        One sample in each row, in the original units. With no `x_next`, the rows of x follow each
        other in time, and a list of such arrays is several runs. With a `log`, these are the names
        of its columns.
    noise : float, list or dict
        For each state, the most by which a sample's next state is off. It is the record's noise
        only. For a disturbance that lasts, use `uncertain` as well.
    state_noise : float, list or dict
        For each state, the most by which a measurement of it is off, in x and in x_next alike.
        Give this, or `noise`, or both. The inputs are taken as exact.
    terms : {"bilinear", "linear"} or list of sympy expressions, optional
        What each next state is a weighted sum of, in symbols with the names of the states and
        inputs. They may hold what `from_equations` takes. A constant among them means `rough`.
    x_eq, u_eq : list or dict, optional
        The operating point, at which the true plant rests. By default it is zero.
    rough : bool
        Whether the plant may miss that rest. The record then bounds by how much, and that acts as a
        disturbance, so a design has a floor.
    u_max, u_min, x_max, x_min : float, list or dict, optional
        The limits in the original units, as for `from_equations`.
    dt, state_names, input_names : optional
        By default what the log says, or else none, x1, x2, … and u1, u2, ….
    log : path, data frame or dict of columns, or a list of those, optional
        A file is CSV, with a header that names its columns.
    run, time : str or False, optional
        The log's columns that tell runs apart, and that show gaps. By default they are looked for.
    gaps : {"refuse", "skip"}
        Whether a gap or a missing value is an error, or the steps that touch it are left out.
    decimal : {".", ","}, optional
        The decimal mark of a file, if its numbers do not show it.

    Returns
    -------
    BilinearSystem, or NonlinearSystem if the terms are not bilinear
        The model at the centre of the set, with the set as its uncertainty.

    Raises
    ------
    InputError
        No model fits, and the message gives the least noise at which one would. Or the record does
        not pin the model down, and the message names what needs more excitation.

    Notes
    -----
    A log may be separated by commas, semicolons, tabs, bars or spaces, and may have a title, units
    and ``#`` comments. If every number with a comma could also be thousands, give `decimal`.

    A run ends at a change in the column `run`, at a repeated header, or where the clock restarts.
    By default a column called run, experiment or the like is used. Times, counters and a frame's
    index show gaps, and with no clock an empty row is one. ``time=False`` turns that search off.

    A warning names any effect that the record leaves as good as unknown.

    A log may have 1,000,000 rows, a file 32 MiB, and the samples times the terms 20,000,000. An
    equation may have 64 terms, and all together 800 coefficients.

    Examples
    --------
    Four samples of x⁺ = 2·x + u:

    >>> plant = from_data([1, -1, 0, 0], [0, 0, 1, -1], [2.01, -1.99, 0.99, -1.01],
    ...                   noise=0.02, terms="linear", u_max=1)
    >>> plant.A.round(4), plant.B.round(4)
    (array([[2.]]), array([[1.]]))
    """
    regression = regression_of(**locals())
    named, samples = regression.terms, regression.samples
    limits = _limits(named, u_min=u_min, u_max=u_max, x_min=x_min, x_max=x_max)
    if regression.fit.misfits.any():
        raise InputError(_misfit(regression))
    data = enclose(regression)
    plant = named.model(
        data.centre[:, : len(named.texts)], dt=samples.dt if dt is None else dt, **limits
    )
    advice, is_unknown = least_known(named, samples, data, plant)
    if is_unknown:
        warnings.warn(advice, AccuracyWarning, stacklevel=3)
    measured = Measured(**vars(data), named=named, advice=advice, fit=regression.fit)
    return replace(plant, uncertainty=replace(certain(plant), data=measured))


def regression_of(**given: Any) -> Regression:
    """What all the arguments of `from_data` say about the fit."""
    if given["noise"] is None and given["state_noise"] is None:
        raise InputError(
            "Give noise, the most by which a next state is off, or state_noise, the most by which "
            "a measured state is off. With noise=0, the error says the least that would fit."
        )
    samples = read_samples(
        (given["x"], given["u"], given["x_next"]),
        *(given[key] for key in ("log", "run", "time", "gaps", "decimal")),
    )
    states = _names(given["state_names"], samples.state_names, "x", samples.x.shape[1])
    inputs = _names(given["input_names"], samples.input_names, "u", samples.u.shape[1])
    check_distinct(states + inputs)
    point = np.r_[_values(given, "x_eq", states), _values(given, "u_eq", inputs)]
    terms, has_constant = read_terms(given["terms"], len(states), point, states + inputs)
    if len(samples.x) * len(terms.texts) > MAX_VALUES:
        raise InputError(
            f"{len(samples.x):,} samples of {len(terms.texts)} terms are past the limit of "
            f"{MAX_VALUES:,} values in all. Give a part of the log."
        )
    noises = [_values(given, key, states) for key in ("noise", "state_noise")]
    if np.min(noises) < 0:
        raise InputError("noise and state_noise may not be negative.")
    if not np.abs([samples.x_next.max(initial=0), samples.x_next.min(initial=0)]).max() < 1e150:
        raise InputError("The record's next states are so large that their squares overflow.")
    rough = as_flag(given["rough"], "rough") or has_constant
    return Regression(samples, terms, noises[0], noises[1], rough)


def _names(given: Any, found: Any, letter: str, count: int) -> tuple[str, ...]:
    names = found if given is None else [*map(name_of, np.array(given, dtype=object).ravel())]
    return as_names(names, letter, count)


def _values(given: dict[str, Any], key: str, names: tuple[str, ...]) -> Array:
    """A finite number for each name, which is 0 where none is given."""
    values = _entries(given[key], key, names, 0.0)
    if not (np.abs(values) < 1e150).all():
        raise InputError(f"{key} must be finite.")
    return values


def _limits(terms: Any, **given: Any) -> dict[str, Array]:
    """The limits in deviations from the operating point."""
    found: dict[str, Array] = {}
    for letter, part in (("x", slice(terms.n)), ("u", slice(terms.n, None))):
        names, centre, lower = terms.names[part], terms.point[part], given[f"{letter}_min"]
        high = _entries(given[f"{letter}_max"], f"{letter}_max", names, np.inf)
        low = 0.0 - high if lower is None else _entries(lower, f"{letter}_min", names, -np.inf)
        for name, value, *ends in zip(names, centre, low, high):
            if not ends[0] <= value <= ends[1] or (letter == "x" and value in ends):
                raise InputError(
                    f"The operating point has {name} = {value:g}, which is not within its limits, "
                    f"{ends[0]:g} and {ends[1]:g}. Give x_eq, u_eq and the limits in the record's "
                    "own units."
                )
        found |= {f"{letter}_min": _room(centre, low), f"{letter}_max": _room(centre, high)}
    return found


def _misfit(regression: Regression) -> str:
    """Why no model fits, and the least noise at which one would."""
    fit, terms, i = regression.fit, regression.terms, int(regression.fit.shares.argmax())
    if regression.state_noise.any():
        # Noise on one state blurs the equations of all, so they grow together.
        stated = {"noise": regression.noise, "state_noise": regression.state_noise}
        least = {key: fit.shares[i] * values for key, values in stated.items() if values.any()}
    else:
        least = {"noise": np.abs(fit.residuals).max(axis=0)}
    needed = " and ".join(
        f"{key}=[{', '.join(at_least(value, 3) for value in values)}]"
        for key, values in least.items()
    )
    off = np.abs(fit.plain_residuals[:, i])
    model = f"{terms.kind} model" if terms.kind else "model in these terms"
    text = (
        f"No {model} fits the record with so little noise. The least that would fit is {needed}, "
        f"and the true bound is higher still. The worst sample is that of {terms.names[i]} at "
        f"{regression.samples.place(int(off.argmax()))}. "
    )
    if not regression.rough and _fits(replace(regression, rough=True)):
        return text + (
            "A model fits if it need not rest at the operating point: correct x_eq and u_eq, or "
            "give rough=True."
        )
    return text + "plot_residuals shows whether it is an outlier, or a term is missing."


def _fits(regression: Regression) -> bool:
    try:
        return not regression.fit.misfits.any()
    except InputError:
        return False
