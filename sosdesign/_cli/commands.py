"""One function for each command. Each returns its exit status."""

import json
import os
import re
import textwrap
from argparse import Namespace
from typing import Any

import numpy as np

import sosdesign as sd

from .._base.arrays import as_choice
from .._base.errors import InputError
from .._base.figure import figure_format
from .._base.files import as_path
from .._base.report import numbers, table
from .._output.arguments import check_writable
from .._systems.files.problem import built_in_file
from .._systems.shapes import as_vector
from .terminal import print_file, say

# Up to this many states, a region is drawn for every pair of them.
_ALL_PAIRS = 4
# Signals get a panel each if there are this few, and the states' ranges differ by this factor.
_FEW_SIGNALS = 7
_MIXED_UNITS = 10


def design(arguments: Namespace) -> int:
    problem = sd.load_problem(arguments.file)
    _check_outputs(arguments)
    shape: dict[str, Any] = {"start" if arguments.free else "P": problem.P}
    options = ("degree", "method", "iterations", "nested", "solver", "time_limit")
    result = sd.synthesize(
        problem.plant,
        decay=problem.decay if arguments.decay is None else arguments.decay,
        **shape,
        **{key: getattr(arguments, key) for key in options},
    )
    # The design took long, so it is saved before anything else can fail, and shown even if the
    # saving does.
    try:
        if arguments.out is not None:
            result.save(arguments.out)
    finally:
        print(result)
    if arguments.plot is not None:
        states = "all" if 2 < result.plant.n <= _ALL_PAIRS else None
        sd.plot_region(result, states=states, path=arguments.plot)
    return 0


def verify(arguments: Namespace) -> int:
    # Loading is the exact check: it raises unless the claim is proved.
    result = sd.load_design(arguments.file)
    region = f"x'Px ≤ {result.gamma!r}" if np.isfinite(result.gamma) else "the whole space"
    factor = f"(1 − {result.decay!r})·" if result.decay else ""
    rows = [
        ("  region", region),
        ("  claim", f"at every x ≠ 0 there, V(x⁺) < {factor}V(x), and u and x keep their limits"),
    ]
    if result.plant.continuous is not None:
        rows.append(("  model", "the discrete one: the proof does not cover the continuous plant"))
    print("Design verified in exact arithmetic\n" + table(rows))
    return 0


def validate(arguments: Namespace) -> int:
    result = sd.load_design(arguments.file)
    report = sd.validate(result, samples=arguments.samples, seed=arguments.seed)
    print(report)
    return 0 if report.ok else 1


def simulate(arguments: Namespace) -> int:
    _check_outputs(arguments)
    result = sd.load_design(arguments.file)
    plant = result.plant
    run = sd.simulate(
        plant,
        result.control,
        as_vector(_numbers(arguments.x0), "--x0", plant.n, "state"),
        arguments.steps,
        saturate=arguments.saturate,
        continuous=arguments.continuous,
        deviations=False,
    )
    V = run._lyapunov(result.P)
    if V[0] > result.gamma:
        rest = f", and the plant rests at {numbers(plant.x_eq, 6)}" if plant.x_eq.any() else ""
        say(
            f"warning: x0 is outside the proved region: V is {numbers(V[0], 6)}, "
            f"γ is {numbers(result.gamma, 6)}{rest}."
        )
    if arguments.out is not None:
        run.save(arguments.out, P=result.P)
    if arguments.plot is not None:
        sd.plot_trajectory(run, result, separate=_has_mixed_units(run), path=arguments.plot)
    change = f"from {numbers(V[0], 6)} to {numbers(V[-1], 6)}, with γ = {numbers(result.gamma, 6)}"
    print(run._title() + "\n" + textwrap.indent(table([*run._rows(), ("V", change)]), "  "))
    return 0


def export(arguments: Namespace) -> int:
    _check_outputs(arguments)
    options = {"path": arguments.out, "name": arguments.name, "saturate": arguments.saturate}
    code = sd.export(sd.load_design(arguments.file), arguments.to, **options)
    if arguments.out is None:
        print_file(code)
    return 0


def diagnose(arguments: Namespace) -> int:
    print(sd.diagnose(sd.load_problem(arguments.file).plant))
    return 0


def plants(arguments: Namespace) -> int:
    if arguments.name is not None:
        name = as_choice(arguments.name, "plant", sd.plant_names())
        text = built_in_file(name).read_text(encoding="utf-8")
        # JSON's escapes survive even a shell that decodes the output anew, as PowerShell does.
        print_file(re.sub(r"[^\0-\x7f]", lambda match: json.dumps(match[0])[1:-1], text))
        return 0
    rows = [["name", "states", "inputs", "P", "source"]]
    for name in sd.plant_names():
        problem = sd.load_problem(built_in_file(name))
        shape, source = "free" if problem.P is None else "given", textwrap.fill(problem.source, 60)
        rows.append([name, str(problem.plant.n), str(problem.plant.m), shape, source])
    print(table(rows))
    return 0


def _check_outputs(arguments: Namespace) -> None:
    """Refuse, before any long work, a file that cannot be written or that would destroy another."""
    taken = {os.path.realpath(as_path(arguments.file)): "the file that is being read"}
    taken = {path: role for path, role in taken.items() if os.path.isfile(path)}
    for flag in ("out", "plot"):
        if (path := getattr(arguments, flag, None)) is None:
            continue
        if flag == "plot":
            figure_format(path)
        check_writable(path)
        if (real := os.path.realpath(as_path(path))) in taken:
            raise InputError(f"--{flag} {path} would overwrite {taken[real]}.")
        taken[real] = f"the file of --{flag}"


def _numbers(text: str) -> list[float]:
    """Numbers as people type or paste them: in brackets or not, with commas, semicolons or gaps."""
    words = re.split(r"\s*[,;]\s*|\s+", text.replace("−", "-").strip().strip("[]()").strip())
    try:
        return [float(word) for word in words]
    except ValueError:
        raise InputError(
            f"--x0 must be numbers separated by commas, such as -1.5,2, but is {text[:60]!r}."
        ) from None


def _has_mixed_units(run: Any) -> bool:
    sizes = np.nanmax(np.abs(run.x), axis=0)
    mixed = run.plant._shifted or sizes.max() / _MIXED_UNITS > sizes.min()
    return bool(mixed) and run.plant.n + run.plant.m <= _FEW_SIGNALS
