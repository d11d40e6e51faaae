"""The search for a loop with memory, constraints or equilibria that move."""
