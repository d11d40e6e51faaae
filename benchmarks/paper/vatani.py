"""Vatani, Hovd and Olaru, "Control design for discrete time bilinear systems using the scalarized
Schur complement": the levels of Section 5, its printed controllers, and Figures 1 to 8."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sosdesign as sd
from sosdesign._base.figure import save_figure

from . import Section

TITLE = "Vatani, Hovd and Olaru"
# The printed γ, and the one that the paper quotes for the unscalarized Schur complement.
PRINTED = {
    "vatani1": (295, 150),
    "vatani1_decay": (122, None),
    "vatani2": (33, 4),
    "vatani3": (6, 6),
    "vatani3_wide": (11.1, 7.5),
}

# The printed controllers, with the monomials in the paper's order.
_TWO_STATES = [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
_THREE_STATES = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [2, 0, 0]]
_THREE_STATES += [[1, 1, 0], [0, 2, 0], [1, 0, 1], [0, 1, 1], [0, 0, 2]]
CONTROLLERS = {
    "vatani1": (
        _TWO_STATES,
        [[0, -0.0838, -0.1586, -0.0002, 0.0046, -0.0061]],
        [1.0959, -0.0018, -0.0029, 0.0044, -0.0046, 0.0053],
    ),
    "vatani1_decay": (
        _TWO_STATES,
        [[0, -0.1022, -0.1268, 0.0008, 0.0015, -0.0052]],
        [1.0039, 0.0002, -0.0007, 0.0008, 0.0001, 0.0008],
    ),
    "vatani2": (
        _THREE_STATES,
        [
            [0, -0.1064, -0.0002, 0.0657, -0.0043, -0.0052, 0.0026, 0.0105, 0.0028, -0.0067],
            [0, -0.0012, 0.0105, -0.0441, 0.0042, -0.0012, 0.0049, -0.0114, -0.0011, 0.0113],
        ],
        [1.0061, -0.0012, -0.0014, 0.0044, 0.0158, -0.0012, 0.0219, 0.0068, 0.0057, 0.0045],
    ),
    "vatani3": (
        _TWO_STATES,
        [[0, -0.1733, -0.2312, 0.0129, 0.0176, -0.0024]],
        [1.0051, 0.0073, 0.0002, 0.0070, -0.0005, 0.0062],
    ),
}


def run(out: Path) -> list[Section]:
    """The table of levels with the figures, and the printed controllers under `validate`."""
    designs, rows, failures = {}, [], []
    for name, (printed, printed_matrix) in PRINTED.items():
        problem = sd.load_problem(name)
        plant, P, decay = problem.plant, problem.P, problem.decay
        fixed = designs[name] = sd.synthesize(plant, P=P, decay=decay)
        free = sd.synthesize(plant, start=P, decay=decay)
        try:
            matrix = sd.synthesize(plant, P=P, decay=decay, method="matrix").gamma
        except sd.InfeasibleError:
            matrix = "none"
        row = [name, printed, fixed.gamma, fixed.ceiling, round(fixed.seconds, 2)]
        rows.append([*row, printed_matrix, matrix, fixed.size, free.size, round(free.seconds, 1)])
        if fixed.gamma < printed:
            failures.append(f"{name} is proved up to γ = {fixed.gamma:g}, not {printed}.")
        if not (sd.validate(fixed) and sd.validate(free)):
            failures.append(f"validate found a counterexample to a design for {name}.")
    columns = ["plant", "printed γ", "proved γ", "ceiling", "seconds", "matrix, quoted γ"]
    columns += ["matrix, proved γ", "size", "size, free shape", "seconds, free shape"]
    notes = [
        "Controllers have degree 2 and P is the paper's, except for the free shape. Size is "
        "√(γⁿ / det P), and ∞ is the whole space. Times include the exact check.",
        "The quoted levels of the matrix method come from an earlier paper, whose multipliers are "
        "not given, so they need not match.",
        "The figures show the controllers designed here. The paper gives no initial state for "
        "Figure 3, and the one of Figure 1 lies outside the smaller region, so it is scaled down "
        "to V = 120. It gives none for Figure 7, which starts at (−1, 2), where V = 5. The "
        "polyhedral regions that Figures 6 and 8 quote from other work are left out.",
    ]
    levels = Section(f"{TITLE}: levels", columns, rows, figures(designs, out), notes, failures)
    return [levels, printed_controllers()]


def printed_controllers() -> Section:
    """Each printed controller at its printed level, and the level up to which it does hold."""
    rows = []
    for name, coefficients in CONTROLLERS.items():
        problem, gamma = sd.load_problem(name), PRINTED[name][0]
        claim = (problem.plant, sd.RationalController(*coefficients), problem.P)
        report = sd.validate(*claim, gamma, decay=problem.decay)
        low, high = gamma * report.ok, 2.0 * gamma if report.ok else gamma
        for _ in range(14):
            middle = (low + high) / 2
            holds = sd.validate(*claim, middle, decay=problem.decay, samples=20_000)
            low, high = (middle, high) if holds else (low, middle)
        assert report.input is not None
        worst = [report.decrease.value, 1 - problem.decay, report.input.value]
        rows.append([name, gamma, "holds" if report else "fails", *worst, float(f"{low:.4g}")])
    columns = ["plant", "printed γ", "validate", "worst V(x⁺)/V(x)", "its bound"]
    columns += ["largest share of an input limit", "no counterexample up to γ"]
    note = "The coefficients are printed to four places, so they need not hold up to the printed γ."
    return Section(f"{TITLE}: the printed controllers", columns, rows, notes=[note])


def figures(designs: dict[str, Any], out: Path) -> list[str]:
    """Draw Figures 1 to 8, and return their names."""
    names = [f"vatani_figure_{number}.png" for number in range(1, 9)]
    file = {number: out / name for number, name in enumerate(names, start=1)}
    one, fast, two, three = (designs[name] for name in CONTROLLERS)

    def response(design: Any, x0: Any, steps: int) -> Any:
        return sd.simulate(design.plant, design.controller, x0, steps)

    x0 = np.array([-10, 13.9])
    sd.plot_trajectory(response(one, x0, 600), one, path=file[1])

    figure = Figure(figsize=(10.5, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    sd.plot_region(one, starts=20, ax=left)
    square = [[a, b] for a in range(-4, 5, 2) for b in range(-4, 5, 2) if 4 in (abs(a), abs(b))]
    sd.plot_region(one, starts=square, basin=False, ax=right)
    right.plot([-4, 4, 4, -4, -4], [-4, -4, 4, 4, -4], "k--", linewidth=1)
    left.set(title="(a) from the edge of the region", aspect="equal")
    right.set(title="(b) from |xᵢ| ≤ 4", aspect="equal", xlim=(-6, 6), ylim=(-6, 6))
    save_figure(figure, file[2])

    x0 = x0 * np.sqrt(120 / (x0 @ x0))
    runs = {"α = 0": response(one, x0, 600), "α = 0.015": response(fast, x0, 600)}
    sd.plot_trajectory(runs, [one, fast], path=file[3])

    grown = sd.synthesize(one.plant, start=np.eye(2), method="vatani", iterations=15)
    figure = Figure(figsize=(15, 5), layout="constrained")
    left, *others = figure.subplots(1, 3)
    sd.plot_history(grown, ax=left)
    _other_regions(grown, "Algorithm 1", others)
    save_figure(figure, file[4])
    sd.plot_trajectory(response(two, [-3.4, 2.5, -1.3], 40), two, path=file[5])
    sd.plot_region(two, states="all", starts=0, path=file[6])
    sd.plot_trajectory(response(three, [-1, 2], 30), three, path=file[7])
    figure = Figure(figsize=(15, 5), layout="constrained")
    left, *others = figure.subplots(1, 3)
    sd.plot_region(three, ax=left)
    _other_regions(three, "the paper's P", others)
    save_figure(figure, file[8])
    return names


def _other_regions(design: Any, label: str, axes: list[Any]) -> None:
    """The paper's region inside those of each kind of V: near the origin, and then whole."""
    kinds = ("quadratic", "quartic", "offset")
    regions = {label: design} | {k: sd.synthesize(design.plant, lyapunov=k) for k in kinds}
    sd.plot_region({k: each for k, each in regions.items() if k != "offset"}, ax=axes[0])
    window = {"xlim": axes[0].get_xlim(), "ylim": axes[0].get_ylim()}
    axes[0].clear()
    for ax in axes:
        sd.plot_region(regions, ax=ax)
    axes[0].set(title="other kinds of V", **window)
    axes[1].set(title="the whole offset region")
