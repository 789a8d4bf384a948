"""`gglm inspect` and `gglm reset`."""

from typing import Annotated

import typer

from gglm_connectors.cli.flags import Json, Tables
from gglm_connectors.errors import UsageError

_State = Annotated[str, typer.Argument(help="The folder or URI given to `gglm run --state`.")]


def inspect(
    state: _State,
    stream: Annotated[str | None, typer.Option(help="Only this stream.")] = None,
    json: Json = False,
    tables: Tables = False,
) -> None:
    """Solve and print stored streams. It only reads, so it is safe beside a running daemon."""
    from gglm_connectors import logs
    from gglm_connectors.checkpoints.store import Store
    from gglm_connectors.outputs import terminal
    from gglm_connectors.outputs.words.origin import LastRows, Origin

    logs.start("text", quiet=True)
    store, names = Store(state), set[str]()
    for number, checkpoint in store.everything():
        for name, saved in checkpoint.streams.items():
            # Seeds come last. One whose stream is also in a partition is out of date, so skip it.
            if stream in (None, name) and not (number is None and name in names):
                offset = None if number is None else checkpoint.position.offset
                where = f"partition {number}, up to offset {offset}" if offset else "a replay"
                snapshot, origin = saved.estimator().solve(), Origin(options=checkpoint.model or {})
                # Once a clock has gone back, the estimator's step numbers no longer tell the time.
                if not saved.gaps.shift:
                    rows = LastRows(snapshot.steps, range(saved.unbroken_from, saved.next))
                    origin = Origin(saved.grid, rows, options=origin.options)
                terminal.show(
                    snapshot,
                    json,
                    [f"Saved from {where}."],
                    origin=origin,
                    tables=tables,
                    stream=name,
                    partition=number,
                    offset=offset,
                )
            names.add(name)
    if not names:
        raise UsageError(f"{store.place} holds no stream")
    if stream is not None and stream not in names:
        # A few names show how they are spelt. There may be thousands.
        known = ", ".join(map(repr, sorted(names)[:10]))
        raise UsageError(f"{store.place} has no stream {stream!r}; it has {known}")


def reset(
    state: _State, yes: Annotated[bool, typer.Option("--yes", help="Really do it.")] = False
) -> None:
    """Start afresh: set all stored streams aside, so that `gglm run` reads the topic anew."""
    from gglm_connectors.checkpoints.store import Store

    store = Store(state)
    if not yes:
        raise UsageError(
            f"this retires every stream in {store.place}. Stop the daemons, then add --yes"
        )
    if not (attic := store.reset()):
        raise UsageError(f"{store.place} holds no checkpoint")
    print(f"The old state is in {attic}")
