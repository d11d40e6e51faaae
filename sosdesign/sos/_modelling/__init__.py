"""`Program`: unknowns and constraints in sympy, their scaling, and their solution."""
