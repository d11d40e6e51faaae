"""A plant as it is wired: its delay, its rate limit and its sensors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, as_choice, as_integer, frozen, shape_text
from .._base.errors import InputError
from .._base.report import Rows, numbers
from .._proof.dynamics.expression import show
from .._proof.wiring import CHANGES, Wiring, reference_range, summed_readings
from .plant import as_plant
from .shapes import as_bound, as_vector, counted

MAX_DELAY, MAX_SENSORS, MAX_CONSTRAINTS = 20, 30, 50
_HOW = {"never": "unknown but constant", "steps": "may step once the loop has settled"}


def with_delay(plant: Any, periods: int = 1) -> Any:
    """The plant with whole periods between a reading and the input that answers it.

    Delays add up. A design keeps the inputs that are on their way, so it can make up for them.

    Examples
    --------
    >>> from sosdesign import BilinearSystem
    >>> with_delay(BilinearSystem(2, 1, 0, u_max=1), 1).wiring.delay
    1
    """
    more = as_integer(periods, "periods", most=MAX_DELAY)
    return rewired(plant, delay=as_plant(plant).wiring.delay + more)


def with_rate_limit(plant: Any, du_max: Any) -> Any:
    """The plant with the most that each input may change in one period.

    Parameters
    ----------
    plant : BilinearSystem or NonlinearSystem
    du_max : float or array_like
        One number for all inputs, or one for each. None or inf is no limit.
    """
    limit = as_bound(du_max, "u's du_max", as_plant(plant).m, np.inf)
    if plant.wiring.du_max is not None:
        limit = np.minimum(limit, plant.wiring.du_max)
    return rewired(plant, du_max=None if np.isposinf(limit).all() else frozen(limit))


def with_sensors(plant: Any, C: Any, noise: Any = None) -> Any:
    """The plant whose controller reads only y = C·x. These replace any earlier sensors.

    Its designs are dynamic controllers, and their proofs cover plant and observer together.

    Parameters
    ----------
    plant : BilinearSystem or NonlinearSystem
    C : array_like, p×n
        A column for each of the plant's own states. A flat list is one sensor.
    noise : float or array_like, optional
        The most by which each reading is off.

    Examples
    --------
    >>> from sosdesign import BilinearSystem
    >>> with_sensors(BilinearSystem([[1, 1], [0, 1]], [0, 1], 0), [1, 0], noise=0.01).wiring.noise
    array([0.01])
    """
    plant, C = as_plant(plant), np.atleast_2d(as_array(C, "C"))
    if C.ndim == 2 and C.shape[1] == plant.n and not C[:, plant._own :].any():
        C = C[:, : plant._own]
    bounds = as_array(0.0 if noise is None else noise, "noise")
    bounds = as_vector(bounds, "noise", len(C), "sensor") if bounds.ndim else bounds + 0 * C[:, 0]
    return rewired(plant, C=frozen(C), noise=frozen(bounds))


def rewired(plant: Any, **changes: Any) -> Any:
    """The plant with other fields of its wiring."""
    return replace(plant, wiring=replace(plant.wiring, **changes))


def check_wiring(plant: Any) -> None:
    """Refuse a wiring that does not fit its plant."""
    wiring, own = plant.wiring, plant._own
    if not isinstance(wiring, Wiring):
        raise InputError("To wire a plant, use with_delay, with_rate_limit or with_sensors.")
    for part in wiring._parts:
        plant._need_period(f"A loop with {'a ' * (part in ('delay', 'rate limit'))}{part}")
    as_integer(wiring.delay, "The delay", most=MAX_DELAY)
    if wiring.du_max is not None and not (
        wiring.du_max.shape == (plant.m,) and (wiring.du_max > 0).all()
    ):
        raise InputError("du_max must be positive, for each input. Give inf for no limit.")
    if (C := wiring.C) is not None:
        if C.shape[1:] != (own,) or not 0 < len(C) <= MAX_SENSORS or not C.any(axis=1).all():
            raise InputError(
                f"C is {shape_text(C)}: it must have a row for each sensor, none of them zero, and "
                f"a column for each of the plant's {counted(own, 'state')}."
            )
        summed_readings(plant.integrals[:, :own], C)
    if wiring.noise is not None and (
        C is None or wiring.noise.shape != (len(C),) or (wiring.noise < 0).any()
    ):
        raise InputError("noise must have a bound for each sensor, and none may be negative.")
    ranges = plant.uncertainty.ranges if plant.uncertainty else {}
    for name, how in wiring.changes.items():
        if name not in ranges or how not in CHANGES[1:]:
            raise InputError(f"changes names {name[:60]}, which has no range, or no such change.")
    for j, (low, high) in wiring.setpoints.items():
        if j not in range(own) or not low <= plant.x_eq[j] <= high:
            name = plant.state_names[j] if j in range(own) else "a set point"
            raise InputError(f"The range of {name} in setpoints must hold its value in x_eq.")
    if len(wiring.constraints) > MAX_CONSTRAINTS:
        raise InputError(f"The constraints are past the limit of {MAX_CONSTRAINTS}.")
    at_rest = plant._constraints._values(np.zeros(own + plant.m)) if wiring.constraints else []
    for text, value in zip(constraint_texts(plant), at_rest):
        if not -np.inf < value < 0:
            raise InputError(f"The operating point must keep {text}, with room to spare.")


def constraint_texts(plant: Any) -> list[str]:
    """Each constraint in the plant's own names."""
    names = [*plant.state_names[: plant._own], *plant.input_names]
    trees = plant._constraints.trees
    texts = (show(tree, names)[slice(1, -1) if tree[0] == "sum" else slice(None)] for tree in trees)
    return [f"{text[:200]} ≤ 0" for text in texts]


