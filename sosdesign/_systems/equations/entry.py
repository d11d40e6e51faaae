"""A plant from its equations, in the user's own names and units."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from numbers import Integral
from typing import Any

import numpy as np
import sympy

from ..._base.arrays import Array, as_array, as_choice, as_integer, as_number, frozen
from ..._base.errors import InputError
from ..._proof.dynamics.equations import canonical_names
from ..._proof.wiring import Wiring
from ..bilinear import BilinearSystem
from ..continuous import DISCRETIZATIONS, ContinuousModel
from ..nonlinear import NonlinearSystem, VertexSystem
from ..shapes import MAX_INPUTS, MAX_STATES, as_bound, as_names, check_distinct
from ..uncertainty import MAX_VERTICES, certain, uncertain
from .equilibrium import BALANCE, Formulas, Terms, operating_point
from .loop import read_changes, read_constraints, read_setpoints
from .ranges import corners, spread
from .terms import as_texts, bilinear_terms, name_of, read_expressions
from .text import read_equations

# The share of an equation's terms that their sum in floats may be off by.
_ROUNDING = 1e-14
# Constant parameters are read from the equations, so only this many corners stand for them.
_FEW_CORNERS = 8


def from_equations(
    f: Any,
    x: Any,
    u: Any,
    *,
    continuous: bool = False,
    dt: float | None = None,
    discretization: str | None = None,
    parameters: Any = None,
    x_eq: Any = None,
    u_eq: Any = None,
    near: Any = None,
    u_max: Any = None,
    u_min: Any = None,
    x_max: Any = None,
    x_min: Any = None,
    ranges: Any = None,
    sampled: bool = False,
    constraints: Any = None,
    changes: Any = None,
    setpoints: Any = None,
) -> Any:
    """Make a plant from x⁺ = f(x, u) or ẋ = f(x, u), shifted to an operating point.

    Parameters
    ----------
    f : list of sympy expressions, or callable
        The right-hand sides, or a function ``f(x, u)`` of two arrays that returns them. They may
        hold arithmetic, real powers, the trigonometric and hyperbolic functions, atan, exp, log,
        Abs, Min and Max, of states, inputs and parameters. Any other term is refused by name.
    x, u : list of sympy symbols or of names, or int
        The states and the inputs, or how many there are. The names are kept in all output.
    continuous : bool
        Whether f is ẋ. With no `dt`, the plant and its feedback are then in continuous time.
    dt : float, optional
        The sampling time.
    discretization : {"euler", "exact"}, optional
        For a continuous model: Euler's step (the default), or one that is exact in the linear part.
    parameters : dict, optional
        The values of the other symbols in the expressions.
    x_eq, u_eq : dict or list, optional
        What is known of the operating point: a dict by symbol or name, or a list with None for what
        is to be found. Usually m values settle it. With none, it is the equilibrium for u = 0.
    near : dict, optional
        Rough values of states or inputs, to choose among several operating points.
    u_max, u_min, x_max, x_min : float, list or dict, optional
        The limits in the original units. None is no limit, and a lower limit that is left out
        altogether is minus the upper.
    ranges : dict, optional
        For some parameters, the least and the most that each can be. Designs then hold for every
        value between, even one that changes at each step. The operating point is that of
        `parameters`, or of the middle of a range that has no value there.
    sampled : bool
        For a continuous model: make designs about its true flow, as `uncertain` does.
    constraints : list of sympy inequalities, optional
        In the states and inputs, in the original units. They may hold the same functions as f.
    changes : str or dict, optional
        For all ranges or for each: "always", the default; "never", for a value that is unknown but
        constant; or "steps", for one that may also jump once the loop has settled at its nominal
        set point. With the last two, designs converge to each value's own equilibrium.
    setpoints : dict, optional
        For some states that `x_eq` fixes, the least and the most to which the user may move them
        at run time. Designs then have an integrator on each, and a reference governor.

    Returns
    -------
    BilinearSystem, or NonlinearSystem if the model is not bilinear
        In deviations from the operating point, which it keeps as `x_eq` and `u_eq`. A design's
        ``control`` is its feedback in the original units.

    Examples
    --------
    A room at 21 degrees, heated through a valve by water at 60:

    >>> import sympy
    >>> T, valve = sympy.symbols("T valve")
    >>> plant = from_equations([0.1 * (8 - T) + 0.2 * valve * (60 - T)], [T], [valve],
    ...                        continuous=True, dt=0.5, x_eq={T: 21}, u_min=0, u_max=1)
    >>> plant.u_eq.round(4), plant.u_max.round(4)
    (array([0.1667]), array([0.8333]))
    """
    states, inputs = _names(x, "x", MAX_STATES), _names(u, "u", MAX_INPUTS)
    names, n = states + inputs, len(states)
    check_distinct(names)
    if discretization is not None and not continuous:
        raise InputError("discretization is given, but continuous is not True.")
    values, spans = _parameters(parameters, ranges)
    symbols = {name: sympy.Dummy(name, real=True) for name in spans}
    general, variables = read_expressions(f, states, inputs, values | symbols)
    nominal = {symbols[name]: values[name] for name in spans}
    rows = [row.xreplace(nominal) for row in general]
    changes = read_changes(changes, ranges, spans)
    ends = {symbols[k]: spans[k] for k in spans}
    vertices = corners(general, variables, ends, needed=not changes) if spans else []
    points, count = (
        spread(dict(sorted(spans.items())), _FEW_CORNERS if changes else MAX_VERTICES),
        len(vertices),
    )
    source, ranged = None, [symbols[k] for k in sorted(spans)]
    if spans:
        with suppress(InputError):
            texts = as_texts(general, variables, parameters=ranged)
            source = {"equations": texts, "parameters": [float(values[k]) for k in sorted(spans)]}
            if not count:
                # A file's model and members are drawn from that text, and must round as these do.
                general = _as_stored(texts, variables, ranged)
                rows = [row.xreplace(nominal) for row in general]
    if spans and not count:
        # The members stand in for vertices, so the model must be among them.
        points = [*points[: MAX_VERTICES - 1], {name: float(values[name]) for name in spans}]
    for point in points:
        exact = {symbols[name]: sympy.Rational(value) for name, value in point.items()}
        vertices.append([row.xreplace(exact) for row in general])
    tried = (rows, *vertices) if count or not spans else ()
    models: list[Any] = [*takewhile(bool, (bilinear_terms(each, variables) for each in tried))]
    if len(models) <= len(vertices):
        if as_choice(discretization or "euler", "discretization", DISCRETIZATIONS) != "euler":
            raise InputError("discretization='exact' is for bilinear models, and this one is not.")
        models = [as_texts(each, variables) for each in (rows, *vertices)]

    def entries(value: Any, name: str, absent: float) -> Array:
        return _entries(value, name, states if name[0] == "x" else inputs, absent)

    high = np.concatenate([entries(x_max, "x_max", np.inf), entries(u_max, "u_max", np.inf)])
    low = 0.0 - high
    for part, value, name in ((low[:n], x_min, "x_min"), (low[n:], u_min, "u_min")):
        if value is not None:
            part[:] = entries(value, name, -np.inf)
    if (low > high).any():
        i = int((low > high).argmax())
        raise InputError(f"The lower limit of {names[i]}, {low[i]:g}, is above its upper limit.")
    given = np.concatenate([entries(x_eq, "x_eq", np.inf), entries(u_eq, "u_eq", np.inf)])
    if not isinstance(near, Mapping | None):
        raise InputError("near must be a dict from states or inputs to rough values.")
    rough = _entries(near or {}, "near", names, np.inf)
    given, rough = (np.where(np.isinf(a), np.nan, a) for a in (given, rough))

    def rate(model: Any) -> Any:
        if isinstance(model, Terms):
            return model if continuous else replace(model, A=model.A - np.eye(n))
        return Formulas(model, len(inputs), not continuous)

    z = operating_point(rate(models[0]), given, low, high, rough, names)
    for name, value, *limits in zip(states, z, low, high):
        if value in limits:
            raise InputError(
                f"The operating point has {name} = {value:g}, which is on its limit: "
                "a region needs room on both sides."
            )
    below, above = _room(z, low), _room(z, high)
    options: dict[str, Any] = {"x_min": below[:n], "x_max": above[:n], "x_eq": z[:n], "dt": dt}
    options |= {"u_min": below[n:], "u_max": above[n:], "u_eq": z[n:]}
    options |= {"state_names": states, "input_names": inputs}

    def plant_of(model: Any, kind: Any = VertexSystem) -> Any:
        if not isinstance(model, Terms):
            return kind(model, continuous_time=continuous, **options)
        if not continuous:
            return BilinearSystem(*model.about(z), model.N, **options)
        method = "euler" if discretization is None else discretization
        model = ContinuousModel(*model.about(z), model.N, method)
        step = model._discretized(None if dt is None else as_number(dt, "dt", positive=True))
        return BilinearSystem(*step, continuous=model, **options)

    wiring = Wiring(
        constraints=read_constraints(constraints, variables, n, values, spans),
        changes=changes,
        setpoints=read_setpoints(setpoints, states, given),
    )
    plant, *others = plant_of(models[0], NonlinearSystem), *map(plant_of, models[1:])
    if continuous and not sampled:
        plant._warn_of_discretization()
    if not others:
        return uncertain(replace(plant, wiring=wiring) if wiring else plant, sampled=sampled)
    # An offset is dropped only if rounding, or the model's own imbalance, accounts for it.
    noise = np.clip(100 * rate(models[0]).imbalance(z), _ROUNDING, BALANCE)
    offsets = [np.where(r.imbalance(z) <= noise, 0.0, r(z)) for r in map(rate, models[1:])]
    cover = replace(
        certain(plant),
        _source=source,
        vertices=tuple(others[: count or None]),
        offsets=frozen(offsets[: count or None]),
        ranges=spans,
        _is_hull=bool(count),
        _members=tuple(zip(points, others[count:], offsets[count:])),
    )
    return uncertain(replace(plant, uncertainty=cover, wiring=wiring), sampled=sampled)


def _as_stored(texts: list[str], variables: list[Any], ranged: list[Any]) -> list[Any]:
    """The equations of `as_texts` in those symbols again, with each number as it was rounded."""
    names = [*canonical_names(len(texts), len(variables) - len(texts))]
    names += [f"p{k + 1}" for k in range(len(ranged))]
    own = {sympy.Symbol(k, real=True): each for k, each in zip(names, [*variables, *ranged])}
    return [row.xreplace(own) for row in read_equations(texts, names)]


def _parameters(parameters: Any, ranges: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each parameter's exact value, and the ends of each range."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters must be a dict from symbols, or their names, to numbers.")
    if not isinstance(ranges, Mapping | None):
        raise InputError("ranges must be a dict from parameters to their least and most.")
    values = {name_of(k): as_number(v, f"The parameter {k}") for k, v in (parameters or {}).items()}
    spans = {}
    for key, value in (ranges or {}).items():
        name, ends = str(name_of(key)), as_array(value, f"The range of {key}").ravel().tolist()
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"The range of {name} must be two numbers, the least and the most.")
        if not ends[0] <= values.setdefault(name, ends[0] / 2 + ends[1] / 2) <= ends[1]:
            raise InputError(f"The parameter {name} is {values[name]:g}, outside its range.")
        if ends[0] < ends[1]:
            spans[name] = tuple(ends)
    return {name: sympy.Rational(value) for name, value in values.items()}, spans


def _names(variables: Any, letter: str, most: int) -> tuple[str, ...]:
    if isinstance(variables, Integral):
        return as_names(None, letter, as_integer(variables, letter, least=1, most=most))
    names = [name_of(each) for each in np.array(variables, dtype=object).ravel()]
    if not 0 < len(names) <= most or not all(isinstance(name, str) for name in names):
        raise InputError(f"{letter} must be a list of 1 to {most} sympy symbols or names.")
    return as_names(names, letter, len(names))


def _entries(value: Any, name: str, names: tuple[str, ...], absent: float) -> Array:
    """A number for each name, from a dict, a list or one number."""
    if not isinstance(value, Mapping):
        return as_bound(value, name, len(names), absent)
    result = np.full(len(names), absent)
    for key, entry in value.items():
        word = name_of(key)
        word = word if word in names else as_choice(word, f"name in {name}:", names)
        if entry is not None:
            result[names.index(word)] = as_number(entry, f"{name}[{word}]", infinite=True)
    return result


def _room(centre: Array, limit: Array) -> Array:
    """limit − centre, rounded so that adding the centre back does not pass the limit."""
    room = limit - centre
    past = np.where(room > 0, centre + room > limit, centre + room < limit)
    return np.where(past, np.nextafter(room, 0), room)
