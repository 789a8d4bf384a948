"""`gglm fit` and `gglm evaluate`, which hold all rows in memory."""

from dataclasses import replace
from typing import Annotated, Literal

import typer

from gglm_connectors.cli.flags import AsIfPoisson, Files, Json
from gglm_connectors.errors import UsageError
from gglm_connectors.options.groups import FileOptions, InputOptions, ModelOptions


def fit(
    context: typer.Context,
    files: Files,
    model: ModelOptions,
    file_options: FileOptions,
    input_options: InputOptions,
    link: Annotated[
        Literal["identity", "sigmoid", "softmax", "exp", "softplus"],
        typer.Option(help="sigmoid is for two states and softmax for several."),
    ] = "identity",
    likelihood: Annotated[
        bool, typer.Option("--likelihood", help="Maximise the likelihood.")
    ] = False,
    json: Json = False,
) -> None:
    """Fit a model with any link, with intervals that are valid for one look.

    Each interval by itself has the level 1 − epsilon. For repeated looks, use replay.
    """
    import gglm
    from gglm_connectors.jobs.replay import load
    from gglm_connectors.outputs import sections, terminal

    if model.family == "poisson" and link in ("sigmoid", "softmax"):
        model = replace(model, family="bernoulli" if link == "sigmoid" else "categorical")
    model, unused = _without_drift(context, model, "fit has no moving baseline")
    locations, counts, keywords, notes = load(files, file_options, input_options, model)
    notes = [sections.one_look(model.epsilon), *notes, *unused]
    found = gglm.fit(locations, counts, link=link, likelihood=likelihood, **keywords)
    last = terminal.Section({"steps": len(counts), "notes": notes}, [*notes])
    terminal.emit([sections.fit(found, link, likelihood, model.epsilon), last], json)


def evaluate(
    context: typer.Context,
    files: Files,
    model: ModelOptions,
    file_options: FileOptions,
    input_options: InputOptions,
    test_from: Annotated[
        int, typer.Option(min=2, help="The first row to forecast; rows count from 1.")
    ],
    forecast: Annotated[
        int, typer.Option(min=1, max=1000, help="How many steps ahead to check.")
    ] = 1,
    level: Annotated[float, typer.Option(help="The intervals' nominal probability.")] = 0.95,
    fixed: Annotated[
        bool, typer.Option("--fixed", help="Fit once, to the rows before the test.")
    ] = False,
    period: Annotated[
        int | None,
        typer.Option(min=1, help="Of the seasonal baseline, in steps. By default --season."),
    ] = None,
    as_if_poisson: AsIfPoisson = False,
    json: Json = False,
) -> None:
    """Score the forecasts on a file's later rows, beside two simple baselines."""
    import gglm
    from gglm_connectors.jobs.replay import load
    from gglm_connectors.outputs import sections, terminal

    model, unused = _without_drift(context, model, "forecasts have no moving baseline")
    locations, counts, keywords, notes = load(files, file_options, input_options, model)
    notes += unused
    keywords |= {"level": level, "fixed": fixed, "period": period, "as_if_poisson": as_if_poisson}
    try:
        found = gglm.evaluate(locations, counts, train=test_from - 1, steps=forecast, **keywords)
    except gglm.OptionError as error:
        if error.option != "train":
            raise
        raise UsageError(f"--test-from {error.problem}") from None
    terminal.emit(
        [sections.evaluation(found, level), terminal.Section({"notes": notes}, [*notes])], json
    )


def _without_drift(
    context: typer.Context, model: ModelOptions, why: str
) -> tuple[ModelOptions, list[str]]:
    """The flag is refused. A config file serves every command, so its key only gets a note."""
    if context.params["drift"] is not None:
        raise UsageError(f"--drift is for replay and run: {why}")
    notes = [f"The config file's drift is not used: {why}."] if model.drift else []
    return replace(model, drift=None), notes
