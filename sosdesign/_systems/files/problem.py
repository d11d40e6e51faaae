"""Problems: a plant with its optional P and decay, from a file or built in."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_choice, as_positive_definite, frozen
from ..._base.errors import AccuracyWarning, InputError
from ..._base.files import PathLike, as_path
from ..._base.report import Report, Rows, numbers
from ..continuous import ContinuousModel
from ..plant import BilinearSystem, from_continuous
from ..shapes import as_decay
from .formats import read_fields
from .keys import LIMITS, PLANT_KEYS, PROBLEM_KEYS, is_count

_BUILT_IN = Path(__file__).with_name("plants")


@dataclass(frozen=True, repr=False, eq=False)
class Problem(Report):
    """What a problem file holds.

    Attributes
    ----------
    plant : BilinearSystem
    P : ndarray or None
        The n×n matrix of V = x'Px, if the file gives one.
    decay : float
        The share of V that each step must remove.
    source : str
        Where the model comes from, or an empty string.
    """

    plant: BilinearSystem
    P: Array | None = None
    decay: float = 0.0
    source: str = ""

    def _title(self) -> str:
        return f"Problem: {self.plant._title().lower()}"

    def _rows(self) -> Rows:
        rows = [*self.plant._rows(), ("P", "free" if self.P is None else numbers(self.P))]
        rows += [("decay", numbers(self.decay))] if self.decay else []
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
    path = _locate(problem)
    # A damaged number may overflow on its way to a float. The checks then refuse it.
    with np.errstate(all="ignore"):
        data, notes = read_fields(path)
        try:
            result = problem_from_dict(data)
        except InputError as error:
            raise InputError(" ".join([f"{problem}: {error}", *notes])) from None
    if notes:
        warnings.warn(" ".join([f"{problem}:", *notes]), AccuracyWarning, stacklevel=2)
    return result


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
    fields = known_fields(data, PROBLEM_KEYS)
    P, decay, source = (fields.pop(key, None) for key in ("P", "decay", "source"))
    discretization = fields.pop("discretization", None)
    if _as_flag(fields.pop("continuous", None), "continuous"):
        if fields.pop("continuous_model", None) is not None:
            raise InputError('Give "continuous": true or a "continuous_model", but not both.')
        fields.setdefault("dt", None)
        plant = from_continuous(
            **_arguments(fields),
            discretization="euler" if discretization is None else discretization,
        )
    elif discretization is not None:
        raise InputError('"discretization" is given, but "continuous" is not true.')
    else:
        plant = plant_from_dict(fields)
    if not isinstance(source, str | None):
        raise InputError("source must be text.")
    P = None if P is None else frozen(as_positive_definite(P, "P", plant.n))
    return Problem(plant, P, as_decay(decay), source or "")


def plant_from_dict(data: Any) -> BilinearSystem:
    """The plant of a design file. Its matrices are the discrete ones, read as they stand."""
    fields = known_fields(data, PLANT_KEYS)
    model = fields.pop("continuous_model", None)
    if model is not None:
        try:
            model = ContinuousModel(**_arguments(known_fields(model, (*"ABN", "discretization"))))
        except InputError as error:
            raise InputError(f"In continuous_model: {error}") from None
    return BilinearSystem(**_arguments(fields), continuous=model)


def plant_to_dict(plant: BilinearSystem) -> dict[str, Any]:
    """A plant as JSON's types, to the bit. What is left out has its default."""
    data: dict[str, Any] = {name: getattr(plant, name).tolist() for name in "ABN"}
    for name in LIMITS:
        data[name] = [None if np.isinf(limit) else limit for limit in getattr(plant, name).tolist()]
    if plant.dt is not None:
        data["dt"] = plant.dt
    for name, letter in (("state_names", "x"), ("input_names", "u")):
        names = list(getattr(plant, name))
        if names != [f"{letter}{i + 1}" for i in range(len(names))]:
            data[name] = names
    if plant._shifted:
        data |= {"x_eq": plant.x_eq.tolist(), "u_eq": plant.u_eq.tolist()}
    if plant.continuous is not None:
        matrices = {name: getattr(plant.continuous, name).tolist() for name in "ABN"}
        data["continuous_model"] = matrices | {"discretization": plant.continuous.discretization}
    return data


def known_fields(data: Any, keys: Iterable[str]) -> dict[str, Any]:
    """The fields under their proper keys. Letter case is free, and any other key is refused."""
    if not isinstance(data, dict):
        raise InputError("A plant must be an object with the keys A, B and N.")
    fields: dict[str, Any] = {}
    for given, value in data.items():
        key = as_choice(given, "key", keys)
        if key in fields:
            raise InputError(f"The key {key!r} is given twice, in different letter case.")
        fields[key] = value
    return fields


def _arguments(fields: dict[str, Any]) -> dict[str, Any]:
    for key in "ABN":
        if fields.get(key) is None:
            hint = " For a linear plant, give N = 0." if key == "N" else ""
            raise InputError(f"The key {key!r} is missing: a plant needs A, B and N.{hint}")
    # In a file, null is no limit, and only a key that is left out mirrors the upper limit.
    absent = {key: -np.inf for key in ("u_min", "x_min") if fields.get(key, 0) is None}
    return fields | absent


def _as_flag(value: Any, name: str) -> bool:
    """True or false, which MATLAB and numpy may store as a 1 or a 0."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if value is not None and (not isinstance(value, int | float) or value not in (0, 1)):
        raise InputError(f"{name} must be true or false, without quotes.")
    return bool(value)
