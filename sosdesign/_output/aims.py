"""From a problem and further options to the call that designs for it."""

import inspect
from typing import Any

from .._base.arrays import as_choice
from .._base.errors import InputError

AIMS = {"region": "synthesize", "decay": "maximize_decay", "cost": "minimize_cost"}


def options_of(aim: str) -> list[str]:
    """The options that an aim's function takes."""
    from .. import _design

    names = inspect.signature(getattr(_design, AIMS[aim])).parameters
    return [name for name in names if name not in ("plant", "progress")]


def call_for(
    problem: Any, given: dict[str, Any], strict: bool = True
) -> tuple[str, dict[str, Any]]:
    """The aim and its function's options. What is given wins over what the problem holds.

    The aim is the cost if there are weights, and otherwise the region. An option that is given but
    belongs to another aim is an error, or unless `strict`, is left out.
    """
    own = {key: getattr(problem, key) for key in ("decay", "contains", "Q", "R", "lyapunov")}
    own |= {} if problem.controller is None else {"controller": problem.controller}
    options = own | given
    if "start" not in given and "P" not in given:
        # Only a quadratic V can keep a P. The other kinds start from it.
        options["P" if _is_quadratic(options["lyapunov"]) else "start"] = problem.P
    if _is_quadratic(options["lyapunov"]):
        del options["lyapunov"]
    has_weights = options["Q"] is not None or options["R"] is not None
    aim = as_choice(options.pop("aim", None) or ("cost" if has_weights else "region"), "aim", AIMS)
    taken = options_of(aim)
    for key in options.keys() & given.keys() - set(taken) if strict else ():
        if given[key] is not None:
            others = " or ".join(each for each in AIMS if key in options_of(each))
            raise InputError(f"{key} is an option of the aim {others}, but the aim is {aim}.")
    if aim != "region" and options["contains"] is None and not problem.plant.wiring._moves:
        raise InputError(f"The aim {aim} needs contains: the states that the region must hold.")
    return aim, {key: value for key, value in options.items() if key in taken}


def _is_quadratic(kind: Any) -> bool:
    return kind is None or str(kind).strip().lower() == "quadratic"
