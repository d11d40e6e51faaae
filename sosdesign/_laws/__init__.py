"""Feedback laws: the rational one that is proved, and the guard that lends its proof to others."""
