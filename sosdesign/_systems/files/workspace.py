"""The problem among the variables of a saved workspace, a .mat or .npz file.

A reader leaves unread every variable that `may_be_key` turns down. For one that it cannot
represent, it gives the `InputError` in place of the value, to be raised if the value is needed.
"""

import re
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from ..._base.errors import InputError
from .keys import (
    AIM_KEYS,
    EQUATION_KEYS,
    LIMITS,
    PROBLEM_KEYS,
    UNCERTAINTY_KEYS,
    WIRED_KEYS,
    is_count,
)

_KEYS = {key.lower(): key for key in (*PROBLEM_KEYS, *WIRED_KEYS)}
# How alike a name must be to a key to count as its misspelling. A lost limit would make a design
# unsafe, so any one wrong letter counts there. Elsewhere "delay" must not pass for "decay".
_LIKE_A_LIMIT, _LIKE_A_KEY = 0.75, 0.85
_LIMIT_WORD = r"(max(imum)?|min(imum)?|lim(it)?s?|bounds?|sat|[ul]b|upper|lower)"
_OTHER_LIMIT = re.compile(rf"(u|x|input|state){_LIMIT_WORD}|{_LIMIT_WORD}(u|x|input|state)")
_NAMES_SHOWN = 12
# A longer disturbance or integrator is a signal over time.
_MOST_COLUMNS = 100
# Ordinary words, which a workspace may use for something else.
_WORDS = (*EQUATION_KEYS, *UNCERTAINTY_KEYS, *AIM_KEYS, "integrator")


def may_be_key(name: str) -> bool:
    """Whether a variable's name is a key, in any letter case."""
    return name.strip().lower() in _KEYS


def is_structs(value: Any) -> bool:
    """Whether a value is one struct, or a list of them."""
    entries = value if isinstance(value, list) else [value]
    return bool(entries) and all(isinstance(each, dict) for each in entries)


def select(variables: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The variables that make the problem, and notes on what was skipped or renamed."""
    outside: list[str] = []
    if (struct := _problem_struct(variables)) is not None:
        outside, variables = [name for name in variables if name != struct], variables[struct]
    fields = {name: value for name, value in variables.items() if _belongs(name, variables)}
    skipped = [name for name in variables if name not in fields] + outside
    given = {_KEYS[name.strip().lower()] for name in fields}
    for name in skipped:
        meant = _resembled(name)
        if meant is None or meant in given or (meant in _WORDS and "equations" not in given):
            continue
        if name not in outside:
            raise InputError(
                f"Unknown variable {name[:60]!r}. Did you mean {meant!r}? "
                "Rename it, or leave it out of the file."
            )
        if meant in LIMITS:
            raise InputError(
                f"{name[:60]!r} lies outside the struct {struct!r} that holds the plant. "
                f"Make it the field {meant!r}, or leave it out of the file."
            )
    for value in fields.values():
        if isinstance(value, InputError):
            raise value
    renamed = [name for name in "np" if name in fields and "A" in fields]
    notes = [f"{name!r} is read as {name.upper()}." for name in renamed]
    if skipped:
        names = ", ".join(repr(name[:60]) for name in skipped[:_NAMES_SHOWN])
        more = f" and {len(skipped) - _NAMES_SHOWN} more" if len(skipped) > _NAMES_SHOWN else ""
        notes.append(f"Skipped what is no part of the problem: {names}{more}.")
        if any(name.strip().lower() in WIRED_KEYS for name in skipped):
            notes.append("To have a delay, sensors and the like read, add wired = true.")
    return fields, notes


def _problem_struct(variables: dict[str, Any]) -> str | None:
    """The name of the struct that holds the plant, unless the variables themselves do."""

    def matrices(fields: dict[str, Any]) -> tuple[int, int]:
        found = {*"ABN"} & {name.upper() for name in fields}
        if _has_equations(fields):
            return 3, 0
        return len(found), len({*"ABN"} & {*fields})

    structs = {
        name: matrices(value)
        for name, value in variables.items()
        if isinstance(value, dict) and name.lower() != "continuous_model"
    }
    most = max(structs.values(), default=(0, 0))
    if most <= matrices(variables) or _has_equations(variables):
        return None
    first, *others = (name for name in structs if structs[name] == most)
    if others:
        raise InputError(f"Both {first!r} and {others[0]!r} hold a plant. Save only one of them.")
    return first


def _belongs(name: str, variables: dict[str, Any]) -> bool:
    """Letter case is free, but a workspace often has a size n beside N, and poles p."""
    key = _KEYS.get(name.strip().lower())
    if key is None or (key != name and key in variables):
        return False
    if key in WIRED_KEYS:
        flag = next((each for k, each in variables.items() if k.strip().lower() == "wired"), 0)
        return isinstance(flag, int | float | np.ndarray) and np.size(flag) == 1 and bool(flag == 1)
    if key in _WORDS:
        return _has_its_use(key, variables[name], variables)
    if name == "n":
        return not is_count(variables[name])
    if name == "p":
        shape, A = np.shape(_array(variables[name])), _array(variables.get("A", variables.get("a")))
        return shape == A.shape and (A.size > 1 or "a" in variables)
    return True


def _has_equations(variables: dict[str, Any]) -> bool:
    names = {name.strip().lower() for name in variables}
    return names >= {"equations", "state_names"} and not names >= {*"abn"}


def _has_its_use(key: str, value: Any, variables: dict[str, Any]) -> bool:
    """Whether an ordinary word has the form of its key, and what gives the key a use beside it."""
    lowered = {name.strip().lower(): each for name, each in variables.items()} | variables
    if key in "QR":
        return "contains" in lowered
    if key == "error":
        return _array(value).size == 2
    if key in EQUATION_KEYS or _has_equations(variables):
        return _has_equations(variables)
    if key == "vertices":
        return is_structs(value)
    if key == "lyapunov":
        return isinstance(value, str) or is_count(value)
    array, n = _array(value), len(_array(lowered.get("A", lowered.get("a"))))
    if key in ("relative", "sampled"):
        return array.size == 1
    if key == "contains":
        return array.size > 0 and max(array.shape) >= n
    return n in array.shape and array.size > 0 and max(array.shape) <= _MOST_COLUMNS


def _array(value: Any) -> Any:
    return np.atleast_2d(value) if isinstance(value, np.ndarray) else np.empty(0)


def _resembled(name: str) -> str | None:
    """The key that a name seems to be meant for."""
    word = re.sub(r"[\W_]", "", name[:60].lower())
    if _OTHER_LIMIT.fullmatch(word):
        letter = "x" if "state" in word or "x" in word.replace("max", "") else "u"
        return f"{letter}_min" if re.search("min(?!put)|lb|lower", word) else f"{letter}_max"
    likeness = {}
    for key in (key for key in PROBLEM_KEYS if key != "error"):
        plain = key.replace("_", "")
        # Another first letter makes another quantity, such as t_max or y_max.
        if len(plain) > 2 and word[:1] == plain[0]:
            ratio = SequenceMatcher(None, word, plain).ratio()
            if ratio >= (_LIKE_A_LIMIT if key in LIMITS else _LIKE_A_KEY):
                likeness[key] = ratio
    return max(likeness, key=likeness.__getitem__, default=None)
