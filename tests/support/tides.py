"""Counts in which a daily tide makes every location seem to drive every other."""

import numpy as np

START = 1_800_000_000  # seconds since 1970
STEP = 300  # seconds, so a day has 288 steps
NAMES = ["api", "db"]
LINK = 0.4  # of db on api, the only true one


def counts(days):
    random, steps = np.random.default_rng(0), 288 * days
    tide = 10 + 9 * np.sin(2 * np.pi * np.arange(steps) / 288)
    db = random.poisson(tide)
    return np.c_[random.poisson(tide + LINK * np.r_[0, db[:-1]]), db]


def times(days):
    return START + STEP * np.arange(288 * days)


def write(path, days):
    header = ",".join(["time", *NAMES])
    np.savetxt(path, np.c_[times(days), counts(days)], "%d", ",", header=header, comments="")
    return path
