"""Exact pole placement with the least gain."""
