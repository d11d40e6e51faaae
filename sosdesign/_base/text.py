"""Text that a stream of any encoding can carry, such as redirected output on Windows."""

import re
import sys
import unicodedata

_SYMBOLS = {"×": "x", "≤": "<=", "≥": ">=", "≠": "!=", "⁺": "+", "·": "*", "−": "-", "–": "-"}
_SYMBOLS |= {"∞": "inf", "√": "sqrt", "Σ": "sum", "Δ": "d", "‖": "||", "°": " deg", "±": "+/-"}
_SYMBOLS |= {"≻": ">", "≺": "<", "⪰": ">=", "⪯": "<=", "→": "->", "′": "'", "ᵀ": "'", "½": "1/2"}
_SYMBOLS |= {"λ": "lambda", "Λ": "Lambda", "ẋ": "dx/dt", "\u0303": "~", "\u0304": "bar"}
# An exponent is spelt as a whole, even where the encoding has some of its characters.
_PIECE = re.compile(r"(?P<exponent>[⁻⁰¹²³⁴-⁹ⁱⁿʲᵏᵐ]+)|[^\0-\x7f]")


def for_stdout(text: str) -> str:
    """The text, with whatever standard output cannot encode spelt out, so that it prints."""
    encoding = getattr(sys.stdout, "encoding", None)
    return spell_out(text, encoding) if isinstance(encoding, str) else text


def spell_out(text: str, encoding: str = "ascii") -> str:
    """Replace what the encoding lacks: γ by gamma, z⁻¹ by z^-1, and at worst by an escape."""

    def fit(match: re.Match[str]) -> str:
        try:
            match[0].encode(encoding)
        except (UnicodeError, LookupError):
            return ("^" if match["exponent"] else "") + "".join(map(_in_ascii, match[0]))
        return match[0]

    return _PIECE.sub(fit, text)


def _in_ascii(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    parts = unicodedata.normalize("NFKD", character)
    bare = "".join(part for part in parts if not unicodedata.combining(part))
    if bare.isascii():
        return bare
    if bare != character and bare in _SYMBOLS:
        return _SYMBOLS[bare]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(bare[0], "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return character.encode("ascii", "backslashreplace").decode()
