"""The kernels of least squares and of bounds over polytopes."""
