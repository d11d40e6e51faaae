"""The arguments of `from_equations` that speak of the loop: constraints, changes, set points."""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ..._base.arrays import Array, as_array, as_choice
from ..._base.errors import InputError
from ..._proof.wiring import CHANGES
from .terms import as_texts, name_of, plain

_ORDERS = (sympy.Le, sympy.Lt, sympy.Ge, sympy.Gt)


def read_constraints(
    constraints: Any, variables: list[Any], n: int, values: dict[str, Any], ranged: Any
) -> tuple[str, ...]:
    """Each inequality as the text of a formula that must not be positive."""
    given = constraints if isinstance(constraints, list | tuple) else [constraints]
    given = [p for each in given for p in (each.args if isinstance(each, sympy.And) else [each])]
    known, texts = values | {each.name: each for each in variables}, []
    for each in given if constraints is not None else ():
        if not isinstance(each, _ORDERS):
            raise InputError(
                f"A constraint must be a sympy inequality such as x**2 + u**2 <= 4, but one is "
                f"{repr(each)[:80]}. Text is never evaluated."
            )
        atoms = (formula := each.lts - each.gts).atoms(sympy.Symbol, AppliedUndef)
        names = {a.name for a in atoms if not any(a in f.args for f in atoms)}
        if stray := sorted((names - set(known)) | (names & set(ranged))):
            raise InputError(
                f"The constraint {plain(each)} holds {stray[0]}, which is no state, no input and "
                "no parameter with one value."
            )
        formula = formula.xreplace({a: known[a.name] for a in atoms if a.name in known})
        if not formula.free_symbols:
            raise InputError(f"The constraint {plain(each)} holds no state and no input.")
        try:
            texts.append(as_texts([formula] * n, variables)[0])
        except InputError as error:
            cause = str(error).split(" has the term ")[-1]
            raise InputError(f"The constraint {plain(each)} has the term {cause}") from None
    return tuple(texts)


def read_changes(changes: Any, ranges: Any, spans: dict[str, Any]) -> dict[str, str]:
    """How each parameter changes, if not always. One whose range is a single value has no entry."""
    names = [str(name_of(key)) for key in ranges or {}]
    if changes is None or isinstance(changes, str):
        how = as_choice(changes or "always", "change", CHANGES)
        changes = dict.fromkeys(names, how)
    if not isinstance(changes, Mapping):
        raise InputError(f"changes must be one of {', '.join(CHANGES)}, or a dict of them.")
    found = {}
    for key, how in changes.items():
        if (name := name_of(key)) not in names:
            raise InputError(f"changes names {str(name)[:60]}, which is not in ranges.")
        found[name] = as_choice(how, "change", CHANGES)
    return {name: how for name, how in found.items() if how != "always" and name in spans}


def read_setpoints(setpoints: Any, states: tuple[str, ...], given: Array) -> dict[int, Any]:
    """The ends of each range, by the position of its state, whose value x_eq must have `given`."""
    if not isinstance(setpoints, Mapping | None):
        raise InputError("setpoints must be a dict from states to their least and most.")
    found = {}
    for key, value in (setpoints or {}).items():
        name = name_of(key)
        j = states.index(name if name in states else as_choice(name, "state in setpoints:", states))
        ends = as_array(value, f"The range of {name}").ravel().tolist()
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"The range of {name} must be two numbers, the least and the most.")
        if not ends[0] <= given[j] <= ends[1]:
            raise InputError(
                f"x_eq must fix {name} at its nominal set point, from {ends[0]:g} to {ends[1]:g}."
            )
        found[j] = tuple(ends)
    return found
