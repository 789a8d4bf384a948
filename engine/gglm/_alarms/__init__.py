"""What is watched beside the bounds: changes, bursts and the spectral radius."""
