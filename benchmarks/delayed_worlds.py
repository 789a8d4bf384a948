"""Worlds with a daily rhythm and links that are delayed by 1 to 20 steps, as files."""

from typing import NamedTuple

import numpy as np

DAY, STEP = 288, 300  # steps in a day, and seconds in a step
START = 1_700_006_400  # a midnight
LONGEST = 20


class World(NamedTuple):
    counts: np.ndarray
    links: dict  # (source, target) to the first and last lag; self-links are left out

    @property
    def names(self):
        return [f"s{index}" for index in range(self.counts.shape[1])]

    def write(self, path, form):
        """As a table with times, one with numbered steps, or events at any time within a step."""
        steps = np.arange(len(self.counts))
        if form == "events":
            step, place = (
                np.repeat(a, self.counts[self.counts > 0]) for a in self.counts.nonzero()
            )
            times = START + STEP * (step + np.random.default_rng(0).random(len(step)))
            rows = (f"{t:.3f},s{k}\n" for t, k in sorted(zip(times, place, strict=True)))
            path.write_text("time,location\n" + "".join(rows))
            return
        first, column = ("time", START + STEP * steps) if form == "times" else ("step", steps)
        header = ",".join([first, *self.names])
        np.savetxt(path, np.c_[column, self.counts], "%d", ",", header=header, comments="")


def draw(seed, steps=20_000, spread=False, wander=False, baselines=(0.5, 20), most=8):
    """Each location but the first has a parent, so there are chains and siblings.

    With `spread`, an influence fades over all lags up to its delay. With `wander`, a slow load
    that all locations share multiplies the rhythm.
    """
    rng = np.random.default_rng(seed)
    width, dispersion = rng.integers(3, most + 1), rng.choice([1, 1, 3])
    level = np.exp(rng.uniform(*np.log(baselines))) * rng.uniform(0.6, 1.6, width)
    influence, links = np.zeros((LONGEST, width, width)), {}
    influence[0] = np.diag(rng.uniform(0.1, 0.3, width) * (rng.random(width) < 0.6))
    for target in range(1, width):
        source, delay = int(rng.integers(target)), int(rng.integers(1, LONGEST + 1))
        shape = np.exp(-2 * np.arange(delay) / delay) if spread else np.arange(delay) == delay - 1
        influence[:delay, target, source] = rng.uniform(0.25, 0.45) * shape / shape.sum()
        links[f"s{source}", f"s{target}"] = 1 if spread else delay, delay
    phase = np.arange(steps)[:, None] / DAY + rng.normal(0, 0.05, width)
    wave = np.sin(2 * np.pi * phase)
    rhythm = 1 + rng.uniform(0.4, 0.9) * (np.tanh(3 * wave) if rng.random() < 0.5 else wave)
    if wander:
        knots = np.exp(rng.normal(0, 0.3, steps // 1000 + 2))
        rhythm *= np.interp(np.arange(steps) / 1000, np.arange(len(knots)), knots)[:, None]
    counts, weights = np.zeros((LONGEST + steps, width), int), np.hstack(influence[::-1])
    for step, baseline in enumerate(level * rhythm):
        rate = baseline + weights @ counts[step : step + LONGEST].ravel()
        rate = rate if dispersion == 1 else rng.gamma(rate / (dispersion - 1), dispersion - 1)
        counts[step + LONGEST] = rng.poisson(rate)
    return World(counts[LONGEST:], links)
