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
from .._output.aims import AIMS, call_for
from .._output.arguments import check_writable
from .._output.code import generate
from .._systems.files.keys import LIMITS, LOG_KEYS, LOOP_KEYS, WIRING_KEYS
from .._systems.files.logs import log_arguments
from .._systems.files.problem import built_in_file, changed_fields, plant_fields, read_problem
from .._systems.shapes import as_vector
from .terminal import print_file, say
from .verdict import verdict

# The flags of `design` that stand for keys of a problem file, and those that do not.
_FILE_KEYS = (
    *("P", "Q", "R", "contains", "lyapunov", "decay", "integrator", "parameters", "ranges"),
    *("relative", "error", "disturbance", "sampled"),
    *(*LOOP_KEYS, *WIRING_KEYS, "controller"),
)
_LOG_FLAGS = ("state_names", "input_names", *LOG_KEYS[1:], "x_eq", "u_eq", *LIMITS)
_SEARCH_FLAGS = ("aim", "degree", "method", "iterations", "nested", "solver", "time_limit")

# Up to this many states, a region is drawn for every pair of them.
_ALL_PAIRS = 4
# Signals get a panel each if there are this few, and the states' ranges differ by this factor.
_FEW_SIGNALS = 7
_MIXED_UNITS = 10


def design(arguments: Namespace) -> int:
    problem = _problem(arguments)
    _check_outputs(arguments)
    if arguments.recoverable and (arguments.plot is None or problem.plant.n != 2):
        raise InputError("--recoverable needs --plot, and a plant of two states.")
    flags = {key: v for key, v in vars(arguments).items() if v is not None and v is not False}
    given = {key: flags[key] for key in _SEARCH_FLAGS if key in flags}
    # As flags, these are refused under an aim that has no use for them. In a file they are not.
    given |= {key: getattr(problem, key) for key in ("Q", "R", "decay") if key in flags}
    aim, options = call_for(problem, given | ({"start": problem.P} if arguments.free else {}))
    result = getattr(sd, AIMS[aim])(problem.plant, **options)
    # The design took long, so it is saved before anything else can fail, and shown even if the
    # saving does.
    try:
        if arguments.out is not None:
            result.save(arguments.out)
    finally:
        print(result)
    if arguments.plot is not None:
        count = result.plant._own if result._claim.loop.is_wired else result.plant.n
        states = "all" if 2 < count <= _ALL_PAIRS else None
        layers = {"starts": problem.contains, "recoverable": arguments.recoverable}
        sd.plot_region(result, states=states, path=arguments.plot, **layers)
    return 0


def verify(arguments: Namespace) -> int:
    # Loading is the exact check: it raises unless the claim is proved.
    print(verdict(sd.load_design(arguments.file)))
    return 0


def validate(arguments: Namespace) -> int:
    result = sd.load_design(arguments.file)
    report = sd.validate(result, samples=arguments.samples, seed=arguments.seed)
    print(report)
    return 0 if report.ok else 1


