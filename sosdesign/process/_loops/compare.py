"""Several controllers on one process, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from ..._base.arrays import as_number
from ..._base.errors import InputError
from ..._base.files import PathLike
from ..._base.report import Report, Rows, numbers
from .._frequency.margins import margins
from .._frequency.margins_result import Margins
from .._models.process import Process, as_process
from .._tuning.pid import PID
from .discrete_pid import DiscretePID
from .simulate import default_step, own_step, simulate_loop
from .smith_predictor import AstromPredictor, SmithPredictor
from .time_response import LoopResponse, plot_responses


@dataclass(frozen=True, repr=False, eq=False)
class LoopComparison(Report):
    """Margins and responses, by the controllers' names. It prints as a table.

    Attributes
    ----------
    margins : mapping of str to Margins or None
        None for a predictor, whose loop holds more than one delay.
    responses : mapping of str to LoopResponse
    """

    margins: Mapping[str, Margins | None]
    responses: Mapping[str, LoopResponse]

    def _title(self) -> str:
        return "Comparison of controllers"

    def _rows(self) -> Rows:
        rows = [
            [
                "",
                "stable",
                "gain margin",
                "phase margin",
                "delay margin",
                "peak",
                "IAE",
                "overshoot",
            ]
        ]
        for name, response in self.responses.items():
            m, cells = self.margins[name], ["–"] * 5
            if m is not None:
                cells = ["yes" if m.stable else "NO", f"{m.gain:.3g}", f"{m.phase:.3g}°"]
                cells += [f"{m.delay:.3g}", f"{m.peak:.3g}" if m.stable else "–"]
            rows.append([name, *cells, numbers(response.iae), f"{response.overshoot:.1f}%"])
        return rows

    def plot(self, *, ax: Any = None, path: PathLike | None = None) -> Any:
        """Draw every output and input on two axes, and return them."""
        return plot_responses(dict(self.responses), ax, path)


def compare(
    process: Any, controllers: Mapping[str, Any], duration: float, **scenario: Any
) -> LoopComparison:
    """Simulate each controller in the same scenario, and find its margins.

    Parameters
    ----------
    process : Process, TransferFunction or StateSpace
    controllers : mapping of str to controller
        Any that `simulate_loop` takes. A discrete one is judged on the sampled process.
    duration : float
    **scenario
        The options of `simulate_loop`: reference, disturbance, limits and so on.
    """
    process, duration = as_process(process), as_number(duration, "duration", positive=True)
    if not isinstance(controllers, Mapping) or not controllers:
        raise InputError("controllers must be a dict of at least one controller, by name.")
    named = {str(name): each for name, each in controllers.items()}
    dt = scenario.pop("dt", None)
    if dt is None:
        steps = [default_step(process, c, duration) for c in named.values() if not own_step(c)]
        dt = min(steps, default=None)
    responses = {
        name: simulate_loop(process, each, duration, dt=own_step(each) or dt, **scenario)
        for name, each in named.items()
    }
    found = {name: _margins(process, each) for name, each in named.items()}
    return LoopComparison(MappingProxyType(found), MappingProxyType(responses))


def _margins(process: Process, controller: Any) -> Margins | None:
    if isinstance(controller, SmithPredictor | AstromPredictor):
        return None
    dt = own_step(controller)
    if not dt:
        return margins(process * controller)
    linear = _sampled(controller) if isinstance(controller, DiscretePID) else controller
    # Whole samples of the delay stay out of the model, which keeps it small.
    whole = process.delay // dt * dt
    return margins(
        Process(process.system, max(process.delay - whole, 0)).sample(dt) * linear, whole
    )


def _sampled(controller: DiscretePID) -> Any:
    """The transfer function from −y to u, away from the limits."""
    import control

    pid: PID = controller.pid
    dt, z = controller.dt, control.tf([1, 0], [1], controller.dt)
    linear = control.tf([pid.kp], [1], dt)
    if pid.ki:
        linear += pid.ki * dt * ((z + 1) / 2 if controller._trapezoid else 1) / (z - 1)
    if pid.kd:
        linear += pid.kd * (z - 1) / ((pid.filter_time + dt) * z - pid.filter_time)
    return linear
