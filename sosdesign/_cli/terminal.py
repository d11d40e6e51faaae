"""Messages for a terminal of any encoding, and files on standard output."""

import codecs
import io
import sys

from .._base.text import spell_out


def say(message: str) -> None:
    """Write to standard error. Users' text in a message cannot steer the terminal."""
    text = "".join(c if c.isprintable() or c == "\n" else "?" for c in message)
    print(f"sosdesign: {text}", file=sys.stderr)


def print_file(content: str) -> None:
    """Write the bytes that a saved file would hold, whatever standard output's encoding is."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.flush()
        # Without a buffer (python -u), one write may take only a part.
        data = memoryview(content.encode(errors="replace"))
        while data:
            data = data[sys.stdout.buffer.write(data) :]
    else:
        print(content, end="")


def tolerate_any_encoding() -> None:
    """Spell out the symbols that a terminal cannot show."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return spell_out(error.object[error.start : error.end]), error.end

    codecs.register_error("sosdesign", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="sosdesign")
