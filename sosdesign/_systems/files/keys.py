"""The keys of a problem file."""

from typing import Any

import numpy as np

LIMITS = ("u_min", "u_max", "x_min", "x_max")
PLANT_KEYS = (
    *("A", "B", "N", *LIMITS, "dt"),
    *("state_names", "input_names", "x_eq", "u_eq", "continuous_model"),
)
EQUATION_KEYS = ("equations", "parameters", "ranges", "near")
UNCERTAINTY_KEYS = ("vertices", "relative", "error", "disturbance", "sampled")
# These are not looked for in a workspace, where such names are signals.
LOG_KEYS = (
    *("log", "next_names", "noise", "state_noise", "terms", "rough"),
    *("run", "time", "gaps", "decimal"),
)
# A workspace gives these only beside the flag "wired", since such names have other uses there.
LOOP_KEYS = ("constraints", "changes", "setpoints")
WIRING_KEYS = ("delay", "du_max", "sensors", "sensor_noise")
WIRED_KEYS = (*LOOP_KEYS, *WIRING_KEYS, "controller", "wired")
AIM_KEYS = ("Q", "R", "contains", "lyapunov")
# The keys whose value may be an object with the user's own names in it.
NAMED_KEYS = (*EQUATION_KEYS[1:], *LIMITS, "x_eq", "u_eq", *LOOP_KEYS[1:])
PROBLEM_KEYS = (
    *(*PLANT_KEYS, "continuous", "discretization", "P", "decay", "source", "integrator"),
    *(*EQUATION_KEYS, *UNCERTAINTY_KEYS, *AIM_KEYS),
)


def is_count(value: Any) -> bool:
    """Whether a value is one positive whole number, as a size n is and a term N seldom is."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return isinstance(value, int | float) and value >= 1 and value % 1 == 0
