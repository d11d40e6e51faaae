"""Designs, labels, states and files as the arguments of figures, export and sweeps."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from typing import Any

from .._base.arrays import as_choice, as_integer
from .._base.errors import InputError
from .._base.figure import literal
from .._base.files import PathLike, as_path


def as_design(design: Any) -> Any:
    """The argument, if it is a design."""
    from .._design import Design

    if not isinstance(design, Design):
        raise InputError(
            f"Expected a design, from synthesize or load_design, but got a {type(design).__name__}."
        )
    return design


def labelled(items: Any, noun: str) -> dict[str, Any]:
    """One item, a list or a dict of them, as a dict by label. A lone item's label is empty."""
    if isinstance(items, Mapping):
        result = {label(key): item for key, item in items.items()}
    elif isinstance(items, list | tuple):
        result = {f"{noun} {i}": item for i, item in enumerate(items, start=1)}
    else:
        result = {"": items}
    if not result:
        raise InputError(f"There is no {noun} to draw.")
    return result


def label(text: Any) -> str:
    """Users' text as matplotlib will show it: no mathematics, and not hidden from the legend."""
    text = literal("".join(c if c.isprintable() else " " for c in str(text)))
    return " " + text if text.startswith("_") else text


def state_index(state: Any, names: Sequence[str]) -> int:
    """A state given by its name, its sympy symbol, or its position from 0."""
    state = getattr(state, "name", state)
    if isinstance(state, str):
        return names.index(state if state in names else as_choice(state, "state", names))
    return as_integer(state, "The position of a state", most=len(names) - 1)


def check_writable(path: PathLike) -> None:
    """Refuse a file that cannot be written, before the work that would fill it."""
    given = as_path(path)
    try:
        if given.is_dir() or str(path).endswith(("/", os.sep)):
            raise InputError(f"Cannot write {path}: it is a folder.")
        if given.exists() and not os.access(given, os.W_OK):
            raise InputError(f"Cannot write {path}: Permission denied.")
        if given.is_file() or not given.exists():
            tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(given))).close()
    except OSError as error:
        why = "its folder does not exist" if isinstance(error, FileNotFoundError) else None
        raise InputError(f"Cannot write {path}: {why or error.strerror}.") from None
