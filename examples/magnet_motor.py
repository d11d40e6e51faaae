"""A permanent-magnet motor in dq coordinates, whose speed multiplies its currents."""

import numpy as np
import sympy

import sosdesign as sd

i_d, i_q, speed, v_d, v_q = sympy.symbols("i_d i_q speed v_d v_q")
R, L, flux, pairs, J, friction, load = 0.5, 2e-3, 0.05, 4, 2e-4, 1e-4, 0.2
plant = sd.from_equations(
    [
        (v_d - R * i_d) / L + pairs * speed * i_q,
        (v_q - R * i_q - pairs * speed * flux) / L - pairs * speed * i_d,
        (1.5 * pairs * flux * i_q - friction * speed - load) / J,
    ],
    [i_d, i_q, speed],
    [v_d, v_q],
    continuous=True,
    dt=1e-4,
    x_eq={i_d: 0, speed: 100},
    u_max=40,
    x_max={i_d: 20, i_q: 20},
)

# The region must hold standstill, from which the currents are then proved to stay within 20 A.
design = sd.minimize_cost(plant, contains=-plant.x_eq)
print(design)

run = sd.simulate(plant, design.control, [0, 0, 0], 150, continuous=True, deviations=False)
assert run.within_limits
assert np.isclose(run.x[-1, 2], 100, rtol=1e-3)
sd.plot_trajectory(run, design, separate=True, path="motor.png")
