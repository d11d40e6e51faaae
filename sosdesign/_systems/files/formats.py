"""The keys and values of a problem file, in JSON, TOML, .npz or MATLAB's format."""

import io
import math
import re
import tomllib
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.files import (
    MAX_BYTES,
    MAX_DIGITS,
    MAX_NESTING,
    MAX_VALUES,
    check_nesting,
    read_bytes,
    read_json,
    read_text,
)
from .matfile import MAX_ARRAYS, read_mat
from .workspace import is_structs, may_be_key, select

# Python's TOML parser reads about a megabyte a second.
MAX_TOML_CHARACTERS = 2**20
_TOML_TEXT = re.compile(
    r'''"""(?:\\.|(?!""")[^\\])*+"{0,5}|"(?:\\.|[^"\\\n])*+"?|#[^\n]*'''
    r"""|'''(?:(?!''').)*+'{0,5}|'[^'\n]*'?""",
    re.DOTALL,
)
# numpy's own reader hands the header to Python's parser, and both warn of an old or damaged one.
# A warning cannot be silenced for one thread alone, so the three entries are picked out here.
_NPY_TYPE = re.compile(rb"""descr['"]\s*:\s*(?:['"]([<>|=]?(\w)\d{0,9})['"])?""")
_NPY_ORDER = re.compile(rb"""fortran_order['"]\s*:\s*(True|False)""")
_NPY_SHAPE = re.compile(rb"""shape['"]\s*:\s*\(((?:\s*+\d++L?\s*+,?)*+)\s*\)""")
_MAX_NPY_HEADER = 10_000


def read_fields(path: Path) -> tuple[dict[str, Any], list[str]]:
    """A file's fields, and notes for the user. An unknown suffix is tried as JSON."""
    suffix = path.suffix.lower()
    if suffix in (".npz", ".mat"):
        content = read_bytes(path)
        try:
            if suffix == ".npz":
                return select(_read_npz(content))
            fields, notes = select(read_mat(content, may_be_key))
            return _from_matlab(fields), notes
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    if suffix in (".json", ".toml"):
        return (read_json if suffix == ".json" else _read_toml)(path), []
    try:
        return read_json(path), []
    except InputError as error:
        raise InputError(f"{error} A problem is a .json, .toml, .npz or .mat file.") from None


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > MAX_TOML_CHARACTERS:
        raise InputError(f"{path} is larger than the limit of 1 MiB for TOML. Use JSON or .npz.")
    bare = _TOML_TEXT.sub("s", text)
    too_deep = InputError(f"{path} is nested more than {MAX_NESTING} levels deep.")
    # The parser's work on a dotted key grows as the square of its length.
    if re.search(rf"(?:\.[\w \t-]*+){{{MAX_NESTING}}}", bare):
        raise too_deep
    if re.search(rf"(?<!\w)\w{{{MAX_DIGITS + 1}}}", bare):
        raise InputError(f"{path} holds a number of more than {MAX_DIGITS} digits.")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        hint = " TOML has no null: write inf for no limit." if re.search(r"\bnull\b", bare) else ""
        if re.search(r"[^\S \t\n]", bare):
            hint += " It holds a no-break or other special space: use a plain one."
        raise InputError(f"{path} is not valid TOML: {str(error)[:200]}.{hint}") from None
    check_nesting(data, path)
    return data


