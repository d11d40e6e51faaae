"""The ceiling of a V, and the search for the state that shows it."""

from .search import Ceiling, box_ceiling, confirmed, estimate_ceiling, find_ceiling

__all__ = ["Ceiling", "box_ceiling", "confirmed", "estimate_ceiling", "find_ceiling"]
