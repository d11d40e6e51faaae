"""Problem files: their formats, their keys, and the built-in plants."""
