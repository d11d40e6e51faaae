"""A boost converter with an uncertain supply and load, from its circuit equations to C."""

import numpy as np
import sympy

import sosdesign as sd

# The averaged circuit: the inductor's current, the output voltage, and the duty ratio.
i, v, duty, R, supply = sympy.symbols("i v duty R supply")
L, C = 220e-6, 470e-6


def circuit(ohms: float, volts: float, ranges: dict | None = None) -> sd.BilinearSystem:
    """The converter that holds 24 V, sampled at 50 kHz."""
    return sd.from_equations(
        [(supply - (1 - duty) * v) / L, ((1 - duty) * i - v / R) / C],
        [i, v],
        [duty],
        parameters={R: ohms, supply: volts},
        ranges=ranges,
        continuous=True,
        dt=20e-6,
        x_eq={v: 24},
        u_min=0.1,
        u_max=0.9,
    )


# The proof covers every supply within 10% of 12 V, and every load from 8 to 24 Ω.
plant = sd.with_integrator(circuit(12, 12, {R: (8, 24), supply: (10.8, 13.2)}), [0, 1])
design = sd.minimize_cost(plant, contains=[[1, 0], [0, 1]], method="lmi")
print(design)
assert sd.validate(design, samples=2000)

# Step the load and the supply between their extremes, every 0.1 s, on the continuous circuit.
extremes = [(8, 10.8), (24, 13.2)]
steps = [(5000 * k, circuit(*values)) for k, values in enumerate(extremes)]
run = sd.simulate(plant, design.controller, [0, 0], 10_000, true_plant=steps, continuous=True)
assert run.within_limits
assert np.abs(run.x[5000::5000, 1]).max() < 0.001 * 24

sd.plot_trajectory(run, design, separate=True, fan=0, path="boost.png")
code = sd.export(design, "c", name="boost", precision="single", path="boost.c")
assert "boost_integrate" in code
