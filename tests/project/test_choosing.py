"""The manual's table of what combines with what is true."""

import re
from pathlib import Path

import pytest
import sympy

import sosdesign as sd

PAGE = (Path(__file__).parents[2] / "docs" / "choosing.md").read_text(encoding="utf-8")
HEAD, _, *ROWS = (
    [cell.strip(" `") for cell in line.strip("|").split("|")]
    for line in re.findall(r"^\|.*", PAGE.partition("## What combines")[2], re.MULTILINE)
)
x, u, k = sympy.symbols("x u k")


def plant(drift=0, gain=1, dt=0.2, **options):
    f = [k * x + drift + gain * u]
    limits = {"x_eq": 0, "u_min": -3, "u_max": 1, "x_min": -2, "x_max": 4}
    return sd.from_equations(
        f, [x], [u], parameters={k: 1}, continuous=True, dt=dt, **limits, **options
    )


PLANTS = {
    "Bilinear": lambda: plant(gain=1 + x / 10),
    "Polynomial": lambda: plant(-(x**2) / 20),
    "Sines and quotients": lambda: plant(sympy.sin(x / 4) / 10),
    "Any smooth plant, `sampled` or not": lambda: plant(sympy.atan(x) / 10, sampled=True),
    "vertices": lambda: sd.uncertain(plant(), vertices=[plant(gain=0.9), plant()]),
    "ranges": lambda: plant(ranges={k: (0.9, 1.1)}),
    "relative": lambda: sd.uncertain(plant(), relative=0.02),
    "error": lambda: sd.uncertain(plant(), error=(0.002, 0.002)),
    "disturbance": lambda: sd.uncertain(plant(), disturbance=0.005),
    "sampled": lambda: sd.uncertain(plant(gain=1 + x / 10), sampled=True),
    "[Continuous time](continuous.md)": lambda: plant(gain=1 + x / 10, dt=None),
    "from_data": lambda: sd.from_data(
        [1, 0, 1], [0, 1, 1], [1.2, 0.2, 1.42], noise=1e-3, u_min=-3, u_max=1, x_min=-2, x_max=4
    ),
    "with_integrator": lambda: sd.with_integrator(plant(), [1]),
    "with_delay": lambda: sd.with_delay(plant()),
    "with_rate_limit": lambda: sd.with_rate_limit(plant(), 1),
    "with_sensors": lambda: sd.with_sensors(plant(), [2]),
    "constraints": lambda: plant(constraints=[x**2 + u**2 <= 4]),
    "changes": lambda: plant(ranges={k: (0.9, 1.1)}, changes="never"),
    "setpoints": lambda: plant(setpoints={x: (0, 0.1)}),
}


def shape(plant):
    """With one state there is only one centred shape, so no search for it is needed."""
    return {"P": 1} if plant.n == 1 and not plant.wiring else {}


def first_of_kind(plant, kind):
    """Stop at the first region that beats the ellipsoid."""
    volumes = []

    def watch(stage, volume, seconds):
        volumes.extend([volume] * (stage == kind))
        if volumes and volume > volumes[0]:
            raise KeyboardInterrupt

    return sd.synthesize(plant, lyapunov=kind, iterations=2, progress=watch)


CALLS = {
    "synthesize": lambda p: sd.synthesize(p, iterations=2, **shape(p)),
    "maximize_decay": lambda p: sd.maximize_decay(p, [0.4], **shape(p)),
    "minimize_cost": lambda p: sd.minimize_cost(p, [0.4], **shape(p)),
    "offset": lambda p: first_of_kind(p, "offset"),
    "quartic": lambda p: first_of_kind(p, "quartic"),
    "lmi": lambda p: sd.synthesize(p, method="lmi", iterations=2, **shape(p)),
    "vatani": lambda p: sd.synthesize(p, method="vatani", iterations=1),
    "matrix": lambda p: sd.synthesize(p, method="matrix", iterations=1),
}


def test_the_table_is_whole():
    assert (HEAD[1:], [row[0] for row in ROWS]) == ([*CALLS], [*PLANTS])


@pytest.mark.parametrize(
    ("row", "column", "word"),
    [(row[0], column, word) for row in ROWS for column, word in zip(HEAD[1:], row[1:])],
)
@pytest.mark.filterwarnings("ignore:This law leaves a mode")
def test_a_cell(row, column, word):
    if word == "no":
        with pytest.raises(sd.InputError, match=f"(method|lyapunov)='{column}'"):
            CALLS[column](PLANTS[row]())
        return
    design = CALLS[column](PLANTS[row]())
    assert design.lyapunov == (column if column in ("offset", "quartic") else "quadratic")
    assert sd.validate(design, samples=300).ok
