"""The paper's wildfire protocol, on a file of incidents with a date, a latitude and a longitude.

python -m benchmarks.wildfire INCIDENTS.csv [DEGREES]

The 26 busiest cells, by month from June 2014 to December 2019, with memory 12 and the last 12
months as the test.
"""

import json
import sys

from tests.support.processes import command

MODELS = {
    "the paper's: unconstrained least squares, as if Poisson": (
        "--signed",
        "--weights",
        "unit",
        "--as-if-poisson",
    ),
    "gglm's default forecast": (),
    "the same with `--season 12`": ("--season", 12),
}


def main(path, degrees="1"):
    table = (
        "--bin",
        "1month",
        "--grid",
        degrees,
        "--top",
        26,
        "--from",
        "2014-06",
        "--until",
        "2020-01",
    )
    test = "--memory", 12, "--test-from", 56, "--fixed", "--forecast", 12, "--period", 12
    print("| forecast | error of mean rate | simulated | log score | missed, 1 ahead | 6 ahead |")
    print("|---" * 6 + "|")
    rows = {
        name: json.loads(command("evaluate", path, *table, *test, *flags, "--json").stdout)
        for name, flags in MODELS.items()
    }
    for name, row in (rows | next(iter(rows.values()))["baselines"]).items():
        simulated = f"{row['simulated_mae']:.3f}" if "simulated_mae" in row else ""
        missed = " | ".join(f"{row['non_coverage'][p - 1]:.1%}" for p in (1, 6))
        print(f"| {name} | {row['mae']:.3f} | {simulated} | {row['log_score']:.2f} | {missed} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
