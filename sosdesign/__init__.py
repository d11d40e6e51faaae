"""Controller synthesis by sum-of-squares and LMI optimisation, with exact certificates.

The names in ``__all__``, here and in the subpackages, are the public interface. Each is imported
on first use, so that ``import sosdesign`` costs nothing.
"""

import lazy_loader as _lazy_loader

__version__ = "0.3.0"

# The names are listed in __init__.pyi.
__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
# `from sosdesign import *` leaves the subpackages alone.
__all__ = [name for name in _names if name not in ("linear", "process", "scheduled", "sos")]
