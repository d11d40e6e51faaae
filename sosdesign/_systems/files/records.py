"""Plants to and from the keys of a file."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import as_array, as_choice, as_integer, frozen
from ..._base.errors import InputError
from ..._base.records import fields as record
from ..._base.records import integral
from ..._proof.wiring import Wiring
from ..bilinear import BilinearSystem
from ..continuous import ContinuousModel
from ..uncertainty import certain, check_vertex_count, uncertain
from .keys import LIMITS, PLANT_KEYS, UNCERTAINTY_KEYS

_MODEL_KEYS = ("A", "B", "N", "continuous_model", "equations")
_HULL_KEYS = ("vertices", "offsets", "ranges", "source")
_NO_WIRING: dict[str, Any] = {"delay": 0, "du_max": None, "C": None, "noise": None}
_NO_WIRING |= {"constraints": [], "changes": {}, "setpoints": []}


def plant_from_dict(data: Any) -> Any:
    """The plant of a design file. Its matrices are the discrete ones, read as they stand."""
    extras = ("equations", "continuous_time", "integrals", "uncertainty", "wiring")
    fields = known_fields(data, (*PLANT_KEYS, *extras))
    spec, wiring = fields.pop("uncertainty", None), _wiring(fields.pop("wiring", None))
    plant = _nominal(fields)
    if spec is not None:
        plant = _uncertain(plant, fields, spec, dict(wiring.changes))
    return replace(plant, wiring=wiring) if wiring or wiring.noise is not None else plant


def _wiring(data: Any) -> Wiring:
    delay, du_max, C, noise, constraints, changes, setpoints = record(
        {} if data is None else data, "wiring", optional=_NO_WIRING
    )
    if not (
        isinstance(constraints, list)
        and isinstance(changes, dict)
        and all(isinstance(text, str) for text in (*constraints, *changes.values()))
    ):
        raise InputError("constraints must be a list of text, and changes an object of words.")
    spans = as_array(setpoints, "setpoints")
    if spans.size and (
        spans.shape[1:] != (3,) or len({*spans[:, 0]}) < len(spans) or (spans[:, 0] % 1).any()
    ):
        raise InputError("setpoints must list a state's position, its least and its most, once.")
    if isinstance(du_max, list):
        du_max = [np.inf if each is None else each for each in du_max]
    return Wiring(
        as_integer(integral(delay), "delay"),
        None if du_max is None else frozen(as_array(du_max, "du_max", infinite=True)),
        None if C is None else frozen(as_array(C, "C")),
        None if noise is None else frozen(as_array(noise, "noise")),
        tuple(constraints),
        changes,
        {int(j): (low, high) for j, low, high in spans.reshape(-1, 3).tolist()},
    )


def _wiring_to_dict(wiring: Wiring) -> dict[str, Any]:
    rates = None if wiring.du_max is None else wiring.du_max.tolist()
    data = {
        "delay": wiring.delay,
        "du_max": rates and [None if np.isinf(each) else each for each in rates],
        "C": None if wiring.C is None else wiring.C.tolist(),
        "noise": None if wiring.noise is None else wiring.noise.tolist(),
        "constraints": list(wiring.constraints),
        "changes": dict(wiring.changes),
        "setpoints": [[j, *span] for j, span in wiring.setpoints.items()],
    }
    return {key: value for key, value in data.items() if value}


def _uncertain(plant: Any, fields: dict[str, Any], spec: Any, changes: dict[str, str]) -> Any:
    spec = known_fields(spec, (*_HULL_KEYS, *UNCERTAINTY_KEYS[1:], "data"))
    measured = spec.pop("data", None)
    models, offsets, ranges, source = (spec.pop(key, None) for key in _HULL_KEYS)
    if not isinstance(models, list | None) or not isinstance(ranges, dict | None):
        raise InputError("vertices must be a list, and ranges an object.")
    check_vertex_count(len(models or ()), plant)
    shared = {key: value for key, value in fields.items() if key not in _MODEL_KEYS}
    vertices = tuple(
        _nominal(shared | known_fields(each, _MODEL_KEYS), True) for each in models or ()
    )
    spans = {
        k[:200]: tuple(as_array(v, "A range").ravel().tolist()) for k, v in (ranges or {}).items()
    }
    hull = replace(certain(plant), vertices=vertices, ranges=spans)
    if vertices:
        hull = replace(hull, offsets=frozen(as_array(offsets, "offsets")))
    plant = replace(plant, uncertainty=hull)
    if source is not None:
        from ..equations.derived import with_ranges_confirmed

        plant = with_ranges_confirmed(plant, source, changes)
    if measured is not None:
        from ..data.measured import measured_from_dict

        hull = replace(plant.uncertainty, data=measured_from_dict(measured, plant))
        plant = replace(plant, uncertainty=hull)
    return uncertain(plant, **spec)


def _nominal(fields: dict[str, Any], is_vertex: bool = False) -> Any:
    fields = dict(fields)
    if "equations" in fields:
        from ..nonlinear import NonlinearSystem, VertexSystem

        if any(key in fields for key in _MODEL_KEYS[:4]):
            raise InputError("Give a plant's equations or its matrices, but not both.")
        fields["continuous_time"] = as_flag(fields.get("continuous_time"), "continuous_time")
        fields.setdefault("input_names", None)
        return (VertexSystem if is_vertex else NonlinearSystem)(**with_limits(fields))
    if "continuous_time" in fields:
        raise InputError("continuous_time belongs to a plant with equations.")
    if (model := fields.pop("continuous_model", None)) is not None:
        try:
            model = ContinuousModel(**arguments(known_fields(model, (*"ABN", "discretization"))))
        except InputError as error:
            raise InputError(f"In continuous_model: {error}") from None
    return BilinearSystem(**arguments(fields), continuous=model)


def plant_to_dict(plant: Any) -> dict[str, Any]:
    """A plant as JSON's types, to the bit. What is left out has its default."""
    data, is_nonlinear = _model_to_dict(plant), not plant._is_bilinear
    model = data.pop("continuous_model", None)
    for name in LIMITS:
        data[name] = [None if np.isinf(limit) else limit for limit in getattr(plant, name).tolist()]
    if plant.dt is not None:
        data["dt"] = plant.dt
    for name, letter in (("state_names", "x"), ("input_names", "u")):
        names = list(getattr(plant, name))
        if is_nonlinear or names != [f"{letter}{i + 1}" for i in range(len(names))]:
            data[name] = names
    if plant._shifted:
        data |= {"x_eq": plant.x_eq.tolist(), "u_eq": plant.u_eq.tolist()}
    data |= {"continuous_model": model} if model else {}
    data |= {"continuous_time": plant.continuous_time} if is_nonlinear else {}
    data |= {"integrals": plant.integrals.tolist()} if len(plant.integrals) else {}
    data |= {"wiring": _wiring_to_dict(plant.wiring)} if plant.wiring else {}
    if spec := plant.uncertainty:
        data["uncertainty"] = {
            "vertices": [_model_to_dict(vertex) for vertex in spec.vertices],
            "offsets": spec.offsets.tolist(),
            "ranges": {name: list(span) for name, span in spec.ranges.items()},
            "source": spec._source,
            "relative": spec.relative,
            "error": list(spec.error),
            "disturbance": spec.disturbance.tolist(),
            "sampled": spec.sampled,
        } | ({"data": spec.data.to_dict()} if spec.data else {})
    return data


def _model_to_dict(plant: Any) -> dict[str, Any]:
    if not plant._is_bilinear:
        return {"equations": list(plant.equations)}
    data: dict[str, Any] = {name: getattr(plant, name).tolist() for name in "ABN"}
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


def arguments(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a bilinear plant as its constructor takes them."""
    for key in "ABN":
        if fields.get(key) is None:
            hint = " For a linear plant, give N = 0." if key == "N" else ""
            raise InputError(f"The key {key!r} is missing: a plant needs A, B and N.{hint}")
    return with_limits(fields)


def with_limits(fields: dict[str, Any]) -> dict[str, Any]:
    """In a file, null is no limit, and only a key that is left out mirrors the upper limit."""
    absent = {key: -np.inf for key in ("u_min", "x_min") if fields.get(key, 0) is None}
    return fields | absent


def as_flag(value: Any, name: str) -> bool:
    """True or false, which MATLAB and numpy may store as a 1 or a 0."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if value is not None and (not isinstance(value, int | float) or value not in (0, 1)):
        raise InputError(f"{name} must be true or false, without quotes.")
    return bool(value)
