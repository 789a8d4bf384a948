"""The state's version, and the one place where older states are brought up to it.

To change what is stored: raise VERSION and the checkpoint's version, add a migration here, update
`stored_format` and docs/formats.md, and add fixtures. The rest of the engine reads only the
current version.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gglm._model.layout import Layout

State = Mapping[str, NDArray[Any]]

VERSION = 1
# For each older version, the function that turns a state of it into one of the next.
MIGRATIONS: dict[int, Callable[[State, Layout], State]] = {}


def upgraded(state: State, layout: Layout) -> State:
    stored = np.asarray(state.get("version", 1))  # version 1 may lack this key
    if stored.shape or stored.dtype.kind not in "iu" or stored < 1:
        raise ValueError(f"the state's version must be a whole number from 1, not {stored}")
    if stored > VERSION:
        raise ValueError(
            f"the state has version {stored}, and this gglm reads up to {VERSION}: upgrade gglm"
        )
    for version in range(int(stored), VERSION):
        state = MIGRATIONS[version](state, layout)
    return state
