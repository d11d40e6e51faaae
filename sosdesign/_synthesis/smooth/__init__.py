"""The search on any smooth plant: samples or one convex program propose, and cells prove."""
