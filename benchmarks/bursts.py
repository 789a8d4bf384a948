"""The surprise signal beside one of river's anomaly detectors, on labelled windows.

python -m benchmarks.bursts TABLE.csv WINDOWS.json

The table has ISO times and one column for each series. The windows are {series: [[start, end], …]},
as in the Numenta Anomaly Benchmark. Each river detector raises as many alarms as gglm does.
"""

import csv
import json
import sys
from pathlib import Path

import numpy as np
from river import anomaly, preprocessing

import gglm

WARM_UP = 500  # rows in which no detector is scored


def surprises(names, counts):
    estimator, tails = gglm.Estimator(names, lags=[1, (2, 3), (4, 7)]), []
    for row in counts:
        tails.append(estimator.surprise(row))
        estimator.update(row)
    return np.array(tails)


def half_space_trees(series):
    model, scores = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0), []
    for before, count in zip([0, *series], series, strict=False):
        features = {"count": count, "before": before}
        scores.append(model.score_one(features))
        model.learn_one(features)
    return scores


def gaussian(series):
    model, scores = anomaly.GaussianScorer(window_size=2016), []
    for count in series:
        # Its own score is 1 for all large counts, which would leave the ranking to chance.
        scores.append(abs(count - model.gaussian.mu) / (model.gaussian.sigma or 1))
        model.learn_one(None, count)
    return scores


def main(table, windows):
    with open(table) as file:
        (_, *names), *rows = csv.reader(file)
    times, counts = np.array([r[0] for r in rows], "M8[s]"), np.array([r[1:] for r in rows], float)
    masks = [
        (names.index(name), ((times >= np.datetime64(a)) & (times <= np.datetime64(b)))[WARM_UP:])
        for name, spans in json.loads(Path(windows).read_text()).items()
        for a, b in spans
    ]
    inside = np.zeros((len(times) - WARM_UP, len(names)), bool)
    for column, mask in masks:
        inside[:, column] |= mask
    tails = surprises(names, counts)[WARM_UP:]
    peers = {
        name: np.transpose([detector(series) for series in counts.T.tolist()])[WARM_UP:]
        for name, detector in (("HalfSpaceTrees", half_space_trees), ("GaussianScorer", gaussian))
    }
    print(
        f"| tail below | alarms | detector | windows found, of {len(masks)} | alarms outside them |"
    )
    print("|---" * 5 + "|")
    for threshold in (1e-3, 1e-6, 1e-9):
        ours = tails < threshold
        ranks = {name: (-s).ravel().argsort(kind="stable").argsort() for name, s in peers.items()}
        theirs = {name: rank.reshape(ours.shape) < ours.sum() for name, rank in ranks.items()}
        for name, alarms in ({"gglm": ours} | theirs).items():
            found = sum(alarms[mask, column].any() for column, mask in masks)
            print(
                f"| {threshold:g} | {alarms.sum()} | {name} | {found} | "
                f"{(alarms & ~inside).sum()} |"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
