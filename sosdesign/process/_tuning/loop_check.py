"""A tuning rule's check of its own controller, on the full process."""

import warnings
from typing import Any, TypeVar

import numpy as np

from ..._base.errors import AccuracyWarning
from .._frequency.margins import margins
from .._models.process import Process

# The usual limit on the sensitivity peak. It ensures a gain margin of 2 and a phase margin of 29°.
ROBUST_PEAK = 2 + 1e-9

AnyController = TypeVar("AnyController")


def sensitivity_peak(controller: Any, process: Process) -> float:
    """The largest |1/(1 + L)|, or infinity if the loop is not stable."""
    found = margins(process * controller)
    return found.peak if found.stable else np.inf


def checked(controller: AnyController, process: Process, promised: float = np.inf) -> AnyController:
    """The controller, with a warning if its loop is unstable, or far less robust than promised.

    `promised` is the sensitivity peak that the rule expects from its own model, if it has one.
    """
    peak = sensitivity_peak(controller, process)
    if peak == np.inf:
        message = (
            "The rule's controller does not make the full process stable: a mode that it cancels "
            "or neglects is undamped or unstable in the closed loop."
        )
    elif promised <= ROBUST_PEAK < peak:
        message = (
            f"The loop has a sensitivity peak of {peak:.3g} on the full process, where the rule "
            f"expects {promised:.3g}: what the rule neglects matters at this speed."
        )
    else:
        return controller
    warnings.warn(
        f"{message} Ask for a slower loop, and see margins.", AccuracyWarning, stacklevel=3
    )
    return controller
