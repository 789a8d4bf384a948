"""The `gglm` command. Each command imports what it needs when it runs, so help is instant."""

import atexit
import gc
import io
import os
import sys

import typer

from gglm_connectors.cli import (
    bin,
    demo,
    fit_evaluate,
    inspect_reset,
    produce,
    replay,
    retire,
    run,
    simulate,
)
from gglm_connectors.cli.flags import register
from gglm_connectors.cli.help import Group
from gglm_connectors.errors import Failure

app = typer.Typer(
    cls=Group,
    help="Learn who drives whom from streams of counts, with bounds that stay valid at every look.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
register(
    app,
    demo.demo,
    replay.replay,
    run.run,
    bin.bin,
    produce.produce,
    simulate.simulate,
    fit_evaluate.fit,
    fit_evaluate.evaluate,
    inspect_reset.inspect,
    inspect_reset.reset,
    retire.retire,
)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"gglm {version('gglm-stream')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_version, help="Show the version."),
) -> None:
    pass


class _NoPandas:
    """Hides pandas, which pyarrow would import for nothing. That takes longer than most reads."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the gglm command does without pandas", name=name)


def main() -> None:
    # The matrices are small: more threads only spin, and would make bits depend on the core count.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # numpy and scipy each have their own pool. If the user asks for more threads, those of one pool
    # must soon sleep when idle (after 2¹⁶ cycles), or they take the cores from the other's.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # On its way out Python would spend a third of a second on collecting the libraries' objects.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.meta_path.insert(0, hider := _NoPandas())
    try:
        app(prog_name="gglm")
    except Failure as failure:
        print(f"gglm: {failure}", file=sys.stderr)
        sys.exit(failure.exit_code)
    except OSError as error:
        print(f"gglm: {error}", file=sys.stderr)
        sys.exit(1)
    finally:
        sys.meta_path.remove(hider)
