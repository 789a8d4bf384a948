"""What the kernels share: how they are compiled, and the records that they read and fill."""
