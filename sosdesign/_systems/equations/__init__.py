"""Plants from their equations: the terms, the operating point, and ranges of parameters."""
