"""Linear state feedback with small gains: exact poles, pole regions, H₂, H∞ and input limits.

Feedback is u = −K x, and K is always two-dimensional. Every function takes the matrices A and B,
or a python-control state-space system in their place.
"""

from ._invariant_ellipsoid import InvariantEllipsoid, invariant_ellipsoid
from ._norms.feedback import h2_feedback, hinf_feedback, mixed_feedback
from ._norms.results import MixedDesign, NormDesign
from ._placement.mobius import MobiusFamily, MobiusPlacement, mobius_family, mobius_map
from ._placement.place import Placement, place
from ._regions.certified_gain import CertifiedGain
from ._regions.place_in_region import RegionPlacement, place_in_region
from ._regions.region import DiscreteDamping, Disk, HalfPlane, Region, Sector, Settling, Strip

__all__ = [
    "CertifiedGain",
    "DiscreteDamping",
    "Disk",
    "HalfPlane",
    "InvariantEllipsoid",
    "MixedDesign",
    "MobiusFamily",
    "MobiusPlacement",
    "NormDesign",
    "Placement",
    "Region",
    "RegionPlacement",
    "Sector",
    "Settling",
    "Strip",
    "h2_feedback",
    "hinf_feedback",
    "invariant_ellipsoid",
    "mixed_feedback",
    "mobius_family",
    "mobius_map",
    "place",
    "place_in_region",
]
