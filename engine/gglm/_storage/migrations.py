"""The state's version, and the one place where older states are brought up to it.

To change what is stored: raise VERSION and the checkpoint's version, add a migration here, update
`stored_format` and docs/formats.md, and add fixtures. The rest of the engine reads only the
current version.
"""

import re
from collections.abc import Callable

import numpy as np

from gglm._model.layout import Layout
from gglm._model.scheme import EDITION, FIRST_SCHEME, Scheme
from gglm._storage.entries import State, misfit, read
from gglm._storage.stored_format import SCHEME_KEY

VERSION = 3
_FIRST_WITH_SCHEME = 3


def _with_checks(state: State, layout: Layout, empty: State) -> State:
    """From 1 to 2. The checks and the spans begin empty, after the rows that are in the sums."""
    width, edge_targets = len(layout.targets), layout.edges.targets
    if layout.options.drift:
        raise ValueError("the state does not fit this model: version 1 has no drift")
    added = {key: zeros for key, zeros in empty.items() if ".checks." in key or ".spans." in key}
    added["folded.checked_from"] = read(state, "folded.steps", ())
    restarts = layout.options.on_change == "restart"
    added["folded.changed"] = (read(state, "folded.change_counts", (width,)) > 0) & (not restarts)
    if restarts:
        # The previous result was never checked, and it ended with alarms at some targets.
        steps = read(state, "folded.previous.steps", ())
        alarm_steps, _, alarm_targets = read(state, "folded.changes", (100, 3)).T
        rejected = read(state, "folded.previous.outcomes", (width,)) == 3
        changed = np.isin(edge_targets, alarm_targets[alarm_steps == steps])
        none = np.zeros(len(edge_targets), bool)
        added |= {
            "folded.previous.checked_from": steps,
            "folded.previous.failed": empty["folded.previous.failed"],
            "folded.previous.partner": np.full(width, -1),
            "folded.previous.reasons": np.transpose(
                [none, none, none, changed, rejected[edge_targets], ~none]
            ),
        }
    return {**state, **added}


def _with_scheme(state: State, layout: Layout, empty: State) -> State:
    """From 2 to 3. The stream goes on by the first scheme, in which each row is one step."""
    steps, waiting = read(state, "folded.steps", ()), read(state, "waiting", ())
    added = {
        SCHEME_KEY: np.array(FIRST_SCHEME, np.int64),
        "folded.rows": steps,
        "folded.regime_row": read(state, "folded.regime_start", ()),
        "stretch": np.zeros(np.size(state.get("at", ())), np.int64),
        "packing": np.array([steps + waiting, 0, 0, 0, 0], np.int64),
    }
    new = re.compile(r"folded\.(previous\.(evidence|likely)|spans\.\d+\.open_visit)")
    return {**state, **added, **{key: zeros for key, zeros in empty.items() if new.fullmatch(key)}}


# For each older version, the function that turns a state of it into one of the next. Its last
# argument is the state of the same model before any step.
MIGRATIONS: dict[int, Callable[[State, Layout, State], State]] = {1: _with_checks, 2: _with_scheme}


def scheme_of(state: State) -> Scheme:
    """It decides the shapes of the other arrays, so it is read first."""
    if _version(state) < _FIRST_WITH_SCHEME:
        return FIRST_SCHEME
    edition, shared = read(state, SCHEME_KEY, (2,)).tolist()
    if edition not in range(1, EDITION + 1) or shared not in range(min(int(edition), 2)):
        raise misfit(SCHEME_KEY)
    return Scheme(int(edition), bool(shared))


def upgraded(state: State, layout: Layout, empty: Callable[[], State]) -> State:
    for version in range(_version(state), VERSION):
        state = MIGRATIONS[version](state, layout, empty())
    return state


def _version(state: State) -> int:
    stored = np.asarray(state.get("version", 1))  # version 1 may lack this key
    if stored.shape or stored.dtype.kind not in "iu" or stored < 1:
        raise ValueError(f"the state's version must be a whole number from 1, not {stored}")
    if stored > VERSION:
        raise ValueError(
            f"the state has version {stored}, and this gglm reads up to {VERSION}: upgrade gglm"
        )
    return int(stored)
