"""The one place that reads users' files and writes ours."""

import codecs
import json
import os
import re
import secrets
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import InputError

PathLike = str | os.PathLike[str]

# Limits far above real use, past which a file is refused before it can cost time or memory.
MAX_BYTES = 32 * 2**20
MAX_NESTING = 32
MAX_DIGITS = 4000
MAX_VALUES = 3_000_000

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Habits from other languages, by what stands where the JSON parser stopped.
_NOT_JSON = {
    r"//|/\*|#|%": 'JSON has no comments: remove this one, or keep its text under "source".',
    r"['‘’“”„]": 'JSON takes only straight double quotes (").',
    r"[-+]?[Ii]nf\b|None\b": "Write null for no limit.",
    r"(?i:true|false|null)\b": "JSON writes true, false and null in lower case.",
    r"[^\S \t\n]": "That is a no-break or other special space: use a plain one.",
    r"−": "Write a minus sign as a plain hyphen (-).",
    r"[-+]?\.|\+\d": "A JSON number has a digit on each side of its point, and no plus sign.",
    r";": "JSON separates entries by commas, and writes a matrix as [[1, 2], [3, 4]].",
}
_LONG_NUMBER = re.compile(rf"(?<![-+.\deE])[-+.\deE]{{{MAX_DIGITS + 1}}}", re.ASCII)


def as_path(path: Any) -> Path:
    """A file's name as a `Path`."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"Expected the name of a file, but got {repr(path)[:60]}.")
    return Path(os.path.expanduser(path))


def read_bytes(path: PathLike) -> bytes:
    """The content of a file of at most `MAX_BYTES`."""
    try:
        with as_path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB.")
    return content


def read_text(path: PathLike) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with any line ends."""
    content = read_bytes(path)
    unmarked = "utf-8"
    if len(content) > 1 and 0 in content[:2]:
        unmarked = "utf-16-le" if content[0] else "utf-16-be"
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), unmarked)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path} is not {encoding.upper()} text (line {line}). Save it as UTF-8."
        ) from None
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff")).rstrip("\x1a\0")
    if text.lstrip().startswith("```"):
        raise InputError(f"{path} starts with a Markdown fence. Remove the lines with ```.")
    if not text.strip():
        raise InputError(f"{path} is empty.")
    return text


def read_json(path: PathLike) -> dict[str, Any]:
    """A JSON object, within the limits, in which no key is given twice."""
    text = read_text(path)
    if text.count(",") + text.count("[") + text.count("{") > MAX_VALUES:
        raise InputError(f"{path} holds more than the limit of {MAX_VALUES:,} values.")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if key in fields:
                raise InputError(f"{path} gives the key {key[:40]!r} twice.")
            fields[key] = value
        return fields

    def short(digits: str) -> str:
        if len(digits) > MAX_DIGITS:
            raise InputError(f"{path} holds a number of more than {MAX_DIGITS} digits.")
        return digits

    # A call for each number makes reading several times slower, so it is made only if needed.
    checks: dict[str, Any] = {}
    if _LONG_NUMBER.search(text):
        checks["parse_int"] = lambda digits: int(short(digits))
        checks["parse_float"] = lambda digits: float(short(digits))
    try:
        data = json.loads(text, object_pairs_hook=unique, **checks)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {_json_fault(error)}") from None
    except RecursionError:
        raise InputError(f"{path} is nested more than {MAX_NESTING} levels deep.") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold a JSON object, in braces.")
    check_nesting(data, path)
    return data


def _json_fault(error: json.JSONDecodeError) -> str:
    """Where the parser stopped, and the cause if it is a common one."""
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    advice = next((text for start, text in _NOT_JSON.items() if re.match(start, rest)), "")
    # Python points at the bracket up to 3.12, and at the comma from 3.13.
    if re.match(r",\s*[]}]", rest):
        before, rest = error.doc[: error.pos + 1], rest[1:].lstrip()
    if before.endswith(",") and rest.startswith(("]", "}")):
        error = json.JSONDecodeError("a trailing comma", error.doc, len(before) - 1)
        advice = "Remove it: JSON allows no comma before a closing bracket."
    place = f"at line {error.lineno}, column {error.colno}"
    return f"{error.msg.removesuffix(' at')} {place}. {advice}".rstrip()


def check_nesting(data: Any, path: PathLike) -> None:
    """Refuse lists and tables nested deeper than `MAX_NESTING`."""
    level = [data]
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, list))
        ]
    if level:
        raise InputError(f"{path} is nested more than {MAX_NESTING} levels deep.")


def write_json(path: PathLike, data: dict[str, Any]) -> None:
    """Write an object atomically, a key to a line. Floats keep every bit."""
    lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in data.items())
    write_atomic(path, "{\n" + ",\n".join(lines) + "\n}\n")


def write_atomic(path: PathLike, content: str | bytes) -> None:
    """Replace a file all at once, so that a failure or Ctrl-C leaves the old one whole."""
    given = as_path(path)
    target = Path(os.path.realpath(given))
    data = content.encode(errors="replace") if isinstance(content, str) else content
    draft = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.tmp"
    try:
        if given.exists() and not given.is_file():
            # A pipe or a device cannot be replaced, and a folder fails here with its own reason.
            given.write_bytes(data)
            return
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
