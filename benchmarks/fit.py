"""The intervals of `gglm.fit`: their agreement with statsmodels' HC0, and their coverage.

python -m benchmarks.fit [RUNS]
"""

import sys
import warnings
from typing import NamedTuple

import numba
import numpy as np
import statsmodels.api as sm
from scipy.stats import norm

import gglm

LINKS = "identity", "exp", "softplus", "sigmoid", "softmax"


class Setting(NamedTuple):
    truth: list  # for each target, its baseline and then the influences at lag 1
    link: str = "identity"
    dispersion: float = 1.0
    states: int = 0


ORDINARY = [[1.0, 0.3, 0.2], [0.8, 0.2, 0.4]]
RARE = [[0.02, 0.2, 0.0], [0.02, 0.1, 0.05]]
ZEROS = np.c_[np.ones(8), 0.3 * np.eye(8)].tolist()
LOGS = [[0.5, -0.1, 0.05], [0.3, 0.0, -0.2]]
THREE = [
    [0.2, 0.2, 0.1, 0.1, 0.1],
    [0.15, 0.1, 0.2, 0.1, 0.1],
    [0.15, 0.1, 0.1, 0.2, 0.1],
    [0.2, 0.1, 0.1, 0.1, 0.2],
]
SETTINGS = {
    "Poisson": Setting(ORDINARY),
    "dispersion 4": Setting(ORDINARY, dispersion=4),
    "rare events": Setting(RARE),
    "rare events, dispersion 4": Setting(RARE, dispersion=4),
    "a rare source": Setting([[0.01, 0.0, 0.0], [0.3, 0.5, 0.2]]),
    "true zeros, 8 locations": Setting(ZEROS),
    "small influences": Setting([[1.0, 0.02, 0.05], [1.0, 0.01, 0.03]]),
    "near critical, dispersion 4": Setting([[0.3, 0.9, 0.0], [1.0, 0.1, 0.3]], dispersion=4),
    "two states": Setting([[0.2, 0.3, 0.2], [0.3, 0.15, 0.4]], states=2),
    "two states, rare": Setting(RARE, states=2),
    "three states": Setting(THREE, states=3),
    "exp": Setting(LOGS, "exp"),
    "exp, dispersion 4": Setting(LOGS, "exp", 4),
    "exp, rare": Setting([[-2.5, 0.5, 0.0], [-2.0, 0.0, -0.3]], "exp"),
    "softplus, dispersion 4": Setting(ORDINARY, "softplus", 4),
    "sigmoid": Setting([[-1.0, 1.0, 0.0], [-0.5, 0.5, -0.5]], "sigmoid", states=2),
    "softmax": Setting((4 * np.array(THREE) - 1).tolist(), "softmax", states=3),
}


