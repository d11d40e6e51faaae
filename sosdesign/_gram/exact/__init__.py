"""From a solver's point to an exact solution of a system."""
