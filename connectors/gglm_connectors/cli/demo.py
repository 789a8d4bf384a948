"""`gglm demo`."""

from typing import Annotated

import typer


def demo(
    seconds: Annotated[float, typer.Option(min=0.1, help="How long the stream runs.")] = 20.0,
    listen: Annotated[
        str | None, typer.Option(help="Where to serve. By default 127.0.0.1:9464, or a free port.")
    ] = None,
) -> None:
    """Watch a true link being told from a hidden load. No broker is needed."""
    from gglm_connectors.jobs.demo import play
    from gglm_connectors.options.groups import ServingOptions
    from gglm_connectors.options.loading import build_group

    # Five solves a second make the bars seem to move.
    serving = build_group(ServingOptions, {"listen": listen, "solve_every": "0.2s"}, {})
    play(seconds, serving, any_port=listen is None)
