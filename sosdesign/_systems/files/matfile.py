"""MATLAB's files (save -v7, -v6 and -v4), read within limits.

scipy.io.loadmat trusts the sizes and type codes in a file, so a damaged one can exhaust the
memory or crash the interpreter. Checking them first means walking the whole file, which is all
that reading takes.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.files import MAX_BYTES, MAX_NESTING, MAX_VALUES
from .keys import NAMED_KEYS

MAX_ARRAYS = 10_000
_MAX_AXES = 8
_HEADER = 128
_HOW_TO_SAVE = "In MATLAB or Octave, save it with save('plant.mat', 'A', 'B', 'N', '-v7')."

# The format's codes for the type of an element, and for the class of an array.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _SPARSE, _DOUBLE, _UINT64 = 1, 2, 4, 5, 6, 15
_OPAQUE = 17
_COMPLEX, _LOGICAL = 0x800, 0x200
# An array's class, shape and name lie within this many bytes of its start.
_ARRAY_HEADER = 512

Element = tuple[int, memoryview]
_EMPTY = (_MATRIX, memoryview(b""))


def read_mat(content: bytes, wanted: Callable[[str], bool]) -> dict[str, Any]:
    """The variables of a file: arrays, text as str, cell arrays as lists, structs as dicts.

    A variable or a field whose name is not `wanted` is left unread, as None, but a struct at the
    top is always opened. A value that is sound but of no use to us, such as an object or a complex
    matrix, is given as the `InputError` that says so.
    """
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")) or content[124:128] == b"\0\2IM":
        raise InputError(f"this is a v7.3 (HDF5) file, which cannot be read. {_HOW_TO_SAVE}")
    if content.startswith((b"#", b"%", b"Octave")):
        raise InputError(f"this is a text file, or in Octave's own format. {_HOW_TO_SAVE}")
    try:
        if 0 in content[:4]:
            return _level_4(content, wanted)
        order = {b"\0\1IM": "<", b"\1\0MI": ">"}[content[_HEADER - 4 : _HEADER]]
        return _MatFileWalker(order, wanted).variables(memoryview(content)[_HEADER:])
    except InputError:
        raise
    except Exception:  # Whatever a wrong size or code leads to, in struct, zlib or numpy.
        raise InputError(f"this is not a .mat file, or it is damaged. {_HOW_TO_SAVE}") from None


class _MatFileWalker:
    """Walks the elements of one file, and counts them against the limits."""

    def __init__(self, order: str, wanted: Callable[[str], bool]) -> None:
        self.order, self.wanted = order, wanted
        self.bytes_left, self.values_left, self.arrays_left = MAX_BYTES, MAX_VALUES, MAX_ARRAYS

    def variables(self, data: memoryview) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for kind, body in self._elements(data):
            element = self._unpack(body) if kind == _COMPRESSED else (kind, body)
            name, value = self._array(element, "", 0)
            # MATLAB keeps the insides of objects in a last array that has no name.
            if name:
                _put(found, name, value)
        return found

    def _unpack(self, body: memoryview) -> Element:
        """A compressed variable, or only its header if the rest will not be read."""
        start = zlib.decompressobj().decompress(body, _ARRAY_HEADER)
        element = next(self._elements(memoryview(start)))
        if element[1] and self._is_skipped(*self._header(self._elements(element[1])), 0):
            return element
        unpacker = zlib.decompressobj()
        unpacked = unpacker.decompress(body, self.bytes_left + 1)
        self.bytes_left -= len(unpacked)
        if self.bytes_left < 0:
            raise InputError(f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB.")
        if not unpacker.eof:
            raise ValueError("the checksum was not reached")
        return next(self._elements(memoryview(unpacked)))

    def _header(self, parts: Iterator[Element]) -> tuple[int, list[int], str]:
        """An array's flags, shape and name."""
        flags, part, shape = int(self._numbers(next(parts))[0]), next(parts), [1, 1]
        # An object of a class, such as a string or a model, has no shape.
        if flags & 0xFF != _OPAQUE or self._numbers(part).itemsize > 1:
            shape, part = self._numbers(part)[: _MAX_AXES + 1].tolist(), next(parts)
        return flags, shape, bytes(part[1][:64]).decode("latin-1")

    def _is_skipped(self, flags: int, shape: list[int], name: str, depth: int) -> bool:
        is_struct = flags & 0xFF == _STRUCT and math.prod(shape) == 1
        return not depth and not is_struct and not self.wanted(name)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:
                # An element of up to four bytes shares eight with its tag.
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            # Octave overstates the size of some arrays of text. What is inside is still checked.
            if kind != _MATRIX and start + size > min(at, len(data)):
                raise ValueError("the element is cut short")
            yield kind, data[start : start + size]

    def _numbers(self, element: Element) -> Array:
        return np.frombuffer(element[1], self.order + _NUMBERS[element[0]])

    def _array(self, element: Element, owner: str, depth: int) -> tuple[str, Any]:
        self.arrays_left -= 1
        if self.arrays_left < 0:
            raise InputError(f"it holds more than the limit of {MAX_ARRAYS:,} arrays.")
        if depth > MAX_NESTING:
            raise InputError(f"it is nested more than {MAX_NESTING} levels deep.")
        if element[0] != _MATRIX:
            raise ValueError("an array was expected")
        if not element[1]:
            return owner, np.zeros((0, 0))
        parts = self._elements(element[1])
        flags, shape, name = self._header(parts)
        kind, name = flags & 0xFF, name or owner
        if self._is_skipped(flags, shape, name, depth):
            return name, None
        if kind not in (_CELL, _STRUCT) and not _CHAR <= kind <= _UINT64:
            return name, InputError(
                f"{name} is an object, such as a model, a function or a string in double quotes. "
                f"Save plain arrays, and text in single quotes. {_HOW_TO_SAVE}"
            )
        if not 0 < len(shape) <= _MAX_AXES or min(shape) < 0:
            raise ValueError("the shape is impossible")
        self.values_left -= math.prod(max(side, 1) for side in shape)
        if self.values_left < 0:
            raise InputError(f"{name!r} takes it past the limit of {MAX_VALUES:,} values.")

        if kind == _CELL:
            cells = range(math.prod(shape))
            return name, [self._array(next(parts), name, depth + 1)[1] for _ in cells]
        if kind == _STRUCT:
            if math.prod(shape) != 1 and name.lower() != "vertices":
                return name, InputError(f"{name!r} is an array of structs. Save only one of them.")
            width, text = int(self._numbers(next(parts))[0]), bytes(next(parts)[1])
            starts = range(0, len(text), max(width, 1))
            keys = [text[k : k + min(width, 64)].split(b"\0")[0].decode("latin-1") for k in starts]
            structs = [self._fields(keys, parts, name, depth) for _ in range(math.prod(shape))]
            return name, structs[0] if len(structs) == 1 else structs
        if kind == _CHAR:
            return name, self._text(next(parts), shape)
        data = list(islice(parts, 4))
        # Octave gives a sparse logical the class of a full one.
        if kind == _SPARSE or (flags & _LOGICAL and len(data) == 3):
            return name, self._sparse(data, flags, shape, name)
        if flags & _COMPLEX and self._numbers(data[1]).any():
            return name, _complex(name)
        return name, self._numbers(data[0]).reshape(shape, order="F").astype(float)

    def _fields(
        self, keys: list[str], parts: Iterator[Element], owner: str, depth: int
    ) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key in keys:
            part, unread = next(parts), None
            is_read = self.wanted(key)
            if owner.lower() in NAMED_KEYS and not is_read:
                # A workspace may keep a long log under such a name, and ours are a number or two.
                is_read = len(part[1]) <= _ARRAY_HEADER
                unread = InputError(f"{owner}.{key} must be a number or two.")
            # An empty element stands in for a field that is not read, and counts as an array.
            value = self._array(part if is_read else _EMPTY, key, depth + 1)[1]
            _put(fields, key, value if is_read else unread)
        return fields

    def _sparse(self, data: list[Element], flags: int, shape: list[int], name: str) -> Any:
        rows, starts = self._numbers(data[0]), self._numbers(data[1])
        counts: Array = np.diff(starts[: shape[1] + 1].astype(np.int64))
        if (counts < 0).any() or counts.sum() > min(len(rows), math.prod(shape)):
            raise ValueError("the columns overlap")
        if flags & _COMPLEX and self._numbers(data[3]).any():
            return _complex(name)
        columns = np.repeat(np.arange(shape[1]), counts)
        # MATLAB labels the entries of a sparse logical as doubles, but writes a byte for each.
        is_bytes = flags & _LOGICAL and len(data[2][1]) <= len(rows)
        values = np.frombuffer(data[2][1], "u1") if is_bytes else self._numbers(data[2])
        dense = np.zeros(shape)
        dense[rows[: len(columns)], columns] = values[: len(columns)]
        return dense

    def _text(self, element: Element, shape: list[int]) -> str | list[str]:
        """A row of characters as a string, and several rows as a list of them."""
        if element[0] == _UTF8 or self._numbers(element).itemsize == 1:
            text = bytes(element[1]).decode(errors="replace")
        else:
            encoding = f"utf-{8 * self._numbers(element).itemsize}-"
            text = bytes(element[1]).decode(encoding + ("le", "be")[self.order == ">"], "replace")
        count = shape[0]
        self.arrays_left -= count
        if self.arrays_left < 0:
            raise InputError(f"it holds more than the limit of {MAX_ARRAYS:,} strings.")
        return text if count < 2 else [text[i::count].rstrip(" \0") for i in range(count)]


