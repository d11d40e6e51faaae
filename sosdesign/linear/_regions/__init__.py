"""Pole regions, their LMIs, and small gains that put the poles in one."""
