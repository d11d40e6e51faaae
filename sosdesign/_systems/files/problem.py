"""Problems: a plant with its optional P and decay, from a file or built in."""

import os
import warnings
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_array, as_choice, as_positive_definite, frozen
from ..._base.errors import AccuracyWarning, InputError
from ..._base.files import PathLike, as_path
from ..._base.records import fields as record
from ..._base.records import integral
from ..._base.report import Report, Rows, numbers
from ..bilinear import from_continuous
from ..integrator import with_integrator
from ..plant import as_states
from ..shapes import as_decay, as_lyapunov_kind, as_names, as_weight
from ..uncertainty import check_vertex_count, uncertain
from ..wiring import with_delay, with_rate_limit, with_sensors
from .formats import read_fields
from .keys import (
    AIM_KEYS,
    EQUATION_KEYS,
    LOG_KEYS,
    LOOP_KEYS,
    PROBLEM_KEYS,
    UNCERTAINTY_KEYS,
    WIRED_KEYS,
    WIRING_KEYS,
    is_count,
)
from .logs import is_log, log_arguments, with_logs_in
from .records import arguments, as_flag, known_fields, plant_from_dict, with_limits

_BUILT_IN = Path(__file__).with_name("plants")


@dataclass(frozen=True, repr=False, eq=False)
class Problem(Report):
    """What a problem file holds.

    Attributes
    ----------
    plant : BilinearSystem or NonlinearSystem
        With the file's uncertainty, integrators and wiring.
    P : ndarray or None
        The n×n matrix of V = x'Px, if the file gives one.
    decay : float
        The share of V that each step must remove.
    source : str
        Where the model comes from, or an empty string.
    Q, R, contains : ndarray or None
        The weights of a cost, and the states that the region must hold.
    lyapunov : str
        The kind of V.
    controller : ndarray, python-control system or None
        One to prove, in place of one to design.
    """

    plant: Any
    P: Array | None = None
    decay: float = 0.0
    source: str = ""
    Q: Array | None = None
    R: Array | None = None
    contains: Array | None = None
    lyapunov: str = "quadratic"
    controller: Any = None

    def _title(self) -> str:
        return f"Problem: {self.plant._title().lower()}"

    def _rows(self) -> Rows:
        rows = [*self.plant._rows(), ("P", "free" if self.P is None else numbers(self.P))]
        rows += [("decay", numbers(self.decay))] if self.decay else []
        rows += [
            (k, numbers(getattr(self, k))) for k in AIM_KEYS[:3] if getattr(self, k) is not None
        ]
        return rows + ([("source", self.source)] if self.source else [])


def plant_names() -> tuple[str, ...]:
    """The names of the built-in problems, which `load_problem` takes in place of a file."""
    return tuple(sorted(path.stem for path in _BUILT_IN.glob("*.json")))


def built_in_file(name: str) -> Path:
    """The file of a built-in problem."""
    return _BUILT_IN / f"{name}.json"


def load_problem(problem: PathLike) -> Problem:
    """Read a problem from a JSON, TOML, .npz or .mat file, or take a built-in one by name.

    Nothing in a file is evaluated or unpickled. A file of that very name wins over a built-in one.
    Unrelated variables in a .mat or .npz file are skipped, and an `AccuracyWarning` lists them.

    Examples
    --------
    >>> load_problem("vatani3").plant.u_max
    array([0.5])
    """
    return read_problem(problem, {})


def read_problem(problem: PathLike, changes: dict[str, Any]) -> Problem:
    """The problem in a file, with some keys given other values. Objects are merged."""
    # A damaged number may overflow on its way to a float. The checks then refuse it.
    with np.errstate(all="ignore"):
        data, notes = changed_fields(problem, changes)
        try:
            result = problem_from_dict(data)
        except InputError as error:
            raise InputError(" ".join([f"{problem}: {error}", *notes])) from None
    if notes:
        warnings.warn(" ".join([f"{problem}:", *notes]), AccuracyWarning, stacklevel=3)
    return result


