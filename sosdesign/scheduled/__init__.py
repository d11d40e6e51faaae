"""Pole assignment with scheduled gains, for bilinear input-output models.

The method is that of Taylor, Chotai and Burnham, "Controllable forms for stabilising pole
assignment design of generalised bilinear systems", here for every delay.
"""

from ._assign_poles import ScheduledDesign, assign_poles
from ._design import Controller, InputOutputDesign
from ._fixed_pip import bilinear_compensator, fixed_pip
from ._formulas import Formulas
from ._model import ControllableForm, InputOutputModel, StateSpace
from ._response import Response
from ._signals import Past

# The earlier name, which `sosdesign.Design` also has.
Design = InputOutputDesign

__all__ = [
    "ControllableForm",
    "Controller",
    "Design",
    "Formulas",
    "InputOutputDesign",
    "InputOutputModel",
    "Past",
    "Response",
    "ScheduledDesign",
    "StateSpace",
    "assign_poles",
    "bilinear_compensator",
    "fixed_pip",
]
