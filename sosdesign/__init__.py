"""Controller synthesis by sum-of-squares and LMI optimisation, with exact certificates.

The names in ``__all__``, here and in the subpackages, are the public interface. Each is imported
on first use, so that ``import sosdesign`` costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from ._analysis import RegionOfAttraction, region_of_attraction
    from ._base.errors import (
        AccuracyWarning,
        Error,
        InfeasibleError,
        InputError,
        SolverError,
        VerificationError,
    )
    from ._bilinear import (
        Comparison,
        Design,
        Diagnosis,
        Mode,
        RationalController,
        Region,
        diagnose,
        load_design,
        maximize_decay,
        synthesize,
    )
    from ._output.code import export
    from ._output.plots import plot_history, plot_region, plot_trajectory
    from ._output.sweeps import Sweep, SweepRow, sweep
    from ._simulation import Trajectory, Validation, WorstCase, simulate, validate
    from ._systems.continuous import ContinuousModel
    from ._systems.equations import from_equations
    from ._systems.files.problem import Problem, load_problem, plant_names
    from ._systems.interop import from_control, to_control
    from ._systems.plant import BilinearSystem, from_continuous

__version__ = "0.1.0"

_SUBPACKAGES = ("linear", "process", "scheduled", "sos")
_HOMES = {
    "RegionOfAttraction": "_analysis",
    "region_of_attraction": "_analysis",
    "AccuracyWarning": "_base.errors",
    "Error": "_base.errors",
    "InfeasibleError": "_base.errors",
    "InputError": "_base.errors",
    "SolverError": "_base.errors",
    "VerificationError": "_base.errors",
    "Comparison": "_bilinear",
    "Design": "_bilinear",
    "Diagnosis": "_bilinear",
    "Mode": "_bilinear",
    "RationalController": "_bilinear",
    "Region": "_bilinear",
    "diagnose": "_bilinear",
    "load_design": "_bilinear",
    "maximize_decay": "_bilinear",
    "synthesize": "_bilinear",
    "BilinearSystem": "_systems.plant",
    "ContinuousModel": "_systems.continuous",
    "Problem": "_systems.files.problem",
    "load_problem": "_systems.files.problem",
    "plant_names": "_systems.files.problem",
    "Trajectory": "_simulation",
    "Validation": "_simulation",
    "WorstCase": "_simulation",
    "simulate": "_simulation",
    "validate": "_simulation",
    "from_continuous": "_systems.plant",
    "from_equations": "_systems.equations",
    "from_control": "_systems.interop",
    "to_control": "_systems.interop",
    "export": "_output.code",
    "plot_history": "_output.plots",
    "plot_region": "_output.plots",
    "plot_trajectory": "_output.plots",
    "Sweep": "_output.sweeps",
    "SweepRow": "_output.sweeps",
    "sweep": "_output.sweeps",
}
__all__ = [
    "AccuracyWarning",
    "BilinearSystem",
    "Comparison",
    "ContinuousModel",
    "Design",
    "Diagnosis",
    "Error",
    "InfeasibleError",
    "InputError",
    "Mode",
    "Problem",
    "RationalController",
    "Region",
    "RegionOfAttraction",
    "SolverError",
    "Sweep",
    "SweepRow",
    "Trajectory",
    "Validation",
    "VerificationError",
    "WorstCase",
    "diagnose",
    "export",
    "from_continuous",
    "from_control",
    "from_equations",
    "load_design",
    "load_problem",
    "maximize_decay",
    "plant_names",
    "plot_history",
    "plot_region",
    "plot_trajectory",
    "region_of_attraction",
    "simulate",
    "sweep",
    "synthesize",
    "to_control",
    "validate",
]


def __getattr__(name: str) -> object:
    if name in _SUBPACKAGES:
        return _import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'sosdesign' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
