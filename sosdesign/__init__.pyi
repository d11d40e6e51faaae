# The public names, one to a line. Imports, type checkers and the manual all read this list.

from . import linear as linear
from . import process as process
from . import scheduled as scheduled
from . import sos as sos
from ._analysis import RegionOfAttraction as RegionOfAttraction
from ._analysis import region_of_attraction as region_of_attraction
from ._base.errors import AccuracyWarning as AccuracyWarning
from ._base.errors import Error as Error
from ._base.errors import InfeasibleError as InfeasibleError
from ._base.errors import InputError as InputError
from ._base.errors import SolverError as SolverError
from ._base.errors import VerificationError as VerificationError
from ._bilinear import Comparison as Comparison
from ._bilinear import Design as Design
from ._bilinear import Diagnosis as Diagnosis
from ._bilinear import Mode as Mode
from ._bilinear import RationalController as RationalController
from ._bilinear import Region as Region
from ._bilinear import diagnose as diagnose
from ._bilinear import load_design as load_design
from ._bilinear import maximize_decay as maximize_decay
from ._bilinear import synthesize as synthesize
from ._output.code import export as export
from ._output.plots import plot_history as plot_history
from ._output.plots import plot_region as plot_region
from ._output.plots import plot_trajectory as plot_trajectory
from ._output.sweeps import Sweep as Sweep
from ._output.sweeps import SweepRow as SweepRow
from ._output.sweeps import sweep as sweep
from ._simulation import Trajectory as Trajectory
from ._simulation import Validation as Validation
from ._simulation import WorstCase as WorstCase
from ._simulation import simulate as simulate
from ._simulation import validate as validate
from ._systems.continuous import ContinuousModel as ContinuousModel
from ._systems.equations import from_equations as from_equations
from ._systems.files.problem import Problem as Problem
from ._systems.files.problem import load_problem as load_problem
from ._systems.files.problem import plant_names as plant_names
from ._systems.interop import from_control as from_control
from ._systems.interop import to_control as to_control
from ._systems.plant import BilinearSystem as BilinearSystem
from ._systems.plant import from_continuous as from_continuous

__version__: str
