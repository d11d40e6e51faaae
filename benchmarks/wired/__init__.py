"""Loops with delay, sensors, rate limits and set points, run as firmware."""
