"""Physical plants that several tests share."""

import sympy as sp

import sosdesign as sd


def boost(ampere=1.0, volt=1.0):
    """From 12 V to 24 V, with so many units of the states in an ampere and in a volt."""
    i, v, duty, L, C = sp.symbols("i v duty L C")
    f = [
        ampere * (12 - (1 - duty) * v / volt) / L,
        volt * ((1 - duty) * i / ampere - v / volt / 12) / C,
    ]
    return sd.from_equations(
        f, [i, v], [duty], ranges={L: (180e-6, 260e-6), C: (420e-6, 520e-6)}, continuous=True,
        dt=20e-6, x_eq={v: 24 * volt}, u_min=0.1, u_max=0.9, x_min={i: 0}, x_max={i: 8 * ampere},
    )  # fmt: skip
