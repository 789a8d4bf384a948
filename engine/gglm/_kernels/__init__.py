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

if TYPE_CHECKING:
    from gglm._kernels import (
        accumulation,
        betting,
        bursts,
        certificate,
        checks,
        directions,
        dual_simplex,
        innovations,
        large_bets,
        linear_algebra,
        paper,
        selection,
        spans,
        stretches,
    )
else:

    def __getattr__(name: str) -> ModuleType:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")
