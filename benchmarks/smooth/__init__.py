"""Smooth plants of up to twelve states, on their true flows."""
