"""Checks that the model fits: for a moving baseline, a rhythm, and moving together."""
