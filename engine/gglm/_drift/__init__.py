"""Bounds that hold while the baseline moves, as long as it is a line within each span."""
