"""Regions of attraction: the claim of a design, about a system with no input."""

from .attraction import region_of_attraction
from .region import RegionOfAttraction

__all__ = ["RegionOfAttraction", "region_of_attraction"]
