"""`gglm simulate`."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from gglm_connectors.errors import UsageError

_MAX_PARAMETERS = 10**8  # the true parameters are held in memory, and these take 800 MB
_CELLS = 100_000  # drawn and written at once, so that memory does not grow with --steps


def simulate(
    out: Annotated[Path, typer.Option(help="A .csv, .csv.gz or .parquet file; - prints CSV.")],
    locations: Annotated[int, typer.Option(min=1, help="They are named s0, s1, …")] = 5,
    memory: Annotated[int, typer.Option(min=0, help="How many past steps matter.")] = 1,
    steps: Annotated[int, typer.Option(min=1, help="Rows to write.")] = 10_000,
    baseline: Annotated[
        float | None, typer.Option(min=0, help="By default 1, or 0.2 for states.")
    ] = None,
    branching: Annotated[
        float, typer.Option(min=0, help="Each location's summed influences.")
    ] = 0.5,
    dispersion: Annotated[float, typer.Option(min=1, help="Variance over mean.")] = 1.0,
    family: Annotated[
        Literal["poisson", "bernoulli", "categorical"],
        typer.Option(help="Counts, two states, or several."),
    ] = "poisson",
    states: Annotated[int, typer.Option(min=2, max=100, help="Of the categorical family.")] = 3,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the truth and the counts.")] = 0,
    truth: Annotated[Path | None, typer.Option(help="Write the true parameters as JSON.")] = None,
) -> None:
    """Write a simulated table whose truth is known."""
    import numpy as np
    import pyarrow as pa

    import gglm
    from gglm_connectors.outputs import atomic_files, progress
    from gglm_connectors.streams.schema_vote import numbered

    count = {"poisson": None, "bernoulli": 2, "categorical": states}[family]
    if (locations * ((count or 2) - 1)) ** 2 * memory > _MAX_PARAMETERS:
        raise UsageError(f"--locations² × --memory must be at most {_MAX_PARAMETERS:,}")
    names, batch = numbered(locations), max(1, _CELLS // locations)
    schema = pa.schema([(name, pa.int64()) for name in ("t", *names)])
    shape: dict[str, Any] = {
        "states": count,
        "baseline": baseline,
        "branching": branching,
        "dispersion": dispersion,
    }
    try:
        simulator = gglm.Simulator.random(locations=locations, memory=memory, seed=seed, **shape)
        with atomic_files.table(out, schema) as write, progress.bar("Simulating") as report:
            for start in range(0, steps, batch):
                counts = simulator.draw(min(batch, steps - start))
                write(pa.table([np.arange(len(counts)) + start, *counts.T], schema=schema))
                report(start / steps)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if truth:
        if count and count > 2:
            names = tuple(f"{name}={state}" for name in names for state in range(1, count))
        terms = [(None, 0), *((source, lag + 1) for lag in range(memory) for source in names)]
        parameters = [
            {"target": target, "source": source, "lag": lag, "truth": value}
            for target, row in zip(names, simulator.truth.tolist(), strict=True)
            for (source, lag), value in zip(terms, row, strict=True)
        ]
        with atomic_files.replacing(truth) as draft:
            draft.write_text(json.dumps({"parameters": parameters}) + "\n")
