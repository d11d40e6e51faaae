"""The keys of a problem whose plant is given by a measured log."""

from pathlib import Path
from typing import Any

from ..._base.errors import InputError
from .keys import LIMITS, LOG_KEYS
from .records import with_limits

_COLUMNS = {"state_names": "x", "input_names": "u", "next_names": "x_next"}
_OTHER_KEYS = (*_COLUMNS, *LIMITS, "x_eq", "u_eq", "dt")


def is_log(path: Path) -> bool:
    """Whether a file's name says that it is a log, and no problem."""
    return path.suffix.lower() in (".csv", ".tsv")


def with_logs_in(folder: Path, data: dict[str, Any]) -> dict[str, Any]:
    """A file's keys, with the names of its logs taken from the file's own folder."""
    for key in [key for key in data if key.strip().lower() == "log"]:
        names = data[key] if isinstance(data[key], list) else [data[key]]
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError("log must be the name of a CSV file, or a list of such names.")
        data = data | {key: [str(folder / name) for name in names]}
    return data


def log_arguments(fields: dict[str, Any]) -> dict[str, Any]:
    """The keys of a plant as `from_data` takes them."""
    if "log" not in fields:
        stray = next((key for key in LOG_KEYS if key in fields), None)
        raise InputError(
            f'"{stray}" belongs to a plant that is given by a "log".'
            if stray
            else 'Give a .csv file, or a problem with the key "log".'
        )
    if stray := next((key for key in fields if key not in (*LOG_KEYS, *_OTHER_KEYS)), None):
        raise InputError(f'A plant that is given by a "log" takes no "{stray}".')
    if not (fields.get("state_names") and fields.get("input_names")):
        raise InputError(
            "A log needs the names of its columns: state_names and input_names in a problem file, "
            "or --states and --inputs on the command line."
        )
    return {_COLUMNS.get(key, key): value for key, value in with_limits(fields).items()}