def _read_npz(content: bytes) -> dict[str, Any]:
    room = MAX_BYTES
    fields: dict[str, Any] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if len(archive.infolist()) > MAX_ARRAYS:
                raise InputError(f"it holds more than the limit of {MAX_ARRAYS:,} arrays.")
            for member in archive.infolist():
                key = member.filename.removesuffix(".npy")
                if key in fields:
                    raise InputError(f"the key {key[:40]!r} is given twice.")
                if not may_be_key(key):
                    fields[key] = None
                    continue
                # Only for these two does zipfile unpack no more than it is asked for.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError("its compression is not numpy's. Save it with numpy.savez.")
                with archive.open(member) as stream:
                    packed = stream.read(room + 1)
                if (room := room - len(packed)) < 0:
                    raise InputError(f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB.")
                try:
                    fields[key] = _read_npy(packed, key[:40])
                except InputError as error:
                    fields[key] = error
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and numpy each have their own kinds.
        raise InputError(
            f"this is not a readable .npz file ({str(error)[:100]}). "
            "Save it with numpy.savez(name, A=A, B=B, N=N)."
        ) from None
    return fields


def _read_npy(packed: bytes, key: str) -> Any:
    """One array. Its declared shape is checked before anything is allocated."""
    start = {(1, 0): 10, (2, 0): 12, (3, 0): 12}[np.lib.format.read_magic(io.BytesIO(packed))]
    end = start + int.from_bytes(packed[8:start], "little")
    header = packed[start : min(end, _MAX_NPY_HEADER)]
    code, order, sides = (each.search(header) for each in (_NPY_TYPE, _NPY_ORDER, _NPY_SHAPE))
    if not (code and order and sides):
        raise ValueError(f"the header of {key} is damaged")
    if code[2] == b"O":
        raise InputError(
            f"{key} is an array of Python objects, which would have to be unpickled. "
            "Save plain numbers, with inf for no limit, and N as one m×n×n array. What needs "
            "objects, as vertices and parameters do, goes in a JSON, TOML or .mat file."
        )
    if not code[2] or code[2] not in b"iufcbUS":
        raise InputError(f"{key} must hold numbers or text, but has another type.")
    dtype, shape = np.dtype(code[1].decode()), [int(n) for n in re.findall(rb"\d+", sides[1])]
    if math.prod(max(side, 1) for side in shape) > MAX_VALUES:
        raise InputError(f"{key} declares more than the limit of {MAX_VALUES:,} values.")
    if end + math.prod(shape) * dtype.itemsize > len(packed):
        raise InputError(f"{key} is cut short: it holds fewer values than it declares.")
    array = np.ndarray(shape, dtype, packed, end, order="F" if order[1] == b"True" else "C")
    if dtype.kind in "US":
        if array.size > MAX_ARRAYS:
            raise InputError(f"{key} holds more than the limit of {MAX_ARRAYS:,} strings.")
        # numpy does not check that its code points exist, and the codec does.
        if dtype.kind == "U":
            array.astype(dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
        return array.astype(str).tolist()
    return array


def _from_matlab(variables: dict[str, Any]) -> dict[str, Any]:
    """Undo MATLAB's habits: nothing has fewer than two axes, [] is null, and pages come last."""
    fields: dict[str, Any] = {}
    for key, value in variables.items():
        word = key.strip().lower()
        if isinstance(value, InputError):
            raise value
        if word == "vertices" and is_structs(value):
            # In an array of structs, a field that one vertex leaves to the model is empty.
            structs = map(_plain, value if isinstance(value, list) else [value])
            value = [{k: v for k, v in each.items() if v is not None} for each in structs]
        elif isinstance(value, list) and word == "n":
            for i, cell in enumerate(value, start=1):
                if not isinstance(cell, np.ndarray) or cell.shape != cell.shape[:1] * 2:
                    raise InputError(f"N{{{i}}} must be a square matrix of the size of A.")
        elif isinstance(value, list):
            value = [_plain(cell) for cell in value]
        elif word == "n" and isinstance(value, np.ndarray) and value.shape == value.shape[:1] * 3:
            value = np.moveaxis(value, 2, 0)
        else:
            value = _plain(value)
        fields[key] = value
    return fields


def _plain(value: Any) -> Any:
    if isinstance(value, InputError):
        raise value
    if not isinstance(value, np.ndarray):
        return _from_matlab(value) if isinstance(value, dict) else value
    if not value.size:
        return None
    return np.squeeze(value) if value.ndim == 2 else value