def reading_names(plant: Any) -> list[str]:
    """A name for each reading: that of its state, if it is just that."""
    if (C := plant.wiring.C) is None:
        return [*plant.state_names[: plant._own]]
    is_plain = ((C != 0).sum(axis=1) == 1) & (C.sum(axis=1) == 1)
    return [
        plant.state_names[row.argmax()] if is_plain[k] else f"y{k + 1}" for k, row in enumerate(C)
    ]


def wiring_rows(plant: Any) -> Rows:
    """Its rows in the print of a plant or of a design."""
    wiring, rows = plant.wiring, []
    if wiring.changes:
        rows.append(("changes", "; ".join(f"{k} {_HOW[how]}" for k, how in wiring.changes.items())))
    if wiring.setpoints:
        spans = (f"{plant.state_names[j]} in {numbers(s)}" for j, s in wiring.setpoints.items())
        rows.append(("set points", ", ".join(spans)))
    if wiring.C is not None:
        names, noise = (
            reading_names(plant),
            0 * wiring.C[:, 0] if wiring.noise is None else wiring.noise,
        )
        text = ", ".join(name + f" ± {most:.4g}" * bool(most) for name, most in zip(names, noise))
        is_named = set(names) <= set(plant.state_names)
        rows.append(
            ("sensors", text + f", where y = C x and C = {numbers(wiring.C)}" * (not is_named))
        )
    rows += [("delay", counted(wiring.delay, "period"))] * bool(wiring.delay)
    if wiring.du_max is not None:
        pairs = zip(plant.input_names, wiring.du_max)
        rates = ", ".join(f"{name} by {most:.4g}" for name, most in pairs if np.isfinite(most))
        rows.append(("rate limit", f"{rates} in one period"))
    return rows + [("constraint", text) for text in constraint_texts(plant)]


def as_setpoint(value: Any, plant: Any, rows: tuple[int, ...] = ()) -> Array:
    """A value for each set point, from a list or a dict by state. It is NaN where none is given."""
    names = [plant.state_names[j] for j in plant.wiring.setpoints]
    if value is None:
        return np.full(len(names), np.nan)
    if not names:
        raise InputError("This plant has no set points. Give from_equations its setpoints.")
    if isinstance(value, Mapping):
        keys = (as_choice(getattr(key, "name", key), "set point", names) for key in value)
        given = dict(zip(keys, value.values()))
        value = [given.get(name, np.nan) for name in names]
    try:
        values = np.array(value, float)
        values = values if values.shape == (*rows, len(names)) else values.reshape(len(names))
    except (TypeError, ValueError):
        raise InputError(f"setpoint must hold a number for each of {', '.join(names)}.") from None
    return values


def as_reference(setpoint: Any, plant: Any) -> Array:
    """The same in deviations and within the range. By default it is the nominal one."""
    r = as_setpoint(setpoint, plant) - plant.x_eq[[*plant.wiring.setpoints]]
    return np.clip(np.where(np.isnan(r), 0.0, r), *reference_range(plant))
