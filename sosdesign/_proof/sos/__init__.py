"""Sums of squares: the exact check of an identity, and the claims that rest on one."""
