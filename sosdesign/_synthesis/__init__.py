"""The search for a design: solvers propose, and the exact check decides."""