@numba.njit(cache=True)
def _simulate(truth, link, dispersion, states, steps, random):
    channels = max(states - 1, 1)
    cells, x = np.zeros((steps, len(truth) // channels)), np.zeros(truth.shape[1])
    x[0] = 1
    for t in range(steps):
        predictors = (truth * x).sum(axis=1).reshape(-1, channels)
        x[1:] = 0
        for k, u in enumerate(predictors):
            means = u if link == 0 else np.log1p(np.exp(u)) if link == 2 else np.exp(u)
            if link > 2:
                means = means / (1 + means.sum())
            if states:
                channel = (means.cumsum() < random.random()).sum()
                if channel < channels:
                    cells[t, k], x[1 + k * channels + channel] = channel + 1, 1
            else:
                excess = dispersion - 1
                rate = random.gamma(means[0] / excess, excess) if excess else means[0]
                cells[t, k] = x[1 + k] = random.poisson(rate)
    return cells


def simulate(setting, steps, seed):
    truth, link, dispersion, states = setting
    random = np.random.default_rng([seed, steps, 4])
    return _simulate(np.array(truth), LINKS.index(link), float(dispersion), states, steps, random)


def intervals(setting, cells, likelihood=False, **options):
    """The estimates, lower ends and upper ends, in the order of the truth."""
    if setting.states:
        family = "bernoulli" if setting.states == 2 else "categorical"
        options |= {"family": family, "states": setting.states}
    names = [f"s{k}" for k in range(cells.shape[1])]
    found = gglm.fit(names, cells, link=setting.link, likelihood=likelihood, **options)
    return np.array([found.intervals[label] for label in found.parameters]).T


def _channels(setting, cells):
    if not setting.states:
        return cells
    return (cells[:, :, None] == np.arange(1, setting.states)).reshape(len(cells), -1) * 1.0


def reference(setting, cells, likelihood=False):
    """statsmodels' estimates and 95% HC0 intervals, or None if it has no such model."""
    channels = _channels(setting, cells)
    x = np.c_[np.ones(len(cells) - 1), channels[:-1]]
    with warnings.catch_warnings(action="ignore"):
        if setting.link == "identity" and not likelihood:
            models = [sm.OLS(y, x) for y in channels[1:].T]
        elif setting.link == "identity" and setting.states < 3:
            family = sm.families.Binomial if setting.states else sm.families.Poisson
            models = [sm.GLM(y, x, family(sm.families.links.Identity())) for y in cells[1:].T]
        elif setting.link == "exp":
            models = [sm.GLM(y, x, sm.families.Poisson()) for y in cells[1:].T]
        elif setting.link in ("sigmoid", "softmax"):
            model = sm.Logit if setting.link == "sigmoid" else sm.MNLogit
            models = [model(y, x) for y in cells[1:].T]
        else:
            return None
        fits = [model.fit(cov_type="HC0", disp=0) for model in models]
    estimate, error = (np.ravel([getattr(f, k).T for f in fits]) for k in ("params", "bse"))
    return np.array(
        [estimate, estimate - norm.isf(0.025) * error, estimate + norm.isf(0.025) * error]
    )


def departures(setting, steps, seed, likelihood):
    """How far each end is beyond statsmodels', as a share of its margin, away from the limits."""
    cells = simulate(setting, steps, seed)
    if (theirs := reference(setting, cells, likelihood)) is None:
        return np.zeros(0)
    ours, free = intervals(setting, cells, likelihood), np.ones(theirs.shape[1], bool)
    if setting.link == "identity":
        unmoved = np.isclose(ours[0], theirs[0], atol=1e-3).reshape(cells.shape[1], -1).all(axis=1)
        free = unmoved.repeat(len(free) // len(unmoved)) & (theirs[1] > 0)
    return ((ours[1:] - theirs[0]) / (theirs[1:] - theirs[0]) - 1)[:, free].ravel()


def coverage(setting, steps, runs, likelihood=False):
    """For each parameter, the share of runs that cover it, and the share that are unbounded."""
    truth = np.ravel(setting.truth)
    found = [intervals(setting, simulate(setting, steps, s), likelihood) for s in range(runs)]
    _, lower, upper = np.stack(found, axis=1)
    return ((lower <= truth) & (truth <= upper)).mean(axis=0), np.isinf(upper).mean(axis=0)


def plain_coverage(setting, steps, runs):
    """The same share for statsmodels' least squares with HC0."""
    truth = np.ravel(setting.truth)
    found = [reference(setting, simulate(setting, steps, seed)) for seed in range(runs)]
    _, lower, upper = np.stack(found, axis=1)
    return ((lower <= truth) & (truth <= upper)).mean(axis=0)


def cases(names):
    for name in names:
        setting = SETTINGS[name]
        for likelihood in (False, True)[: 1 + (setting.link in ("identity", "softplus"))]:
            for steps in (300, 3000):
                label = f"{name}{', likelihood' * likelihood} | {steps:,}"
                yield label, setting, steps, likelihood


def main(runs="200"):
    print("| setting | steps | ends beyond statsmodels', median | largest |\n|---|---|---|---|")
    ordinary = "Poisson", "dispersion 4", "two states", "three states", "exp", "sigmoid", "softmax"
    for label, setting, steps, likelihood in cases(ordinary):
        found = np.concatenate([departures(setting, steps, s, likelihood) for s in range(20)])
        if len(found):
            print(f"| {label} | {np.median(found):.1%} | {abs(found).max():.1%} |", flush=True)

    print(
        "\n| setting | steps | covered | worst parameter | true zeros | unbounded | HC0's worst |"
    )
    print("|---|---|---|---|---|---|---|")
    for label, setting, steps, likelihood in cases(SETTINGS):
        covered, unbounded = coverage(setting, steps, int(runs), likelihood)
        zeros = covered[np.ravel(setting.truth) == 0]
        row = [covered.mean(), covered.min(), zeros.mean() if len(zeros) else None]
        squares = setting.link == "identity" and not likelihood
        row += [
            unbounded.mean(),
            plain_coverage(setting, steps, int(runs)).min() if squares else None,
        ]
        shown = " | ".join("" if share is None else f"{share:.1%}" for share in row)
        print(f"| {label} | {shown} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
