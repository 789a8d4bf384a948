"""The loops that numba compiles. tests/engine/naive has a plain twin of each.

numba is slow to load, so import a kernel inside the function that calls it. Only `records` is free
of numba.

A kernel calls only kernels of its own file, because numba's cache notices no change in another.
For the same reason it fills records that its caller made, and never builds one. Kernels keep to
plain loops, since array expressions take seconds to compile.
"""
