"""The loops that numba compiles. tests/engine/naive has a plain twin of each.

numba is slow to load, so call a kernel as `_kernels.betting.radii(…)`, which imports its module at
first use. Only `base.records` is free of numba, and may be imported directly.

A kernel calls only kernels of its own file, because numba's cache notices no change in another.
For the same reason it fills records that its caller made, and never builds one. Kernels keep to
plain loops, since array expressions take seconds to compile.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = [
    "accumulation",
    "betting",
    "bursts",
    "certificate",
    "checks",
    "directions",
    "dual_simplex",
    "innovations",
    "large_bets",
    "linear_algebra",
    "paper",
    "selection",
    "spans",
    "stretches",
]

_CONVEX = "certificate", "dual_simplex", "linear_algebra", "selection"

if TYPE_CHECKING:
    from gglm._kernels import (
        accumulation,
        betting,
        bursts,
        checks,
        directions,
        innovations,
        large_bets,
        paper,
        spans,
        stretches,
    )
    from gglm._kernels.convex import certificate, dual_simplex, linear_algebra, selection
else:

    def __getattr__(name: str) -> ModuleType:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        folder = f"{__name__}.convex" if name in _CONVEX else __name__
        globals()[name] = module = import_module(f"{folder}.{name}")
        return module
