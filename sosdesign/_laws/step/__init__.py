"""The deployed step, written once. Python runs it, and each language of `export` prints it."""
