"""Checkpoints, and where they are kept."""
