"""A progress bar on standard error, where that is a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def bar(verb: str) -> Iterator[Callable[[float | None], None]]:
    """Yields a function that takes the share done, or None if it is unknown."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(verb, total=None)
        yield lambda share: progress.update(
            task, total=None if share is None else 1, completed=share
        )
