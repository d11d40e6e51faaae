"""H₂, H∞ and mixed state feedback."""
