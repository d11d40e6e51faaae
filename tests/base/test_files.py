import errno
import os

import pytest

from sosdesign import InputError
from sosdesign._base.files import read_json, write_atomic


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_as_people_save_it(tmp_path, encoding, end):
    (tmp_path / "f").write_bytes(f'{{{end}"ö": 1}}{end}'.encode(encoding))
    assert read_json(tmp_path / "f") == {"ö": 1}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"[1]", "object"),
        (b'{"a": 1,\n}', "trailing comma at line 1"),
        (b'{"a": 1, "a": 2}', "twice"),
        (b'{"a": "\xf6"}', "UTF-8"),
        (b'{"a": ' + b"[" * 40 + b"]" * 40 + b"}", "nested"),
        (b"[" * 100_000, "nested"),
        (b'{"a": ' + b"9" * 5000 + b"}", "digits"),
        (b" " * (33 << 20), "larger than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named(tmp_path, content, words):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_json(tmp_path / "f")


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch, fault, raised):
    def fail(descriptor):
        raise fault

    write_atomic(tmp_path / "f", "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomic(tmp_path / "f", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f", "old")]
