"""A proof by cells, for a linear law on any plant with bounded slopes, or on its true flow.

The region is cut along the variables that enter nonlinearly. On each cell the next state is affine
with an interval on each slope, and one small matrix inequality shows that V falls there.
"""
