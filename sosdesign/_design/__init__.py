"""The main job as users see it: the entry points, the design, its print and its file."""

from .aims import maximize_decay, minimize_cost, synthesize
from .comparison import Comparison
from .design import Design, Tolerance
from .diagnosis import Diagnosis, Mode, diagnose
from .file import load_design
from .region import Region

__all__ = [
    "Comparison",
    "Design",
    "Diagnosis",
    "Mode",
    "Region",
    "Tolerance",
    "diagnose",
    "load_design",
    "maximize_decay",
    "minimize_cost",
    "synthesize",
]
