"""Frequency response: crossovers, stability, margins and relative gains."""
