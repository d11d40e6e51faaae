"""Run each case with each tool, and write the tables and the plot to build/bench."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sosdesign._base.figure import canvas
from sosdesign._base.files import write_atomic, write_json

from .measure import PAPER, ROOT, problem

_FREE = (
    "vatani1",
    "vatani3",
    "chen_allgoewer",
    "dc_motor",
    "statcom",
    "cuk_converter",
    "mmc",
    "random_7x5",
)
# Each case, with the solvers that Drake tries. Its Clarabel takes minutes for one SDP of 7 states.
CASES = {
    **dict.fromkeys((*PAPER, "random_5x3"), ("Clarabel", "SCS")),
    "random_7x5": ("SCS",),
    "random_10x3": (),
    "rosenbrock": ("Clarabel", "SCS"),
    **dict.fromkeys((f"{name}:free" for name in _FREE), ()),
    **dict.fromkeys(("random_20x5:free", "random_20x5:3 s", "random_50x4:free"), ()),
    **dict.fromkeys(
        ("dc_motor:cost", "dc_motor:decay", "dc_motor:offset", "cuk_converter:cost"), ()
    ),
}
STAGES = ("ceiling", "assembly", "solver", "exact check")
OUT = Path("build/bench")
_TIMEOUT, _START_UP = 400.0, 10.0

Runs = dict[str, dict[str, Any]]


def measure(case: str, solver: str, timeout: float) -> dict[str, Any] | None:
    """One run, or None if it does not finish in time."""
    command = [sys.executable, "-m", "benchmarks.speed.measure", case, solver]
    try:
        done = subprocess.run(
            command, stdout=subprocess.PIPE, check=True, cwd=ROOT, timeout=timeout
        )
    except subprocess.TimeoutExpired:
        print(f"{case}, {solver}: not done in {timeout:.0f} s", file=sys.stderr)
        return None
    run = json.loads(done.stdout.splitlines()[-1])
    print(f"{case}, {solver}: {run['seconds']:.3g} s, {run['level']:.8g}", file=sys.stderr)
    return run


def rival(runs: Runs) -> tuple[str, dict[str, Any]] | None:
    """The rivals' faster run among those that are sound and within 5% of its best sound level."""
    theirs = [(name, run) for name, run in runs.items() if name != "ours"]
    sound = [pair for pair in theirs if pair[1]["sound"]]
    level = max((run["level"] for _, run in sound), default=0.0)
    good = [pair for pair in sound if pair[1]["level"] >= 0.95 * level]
    return min(good or theirs, key=lambda pair: pair[1]["seconds"], default=None)


def tables(results: dict[str, Runs]) -> str:
    """The comparison and the split of our time, in Markdown."""

    def cells(run: dict[str, Any]) -> list[str]:
        level = "∞" if run["level"] >= 1e308 else f"{run['level']:.6g}"
        level += "" if run["sound"] else " (false)"
        return [f"{run['seconds']:.3g}", f"{run['megabytes']:.0f}", level]

    first = [["case", "our s", "MB", "level", "rival", "s", "MB", "level", "ratio"]]
    second, totals = [["case", *STAGES]], [0.0, 0.0]
    for case, runs in results.items():
        ours, other = runs["ours"], rival(runs)
        first.append([case, *cells(ours), *[""] * 5])
        if other is None and CASES[case]:
            first[-1][5::3] = [f"over {_TIMEOUT:.0f}", f"over {_TIMEOUT / ours['seconds']:.0f}"]
        if other is not None:
            name, run = other
            first[-1][4:] = [name, *cells(run), f"{run['seconds'] / ours['seconds']:.1f}"]
            if case in PAPER:
                totals = [totals[0] + ours["seconds"], totals[1] + run["seconds"]]
        if case == "rosenbrock":
            continue  # Only a design times its stages.
        second.append(
            [case, *(f"{ours['stages'].get(s, 0) / ours['seconds']:.0%}" for s in STAGES)]
        )
    if totals[0]:
        ours_total, theirs, ratio = (f"{t:.3g}" for t in (*totals, totals[1] / totals[0]))
        first.append(["the paper's cases in all", ours_total, "", "", "", theirs, "", "", ratio])
    return "\n".join(
        "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *rows])
        for head, *rows in (first, second)
    )


def plot(results: dict[str, Runs]) -> None:
    """The time of a fixed-P design against the number of states."""
    fixed = {c: runs for c, runs in results.items() if c != "rosenbrock" and ":" not in c}
    with canvas(None, OUT / "speed.png") as ax:
        for label, pick, marker in (
            ("sosdesign, with the exact check", lambda runs: runs["ours"], "o"),
            ("Drake", lambda runs: (rival(runs) or (None, None))[1], "s"),
        ):
            points = [(problem(c).plant.n, r["seconds"]) for c in fixed if (r := pick(fixed[c]))]
            if points:
                ax.semilogy(*zip(*sorted(points)), marker, label=label)
        ax.set(xlabel="states", ylabel="seconds", title="The largest level of a given P")
        ax.grid(alpha=0.3)
        ax.legend()


def main(cases: list[str]) -> None:
    """Measure the cases named, or all of them."""
    if unknown := [case for case in cases if case not in CASES]:
        sys.exit(f"Unknown case {unknown[0]!r}. The cases are {', '.join(CASES)}.")
    if find_spec("pydrake") is None:
        sys.exit("Drake is missing. Install it with: pip install '.[bench]'")
    results = {}
    for case in cases or CASES:
        ours = measure(case, "ours", _TIMEOUT)
        if ours is None or not ours["sound"]:
            sys.exit(f"Our result on {case} is missing or did not survive validation.")
        results[case], timeout = {"ours": ours}, _TIMEOUT
        for solver in CASES[case]:
            if (run := measure(case, solver, timeout)) is not None:
                results[case][solver] = run
                if run["sound"]:
                    # The next solver is given up once it cannot be the faster.
                    timeout = _START_UP + min(3 * run["seconds"], run["seconds"] + 10)
    OUT.mkdir(parents=True, exist_ok=True)
    write_json(OUT / "speed.json", results)
    write_atomic(OUT / "speed.md", tables(results))
    plot(results)
    print(tables(results))


if __name__ == "__main__":
    main(sys.argv[1:])
