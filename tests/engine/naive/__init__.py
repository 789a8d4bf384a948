"""A plain twin of each kernel in `gglm._kernels`, under the same module and name.

Twins follow the mathematics in docs/, and are slow and obvious. They import nothing from gglm.
Where a kernel takes running sums, its twin takes the raw steps. `gglm._arrays` explains the shapes.
"""
