"""A design's controller as source code."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import as_choice, as_integer
from ..._base.errors import AccuracyWarning, InputError
from ..._base.files import PathLike, as_path, write_atomic
from ..._laws.guard import GuardedController
from ..._laws.running import deployed
from ..._proof.proofs.wired import HANDLED
from ..._proof.requirements import admit
from ..arguments import as_design
from .c_file import MARK, to_c, to_h
from .latex import to_latex, wired_latex
from .matlab import RESERVED, to_matlab
from .python import to_python
from .single import Finding, try_out, try_runs
from .text import Header

LANGUAGES = ("c", "h", "python", "matlab", "latex")
_PRECISIONS = {"double": np.float64, "single": np.float32}


def export(
    design: Any,
    to: str,
    *,
    path: PathLike | None = None,
    name: str | None = None,
    saturate: bool = False,
    digits: int | None = None,
    precision: str = "double",
    guard: Any = False,
    fallback: Any = "law",
) -> str:
    """A design's controller, its region and a test for being inside it, as source code.

    The code has the memory, ``init`` and ``step`` of ``design.start()``, with their status. That of
    a state feedback also has the law alone, like ``design.control``. All is in the original units.

    Parameters
    ----------
    design : Design
    to : {"c", "h", "python", "matlab", "latex"}
        "h" is the header of the C, which also compiles without it.
    path : str or Path, optional
        A file to write the code to. A .c file gets its header beside it, unless a file of that name
        is there that an export did not write.
    name : str, optional
        In C, the prefix of every name. In MATLAB, the function's name, by default the file's.
        Otherwise it is ``controller``.
    saturate : bool
        Clip the inputs to their limits. Inside the region this changes nothing beyond rounding.
        No state, however large, then gives NaN. A guarded law is always clipped.
    digits : int, optional
        The significant digits in LaTeX. By default, as few as keep the claim true.
    precision : {"double", "single"}
        Code in single precision is tested on the region's edge and within it. The file's header
        says what that found, and an `AccuracyWarning` is given if the claim failed.
    guard : bool or array_like
        True adds a function that guards inputs proposed by your own code. A gain K does so too,
        and makes the guarded u = −K·x the exported law.
    fallback : "law", "hold" or array_like
        What ``step`` applies outside the region, as for `Design.start`.

    Returns
    -------
    str
        The code.

    Raises
    ------
    VerificationError
        The design was changed after it was made, and is no longer proved.
    """
    code, finding = generate(design, to, path, name, saturate, digits, precision, guard, fallback)
    if finding and not finding.ok:
        warnings.warn(finding.text, AccuracyWarning, stacklevel=2)
    return code


def generate(
    design: Any,
    to: str,
    path: PathLike | None,
    name: str | None,
    saturate: bool,
    digits: int | None,
    precision: str,
    guard: Any,
    fallback: Any = "law",
) -> tuple[str, Finding | None]:
    """The code of `export`, and what its test in single precision found."""
    design, to = as_design(design), as_choice(to, "language", LANGUAGES)
    design._require_proof("code")
    admit(design._claim.requirements, "The export", *HANDLED)
    is_wired = design._claim.loop.is_wired
    digits = None if digits is None else as_integer(digits, "digits", least=1, most=17)
    real = _PRECISIONS[as_choice(precision, "precision", _PRECISIONS)]
    if name is None:
        file = as_path(path) if to == "matlab" and path is not None else None
        name = file.stem if file and file.suffix.lower() == ".m" else "controller"
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name):
        raise InputError(
            f"{repr(name)[:80]} cannot name a function: use a letter, then up to 62 letters, "
            "digits or underscores. A MATLAB function takes the name of its file."
        )
    if to == "matlab" and name in RESERVED:
        raise InputError(f"{name!r} cannot name the function: MATLAB needs that word itself.")
    if guard is not False and guard is not None:
        design.plant._need_period("The guard")
        if is_wired:
            design.guard(guard)
    applied, finding = _applied_guard(design, guard), None
    if to == "latex":
        code = wired_latex(design, digits) if is_wired else to_latex(design, applied, digits)
    else:
        share = design._share if applied or guard else None
        program = deployed(design._proof, real, fallback, applied, saturate=saturate, share=share)
        if program.is_single:
            finding = try_runs(design) if is_wired else try_out(design, program)
        header = Header(design, applied, bool(share), saturate, finding and finding.text, fallback)
        if to == "python":
            code = to_python(design, program, header)
        else:
            code = {"c": to_c, "h": to_h, "matlab": to_matlab}[to](design, program, header, name)
        if to == "c" and path is not None and as_path(path).suffix == ".c":
            write_atomic(path, code)
            _write_header(as_path(path).with_suffix(".h"), to_h(design, program, header, name))
            return code, finding
    if path is not None:
        write_atomic(path, code)
    return code, finding


def _write_header(path: Path, text: str) -> None:
    if not path.exists() or (path.is_file() and MARK.encode() in path.read_bytes()[:400]):
        write_atomic(path, text)


def _applied_guard(design: Any, guard: Any) -> GuardedController | None:
    """The guarded law that the code applies, unless it applies the proved one."""
    law = design.controller
    if not isinstance(guard, bool | np.bool_ | None):
        law = design.guard(getattr(guard, "proposal", guard))
    if not isinstance(law, GuardedController):
        return None
    if not law._is_described:
        raise InputError(
            "A function of yours cannot be exported. Export its design with guard=True, and give "
            "that function's input to the guard in the code."
        )
    return law
