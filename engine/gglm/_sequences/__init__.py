"""Confidence sequences: the pilot fit, each method's policies, and the boundary that they obey."""
