"""Regions and plants in floats, in coordinates in which a region is round. No proof uses it."""
