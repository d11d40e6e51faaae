"""The commands and their flags. Nothing heavy is imported here, so --help is instant."""

import argparse
import re
from collections.abc import Callable, Sequence

from .. import __version__
from .values import (
    column,
    matrix,
    matrix_or_names,
    named,
    names,
    one_or_list,
    terms,
    timed,
    vector,
    word_or_list,
    worded,
)

_PROBLEM = "a .json, .toml, .npz or .mat file, or the name of a built-in plant"
_LOG = "a .csv file with named columns, or a problem file that names one"
_DESIGN = "a file saved by 'sosdesign design --out'"
_FALLBACK = "outside the region: law (the default), hold, or a safe input"
_PLOT = "a .png, .svg or .pdf file"


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The arguments, or SystemExit after help or a mistake."""
    words: list[str] = []
    for word in argv:
        # argparse would take "-10,13.9" for a flag.
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser = _parser()
    if not words:
        parser.exit(2, parser.format_help())
    return parser.parse_args(words)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sosdesign",
        description="Design a controller, with a proved region of stability.",
        epilog="Try: sosdesign design vatani1. "
        "Exit status: 0 done; 1 no design, or the check failed; 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sosdesign {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str, reads: str | None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if reads:
            text = {"DESIGN": _DESIGN, "LOG": _LOG}.get(reads, _PROBLEM)
            sub.add_argument("file", metavar=reads, help=text)
        return sub

    design = command("design", "find a controller and prove its region", "PROBLEM")
    design.epilog = (
        "A flag wins over the file's key of the same name. Write a list as 1,2 and a matrix "
        "as '1,2;3,4'."
    )
    add = design.add_argument_group("the aim").add_argument
    add(
        "--aim",
        metavar="A",
        help="region, decay or cost (cost if there is a Q or an R, else region)",
    )
    add(
        "--contains",
        type=matrix,
        action="append",
        metavar="X",
        help="states that the region must hold, as deviations from the operating point",
    )
    add(
        "--Q", type=matrix, metavar="M", help="the states' weight in the cost; a list is a diagonal"
    )
    add("--R", type=matrix, metavar="M", help="the inputs' weight in the cost")
    add("--decay", type=float, metavar="A", help="the share of V that each step must remove")
    add("--lyapunov", metavar="KIND", help="quadratic (the default), offset, or a degree to 8")
    add("--P", type=matrix, metavar="M", help="the shape to keep, for V = x'Px")
    add("--free", action="store_true", help="search the shape too: P is only a start")

    add = design.add_argument_group("the plant").add_argument
    add("--integrator", type=matrix, metavar="C", help="add the running sums of C x as states")
    add("--relative", type=float, metavar="R", help="each entry may be off by this share of itself")
    add(
        "--error", type=vector, metavar="CX,CU", help="the next state may be off by CX |x| + CU |u|"
    )
    add("--disturbance", type=matrix, metavar="E", help="or by E w, where each |w_i| <= 1")
    add(
        "--sampled", action=argparse.BooleanOptionalAction, help="prove it for the continuous plant"
    )
    for flag, form, text in (("parameters", "VALUE", "value"), ("ranges", "LOW,HIGH", "range")):
        text = f"the {text} of a parameter of the equations"
        add(f"--{flag}", type=named, action="append", metavar=f"NAME={form}", help=text)

    add = design.add_argument_group("the loop").add_argument
    add("--delay", type=int, metavar="K", help="the periods from a reading to its input")
    add("--du-max", type=one_or_list, metavar="LIST", help="the most change of each input")
    add("--sensors", type=matrix_or_names, metavar="C", help="what is read: names, or C of y = C x")
    add("--sensor-noise", type=one_or_list, metavar="LIST", help="the most error of each reading")
    for flag, kind, form, text in (
        ("constraints", str, "'A <= B'", "an inequality in the states and inputs"),
        ("changes", worded, "NAME=HOW", "a ranged parameter changes always, never, or by steps"),
        ("setpoints", named, "NAME=LOW,HIGH", "the range of a state's set point"),
    ):
        add(f"--{flag}", type=kind, action="append", metavar=form, help=text)
    add("--controller", type=matrix, metavar="K", help="prove u = -K y, and design nothing")

    _add_log_flags(design.add_argument_group("a .csv log in place of the problem").add_argument)

    add = design.add_argument_group("the search").add_argument
    add("--degree", type=int, default=2, metavar="D", help="the controller's degree, even (2)")
    add(
        "--method", default="auto", metavar="M", help="auto (the default), sos, matrix, vatani, lmi"
    )
    add("--iterations", type=int, metavar="K", help="the most steps of the search over shapes")
    add("--nested", action="store_true", help="make each region of the search contain the last")
    add("--solver", metavar="NAME", help="an SDP solver of cvxpy (by default, chosen by size)")
    add("--time-limit", type=float, metavar="SECONDS", help="then return the best design so far")

    add = design.add_argument_group("the results").add_argument
    add("--out", metavar="FILE", help="save the design, with its proof, as JSON")
    add("--plot", metavar="FILE", help=f"draw the region to {_PLOT}")
    add("--recoverable", action="store_true", help="in that plot, shade where any input recovers")

    command("verify", "check a design's proof in exact arithmetic, with no solver", "DESIGN")

    add = command(
        "validate", "search a design's region for a counterexample", "DESIGN"
    ).add_argument
    add("--samples", type=int, default=100_000, metavar="K", help="random states to try (100000)")
    add("--seed", type=int, default=0, metavar="S", help="the seed of those states (0)")

    add = command("simulate", "run the closed loop from a state", "DESIGN").add_argument
    add(
        "--x0",
        type=vector,
        required=True,
        metavar="X1,X2,...",
        help="the start, in the original units",
    )
    add("--steps", type=int, default=100, metavar="K", help="the number of steps (100)")
    add("--duration", type=float, metavar="T", help="the length of a run in continuous time")
    add("--saturate", action="store_true", help="clip the inputs to their limits")
    add("--continuous", action="store_true", help="run the continuous plant, if there is one")
    add("--disturbance", type=matrix, metavar="W", help="a constant w, or a row for each step")
    add("--true-plant", metavar="PROBLEM", help="move this plant in place of the model")
    for flag, read, form, text in (
        ("setpoint", vector, "LIST[@STEP]", "the set point that is asked for"),
        ("parameters", named, "NAME=VALUE[@STEP]", "the true value of a ranged parameter"),
    ):
        add(f"--{flag}", type=timed(read), action="append", metavar=form, help=text)
    add(
        "--start-at",
        type=vector,
        metavar="LIST",
        help="the set point at which the loop rests first",
    )
    add("--noise", choices=("even", "extreme", "none"), default="even", help="that of the readings")
    add("--seed", type=int, default=0, metavar="S", help="the seed of that noise (0)")
    add("--fallback", type=word_or_list, metavar="F", help=_FALLBACK)
    add("--out", metavar="FILE.csv", help="save the states, the inputs and V as a table")
    add("--plot", metavar="FILE", help=f"draw them to {_PLOT}")

    add = command("export", "write the controller as code", "DESIGN").add_argument
    add("--to", required=True, metavar="LANGUAGE", help="c, h, python, matlab or latex")
    add("--fallback", type=word_or_list, default="law", metavar="F", help=_FALLBACK)
    add("--name", help="the prefix of the C functions, or the MATLAB function's name")
    add("--saturate", action="store_true", help="clip the inputs to their limits")
    add("--precision", default="double", metavar="P", help="double (the default) or single")
    add("--guard", action="store_true", help="add a function that guards your own code's inputs")
    add(
        "--gain",
        type=matrix,
        metavar="K",
        help="export u = -K x under the guard, and that function",
    )
    add("--digits", type=int, metavar="D", help="in LaTeX (by default, as few as keep the claim)")
    add("--out", metavar="FILE", help="the file to write (by default, standard output)")

    add = command("fit", "show the models that could have made a log", "LOG").add_argument
    _add_log_flags(add)
    add("--plot", metavar="FILE", help=f"draw the residuals to {_PLOT}, even if no model fits")

    command("diagnose", "say how the inputs reach each mode of a plant", "PROBLEM")

    add = command("plants", "list the built-in plants", None).add_argument
    add("name", nargs="?", metavar="NAME", help="print this one's problem file instead")
    return parser


def _add_log_flags(add: Callable[..., object]) -> None:
    for flag, key, text in (
        ("states", "state_names", "the columns of the states"),
        ("inputs", "input_names", "the columns of the inputs"),
        ("next", "next_names", "those of the next states, if they are not the next row's"),
    ):
        add(f"--{flag}", dest=key, type=names, metavar="A,B", help=text)
    for flag, text in (
        ("noise", "the most by which a next state is off"),
        ("state-noise", "the most by which a measured state is off"),
        *((f"{v}-eq", f"the operating point's {v}") for v in "xu"),
        *((f"{v}-{end}", f"the {end}imum of {v}") for v in "ux" for end in ("min", "max")),
    ):
        add(f"--{flag}", type=one_or_list, metavar="LIST", help=text)
    add("--terms", type=terms, metavar="T", help="bilinear (the default), linear, or 'x,sin(x),u'")
    add("--rough", action="store_const", const=True, help="the operating point is only rough")
    add("--run", type=column, metavar="COLUMN", help="the column that tells runs apart, or none")
    add("--time", type=column, metavar="COLUMN", help="the column that shows gaps, or none")
    add("--gaps", metavar="WORD", help="refuse (the default), or skip the steps across them")
    add("--decimal", metavar="MARK", help="the decimal mark, if the numbers do not show it")
