"""Figures of designs and trajectories, in the plant's own names and original units."""

from .history import plot_history
from .region import plot_region
from .residuals import plot_residuals
from .response import plot_trajectory

__all__ = ["plot_history", "plot_region", "plot_residuals", "plot_trajectory"]
