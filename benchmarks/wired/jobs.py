"""Control jobs in their original units, with textbook values that were not checked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sympy import exp, sin, sqrt, symbols

import sosdesign as sd


@dataclass
class Job:
    """A continuous plant, and all that its loop must do."""

    # The rate of each state, and the limits of each state and input that has any.
    rates: dict[Any, Any]
    inputs: list[Any]
    dt: float
    limits: dict[Any, tuple[float, float]]
    # What is known of the operating point, and a guess of the rest.
    rest: dict[Any, float]
    near: dict[Any, float] = field(default_factory=dict)
    # For each parameter: its value, its least, its most, and how it changes.
    parameters: dict[Any, tuple[float, float, float, str]] = field(default_factory=dict)
    setpoints: dict[Any, tuple[float, float]] = field(default_factory=dict)
    # The measured states with their noise, unless all are measured exactly.
    sensors: dict[Any, float] | None = None
    delay: int = 1
    du_max: dict[Any, float] = field(default_factory=dict)
    constraints: list[Any] = field(default_factory=list)
    # States with an integrator, beside those with set points.
    summed: list[Any] = field(default_factory=list)
    starts: Any = None
    # The periods in which a move of the set point should end, to 2% of its range.
    horizon: int = 0

    def rows(self, states: Any) -> np.ndarray:
        """The rows that pick some states."""
        return np.eye(len(self.rates))[[[*self.rates].index(each) for each in states]]

    def plant(self) -> Any:
        """The plant as it is wired."""
        x, u, given = [*self.rates], self.inputs, self.parameters.items()
        bounds = {
            f"{letter}_{end}": {s: self.limits[s][k] for s in signals if s in self.limits}
            for letter, signals in (("x", x), ("u", u))
            for k, end in enumerate(("min", "max"))
        }
        plant = sd.from_equations(
            [*self.rates.values()], x, u, continuous=True, dt=self.dt, sampled=True, **bounds,
            x_eq={s: v for s, v in self.rest.items() if s in x},
            u_eq={s: v for s, v in self.rest.items() if s in u},
            near=self.near,
            parameters={p: row[0] for p, row in given},
            ranges={p: row[1:3] for p, row in given},
            changes={p: row[3] for p, row in given},
            setpoints=self.setpoints,
            constraints=self.constraints,
        )  # fmt: skip
        if summed := [*self.setpoints, *self.summed]:
            plant = sd.with_integrator(plant, self.rows(summed))
        if self.sensors is not None:
            plant = sd.with_sensors(plant, self.rows(self.sensors), [*self.sensors.values()])
        plant = sd.with_rate_limit(plant, [self.du_max.get(each, np.inf) for each in u])
        return sd.with_delay(plant, self.delay)


def buck() -> Job:
    """From 48 V into a load of constant power, which makes it unstable."""
    i, v, duty, L, C, P = symbols("i v duty L C P")
    return Job(
        {i: (48 * duty - v - 0.02 * i) / L, v: (i - P / v) / C}, [duty], 20e-6,
        {i: (-5, 22), v: (16, 32), duty: (0, 0.95)}, {v: 24}, {i: 8, duty: 0.5},
        {L: (100e-6, 80e-6, 120e-6, "never"), C: (470e-6, 376e-6, 564e-6, "never"),
         P: (200, 150, 250, "steps")},
        {v: (22, 28)}, {i: 0.05, v: 0.01}, starts=[[0, -1.5], [4, 0]], horizon=1500,
    )  # fmt: skip


def boost() -> Job:
    """From 12 V. The low end of its set points is its soft start."""
    i, v, duty, L, C, R = symbols("i v duty L C R")
    return Job(
        {i: (12 - 0.05 * i - (1 - duty) * v) / L, v: ((1 - duty) * i - v / R) / C}, [duty], 20e-6,
        {i: (-2, 10), v: (8, 32), duty: (0, 0.9)}, {v: 24}, {i: 4, duty: 0.5},
        {L: (220e-6, 180e-6, 260e-6, "never"), C: (470e-6, 420e-6, 520e-6, "never"),
         R: (12, 10, 18, "steps")},
        {v: (14, 26)}, {i: 0.02, v: 0.01}, starts=[[0, -1], [1.5, 0]], horizon=5000,
    )  # fmt: skip


def motor() -> Job:
    """A permanent-magnet motor, with a circle for its voltage and one for its current."""
    (i_d, i_q, w, v_d, v_q, R, load), L, flux = symbols("i_d i_q w v_d v_q R load"), 6e-4, 0.0095
    return Job(
        {i_d: (v_d - R * i_d) / L + 4 * w * i_q,
         i_q: (v_q - R * i_q - 4 * w * flux) / L - 4 * w * i_d,
         w: (6 * flux * i_q - 1e-5 * w - load) / 5e-5}, [v_d, v_q], 1e-4,
        {i_d: (-7, 7), i_q: (-7, 7), w: (-100, 400), v_d: (-14, 14), v_q: (-14, 14)},
        {i_d: 0, w: 200}, {i_q: 1, v_d: 0, v_q: 8},
        {R: (0.36, 0.3, 0.45, "never"), load: (0.05, 0.02, 0.1, "steps")},
        {i_d: (0, 0), w: (0, 280)}, {i_d: 0.02, i_q: 0.02, w: 0.1},
        constraints=[v_d**2 + v_q**2 <= 13.86**2, i_d**2 + i_q**2 <= 49],
        starts=[[0, 0, -5], [1, 1, 0]], horizon=8000,
    )  # fmt: skip


def tanks() -> Job:
    """Johansson's four tanks, in centimetres, from their two lower levels."""
    h, v, a = symbols("h1:5"), symbols("v1:3"), symbols("a1:3")
    out = [hole * sqrt(1962 * level) for hole, level in zip([*a, 0.071, 0.057], h)]
    flows = [out[2] + 0.7 * 3.33 * v[0], out[3] + 0.6 * 3.35 * v[1], 1.34 * v[1], 0.999 * v[0]]
    return Job(
        {h[k]: (flows[k] - out[k]) / (28, 32)[k % 2] for k in range(4)}, [*v], 2.0,
        dict.fromkeys(h, (0.2, 20)) | dict.fromkeys(v, (0, 10)),
        {h[0]: 12.4, h[1]: 12.7}, {h[2]: 1.6, h[3]: 1.4, v[0]: 3, v[1]: 3},
        {a[0]: (0.071, 0.068, 0.074, "never"), a[1]: (0.057, 0.055, 0.059, "never")},
        {h[0]: (11, 14), h[1]: (12, 14)}, {h[0]: 0.02, h[1]: 0.02}, du_max=dict.fromkeys(v, 1.0),
        starts=[[-1.5, -1.5, 0, 0], [1, 0, 0.2, 0]], horizon=1500,
    )  # fmt: skip


