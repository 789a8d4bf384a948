"""Convex optimisation that knows nothing of the model: least squares, and bounds over polytopes."""
