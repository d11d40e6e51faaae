"""Controllers and control structures that run sample by sample, and their simulation."""