def changed_fields(problem: PathLike, changes: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keys of a file under the changes, and notes for the user. A log is its own one key."""
    path = _locate(problem)
    data, notes = ({"log": path.name}, []) if is_log(path) else read_fields(path)
    data = with_logs_in(path.parent, data)
    for key, value in changes.items():
        old = data.pop(next((k for k in data if k.strip().lower() == key.lower()), key), None)
        data[key] = old | value if isinstance(old, dict) and isinstance(value, dict) else value
    return data, notes


def _locate(problem: PathLike) -> Path:
    path, names = as_path(problem), plant_names()
    word = str(problem).strip().lower()
    if word in names and not os.path.isfile(path):
        return built_in_file(word)
    if path.suffix or len(path.parts) > 1 or os.path.lexists(path):
        return path
    near = get_close_matches(word[:100], names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(
        f"{str(problem)[:100]!r} is neither a file nor a built-in plant.{hint} "
        f"The built-in plants are {', '.join(names)}."
    )


def problem_from_dict(data: dict[str, Any]) -> Problem:
    """A problem from the keys of a file."""
    if isinstance(data.get("format"), str) and data["format"] == "sosdesign-design":
        raise InputError("This is a design, not a problem. Use verify, simulate or export on it.")
    if is_count(data.get("n")):
        raise InputError(
            "'n' looks like a number of states, so it is not read as the bilinear term N. "
            "Leave it out, and write that term as 'N'. For a linear plant, give N = 0."
        )
    fields = known_fields(data, (*PROBLEM_KEYS, *LOG_KEYS, *WIRED_KEYS))
    P, decay, source, C = (fields.pop(key, None) for key in ("P", "decay", "source", "integrator"))
    Q, R, contains, lyapunov = (fields.pop(key, None) for key in AIM_KEYS)
    spec = {key: fields.pop(key) for key in UNCERTAINTY_KEYS if key in fields}
    delay, du_max, sensors, noise = (fields.pop(key, None) for key in WIRING_KEYS)
    controller, _ = _controller(fields.pop("controller", None)), fields.pop("wired", None)
    if noise is None and sensors is not None and "log" not in fields:
        noise = fields.pop("noise", None)
    plant = _plant(fields)
    fields = {key: value for key, value in fields.items() if key not in LOOP_KEYS}
    if (vertices := spec.get("vertices")) is not None:
        if not isinstance(vertices, list):
            raise InputError("vertices must be a list of objects, each with its own A, B or N.")
        check_vertex_count(len(vertices))
        own = ("equations", "parameters") if "equations" in fields else ("A", "B", "N")
        spec["vertices"] = [_plant(_merged(fields, known_fields(each, own))) for each in vertices]
    if spec:
        plant = uncertain(plant, **spec | {"sampled": as_flag(spec.get("sampled"), "sampled")})
    if C is not None:
        plant = with_integrator(plant, C)
    plant = wired(plant, delay, du_max, sensors, noise)
    if not isinstance(source, str | None):
        raise InputError("source must be text.")
    return Problem(
        plant,
        None if P is None else frozen(as_positive_definite(P, "P", plant.n)),
        as_decay(decay, plant),
        source or "",
        None if Q is None else frozen(as_weight(Q, "Q", plant.n)),
        None if R is None else frozen(as_weight(R, "R", plant.m)),
        None if contains is None else frozen(as_states(contains, "contains", plant)),
        as_lyapunov_kind("quadratic" if lyapunov is None else lyapunov),
        controller,
    )


def wired(plant: Any, delay: Any, du_max: Any, sensors: Any, noise: Any) -> Any:
    """The plant under the keys of a wiring. Sensors may be names, and are all states by default."""
    if delay is not None:
        is_one = isinstance(delay, np.ndarray) and delay.size == 1
        plant = with_delay(plant, integral(delay.item() if is_one else delay))
    if du_max is not None:
        plant = with_rate_limit(plant, du_max)
    if sensors is None and noise is None:
        return plant
    names, given = (
        plant.state_names[: plant._own],
        [sensors] if isinstance(sensors, str) else sensors,
    )
    if sensors is None or (isinstance(given, list) and all(isinstance(k, str) for k in given)):
        chosen = (
            k if k in names else as_choice(k, "state in sensors:", names) for k in given or names
        )
        sensors = np.eye(len(names))[[*map(names.index, chosen)]]
    return with_sensors(plant, sensors, noise)


def _controller(value: Any) -> Any:
    """A gain, or an object with the discrete A, B, C and D."""
    if not isinstance(value, dict):
        return None if value is None else frozen(as_array(value, "controller"))
    import control

    matrices = (as_array(M, "controller") for M in record(value, "controller", *"ABCD"))
    try:
        return control.ss(*matrices, True)
    except ValueError as error:
        raise InputError(f"The controller's matrices do not fit each other: {error}") from None


def plant_fields(data: dict[str, Any]) -> dict[str, Any]:
    """Those of a problem's keys that give its plant, before any uncertainty or integrators."""
    others = ("P", "decay", "source", "integrator", *AIM_KEYS, *UNCERTAINTY_KEYS, *WIRED_KEYS)
    fields = known_fields(data, (*PROBLEM_KEYS, *LOG_KEYS, *WIRED_KEYS))
    return {key: value for key, value in fields.items() if key not in others}


def _merged(fields: dict[str, Any], vertex: dict[str, Any]) -> dict[str, Any]:
    """The model's fields under a vertex's. Parameters that it leaves out stay the model's too."""
    old, new = (each.get("parameters") for each in (fields, vertex))
    both = isinstance(old, dict) and isinstance(new, dict)
    return fields | vertex | ({"parameters": old | new} if both else {})  # type: ignore[operator]


def _plant(fields: dict[str, Any]) -> Any:
    """The plant before its uncertainty and its integrators."""
    fields = dict(fields)
    if fields.keys() & set(LOG_KEYS):
        from ..data.entry import from_data

        return from_data(**log_arguments(fields))
    discretization = fields.pop("discretization", None)
    continuous = as_flag(fields.pop("continuous", None), "continuous")
    if discretization is not None and not continuous:
        raise InputError('"discretization" is given, but "continuous" is not true.')
    if "equations" in fields:
        return _from_text(fields | {"continuous": continuous, "discretization": discretization})
    if stray := [key for key in (*EQUATION_KEYS, *LOOP_KEYS) if key in fields]:
        raise InputError(f'"{stray[0]}" belongs to a plant that is given by "equations".')
    if not continuous:
        return plant_from_dict(fields)
    if fields.pop("continuous_model", None) is not None:
        raise InputError('Give "continuous": true or a "continuous_model", but not both.')
    method = "euler" if discretization is None else discretization
    given = arguments(fields)
    return from_continuous(dt=given.pop("dt", None), **given, discretization=method)


def _from_text(fields: dict[str, Any]) -> Any:
    from ..equations.entry import from_equations
    from ..equations.text import read_equations, read_inequalities

    if any(key in fields for key in (*"ABN", "continuous_model")):
        raise InputError("Give a plant's equations or its matrices, but not both.")
    x, u = (fields.pop(key, None) for key in ("state_names", "input_names"))
    x, u = ([names] if isinstance(names, str) else names for names in (x, u))
    given = [fields.get(key) or {} for key in ("parameters", "ranges")]
    if not (
        isinstance(x, list) and isinstance(u, list) and all(isinstance(g, dict) for g in given)
    ):
        raise InputError(
            "equations needs the lists state_names and input_names. Any parameters and ranges are "
            "objects, by name."
        )
    names = [*as_names(x, "x", len(x)), *as_names(u, "u", len(u)), *given[0], *given[1]]
    rows = read_equations(fields.pop("equations"), names)
    if fields.get("constraints") is not None:
        fields["constraints"] = read_inequalities(fields["constraints"], names)
    return from_equations(rows, x, u, **with_limits(fields))