def simulate(arguments: Namespace) -> int:
    _check_outputs(arguments)
    result: Any = sd.load_design(arguments.file)
    plant = result.plant
    # Integrators that are left out start at zero.
    x0 = arguments.x0 + [0.0] * len(plant._memory) * (len(arguments.x0) == plant._own)
    world: dict[str, Any] = (
        {} if arguments.disturbance is None else {"disturbance": arguments.disturbance}
    )
    if arguments.true_plant is not None:
        world["true_plant"] = sd.load_problem(arguments.true_plant).plant
    is_wired, controller = result._claim.loop.is_wired, result.control
    if is_wired or arguments.fallback is not None or arguments.start_at is not None:
        controller = result.start(arguments.start_at, fallback=arguments.fallback or "law")
    steps: dict[int, dict[str, Any]] = {}
    for step, (name, value) in arguments.parameters or ():
        steps.setdefault(step, {})[name] = value
    world |= {"setpoint": arguments.setpoint, "parameters": [*steps.items()] or None}
    world |= {"noise": {"even": True, "none": False}.get(arguments.noise, arguments.noise)}
    run = sd.simulate(
        plant,
        controller,
        as_vector(x0, "--x0", plant.n, "state"),
        arguments.steps,
        saturate=arguments.saturate,
        continuous=arguments.continuous or (None if is_wired else False),
        seed=arguments.seed,
        deviations=False,
        duration=arguments.duration,
        **world,
    )
    V = np.zeros(1) if is_wired else result.V(run.x - plant.x_eq)
    if is_wired and not result.contains((run.x[0] - plant.x_eq)[: plant._own], arguments.start_at):
        say("warning: x0 is no proved start at that set point.")
    if V[0] > result.gamma:
        rest = f", and the plant rests at {numbers(plant.x_eq, 6)}" if plant.x_eq.any() else ""
        say(
            f"warning: x0 is outside the proved region: V is {numbers(V[0], 6)}, "
            f"γ is {numbers(result.gamma, 6)}{rest}."
        )
    if arguments.out is not None:
        run.save(arguments.out, V=result)
    if arguments.plot is not None:
        sd.plot_trajectory(run, result, separate=_has_mixed_units(run), path=arguments.plot)
    change = f"from {numbers(V[0], 6)} to {numbers(V[-1], 6)}, with γ = {numbers(result.gamma, 6)}"
    rows = [*run._rows(), *[("V", change)] * (not is_wired)]
    print(run._title() + "\n" + textwrap.indent(table(rows), "  "))
    return 0


def export(arguments: Namespace) -> int:
    _check_outputs(arguments)
    options = {
        key: getattr(arguments, key)
        for key in ("name", "saturate", "digits", "precision", "fallback")
    }
    guard = arguments.guard if arguments.gain is None else arguments.gain
    result = sd.load_design(arguments.file)
    code, finding = generate(result, arguments.to, arguments.out, guard=guard, **options)
    if arguments.out is None:
        print_file(code)
    if finding:
        say(finding.text)
    return 1 if finding and not finding.ok else 0


def fit(arguments: Namespace) -> int:
    _check_outputs(arguments)
    fields, _ = changed_fields(arguments.file, _given(arguments, _LOG_FLAGS))
    options = log_arguments(plant_fields(fields))
    if arguments.plot is not None:
        # It comes first, since it is of most use when no model fits.
        sd.plot_residuals(**options, path=arguments.plot)
    print(sd.from_data(**options))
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


def _given(arguments: Namespace, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(arguments, key)) is not None}


def _problem(arguments: Namespace) -> Any:
    """The problem file, with the flags in place of its keys."""
    changes = _given(arguments, (*_FILE_KEYS, *_LOG_FLAGS))
    for key in changes.keys() & {"parameters", "ranges", "changes", "setpoints"}:
        changes[key] = dict(changes[key])
    if "contains" in changes:
        changes["contains"] = [
            row for rows in arguments.contains for row in np.atleast_2d(rows).tolist()
        ]
    if "integrator" in changes:
        # The file's P has no row for the new states.
        changes.setdefault("P", None)
    problem = read_problem(arguments.file, changes)
    if "contains" in changes and problem.contains is not None and problem.plant.x_eq.any():
        states = ", ".join(numbers(x + problem.plant.x_eq, 6) for x in problem.contains[:4])
        say(f"note: --contains is in deviations. In the original units it is {states}.")
    return problem


def _check_outputs(arguments: Namespace) -> None:
    """Refuse, before any long work, a file that cannot be written or that would destroy another."""
    read = filter(None, [arguments.file, getattr(arguments, "true_plant", None)])
    paths = (os.path.realpath(as_path(file)) for file in read)
    taken = {path: "the file that is being read" for path in paths if os.path.isfile(path)}
    for flag in ("out", "plot"):
        if (path := getattr(arguments, flag, None)) is None:
            continue
        if flag == "plot":
            figure_format(path)
        check_writable(path)
        if (real := os.path.realpath(as_path(path))) in taken:
            raise InputError(f"--{flag} {path} would overwrite {taken[real]}.")
        taken[real] = f"the file of --{flag}"


def _has_mixed_units(run: Any) -> bool:
    sizes = np.nanmax(np.abs(run.x), axis=0)
    mixed = run.plant._shifted or sizes.max() / _MIXED_UNITS > sizes.min()
    return bool(mixed) and run.plant.n + run.plant.m <= _FEW_SIGNALS
