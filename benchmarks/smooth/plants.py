"""The named plants. No value here was checked against its source."""

from typing import Any

from sympy import cos, exp, sin, sqrt, symbols, tan

import sosdesign as sd


def _plant(rates: list[Any], states: Any, inputs: Any, dt: float, **options: Any) -> Any:
    return sd.from_equations(rates, list(states), list(inputs), continuous=True, dt=dt, **options)


def pendulum(**options: Any) -> Any:
    """Upright, with the parameters of Wu et al."""
    a, w, torque = symbols("a w torque")
    rates = [w, (0.73575 * sin(a) - 0.1 * w + torque) / 0.0375]
    return _plant(rates, [a, w], [torque], 0.02, x_eq=[0, 0], x_max=[3, 8], u_max=0.5, **options)


def reactor(**options: Any) -> Any:
    """The stirred tank of Seborg, Edgar and Mellichamp at its unstable point, in minutes."""
    c, T, jacket = symbols("c T jacket")
    made = 7.2e10 * exp(-8750 / T) * c
    rates = [1 - c - made, 350 - T + (5e4 * made + 500 * (jacket - T)) / 239]
    limits = {"x_min": [0.01, 325], "x_max": [0.99, 375], "u_min": 280, "u_max": 320}
    return _plant(rates, [c, T], [jacket], 0.02, x_eq={T: 350}, **limits, **options)


def tanks(**options: Any) -> Any:
    """Johansson's four tanks at the minimum-phase setting, in centimetres."""
    h, v = symbols("h1:5"), symbols("v1:3")
    out = [hole * sqrt(1962 * level) for hole, level in zip([0.071, 0.057] * 2, h)]
    rates = [
        (out[2] - out[0] + 0.7 * 3.33 * v[0]) / 28,
        (out[3] - out[1] + 0.6 * 3.35 * v[1]) / 32,
        (0.4 * 3.35 * v[1] - out[2]) / 28,
        (0.3 * 3.33 * v[0] - out[3]) / 32,
    ]
    low, high = [5.263, 5.783, 0.134, 0.209], [19.263, 19.783, 3.134, 2.609]
    limits = {"x_min": low, "x_max": high, "u_min": 0, "u_max": 6, "u_eq": [3, 3]}
    return _plant(rates, h, v, 1.0, near=dict(zip(h, [12, 12, 2, 2])), **limits, **options)


def cart_and_pole(**options: Any) -> Any:
    """A cart of 1 kg under a pole of 0.1 kg and 0.5 m."""
    p, a, v, w, force = symbols("p a v w force")
    push = (force + 0.1 * sin(a) * (0.5 * w**2 - 9.81 * cos(a))) / (1 + 0.1 * sin(a) ** 2)
    rates = [v, w, push, 2 * (9.81 * sin(a) - push * cos(a))]
    limits = {"x_eq": [0] * 4, "x_max": [1, 1, 3, 5], "u_max": 15}
    return _plant(rates, [p, a, v, w], [force], 0.02, **limits, **options)


def planar_quadrotor(most: float = 4.76766, **options: Any) -> Any:
    """With the parameters and the box of Yang et al."""
    (y, z, a, vy, vz, w), (left, right) = symbols("y z a vy vz w"), symbols("left right")
    lift = (left + right) / 0.486
    rates = [vy, vz, w, -lift * sin(a), lift * cos(a) - 9.81, 0.25 * (left - right) / 0.00383]
    limits = {"x_eq": [0] * 6, "x_max": [0.75, 0.75, 1.57, 4, 4, 3], "u_min": 0, "u_max": most}
    return _plant(rates, [y, z, a, vy, vz, w], [left, right], 0.01, **limits, **options)


def aircraft(**options: Any) -> Any:
    """The PVTOL aircraft of Wu et al. and Yang et al."""
    (y, z, a, vy, vz, w), (left, right) = symbols("y z a vy vz w"), symbols("left right")
    rates = [vy * cos(a) - vz * sin(a), vy * sin(a) + vz * cos(a), w, vz * w - 9.8 * sin(a)]
    rates += [(left + right) / 4 - vy * w - 9.8 * cos(a), (left - right) / 0.19]
    limits = {"x_eq": [0] * 6, "x_max": 1, "u_min": 0, "u_max": 39.2}
    return _plant(rates, [y, z, a, vy, vz, w], [left, right], 0.05, **limits, **options)


def quadrotor(**options: Any) -> Any:
    """A rigid body of 0.5 kg."""
    states, inputs = symbols("x y z roll pitch yaw vx vy vz p q r"), symbols("F tx ty tz")
    (roll, pitch, yaw), (p, q, r), (F, *torques) = states[3:6], states[9:], inputs
    turn, lean = q * sin(roll) + r * cos(roll), sin(pitch) * cos(roll)
    rates = [*states[6:9], p + turn * tan(pitch), q * cos(roll) - r * sin(roll), turn / cos(pitch)]
    rates += [
        2 * F * (lean * cos(yaw) + sin(roll) * sin(yaw)),
        2 * F * (lean * sin(yaw) - sin(roll) * cos(yaw)),
        2 * F * cos(pitch) * cos(roll) - 9.81,
        (torques[0] - 0.0017 * q * r) / 0.0023,
        (torques[1] + 0.0017 * p * r) / 0.0023,
        torques[2] / 0.004,
    ]
    limits = {"u_min": [0, -0.3, -0.3, -0.1], "u_max": [9.81, 0.3, 0.3, 0.1], "x_eq": [0] * 12}
    box = [2] * 3 + [1] * 3 + [3] * 3 + [5] * 3
    return _plant(rates, states, inputs, 0.01, x_max=box, **limits, **options)