def reactor() -> Job:
    """The stirred tank of Seborg, Edgar and Mellichamp, unstable, from its temperature alone."""
    c, T, jacket, UA = symbols("c T jacket UA")
    made = 7.2e10 * exp(-8750 / T) * c
    return Job(
        {c: 1 - c - made, T: 350 - T + 5e4 / 239 * made + UA / 23900 * (jacket - T)},
        [jacket], 0.01, {c: (0, 1), T: (320, 380), jacket: (270, 330)},
        {T: 350}, {c: 0.5, jacket: 300},
        {UA: (5e4, 4.8e4, 5.2e4, "never")}, {T: (345, 355)}, {T: 0.02}, du_max={jacket: 10},
        starts=[[0, 1], [0.01, 0]], horizon=2000,
    )  # fmt: skip


def car(how: str = "steps") -> Job:
    """Cruise control on a slope of up to four degrees."""
    v, throttle, slope = symbols("v throttle slope")
    push = 1.425 * (1 - 0.4 * (v / 35 - 1) ** 2) * throttle
    return Job(
        {v: push - 9.8 * sin(slope) - 0.098 - 0.000312 * v**2}, [throttle], 0.25,
        {v: (10, 30), throttle: (0, 1)}, {v: 20}, {throttle: 0.4},
        {slope: (np.radians(2), 0, np.radians(4), how)}, delay=0, summed=[v], starts=[[1.0]],
    )  # fmt: skip


def servo() -> Job:
    """A brushed motor with a fan on its shaft, and six parameters that are only known roughly."""
    i, w, volts, R, L, k, J, drag, load = symbols("i w volts R L k J drag load")
    spans = {R: (1.2, 0.15), L: (2e-3, 0.2), k: (0.05, 0.05), J: (1e-4, 0.2), drag: (1e-6, 0.2)}
    return Job(
        {i: (volts - R * i - k * w) / L, w: (k * i - drag * w**2 - load) / J}, [volts], 5e-4,
        {i: (-6, 6), w: (0, 400), volts: (-24, 24)}, {w: 200}, {i: 1, volts: 12},
        {p: (c, c * (1 - e), c * (1 + e), "never") for p, (c, e) in spans.items()}
        | {load: (0.02, 0.0, 0.04, "steps")},
        {w: (100, 240)}, {i: 0.02, w: 0.2}, starts=[[0, -10]], horizon=3000,
    )  # fmt: skip


def arm() -> Job:
    """An arm that is read by its angle alone. Its load sets both its weight and its inertia."""
    angle, w, torque, mass, friction = symbols("angle w torque mass friction")
    return Job(
        {angle: w, w: (torque - friction * w - 4.905 * mass * sin(angle)) / (mass / 4 + 0.05)},
        [torque], 0.01, {angle: (-2, 2.5), w: (-5, 5), torque: (-14, 14)}, {angle: 0.5},
        {w: 0, torque: 2}, {mass: (1, 0.8, 1.3, "steps"), friction: (0.2, 0.1, 0.3, "never")},
        {angle: (-1.2, 1.5)}, {angle: 0.001}, starts=[[0.1, 0], [0, 0.5]], horizon=2000,
    )  # fmt: skip


JOBS = {make.__name__: make for make in (buck, boost, motor, tanks, reactor, servo, arm)}
