"""Process control: models with exact dead time, PID tuning, margins and decentralised PI."""

from ._decentralized.design import decentralized_pi
from ._decentralized.result import DecentralizedDesign
from ._frequency.margins import margins
from ._frequency.margins_result import Margins
from ._frequency.relative_gain import RelativeGain, relative_gain_array
from ._loops.compare import LoopComparison, compare
from ._loops.discrete_pid import DiscretePID
from ._loops.simulate import simulate_loop
from ._loops.smith_predictor import AstromPredictor, SmithPredictor
from ._loops.structures import RatioControl, SplitRange
from ._loops.time_response import LoopResponse
from ._models.delays import balchen, delay_states, pade
from ._models.half_rule import half_rule
from ._models.linearize import linearize
from ._models.process import Process
from ._models.state_space import CanonicalForm, canonical_form, theta_method, time_constants
from ._tuning.adjustment import Adjustment, adjust_pid
from ._tuning.model_inversion import (
    direct_synthesis,
    disturbance_feedforward,
    pole_placement_pi,
    reference_feedforward,
    static_feedforward,
)
from ._tuning.pid import PID, Settings
from ._tuning.rules import (
    Ultimate,
    integrator_pi,
    retune_oscillating,
    simc,
    ultimate_gain,
    ziegler_nichols,
)

# The earlier name, which `sosdesign.Comparison` also has.
Comparison = LoopComparison

__all__ = [
    "PID",
    "Adjustment",
    "AstromPredictor",
    "CanonicalForm",
    "Comparison",
    "DecentralizedDesign",
    "DiscretePID",
    "LoopComparison",
    "LoopResponse",
    "Margins",
    "Process",
    "RatioControl",
    "RelativeGain",
    "Settings",
    "SmithPredictor",
    "SplitRange",
    "Ultimate",
    "adjust_pid",
    "balchen",
    "canonical_form",
    "compare",
    "decentralized_pi",
    "delay_states",
    "direct_synthesis",
    "disturbance_feedforward",
    "half_rule",
    "integrator_pi",
    "linearize",
    "margins",
    "pade",
    "pole_placement_pi",
    "reference_feedforward",
    "relative_gain_array",
    "retune_oscillating",
    "simc",
    "simulate_loop",
    "static_feedforward",
    "theta_method",
    "time_constants",
    "ultimate_gain",
    "ziegler_nichols",
]
