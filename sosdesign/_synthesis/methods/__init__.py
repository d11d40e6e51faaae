"""The methods. To add one, write it in a file of its own and list it here."""

from .cells import CELLS
from .lmi import LMI, REGULATOR
from .matrix import MATRIX
from .method import Method
from .sos import SOS
from .vatani import VATANI

METHODS = {method.name: method for method in (SOS, MATRIX, VATANI, LMI)}

__all__ = ["CELLS", "LMI", "MATRIX", "METHODS", "REGULATOR", "SOS", "VATANI", "Method"]