def _complex(name: str) -> InputError:
    return InputError(f"{name} must hold real numbers, but holds complex numbers.")


def _put(fields: dict[str, Any], key: str, value: Any) -> None:
    if key in fields:
        raise InputError(f"the variable {key!r} is given twice.")
    fields[key] = value


def _level_4(content: bytes, wanted: Callable[[str], bool]) -> dict[str, Any]:
    """The oldest format, which some simulation tools still write: a row of full matrices."""
    order = "<" if struct.unpack_from("<I", content)[0] < 1000 else ">"
    found: dict[str, Any] = {}
    at, reader = 0, _MatFileWalker(order, wanted)
    while at < len(content):
        code, rows, columns, imaginary, length = struct.unpack_from(order + "5I", content, at)
        if len(found) >= MAX_ARRAYS:
            raise InputError(f"it holds more than the limit of {MAX_ARRAYS:,} arrays.")
        name = content[at + 20 : at + 20 + min(length, 64)].split(b"\0")[0].decode("latin-1")
        reader.values_left -= max(rows, 1) * max(columns, 1) if wanted(name) else 0
        if reader.values_left < 0:
            raise InputError(f"{name!r} takes it past the limit of {MAX_VALUES:,} values.")
        dtype = order + ("f8", "f4", "i4", "i2", "u2", "u1")[code // 10 % 10]
        values = np.frombuffer(content, dtype, rows * columns, at + 20 + length)
        at += 20 + length + values.nbytes * (2 if imaginary else 1)
        if not wanted(name):
            _put(found, name, None)
        elif code % 10 > 1 or imaginary:
            refusal = f"{name} is complex or sparse, which is not read at level 4. {_HOW_TO_SAVE}"
            _put(found, name, InputError(refusal))
        elif code % 10:
            text = (_UTF8, memoryview(values.astype("u1").tobytes()))
            _put(found, name, reader._text(text, [rows, columns]))
        else:
            _put(found, name, values.reshape(columns, rows).T.astype(float))
    return found
